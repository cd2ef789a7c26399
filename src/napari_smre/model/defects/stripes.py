"""Columns or rows that differ from their neighbours along their whole length.

Everything here is about columns. For rows, pass the transpose.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

_FEWEST_COLUMNS, _FEWEST_ROWS, _MOST_ROWS = 24, 16, 512
_FOURTH = np.array([1, -4, 6, -4, 1], np.float32) / np.float32(70**0.5)  # keeps a white variance
_PER_MEDIAN = 1.4826  # standard deviations of a normal number, per median of its size
_LEAST_STRENGTH = 0.15  # of a pixel's noise; weaker stripes do no harm
_CERTAIN = 9.5  # over the root of the number of columns: 4.5 standard errors of a log ratio
_WHITE = 0.75
_BACKGROUND_WIDTH = 33
_PASSES = 3


@dataclass(frozen=True)
class Stripes:
    """One number a column: its offset, or with `scaling` its factor less 1."""

    values: np.ndarray
    scaling: bool

    def removed(self, data: np.ndarray) -> np.ndarray:
        return data / (1 + self.values) if self.scaling else data - self.values


def find_stripes(
    data: np.ndarray, weights: np.ndarray, read_variance: float | None, sigma: float
) -> Stripes | None:
    """In rows of working values. `read_variance` is None for Gaussian noise.

    `sigma` is the least width, in pixels, that the blur gives to anything in the specimen.
    """
    if data.shape[1] < _FEWEST_COLUMNS or len(data) < _FEWEST_ROWS or not weights.any():
        return None
    light = np.maximum(ndimage.uniform_filter1d(data, 9, axis=1), 0)
    precision = weights if read_variance is None else weights / (light + read_variance + 1)
    whole = ndimage.minimum_filter1d(precision, 5, axis=1, mode="constant")
    fine = ndimage.convolve1d(data, _FOURTH, axis=1)
    scaling = read_variance is not None and (
        _explained(fine, whole, light) > 1.1 * _explained(fine, whole, np.ones_like(light))
    )
    basis = light if scaling else np.ones_like(light)
    halves = [np.array_split(a, 2) for a in (fine * whole * basis, whole * basis**2)]
    top, bottom = np.transpose([[a.sum(0) for a in h] for h in halves], (1, 0, 2))
    seen = (top[1] > 0) & (bottom[1] > 0)
    if np.count_nonzero(seen) < _FEWEST_COLUMNS - 4:
        return None
    top, bottom = (half[0, seen] / half[1, seen] for half in (top, bottom))
    shared, chance = (top + bottom) / 2, (top - bottom) / 2
    pixel_noise = np.mean((whole * basis**2)[whole > 0]) ** -0.5
    level = 1.0 if scaling else float(np.abs(data).mean())
    strength = _strength(shared, chance, level, sigma)
    if strength > _LEAST_STRENGTH * pixel_noise:
        values = _measured(data, precision, scaling, strength, sigma)
        # Sharp bars of a specimen leave much less, once only the flat places count.
        return Stripes(values, scaling) if values.std() > strength / 3 else None
    stands_out = np.abs(shared).max() > max(4 * _scale(chance), 2 * _LEAST_STRENGTH * pixel_noise)
    if sigma >= 0.8 and stands_out and (steps := _steps(data, precision, basis)) is not None:
        return Stripes(np.maximum(steps, -0.9) if scaling else steps, scaling)
    return None


def sampled_rows(count: int) -> slice:
    """As many rows as measure an offset well enough."""
    return slice(None, None, count // (_MOST_ROWS + 1) + 1)


def _scale(values: np.ndarray) -> float:
    return _PER_MEDIAN * float(np.median(np.abs(values)))


def _explained(fine: np.ndarray, precision: np.ndarray, basis: np.ndarray) -> float:
    """The chi-squared that one multiple of `basis` for each column removes."""
    weighted = precision * basis
    return float(((weighted * fine).sum(0) ** 2 / ((weighted * basis).sum(0) + 1e-20)).sum())


def _strength(shared: np.ndarray, chance: np.ndarray, level: float, sigma: float) -> float:
    """The standard deviation of the stripes, from what both halves of the columns share.

    A specimen may have upright lines too. But they are not in most columns; or they repeat, and
    then no more finely than the blur allows.
    """
    margin = np.exp(_CERTAIN / np.sqrt(len(shared)))
    if _scale(shared) <= margin * _scale(chance):
        return 0.0
    finer = np.convolve(shared, _FOURTH, "valid") * 70 / 12870**0.5  # as large, if white
    if _scale(finer) < _WHITE * _scale(shared) or finer.std() < _WHITE * shared.std():
        return 0.0
    window, frequencies = np.hanning(len(shared)), fft.rfftfreq(len(shared))
    finest = frequencies >= 0.25
    response = (2 * np.sin(np.pi * frequencies[finest])) ** 4 / 70**0.5
    waves, noise = (
        np.abs(fft.rfft(window * a))[finest] / window.sum() / response for a in (shared, chance)
    )
    allowed = level * np.exp(-2 * (np.pi * sigma * frequencies[finest]) ** 2)
    upper = slice(len(waves) // 3, None)
    broad = np.median(waves[upper]) > max(margin**0.5 * np.median(noise), 0.1 * waves.max())
    if not (broad or (waves > 2 * allowed + 6 * np.median(noise)).any()):
        return 0.0
    return float(np.sqrt(_scale(shared) ** 2 - _scale(chance) ** 2))


def _measured(
    data: np.ndarray, precision: np.ndarray, scaling: bool, strength: float, sigma: float
) -> np.ndarray:
    """Each column against a wide background, with the weight on where the specimen is flat."""
    values = np.zeros(data.shape[1], np.float32)
    frequencies = np.arange(len(values)) / (2 * len(values))
    beyond_blur = 1 / (1 + (np.exp(-2 * (np.pi * sigma * frequencies) ** 2) / 0.02) ** 2)
    weights = precision
    for step in range(2 * _PASSES if scaling else _PASSES):
        even = Stripes(values, scaling).removed(data)
        local = _weighted_mean(even, precision, 5)
        for _ in range(2):
            background = _weighted_mean(even, weights, _BACKGROUND_WIDTH)
            structure = ndimage.uniform_filter((local - background) ** 2, 5)
            weights = precision / (1 + 4 * precision * structure)
        if step >= _PASSES:  # a factor shows best on the specimen, which a wide mean misses
            background = ndimage.gaussian_filter1d(even, max(1.5 * sigma, 1.5), axis=1)
            weights = precision / (1 + precision * structure / 16)
        basis = background if scaling else np.float32(1)
        sums = (weights * basis * (data - background), weights * basis**2)
        total, count = (np.array([a.sum(0) for a in np.array_split(s, 2)]) for s in sums)
        count += 1e-3 / strength**2
        waves = fft.dct(total.sum(0) / count.sum(0))
        # Wiener's filter: at each frequency, what the halves do not share is noise or specimen.
        apart = np.subtract(*total / count) * np.sqrt(count.prod(0)) / count.sum(0)
        power, chance = (
            ndimage.gaussian_filter1d(a**2, len(a) / 20) for a in (waves, fft.dct(apart))
        )
        profile = fft.idct(waves * np.maximum(1 - chance / np.maximum(power, 1e-30), 0))
        finest = fft.idct(beyond_blur * fft.dct(profile))
        # Where the rest is stronger than stripes are, it is the specimen.
        excess = ndimage.gaussian_filter1d((profile - finest) ** 2, 4) / strength**2 - 2
        values = (finest + (profile - finest) / (1 + np.maximum(excess, 0))).astype(np.float32)
        values = np.maximum(values - values.mean(), -0.9 if scaling else -np.inf)
    return values


def _weighted_mean(values: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
    total = ndimage.uniform_filter(weights, width)
    return ndimage.uniform_filter(weights * values, width) / np.maximum(total, 1e-6 * total.max())


def _steps(data: np.ndarray, precision: np.ndarray, basis: np.ndarray) -> np.ndarray | None:
    """The sum of the jumps between columns that run down the whole image and are not blurred.

    They come from single columns, from banks of them, and from the seams of a mosaic.
    """
    weights = np.minimum(precision[:, 1:], precision[:, :-1])
    down = ndimage.uniform_filter(np.gradient(ndimage.uniform_filter(data, 3), axis=0) ** 2, 5)
    weights *= basis[:, 1:] / (1 + 10 * weights * down[:, 1:])  # the specimen varies downwards too
    sums = (weights * np.diff(data), weights * basis[:, 1:])
    total, count = (np.array([a.sum(0) for a in np.array_split(s, 4)]) for s in sums)
    jumps = total / (count + 1e-20)
    jump = jumps.mean(0)
    height, least = np.abs(jump), (np.sign(jump) * jumps).min(0)
    error = max(_scale(jump), _scale(jumps[0] - jumps[2]) / 8**0.5)
    around = np.pad(height, 2, mode="reflect")
    before, after, beyond = around[1:-3], around[3:-1], around[4:]
    certain = (height > 6 * error) & (least > 0.5 * height)
    alone = np.maximum(before, after) < 0.3 * height
    if (certain & alone).any():  # then weaker ones are likely
        alone = np.maximum(before, after) < 0.3 * height + 1.5 * error
    kept = jump * (alone & (height > 3.5 * error) & (least > 0) & (certain & alone).any())
    # The two sides of a single column count as one jump, or their errors would shift all the rest.
    opposite = np.abs(jump + np.r_[jump[1:], np.inf]) < 0.5 * height
    for x in np.flatnonzero(certain & opposite & (np.maximum(before, beyond) < 0.3 * height)):
        kept[x : x + 2] = (jump[x] - jump[x + 1]) / 2 * np.array([1, -1])
    if not kept.any():
        return None
    values = np.r_[0, np.cumsum(kept)].astype(np.float32)
    return values - np.median(values)
