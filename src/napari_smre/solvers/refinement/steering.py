"""Shape the penalty after a guide: stiff in every way in which the guide does not vary.

For a bank of derivatives F and a guide g, e is the local mean of |F g|^2, within a term's `reach`,
plus floor^2. The matrix of the penalty is

    M = strength / e^power.

At power 1 that is a Wiener filter whose signal variance comes from the guide: soft on a spot, and
stiff on the background. Second derivatives let ramps and crossings pass.

To follow directions, C is the local mean of (F g)(F g)' + floor^2, scaled to a trace of about 1,
and N the inverse of C + isotropy. M is then multiplied by N + alignment N^2, which is stiff along
a filament and soft across it.
"""

from collections.abc import Sequence

import numpy as np

from napari_smre.compute.threads import Single, kernel
from napari_smre.solvers.refinement import derivatives, priors
from napari_smre.solvers.refinement.derivatives import Bank
from napari_smre.solvers.refinement.flat import FlatGrid, SeparableFilter
from napari_smre.solvers.refinement.penalty import Penalty
from napari_smre.solvers.refinement.priors import Prior, Term

_TYPICAL = {1: 0.1, 2: 0.025}  # the size of a derivative at which `strength` is the stiffness


def zoom_of(aspect: Sequence[float], sigma_px: Sequence[float]) -> float:
    """How many times as wide a PSF is as one of sigma 2 pixels, for which the priors are stated."""
    return max(float(min(np.multiply(sigma_px, aspect)[1:])), 1.0) / 2


class SteeredPenalty(Penalty):
    """A prior's penalty under a PSF. `aspect` and `sigma_px` are given for z, y and x."""

    def __init__(
        self, flat: FlatGrid, aspect: Sequence[float], sigma_px: Sequence[float], prior: Prior
    ) -> None:
        terms = {1: prior.slope, 2: prior.bend}
        self._terms = {order: term for order, term in terms.items() if term}
        banks = derivatives.banks(tuple(aspect), flat.shape[0] > 1, prior.alignment is not None)
        super().__init__(flat, [bank for bank in banks if bank.order in self._terms])
        self._alignment, self._zoom = prior.alignment or 0.0, zoom_of(aspect, sigma_px)
        # Strengths hold per PSF rather than per voxel, so that they hardly depend on the sampling.
        self._spot_size = self._zoom**2 * max(2 * sigma_px[0], 1.0)
        reaches = {priors.DIRECTION_REACH, *(term.reach for term in self._terms.values())}
        self._means = {
            reach: SeparableFilter.gaussian(flat, reach * self._zoom**0.5 / np.array(aspect))
            for reach in reaches
        }
        self._responses, (self._product, self._scale) = flat.zeros(3), flat.zeros(2)

    def follow(self, guide: np.ndarray, isotropy: float = 0.0) -> None:
        """Steer by a guide, with at least the given isotropy."""
        for bank, matrix in zip(self.banks, self.matrices, strict=True):
            self._fill(matrix, bank, self._terms[bank.order], guide, max(isotropy, priors.ISOTROPY))
        self.assemble()

    def _fill(
        self, matrix: np.ndarray, bank: Bank, term: Term, guide: np.ndarray, isotropy: float
    ) -> None:
        flat, product = self.flat, self._product[self.flat.inner]
        responses = self.responses(bank, guide, self._responses)[:, flat.inner]
        sizes = (_TYPICAL[bank.order], term.floor)
        typical, floor = (np.float32(size**2 / self._zoom**bank.order) for size in sizes)
        np.einsum("ij,ij->j", responses, responses, out=product)
        scale = self._scale if bank.steered else matrix[0]
        energy = self._means[term.reach](self._product, scale)[flat.inner]
        energy += floor
        np.log(energy, out=energy)  # NumPy vectorises exp and log, but not the power
        energy *= np.float32(-term.power)
        np.exp(energy, out=energy)
        energy *= np.float32(term.strength / self._spot_size * typical ** (term.power - 1))
        if bank.steered:
            for entry, (a, b) in zip(matrix, bank.entries, strict=True):
                np.multiply(responses[a], responses[b], out=product)
                self._means[priors.DIRECTION_REACH](self._product, entry)
            invert = _invert_two if len(responses) == 2 else _invert_three
            shaping = (floor, np.float32(isotropy), np.float32(self._alignment))
            flat.run(invert, matrix, scale, *shaping)


@kernel
def _invert_two(
    start: int,
    stop: int,
    matrix: np.ndarray,
    scale: np.ndarray,
    floor: Single,
    isotropy: Single,
    alignment: Single,
) -> None:
    """Overwrite C with M, for 2 x 2 matrices."""
    aa, bb, ab = matrix[0, start:stop], matrix[1, start:stop], matrix[2, start:stop]
    scale = scale[start:stop]
    for i in range(len(aa)):
        unit = np.float32(1) / (aa[i] + bb[i] + floor)
        ridge = floor * unit + isotropy
        a, b, c = aa[i] * unit + ridge, bb[i] * unit + ridge, ab[i] * unit
        inverse = (np.float32(1) + isotropy) / (a * b - c * c)
        a, b, c = b * inverse, a * inverse, -c * inverse
        aa[i] = scale[i] * (a + alignment * (a * a + c * c))
        bb[i] = scale[i] * (b + alignment * (b * b + c * c))
        ab[i] = scale[i] * (c + alignment * (a + b) * c)


@kernel
def _invert_three(
    start: int,
    stop: int,
    matrix: np.ndarray,
    scale: np.ndarray,
    floor: Single,
    isotropy: Single,
    alignment: Single,
) -> None:
    """Overwrite C with M, for 3 x 3 matrices [[a, d, e], [d, b, f], [e, f, c]]."""
    aa, bb, ab = matrix[0, start:stop], matrix[1, start:stop], matrix[2, start:stop]
    cc, ac, bc = matrix[3, start:stop], matrix[4, start:stop], matrix[5, start:stop]
    scale = scale[start:stop]
    for i in range(len(aa)):
        unit = np.float32(1) / (aa[i] + bb[i] + cc[i] + floor)
        ridge = floor * unit + isotropy
        a, b, c = aa[i] * unit + ridge, bb[i] * unit + ridge, cc[i] * unit + ridge
        d, e, f = ab[i] * unit, ac[i] * unit, bc[i] * unit
        first, second, third = b * c - f * f, e * f - d * c, d * f - b * e
        inverse = (np.float32(1) + isotropy) / (a * first + d * second + e * third)
        b, c, f = (a * c - e * e) * inverse, (a * b - d * d) * inverse, (d * e - a * f) * inverse
        a, d, e = first * inverse, second * inverse, third * inverse
        aa[i] = scale[i] * (a + alignment * (a * a + d * d + e * e))
        bb[i] = scale[i] * (b + alignment * (d * d + b * b + f * f))
        cc[i] = scale[i] * (c + alignment * (e * e + f * f + c * c))
        ab[i] = scale[i] * (d + alignment * (a * d + d * b + e * f))
        ac[i] = scale[i] * (e + alignment * (a * e + d * f + e * c))
        bc[i] = scale[i] * (f + alignment * (d * e + b * f + f * c))
