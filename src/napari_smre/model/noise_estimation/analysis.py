"""Which evidence to use, what it says, and what the user should know about it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from napari_smre.model.noise import PoissonNoise
from napari_smre.model.noise_estimation import detector
from napari_smre.model.noise_estimation.blocks import Blocks
from napari_smre.model.noise_estimation.clipping import fit_clipped
from napari_smre.model.noise_estimation.correlation import Correlation, measure_correlation
from napari_smre.model.noise_estimation.curve import Curve, Line, fit_line
from napari_smre.model.noise_estimation.evidence import best_evidence, destriped
from napari_smre.model.noise_estimation.field import Lattice
from napari_smre.model.noise_estimation.flaws import CORRELATED, allowing_for, find_flaws
from napari_smre.model.noise_estimation.sample import Sample, recorded_plane, spread_planes
from napari_smre.model.notes import Level, Note

_SMOOTHED, _UNSMOOTHED = 0.7, 0.85  # the very finest detail over all fine detail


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
    if analysis.method == "single frames" and (even := destriped(image, observed, analysis.noise)):
        return _analysed(*even)
    return analysis


def _analysed(image: np.ndarray, observed: np.ndarray | None) -> NoiseAnalysis:
    sample = Sample.of(image, observed)
    single = sample.single()
    curve = Curve.of(single)
    if curve is None:
        return _assumed(image, observed)
    blocks, curve, correlation = best_evidence(sample, single, curve)
    lit = sample.above_floor()
    finest = np.median(replace(lit, finest=True).fine / lit.fine.clip(1e-300)) if lit else 0.0
    if finest > _UNSMOOTHED and blocks is single:
        # At the foot of something bright on black, the steep rise alone looks like shared noise.
        correlation = Correlation()
    line = fit_line(curve)
    white = correlation.window <= CORRELATED
    if white and (counter := detector.photon_counter(single, curve, line)):
        return NoiseAnalysis(counter, "photon counts", True, (), curve.means, curve.variances)

    # Subtracting a background and clipping at zero leaves sparse dark parts that look like counts.
    if lit and finest < _SMOOTHED and (lit_curve := Curve.of(lit)) is not None:
        lit_correlation = measure_correlation(lit, lit_curve)
        if lit_correlation.window > 1.7 * max(CORRELATED, correlation.window):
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
    flaws = find_flaws(single, curve, line, correlation)
    safe = allowing_for(flaws, single, curve, line, correlation)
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
