"""Two, or one? The raw photons and the picture along a line that the user draws."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtCore import QTimer

from napari_smre.figures.profile_plot import draw_profile
from napari_smre.widgets.background.judging import Judge, Subject
from napari_smre.widgets.background.link import Link
from napari_smre.widgets.background.worker import Worker
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.on_screen import subject_on_screen
from napari_smre.widgets.qt.fields import button
from napari_smre.widgets.qt.layouts import Fold, column
from napari_smre.widgets.qt.lifetime import listen
from napari_smre.widgets.qt.plot import Plot
from napari_smre.widgets.qt.text import Text
from napari_smre.widgets.session import Session

_INVITATION = "Drag a line across a detail to see whether the photons show two objects there."
_ROLE = {"role": "line"}


class ProfileFold(Fold):
    """The line is a Shapes layer of two axes, so it holds in whichever plane is in view."""

    def __init__(self, session: Session) -> None:
        self._draw = button("draw_line", "Draw a line", _INVITATION, self.start_line)
        self._plot, self._verdict = Plot("profile_plot", height=200), Text("profile_verdict")
        super().__init__(
            "profile_fold", "Two, or one?", column(self._draw, self._verdict, self._plot)
        )
        self._session = session
        self._line: Shapes | None = None
        self._asked: Any = None
        self._worker = Worker(self)
        self._worker.sent.connect(self._show)
        self._worker.ended.connect(self._complain)
        self._soon = QTimer(self)  # napari announces a shape before it has finished with it
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._keep_last_line)
        session.changed.connect(self._refresh)
        self.toggled.connect(self._refresh)

    def start_line(self) -> None:
        if (recording := self._session.chosen) is None:
            return
        viewer, raw = self._session.viewer, recording.raw.layers[0]
        if self._line not in viewer.layers:
            self._line = Shapes(ndim=2, name="line", edge_color="white", edge_width=1, opacity=0.8)
            self._line.metadata["smre"] = dict(_ROLE)
            geometry.place(self._line, geometry.plane_placement(raw))
            listen(self, self._line.events.data, self._follow_line)
            viewer.layers.append(self._line)
        assert self._line is not None
        geometry.place(self._line, geometry.plane_placement(raw))
        viewer.layers.move(viewer.layers.index(self._line), len(viewer.layers))
        viewer.layers.selection.active = self._line
        self._line.visible, self._line.mode = True, "add_line"
        self.expand()

    def _follow_line(self, event: Any) -> None:
        if event.action in ("added", "changed", "removed"):
            self._soon.start()

    def _keep_last_line(self) -> None:
        if self._line is not None and self._line.nshapes > 1:
            self._line.remove(list(range(self._line.nshapes - 1)))
        self._refresh()

    def _refresh(self) -> None:
        recording, line, subject = self._session.chosen, self._line, None
        self.setVisible(recording is not None and recording.display.has_pictures)
        if recording is None or not self.isExpanded():
            return
        if line is not None and line in self._session.viewer.layers and line.nshapes:
            with suppress(ValueError, TypeError):  # the head says why
                subject = subject_on_screen(recording)
        if line is None or subject is None:
            self._worker.stop()
            self._asked = None
            self._plot.hide()
            self._verdict.say(_INVITATION)
            return
        position = recording.raw.position(subject.channel)[:-2]
        ends = np.array([(*position, *point) for point in np.asarray(line.data[-1])[[0, -1]]])
        if (asked := (subject.key, subject.request.settings, ends.tolist())) != self._asked:
            self._asked = asked
            self._worker.start(partial(_profile, self._session.judge, subject, ends))

    def _show(self, profile: Any) -> None:
        self._verdict.say(profile.verdict)
        self._plot.show()
        self._plot.draw(lambda axes: draw_profile(axes, profile))

    def _complain(self, complaint: str) -> None:
        if complaint:
            self._plot.hide()
            self._verdict.say(complaint, warning=True)


def _profile(judge: Judge, subject: Subject, ends: np.ndarray, link: Link) -> None:
    confirmation, cutout = judge.confirmation(subject, link)
    axes = [cutout.layout.axes.index(letter) for letter in cutout.layout.solved]
    start, end = ends[:, axes] - [span.start for span in cutout.box]
    link.send(confirmation.profile(start, end))
