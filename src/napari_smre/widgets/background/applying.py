"""Applying the settings to all frames of a recording, or to a folder of recordings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic

from napari_smre.batch import deconvolve_files
from napari_smre.batch.loop import FINE
from napari_smre.pipeline.eager import outcome_of
from napari_smre.pipeline.outcome import Outcome
from napari_smre.pipeline.settings import Settings
from napari_smre.widgets.background import showing
from napari_smre.widgets.background.content import Content
from napari_smre.widgets.background.link import Link, Status, duration_text
from napari_smre.widgets.background.request import Request, Resolved

_MOST_FAILURES_NAMED = 2


@dataclass(frozen=True, eq=False)
class Applied:
    asked: Settings
    resolved: Resolved
    outcome: Outcome
    contents: tuple[Content, ...]


def apply_to_all(request: Request, link: Link) -> None:
    outcome = outcome_of(request.source, request.settings, _progress(link, "Applying to all"))
    psfs = {index: channel.psf for index, channel in enumerate(outcome.channels)}
    resolved = Resolved(outcome.settings, request.source.layout(outcome.settings), psfs)
    record = showing.record_of(outcome.settings)
    contents = (replace(x, record=record) for x in showing.of_outcome(outcome, resolved.layout))
    link.send(Applied(request.settings, resolved, outcome, tuple(contents)))


def apply_to_folder(inputs: Path, results: Path, settings: Settings, link: Link) -> None:
    """Each file keeps its own axes. As in the command, what is done already is skipped."""
    progress = _progress(link, f"Applying to “{inputs.name}”")
    finished = deconvolve_files([inputs], replace(settings, axes=None), results, progress=progress)
    failed = [each for each in finished if each.status not in FINE]
    words = [f"{len(finished) - len(failed)} of {len(finished)} recordings are done."]
    for each in failed[:_MOST_FAILURES_NAMED]:
        reason = each.message if each.status == "failed" else f"{each.status}."
        words.append(f"{each.source.path.name}: {reason}")
    words.append(f"See smre_summary.csv in “{results.name}”.")
    link.send(Status(" ".join(words), warning=bool(failed)))


def _progress(link: Link, doing: str) -> Callable[[float], bool]:
    began = monotonic()

    def progress(fraction: float) -> bool:
        left = (monotonic() - began) * (1 - fraction) / max(fraction, 1e-9)
        estimate = f": about {duration_text(left)} left" if fraction > 0.05 else "…"
        return link.report(doing + estimate, fraction)

    return progress
