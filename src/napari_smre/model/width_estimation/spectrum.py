"""Power spectra of squares that are sampled from an image, averaged over rings."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

_MOST_PIXELS = 2**22  # that are read, however large the image, unless four squares hold more
_MOST_SQUARES = 256
_MOST_RINGS = 64
_TAPER = 0.5  # the share of a side over which the window falls
_NOISE_STRIP = 0.7 * np.pi  # radians a pixel, beyond which a well sampled image holds only noise


@dataclass(frozen=True)
class Spectra:
    """`power[square, ring]` over that of the outer rings, and each ring's independent values."""

    power: np.ndarray
    frequency: np.ndarray  # radians per step along x
    counts: np.ndarray


def sampled_squares(image: Any, side: int, summed: int) -> np.ndarray:
    """Squares spread over all planes, less those that hold blank regions, if others remain.

    Each is the sum of so many neighbouring planes.
    """
    *leading, depth, height, width = (1, *image.shape) if len(image.shape) == 2 else image.shape
    rows, columns = min(side, height), min(side, width)
    grid = (
        *leading,
        depth // summed,
        math.ceil(height / rows - 0.1),
        math.ceil(width / columns - 0.1),
    )
    total, most = (
        math.prod(grid),
        min(max(_MOST_PIXELS // (summed * rows * columns), 4), _MOST_SQUARES),
    )
    # Not evenly spaced: that could meet the same corner of every plane.
    chosen = np.random.default_rng(0).choice(total, min(total, most), replace=False)
    tops = np.linspace(0, height - rows, grid[-2]).astype(int).tolist()
    lefts = np.linspace(0, width - columns, grid[-1]).astype(int).tolist()
    cuts = [
        (
            *stack,
            slice(z * summed, (z + 1) * summed),
            slice(tops[y], tops[y] + rows),
            slice(lefts[x], lefts[x] + columns),
        )
        for *stack, z, y, x in np.transpose(np.unravel_index(np.sort(chosen), grid)).tolist()
    ]
    squares = np.asarray(np.stack([image[cut[-len(image.shape) :]] for cut in cuts]))
    squares = squares.reshape(-1, summed, rows, columns).sum(1, dtype=np.float64)
    kept = [_filled(square) for square in squares if np.isfinite(square).mean() > 0.9]
    kept = [square for square in kept if np.ptp(square) > 0]
    whole = [square for square in kept if not _has_sharp_blank(square)]
    return np.array(whole or kept).reshape(-1, rows, columns)


def _filled(square: np.ndarray) -> np.ndarray:
    known = np.isfinite(square)
    return square if known.all() else np.where(known, square, np.median(square[known]))


def _has_sharp_blank(square: np.ndarray) -> bool:
    """The rim of a region that was filled with zeros is an edge that no microscope blurred."""
    blank = square == 0
    if blank.mean() < 0.01:
        return False
    step = np.diff(np.unique(square)).min()
    return bool(np.percentile(np.abs(square[~blank]), 5) > 10 * step)  # darkness has dim pixels too


def ring_spectra(squares: np.ndarray, aspect: float) -> Spectra:
    """`aspect` is a pixel's height over its width."""
    rows, columns = squares.shape[1:]
    window = np.outer(_window(rows), _window(columns))
    power = np.empty((len(squares), rows, columns // 2 + 1))
    span = np.ptp(squares)
    down, across = _trends(rows), _trends(columns)
    for square, out in zip(squares, power, strict=True):
        level = down @ (down.T @ square @ across) @ across.T
        out[:] = np.abs(fft.rfft2((square - level) / span * window)) ** 2
    along_y = 2 * np.pi * np.abs(fft.fftfreq(rows))[:, None]
    along_x = 2 * np.pi * fft.rfftfreq(columns)[None, :]
    # Stripes along rows or columns put their power on the axes.
    used = (along_y > 3 * np.pi / rows) & (along_x > 3 * np.pi / columns)
    power /= _noise_colour(power.sum(0), along_x, used & (along_y > _NOISE_STRIP))
    power /= _noise_colour(power.sum(0), along_y, used & (along_x > _NOISE_STRIP))
    frequency = np.hypot(along_y / aspect, along_x)[used]
    # Rings grow with the root of the frequency, so that wide blurs too are resolved.
    ring = (np.sqrt(frequency / frequency.max()) * _MOST_RINGS).astype(int)
    ring = np.unique(np.minimum(ring, _MOST_RINGS - 1), return_inverse=True)[1]
    counts = np.bincount(ring)
    means = np.array([np.bincount(ring, each[used]) for each in power]) / counts
    outer = slice(-len(counts) // 4, None)
    means /= np.maximum(np.average(means[:, outer], 1, counts[outer]), 1e-30)[:, None]
    independent = np.mean(window**2) ** 2 / np.mean(window**4)
    return Spectra(means, np.bincount(ring, frequency) / counts, counts * independent)


def _trends(length: int) -> np.ndarray:
    """Orthonormal polynomials. Uneven light would leak through the window, and pass for detail."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, length), 5))[0]


def _window(length: int) -> np.ndarray:
    """Tukey's."""
    inwards = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(inwards / (_TAPER * length / 2), 1)) ** 2


def _noise_colour(power: np.ndarray, frequency: np.ndarray, strip: np.ndarray) -> np.ndarray:
    """Noise that correlates by r, as along a scan line, has the spectrum 1 + 2 r cos k."""
    values, cosines = power[strip], np.broadcast_to(np.cos(frequency), power.shape)[strip]
    slope, level = np.polyfit(cosines, values, 1)
    error = values.std() / (cosines.std() * np.sqrt(values.size / 2))
    if level <= 0 or abs(slope) < 3 * error:
        return np.ones(1)
    return 1 + np.clip(slope / level, -0.9, 0.9) * np.cos(frequency)
