"""The cause of widespread misfit, from the residuals of the fit with no smoothing.

A narrow enough PSF fits anything, so it would seem to cure every fault. It is therefore tried
last, once the residuals are seen to line up with nothing and the noise is as assumed.
"""

from collections.abc import Callable

import numpy as np

from napari_smre.model.psf import PSF
from napari_smre.statistics.diagnosis.noise import blame_noise
from napari_smre.statistics.diagnosis.patterns import blame_border, blame_lines, blame_planes
from napari_smre.statistics.diagnosis.psf import blame_psf
from napari_smre.statistics.diagnosis.verdict import Diagnosis, Fit

__all__ = ["Diagnosis", "Fit", "diagnose"]

_UNKNOWN = Diagnosis(
    "unknown",
    "Neither the noise model nor the width of the PSF explains the misfit. Look at where it is "
    "marked, for movement, blinking dyes, or processing after the recording.",
)


def diagnose(fit: Fit, values: np.ndarray, refit: Callable[[PSF], Fit]) -> Diagnosis | None:
    """`values` is the (z, y, x) recording, and `refit` gives the fit under another PSF."""
    if not fit.misfit.any():
        return None
    return (
        blame_border(fit, values)
        or blame_lines(fit)
        or blame_noise(fit, values)
        or blame_planes(fit)
        or blame_psf(fit, refit)
        or _UNKNOWN
    )
