"""Small squares of an image, each expanded in orthonormal polynomials.

A microscope's blur leaves little of the specimen in the coefficients of high order, while white
noise puts the same variance into all of them. (Cosines would do worse: a plain slope leaks into
every one.)
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

SIDE = 8
_STRIPED = 2.0  # times the energy, in most blocks


@cache
def _basis(side: int) -> np.ndarray:
    """Row `side * i + j` is the polynomial of degree i along y and j along x."""
    polynomials = np.linalg.qr(np.vander(np.linspace(-1, 1, side), increasing=True))[0].T
    return np.kron(polynomials, polynomials)


@dataclass(frozen=True, eq=False)
class Blocks:
    """One flattened square a row.

    `pixels` holds the brightness and `samples` the noise: the same values, or the difference of
    two frames over the root of 2. As blocks overlap, each is worth only `share` of a block.
    `finest` narrows the fine detail to the highest degrees: less precise, but freer of structure.
    `striped` says whether the columns, and the rows, have offsets: those are no noise.
    """

    pixels: np.ndarray
    samples: np.ndarray
    share: float
    finest: bool = False
    striped: tuple[bool, bool] = (False, False)

    def __len__(self) -> int:
        return len(self.pixels)

    @property
    def side(self) -> int:
        return math.isqrt(self.pixels.shape[1])

    @cached_property
    def _degrees(self) -> np.ndarray:
        degrees = np.add.outer(np.arange(self.side), np.arange(self.side))
        for lines, striped in zip((degrees, degrees.T), self.striped, strict=True):
            if striped:
                lines[0] = 0
        return degrees.ravel()

    def destriped(self) -> "Blocks":
        """Stripes are fine detail along one axis that is constant along the other."""
        if self.side < SIDE or len(self) * self.share < 30:
            return self
        energies = self.energies[:: len(self) // 2000 + 1].reshape(-1, SIDE, SIDE)
        columns, rows = (
            bool(np.mean(e[:, 0, 5:].sum(1) > _STRIPED * e[:, 1, 5:].sum(1)) > 0.5)
            for e in (energies, energies.swapaxes(1, 2))
        )
        return replace(self, striped=(columns, rows)) if columns or rows else self

    def scaled(self, factors: np.ndarray) -> "Blocks":
        """With the variance of each block multiplied by its factor."""
        if (factors == 1).all():
            return self
        return replace(self, samples=self.samples * np.sqrt(factors)[:, None])

    @property
    def _cut(self) -> int:
        return (10 if self.finest else 7) if self.side == SIDE else self.side

    @cached_property
    def fine_band(self) -> np.ndarray:
        return self._degrees >= self._cut

    @cached_property
    def energies(self) -> np.ndarray:
        """The squared coefficients."""
        return np.square((self.samples - self.samples[:, :1]) @ _basis(self.side).T)

    @cached_property
    def fine(self) -> np.ndarray:
        """The variance of each block, from its finest detail."""
        energy = self._mean_energy(self.fine_band)
        # A block that varies at all keeps a variance above zero, so that ratios stay finite.
        return energy + 1e-20 * self.energies[:, 1:].sum(1)

    @cached_property
    def coarse(self) -> np.ndarray:
        """The same from the next coarser detail, where the specimen shows first."""
        return self._mean_energy(
            ~self.fine_band & (self._degrees >= max(self._cut - 3, self.side // 2))
        )

    @cached_property
    def curved(self) -> np.ndarray:
        """The same from all coarser detail but a plain slope."""
        return self._mean_energy(~self.fine_band & (self._degrees >= min(2, self.side // 2)))

    @cached_property
    def means(self) -> np.ndarray:
        """The brightness, with each pixel weighted as it is in `fine`."""
        weights = np.square(_basis(self.side)[self.fine_band]).mean(0)
        return self.pixels[:, 0] + (self.pixels - self.pixels[:, :1]) @ weights

    def third_cumulants(self, chosen: np.ndarray) -> np.ndarray:
        """The skew of the noise in some blocks, from what is left of them without their trend."""
        basis = _basis(self.side)[self._degrees >= self.side // 2]
        projection = basis.T @ basis
        left = self.pixels[chosen] @ projection
        return (left * left * left).sum(1) / (projection**3).sum()

    def _mean_energy(self, band: np.ndarray) -> np.ndarray:
        return self.energies @ (band / band.sum())
