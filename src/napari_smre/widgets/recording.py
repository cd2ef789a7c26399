"""A recording that is open in the viewer, with all that the user chose and that was found."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_smre.api.axes import Layout
from napari_smre.api.memory import bytes_available, bytes_needed
from napari_smre.api.notes import by_channel
from napari_smre.model.notes import Note, ranked
from napari_smre.model.psf import PSF
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.stages import TileRun
from napari_smre.widgets.background.applying import Applied
from napari_smre.widgets.background.content import Content
from napari_smre.widgets.background.request import ChannelState, Request, Resolved
from napari_smre.widgets.draft import GAUSSIAN, ChannelDraft, Draft
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.layers.display import Display
from napari_smre.widgets.layers.raw import RawLayers

_MOST_SOLVED_AHEAD = 4  # channels on a slider; of a spectrum only the one in view is solved


class OpenRecording:
    """
    Attributes
    ----------
    ignored
        A layer whose painted pixels are left out.
    live
        Whether every change is solved at once, as it is from the first Run on.
    settings, refusal
        What the draft came to at the last change, or why it did not.
    resolved
        The PSFs that those settings turned out to mean.
    runs
        By channel, how far the frame in view has come under those settings.
    applied
        The results for all frames. They outlast further tuning.
    """

    def __init__(self, viewer: ViewerModel, layer: Image) -> None:
        self.raw = RawLayers(viewer, layer)
        self.display = Display(self.raw)
        self.draft = Draft()
        self.ignored: Labels | None = None
        self.live = False
        self.settings: Settings | None = None
        self.refusal = ""
        self.resolved: Resolved | None = None
        self.runs: dict[int, TileRun] = {}
        self.channel_notes: dict[int, tuple[str, ...]] = {}
        self.applied: Applied | None = None
        self.shows_applied = False
        self.pixels_version = object()
        self._measured: dict[Hashable, Any] = {}
        if width := layer.metadata.get("fwhm_nm"):
            self.channel.psf = {"psf_kind": GAUSSIAN, "fwhm_nm": float(width)}
        self.reread()
        self._separate_if_known()

    @property
    def channel(self) -> ChannelDraft:
        """The one that the forms show."""
        return self.draft.channel(self.display.channel)

    @property
    def layout(self) -> Layout:
        deep = self.draft.volume
        if deep is None:
            deep = self.resolved is not None and len(self.resolved.layout.solved) == 3
        return self.layout_if(deep)

    def layout_if(self, deep: bool) -> Layout:
        sizes = self.raw.description.pixel_size_nm | self.draft.pixel_size_nm
        return Layout.of(self.raw.shape, self.raw.axes, sizes, deep)

    @property
    def exceeds_one_run(self) -> bool:
        """Whether Run leaves frames, channels or tiles unsolved."""
        layout = self.layout
        is_large = 3 * bytes_needed(layout.frame_shape, None) > bytes_available()
        on_slider = layout.channel_count > 1 and not self.raw.is_split
        return layout.frame_count > 1 or on_slider or is_large

    @property
    def psf(self) -> PSF | None:
        """That of the channel which the forms show, once it is known."""
        return self.resolved.psfs.get(self.display.channel) if self.resolved else None

    @property
    def psf_source(self) -> str:
        return (
            self.resolved.settings.channel(self.display.channel).psf_source if self.resolved else ""
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        count = self.layout.channel_count
        found = by_channel([self.channel_notes.get(channel, ()) for channel in range(count)])
        if self.draft.pixel_size_nm:  # the file's notes are on its own sizes
            return ranked(found)
        return ranked((*found, *self.raw.description.notes))

    def add_channel(self, layer: Image) -> None:
        self.raw.layers.append(layer)
        self._start_over()
        self._separate_if_known()

    def remove_channel(self, layer: Image) -> None:
        index = self.raw.layers.index(layer)
        del self.raw.layers[index]
        if len(self.draft.channels) > 1:
            del self.draft.channels[index]
        self._start_over()

    def reread(self) -> None:
        """Take in what the layers say of their axes and sizes."""
        before = self.raw.shape
        if self.draft.axes and len(self.draft.axes) != self.raw.is_split + self.raw.layers[0].ndim:
            self.draft.axes = None
        self.raw.read(self.draft.axes)
        if self.raw.shape[-2:] != before[-2:]:
            self.draft.pixel_size_nm = {}
        if self.draft.volume and len(self.layout.solved) < 3:
            self.draft.volume = None
        if len(self.draft.channels) > 1:
            self.draft.separate_channels(self.layout.channel_count)

    def forget_pixels(self, *, keep_applied: bool = False) -> None:
        """The pixels may have changed, so nothing that was measured on them holds."""
        self._measured, self.pixels_version = {}, object()
        if not keep_applied:
            self.applied = self.resolved = None
            self.channel_notes = {}
        self.reread()

    def adopt(self, settings: Settings) -> None:
        """Take over saved settings, or leave all as it is if they do not fit this recording."""
        settings.layout(self.raw.shape, self.raw.axes, self.raw.description.pixel_size_nm)
        if self.raw.is_split and settings.axes and settings.axes[0] != "C":
            raise ValueError(f"The settings' axes {settings.axes} must start with the channels.")
        self.draft = Draft.of(settings)
        self.reread()

    def calibrate(self) -> None:
        """Put the voxel size onto the layers, so that the scale bar and the 3D view are right."""
        self.display.arranging = True
        try:
            self.raw.name_axes()
            if "X" in self.layout.pixel_size_nm and self.raw.calibrate(self.layout):
                self.raw.read(self.draft.axes)
                self.display.outputs.follow_raw()
                if self.ignored is not None and self.ignored.ndim == 2:
                    geometry.place(self.ignored, geometry.plane_placement(self.raw.layers[0]))
                self.raw.viewer.reset_view()
        finally:
            self.display.arranging = False

    def request(self) -> Request:
        """All that background work needs. A ValueError tells the user what is amiss."""
        raw, layout = self.raw, self.layout
        optics = raw.acquisition["optics"]
        sizes = raw.description.pixel_size_nm
        source = Source(raw.pixels(), raw.axes, sizes, optics, self._observed())
        source.measured = self._measured
        in_view = raw.channels_in_view()
        ahead = range(layout.channel_count if layout.channel_count <= _MOST_SOLVED_AHEAD else 0)
        channels = dict.fromkeys((self.display.channel, *in_view, *ahead))
        spans = geometry.visible_ranges(raw.viewer, raw.layer_of(self.display.channel))
        return Request(
            source,
            self.draft.settings(),
            {channel: raw.position(channel) for channel in channels},
            {axis + raw.is_split: span for axis, span in spans.items()},
        )

    def ask(self) -> Request | None:
        """The request, with its `settings` or its `refusal` kept."""
        try:
            request = self.request()
        except (ValueError, TypeError) as refusal:
            self.settings, self.refusal = None, str(refusal)
            return None
        self.settings, self.refusal = request.settings, ""
        return request

    def take(self, message: Any) -> None:
        """What the work on a request sends."""
        if isinstance(message, Resolved):
            self.resolved = message
        elif isinstance(message, ChannelState):
            self.channel_notes[message.channel] = message.notes
            if message.run is not None:
                self.runs[message.channel] = message.run
        elif isinstance(message, Content):
            self.display.take(message)
            self.display.arrange()

    def show_applied(self, applied: Applied) -> None:
        self.display.outdate()
        for content in applied.contents:
            self.display.take(content)
        self.live = self.shows_applied = True
        self.resolved = applied.resolved
        self.channel_notes = dict(enumerate(own.notes for own in applied.outcome.channels))
        self.display.arrange()

    def _start_over(self) -> None:
        """With other channels it is another recording, with other axes."""
        self.live, self.draft.axes, self.display.channel = False, None, 0
        self.forget_pixels()
        self.display.outdate()
        self.display.contents.clear()

    def _separate_if_known(self) -> None:
        """Where the file tells the channels' optics apart, a typed width is for one channel."""
        if any(self.raw.acquisition["optics"]):
            self.draft.separate_channels(self.layout.channel_count)

    def _observed(self) -> Any:
        if self.ignored is None:
            return None
        shape, whole = geometry.shape(self.ignored), self.raw.shape
        if shape != whole[-len(shape) :]:
            raise ValueError(
                f"The layer of pixels to ignore has the shape {shape}, but the image has {whole}. "
                "Click “Paint” to get one that fits."
            )
        observed = np.asarray(geometry.pixels(self.ignored)) == 0
        return None if observed.all() else observed
