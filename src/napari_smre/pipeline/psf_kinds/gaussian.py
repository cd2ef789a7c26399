"""Gaussian PSFs, by their widths."""

from dataclasses import dataclass

import numpy as np

from napari_smre import arguments
from napari_smre.api.axes import Layout
from napari_smre.model.psf import PSF, GaussianPSF
from napari_smre.pipeline.psf_kinds.kind import PSFDescription, lacking, parameter, spacing


@dataclass(frozen=True)
class GaussianWidths(PSFDescription):
    """A Gaussian PSF by its FWHM: one number or (y, x), and along z for stacks and sections.

    >>> GaussianWidths(230, axial_fwhm_nm=600).along("Z")
    600.0
    """

    fwhm_nm: float | tuple[float, ...] = parameter(
        "FWHM", "nm", "a Gaussian of this full width at half maximum", 250
    )
    axial_fwhm_nm: float | None = parameter(
        "Axial FWHM", "nm", "its width along z; stacks are then solved in 3D", 600, None
    )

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

    @property
    def has_depth(self) -> bool:
        return self.axial_fwhm_nm is not None

    def on_pixels(self, layout: Layout) -> GaussianPSF:
        if not self.has_depth:
            _require_planes(layout)
        widths = tuple(self.along(axis) or 0.0 for axis in layout.solved)
        return GaussianPSF(widths, spacing(layout))


@dataclass(frozen=True)
class GaussianPixels(PSFDescription):
    """A Gaussian PSF by its FWHM in pixels, for an image whose pixel size nobody knows."""

    fwhm_px: float = parameter("FWHM", "pixels", "a Gaussian so many pixels wide", 4)

    def __post_init__(self) -> None:
        object.__setattr__(self, "fwhm_px", arguments.positive("The FWHM", self.fwhm_px))

    def on_pixels(self, layout: Layout) -> PSF:
        _require_planes(layout)
        return _UnitlessGaussian(GaussianPSF(self.fwhm_px, 1))


@dataclass(frozen=True)
class _UnitlessGaussian(PSF):
    """A Gaussian on pixels of size 1, which claims no nanometres."""

    gaussian: GaussianPSF

    @property
    def kernel(self) -> np.ndarray:
        return self.gaussian.kernel

    @property
    def profiles(self) -> tuple[np.ndarray, ...]:
        return self.gaussian.profiles

    @property
    def fwhm_px(self) -> tuple[float, ...]:
        return self.gaussian.fwhm_px

    @property
    def spacing_nm(self) -> None:
        return None

    def scaled(self, factor: float) -> PSF:
        return _UnitlessGaussian(self.gaussian.scaled(factor))


def _require_planes(layout: Layout) -> None:
    if "Z" in layout.solved:
        raise lacking(
            f"The PSF has widths along Y and X only, but the image is {layout.describe()}. "
            "Give the axial FWHM too.",
            "--axial-fwhm-nm",
        )
