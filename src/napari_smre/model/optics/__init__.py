"""PSFs from the optics, textbook widths, and advice on implausible ones."""

from napari_smre.model.optics.advice import MODALITIES, nyquist_nm, psf_advice, suggest_fwhm
from napari_smre.model.optics.psfs import Z_DIRECTIONS, ConfocalPSF, OpticalPSF, WidefieldPSF

__all__ = [
    "MODALITIES",
    "Z_DIRECTIONS",
    "ConfocalPSF",
    "OpticalPSF",
    "WidefieldPSF",
    "nyquist_nm",
    "psf_advice",
    "suggest_fwhm",
]
