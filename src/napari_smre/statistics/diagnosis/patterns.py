"""Causes that show in what the residuals line up with: a border, planes, or scanned lines."""

import numpy as np
from scipy import ndimage

from napari_smre.model.defects.empty import find_plateau
from napari_smre.statistics.diagnosis.verdict import Diagnosis, Fit

_BORDER = 8  # pixels
_MOST_OF = 0.4
_LEAST_STREAKS = 2.0


def blame_border(fit: Fit, values: np.ndarray) -> Diagnosis | None:
    """The misfit hugs a region of one value, and spares the light that lies further from it."""
    observed = fit.problem.observed
    if (plateau := find_plateau(values, np.isfinite(values))) is None:
        return None
    fill, core = plateau
    near = ndimage.maximum_filter(core, (3, 2 * _BORDER + 1, 2 * _BORDER + 1))
    lit = observed & (values != fill)
    inside, outside = fit.excess[lit & near], fit.excess[lit & ~near]
    if not 0 < inside.size < 2 * outside.size or inside.mean() <= 10 * outside.mean():
        return None
    return Diagnosis(
        "empty region",
        f"The misfit lies along the border of a region that reads {fill:g} throughout, as "
        "stitching or deskewing leaves it. Mask that region with its rim, or crop it off.",
    )


def blame_planes(fit: Fit) -> Diagnosis | None:
    """A factor for each plane takes up most of what the residuals hold beyond noise."""
    problem, residual = fit.problem, fit.residual
    effect = np.sqrt(problem.weights * np.maximum(fit.fitted, 0))  # of a factor, on the residual
    taken = (effect * residual).sum((1, 2)) ** 2 / ((effect**2).sum((1, 2)) + 1e-20)
    beyond_noise = np.sum(residual**2, dtype=float) - np.count_nonzero(problem.observed)
    if len(taken) < 2 or taken.sum() < max(_MOST_OF * beyond_noise, 100 * len(taken)):
        return None
    return Diagnosis(
        "flicker",
        "Whole planes are brighter or dimmer than their neighbours allow, as with an unsteady lamp "
        "or a moving specimen. Deconvolve the planes one by one, in 2D.",
    )


def blame_lines(fit: Fit) -> Diagnosis | None:
    """The residuals run along rows or columns, and alternate across them.

    Those that a wide PSF leaves along a filament are several pixels thick.
    """
    for name, along, across in (("rows", 2, 1), ("columns", 1, 2)):
        streaks, others = (_streaks(fit, *axes) for axes in ((along, across), (across, along)))
        if streaks > _LEAST_STREAKS * max(others, 1):
            return Diagnosis(
                "scan lines",
                f"Single {name} disagree with their neighbours, as with blinking dyes, movement "
                "during the scan, stripes, or a bidirectional scan that is out of phase. No "
                "setting here mends that.",
            )
    return None


def _streaks(fit: Fit, along: int, across: int) -> float:
    """The energy of what alternates across and stays for three pixels along; 1 for noise."""
    alternating = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 12870**0.5
    finest = ndimage.convolve1d(fit.residual, alternating, axis=across)
    return float(np.mean(3 * ndimage.uniform_filter1d(finest, 3, axis=along)[fit.misfit] ** 2))
