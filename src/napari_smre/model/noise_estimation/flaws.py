"""The ways in which an image is not as a detector delivers it."""

import numpy as np

from napari_smre.model.noise_estimation.blocks import Blocks
from napari_smre.model.noise_estimation.correlation import Correlation
from napari_smre.model.noise_estimation.curve import Curve, Line

CORRELATED = 1.35  # the variance of coarse over fine detail, from which on the user is told
_APPROXIMATE = "so the confidence level holds only roughly"
_USE_RAW = "Use the raw recording if you have it."


def find_flaws(
    single: Blocks, curve: Curve, line: Line, correlation: Correlation
) -> dict[str, str]:
    """The ways in which the data are not Poisson, each with its sentence."""
    flaws = {}
    if correlation.window > CORRELATED and correlation.along_lines:
        flaws["scan lines"] = (
            "Neighbouring pixels share their noise along the scan line, as with a slow amplifier, "
            "flickering dyes or interpolation along one axis. The gain is raised to allow for it, "
            f"{_APPROXIMATE}."
        )
    elif correlation.window > CORRELATED:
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


def allowing_for(
    flaws: dict[str, str], single: Blocks, curve: Curve, line: Line, correlation: Correlation
) -> Line:
    """The line, raised where a flaw makes it doubtful."""
    if "bent" in flaws:
        line = _covering(curve, line)
    if "coarse" in flaws:
        line = _at_least(line, curve, _grey_step(single) ** 2 / 5 / correlation.pixel)
    return line


def _covering(curve: Curve, line: Line) -> Line:
    """The line raised until few bins lie clearly above it."""
    shortfalls = curve.variances / (1 + curve.errors) / np.maximum(line(curve.means), 1e-30)
    factor = float(np.clip(np.quantile(shortfalls[~curve.rough], 0.9), 1, 3))
    return Line(line.slope * factor, line.centre, line.level * factor, line.slope_error * factor)


def _at_least(line: Line, curve: Curve, variance: float) -> Line:
    lift = max(variance - float(line(curve.means[0])), 0)
    return Line(line.slope, line.centre, line.level + lift, line.slope_error)
