"""Textbook widths and steps, and advice on implausible PSFs."""

import math

import numpy as np

from napari_smre import arguments
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.notes import Level, Note
from napari_smre.model.optics.diffraction import Pupil
from napari_smre.model.optics.psfs import ConfocalPSF, OpticalPSF, WidefieldPSF
from napari_smre.model.psf import PSF

# Lateral and axial FWHM, over those of a widefield microscope at the same wavelength.
_NARROWING = {
    "widefield": (1.0, 1.0),
    "confocal": (0.9, 0.9),  # a pinhole of one Airy unit
    "confocal, closed pinhole": (0.72, 0.72),
    "spinning disk": (1.0, 1.0),
    "two-photon": (0.72, 0.72),
    "STED": (0.27, 0.9),  # typical of 2D depletion; the power decides
}
MODALITIES = tuple(_NARROWING)

_FINEST_FWHM_NM = 10.0
_FINEST_PIXEL_NM = 2.0
_WIDE_PX = 25.0
_COARSE = 2.0  # Nyquist steps: beyond it, a pixel is as wide as the PSF


def suggest_fwhm(
    modality: str, numerical_aperture: float, wavelength_nm: float, refractive_index: float = 1.515
) -> tuple[float, float]:
    """The lateral and axial FWHM of a well aligned microscope, in nanometres.

    Real PSFs are a little wider. That is the safe side: too narrow a PSF only sharpens less.

    Parameters
    ----------
    modality
        One of `MODALITIES`.
    numerical_aperture
        As engraved on the objective.
    wavelength_nm
        Of the emitted light; for "two-photon", of the laser.
    refractive_index
        Of the immersion medium: 1 for air, 1.33 for water, 1.515 for oil.

    Examples
    --------
    >>> [round(width) for width in suggest_fwhm("widefield", 1.4, 520)]
    [191, 492]
    """
    arguments.one_of("The modality", modality, MODALITIES)
    pupil = Pupil.checked(numerical_aperture, wavelength_nm, refractive_index)
    lateral, axial = _NARROWING[modality]
    return lateral * pupil.lateral_nm, axial * pupil.axial_nm


def nyquist_nm(psf: OpticalPSF) -> tuple[float, float]:
    """The largest pixel size and z step that record all the detail which the optics pass.

    They are half the finest period: wavelength / (4 NA), and wavelength / (2 (n - sqrt(n^2 -
    NA^2))). A confocal microscope passes the frequencies of both its wavelengths together, but
    the further ones only faintly unless its pinhole is small. As a rule of thumb they count in full
    up to half an Airy unit, and fade with the pinhole's area.

    >>> from napari_smre.model.optics import WidefieldPSF
    >>> [round(nm) for nm in nyquist_nm(WidefieldPSF(1.4, 520, 1.515, 65))]
    [93, 278]
    """
    pupil = psf.pupils[0]
    wavelength = pupil.wavelength_nm
    if isinstance(psf, ConfocalPSF):
        share = min(0.5 / psf.pinhole_au, 1.0) ** 2
        wavelength = 1 / (1 / psf.excitation_nm + share / psf.emission_nm)
    sag = pupil.index - math.sqrt(pupil.index**2 - pupil.aperture**2)
    return wavelength / (4 * pupil.aperture), wavelength / (2 * sag)


def psf_advice(psf: PSF | None) -> tuple[str, ...]:
    """Sentences on what looks wrong with a PSF, to show before running with it.

    >>> from napari_smre.model.psf import GaussianPSF
    >>> psf_advice(GaussianPSF(fwhm_nm=250, pixel_size_nm=50))
    ()
    >>> psf_advice(GaussianPSF(fwhm_nm=0.25, pixel_size_nm=0.05))[0][:47]
    'A FWHM of 0.25 nm is far below what light micro'
    """
    if psf is None:
        return ()
    advice = list(psf.cautions) if isinstance(psf, MeasuredPSF) else []
    widest, spacing = max(psf.fwhm_px[-2:]), psf.spacing_nm
    widths_nm = None if spacing is None else np.multiply(psf.fwhm_px, spacing)
    if widths_nm is not None and widths_nm.min() < _FINEST_FWHM_NM:
        advice.append(
            f"A FWHM of {widths_nm.min():.3g} nm is far below what light microscopes reach. Is "
            "it in micrometres? Give all sizes in nanometres."
        )
    elif spacing is not None and min(spacing) <= _FINEST_PIXEL_NM:
        advice.append(
            f"Pixels of {min(spacing):.3g} nm make this PSF {max(psf.fwhm_px):.3g} pixels wide. Is "
            "the pixel size in micrometres, or not set? Give it in nanometres."
        )
    elif widest > _WIDE_PX:
        advice.append(
            f"The PSF is {widest:.0f} pixels wide, where 2 to 10 are usual. Check the FWHM and "
            "the pixel size. If they are right, binning the image loses nothing and saves time."
        )
    else:
        advice += _sampling_advice(psf)
    if isinstance(psf, MeasuredPSF) and psf.ndim == 3 and spacing is None:
        advice.append("The PSF has no pixel size, so the voxels are taken to be cubes.")
    if isinstance(psf, WidefieldPSF) and psf.pupils[0].aperture < psf.numerical_aperture:
        text = (
            f"The PSF has an effective aperture of {psf.effective_aperture:g}, where the objective "
            f"has {psf.numerical_aperture:g}: with the full one, the haze would spread further "
            "than it does in this stack."
        )
        advice.append(Note(text, Level.INFO))
    return tuple(advice)


def _sampling_advice(psf: PSF) -> list[str]:
    """Where pixels or planes lie too far apart for deconvolution to gain resolution."""
    spacing = psf.spacing_nm or (1.0,) * psf.ndim
    if isinstance(psf, OpticalPSF):
        lateral, axial = nyquist_nm(psf)
    else:  # for the optical PSFs, Nyquist's step is about half the FWHM
        axial, *_, lateral = np.multiply(psf.fwhm_px, spacing) / 2
    steps = {"pixels": (max(spacing[-2:]), lateral)}
    if psf.ndim == 3:
        steps["z steps"] = spacing[0], axial
    return [
        f"With such large {name}, deconvolution can denoise but hardly sharpen along them. To gain "
        f"resolution, record with {name} of "
        + (f"{fine:.0f} nm" if psf.spacing_nm else f"{fine:.2g} times their size")
        + " or less."
        for name, (step, fine) in steps.items()
        if step > _COARSE * fine
    ]
