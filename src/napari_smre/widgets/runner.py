"""Starting background work when something changes, and taking in what it sends."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_smre.widgets.background.applying import Applied, apply_to_all
from napari_smre.widgets.background.content import RAW, REFINED, Content
from napari_smre.widgets.background.link import Status, duration_text
from napari_smre.widgets.background.request import Request
from napari_smre.widgets.background.solving import Solver
from napari_smre.widgets.background.warming import WARMING_UP, is_warm, warm
from napari_smre.widgets.background.worker import Work, Worker
from napari_smre.widgets.layers.display import FOREIGN
from napari_smre.widgets.recording import OpenRecording


class Runner(QObject):
    """One solve at a time, on the recording `active`. The latest request wins.

    `applying` work covers all frames or files, and is never replaced by a solve.
    """

    changed = Signal()
    progressed = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.status = Status()
        self.active: OpenRecording | None = None
        self.applying = False
        self._solver = Solver()
        self._request: Request | None = None
        self._described: OpenRecording | None = None
        self._began = 0.0
        self._worker, self._describer, self._warmer = Worker(self), Worker(self), Worker(self)
        self._worker.sent.connect(self._receive)
        self._worker.ended.connect(self._end)
        self._describer.sent.connect(self._receive_description)
        self._describer.ended.connect(self._end_description)
        self._warmer.ended.connect(self._end_warming)
        if not is_warm.is_set():
            self.status = Status(WARMING_UP)
            self._warmer.start(warm)

    @property
    def busy(self) -> bool:
        return self._worker.busy

    def say(self, text: str, *, warning: bool = False) -> None:
        self.status = Status(text, warning)
        self.progressed.emit()

    def run(self, recording: OpenRecording) -> None:
        """Solve afresh, which gives what the library gives."""
        display = recording.display
        recording.forget_pixels(keep_applied=True)
        recording.live = True
        display.choose_view(REFINED if display.view in (RAW, FOREIGN) else display.view)
        display.contrast.restart()
        self._solve(recording, self._outdate(recording, but=()), lift=True)

    def follow_edit(self, recording: OpenRecording, *, pixels: bool = False) -> None:
        """A choice has changed, or with `pixels` something else that results depend on."""
        before = recording.settings
        only_alpha = False
        with suppress(ValueError):
            settings = recording.draft.settings()
            if settings == before and not pixels:
                self.changed.emit()
                return
            only_alpha = not pixels and settings == (
                before and replace(before, alpha=settings.alpha)
            )
        if self.applying and recording is self.active:
            self.cancel()
        request = self._outdate(recording, but=(REFINED,) * only_alpha)
        if recording.applied and recording.applied.asked == recording.settings and not pixels:
            self.show_applied(recording)
        elif recording.live and not self.applying:
            self._solve(recording, request)
        else:
            if recording is self.active and self.busy:
                self.cancel()
            self._describe(recording, request)

    def follow_sliders(self, recording: OpenRecording) -> None:
        if recording.shows_applied or self.applying:
            return
        if not recording.live:
            if recording.resolved and recording.display.channel not in recording.resolved.psfs:
                self.describe(recording)
            return
        with suppress(ValueError, TypeError):  # the status has said why
            request = recording.request()
            before = self._request if recording is self.active else None
            if not (before and request.has_the_frames_of(before, recording.layout)):
                recording.runs = {}
                self._solve(recording, request)

    def describe(self, recording: OpenRecording) -> None:
        """Find the PSF and the notes, to be shown before any run."""
        self._describe(recording, recording.ask())

    def apply_to_all(self, recording: OpenRecording) -> None:
        if (request := recording.ask()) is None:
            self.say(recording.refusal, warning=True)
        else:
            recording.calibrate()
            self.apply(recording, partial(apply_to_all, request))

    def apply(self, recording: OpenRecording, work: Work) -> None:
        """Long work, whose last `Status` stays."""
        self._start(recording, work, applying=True)

    def show_applied(self, recording: OpenRecording) -> None:
        if (applied := recording.applied) is None:
            return
        if recording is self.active:
            self._stop()
        recording.show_applied(applied)
        self.say(f"Applied to all, at alpha {applied.asked.alpha:g}.")
        self.changed.emit()

    def cancel(self) -> None:
        if self.busy:
            self._stop()
            self.say("Cancelled.")
            self.changed.emit()

    def forget(self, recording: OpenRecording) -> None:
        if recording is self._described:
            self._describer.stop()
            self._described = None
        if recording is self.active:
            was_busy = self.busy
            self._stop()
            self.active, self._request, self._solver = None, None, Solver()
            self.say("Stopped, because the image was removed." * was_busy)

    def _outdate(self, recording: OpenRecording, but: tuple[str, ...]) -> Request | None:
        recording.display.outdate(but)
        recording.runs, recording.shows_applied = {}, False
        if recording.draft.pixel_size_nm or recording.live:
            recording.calibrate()
        return recording.ask()

    def _describe(self, recording: OpenRecording, request: Request | None) -> None:
        self._described = recording
        self._describer.stop()
        if request is not None:
            self._describer.start(request.describe)
        recording.display.arrange()
        self.changed.emit()

    def _solve(self, recording: OpenRecording, request: Request | None, lift: bool = False) -> None:
        if request is None:
            self._stop()
            self.say(recording.refusal, warning=True)
            self._describe(recording, None)
            return
        if lift:
            recording.display.outputs.lift()
        self._start(recording, partial(self._solver.solve, request), applying=False)
        self._request = request

    def _start(self, recording: OpenRecording, work: Work, applying: bool) -> None:
        if recording is not self.active:
            self._stop()
        self._warmer.stop()
        if recording is self._described:
            self._describer.stop()
        self.active, self.applying, self._request = recording, applying, None
        self._began, recording.display.busy = monotonic(), not applying
        self._worker.start(work)
        recording.display.arrange()
        self.say("Starting…" if is_warm.is_set() else WARMING_UP)
        self.changed.emit()

    def _stop(self) -> None:
        self._worker.stop()
        self.applying = False
        if self.active is not None:
            self.active.display.busy = False
            self.active.display.arrange()

    def _receive(self, message: Any) -> None:
        if (recording := self.active) is None:
            return
        if isinstance(message, Status):
            self.status = message
            self.progressed.emit()
        elif isinstance(message, Applied):
            recording.applied = message
            recording.display.contrast.restart()
            recording.display.choose_view(REFINED)
            recording.display.outputs.lift()
            self.show_applied(recording)
            self.say(f"Applied to all in {duration_text(monotonic() - self._began)}.")
        else:
            if isinstance(message, Content):
                is_warm.set()
            recording.take(message)
            self.changed.emit()

    def _receive_description(self, message: Any) -> None:
        if self._described is not None:
            self._described.take(message)
            self.changed.emit()

    def _end(self, complaint: str) -> None:
        was_applying = self.applying
        self._stop()
        if complaint or (recording := self.active) is None:
            self.say(complaint, warning=True)
            if self.active is not None and not was_applying:
                self.active.refusal = complaint
        elif was_applying:
            self.progressed.emit()
        elif all(content.converged for content in recording.display.current()):
            took, alpha = duration_text(monotonic() - self._began), recording.draft.alpha
            self.say(f"Solved in {took}, at alpha {alpha:g}.")
        else:
            self.say("The solver gave up, so the result is unfinished.", warning=True)
        self.changed.emit()

    def _end_description(self, complaint: str) -> None:
        if complaint and self._described is not None:
            self._described.refusal = complaint
        self.changed.emit()

    def _end_warming(self) -> None:
        if self.status.text == WARMING_UP:
            self.say("")
