"""What the forms hold for one recording. Unlike `Settings`, it may be incomplete or wrong."""

from copy import copy
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from napari_smre.api.options import Options
from napari_smre.model.camera import CameraMaps
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.noise import GaussianNoise, Noise, PoissonNoise
from napari_smre.pipeline.psf_kinds import KINDS, PSFSetting, kind_of
from napari_smre.pipeline.settings import Channel, Settings

AUTOMATIC, GAUSSIAN, MEASURED, NO_PSF = "automatic", "gaussian", "measured", "none"
PSF_KINDS = {kind.name: kind for kind in KINDS}
NOISE_KINDS: dict[str, Any] = {"poisson": PoissonNoise, "gaussian": GaussianNoise}

Values = dict[str, Any]  # by the name of a control; None or missing is “not set”


def psf_values(psf: PSFSetting) -> Values:
    if psf is None:
        return {"psf_kind": NO_PSF}
    if isinstance(psf, MeasuredPSF):
        return {"psf_kind": MEASURED, MEASURED: psf}
    values = {"psf_kind": kind_of(psf).name} | vars(psf)
    if isinstance(widths := values.get("fwhm_nm"), tuple):
        values["fwhm_y_nm"], values["fwhm_nm"] = widths[0], widths[-1]
    return values


def noise_values(noise: Noise | None) -> Values:
    kinds = (name for name, kind in NOISE_KINDS.items() if isinstance(noise, kind))
    return {"noise_kind": next(kinds, AUTOMATIC)} | (asdict(noise) if noise else {})


@dataclass
class ChannelDraft:
    """`maps` holds a camera's, each as a name to show and an array."""

    psf: Values = field(default_factory=lambda: {"psf_kind": AUTOMATIC})
    noise: Values = field(default_factory=lambda: {"noise_kind": AUTOMATIC})
    maps: dict[str, tuple[str, Any]] = field(default_factory=dict)
    camera: CameraMaps | None = None

    @classmethod
    def of(cls, channel: Channel) -> "ChannelDraft":
        arrays = channel.camera.arrays if channel.camera else {}
        maps = {name: ("from the settings", array) for name, array in arrays.items()}
        return cls(psf_values(channel.psf), noise_values(channel.noise), maps, channel.camera)

    def copied(self) -> "ChannelDraft":
        return ChannelDraft(copy(self.psf), copy(self.noise), copy(self.maps), self.camera)

    def use_maps(self, maps: dict[str, tuple[str, Any]]) -> None:
        """Maps that are refused change nothing."""
        arrays = {name: array for name, (_, array) in maps.items()}
        self.camera, self.maps = CameraMaps(**arrays) if maps else None, maps

    def channel(self) -> Channel:
        return Channel(self._psf(), self._noise(), self.camera)

    def _psf(self) -> PSFSetting:
        name = self.psf["psf_kind"]
        if name == NO_PSF:
            return None
        if name == MEASURED:
            if self.psf.get(MEASURED) is None:
                raise ValueError("Under “PSF”, choose the layer or the file that shows your beads.")
            return self.psf[MEASURED]
        given = {}
        for parameter in PSF_KINDS[name].parameters:
            if (value := self.psf.get(parameter.name)) is not None:
                given[parameter.name] = value
            elif parameter.is_required:
                raise ValueError(f"The PSF needs a value for “{parameter.label}”.")
        if name == GAUSSIAN and self.psf.get("fwhm_y_nm"):
            given["fwhm_nm"] = self.psf["fwhm_y_nm"], given["fwhm_nm"]
        return PSF_KINDS[name].type(**given)

    def _noise(self) -> Noise | None:
        if (kind := NOISE_KINDS.get(self.noise["noise_kind"])) is None:
            return None
        names = {each.name for each in fields(kind)}
        return kind(**{k: v for k, v in self.noise.items() if k in names and v is not None})


@dataclass
class Draft:
    """`channels` has one entry for all channels, or one for each.

    `axes` and `pixel_size_nm` hold only what the user typed over the layers' own.
    """

    channels: list[ChannelDraft] = field(default_factory=lambda: [ChannelDraft()])
    alpha: float = 0.9
    volume: bool | None = None
    axes: str | None = None
    pixel_size_nm: dict[str, float] = field(default_factory=dict)
    refine: bool = True
    confirm: bool = True
    options: Values = field(default_factory=lambda: asdict(Options()))

    @classmethod
    def of(cls, settings: Settings) -> "Draft":
        converted: Values = {
            "channels": [ChannelDraft.of(channel) for channel in settings.channels],
            "pixel_size_nm": dict(settings.pixel_size_nm),
            "options": asdict(settings.options),
        }
        return cls(**vars(settings) | converted)

    def channel(self, index: int) -> ChannelDraft:
        return self.channels[min(index, len(self.channels) - 1)]

    def separate_channels(self, count: int) -> None:
        self.channels = [self.channel(index).copied() for index in range(count)]

    def settings(self) -> Settings:
        """A ValueError tells the user what is amiss."""
        channels = []
        for number, channel in enumerate(self.channels, 1):
            try:
                channels.append(channel.channel())
            except ValueError as refusal:
                prefix = f"Channel {number}: " * (len(self.channels) > 1)
                raise ValueError(f"{prefix}{refusal}") from None
        converted: Values = {"channels": channels, "options": Options(**self.options)}
        return Settings(**vars(self) | converted)
