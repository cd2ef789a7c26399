"""The table of outputs. The layers, the files and the dask graph all follow from it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_smre.model.defects import Defect
from napari_smre.pipeline import confirming, stages
from napari_smre.pipeline.output import Output, attribute
from napari_smre.pipeline.stages import Stage, TileRun
from napari_smre.pipeline.summary import ChannelSummary, Notes
from napari_smre.pipeline.workers import Progress


def _missing(run: TileRun) -> np.ndarray:
    return np.where(np.isfinite(run.pixels), Defect.NONE, Defect.MISSING)


def _summary(run: TileRun) -> ChannelSummary:
    summary = ChannelSummary.of(run[stages.smre], run[stages.overlay].mask, run.core)
    notes = [note for value in run.done.values() for note in getattr(value, "notes", ())]
    factor = run[stages.refined].fwhm_factor if stages.refined in run else 1.0
    own = {"tile_notes": Notes.of(notes), "shared_notes": run.setup.notes}
    return replace(summary, fwhm_factor=factor, **own)  # type: ignore[arg-type]


def _blank_summary(run: TileRun) -> ChannelSummary:
    setup, missing = run.setup, _missing(run)[run.core]
    return ChannelSummary(
        None if setup.unchanged else setup.noise,
        setup.psf,
        pixels=missing.size,
        defects=int(np.count_nonzero(missing)),
        ignored=0 if setup.unchanged else missing.size,
        shared_notes=setup.notes,
    )


IMAGE = attribute("image", "picture", stages.smre, suffix="", role="reconstruction")
OUTPUTS = (
    IMAGE,
    attribute("overlay", "map", stages.overlay, "mask", suffix="_mask", role="violations"),
    attribute("overlay_direction", "map", stages.overlay, "direction", code_type=np.int8),
    attribute("mask", "map", stages.smre_report),
    attribute("direction", "map", stages.smre_report, code_type=np.int8),
    attribute("misfit", "map", stages.smre, suffix="_misfit"),
    attribute("defects", "map", stages.smre, blank=_missing),
    attribute(
        "refined",
        "picture",
        stages.refined,
        "image",
        suffix="_refined",
        role="refined",
        wanted=lambda settings: settings.refine,
    ),
    *confirming.OUTPUTS,
    # Last, because it gathers the notes of all stages.
    Output("channels", "total", stages.smre, _summary, blank=_blank_summary),
)

_TIME_SHARES: dict[Stage, float] = {stages.smre: 1.0, stages.refined: 1.5, stages.scan: 0.5}


def wanted(settings: Any) -> list[Output]:
    return [output for output in OUTPUTS if output.wanted(settings)]


def shares(run: TileRun, outputs: Sequence[Output], progress: Progress | None) -> dict[str, Any]:
    """The task of a thread or a cluster's worker: one tile's share of each output."""
    times = {output.stage: _TIME_SHARES.get(output.stage, 0.1) for output in outputs}

    def watch(stage: Stage, fraction: float, _: Any) -> bool:
        before = sum(time for each, time in times.items() if each in run)
        done = (before + fraction * times.get(stage, 0)) / sum(times.values())
        return bool(progress and progress(done))

    run = replace(run, watch=watch, done=dict(run.done))  # the stages' memory is freed on return
    return {output.name: output.share(run) for output in outputs}
