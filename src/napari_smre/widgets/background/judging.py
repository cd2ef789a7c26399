"""Testing a picture against the raw data: one of ours, or any other program's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_smre.api.confirmation import Confirmation
from napari_smre.api.methods import Methods, Model
from napari_smre.api.overlay import Overlay
from napari_smre.api.report import Report
from napari_smre.pipeline import confirming, stages
from napari_smre.pipeline.outcome import Outcome
from napari_smre.pipeline.sample import needs_estimate
from napari_smre.pipeline.stages import TileRun
from napari_smre.widgets.background import showing
from napari_smre.widgets.background.content import (
    GLOBAL,
    RECONSTRUCTION,
    REFINED,
    RESIDUALS,
    Content,
    Cutout,
)
from napari_smre.widgets.background.link import Link
from napari_smre.widgets.background.request import Request

_OWN_REPORTS = {RECONSTRUCTION: stages.smre_report, REFINED: stages.refined_report}


@dataclass(frozen=True, eq=False)
class Subject:
    """A picture of one channel. Subjects with equal `key` and settings are judged alike.

    `values` fill `ranges` of the recording, or without them its last axes. `run` made them, if
    they are the live result.
    """

    request: Request
    channel: int
    view: str
    values: Any
    ranges: tuple[range, ...] | None
    run: TileRun | None
    fit_scale: bool
    key: tuple[Any, ...]


@dataclass(frozen=True)
class Style:
    """Which departures are marked: at this level, of these sides, and at most so many."""

    level: float
    count: int
    sides: tuple[int, int] | None = None
    residuals: bool = False


@dataclass(frozen=True, eq=False)
class Findings:
    """`shares` holds, for each side, the share of the frame under failing windows of that side."""

    cutout: Cutout
    overlay: Overlay
    shares: dict[int, float]
    notes: tuple[str, ...]
    methods: str
    contents: tuple[Content, ...]


class Judge:
    """Remembers the latest subject, so that another style, alpha or line needs no new test."""

    def __init__(self) -> None:
        self._latest: tuple[Subject, TileRun, Cutout] | None = None

    def inspect(self, subject: Subject, style: Style, link: Link) -> None:
        """Send `Findings`, and then the confirmation's contents unless the live run has them."""
        run, cutout = self._run(subject, link)
        stage = _report if subject.run is None else _OWN_REPORTS[subject.view]
        report = run[stage].at(alpha=style.level)
        overlay = Overlay.of(report, style.count, style.sides)
        marks = showing.violations(overlay, report, run.done.get(stages.smre), cutout)
        if not (overlay.count or report.passed):
            marks = replace(marks, sentence=f"{marks.sentence} Windows of other sizes do.")
        contents = [marks]
        if style.residuals:
            contents.append(showing.picture(RESIDUALS, report.residual, cutout))
        link.leave_if_stopped()
        shares = dict.fromkeys(report.sides, 0.0) | report.failing_share
        model = Model(run.setup.psf, report.noise, needs_estimate(run.setup.noise))
        methods = Methods([model], run.setup.overlay_options, cutout.shape)
        tested = methods.of_test(style.level, subject.fit_scale)
        notes = report.notes if subject.ranges is None else ()
        stamped = tuple(_stamped(content, subject, level=style.level) for content in contents)
        link.send(Findings(cutout, overlay, shares, notes, tested, stamped))
        if not _is_confirmed_live(subject):
            for output in (output for output in confirming.OUTPUTS if output.role):
                link.send(_stamped(showing.of_run(output, run, cutout), subject))

    def confirmation(self, subject: Subject, link: Link) -> tuple[Confirmation, Cutout]:
        run, cutout = self._run(subject, link)
        return run[stages.confirmation], cutout

    def _run(self, subject: Subject, link: Link) -> tuple[TileRun, Cutout]:
        settings = subject.request.settings
        before, run, cutout = self._latest or (None, None, None)
        is_known = (
            before is not None
            and before.key == subject.key
            and replace(before.request.settings, alpha=settings.alpha) == settings
        )
        if run is None or cutout is None or not is_known:
            run, cutout = _read(subject, link)
        elif run.setup.alpha != settings.alpha:
            kept = {stage: run.done[stage] for stage in (_report, stages.smre) if stage in run}
            run = run.at(settings.alpha)
            run.done |= kept
        self._latest = subject, run, cutout
        # A copy that shares what is done, but listens to this link only.
        return replace(run, watch=lambda *_: link.stopped), cutout


