"""The dock: which picture is tested, and what the test says."""

from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow

from napari_smre.api.confirmation import methods_sentence
from napari_smre.widgets.background.content import (
    CONFIRMATION,
    GLOBAL,
    RAW,
    RESIDUALS,
    VIOLATIONS,
    Content,
)
from napari_smre.widgets.background.judging import Findings, solve_globally
from napari_smre.widgets.background.link import Status
from napari_smre.widgets.background.worker import Worker
from napari_smre.widgets.deconvolve.essentials import Essentials
from napari_smre.widgets.deconvolve.profile import ProfileFold
from napari_smre.widgets.deconvolve.saving import MethodsButton
from napari_smre.widgets.inspect.places import Places
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.layers.display import FOREIGN, Inspection
from napari_smre.widgets.on_screen import subject_on_screen
from napari_smre.widgets.qt.fields import Choice, Tick, button
from napari_smre.widgets.qt.layouts import Dock, Fold, Form, column, row
from napari_smre.widgets.qt.text import Text
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session

_WELCOME = "Choose a layer to test against the raw recording: one of ours, or any other program's."
_SHARE_OF_HEIGHT = 0.45
_GLOBAL = "Global estimator"
_TOOLTIPS = {
    "judged": "The picture to test. It is blurred again, and compared with the recording.",
    "raw": "The recording, as the microscope saved it.",
    "fit_scale": "Many programs rescale their output. This finds the factor and the background "
    "that fit best, before the test.",
    "marks": "What is drawn on the picture.",
    "global": "Deconvolve with a single test on the whole image, as classical total variation "
    "does, and see what that loses.",
}
_MARKS = {
    "where it misses the data": VIOLATIONS,
    "what is confirmed": CONFIRMATION,
    "nothing": None,
}


