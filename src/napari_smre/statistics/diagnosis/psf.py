"""The PSF as the cause: only if a narrower one is seen to remove the misfit."""

from collections.abc import Callable

import numpy as np

from napari_smre.model.optics import OpticalPSF
from napari_smre.model.psf import PSF
from napari_smre.statistics.diagnosis.verdict import Diagnosis, Fit

_FACTORS = (0.85, 0.7, 0.55, 0.4, 0.25)
_NARROWEST_PX = 0.5
_LEAST_EXCESS = 1e-3  # per pixel; chance leaves less, and any narrower PSF would absorb it
_EXCESS_LEFT, _MISFIT_LEFT = 0.03, 0.1  # the shares of each that a cure may leave


def blame_psf(fit: Fit, refit: Callable[[PSF], Fit]) -> Diagnosis | None:
    """With the widest PSF under which the misfit is gone."""
    psf, excess = fit.problem.psf, fit.excess.sum()
    if psf is None or excess < _LEAST_EXCESS * np.count_nonzero(fit.problem.observed):
        return None
    for factor in _FACTORS:
        if factor * min(psf.fwhm_px[-2:]) < _NARROWEST_PX:
            break
        narrower = refit(psf.scaled(factor))
        misfit_gone = narrower.misfit.sum() <= _MISFIT_LEFT * fit.misfit.sum()
        if misfit_gone and narrower.excess.sum() <= _EXCESS_LEFT * excess:
            return Diagnosis("psf", _psf_message(psf, factor), fwhm_factor=factor)
    return None


def _psf_message(psf: PSF, factor: float) -> str:
    if isinstance(psf, OpticalPSF):  # it is at the diffraction limit already
        return (
            "The image holds finer detail than these optics could let through. Check the pixel "
            "size, the aperture and the wavelength, and that the offset is not too high."
        )
    return (
        "The PSF is probably too wide: the image holds finer detail than it could let through. "
        f"Try a FWHM of {_width(psf, factor)} or less, and check the pixel size."
    )


def _width(psf: PSF, factor: float) -> str:
    if psf.spacing_nm is None:
        return f"{factor:.0%} of the present one"
    widths = [f"{w * factor:.0f}" for w in np.multiply(psf.fwhm_px, psf.spacing_nm)]
    return f"{widths[0] if len(set(widths)) == 1 else ' × '.join(widths)} nm"
