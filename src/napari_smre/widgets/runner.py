"""What the Deconvolve widget does: it starts jobs, and turns their news into layers and words."""

import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from itertools import count
from typing import Any

from napari.layers import Layer
from qtpy.QtCore import QObject, Signal

from napari_smre.api.refine import Refined
from napari_smre.api.warm_up import warm_up
from napari_smre.batch import Settings
from napari_smre.model.noise import GaussianNoise
from napari_smre.model.noise_estimation import NoiseAnalysis
from napari_smre.widgets import geometry
from napari_smre.widgets.applying import Applied, apply_to_all, duration_text
from napari_smre.widgets.case import Case
from napari_smre.widgets.channel import Channel
from napari_smre.widgets.news import RECONSTRUCTION, REFINED, VIOLATIONS, Picture, Progress, Solved
from napari_smre.widgets.outputs import Slot, brighten
from napari_smre.widgets.part import Part
from napari_smre.widgets.savable import TunedSlice
from napari_smre.widgets.session import Session
from napari_smre.widgets.solving import Solver
from napari_smre.widgets.suggestions import Suggestion, after_diagnosis, after_refinement
from napari_smre.widgets.worker import Worker

WARMING_UP = "Getting ready. The first time after installing, this takes up to a minute."

_is_warm = threading.Event()
_run_numbers = count(1)


@dataclass(frozen=True)
class Status:
    """`fraction` is None where the progress is unknown."""

    text: str = ""
    warning: bool = False
    fraction: float | None = None
    notes: tuple[str, ...] = ()
    suggestion: Suggestion | None = None


@dataclass
class _Run:
    """`wanted` is the role of the picture to end up in view."""

    case: Case
    settings: Settings
    info: dict[str, Any]
    part: Part | None = None  # None for all slices
    channel_index: int = 0
    wanted: str = REFINED
    adapt_contrast: bool = True
    summary: str = ""


