"""Arrays laid out as one long row with zeros at both ends, and linear filters on them.

A step along any axis is then a fixed offset, and every filter is one long loop. A row's end meets
the start of the next, which does no harm to a patch: both lie in its unobserved margin.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_smre.compute.threads import in_parts, kernel
from napari_smre.solvers.refinement.vectors import WIDTH, filled, load, store

_CHUNK = 2048  # values that stay in the fastest cache
LEAST_SHARED = 400_000  # voxels: all cores work on such a patch, and one each on smaller ones


def _whole_vectors(count: int) -> int:
    return count + -count % WIDTH


class FlatGrid:
    """The layout for one (z, y, x) shape. `reach` is how far filters may go along each axis."""

    def __init__(self, shape: Sequence[int], reach: Sequence[int] = (4, 16, 16)) -> None:
        self.shape, self.size = tuple(shape), math.prod(shape)
        self.reach = tuple(max(voxels, 2) for voxels in reach)
        self.strides = (shape[1] * shape[2] * (shape[0] > 1), shape[2], 1)
        self.padding = _whole_vectors(int(np.dot(self.reach, self.strides))) + 2 * WIDTH
        self.length = _whole_vectors(self.size) + 2 * self.padding
        self.inner = slice(self.padding, self.padding + self.size)

    def zeros(self, *count: int) -> np.ndarray:
        """One array, or `count` of them. They start on a cache line, as vectors load faster so."""
        total = math.prod(count) * self.length
        memory = np.zeros(total + 16, np.float32)
        first = -memory.ctypes.data % 64 // 4
        return memory[first : first + total].reshape(*count, self.length)

    def of(self, values: np.ndarray) -> np.ndarray:
        array = self.zeros()
        self.view(array)[...] = values
        return array

    def view(self, array: np.ndarray) -> np.ndarray:
        """The voxels of an array, or of several, in their shape."""
        return array[..., self.inner].reshape(*array.shape[:-1], *self.shape)

    def holds(self, profiles: Sequence[np.ndarray]) -> bool:
        """Whether a filter with these centred profiles stays within the padding."""
        return all(len(p) // 2 <= reach for p, reach in zip(profiles, self.reach, strict=True))

    def run(self, function: Callable[..., None], *args: Any) -> None:
        """Call the kernel `function(start, stop, *args)` on whole vectors that cover the voxels."""
        first, last = self.padding, self.length - self.padding
        if self.size < LEAST_SHARED:
            return function(first, last, *args)

        def on_vectors(start: int, stop: int) -> None:
            function(first + start * WIDTH, first + stop * WIDTH, *args)

        in_parts(on_vectors, (last - first) // WIDTH, pixels=self.size)
        return None

    def combine(
        self, source: np.ndarray, offsets: np.ndarray, factors: np.ndarray, out: np.ndarray
    ) -> None:
        """out[i] = the sum over k of factors[k] source.flat[i + offsets[k]]."""
        self.run(_combine, source, offsets, factors, out)


class SeparableFilter:
    """Convolution with one symmetric profile for each of z, y and x."""

    def __init__(self, flat: FlatGrid, profiles: Sequence[np.ndarray]) -> None:
        self._flat = flat
        halves = [profile[len(profile) // 2 :].astype(np.float32) for profile in profiles]
        self._along_z, self._along_y, self._along_x = halves
        if not flat.holds(profiles):
            raise ValueError("The filter reaches past the padding of the arrays.")
        self._between = flat.zeros() if flat.shape[0] > 1 and len(halves[0]) > 1 else None

    @classmethod
    def gaussian(cls, flat: FlatGrid, sigma: Sequence[float]) -> "SeparableFilter":
        """A local mean, cut off at three sigma or where the arrays' padding ends."""
        radii = np.minimum(np.multiply(sigma, 3) + 0.5, flat.reach).astype(int)
        profiles = [
            np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(width, 0.1)) ** 2)
            for radius, width in zip(radii, sigma, strict=True)
        ]
        return cls(flat, [profile / profile.sum() for profile in profiles])

    def __call__(self, source: np.ndarray, out: np.ndarray) -> np.ndarray:
        """`out` is another array than `source`."""
        flat = self._flat
        if self._between is not None:
            flat.run(_convolve_z, source, self._along_z, flat.strides[0], self._between)
            source = self._between
        flat.run(_convolve_yx, source, self._along_y, flat.strides[1], self._along_x, out)
        return out


@kernel
def _combine(
    start: int,
    stop: int,
    source: np.ndarray,
    offsets: np.ndarray,
    factors: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(start, stop, WIDTH):
        total = filled(0)
        for k in range(len(offsets)):
            total = total + filled(factors[k]) * load(source, i + offsets[k])
        store(out, i, total)


@kernel
def _convolve(
    start: int,
    stop: int,
    source: np.ndarray,
    half: np.ndarray,
    stride: int,
    out: np.ndarray,
    shift: int,
) -> None:
    for i in range(start, stop, WIDTH):
        total = filled(half[0]) * load(source, i)
        for k in range(1, len(half)):
            pair = load(source, i - k * stride) + load(source, i + k * stride)
            total = total + filled(half[k]) * pair
        store(out, i + shift, total)


@kernel
def _convolve_z(
    start: int, stop: int, source: np.ndarray, half: np.ndarray, stride: int, out: np.ndarray
) -> None:
    # The same place in one plane after another, so that the planes in use stay in the cache.
    period = stride + -stride % WIDTH
    for place in range(0, period, _CHUNK):
        for plane in range(start, stop, period):
            last = min(plane + min(place + _CHUNK, period), stop)
            _convolve(plane + place, last, source, half, stride, out, 0)


@kernel
def _convolve_yx(
    start: int,
    stop: int,
    source: np.ndarray,
    half_y: np.ndarray,
    stride: int,
    half_x: np.ndarray,
    out: np.ndarray,
) -> None:
    rim = len(half_x) + -len(half_x) % WIDTH
    line = np.empty(_CHUNK + 2 * rim, np.float32)
    for first in range(start, stop, _CHUNK):
        count = min(_CHUNK, stop - first)
        _convolve(first - rim, first + count + rim, source, half_y, stride, line, rim - first)
        _convolve(rim, rim + count, line, half_x, 1, out, first - rim)
