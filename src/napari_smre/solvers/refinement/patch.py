"""Windows of a frame with an unobserved margin on every side, which is what the fits work on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from napari_smre.model.grid import margins
from napari_smre.model.problem import Problem
from napari_smre.solvers.refinement import priors
from napari_smre.solvers.refinement.binning import Bins, bins_for, block_means, interpolated
from napari_smre.solvers.refinement.flat import FlatGrid
from napari_smre.solvers.refinement.haze import opened
from napari_smre.solvers.refinement.steering import zoom_of

Window = tuple[slice, ...]
_CLEARLY_NEGATIVE = -1.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Frame:
    """An image or stack with its SMRE (`smre`, on the grid) and the weight of each pixel."""

    problem: Problem
    smre: np.ndarray
    pixel_weights: np.ndarray

    @property
    def periodic(self) -> bool:
        return self.problem.grid.shape == self.problem.grid.image_shape

    def without_allowance(self) -> "Frame":
        """Every observed pixel at its full weight, misfit or not."""
        return replace(self, pixel_weights=self.problem.weights)

    def is_signed(self) -> bool:
        """Under Gaussian noise, the data may prove that the object goes below zero."""
        problem = self.problem
        if problem.poisson:
            return False
        return bool(problem.blur(self.smre)[problem.grid.inner].min() < _CLEARLY_NEGATIVE)


@dataclass(frozen=True, eq=False)
class Patch:
    """Float32 arrays of one (z, y, x) shape. `weight` is 0 where nothing is seen.

    Each voxel is a block of `bins` pixels, in the working units that a detector with such large
    pixels would have. Fits begin at `start`. `problem` is there for its noise model and its PSF.
    """

    data: np.ndarray
    weight: np.ndarray
    start: np.ndarray
    problem: Problem
    signed: bool

    @property
    def bins(self) -> Bins:
        return bins_for(self.problem.sigma_px)

    @property
    def poisson(self) -> bool:
        return self.problem.poisson

    @property
    def read_variance(self) -> np.float32:
        return np.float32(self.problem.read_variance * math.prod(self.bins))

    @cached_property
    def sigma_px(self) -> tuple[float, ...]:
        return tuple(np.divide(self.problem.sigma_px, self.bins).tolist())

    @cached_property
    def aspect(self) -> np.ndarray:
        sides = np.multiply(self.problem.grid.aspect, self.bins)
        return sides / sides[self.data.shape[0] == 1 :].min()

    @property
    def zoom(self) -> float:
        return zoom_of(self.aspect.tolist(), self.sigma_px)

    @cached_property
    def flat(self) -> FlatGrid:
        """With room for the widest PSF that is tried, and for the local means of the blend."""
        sigma = np.maximum(self.sigma_px, 2 * self.zoom / self.aspect)
        return FlatGrid(self.data.shape, (6 * sigma + 4).astype(int).tolist())

    @cached_property
    def background(self) -> np.ndarray:
        """What remains of `start` without its thin structures."""
        return opened(self.start, priors.HAZE_SIDE * self.zoom**0.5 / self.aspect)

    def on_pixels(self, u: np.ndarray) -> np.ndarray:
        """An object on the patch's voxels, brought back to the frame's pixels and units."""
        if max(self.bins) == 1:
            return u
        u = u / _units(self.problem)
        # The root has no negative lobes to clip, and keeping its energy keeps the light.
        return (
            interpolated(u, self.bins) if self.signed else interpolated(np.sqrt(u), self.bins) ** 2
        )

    def without(self, pixels: np.ndarray) -> "Patch":
        return replace(self, weight=np.where(pixels, np.float32(0), self.weight))


def shape_with_margin(shape: Sequence[int], problem: Problem) -> tuple[int, ...]:
    """Of the patch, in its own voxels, for a window of so many pixels."""
    psf, widths = problem.psf, list(margins(problem.psf))
    direct = psf is None or psf.profiles is not None
    if direct and widths[0]:  # nothing wraps round along z, so only the nearest planes matter
        widths[0] = math.ceil(2 * problem.sigma_px[0]) + 1
    sides = np.ceil(np.add(shape, np.multiply(widths, 2)) / bins_for(problem.sigma_px)).astype(int)
    if direct:  # rows of whole vectors load faster
        return *sides[:2].tolist(), int(sides[2] + -sides[2] % 8)
    return tuple(fft.next_fast_len(side, real=True) for side in sides.tolist())


def _units(problem: Problem) -> np.float32:
    """A voxel's value over the mean of its pixels: photons add up, and so do variances."""
    pixels = math.prod(bins_for(problem.sigma_px))
    return np.float32(pixels if problem.poisson else pixels**0.5)


def cut(frame: Frame, window: Window, signed: bool) -> tuple[Patch, Window]:
    """The patch that sees a window of the image, and where the window lies among its pixels.

    On a periodic image the window may reach past the borders.
    """
    problem, grid = frame.problem, frame.problem.grid
    sizes = [span.stop - span.start for span in window]
    bins = bins_for(problem.sigma_px)
    shape = np.multiply(shape_with_margin(sizes, problem), bins).tolist()
    inner, on_grid, on_image = [], [], []
    for axis, (span, size) in enumerate(zip(window, sizes, strict=True)):
        margin = (shape[axis] - size) // 2
        inner.append(slice(margin, margin + size))
        index = np.arange(shape[axis]) + span.start - margin
        length, period = grid.image_shape[axis], grid.shape[axis]
        if not frame.periodic:
            index = index.clip(-((period - length) // 2), (period + length) // 2 - 1)
        on_grid.append(index % period)
        on_image.append(np.arange(span.start, span.stop) % length)
    data, weight = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    data[tuple(inner)] = problem.data[np.ix_(*on_image)]
    weight[tuple(inner)] = frame.pixel_weights[np.ix_(*on_image)]
    start = frame.smre[np.ix_(*on_grid)].astype(np.float32, copy=False)
    if max(bins) > 1:
        data, weight, start = (block_means(each, bins) for each in (weight * data, weight, start))
        data *= _units(problem) / np.where(weight > 0, weight, 1)
        start *= _units(problem)
    return Patch(data, weight, start, problem, signed), tuple(inner)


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
        start=side_by_side([patch.start for patch in patches], "edge"),
    )
