"""Is a frame as noisy as its model says? A score is only as good as the variance under it.

The finest detail, a second difference along y of one along x, is all but free of the specimen.
Its energy is compared with the model's in squares of 36 pixels.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_smre.model.psf import gaussian_profile
from napari_smre.statistics.confirmation.filters import KEEP, smoothed
from napari_smre.statistics.confirmation.scores import Light

_BLOCK = 12
_FINEST = np.array([1, -2, 1]) / 6**0.5
_SHARED = 3.8  # so many neighbouring values of the finest detail are worth one independent one
_NARROWER = 0.7  # the PSF may be so much narrower than it is said to be
_WRONG = 1.5  # times the model's variance


class Excess(NamedTuple):
    factor: np.ndarray  # per pixel: by so much the variance is surely higher than the model's
    wrong: np.ndarray  # where that is too much to mend
    grain: float  # over the whole frame, the finest detail's energy over the model's variance


def excess_noise(light: Light, sigma_px: float) -> Excess:
    shape = light.values.shape
    inside = np.zeros(shape, bool)
    inside[:, 1:-1, 1:-1] = _all_around(light.observed)
    energy = _blocks(smoothed(light.values, (KEEP, _FINEST, _FINEST)) ** 2 * inside)
    expected = smoothed(light.variance, (KEEP, _FINEST**2, _FINEST**2))
    grain = float(energy.sum() / (_blocks(expected * inside).sum() + 1e-9)) if inside.any() else 1.0
    expected += (_leak(_NARROWER * sigma_px) * _coarser(light.values)) ** 2
    expected *= inside
    total = _blocks(expected) + 1e-9
    ratio = energy / total
    error = np.sqrt(2 * _SHARED * _blocks(expected**2)) / total
    factor, wrong = np.maximum(ratio / (1 + 2 * error), 1), ratio > _WRONG * (1 + 3 * error)
    y, x = (np.arange(size) // _BLOCK for size in shape[1:])
    return Excess(factor.astype(np.float32)[:, y[:, None], x], wrong[:, y[:, None], x], grain)


def _all_around(observed: np.ndarray) -> np.ndarray:
    rows = observed[:, :-2] & observed[:, 1:-1] & observed[:, 2:]
    return rows[:, :, :-2] & rows[:, :, 1:-1] & rows[:, :, 2:]


def _blocks(values: np.ndarray) -> np.ndarray:
    """Sums over each block and its eight neighbours."""
    for axis in (2, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], _BLOCK), axis, float)
    return ndimage.convolve(values, np.ones((1, 3, 3)), mode="constant")


def _coarser(values: np.ndarray) -> np.ndarray:
    narrow, wide = (smoothed(values, (KEEP, *[gaussian_profile(s)] * 2)) for s in (1, 2))
    return narrow - wide


def _leak(sigma: float) -> np.float32:
    """What a point of light shows in the finest detail, over what it shows in the coarser."""
    variance = max(sigma, 0.3) ** 2
    finest = (2 - 2 * np.exp(-0.5 / variance)) ** 2 / 6
    return np.float32(finest / (variance / (variance + 1) - variance / (variance + 4)))
