"""PSFs that are computed from the optics."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from napari_smre.api.axes import Layout
from napari_smre.model.optics import ConfocalPSF, OpticalPSF, WidefieldPSF
from napari_smre.model.psf import PSF
from napari_smre.pipeline.psf_kinds.kind import PSFDescription, central_plane, parameter, spacing

APERTURE = "Aperture", "NA", "of the objective", 1.4
IMMERSION = "Immersion", "index", "of the immersion: air 1, water 1.33, oil 1.515", 1.515
EXCITATION = "Excitation", "nm", "a computed confocal PSF for this laser", 488
EMISSION = "Emission", "nm", "and for this emitted light", 520
PINHOLE = "Pinhole", "AU", "its diameter in Airy units (default: 1)", 1
SAMPLE = "Sample", "index", "of the mounting medium (default: as the immersion)", 1.33
DEPTH = "Depth", "nm", "of the stack's middle below the coverslip", 0

_ANY_PIXEL_NM = 100.0


@dataclass(frozen=True)
class Optical(PSFDescription):
    """The arguments of `psf_type`, but for the pixel size."""

    psf_type: ClassVar[Any]

    _: KW_ONLY
    sample_index: float | None = parameter(*SAMPLE, None)
    depth_nm: float = parameter(*DEPTH, 0.0)

    def __post_init__(self) -> None:
        checked = self.psf(_ANY_PIXEL_NM)  # refuses impossible optics
        for name, value in vars(self).items():
            object.__setattr__(self, name, value and float(getattr(checked, name)))

    @property
    def has_depth(self) -> bool:
        return True

    def psf(self, pixel_size_nm: Any) -> OpticalPSF:
        return self.psf_type(**vars(self), pixel_size_nm=pixel_size_nm)

    def on_pixels(self, layout: Layout) -> PSF:
        if layout.solved in ("YX", "ZYX"):
            return self.psf(spacing(layout))
        depth, lateral = spacing(layout)
        return central_plane(self.psf((depth, lateral, lateral)), layout.solved)


@dataclass(frozen=True)
class WidefieldOptics(Optical):
    """What `WidefieldPSF` needs besides the pixel size.

    >>> WidefieldOptics(numerical_aperture=1.4, wavelength_nm=520).refractive_index
    1.515
    """

    psf_type = WidefieldPSF

    numerical_aperture: float = parameter(*APERTURE)
    wavelength_nm: float = parameter(
        "Emission", "nm", "a computed widefield PSF for this light", 520
    )
    refractive_index: float = parameter(*IMMERSION, 1.515)


@dataclass(frozen=True)
class ConfocalOptics(Optical):
    """What `ConfocalPSF` needs besides the pixel size.

    >>> ConfocalOptics(1.4, excitation_nm=488, emission_nm=520).pinhole_au
    1.0
    """

    psf_type = ConfocalPSF

    numerical_aperture: float = parameter(*APERTURE)
    excitation_nm: float = parameter(*EXCITATION)
    emission_nm: float = parameter(*EMISSION)
    refractive_index: float = parameter(*IMMERSION, 1.515)
    pinhole_au: float = parameter(*PINHOLE, 1.0)
