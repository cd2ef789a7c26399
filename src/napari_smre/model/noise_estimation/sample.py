"""Blocks spread over a recording, clear of what is saturated, padded or empty."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_smre.model.defects.empty import surely_recorded
from napari_smre.model.defects.saturation import saturation_level
from napari_smre.model.noise_estimation.blocks import SIDE, Blocks

_MOST_BLOCKS = 20_000
_MOST_PLANES = 16
_ENOUGH_BLOCKS = 100  # with fewer whole ones, smaller blocks fit better between the gaps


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
