"""Dyes that blink while the beam passes over them.

They add a variance that grows with the square of the light, and that the pixels of a scanned line
share. Where the PSF is many pixels wide, all that alternates from line to line is noise, so this
variance can be measured on the specimen itself.
"""

import numpy as np
from scipy import ndimage

from napari_smre.model.problem import Problem

_NARROWEST_SIGMA = 2.5  # pixels
_FOURTH = np.array([1, -4, 6, -4, 1], np.float32) / np.float32(70**0.5)
_EIGHTH = np.convolve(_FOURTH, _FOURTH) * np.float32(70 / 12870**0.5)
_MOST_PIXELS = 2_000_000
_LEAST_EXCESS = 1.4  # times the model's variance, in the bright parts
_CERTAIN = 4.0  # standard errors


def find_blinking(problem: Problem) -> np.ndarray | None:
    """The variance of sums along the lines over that of the noise model, for each pixel."""
    sigma = min(problem.sigma_px[1:])
    if not problem.poisson or sigma < _NARROWEST_SIGMA:
        return None
    width = 2 * round(0.7 * sigma) + 1
    some = slice(None, None, problem.data.size // _MOST_PIXELS + 1)
    light = _light(problem.data[some], width)
    fits = [_fitted(problem, some, light, across, width) for across in (1, 2)]
    quadratic, linear = max(fits)
    if not quadratic:
        return None
    light = _light(problem.data, width)
    return np.maximum(linear + quadratic * light**2 / (light + problem.read_variance + 0.1), 1)


def _light(data: np.ndarray, width: int) -> np.ndarray:
    for _ in range(2):
        data = ndimage.uniform_filter(data, (1, width, width))
    return np.maximum(data, 0)


def _fitted(
    problem: Problem, planes: slice, light: np.ndarray, across: int, width: int
) -> tuple[float, float]:
    """c and a of  variance = c light^2 + a (light + read variance).  c is 0 unless it is clear."""
    length = 2 * width + 1

    def energy(difference: np.ndarray) -> np.ndarray:
        fine = ndimage.convolve1d(problem.data[planes], difference, axis=across)
        summed = ndimage.uniform_filter1d(fine, length, axis=3 - across)
        return (length * summed**2 * problem.weights[planes])[seen]

    seen = problem.observed[planes]
    level = light[seen]
    usual = level + problem.read_variance + 0.1
    if not level.any():
        return 0.0, 1.0
    # The brightest parts that together hold a third of the light above the background.
    ordered = np.sort(level[:: len(level) // 100_000 + 1])
    above = np.cumsum(np.maximum(ordered - np.median(ordered), 0))
    bright = level >= ordered[np.searchsorted(above, above[-1] * 2 / 3)]
    finest = energy(_EIGHTH) / usual
    high, dim = finest[bright].mean(), level < level[bright].mean() / 4
    if np.count_nonzero(dim) < 100 * length:
        return 0.0, 1.0
    low = float(finest[dim].mean())
    error = np.sqrt(2 * 2 * length / np.count_nonzero(bright))  # relative: few sums are independent
    if high < max(_LEAST_EXCESS, 1 + _CERTAIN * error):
        return 0.0, 1.0
    # Too low a gain shows in the dim parts as well, and a specimen more in the coarser detail.
    if high < _LEAST_EXCESS * low or (energy(_FOURTH) / usual)[bright].mean() > 1.5 * high:
        return 0.0, 1.0
    linear = min(low, 1.0)
    growth = float((level**2 / usual)[bright].mean())
    return float((high * (1 + error) - linear) / growth), linear