class InspectWidget(Dock):
    """It tests the picture that is in view, with the PSF and the noise chosen for its recording."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self.session = session = Session.join(napari_viewer)
        self._asked: Any = None
        self._inspected: OpenRecording | None = None
        self._complaint = ""
        self._worker, self._solver = Worker(self), Worker(self)
        self._form = form = Form()
        self._judged = form.add("Test", Choice("judged", _TOOLTIPS["judged"]))
        self._raw = form.add("Against", Choice("raw", _TOOLTIPS["raw"]))
        self._fit = Tick("fit_scale", "Fit its brightness first", _TOOLTIPS["fit_scale"])
        self._fit.put(True)
        form.add("", self._fit)
        self._marks = form.add("Mark", Choice("marks", _TOOLTIPS["marks"], _MARKS))
        self._verdict, self._remarks = Text("verdict"), Text("remarks")
        self._places = Places(session)
        self._global = button("global", _GLOBAL, _TOOLTIPS["global"], self._toggle_global)
        self._methods = MethodsButton(session, self._remarks)
        self._model = Fold(
            "model_fold", "PSF and pixel size", Essentials(session, with_image=False)
        )
        self.fill(
            column(form, self._verdict),
            self._remarks,
            Fold("places_fold", "Where it misses the data", self._places),
            ProfileFold(session),
            self._model,
            row(self._global, self._methods),
        )
        self._judged.edited.connect(self._choose_picture)
        self._raw.edited.connect(session.choose)
        self._marks.edited.connect(self._choose_marks)
        for signal in (session.changed, self._fit.edited, self._places.restyled):
            signal.connect(self._refresh)
        for worker in (self._worker, self._solver):
            worker.sent.connect(self._receive)
            worker.ended.connect(self._end)
        self._places.present(None)
        session.changed.emit()

    def dismiss(self) -> None:
        self._worker.stop()
        self._solver.stop()
        self._turn_to(None)
        self.session.leave()
        super().dismiss()

    def showEvent(self, event: Any) -> None:
        QTimer.singleShot(0, self._claim_room)

    def _claim_room(self) -> None:
        """napari gives a second dock the least height. Deconvolve's head keeps its own."""
        dock, window = self.parent(), self.window()
        if isinstance(dock, QDockWidget) and isinstance(window, QMainWindow):
            height = max(dock.height(), round(_SHARE_OF_HEIGHT * window.height()))
            window.resizeDocks([dock], [height], Qt.Orientation.Vertical)

    def _choose_picture(self, layer: Image | None) -> None:
        if (recording := self.session.chosen) is None:
            return
        display = recording.display
        if (earlier := display.foreign) is not None and layer is not earlier:
            display.foreign = None
            earlier.visible = False
        if layer is None:
            display.choose_view(RAW)
        elif content := display.outputs.held.get(layer):
            display.choose_view(content.role)
            self.session.show_channel(content.channel)
        else:
            _lay_over(layer, recording.raw.layers[0])
            display.foreign = layer
            display.choose_view(FOREIGN)
            display.marks.setdefault(FOREIGN, CONFIRMATION)
        self.session.rearrange()

    def _choose_marks(self, role: str | None) -> None:
        if (recording := self.session.chosen) is not None:
            recording.display.marks[recording.display.view_on_screen] = role
            self.session.rearrange()

    def _toggle_global(self) -> None:
        if self._solver.busy:
            self._solver.stop()
        elif (recording := self.session.chosen) is not None:
            try:
                request, channel = recording.request(), recording.display.channel
                self._solver.start(partial(solve_globally, request, channel))
            except (ValueError, TypeError) as refusal:
                self._end(str(refusal))
        self._refresh()

    def _refresh(self) -> None:
        session, recording = self.session, self.session.chosen
        self._turn_to(recording)
        self._raw.offer(session.names)
        self._raw.put(recording)
        own = recording.raw.layers if recording else []
        pictures = (
            [x for raw in own for x in recording.display.outputs.pictures(raw)] if recording else []
        )
        others = [layer for layer in session.images if layer not in own]
        self._judged.offer({"choose a layer": None} | {x.name: x for x in (*pictures, *others)})
        self._global.setEnabled(recording is not None)
        self._global.setText("Cancel" if self._solver.busy else _GLOBAL)
        if recording is None:
            self._verdict.say(_WELCOME)
            return
        display = recording.display
        view = display.judged_view
        picture = display.picture(display.channel, view)
        layer = display.outputs.get(view, display.channel) if picture else None
        self._judged.put(display.foreign if view == FOREIGN else layer)
        self._form.reveal(self._fit, view == FOREIGN)
        self._marks.put(display.marks.get(display.view_on_screen))
        self._judge(recording)
        if self._complaint:
            self._verdict.say(self._complaint, warning=True)
        elif not self._solver.busy:
            marks = display.marks_for_view(self._marks.chosen or CONFIRMATION)
            self._verdict.say(marks.sentence if marks else "Testing…" if self._asked else _WELCOME)

    def _judge(self, recording: OpenRecording) -> None:
        display, subject = recording.display, None
        try:
            subject = subject_on_screen(recording, self._fit.isChecked())
        except (ValueError, TypeError) as refusal:
            self._asked, self._complaint = None, str(refusal)
            self._model.expand()
        asked = subject and (subject.key, subject.request.settings, self._places.marking)
        if asked == self._asked:
            return
        is_other_picture = not (asked and self._asked and asked[0] == self._asked[0])
        self._asked, self._complaint = asked, ""
        self._worker.stop()
        if is_other_picture:
            display.inspection = Inspection(subject.view) if subject else None
            self._places.present(None)
            self._remarks.say("")
            self._methods.paragraph = ""
            display.arrange()
        if subject is not None:
            self._worker.start(partial(self.session.judge.inspect, subject, self._places.marking))

    def _turn_to(self, recording: OpenRecording | None) -> None:
        earlier, self._inspected = self._inspected, recording
        if earlier is not None and earlier is not recording:
            self._worker.stop()
            self._solver.stop()
            self._asked, self._complaint, earlier.display.inspection = None, "", None
            self._places.present(None)
            earlier.display.arrange()

    def _receive(self, message: Any) -> None:
        if (recording := self._inspected) is None:
            return
        display = recording.display
        if isinstance(message, Status):
            self._verdict.say(message.text)
            return
        if isinstance(message, Content) and message.role == GLOBAL:
            display.take(message)
            display.choose_view(GLOBAL)
            display.marks.setdefault(GLOBAL, VIOLATIONS)
        elif isinstance(message, Content) and display.inspection is not None:
            display.inspection.contents[message.role] = message
        elif isinstance(message, Findings) and display.inspection is not None:
            self._take(message, recording, display.inspection)
        self.session.rearrange()

    def _take(self, findings: Findings, recording: OpenRecording, inspection: Inspection) -> None:
        inspection.contents.pop(RESIDUALS, None)
        inspection.contents |= {content.role: content for content in findings.contents}
        self._places.present(findings)
        self._remarks.say(" ".join(findings.notes))
        picture = recording.display.picture(findings.cutout.channel, inspection.view)
        tested = f"{findings.methods} {methods_sentence(recording.draft.alpha)}"
        self._methods.paragraph = picture.record.get("methods", "") if picture else tested

    def _end(self, complaint: str) -> None:
        if complaint:
            self._complaint = complaint
        self._refresh()


def _lay_over(layer: Image, raw: Image) -> None:
    """Another program's output often lacks the pixel size, and would lie beside its marks."""
    if geometry.shape(layer) == geometry.shape(raw):
        geometry.place(layer, geometry.placement(raw))