class Runner(QObject):
    """One job at a time. After a run, the same image is solved again whenever a choice changes."""

    changed = Signal()

    def __init__(self, session: Session, parent: Any) -> None:
        super().__init__(parent)
        self._session, self._solver = session, Solver()
        self.status = Status()
        self._run: _Run | None = None
        self._latest: _Run | None = None
        self._worker = Worker(self)
        self._worker.sent.connect(self._receive)
        self._worker.ended.connect(self._end)
        session.removed.connect(self._forget)
        if not _is_warm.is_set():
            self.status = Status(WARMING_UP)
            self._worker.start(_warm_up)

    @property
    def busy(self) -> bool:
        return self._run is not None

    @property
    def applying(self) -> bool:
        return self._run is not None and self._run.part is None

    def say(self, text: str, *, warning: bool = False) -> None:
        self._set(Status(text, warning))

    def run(self, case: Case) -> None:
        case.reread()
        self._session.overlay.legible_sides.clear()
        self._solve(case, warm=False, wanted=REFINED, adapt_contrast=True)

    def follow_edit(self, case: Case, name: str) -> None:
        if (latest := self._tuning(case)) is None:
            return
        # Alpha acts on the SMRE, so that is what must be in view.
        wanted = RECONSTRUCTION if name == "alpha" else latest.wanted
        self._solve(case, warm=True, wanted=wanted, adapt_contrast=name != "alpha")

    def follow_slice(self, case: Case) -> None:
        if (latest := self._tuning(case)) is None or latest.part == case.part:
            return
        has_result = self._session.outputs.get(Slot(case.layer, RECONSTRUCTION)) is not None
        if not has_result or self._session.in_view(case.layer) is not case.layer:
            another = case.channel_index != latest.channel_index
            self._solve(case, warm=True, wanted=latest.wanted, adapt_contrast=another)

    def leave(self) -> None:
        """The user turned to another image: what was said about this one no longer applies."""
        if not self.busy and self.status.text != WARMING_UP:
            self.say("")

    def prefer(self, role: str) -> None:
        """The user chose a picture: one that arrives later must not take its place."""
        if self._latest is not None:
            self._latest.wanted = role

    def apply_to_all(self, case: Case) -> None:
        try:
            case.psf()  # for its plainer words
            settings = case.in_force(case.settings(all_channels=True))
            data, ignored = geometry.pixels(case.layer), case.ignored_pixels()
        except ValueError as refusal:
            self.say(str(refusal), warning=True)
            return
        work = partial(apply_to_all, data, ignored, settings)
        self._start(_Run(case, settings, _info(case, settings)), work)

    def cancel(self) -> None:
        if (run := self._run) is None:
            return
        self._abandon()
        if run.summary:
            self._set(replace(self.status, text=f"{run.summary} Refining was cancelled."))
        else:
            self.say("Cancelled.")

    def _tuning(self, case: Case) -> _Run | None:
        """The latest run, if it was on a slice of this case."""
        latest = self._latest
        return latest if latest and latest.case is case and latest.part is not None else None

    def _solve(self, case: Case, *, warm: bool, **view: Any) -> None:
        try:
            job, settings = case.job(), case.in_force(case.settings())
        except ValueError as refusal:
            self._abandon()
            self.say(str(refusal), warning=True)
            return
        run = _Run(case, settings, _info(case, settings), case.part, case.channel_index, **view)
        self._start(run, partial(self._solver.solve, job, warm))

    def _start(self, run: _Run, work: Any) -> None:
        self._run = self._latest = run
        self._worker.start(work)
        self.say("Starting…" if _is_warm.is_set() else WARMING_UP)

    def _abandon(self) -> None:
        if (run := self._run) is None:
            return
        self._worker.stop()
        self._run = None
        slot = Slot(run.case.layer, RECONSTRUCTION)
        layer = self._session.outputs.get(slot)
        if layer is not None and not layer.metadata["smre"]["final"]:
            self._session.outputs.mark_unfinished(slot, True)

    def _forget(self, layer: Layer) -> None:
        if self._latest is not None and self._latest.case.layer is layer:
            was_busy = self.busy
            self._abandon()
            self._latest, self._solver = None, Solver()
            self.say("Stopped, because the image was removed." * was_busy)

    def _set(self, status: Status) -> None:
        self.status = status
        self.changed.emit()

    def _end(self, complaint: str) -> None:
        run = self._run
        self._abandon()
        if complaint:
            self.say(complaint, warning=True)
        elif run is not None:
            self._set(replace(self.status, text=run.summary))
        elif self.status.text == WARMING_UP:
            self.say("")

    def _receive(self, news: Any) -> None:
        if (run := self._run) is None:
            return
        if isinstance(news, Progress):
            _is_warm.set()
            self._set(replace(self.status, text=news.text, fraction=news.fraction))
        elif isinstance(news, Picture):
            self._show(run, news)
        elif isinstance(news, Solved):
            self._take_solved(run, news)
        elif isinstance(news, NoiseAnalysis):
            run.case.analyses[run.channel_index] = news
            self._session.outdated.emit(run.case)
        elif isinstance(news, Refined):
            self._take_refined(run, news)
        elif isinstance(news, Applied):
            self._take_applied(run, news)

    def _show(self, run: _Run, picture: Picture) -> Layer:
        session, source = self._session, run.case.layer
        slot = Slot(source, picture.role, all_slices=run.part is None)
        in_view = session.in_view(source)
        if not picture.final:
            run.case.savable.pop(False, None)  # it is no longer what the layer shows
        layer = session.write(slot, picture, run.info, run.adapt_contrast)
        if run.wanted in (picture.role, REFINED):
            session.show(layer, source, judge=picture.judgement is not None or slot.all_slices)
        else:
            session.show(in_view, source)
        return layer

    def _take_solved(self, run: _Run, solved: Solved) -> None:
        result, case = solved.result, run.case
        took = "" if solved.seconds is None else f" in {duration_text(solved.seconds)}"
        if not result.converged:
            run.summary = f"Gave up after {result.iterations} iterations. The result is unfinished."
        else:
            run.summary = f"Solved{took}, at alpha {result.alpha:g}."
        brighten(case.layer, solved.raw_contrast)
        if isinstance(result.noise, GaussianNoise):
            case.estimated_sigma = result.noise.sigma or 0.0
        case.savable[False] = TunedSlice(solved, case.layout.solved, run.settings)
        suggestion = after_diagnosis(case, run.channel_index, result)
        self._set(Status(run.summary, not result.converged, 1.0, solved.notes, suggestion))

    def _take_refined(self, run: _Run, refined: Refined) -> None:
        case, status = run.case, self.status
        case.savable[False] = replace(case.savable[False], refined=refined.image)
        suggestion = status.suggestion or after_refinement(case, run.channel_index, refined)
        self._set(replace(status, notes=status.notes + refined.notes, suggestion=suggestion))

    def _take_applied(self, run: _Run, applied: Applied) -> None:
        outcome, source = applied.outcome, run.case.layer
        info = run.info | {"final": True}
        slot = Slot(source, VIOLATIONS, all_slices=True)
        self._session.outputs.write_marks(slot, applied.marks, applied.pictures[0].origin, info)
        for picture in applied.pictures:
            self._show(run, picture).metadata["smre"]["methods"] = applied.methods[picture.role]
        run.case.savable[True] = outcome
        run.summary = f"Applied to all in {duration_text(applied.seconds)}."
        self._set(Status(run.summary, not outcome.converged, 1.0, outcome.notes))


def _info(case: Case, settings: Settings) -> dict[str, Any]:
    """What an output layer records. Layers with the same run number belong together."""
    return settings.to_dict() | {"source": case.layer.name, "run": next(_run_numbers)}


def _warm_up(channel: Channel) -> None:
    with suppress(ImportError):
        import_module("pandas")  # else napari does, on the GUI thread, for the first overlay
    warm_up(stop=lambda: channel.stopped)
    channel.leave_if_stopped()
    _is_warm.set()
