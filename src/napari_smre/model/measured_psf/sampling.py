"""Moving, stretching, trimming and measuring a centred kernel."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

_LIGHT_TRIMMED = 5e-4  # along each axis


def sampled_at(values: np.ndarray, axis: int, positions: np.ndarray) -> np.ndarray:
    """Cubic interpolation along one axis, with zeros beyond the array."""
    size = values.shape[axis]
    if size == 1:
        matrix = (np.abs(positions) <= 0.5)[..., None] * 1.0
    else:
        matrix = CubicSpline(np.arange(size), np.eye(size))(np.clip(positions, 0, size - 1))
        matrix[np.abs(positions - (size - 1) / 2) > size / 2] = 0
    if matrix.ndim == 3:  # several samples across each new pixel
        matrix = matrix.mean(1)
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def rescaled(kernel: np.ndarray, steps: Sequence[float]) -> np.ndarray:
    """The kernel on pixels `steps` times as large, normalised."""
    for axis, step in enumerate(steps):
        if math.isclose(step, 1, rel_tol=1e-6):
            continue
        half = kernel.shape[axis] // 2
        reach = math.ceil(half / step)
        # A larger pixel gathers light over its area; the old pixel's own width is in the kernel.
        count = 4 * math.ceil(step)
        across = ((np.arange(count) + 0.5) / count - 0.5) * math.sqrt(max(step**2 - 1, 0))
        positions = half + step * np.arange(-reach, reach + 1)[:, None] + across
        kernel = sampled_at(kernel, axis, positions)
    return trimmed(np.maximum(kernel, 0))


def trimmed(kernel: np.ndarray, light: float = _LIGHT_TRIMMED) -> np.ndarray:
    """Without the margins that hold next to no light, still centred, and normalised."""
    for axis in range(kernel.ndim):
        profile = np.moveaxis(kernel, axis, 0).reshape(kernel.shape[axis], -1).sum(1)
        outside = np.cumsum((profile + profile[::-1])[: len(profile) // 2])
        cut = int(np.count_nonzero(outside <= light * profile.sum()))
        kernel = kernel.take(np.arange(cut, len(profile) - cut), axis)
    return kernel / kernel.sum()


def widths_through(values: np.ndarray, peak: Sequence[int]) -> tuple[float, ...]:
    """The FWHM in pixels of the profile through `peak` along each axis."""
    widths = []
    for axis, middle in enumerate(peak):
        profile = np.moveaxis(values, axis, -1)[(*peak[:axis], *peak[axis + 1 :])]
        sides = [_half_width(side) for side in (profile[middle:], profile[middle::-1])]
        whole = [side for side in sides if side is not None]
        widths.append(2 * float(np.mean(whole)) if whole else float(len(profile)))
    return tuple(widths)


def _half_width(outwards: np.ndarray) -> float | None:
    """Where a profile falls to half, if it does. The interpolation is exact for a Gaussian."""
    below = np.flatnonzero(outwards < outwards[0] / 2)
    if outwards[0] <= 0 or not below.size:
        return None
    pair = outwards[below[0] - 1 : below[0] + 1] / outwards[0]
    inner, outer = np.sqrt(-np.log2(np.clip(pair, 1e-6, 1)))
    return float(below[0] - 1 + (1 - inner) / (outer - inner))
