"""What the window asks of the pipeline, and what follows from that before anything is solved."""

import math
from dataclasses import dataclass

from napari_smre.api.axes import Layout
from napari_smre.api.memory import bytes_available, bytes_needed
from napari_smre.model.psf import PSF
from napari_smre.pipeline import automatic
from napari_smre.pipeline.plan import setup_for
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.stages import Setup, TileRun
from napari_smre.widgets.background.content import Cutout
from napari_smre.widgets.background.link import Link

LARGE_PIXELS = 1_500_000  # from here on, what is in view is solved first
_PREVIEW_SHARE = 1 / 3  # a larger preview would only delay the whole
_PREVIEW_SIDE_3D = 96
_LATTICE = 16  # a crop that starts on it has the same test windows as the whole


@dataclass(frozen=True)
class Resolved:
    """The settings with a PSF in place of each automatic one, and those PSFs on the pixels."""

    settings: Settings
    layout: Layout
    psfs: dict[int, PSF | None]


@dataclass(frozen=True)
class ChannelState:
    """A channel's notes, and its run as far as it has come."""

    channel: int
    notes: tuple[str, ...]
    run: TileRun | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """`positions` holds the channels to solve, the most urgent first, with the sliders' position.

    `visible` is the range on the canvas, by the number of an axis.
    """

    source: Source
    settings: Settings
    positions: dict[int, tuple[int, ...]]
    visible: dict[int, tuple[int, int]]

    def resolve(self, link: Link) -> tuple[Resolved, dict[int, Setup]]:
        """Send the PSFs, and then what is known about each channel."""
        settings = automatic.resolved(self.source, self.settings)
        layout = self.source.layout(settings)
        psfs = {channel: settings.psf_for(layout, channel) for channel in self.positions}
        link.send(resolved := Resolved(settings, layout, psfs))
        setups = {}
        for channel in self.positions:
            link.leave_if_stopped()
            setups[channel] = setup_for(self.source, settings, channel)
        return resolved, setups

    def describe(self, link: Link) -> None:
        for channel, setup in self.resolve(link)[1].items():
            link.send(ChannelState(channel, setup.notes))

    def frame(self, layout: Layout, channel: int) -> Cutout:
        position = dict(zip(layout.axes, self.positions[channel], strict=True))
        if layout.channel_axis is not None:
            position[layout.axes[layout.channel_axis]] = channel
        return Cutout.whole(layout, {a: k for a, k in position.items() if a not in layout.solved})

    def has_the_frames_of(self, other: "Request", layout: Layout) -> bool:
        return self.positions.keys() == other.positions.keys() and all(
            self.frame(layout, channel) == other.frame(layout, channel)
            for channel in self.positions
        )

    def affordable(self, layout: Layout, channel: int, setup: Setup) -> Cutout:
        """The frame in view, or as much of it as fits in memory."""
        cutout = whole = self.frame(layout, channel)
        available = bytes_available() / 2 / len(self.positions)  # the refinement needs room too
        longest = 1024 if len(layout.solved) == 2 else 256
        while longest >= 32 and bytes_needed(cutout.shape, setup.psf, setup.options) > available:
            cutout, longest = whole.cropped(self._view(layout), longest), longest // 2
        return cutout

    def preview(self, whole: Cutout) -> Cutout | None:
        """What is in view of a large plane, or a column through the middle of that in a stack."""
        if math.prod(whole.shape) < LARGE_PIXELS:
            return None
        crop = whole.cropped(self._view(whole.layout), max(whole.shape))
        if len(whole.shape) == 3:
            column = crop.cropped({}, _PREVIEW_SIDE_3D).box[1:]
            crop = Cutout(whole.layout, whole.frame, (whole.box[0], *column))
        return crop if math.prod(crop.shape) <= _PREVIEW_SHARE * math.prod(whole.shape) else None

    def _view(self, layout: Layout) -> dict[str, tuple[int, int]]:
        return {
            layout.axes[axis]: ((start // _LATTICE - 1) * _LATTICE, stop + _LATTICE)
            for axis, (start, stop) in self.visible.items()
        }
