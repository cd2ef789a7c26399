"""Shape the penalty after a guide: stiff in every way in which the guide does not vary.

For a bank of derivatives F, C is the local mean of (F g)(F g)' over the guide g. With
e = trace C + floor^2 and N the inverse of (C + floor^2) / e + isotropy,

    M = strength (N + alignment N^2) / e^power.

At power 1 that is a Wiener filter whose signal variance comes from the guide. Along a filament
it is stiff and across it soft; on a spot it is soft, and on the background stiff, in all
directions. Second derivatives let ramps and crossings pass.
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_smre.compute.threads import in_parts, kernel
from napari_smre.model.blur import smooth
from napari_smre.model.grid import Grid
from napari_smre.solvers.refinement import derivatives
from napari_smre.solvers.refinement.penalty import Penalty, entries

_TYPICAL = {1: 0.1, 2: 0.025}  # the size of a derivative at which `strength` is the stiffness


@dataclass(frozen=True)
class Term:
    """One order of derivative in the penalty.

    `reach` is the sigma of the local mean, in pixels under a PSF of sigma 2.
    """

    strength: float
    power: float
    reach: float
    floor: float
    isotropy: float
    alignment: float


class Steering:
    """The penalty on one grid.

    The PSF is `zoom` times as wide as one of sigma 2 pixels, and spans `planes` planes. Strengths
    hold per PSF, not per voxel, so that they do not depend on the sampling.
    """

    def __init__(self, grid: Grid, zoom: float, planes: float = 1.0) -> None:
        self._aspect, self._zoom = np.array(grid.aspect), zoom
        self._spot_size = zoom**2 * planes
        volume = grid.shape[0] > 1
        self._banks = [
            (1, derivatives.gradient(grid.slopes, volume)),
            (2, derivatives.lateral_hessian(grid.slopes)),
        ] + [(2, derivatives.axial_bend(grid.slopes))] * volume
        self.penalty = Penalty(grid.shape, [bank for _, bank in self._banks])

    def follow(self, guide: np.ndarray, slope: Term, bend: Term, isotropy: float) -> None:
        """Steer by a guide, with at least the given isotropy."""
        self.penalty.clear()
        for order, bank in self._banks:
            term = slope if order == 1 else bend
            term = replace(term, isotropy=max(term.isotropy, isotropy))
            self.penalty.add(bank, self._matrix(guide, bank, order, term))

    def _matrix(self, guide: np.ndarray, bank: np.ndarray, order: int, term: Term) -> np.ndarray:
        zoom, pairs = self._zoom, entries(bank)
        responses = self.penalty.responses(bank, guide)
        matrix = np.empty((len(pairs), *guide.shape), np.float32)
        for entry, (a, b) in zip(matrix, pairs, strict=True):
            entry[...] = smooth(responses[a] * responses[b], term.reach * zoom**0.5 / self._aspect)
        del responses
        flat = matrix.reshape(len(pairs), -1)
        typical, floor = (np.float32(x**2 / zoom**order) for x in (_TYPICAL[order], term.floor))
        energy = floor + sum(flat[index] for index, (a, b) in enumerate(pairs) if a == b)
        # NumPy vectorises exp and log, but not the power.
        scale = np.exp(np.float32(-term.power) * np.log(energy / typical))
        scale *= np.float32(term.strength / self._spot_size / typical)
        if len(bank) == 1:
            return scale.reshape(matrix.shape)
        shaping = (floor, np.float32(term.isotropy), np.float32(term.alignment))
        invert = _invert_two if len(bank) == 2 else _invert_three
        in_parts(invert, guide.size, flat, energy, scale, *shaping, pixels=guide.size)
        return matrix


@kernel
def _invert_two(
    start: int,
    stop: int,
    matrix: np.ndarray,
    energy: np.ndarray,
    scale: np.ndarray,
    floor: float,
    isotropy: float,
    alignment: float,
) -> None:
    """Overwrite C with M, for 2 x 2 matrices."""
    aa, bb, ab = matrix[0, start:stop], matrix[1, start:stop], matrix[2, start:stop]
    energy, scale = energy[start:stop], scale[start:stop]
    for i in range(len(aa)):
        unit = np.float32(1) / energy[i]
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
    energy: np.ndarray,
    scale: np.ndarray,
    floor: float,
    isotropy: float,
    alignment: float,
) -> None:
    """Overwrite C with M, for 3 x 3 matrices [[a, d, e], [d, b, f], [e, f, c]]."""
    aa, bb, ab = matrix[0, start:stop], matrix[1, start:stop], matrix[2, start:stop]
    cc, ac, bc = matrix[3, start:stop], matrix[4, start:stop], matrix[5, start:stop]
    energy, scale = energy[start:stop], scale[start:stop]
    for i in range(len(aa)):
        unit = 1.0 / energy[i]  # in float64: the determinant can be as small as isotropy^2
        ridge = floor * unit + isotropy
        a, b, c = aa[i] * unit + ridge, bb[i] * unit + ridge, cc[i] * unit + ridge
        d, e, f = ab[i] * unit, ac[i] * unit, bc[i] * unit
        first, second, third = b * c - f * f, e * f - d * c, d * f - b * e
        inverse = (1.0 + isotropy) / (a * first + d * second + e * third)
        b, c, f = (a * c - e * e) * inverse, (a * b - d * d) * inverse, (d * e - a * f) * inverse
        a, d, e = first * inverse, second * inverse, third * inverse
        aa[i] = scale[i] * (a + alignment * (a * a + d * d + e * e))
        bb[i] = scale[i] * (b + alignment * (d * d + b * b + f * f))
        cc[i] = scale[i] * (c + alignment * (e * e + f * f + c * c))
        ab[i] = scale[i] * (d + alignment * (a * d + d * b + e * f))
        ac[i] = scale[i] * (e + alignment * (a * e + d * f + e * c))
        bc[i] = scale[i] * (f + alignment * (d * e + b * f + f * c))
