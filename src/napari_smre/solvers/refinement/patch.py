"""Pieces of an image with an unobserved margin on every side, which is what the fits work on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from napari_smre.model.grid import Grid
from napari_smre.model.problem import Problem

Window = tuple[slice, ...]
_CLEARLY_NEGATIVE = -1.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Plane:
    """An image or stack with its SMRE (`pilot`, on the grid) and the weight of each pixel."""

    problem: Problem
    pilot: np.ndarray
    pixel_weights: np.ndarray

    @property
    def periodic(self) -> bool:
        return self.problem.grid.shape == self.problem.grid.image_shape

    def is_signed(self) -> bool:
        """Under Gaussian noise, the data may prove that the object goes below zero."""
        problem = self.problem
        if problem.poisson:
            return False
        return bool(problem.blur(self.pilot)[problem.grid.inner].min() < _CLEARLY_NEGATIVE)


@dataclass(frozen=True, eq=False)
class Patch:
    """Float32 arrays of one (z, y, x) shape, in working units. `weight` is 0 where nothing is seen.

    `problem` is there for its noise model and its voxels' aspect.
    """

    data: np.ndarray
    weight: np.ndarray
    pilot: np.ndarray
    problem: Problem
    signed: bool

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape, self.data.shape, self.problem.grid.aspect)

    def without(self, pixels: np.ndarray) -> "Patch":
        return replace(self, weight=np.where(pixels, np.float32(0), self.weight))


def shape_with_margin(shape: Sequence[int], problem: Problem) -> tuple[int, ...]:
    return Grid.around(tuple(shape), problem.psf).shape


def cut(plane: Plane, window: Window, signed: bool) -> tuple[Patch, Window]:
    """The patch that sees a window of the image, and where the window lies in it.

    On a periodic image the window may reach past the borders.
    """
    problem, grid = plane.problem, plane.problem.grid
    sizes = [part.stop - part.start for part in window]
    shape = shape_with_margin(sizes, problem)
    inner, on_grid, on_image = [], [], []
    for axis, (part, size) in enumerate(zip(window, sizes, strict=True)):
        margin = (shape[axis] - size) // 2
        inner.append(slice(margin, margin + size))
        index = np.arange(shape[axis]) + part.start - margin
        length, period = grid.image_shape[axis], grid.shape[axis]
        if not plane.periodic:
            index = index.clip(-((period - length) // 2), (period + length) // 2 - 1)
        on_grid.append(index % period)
        on_image.append(np.arange(part.start, part.stop) % length)
    data, weight = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    data[tuple(inner)] = problem.data[np.ix_(*on_image)]
    weight[tuple(inner)] = plane.pixel_weights[np.ix_(*on_image)]
    pilot = plane.pilot[np.ix_(*on_grid)].astype(np.float32, copy=False)
    return Patch(data, weight, pilot, problem, signed), tuple(inner)


def side_by_side(arrays: Sequence[np.ndarray], mode: str = "constant") -> np.ndarray:
    """Join arrays along x, and pad them to a length that suits the FFT."""
    joined = np.concatenate(arrays, axis=2)
    extra = fft.next_fast_len(joined.shape[2], real=True) - joined.shape[2]
    return np.pad(joined, ((0, 0), (0, 0), (0, extra)), mode)  # type: ignore[call-overload]


def mosaic(patches: Sequence[Patch]) -> Patch:
    """Patches of one shape as a single one. Their margins keep them apart."""
    return replace(
        patches[0],
        data=side_by_side([patch.data for patch in patches]),
        weight=side_by_side([patch.weight for patch in patches]),
        pilot=side_by_side([patch.pilot for patch in patches], "edge"),
    )
