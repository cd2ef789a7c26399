"""What may stand in the place of a PSF: the wish to have it found, or to be left alone."""

from dataclasses import dataclass

from napari_smre import arguments
from napari_smre.api.axes import Layout
from napari_smre.pipeline.psf_kinds import optical
from napari_smre.pipeline.psf_kinds.kind import PSFDescription, parameter


@dataclass(frozen=True, kw_only=True)
class Automatic(PSFDescription):
    """The PSF follows from the file's optics, or else from the image.

    A number that is given here overrules the file's.
    """

    numerical_aperture: float | None = parameter(*optical.APERTURE, None)
    refractive_index: float | None = parameter(*optical.IMMERSION, None)
    excitation_nm: float | None = parameter(*optical.EXCITATION, None)
    emission_nm: float | None = parameter(*optical.EMISSION, None)
    pinhole_au: float | None = parameter(*optical.PINHOLE, None)
    sample_index: float | None = parameter(*optical.SAMPLE, None)
    depth_nm: float | None = parameter(*optical.DEPTH, None)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checked = arguments.non_negative if name == "depth_nm" else arguments.positive
            object.__setattr__(self, name, None if value is None else checked(name, value))

    def on_pixels(self, layout: Layout) -> None:
        raise ValueError("An automatic PSF is known only with its recording: use apply_settings.")


@dataclass(frozen=True)
class Unchanged(PSFDescription):
    """The channel is copied as it is. That suits transmitted light, which is no fluorescence."""

    def on_pixels(self, layout: Layout) -> None:
        return None
