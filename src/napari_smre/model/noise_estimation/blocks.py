"""Small squares of an image, each expanded in orthonormal polynomials.

A microscope's blur leaves little of the specimen in the coefficients of high order, while white
noise puts the same variance into all of them. (Cosines would do worse: a plain slope leaks into
every one.)
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_smre.model.defects.empty import surely_recorded
from napari_smre.model.defects.saturation import saturation_level

SIDE = 8
_MOST_BLOCKS = 20_000
_MOST_PLANES = 16
_STRIPED = 2.0  # times the energy, in most blocks
_ENOUGH_BLOCKS = 100  # with fewer whole ones, smaller blocks fit better between the gaps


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


@dataclass(frozen=True, eq=False)
class Sample:
    """Blocks spread evenly over a recording, and the same places in the frames that follow.

    `frames` has the axes (frame, block, pixel), with NaN where a later frame has a gap or shows
    another scene.
    """

    frames: np.ndarray
    share: float

    @classmethod
    def of(cls, image: np.ndarray, observed: np.ndarray | None) -> "Sample":
        starts = spread_planes(math.prod(image.shape[:-2]))
        best = cls(np.empty((1, 0, 4)), 1.0)
        for side in (SIDE, 4, 2):
            if min(image.shape[-2:]) >= side:
                sample = cls._cut(image, observed, starts, side)
                if sample._worth > 3 * best._worth:
                    best = sample
                if best.frames.shape[1] >= _ENOUGH_BLOCKS:
                    break
        return best._without_clipped() if best._worth else cls._strung(image, observed)

    @classmethod
    def _cut(
        cls, image: np.ndarray, observed: np.ndarray | None, starts: np.ndarray, side: int
    ) -> "Sample":
        height, width = image.shape[-2:]
        planes = math.prod(image.shape[:-2])
        places = len(starts) * (height - side + 1) * (width - side + 1)
        stride = max(math.ceil(math.sqrt(places / _MOST_BLOCKS / (SIDE / side))), side // 4, 1)

        def squares(values: np.ndarray) -> np.ndarray:
            windows = sliding_window_view(values, (side, side))[::stride, ::stride]
            return windows.reshape(-1, side * side)

        def blocks(plane: int) -> np.ndarray:
            pixels, usable = recorded_plane(image, observed, plane)
            values = squares(pixels).astype(float)
            values[~squares(usable)] = np.nan
            return values

        parts = []
        for start in starts:
            onwards = 1 if start + 2 < planes or start == 0 else -1
            run = np.stack([blocks((start + onwards * k) % planes) for k in range(min(planes, 3))])
            run = run[:, ~np.isnan(run[0]).any(1)]
            for later in run[1:]:
                if not _same_scene(run[0].mean(1), later.mean(1)):
                    later[...] = np.nan
            parts.append(run)
        return cls(np.concatenate(parts, axis=1), min((stride / side) ** 2 * 1.5, 1.0))

    @classmethod
    def _strung(cls, image: np.ndarray, observed: np.ndarray | None) -> "Sample":
        """Where no square fits, four successive pixels stand in for one."""
        values = image[np.isfinite(image) & (True if observed is None else observed)]
        count = min(len(values) // 4, _MOST_BLOCKS)
        return cls(values[: 4 * count].astype(float).reshape(1, count, 4), 1.0)

    @property
    def _worth(self) -> float:
        return self.frames[0].size * self.share

    def _without_clipped(self) -> "Sample":
        """Without the blocks that touch saturation, or padding that lies far below all else."""
        values = self.frames[0, :: self.frames.shape[1] // 4000 + 1]
        clear = np.ones(self.frames.shape[1], bool)
        if (ceiling := saturation_level(values, repeats=1 / self.share)) is not None:
            clear &= ~(self.frames >= ceiling).any(axis=(0, 2))
        lowest = np.unique(values)[:10]
        if len(lowest) == 10 and lowest[1] - lowest[0] > lowest[-1] - lowest[1]:
            clear &= ~(self.frames <= lowest[0]).any(axis=(0, 2))
        return Sample(self.frames[:, clear], self.share) if 0.05 < clear.mean() < 1 else self

    def single(self) -> Blocks:
        return Blocks(self.frames[0], self.frames[0], self.share).destriped()

    def above_floor(self) -> Blocks | None:
        """If much of the image lies at its lowest level, the blocks that do not touch it."""
        at_floor = self.frames[0] == self.frames[0].min()
        lit = self.frames[0, ~at_floor.any(1)]
        return Blocks(lit, lit, self.share) if at_floor.mean() > 0.15 and len(lit) > 150 else None

    def differences(self, lag: int) -> Blocks | None:
        """Frames `lag` apart, subtracted: a specimen that stays still drops out."""
        if lag >= len(self.frames) or (whole := ~np.isnan(self.frames[lag]).any(1)).mean() < 0.5:
            return None
        first, second = self.frames[0, whole], self.frames[lag, whole]
        return Blocks((first + second) / 2, (first - second) / math.sqrt(2), self.share).destriped()


def spread_planes(count: int) -> np.ndarray:
    """The numbers of as many planes as an estimate needs."""
    return np.unique(np.linspace(0, count - 1, _MOST_PLANES).round().astype(int))


def recorded_plane(
    image: np.ndarray, observed: np.ndarray | None, number: int
) -> tuple[np.ndarray, np.ndarray]:
    """One of the image's planes, counted across all leading axes, and where it may be used."""
    index = np.unravel_index(number, image.shape[:-2]) if image.ndim > 2 else ()
    usable = np.isfinite(image[index]) & (True if observed is None else observed[index])
    return image[index], surely_recorded(image[index], usable)


def _same_scene(first: np.ndarray, second: np.ndarray) -> bool:
    both = ~np.isnan(second)
    return bool(both.any() and np.var((first - second)[both]) < 0.2 * np.var(first[both]))
