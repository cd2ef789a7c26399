"""The table of outputs. The layers, the files and the dask graph all follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from napari_smre.model.defects import Defect
from napari_smre.pipeline import stages
from napari_smre.pipeline.stages import Stage, TileRun
from napari_smre.pipeline.summary import ChannelSummary, Notes
from napari_smre.pipeline.workers import Progress


@dataclass(frozen=True)
class Output:
    """One thing that a run yields.

    Attributes
    ----------
    name
        Its name in an `Outcome`.
    kind
        A "picture" is float32, and blended between tiles. A "map" holds a code for each pixel.
        Their layers are Image and Labels. A "total" is anything that `+` adds up over a channel.
    stage, pick
        What it is computed from, and how to get it from a run.
    suffix
        What its file adds to the result's name, if it is saved.
    role
        Its layer's role in the viewer, if it has one.
    wanted
        Whether the settings ask for it.
    blank
        Its value where there is nothing to solve, if that is not darkness, zeros or None.
    """

    name: str
    kind: Literal["picture", "map", "total"]
    stage: Stage
    pick: Callable[[TileRun], Any]
    suffix: str | None = None
    role: str | None = None
    wanted: Callable[[Any], bool] = lambda settings: True
    blank: Callable[[TileRun], Any] | None = None
    code_type: Any = np.uint8

    @property
    def dtype(self) -> Any:
        return np.float32 if self.kind == "picture" else self.code_type

    def share(self, run: TileRun) -> Any:
        """A picture is faded and covers the tile's box `kept`; a map covers its `core`."""
        value = self._blank(run) if run.is_blank else self.pick(run)
        if self.kind == "picture":
            return run.tile.faded(value)
        return value[run.core].astype(self.dtype) if self.kind == "map" else value

    def _blank(self, run: TileRun) -> Any:
        if self.blank or self.kind == "total":
            return self.blank and self.blank(run)
        zeros = np.zeros(run.pixels.shape, self.dtype)
        if self.kind == "map":
            return zeros
        noise = run.setup.noise
        unchanged = run.setup.unchanged or noise is None
        return np.asarray(run.pixels, np.float32) if unchanged else noise.from_working(zeros)  # type: ignore[union-attr]


def attribute(
    name: str, kind: Literal["picture", "map"], stage: Stage, of: str = "", **more: Any
) -> Output:
    """An output that is an attribute of its stage's value."""
    return Output(name, kind, stage, lambda run: getattr(run[stage], of or name), **more)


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
    # Last, because it gathers the notes of all stages.
    Output("channels", "total", stages.smre, _summary, blank=_blank_summary),
)

_TIME_SHARES: dict[Stage, float] = {stages.smre: 1.0, stages.refined: 1.5}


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
