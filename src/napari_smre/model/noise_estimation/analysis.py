"""Which evidence to use, what it says, and what the user should know about it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from napari_smre.model.defects.stripes import find_stripes
from napari_smre.model.noise import PoissonNoise
from napari_smre.model.noise_estimation import detector
from napari_smre.model.noise_estimation.blocks import Blocks, Sample, recorded_plane, spread_planes
from napari_smre.model.noise_estimation.clipping import fit_clipped
from napari_smre.model.noise_estimation.correlation import Correlation, measure_correlation
from napari_smre.model.noise_estimation.curve import Curve, Line, fit_line
from napari_smre.model.noise_estimation.field import Lattice
from napari_smre.model.notes import Level, Note

_CORRELATED = 1.35  # the variance of coarse over fine detail, from which on the user is told
_SMOOTHED, _UNSMOOTHED = 0.7, 0.85  # the very finest detail over all fine detail
_APPROXIMATE = "so the confidence level holds only roughly"
_USE_RAW = "Use the raw recording if you have it."


@dataclass(frozen=True, eq=False)
class NoiseAnalysis:
    """A noise model with the evidence for it.

    Attributes
    ----------
    noise
        The model to deconvolve with.
    method
        What it rests on: "photon counts", "repeated frames", "single frames" or "assumed".
    is_poisson
        False if the image is not as a detector delivers it. The confidence level is then a guide.
    notes
        Sentences for the user, on anything doubtful.
    means, variances
        The measured points, to which `gain * (mean - offset) + read_noise**2` is fitted.
    flaws
        The ways in which the image is not Poisson: "correlated" or "scan lines" (neighbours share
        their noise), "coarse" (grey levels), "bent", "even", "none" (no noise) or "assumed".
    window_excess
        The variance of the sum over a wide window, over what `noise` gives for it.
    """

    noise: PoissonNoise
    method: str
    is_poisson: bool
    notes: tuple[str, ...]
    means: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    variances: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    flaws: tuple[str, ...] = field(default=(), repr=False)
    window_excess: float = field(default=1.0, repr=False)


def estimate_noise(image: np.ndarray, observed: np.ndarray | None = None) -> PoissonNoise:
    """The gain, offset and read noise of a recording.

    Parameters
    ----------
    image
        One channel, with (y, x) as its last axes. Successive planes that show the same scene are
        recognised as repeats. NaN pixels are ignored.
    observed
        False on further pixels to ignore.

    Examples
    --------
    >>> photons = np.random.default_rng(0).poisson(np.linspace(0, 30, 200), (200, 200))
    >>> estimate_noise(4 * photons + 100)
    PoissonNoise(gain=4.0, offset=100.0, read_noise=0.0)
    """
    return analyse_noise(image, observed).noise


def analyse_noise(image: np.ndarray, observed: np.ndarray | None = None) -> NoiseAnalysis:
    """As `estimate_noise`, with the evidence and any doubts.

    Examples
    --------
    >>> from scipy.ndimage import gaussian_filter
    >>> photons = np.random.default_rng(0).poisson(np.linspace(0, 30, 200), (200, 200))
    >>> analyse_noise(photons).method
    'photon counts'
    >>> analyse_noise(gaussian_filter(photons * 1.0, 1)).is_poisson
    False
    """
    image, observed = _checked(image, observed)
    analysis = _analysed(image, observed)
    if analysis.method == "single frames" and (even := _destriped(image, observed, analysis.noise)):
        return _analysed(*even)
    return analysis


def _destriped(
    image: np.ndarray, observed: np.ndarray | None, noise: PoissonNoise
) -> tuple[np.ndarray, np.ndarray] | None:
    """Some planes without their stripes, if they have any: those pass for light without noise."""
    middle = tuple(slice(max(size // 2 - 256, 0), size // 2 + 256) for size in image.shape[-2:])
    count, planes, masks = math.prod(image.shape[:-2]), [], []
    for number in dict.fromkeys([count // 2, count // 4, 3 * count // 4]):
        pixels, usable = (a[middle] for a in recorded_plane(image, observed, number))
        plane, found = np.where(usable, noise.to_working(pixels), 0).clip(-1e9, 1e9), False
        for lines, weights in ((plane, usable), (plane.T, usable.T)):
            stripes = find_stripes(lines, weights.astype(np.float32), noise.read_variance, 1.0)
            if stripes is not None:
                lines[...] = stripes.removed(lines)
                found = True
        if not (found or planes):
            return None
        planes.append(plane.astype(float) * noise.gain + noise.offset)
        masks.append(usable)
    return np.array(planes), np.array(masks)


def _analysed(image: np.ndarray, observed: np.ndarray | None) -> NoiseAnalysis:
    sample = Sample.of(image, observed)
    single = sample.single()
    curve = Curve.of(single)
    if curve is None:
        return _assumed(image, observed)
    blocks, curve, correlation = _best_evidence(sample, single, curve)
    lit = sample.above_floor()
    finest = np.median(replace(lit, finest=True).fine / lit.fine.clip(1e-300)) if lit else 0.0
    if finest > _UNSMOOTHED and blocks is single:
        # At the foot of something bright on black, the steep rise alone looks like shared noise.
        correlation = Correlation()
    line = fit_line(curve)
    white = correlation.window <= _CORRELATED
    if white and (counter := detector.photon_counter(single, curve, line)):
        return NoiseAnalysis(counter, "photon counts", True, (), curve.means, curve.variances)

    # Subtracting a background and clipping at zero leaves sparse dark parts that look like counts.
    if lit and finest < _SMOOTHED and (lit_curve := Curve.of(lit)) is not None:
        lit_correlation = measure_correlation(lit, lit_curve)
        if lit_correlation.window > 1.7 * max(_CORRELATED, correlation.window):
            analysis = _analogue(lit, lit, lit_curve, fit_line(lit_curve), lit_correlation)
            offset = min(analysis.noise.offset, float(single.pixels.min()))
            return replace(analysis, noise=replace(analysis.noise, offset=offset))
    if white and (clipped := fit_clipped(single)) is not None:
        points = clipped.means, clipped.variances
        return NoiseAnalysis(clipped.noise, "single frames", True, (), *points)
    return _where_noisiest(image, observed) or _analogue(single, blocks, curve, line, correlation)


def _where_noisiest(image: np.ndarray, observed: np.ndarray | None) -> NoiseAnalysis | None:
    """If the noise differs from place to place, the model of the places that have the most."""
    numbers = spread_planes(math.prod(image.shape[:-2]))
    planes, usable = zip(*(recorded_plane(image, observed, n) for n in numbers), strict=True)
    lattice = Lattice.of(np.array(planes), np.array(usable))
    if lattice is None or (unevenness := lattice.unevenness()) is None:
        return None
    excess = lattice.at_blocks(unevenness)
    blocks = lattice.blocks.scaled(np.quantile(excess, 0.9) / excess)
    if (curve := Curve.of(blocks)) is None:
        return None
    return _analogue(blocks, blocks, curve, fit_line(curve), measure_correlation(blocks, curve))


def _analogue(
    single: Blocks, blocks: Blocks, curve: Curve, line: Line, correlation: Correlation
) -> NoiseAnalysis:
    span, line = float(np.ptp(single.pixels)), detector.without_flattening(blocks, curve, line)
    factor = correlation.allowance
    flaws = _flaws(single, curve, line, correlation)
    safe = _covering(curve, line) if "bent" in flaws else line
    if "coarse" in flaws:
        safe = _at_least(safe, curve, _grey_step(single) ** 2 / 5 / correlation.pixel)
    safe = detector.cautious_line(curve, safe, span / factor)
    noise = detector.split_offset(blocks, curve, safe, factor)
    notes = tuple(Note(text, Level.WARNING) for text in flaws.values())
    if not flaws and line.slope_error > 2 * detector.VAGUE * line.slope:
        text = (
            "The image is too small or too even in brightness to measure the gain well. Enter the "
            "gain and offset if you know them, or estimate them on a larger image."
        )
        notes = (Note(text, Level.ADVICE),)
    method = "single frames" if blocks is single else "repeated frames"
    points, excess = (curve.means, curve.variances * factor), max(correlation.window / factor, 1)
    return NoiseAnalysis(noise, method, not flaws, notes, *points, tuple(flaws), excess)


def estimate_sigma(image: np.ndarray, observed: np.ndarray | None = None) -> float:
    """The standard deviation of noise that is the same everywhere, in the image's units.

    An image without noise gets a thousandth of its range, and a constant one gets 1.

    Examples
    --------
    >>> ramp = np.linspace(0, 1, 200) + np.random.default_rng(0).normal(0, 0.1, (200, 200))
    >>> round(estimate_sigma(ramp), 2)
    0.1
    """
    image, observed = _checked(image, observed)
    single = Sample.of(image, observed).single()
    if (curve := Curve.level(single)) is None:
        variance = float(single.fine.mean()) if len(single) else 0.0
        return variance**0.5 or float(np.ptp(_usable(image, observed))) / 1000 or 1.0
    variance = float(curve.variances[0]) * measure_correlation(single, curve).allowance
    return max(variance**0.5, float(np.ptp(single.pixels)) / detector.MOST_PHOTONS)


def _checked(
    image: np.ndarray, observed: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    if np.ma.isMaskedArray(image) and observed is None:
        observed = ~np.ma.getmaskarray(image)
    image = np.asarray(image)
    if image.dtype.kind not in "biuf":
        raise TypeError(f"The image must hold real numbers, but its type is {image.dtype}.")
    if image.ndim < 2 or image.size == 0:
        raise ValueError(
            f"The image needs pixels along at least two axes, but its shape is {image.shape}."
        )
    if observed is not None:
        try:
            observed = np.broadcast_to(np.asarray(observed, bool), image.shape)
        except ValueError:
            raise ValueError(
                f"observed has shape {np.shape(observed)}, which does not fit the image's "
                f"{image.shape}."
            ) from None
    return image, observed


def _usable(image: np.ndarray, observed: np.ndarray | None) -> np.ndarray:
    """The values that count, thinned out if they are many; a zero if there is none."""
    every = image.size // 1_000_000 + 1
    values = image.flat[::every].astype(float)
    values = values[np.isfinite(values) & (True if observed is None else observed.flat[::every])]
    return values if values.size else np.zeros(1)


def _assumed(image: np.ndarray, observed: np.ndarray | None) -> NoiseAnalysis:
    values = _usable(image, observed)
    offset = min(float(values.min()), 0.0)
    height = float(values.max()) - offset
    if np.array_equal(values, values.round()):
        gain, assumption = max(height / detector.MOST_PHOTONS, 1.0), "its values to count photons"
    else:
        gain, assumption = (height or -offset) / 1000, "its brightest pixel to hold 1000 photons"
    note = (
        f"The image is too small or too empty to measure its noise, so the model takes "
        f"{assumption}. Enter the gain and offset if you know them."
    )
    return NoiseAnalysis(
        PoissonNoise(gain, offset),
        "assumed",
        False,
        (Note(note, Level.WARNING),),
        flaws=("assumed",),
    )


def _best_evidence(
    sample: Sample, single: Blocks, curve: Curve
) -> tuple[Blocks, Curve, Correlation]:
    """Differences of frames where those are true repeats, as no structure can pass for noise."""
    alone = single, curve, measure_correlation(single, curve)
    paired = sample.differences(1)
    if paired is None or (paired_curve := Curve.of(paired)) is None:
        return alone
    # Frames that were averaged over time, or repeated, differ less from the next than the third.
    later = sample.differences(2)
    blended = later is not None and later.fine.mean() > 1.25 * paired.fine.mean()
    if blended or np.mean(paired.fine > 0) < 0.9 * np.mean(single.fine > 0):
        return alone
    # A faint pattern that is fixed in the sensor is noise too, to the solve of a single plane.
    together = np.interp(curve.means, paired_curve.means, paired_curve.variances)
    if 1.03 < np.median(curve.variances / together) < 1.2:
        return alone
    return paired, paired_curve, measure_correlation(paired, paired_curve)


def _flaws(single: Blocks, curve: Curve, line: Line, correlation: Correlation) -> dict[str, str]:
    """The ways in which the data are not Poisson, each with its sentence."""
    flaws = {}
    if correlation.window > _CORRELATED and correlation.along_lines:
        flaws["scan lines"] = (
            "Neighbouring pixels share their noise along the scan line, as with a slow amplifier, "
            "flickering dyes or interpolation along one axis. The gain is raised to allow for it, "
            f"{_APPROXIMATE}."
        )
    elif correlation.window > _CORRELATED:
        flaws["correlated"] = (
            "Neighbouring pixels share their noise, as after smoothing, resizing or compression. "
            f"The gain is raised to allow for it, {_APPROXIMATE}. {_USE_RAW}"
        )
    step = _grey_step(single)
    # A nearly empty image also varies little, but by whole steps above its floor.
    sparse = np.median(curve.variances - step * (curve.means - single.pixels.min())) >= 0
    if np.median(curve.variances) * correlation.pixel < 0.3 * step**2 and not sparse:
        flaws["coarse"] = (
            "The noise is smaller than one grey level, as after averaging or conversion to 8 bit. "
            f"Rounding is treated as noise, {_APPROXIMATE}."
        )
    growth = (line.slope + 2 * line.slope_error) * float(np.ptp(curve.means)) or np.inf
    misses = np.abs(np.log(np.maximum(line(curve.means) / curve.variances, 1e-3)))
    if np.median(curve.variances) * correlation.pixel < (1e-4 * np.ptp(single.pixels)) ** 2 / 100:
        return {"none": f"The image shows next to no noise, {_APPROXIMATE}. {_USE_RAW}"}
    if np.mean(~curve.rough & (misses > 3 * curve.errors + 0.15)) > 0.2:
        flaws["bent"] = (
            "The noise does not grow in step with the brightness, as in an image that was denoised "
            f"or adjusted for display. The model errs towards more noise, {_APPROXIMATE}. "
            f"{_USE_RAW}"
        )
    elif growth < 0.3 * line.level and np.ptp(curve.means) > 3 * line.level**0.5 and not flaws:
        flaws["even"] = (
            "The noise is no stronger in bright parts than in dark ones, so it is not photon "
            "noise. It is treated as read noise; the Gaussian noise model suits this image."
        )
    return flaws


def _grey_step(blocks: Blocks) -> float:
    levels = np.unique(blocks.pixels[:: len(blocks) // 500 + 1])
    return float(np.diff(levels).min()) if len(levels) > 1 else 0.0


def _covering(curve: Curve, line: Line) -> Line:
    """The line raised until few bins lie clearly above it."""
    shortfalls = curve.variances / (1 + curve.errors) / np.maximum(line(curve.means), 1e-30)
    factor = float(np.clip(np.quantile(shortfalls[~curve.rough], 0.9), 1, 3))
    return Line(line.slope * factor, line.centre, line.level * factor, line.slope_error * factor)


def _at_least(line: Line, curve: Curve, variance: float) -> Line:
    lift = max(variance - float(line(curve.means[0])), 0)
    return Line(line.slope, line.centre, line.level + lift, line.slope_error)
