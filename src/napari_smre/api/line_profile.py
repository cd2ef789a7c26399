"""Two, or one? The photons, the picture and the verdict along a line."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import signal, special

from napari_smre.api.axes import Layout
from napari_smre.api.confirmation import ScannedFrame
from napari_smre.model.noise import PoissonNoise
from napari_smre.statistics.confirmation.crossing import Line
from napari_smre.statistics.confirmation.windows import Thresholds

_PROMINENT = 0.05  # of the picture's range along the line
_OTHER_UNITS = 0.3  # a picture whose light is off by this share is not in the image's units


@dataclass(frozen=True, eq=False)
class Profile:
    """Values along a line, each the mean over a strip about as wide as the PSF.

    Attributes
    ----------
    distance, unit
        From the line's start, in "nm" or "px".
    raw, low, high
        The recorded light, and a band that holds its expected value all along the line with
        probability alpha. They are NaN where no pixel could be used.
    picture, blurred
        The picture, and the picture blurred by the PSF.
    value_unit
        "photons", or "sigmas" under Gaussian noise.
    rescaled
        Whether the picture was in other units, and a factor and an offset were fitted to it.
    peaks, unconfirmed_peaks, gaps
        Indices of the picture's peaks that are confirmed, of its others, and of confirmed gaps.
    """

    distance: np.ndarray = field(repr=False)
    unit: str
    raw: np.ndarray = field(repr=False)
    low: np.ndarray = field(repr=False)
    high: np.ndarray = field(repr=False)
    picture: np.ndarray = field(repr=False)
    blurred: np.ndarray = field(repr=False)
    value_unit: str
    rescaled: bool
    peaks: np.ndarray
    unconfirmed_peaks: np.ndarray
    gaps: np.ndarray
    alpha: float

    @property
    def verdict(self) -> str:
        """The answer in a sentence."""
        level, gaps = f"at {100 * self.alpha:.4g} %", len(self.gaps)
        drawn = len(self.peaks) + len(self.unconfirmed_peaks)
        if gaps:
            found = "Two objects: the gap" if gaps == 1 else f"{gaps + 1} objects: the gaps"
            more = f" The picture shows {drawn} peaks." if drawn > gaps + 1 else ""
            return f"{found} between them {'is' if gaps == 1 else 'are'} confirmed {level}.{more}"
        if drawn > 1:
            return f"The picture shows {drawn} peaks, but no gap between them is confirmed {level}."
        if len(self.peaks):
            return f"One peak is confirmed {level}. It may hold objects too close to tell apart."
        if drawn:
            return f"The picture shows one peak, which is not confirmed {level}."
        return "The picture shows no peak along this line."


def checked_line(start: Any, end: Any, layout: Layout) -> tuple[int, np.ndarray]:
    """The number of the line's frame, and its ends as (z, y, x)."""
    ndim, leading = len(layout.shape), len(layout.shape) - len(layout.solved)
    if np.shape(start) != (ndim,) or np.shape(end) != (ndim,):
        raise ValueError(f"Each end of the line needs {ndim} numbers, one for each axis.")
    ends = np.array([start, end], float)
    if not np.isfinite(ends).all():
        raise ValueError("The ends of the line must be finite numbers.")
    first, last = np.rint(ends[:, :leading]).astype(int)
    if (first != last).any() or ((first < 0) | (first >= layout.shape[:leading])).any():
        raise ValueError("Both ends of the line must lie in the same frame of the image.")
    index = int(np.ravel_multi_index(tuple(first), layout.shape[:leading])) if leading else 0
    return index, np.pad(ends[:, leading:], ((0, 0), (3 - len(layout.solved), 0)))


