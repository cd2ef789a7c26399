"""Everything that decides a result, apart from the recording itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_smre import arguments
from napari_smre.api.axes import Layout, axis_letters
from napari_smre.api.inputs import checked_alpha, checked_options
from napari_smre.api.options import Options
from napari_smre.batch.psfs import PSFSetting, has_depth, on_pixels
from napari_smre.io.reading import PathLike
from napari_smre.model.noise import Noise
from napari_smre.model.psf import PSF


@dataclass(frozen=True)
class Channel:
    """A channel's PSF (None only denoises) and its noise (None has it estimated in each file)."""

    psf: PSFSetting
    noise: Noise | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.psf, PSFSetting):
            raise TypeError(
                "A channel's PSF must be GaussianWidths, WidefieldOptics, a MeasuredPSF or None, "
                f"but it is {type(self.psf).__name__}."
            )
        if not isinstance(self.noise, Noise | None):
            raise TypeError(
                "A channel's noise must be PoissonNoise, GaussianNoise or None, "
                f"but it is {type(self.noise).__name__}."
            )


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
            deep = any(has_depth(channel.psf) for channel in self.channels)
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
        return on_pixels(self.channel(channel).psf, layout, by_plane=self.volume is False)

    # The file's module builds Settings, so it can only be imported late.

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as they stand in the settings file."""
        from napari_smre.batch import settings_file

        return settings_file.to_dict(self)

    @staticmethod
    def from_dict(entries: Mapping[str, Any]) -> "Settings":
        from napari_smre.batch import settings_file

        return settings_file.from_dict(entries, Path())

    def save(self, path: PathLike) -> None:
        """Write the settings as JSON, replacing the file if it exists."""
        from napari_smre.batch import settings_file

        settings_file.save(self, Path(path))

    @staticmethod
    def load(path: PathLike) -> "Settings":
        """Read a settings file. A ValueError names the file and what is wrong in it."""
        from napari_smre.batch import settings_file

        return settings_file.load(Path(path))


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
