"""PSFs described without a pixel size, and putting them on the pixels of a recording."""

from dataclasses import dataclass

import numpy as np

from napari_smre import arguments
from napari_smre.api.axes import Layout
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.optics import WidefieldPSF, suggest_fwhm
from napari_smre.model.psf import PSF, GaussianPSF


@dataclass(frozen=True)
class GaussianWidths:
    """A Gaussian PSF by its FWHM: one number or (y, x), and along z for stacks and sections.

    >>> GaussianWidths(230, axial_fwhm_nm=600).along("Z")
    600.0
    """

    fwhm_nm: float | tuple[float, ...]
    axial_fwhm_nm: float | None = None

    def __post_init__(self) -> None:
        lateral = arguments.lengths("The FWHM", self.fwhm_nm)
        if np.size(lateral) > 2:
            raise ValueError("fwhm_nm is one number or (y, x). Give z as axial_fwhm_nm.")
        object.__setattr__(self, "fwhm_nm", lateral)
        if self.axial_fwhm_nm is not None:
            axial = arguments.positive("The axial FWHM", self.axial_fwhm_nm)
            object.__setattr__(self, "axial_fwhm_nm", axial)

    def along(self, axis: str) -> float | None:
        if axis == "Z":
            return self.axial_fwhm_nm
        return self.fwhm_nm["YX".index(axis)] if isinstance(self.fwhm_nm, tuple) else self.fwhm_nm


@dataclass(frozen=True)
class WidefieldOptics:
    """What `WidefieldPSF` needs besides the pixel size.

    >>> WidefieldOptics(numerical_aperture=1.4, wavelength_nm=520).refractive_index
    1.515
    """

    numerical_aperture: float
    wavelength_nm: float
    refractive_index: float = 1.515

    def __post_init__(self) -> None:
        suggest_fwhm("widefield", **vars(self))  # refuses impossible optics
        for name, value in vars(self).items():
            object.__setattr__(self, name, float(value))


PSFSetting = GaussianWidths | WidefieldOptics | MeasuredPSF | None


def has_depth(psf: PSFSetting) -> bool:
    if isinstance(psf, GaussianWidths):
        return psf.axial_fwhm_nm is not None
    return isinstance(psf, WidefieldOptics) or (psf is not None and psf.ndim == 3)


def on_pixels(psf: PSFSetting, layout: Layout, *, by_plane: bool) -> PSF | None:
    """The PSF for the solved axes. Only with `by_plane` is a measured stack cut down to a plane."""
    if psf is None:
        if len(layout.solved) == 3:
            raise ValueError("Denoising without a PSF works plane by plane only, not in 3D.")
        return None
    if isinstance(psf, MeasuredPSF):
        return _measured(psf, layout, by_plane)
    if isinstance(psf, GaussianWidths):
        if "Z" in layout.solved and psf.axial_fwhm_nm is None:
            raise _lacking(
                f"The PSF has widths along Y and X only, but the image is {layout.describe()}. "
                "Give the axial FWHM too.",
                "--axial-fwhm-nm",
            )
        widths = tuple(psf.along(axis) or 0.0 for axis in layout.solved)
        return GaussianPSF(widths, _spacing(layout, layout.solved))
    optics = (psf.numerical_aperture, psf.wavelength_nm, psf.refractive_index)
    if layout.solved in ("YX", "ZYX"):
        return WidefieldPSF(*optics, _spacing(layout, layout.solved))
    depth, lateral = _spacing(layout, layout.solved)
    return _central_plane(WidefieldPSF(*optics, (depth, lateral, lateral)), layout.solved)


def _lacking(message: str, option: str) -> ValueError:
    """The command line shows an error's notes, and the widget does not."""
    error = ValueError(message)
    error.add_note(f"Use {option}.")
    return error


def _spacing(layout: Layout, axes: str) -> tuple[float, ...]:
    known = layout.pixel_size_nm
    if any(axis not in known for axis in axes if axis != "Z"):
        raise _lacking("The pixel size is not known. Give it in nanometres.", "--pixel-size-nm")
    if "Z" in axes and "Z" not in known:
        raise _lacking(
            "The z step is not known. Give it in nanometres, or deconvolve plane by plane.",
            "--z-step-nm or --planes",
        )
    return tuple(known[axis] for axis in axes)


def _measured(psf: MeasuredPSF, layout: Layout, by_plane: bool) -> MeasuredPSF:
    if psf.ndim == 3 and len(layout.solved) == 2 and by_plane:
        psf = _central_plane(psf, layout.solved)
    if psf.ndim != len(layout.solved):
        remedy = "work plane by plane" + (" with its focal plane" if psf.ndim == 3 else "")
        raise ValueError(
            f"The PSF has the shape {psf.kernel.shape}, but the image of shape {layout.shape} is "
            f"{layout.describe()}. Give a {len(layout.solved)}D PSF, correct the axes, or {remedy}."
        )
    known = layout.pixel_size_nm
    if psf.spacing_nm is not None:
        return psf.resampled(_spacing(layout, layout.solved))
    if all(axis in known for axis in layout.solved):  # the gradient needs the voxels' shape
        return MeasuredPSF.from_kernel(psf.kernel, _spacing(layout, layout.solved))
    return psf


def _central_plane(psf: PSF, axes: str) -> MeasuredPSF:
    across = next(index for index, axis in enumerate("ZYX") if axis not in axes)
    plane = psf.kernel.take(psf.kernel.shape[across] // 2, across)
    spacing = psf.spacing_nm and psf.spacing_nm[:across] + psf.spacing_nm[across + 1 :]
    return MeasuredPSF.from_kernel(plane / plane.sum(), spacing)
