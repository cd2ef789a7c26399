"""Everything that decides a result, apart from the recording itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from napari_smre import arguments
from napari_smre.api.axes import Layout, axis_letters
from napari_smre.api.inputs import checked_alpha, checked_noise, checked_options
from napari_smre.api.options import Options
from napari_smre.io.reading import PathLike
from napari_smre.model.camera import CameraMaps
from napari_smre.model.noise import GaussianNoise, Noise, PoissonNoise
from napari_smre.model.psf import PSF
from napari_smre.pipeline import camera_file, psf_kinds, settings_file
from napari_smre.pipeline.psf_kinds import PSFSetting

_NOISE_KINDS: dict[str, type] = {"poisson": PoissonNoise, "gaussian": GaussianNoise}


@dataclass(frozen=True)
class Channel:
    """A channel's PSF (None only denoises) and its noise (None has it estimated in each file).

    `camera` holds a flat field, a dark frame and the like. `psf_source` is a sentence on where an
    automatic PSF was found, and is not saved.
    """

    psf: PSFSetting
    noise: Noise | None = None
    camera: CameraMaps | None = None
    psf_source: str = field(default="", compare=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.psf, PSFSetting):
            kinds = ", ".join(kind.type.__name__ for kind in psf_kinds.KINDS)
            raise TypeError(
                f"A channel's PSF must be {kinds} or None, but it is {type(self.psf).__name__}."
            )
        checked_noise(self.noise)
        if not isinstance(self.camera, CameraMaps | None):
            raise TypeError(f"A channel's camera must be CameraMaps or None, not {self.camera!r}.")

    def to_entry(self, arrays: bool) -> dict[str, Any]:
        noise = None
        for name, kind in _NOISE_KINDS.items():
            if isinstance(self.noise, kind):
                noise = {"kind": name} | settings_file.entry_of(self.noise)
        camera = self.camera and camera_file.to_entry(self.camera, arrays)
        return {"psf": psf_kinds.to_entry(self.psf, arrays), "noise": noise, "camera": camera}

    @classmethod
    def from_entry(cls, entry: Any, place: str, folder: Path) -> "Channel":
        given = settings_file.checked_keys(entry, place, ["psf", "noise", "camera"], ["psf"])
        given["psf"] = psf_kinds.from_entry(given["psf"], f"the PSF of {place}", folder)
        if given.get("noise") is not None:
            where = f"the noise of {place}"
            kind, rest = settings_file.chosen_kind(given["noise"], where, _NOISE_KINDS)
            given["noise"] = settings_file.built(kind, rest, where)
        if given.get("camera") is not None:
            given["camera"] = camera_file.from_entry(given["camera"], place, folder)
        return cls(**given)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What the widget saves, and what the command line takes.

    Attributes
    ----------
    channels
        One `Channel` for all of a recording's channels, or one for each.
    alpha
        The confidence level.
    volume
        True deconvolves stacks in 3D, False plane by plane. None chooses 3D if the image is a
        stack and the PSF has a depth.
    axes
        Letters such as "ZCYX", in place of what the file says.
    pixel_size_nm
        By axis letter, in place of what the file says. "X" alone also sets "Y".
    refine
        Also compute the refined picture.
    confirm
        Also confirm the details of the refined picture, or else of the SMRE.
    options
        See `Options`.

    Examples
    --------
    >>> from napari_smre.batch import GaussianWidths
    >>> settings = Settings(channels=[Channel(GaussianWidths(200))])
    >>> layout = settings.layout((2, 64, 64), "CYX", {"X": 50, "Y": 50})
    >>> layout.describe()
    '2 channels, each a plane of 64 × 64 (YX)'
    >>> settings.psf_for(layout, channel=1).fwhm_px
    (4.0, 4.0)
    """

    channels: Sequence[Channel]
    alpha: float = 0.9
    volume: bool | None = None
    axes: str | None = None
    pixel_size_nm: Mapping[str, float] = field(default_factory=dict)
    refine: bool = False
    confirm: bool = False
    options: Options = field(default_factory=Options)

    def __post_init__(self) -> None:
        channels = (self.channels,) if isinstance(self.channels, Channel) else tuple(self.channels)
        if not channels or not all(isinstance(channel, Channel) for channel in channels):
            raise TypeError("channels must hold one Channel for all channels, or one for each.")
        checked_options(self.options)
        plain = {
            "channels": channels,
            "alpha": checked_alpha(self.alpha),
            "volume": None if self.volume is None else arguments.flag("volume", self.volume),
            "axes": None if self.axes is None else axis_letters(self.axes),
            "pixel_size_nm": _pixel_sizes(self.pixel_size_nm),
            "refine": arguments.flag("refine", self.refine),
            "confirm": arguments.flag("confirm", self.confirm),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    def channel(self, index: int) -> Channel:
        return self.channels[index if len(self.channels) > 1 else 0]

    def layout(
        self, shape: Sequence[int], axes: str, pixel_size_nm: Mapping[str, float] | None = None
    ) -> Layout:
        """How these settings read an array, given what its file says."""
        sizes = _pixel_sizes(pixel_size_nm or {}) | dict(self.pixel_size_nm)
        deep = self.volume
        if deep is None:
            deep = any(psf_kinds.has_depth(channel.psf) for channel in self.channels)
        layout = Layout.of(shape, self.axes or axes, sizes, deep)
        if self.volume and len(layout.solved) < 3:
            raise ValueError(
                f"A 3D PSF needs a stack, but the image of shape {layout.shape} is "
                f"{layout.describe()}. Correct the axes, or deconvolve plane by plane."
            )
        if len(self.channels) not in (1, layout.channel_count):
            raise ValueError(
                f"The settings are for {len(self.channels)} channels, but the image (axes "
                f"{layout.axes}) has {layout.channel_count}. Give one PSF for all channels or one "
                "for each, or correct the axes."
            )
        return layout

    def psf_for(self, layout: Layout, channel: int = 0) -> PSF | None:
        """A channel's PSF on the pixels of that layout."""
        return psf_kinds.on_pixels(self.channel(channel).psf, layout, by_plane=self.volume is False)

    def to_dict(self, *, arrays: bool = True) -> dict[str, Any]:
        """Plain values, as in the settings file. Without `arrays`, their checksums stand in."""
        return {"version": settings_file.VERSION, "alpha": self.alpha, **vars(self)} | {
            "channels": [channel.to_entry(arrays) for channel in self.channels],
            "pixel_size_nm": dict(self.pixel_size_nm),
            "options": settings_file.entry_of(self.options),
        }

    @staticmethod
    def from_dict(entries: Mapping[str, Any], folder: PathLike = ".") -> "Settings":
        """`folder` is where relative paths in the entries start."""
        names = ["version", *(field.name for field in fields(Settings))]
        entries = settings_file.migrated(entries)
        given = settings_file.checked_keys(entries, "the settings", names, ["version", "channels"])
        del given["version"]
        if not isinstance(given["channels"], list) or not given["channels"]:
            raise ValueError('"channels" must be a list: one entry for all channels, or for each.')
        given["channels"] = [
            Channel.from_entry(entry, f"channel {number}", Path(folder))
            for number, entry in enumerate(given["channels"], 1)
        ]
        given["options"] = settings_file.built(Options, given.get("options", {}), "the options")
        return Settings(**given)

    def save(self, path: PathLike) -> None:
        """Write the settings as JSON, replacing the file if it exists."""
        settings_file.write(self.to_dict(), Path(path))

    @staticmethod
    def load(path: PathLike) -> "Settings":
        """Read a settings file. A ValueError names the file and what is wrong in it."""
        path = Path(path)
        try:
            return Settings.from_dict(settings_file.read(path), path.parent)
        except OSError as error:
            raise ValueError(f"Cannot read the settings file {path}: {error.strerror}.") from error
        except (ValueError, TypeError) as error:
            raise ValueError(f"Cannot use the settings file {path.name}. {error}") from error


def _pixel_sizes(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping) or not {str(key).upper() for key in given} <= set("ZYX"):
        raise ValueError(
            f'pixel_size_nm goes by axis, as in {{"X": 65, "Z": 200}}, but it is {given!r}.'
        )
    sizes = {
        axis.upper(): arguments.positive(f"The pixel size along {axis}", size)
        for axis, size in given.items()
    }
    if lateral := sizes.get("X", sizes.get("Y")):
        sizes = {"X": lateral, "Y": lateral} | sizes
    return sizes
