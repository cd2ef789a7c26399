"""Causes that show in the finest detail, which a blur keeps free of the specimen."""

import numpy as np
from scipy import ndimage

from napari_smre.model.corrections.black_level import find_floor
from napari_smre.model.noise import GaussianNoise, PoissonNoise
from napari_smre.model.noise_estimation import NoiseAnalysis, analyse_noise, estimate_sigma
from napari_smre.statistics.diagnosis.verdict import Diagnosis, Fit

_NOISIER = 1.2  # times the assumed variance: from there on, the noise is to blame
_MOST_BELOW = 0.02  # the share of pixels that may lie far below the offset


def blame_noise(fit: Fit, values: np.ndarray) -> Diagnosis | None:
    problem, given = fit.problem, fit.problem.noise
    if isinstance(given, GaussianNoise):
        return _blame_sigma(fit, given)
    analysis = analyse_noise(values, problem.observed)
    if analysis.method == "assumed":
        return None
    recorded, found = values[problem.observed], analysis.noise
    floor = find_floor(values, problem.observed, found) if problem.clipped is None else None
    if floor is not None:
        cause = f"The black level cuts off the dim pixels at {floor:g}, above the true offset."
        return Diagnosis("black level", f"{cause} {_advice(analysis)}")
    darkest = np.float64(given.offset - 3 * given.read_noise - given.gain)
    if np.mean(recorded < darkest) > _MOST_BELOW and found.offset < darkest:
        cause = f"Much of the image lies below the offset of {given.offset:g}, which is too high."
        return Diagnosis("offset", f"{cause} {_advice(analysis)}")
    if _excess(fit, found) >= _NOISIER:
        if found.gain > 1.15 * given.gain:
            cause = f"The gain of {given.gain:.3g} is probably too low: the image is noisier."
            return Diagnosis("gain", f"{cause} {_advice(analysis)}", gain=found.gain)
        cause = "The dark parts are noisier than the offset and the read noise allow."
        return Diagnosis("read noise", f"{cause} {_advice(analysis)}")
    if {"bent", "none"} & set(analysis.flaws) or _noisier_where_bright(fit):
        return Diagnosis(
            "processing",
            "The noise is not a detector's, so the image was probably denoised, sharpened or "
            "adjusted for display. Use the raw recording if you have it.",
        )
    return None


def _blame_sigma(fit: Fit, given: GaussianNoise) -> Diagnosis | None:
    ratio = estimate_sigma(fit.problem.data, fit.problem.observed)
    if ratio**2 < _NOISIER:
        return None
    return Diagnosis(
        "sigma",
        f"The image is noisier than a sigma of {given.unit:.3g} allows. Try "
        f"{given.unit * ratio:.3g}, or have it estimated.",
    )


def _excess(fit: Fit, found: PoissonNoise) -> float:
    """The variance that the image shows over the assumed one, where there is misfit."""
    problem, unit = fit.problem, fit.problem.noise.unit
    light = np.maximum(fit.fitted[fit.misfit], 0)
    measured = found.gain * (problem.noise.from_working(light) - found.offset) + found.read_noise**2
    return float(np.median(measured / unit**2 / (light + problem.read_variance + 0.05)))


def _noisier_where_bright(fit: Fit) -> bool:
    """Whether the bright parts exceed the model by detail that is white, as no specimen's is."""
    bright = fit.misfit & (fit.fitted >= np.quantile(fit.fitted[fit.misfit], 0.8))
    energies, detail = [], fit.residual
    for norm in (6, 70):  # second, then fourth differences along both y and x
        for axis in (1, 2):
            detail = ndimage.convolve1d(detail, [1, -2, 1], axis)
        energies.append(float(np.mean(detail[bright] ** 2)) / norm**2)
    fine, finest = energies
    return finest > _NOISIER * (1 + 10 / np.sqrt(bright.sum())) and fine < 1.3 * finest


def _advice(analysis: NoiseAnalysis) -> str:
    found = analysis.noise
    offset = round(found.offset, 1 - int(np.floor(np.log10(found.gain)))) + 0.0
    values = f"gain {found.gain:.3g}, offset {offset:g} and read noise {found.read_noise:.2g}"
    return " ".join([f"Try {values}, or have the noise estimated.", *analysis.notes[:1]])
