"""The pipeline's outputs as the contents of layers, for one frame or for all."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from napari_smre.api.axes import Layout
from napari_smre.api.overlay import Overlay, overlay_sentence
from napari_smre.api.report import Report
from napari_smre.api.results import Result
from napari_smre.figures.colours import MARK_NAMES
from napari_smre.pipeline import stages
from napari_smre.pipeline.confirming import TileDetails
from napari_smre.pipeline.outcome import Outcome
from napari_smre.pipeline.output import Output
from napari_smre.pipeline.outputs import wanted
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.stages import TileRun
from napari_smre.pipeline.summary import ChannelSummary
from napari_smre.widgets.background.content import (
    CONFIRMATION,
    RECONSTRUCTION,
    SPOTS,
    VIOLATIONS,
    Content,
    Cutout,
    contrast_of,
)
from napari_smre.widgets.layers.marks import Mark, marks_of

_NOTABLE_MISFIT = 0.005


def record_of(settings: Settings) -> dict[str, Any]:
    return settings.to_dict(arrays=False)


def of_run(output: Output, run: TileRun, cutout: Cutout) -> Content:
    role = output.role or ""
    if role == VIOLATIONS:
        return violations(run[stages.overlay], run[stages.smre_report], run[stages.smre], cutout)
    if role == SPOTS:
        return spots(output.pick(run), cutout.layout, cutout.channel, cutout.ranges)
    if role == CONFIRMATION:
        return labels(role, output.pick(run), cutout, run[stages.confirmation].summary)
    if output.kind == "map":
        return labels(role, output.pick(run), cutout)
    values = output.pick(run)
    return picture(role, values, cutout, role != RECONSTRUCTION or run[stages.smre].converged)


def picture(role: str, values: np.ndarray, cutout: Cutout, converged: bool = True) -> Content:
    return _content(role, values, cutout, contrast=contrast_of(values), converged=converged)


def labels(role: str, values: np.ndarray, cutout: Cutout, sentence: str = "") -> Content:
    present = frozenset(np.flatnonzero(np.bincount(values.ravel())).tolist())
    return _content(role, values, cutout, sentence=sentence, labels=present)


def violations(overlay: Overlay, report: Report, result: Result | None, cutout: Cutout) -> Content:
    """Misfit is a property of the data, so all pictures of one run show the same."""
    misfit, defects = (result.misfit, result.defects) if result else (report.misfit, None)
    marks = marks_of(overlay.direction, misfit, defects, report.observed)
    return labels(VIOLATIONS, marks, cutout, overlay.sentence + _misfit_sentence(misfit.mean()))


def spots(
    details: list[TileDetails], layout: Layout, channel: int, ranges: tuple[range, ...]
) -> Content:
    solved = [f"{axis}_px" for axis in layout.solved.lower()]
    where = [layout.locate(x.frame, np.transpose([x.spots[k] for k in solved])) for x in details]
    table = {name: np.concatenate([x.spots[name] for x in details]) for name in details[0].spots}
    # A point beyond the outermost plane would shift the steps of napari's sliders.
    values = np.clip(np.concatenate(where), 0, np.subtract(layout.shape, 1))
    return Content(role=SPOTS, channel=channel, values=values, ranges=ranges, features=table)


def of_outcome(outcome: Outcome, layout: Layout) -> Iterator[Content]:
    """Each channel's contents share the arrays of all."""
    ranges, marks = tuple(map(range, layout.shape)), _all_marks(outcome, layout)
    for channel, summary in enumerate(outcome.channels):
        if summary.noise is None:  # it was left as it is
            continue
        for output in wanted(outcome.settings):
            values = outcome[output.name]
            whole = partial(Content, role=output.role or "", channel=channel, ranges=ranges)
            if output.role == SPOTS:
                if values[channel]:
                    yield spots(values[channel], layout, channel, ranges)
            elif output.role == VIOLATIONS:
                sentence = _marks_sentence(summary, layout.frame_count)
                yield whole(values=marks, sentence=sentence, labels=_marks_in(summary))
            elif output.role == CONFIRMATION:
                sentence = outcome.confirmed[channel]
                yield whole(values=values, sentence=sentence, labels=frozenset(MARK_NAMES))
            elif output.role and output.kind == "picture":
                converged = output.role != RECONSTRUCTION or not summary.unconverged
                contrast = contrast_of(layout.channel(values, channel))
                yield whole(values=values, contrast=contrast, converged=converged)
            elif output.role:
                yield whole(values=values)


def _all_marks(outcome: Outcome, layout: Layout) -> Any:
    maps = outcome["overlay_direction"], outcome.misfit, outcome.defects
    if not isinstance(outcome.misfit, np.ndarray):
        import dask.array

        return dask.array.map_blocks(marks_of, *maps, meta=np.empty((0,) * len(layout.shape), "u1"))
    marks = np.zeros(layout.shape, np.uint8)
    for frame, _ in layout.all_frames():
        layout.put(marks, frame, None, marks_of(*(layout.take(each, frame) for each in maps)))
    return marks


def _marks_sentence(summary: ChannelSummary, frames: int) -> str:
    sentence = overlay_sentence(summary.places, summary.marked / summary.pixels)
    sentence += _misfit_sentence(summary.misfit / summary.pixels)
    return sentence if frames == 1 else f"In {frames:,} frames: {sentence}"


def _marks_in(summary: ChannelSummary) -> frozenset[int]:
    counts = {Mark.LOST: summary.marked, Mark.EXCESS: summary.marked, Mark.MISFIT: summary.misfit}
    return frozenset(mark for mark, n in (counts | {Mark.DEFECT: summary.defects}).items() if n)


def _content(role: str, values: np.ndarray, cutout: Cutout, **more: Any) -> Content:
    spread = cutout.spread(values)
    return Content(role=role, channel=cutout.channel, values=spread, ranges=cutout.ranges, **more)


def _misfit_sentence(share: float) -> str:
    words = f" The model does not fit {100 * share:.1f} %, which is hatched."
    return words if share >= _NOTABLE_MISFIT else ""
