"""What the forms hold for one image. Unlike `Settings`, it may be incomplete: 0 means not set."""

from dataclasses import asdict, dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from napari_smre.api.options import Options
from napari_smre.batch import Channel, GaussianWidths, Settings, WidefieldOptics
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.noise import GaussianNoise, Noise, PoissonNoise

_COUNTS = ("min_side", "max_side", "max_iterations")
_OPTIONAL = ("max_side", "threshold")


def editable(options: Options) -> SimpleNamespace:
    """The options as plain attributes, with 0 in place of None."""
    values = asdict(options)
    return SimpleNamespace(**values | {name: values[name] or 0 for name in _OPTIONAL})


class Incomplete(ValueError):
    """A value is still missing. The message asks for it."""


@dataclass
class ChannelChoices:
    """The blur and the noise of one channel."""

    psf_kind: str = "gaussian"
    fwhm_nm: float = 0.0
    fwhm_y_nm: float = 0.0
    fwhm_z_nm: float = 0.0
    modality: str = "confocal"
    aperture: float = 1.4
    wavelength_nm: float = 520.0
    refractive_index: float = 1.515
    beads: Any = None  # the layer or the path that `measured` comes from
    beads_pixel_nm: float = 0.0
    beads_step_nm: float = 0.0
    beads_complaint: str = ""
    measured: MeasuredPSF | None = None
    noise_kind: str = "estimate"
    gain: float = 1.0
    offset: float = 0.0
    read_noise: float = 0.0
    sigma: float = 0.0

    def channel(self, needs_depth: bool) -> Channel:
        return Channel(psf=self._psf(needs_depth), noise=self._noise())

    def scale_fwhm(self, factor: float) -> None:
        self.fwhm_nm = round(self.fwhm_nm * factor, 1)
        self.fwhm_y_nm = round(self.fwhm_y_nm * factor, 1)
        self.fwhm_z_nm = round(self.fwhm_z_nm * factor, 1)

    def note_noise(self, noise: Noise | None) -> None:
        """Take over a model's numbers, as the starting point for overruling it."""
        if isinstance(noise, PoissonNoise):
            self.gain, self.offset, self.read_noise = noise.gain, noise.offset, noise.read_noise

    @classmethod
    def of(cls, channel: Channel) -> "ChannelChoices":
        choices, psf, noise = cls(), channel.psf, channel.noise
        if isinstance(psf, GaussianWidths):
            along_y, along_x = np.broadcast_to(psf.fwhm_nm, 2).tolist()
            choices.fwhm_nm, choices.fwhm_z_nm = along_x, psf.axial_fwhm_nm or 0.0
            choices.fwhm_y_nm = along_y if along_y != along_x else 0.0
        elif isinstance(psf, WidefieldOptics):
            choices.psf_kind, choices.aperture = "widefield", psf.numerical_aperture
            choices.wavelength_nm = psf.wavelength_nm
            choices.refractive_index = psf.refractive_index
        else:
            choices.psf_kind, choices.measured = "none" if psf is None else "measured", psf  # type: ignore[assignment]
        if isinstance(noise, GaussianNoise):
            choices.noise_kind, choices.sigma = "gaussian", noise.sigma or 0.0
        elif noise is not None:
            choices.noise_kind = "poisson"
            choices.note_noise(noise)
        return choices

    def _psf(self, needs_depth: bool) -> GaussianWidths | WidefieldOptics | MeasuredPSF | None:
        if self.psf_kind == "none":
            return None
        if self.psf_kind == "widefield":
            return WidefieldOptics(self.aperture, self.wavelength_nm, self.refractive_index)
        if self.psf_kind == "measured":
            if self.measured is None:
                raise Incomplete("Under “PSF”, choose the layer or the file that shows your beads.")
            return self.measured
        if not self.fwhm_nm:
            raise Incomplete(
                "Type the FWHM, the width of your microscope's blur. If you do not know it, "
                "“PSF” below suggests one."
            )
        if needs_depth and not self.fwhm_z_nm:
            raise Incomplete("Type the FWHM along z. It is often three times that in the plane.")
        lateral = (self.fwhm_y_nm, self.fwhm_nm) if self.fwhm_y_nm else self.fwhm_nm
        return GaussianWidths(lateral, self.fwhm_z_nm or None)

    def _noise(self) -> Noise | None:
        if self.noise_kind == "poisson":
            return PoissonNoise(self.gain, self.offset, self.read_noise)
        return GaussianNoise(self.sigma or None) if self.noise_kind == "gaussian" else None


@dataclass
class Choices:
    """`channels` has one entry for all channels, or one for each.

    `axes` and `pixel_size_nm` hold only what the user typed over the layer's own.
    """

    channels: list[ChannelChoices] = field(default_factory=lambda: [ChannelChoices()])
    alpha: float = 0.9
    refine: bool = True
    volume: bool = False
    axes: str | None = None
    pixel_size_nm: dict[str, float] = field(default_factory=dict)
    options: SimpleNamespace = field(default_factory=lambda: editable(Options()))

    def channel(self, index: int) -> ChannelChoices:
        return self.channels[min(index, len(self.channels) - 1)]

    def separate_channels(self, count: int) -> None:
        self.channels = [replace(self.channel(index)) for index in range(count)]

    def chosen_options(self) -> Options:
        values: dict[str, Any] = dict(vars(self.options))
        values |= {name: round(values[name]) for name in _COUNTS}
        values |= {name: values[name] or None for name in _OPTIONAL}
        return Options(**values)

    def settings(self, needs_depth: bool, only_channel: int | None = None) -> Settings:
        """With `only_channel`, the other channels may still be incomplete."""
        chosen = self.channels if only_channel is None else [self.channel(only_channel)]
        channels = []
        for number, choices in enumerate(chosen, start=1):
            try:
                channels.append(choices.channel(needs_depth))
            except Incomplete as missing:
                prefix = f"Channel {number}: " if len(chosen) > 1 else ""
                raise Incomplete(f"{prefix}{missing}") from None
        return Settings(
            channels=tuple(channels),
            alpha=self.alpha,
            volume=self.volume,
            axes=self.axes,
            pixel_size_nm=dict(self.pixel_size_nm),
            refine=self.refine,
            options=self.chosen_options(),
        )

    @classmethod
    def of(cls, settings: Settings, volume: bool) -> "Choices":
        """`volume` stands in where the settings leave that open."""
        return cls(
            channels=[ChannelChoices.of(channel) for channel in settings.channels],
            alpha=settings.alpha,
            refine=settings.refine,
            volume=volume if settings.volume is None else settings.volume,
            axes=settings.axes,
            pixel_size_nm=dict(settings.pixel_size_nm),
            options=editable(settings.options),
        )
