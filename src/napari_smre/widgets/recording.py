"""A recording that is open in the viewer, with all that the user chose and that was found."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_smre.api.axes import Layout
from napari_smre.api.memory import bytes_available, bytes_needed
from napari_smre.api.notes import by_channel
from napari_smre.model.notes import Note, ranked
from napari_smre.model.psf import PSF
from napari_smre.pipeline import stages
from napari_smre.pipeline.outcome import Outcome
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.stages import TileRun
from napari_smre.widgets.background.applying import Applied
from napari_smre.widgets.background.content import RECONSTRUCTION, REFINED
from napari_smre.widgets.background.judging import Subject
from napari_smre.widgets.background.request import Request, Resolved
from napari_smre.widgets.draft import GAUSSIAN, ChannelDraft, Draft
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.layers.display import FOREIGN, Display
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
        self.draft.axes = None
        self.forget_pixels()
        self._separate_if_known()

    def remove_channel(self, layer: Image) -> None:
        index = self.raw.layers.index(layer)
        del self.raw.layers[index]
        if len(self.draft.channels) > 1:
            del self.draft.channels[index]
        self.draft.axes, self.display.channel = None, 0
        self.forget_pixels()
        self.display.contents.clear()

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
        if "X" not in self.layout.pixel_size_nm:
            return
        self.display.arranging = True
        try:
            if self.raw.calibrate(self.layout):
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

    def outcome(self) -> Callable[[], Outcome] | None:
        """What is on screen, to be put together in the background."""
        if self.shows_applied and (applied := self.applied) is not None:
            return lambda: applied.outcome
        if self.resolved is None or set(self.runs) != set(self.resolved.psfs):
            return None
        settings, order = self.resolved.settings, sorted(self.runs)
        own = replace(settings, channels=[settings.channel(channel) for channel in order])
        return partial(Outcome.from_runs, [self.runs[channel] for channel in order], own)

    def subject(self, fit_scale: bool = False) -> Subject | None:
        """The picture in view, once it is finished, to be judged against the frame in view."""
        display, channel = self.display, self.display.channel
        view, picture = display.judged_view, display.picture(channel, display.judged_view)
        if view == FOREIGN and display.foreign is not None:
            values, ranges, run = geometry.pixels(display.foreign), None, None
        elif picture is not None and picture.final and picture not in display.outdated:
            values, ranges, fit_scale = picture.values, picture.ranges, False
            is_live = view in (RECONSTRUCTION, REFINED) and not self.shows_applied
            run = self.runs.get(channel) if is_live else None
            if run is not None and view == REFINED and stages.refined not in run:
                run = None
            if run is None and display.busy:
                return None
        else:
            return None
        frame = self.raw.frame_in_view(self.layout, channel)
        key = view, id(values), run is None, frame, self.pixels_version, fit_scale
        return Subject(self.request(), channel, view, values, ranges, run, fit_scale, key)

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
