"""What the two widgets of one viewer share. Here the viewer's events reach the recordings."""

from typing import Any
from weakref import WeakValueDictionary

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject, Signal

from napari_smre.widgets.background.judging import Judge
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.layers.description import path_of
from napari_smre.widgets.layers.outputs import is_output
from napari_smre.widgets.layers.painting import PaintWatch
from napari_smre.widgets.qt.lifetime import listen
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.runner import Runner

FLIP_KEY = "Q"  # napari uses it for no kind of layer


class Session(QObject):
    """Both widgets work on the recording `chosen`. They redraw themselves on `changed`."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer = viewer
        self.recordings: list[OpenRecording] = []
        self.chosen: OpenRecording | None = None
        self.runner = Runner(self)
        self.runner.changed.connect(self.changed)
        self.judge = Judge()
        self._widgets = 0
        self._painting = PaintWatch(self)
        self._painting.changed.connect(self._follow_paint)
        layers = viewer.layers
        listen(self, layers.events.inserted, self._follow_insertion)
        listen(self, layers.events.removed, self._follow_removal)
        listen(self, layers.events.renamed, self._follow_name)
        for event in (
            viewer.dims.events.point,
            viewer.dims.events.order,
            viewer.dims.events.ndisplay,
        ):
            listen(self, event, self._follow_sliders)
        for layer in layers:
            self._add(layer)
        self._choose_any()

    @staticmethod
    def join(viewer: ViewerModel) -> "Session":
        # napari's proxy would hand out a new object for the same layer at every access.
        viewer = getattr(viewer, "__wrapped__", viewer)
        if (session := _sessions.get(id(viewer))) is None:
            session = _sessions[id(viewer)] = Session(viewer)
            viewer.bind_key(FLIP_KEY, _flip, overwrite=True)
        session._widgets += 1
        return session

    def leave(self) -> None:
        """With the last widget gone, nobody would bring the raw data back at another frame."""
        self._widgets -= 1
        if not self._widgets:
            self.runner.cancel()
            for recording in self.recordings:
                recording.live = False
                recording.display.release()

    @property
    def names(self) -> dict[str, OpenRecording]:
        """The recordings, under names that differ."""
        names: dict[str, OpenRecording] = {}
        for raw, recording in ((each.raw, each) for each in self.recordings):
            names[raw.layers[0].name if raw.name in names else raw.name] = recording
        return names

    @property
    def images(self) -> list[Image]:
        return [layer for recording in self.recordings for layer in recording.raw.layers]

    def show_channel(self, channel: int) -> None:
        """Turn the forms and the marks to a channel, and the slider if it is on one."""
        if (recording := self.chosen) is not None:
            raw, recording.display.channel = recording.raw, channel
            recording.display.hidden.discard(raw.layer_of(channel))
            if not raw.is_split and "C" in raw.axes:
                position = list(raw.position(channel))
                position[raw.axes.index("C")] = channel
                geometry.move_sliders(self.viewer, raw.layers[0], position)
            self.rearrange()

    def choose(self, recording: OpenRecording | None) -> None:
        if recording is not self.chosen:
            self.chosen = recording
            if not self.runner.busy and self.runner.active is not None:
                self.runner.say("")
            if recording is not None and not recording.live:
                self.runner.describe(recording)
            self.changed.emit()

    def run(self) -> None:
        """Other series of the same file lie on top of this one, and would add to it."""
        if (chosen := self.chosen) is not None:
            path = path_of(chosen.raw.layers[0])
            for other in self.recordings:
                if other is not chosen and path and path_of(other.raw.layers[0]) == path:
                    other.display.switch_off()
            self.runner.run(chosen)

    def edited(self) -> None:
        if self.chosen is not None:
            self.runner.follow_edit(self.chosen)

    def rearrange(self) -> None:
        """After a change of the view, the marks or the channel."""
        if self.chosen is not None:
            self.chosen.display.arrange()
        self.changed.emit()

    def ignore(self, recording: OpenRecording, painted: Labels | None) -> None:
        """Leave out the pixels that are painted in a layer, now and as the painting goes on."""
        if painted is not recording.ignored:
            recording.ignored = painted
            if painted is not None:
                self._painting.watch(painted)
            self.follow_pixels(recording)

    def follow_pixels(self, recording: OpenRecording) -> None:
        recording.forget_pixels()
        self.runner.follow_edit(recording, pixels=True)

    def _of(self, layer: Layer) -> OpenRecording | None:
        return next((each for each in self.recordings if layer in each.raw.layers), None)

    def _add(self, layer: Layer) -> None:
        listen(self, layer.events.visible, self._follow_eye)
        if not isinstance(layer, Image):
            return
        for name in ("contrast_limits", "colormap", "gamma"):
            listen(self, getattr(layer.events, name), self._follow_look)
        if is_output(layer):
            return
        listen(self, layer.events.data, self._follow_data)
        for name in ("scale", "units", "translate", "rotate", "shear", "affine"):
            listen(self, getattr(layer.events, name), self._follow_placement)
        if is_channel := self.recordings and self.recordings[-1].raw.is_channel(layer):
            self.recordings[-1].add_channel(layer)
        else:
            self.recordings.append(OpenRecording(self.viewer, layer))
        if not layer.visible:
            self.recordings[-1].display.hidden.add(layer)
        if is_channel and self.recordings[-1] is self.chosen:
            self.runner.follow_edit(self.recordings[-1], pixels=True)

    def _choose_any(self) -> None:
        if self.chosen not in self.recordings:
            recorded = (x for x in self.recordings if not x.raw.layers[0].metadata.get("is_truth"))
            self.choose(next(recorded, self.recordings[0] if self.recordings else None))

    def _follow_insertion(self, event: Any) -> None:
        """A sample is chosen at once. Any other new layer may be beads, or a result to judge."""
        self._add(layer := event.value)
        if not is_output(layer):
            is_sample = "fwhm_nm" in layer.metadata or "sample" in layer.metadata
            if is_sample and not self.runner.busy:
                self.choose(self._of(layer))
            self._choose_any()
            self.changed.emit()

    def _follow_removal(self, event: Any) -> None:
        layer = event.value
        self._painting.forget(layer)
        for recording in self.recordings:
            recording.display.forget(layer)
        if (owner := self._of(layer)) is not None:
            self.runner.forget(owner)
            if owner.raw.is_split:
                owner.remove_channel(layer)
                self.runner.follow_edit(owner, pixels=True)
            else:
                self.recordings.remove(owner)
        for recording in self.recordings:
            if recording.ignored is layer:
                self.ignore(recording, None)
            recording.display.arrange()
        self._choose_any()
        self.changed.emit()

    def _follow_name(self) -> None:
        if not self._is_arranging:
            self.changed.emit()

    def _follow_sliders(self) -> None:
        if not self._is_arranging:
            for recording in self.recordings:
                recording.display.arrange()
            if self.chosen is not None and self.chosen.raw.layers[0] in self.viewer.layers:
                self.runner.follow_sliders(self.chosen)
                self.changed.emit()

    def _follow_eye(self, event: Any) -> None:
        if not self._is_arranging:
            for display in (recording.display for recording in self.recordings):
                if display.owns(event.source):
                    display.follow_eye(event.source)
                    display.arrange()
            self.changed.emit()

    def _follow_look(self, event: Any) -> None:
        if not self._is_arranging:
            for display in (recording.display for recording in self.recordings):
                if display.owns(event.source):
                    display.follow_look(event.source, event.type)
                    display.arrange()

    def _follow_data(self, event: Any) -> None:
        """Another image in the same layer waits for Run: more may be about to change."""
        if (recording := self._of(event.source)) is not None:
            was_live, recording.live = recording.live, False
            self.follow_pixels(recording)
            if was_live:
                self.runner.say("The image has changed. Click Run.")

    def _follow_placement(self, event: Any) -> None:
        if not self._is_arranging and (recording := self._of(event.source)) is not None:
            before = recording.raw.description.pixel_size_nm
            recording.reread()
            recording.display.outputs.follow_raw()
            if recording.raw.description.pixel_size_nm != before:
                recording.draft.pixel_size_nm, recording.applied, recording.live = {}, None, False
                self.runner.follow_edit(recording, pixels=True)

    def _follow_paint(self, painted: Labels) -> None:
        for recording in self.recordings:
            if recording.ignored is painted:
                self.follow_pixels(recording)

    @property
    def _is_arranging(self) -> bool:
        """Events that we cause ourselves are not followed."""
        return any(recording.display.arranging for recording in self.recordings)


def _flip(viewer: ViewerModel) -> None:
    """Flip between the raw image and the deconvolved one."""
    session = _sessions.get(id(getattr(viewer, "__wrapped__", viewer)))
    if session is not None and session.chosen is not None and session.chosen.display.has_pictures:
        session.chosen.display.flip()
        session.rearrange()


_sessions: WeakValueDictionary[int, Session] = WeakValueDictionary()
