"""Gain and offset of a recording whose dim pixels were cut off at a black level.

Such a pixel reads  floor + gain x max(photons - black, 0).  Its variance rises steeply just above
the floor and more slowly further up, where that of an unclipped detector is a straight line.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from napari_smre.model.noise import PoissonNoise
from napari_smre.model.noise_estimation.blocks import SIDE, Blocks

_LEAST_SHARE = 0.05
_LEAST_BLACK = 2.0  # photons; less is like an amplifier's own loss of its smallest pulses
_BLACKS = np.r_[0, np.geomspace(0.5, 3000, 40)]
_BINS = 12
_LEAST_PER_BIN = 200
_CERTAIN = 10.0  # in chi-squared, for one parameter
_SLOPE, _CURVE = np.array([-1, 0, 1]) / 2**0.5, np.array([1, -2, 1]) / 6**0.5
_CONTRASTS = np.array([np.kron(_CURVE, _CURVE), np.kron(_CURVE, _SLOPE), np.kron(_SLOPE, _CURVE)])
_INNER = np.pad(np.ones((3, 3), bool), 1).ravel()
_OVERLAP = 3.8  # so many neighbouring squares are worth one that is independent
_SKEW = 0.6  # an amplified photon count has about that share of a gamma variable's skew


@dataclass(frozen=True, eq=False)
class Clipped:
    """The model, with the measured points as they would be without clipping."""

    noise: PoissonNoise
    means: np.ndarray
    variances: np.ndarray


def fit_clipped(blocks: Blocks) -> Clipped | None:
    """None unless the variance clearly speaks for a black level."""
    floor = float(blocks.pixels.min())
    if blocks.side < SIDE or np.mean(blocks.pixels == floor) < _LEAST_SHARE:
        return None
    if (points := _points(blocks, floor)) is None:
        return None
    means, variances, errors = points
    gains = np.median(variances / means) * np.geomspace(0.02, 2, 120)
    misses = [
        np.log(gains[:, None] ** 2 * _variance(means / gains[:, None], black) / variances) / errors
        for black in _BLACKS
    ]
    costs = 9 * np.log1p(np.square(misses) / 9).sum(2)
    best = np.unravel_index(costs.argmin(), costs.shape)
    fits = costs[best] < 3 * len(means)
    if not fits or _BLACKS[best[0]] < _LEAST_BLACK or costs[0].min() < costs[best] + _CERTAIN:
        return None
    black, gain = _BLACKS[best[0]], gains[best[1]]
    gain *= np.exp(1 / np.sqrt((errors**-2).sum()))  # in doubt, more noise
    light, clipped_means, _ = _moments(black)
    photons = np.interp(means / gain, clipped_means, light)
    unclipped = variances * photons / _variance(means / gain, black)
    noise = PoissonNoise(gain, floor - gain * black)
    return Clipped(noise, noise.offset + gain * photons, unclipped)


def _points(blocks: Blocks, floor: float) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Mean height, variance and its relative error in squares of 3 x 3, binned by their ring.

    The ring has other pixels than the square, so the choice does not bias either moment.
    """
    squares = (blocks.pixels - floor).reshape(-1, SIDE, SIDE)
    reach = min(round(SIDE * (blocks.share / 1.5) ** 0.5), 4)  # further on, the next block begins
    around = sliding_window_view(squares, (5, 5), axis=(1, 2))[:, :reach, :reach].reshape(-1, 25)
    ring, inner = around[:, ~_INNER], around[:, _INNER]
    lit = np.count_nonzero(ring, axis=1) >= 3
    inner, ring = inner[lit], ring[lit].sum(1)
    if (count := min(len(ring) // _LEAST_PER_BIN, _BINS)) < 4:
        return None
    # The coarser contrasts add precision, as long as the specimen does not show in them.
    energies = (inner @ _CONTRASTS.T) ** 2
    used = 3 if energies[:, 1:].mean() < 1.25 * energies[:, 0].mean() else 1
    energies, heights = energies[:, :used].mean(1), inner @ (_CONTRASTS[:used] ** 2).mean(0)
    rows = []
    for members in np.array_split(np.argsort(ring, kind="stable"), count):
        energy, height = energies[members], heights[members]
        if energy.any():
            scatter = (energy / energy.mean() - height / height.mean()).std()
            error = scatter * (_OVERLAP / len(members)) ** 0.5
            rows.append((height.mean(), energy.mean(), np.hypot(error, 0.03)))
    means, variances, errors = np.array(rows).reshape(-1, 3).T
    return (means, variances, errors) if len(rows) >= 4 else None


def _variance(means: np.ndarray, black: float) -> np.ndarray:
    """That of max(photons - black, 0), at the light that gives it these means."""
    if not black:
        return means
    _, known_means, variances = _moments(black)
    return np.exp(np.interp(np.log(means), np.log(known_means), np.log(variances)))


@cache
def _moments(black: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over a range of light: it, and the mean and variance of max(photons - black, 0).

    The photons are taken as a shifted gamma variable whose variance is its mean.
    """
    lowest = max(black - 4 * black**0.5, 0.01)
    light = lowest + np.r_[0, np.geomspace(0.01 * black**0.5, 1e5 * max(black, 1), 200)]
    shape = light / _SKEW**2
    cut = np.maximum(shape + (black - light) / _SKEW, 0)
    above = [special.gammaincc(shape + k, cut) for k in range(3)]
    mean = shape * above[1] - cut * above[0]
    square = shape * (shape + 1) * above[2] - 2 * cut * shape * above[1] + cut**2 * above[0]
    whole = above[0] > 1 - 1e-9
    variance = np.where(whole, light, _SKEW**2 * (square - mean**2))
    return light, np.where(whole, light - black, _SKEW * mean), variance