def _is_confirmed_live(subject: Subject) -> bool:
    setup = subject.run and subject.run.setup
    return bool(setup and setup.confirm and subject.view == REFINED)


def _read(subject: Subject, link: Link) -> tuple[TileRun, Cutout]:
    request, own = subject.request, subject.run
    if own is not None:
        setup = replace(own.setup, refine=subject.view == REFINED)
        of_another_picture = () if setup == own.setup else (stages.scan, stages.confirmation)
        done = {stage: own[stage] for stage in own.done if stage not in of_another_picture}
        return replace(own, setup=setup, done=done), Cutout(own.layout, own.frame, own.tile.outer)
    resolved, setups = request.resolve(link)
    setup = replace(setups[subject.channel], fit_scale=subject.fit_scale)
    cutout = request.affordable(resolved.layout, subject.channel, setup)
    run = TileRun.read(request.source, cutout.layout, setup, cutout.frame, cutout.box)
    run.estimate = _cut(subject, cutout)
    return run, cutout


def _cut(subject: Subject, cutout: Cutout) -> np.ndarray:
    layout, shape = cutout.layout, tuple(subject.values.shape)
    missing = len(layout.shape) - len(shape)
    lacks_solved_axis = set(layout.axes[: max(missing, 0)]) & set(layout.solved)
    if subject.ranges is None and (
        missing < 0 or shape != layout.shape[missing:] or lacks_solved_axis
    ):
        raise ValueError(
            f"This layer has the shape {shape}, and the recording {layout.shape}. Only an estimate "
            "on the same pixels can be tested."
        )
    starts = [span.start for span in subject.ranges] if subject.ranges else [0] * len(shape)
    spans = zip(cutout.ranges[missing:], starts, strict=True)
    block = subject.values[tuple(slice(x.start - start, x.stop - start) for x, start in spans)]
    block = np.asarray(block).reshape([len(span) for span in cutout.ranges])
    return layout.take(block, dict.fromkeys(cutout.frame, 0))


def _report(run: TileRun) -> Report:
    setup = run.setup
    return run.report_on(run.estimate, setup.psf, setup.noise, fit_scale=setup.fit_scale)


def _stamped(content: Content, subject: Subject, **more: Any) -> Content:
    record = showing.record_of(subject.request.settings) | {"judges": subject.view} | more
    return replace(content, record=record, contrast=None)


def solve_globally(request: Request, channel: int, link: Link) -> None:
    """The classical estimator that the paper compares with: one test, on the whole image."""
    resolved, setups = request.resolve(link)
    options = replace(request.settings.options, windows="global", light=False, threshold=None)
    setup = replace(setups[channel], options=options)
    cutout = request.affordable(resolved.layout, channel, setup)
    run = TileRun.read(request.source, cutout.layout, setup, cutout.frame, cutout.box)
    run.watch = lambda _, fraction, __: link.report("Solving with one global test…", fraction)
    result, own = run[stages.smre], resolved.settings.channel(channel)
    settings = replace(resolved.settings, channels=[own], options=options)
    methods = Outcome.from_runs([run], settings).methods_paragraph()
    content = showing.picture(GLOBAL, result.image, cutout, result.converged)
    link.send(replace(content, record=showing.record_of(settings) | {"methods": methods}))