def along(
    ends: np.ndarray,
    frame: ScannedFrame,
    picture: np.ndarray,
    fitted: np.ndarray | None,
    alpha: float,
    thresholds: Thresholds,
) -> Profile:
    light, psf, poisson = frame.light, frame.psf, isinstance(frame.noise, PoissonNoise)
    line = Line.between(ends, picture.shape, frame.bank)
    strip = tuple(np.moveaxis(line.strip, -1, 0))
    seen = light.observed[strip]
    count = np.where(seen.any(1), seen.sum(1), np.nan)
    raw = (light.values[strip] * seen).sum(1) / count
    below, above = _band((light.variance[strip] * seen).sum(1, dtype=float), alpha, poisson)

    drawn = picture[strip].mean(1, dtype=float)
    again = (fitted[strip] if fitted is not None else _blurred(picture, frame, line)).mean(1)
    scale, zero = 1 / frame.noise.unit, -frame.noise.zero / frame.noise.unit
    if rescaled := fitted is None and _in_other_units(picture, frame):
        scale, zero = _fitted_units(picture, frame)

    tops = signal.find_peaks(drawn, prominence=_PROMINENT * np.ptp(drawn) or None)[0]
    dips = np.array([a + _bottom(drawn[a : b + 1]) for a, b in pairwise(tops)], int)
    sure, apart = line.confirmed(tops, dips, light, frame.marks, frame.rings, thresholds)
    spacing = None if psf is None else psf.spacing_nm
    step = np.linalg.norm(line.step * (1, 1, 1, *(spacing or ()))[-3:])
    return Profile(
        distance=step * np.arange(len(raw)),
        unit="nm" if spacing else "px",
        raw=raw,
        low=raw + below / count,
        high=raw + above / count,
        picture=scale * drawn + zero,
        blurred=scale * again.astype(float) + zero,
        value_unit="photons" if poisson else "sigmas",
        rescaled=rescaled,
        peaks=tops[sure],
        unconfirmed_peaks=tops[~sure],
        gaps=dips[apart],
        alpha=alpha,
    )


def _band(variance: np.ndarray, alpha: float, poisson: bool) -> tuple[np.ndarray, np.ndarray]:
    """From each sum to the ends of its interval. All hold together with probability alpha.

    The variance of a sum of photons is their number, whose exact limits are gamma quantiles.
    """
    tail = (1 - alpha ** (1 / len(variance))) / 2
    if not poisson:
        half = -special.ndtri(tail) * np.sqrt(variance)
        return -half, half
    low = special.gammaincinv(np.maximum(variance, 1e-6), tail)
    return low - variance, special.gammainccinv(variance + 1, tail) - variance


def _bottom(dip: np.ndarray) -> int:
    """The middle of its floor, which may be flat."""
    floor = np.flatnonzero(dip <= dip.min() + _PROMINENT * (min(dip[0], dip[-1]) - dip.min()))
    return int(floor[len(floor) // 2])


def _blurred(picture: np.ndarray, frame: ScannedFrame, line: Line) -> np.ndarray:
    """On the line's strip. Only the box around it is blurred, with the borders continued."""
    if frame.psf is None:
        return picture[tuple(np.moveaxis(line.strip, -1, 0))]
    weights = frame.psf.kernel_for(picture.shape[-frame.psf.ndim :])
    weights = weights[(None,) * (3 - weights.ndim)].astype(np.float32)
    first, last = line.strip.min((0, 1)), line.strip.max((0, 1))
    ranges = zip(first, last, weights.shape, picture.shape, strict=True)
    box = np.ix_(*(np.arange(a - k // 2, b + k // 2 + 1).clip(0, n - 1) for a, b, k, n in ranges))
    blurred = signal.fftconvolve(picture[box].astype(np.float32), weights, mode="valid")
    return blurred[tuple(np.moveaxis(line.strip - first, -1, 0))]


def _in_other_units(picture: np.ndarray, frame: ScannedFrame) -> bool:
    recorded = float(frame.light.values.mean(dtype=float))
    drawn = (float(picture.mean(dtype=float)) - frame.noise.zero) / frame.noise.unit
    return abs(drawn - recorded) > _OTHER_UNITS * max(abs(recorded), frame.light.values.std() / 3)


def _fitted_units(picture: np.ndarray, frame: ScannedFrame) -> tuple[float, float]:
    """The factor and the offset to photons, from sums over blocks that the blur hardly changes."""
    sums = []
    for values in (picture, frame.light.values, np.broadcast_to(1, picture.shape)):
        values = values.sum(0, dtype=float)
        for axis, sigma in enumerate(frame.bank.sigma[1:]):
            values = np.add.reduceat(
                values, np.arange(0, values.shape[axis], int(12 * sigma)), axis
            )
        sums.append(values.ravel())
    drawn, recorded, pixels = sums
    size = np.abs(drawn).max() / pixels.max() or 1.0
    factor, offset = np.linalg.lstsq(np.stack([drawn / size, pixels], 1), recorded)[0]
    return float(factor / size), float(offset)
