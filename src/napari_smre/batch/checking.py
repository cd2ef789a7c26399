"""Testing an estimate on disk, from any program, against the recording that it came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre.api.axes import Layout
from napari_smre.api.notes import by_channel
from napari_smre.batch.inputs import Input, images_in, stem
from napari_smre.batch.loop import Finished
from napari_smre.batch.widths import SharedWidths
from napari_smre.io import Recording, read_image
from napari_smre.io.atomic import require_free
from napari_smre.io.reading import is_zarr
from napari_smre.io.writing import arranged, stored_axes
from napari_smre.model.noise import Noise
from napari_smre.pipeline import confirming, stages
from napari_smre.pipeline.eager import run_plan
from napari_smre.pipeline.output import Made, Output, attribute
from napari_smre.pipeline.plan import Plan
from napari_smre.pipeline.saving import file_paths, record_of, write_files
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.stages import TileRun
from napari_smre.pipeline.table import NOISE_COLUMNS, Row, noise_columns
from napari_smre.pipeline.workers import Progress

COLUMNS = (
    *("input", "estimate", "status", "channel", "alpha", "frames", "frames_passed"),
    *("statistic", "threshold", "marked_percent", *NOISE_COLUMNS, "notes"),
)


@dataclass(frozen=True)
class _Verdict:
    """Of a channel. The figures and the words are those of its worst frame or tile."""

    failed: frozenset[tuple[int, ...]]  # frames
    marked: int
    statistic: float
    threshold: float
    noise: Noise
    notes: tuple[str, ...]

    @classmethod
    def of(cls, run: TileRun) -> "_Verdict":
        report = run[stages.estimate_report]
        doubts = run[stages.scan].notes if run.setup.confirm else ()
        return cls(
            frozenset(() if report.passed else [tuple(run.frame.values())]),
            int(np.count_nonzero(report.mask[run.core])),
            float(report.statistic),
            float(report.threshold),
            report.noise,
            tuple(dict.fromkeys((report.verdict, *report.notes, *doubts, *run.setup.notes))),
        )

    def __add__(self, other: "_Verdict") -> "_Verdict":
        worst = max(self, other, key=lambda verdict: (bool(verdict.failed), verdict.statistic))
        return replace(worst, failed=self.failed | other.failed, marked=self.marked + other.marked)

    def row(self, layout: Layout) -> Row:
        frames = layout.frame_count
        passed = frames - len(self.failed)
        tally = [f"{passed} of {frames} frames pass. The worst:"] if frames > 1 else []
        return {
            "status": "not passed" if self.failed else "passed",
            "frames": frames,
            "frames_passed": passed,
            "statistic": round(self.statistic, 3),
            "threshold": round(self.threshold, 3),
            "marked_percent": round(
                100 * self.marked / frames / int(np.prod(layout.frame_shape)), 2
            ),
            **noise_columns(self.noise),
            "notes": " ".join([*tally, *self.notes]),
        }


_OUTPUTS = (
    attribute("mask", "map", stages.estimate_report, suffix="_mask"),
    Output("verdict", "total", stages.estimate_report, _Verdict.of),
)
_UNTESTED = {"status": "passed", "notes": "Nothing was tested in this channel."}


@dataclass(frozen=True, kw_only=True)
class Checker:
    """`estimate` is a file, or a folder with one for each input. `folder` receives the masks."""

    inputs: Sequence[Input]
    settings: Settings
    estimate: Path
    fit_scale: bool = False
    folder: Path | None = None
    ending: str = ".ome.tif"
    overwrite: bool = False

    def check(self, each: Input, progress: Progress | None = None) -> Finished:
        recording, path = each.read(), self._estimate_for(each)
        source = Source.of(recording, fit_scale=self.fit_scale)
        settings = replace(self._widths.resolved(each, source), refine=False)
        layout = source.layout(settings)
        source.estimate = _aligned(read_image(path), layout, path)
        outputs = [*_OUTPUTS, *confirming.OUTPUTS * settings.confirm]
        stem_path = self.folder and self.folder / f"{each.name}_check{self.ending}"
        targets = file_paths(stem_path, outputs) if stem_path else {}
        for target in targets.values():
            require_free(target, self.overwrite and target.resolve() not in self._protected)
        values = run_plan(Plan.of(source, settings, progress=progress), outputs, progress)
        given = {"raw": source.data, "estimate": source.estimate}
        made = Made(values | given, layout, settings.alpha, recording.channel_names)
        record = record_of(settings, each.identity(), self.settings)
        write_files(targets, made, recording.acquisition(), record, self.overwrite)
        rows: list[Row] = [
            {"estimate": str(path), "channel": number, "alpha": settings.alpha}
            | (verdict.row(layout) if verdict else _UNTESTED)
            for number, verdict in enumerate(values["verdict"], 1)
        ]
        for row, details in zip(rows, values.get("details", ()), strict=False):
            row["notes"] = f"{row['notes']} {confirming.sentence(details, settings.alpha)}".strip()
        passed = all(row["status"] == "passed" for row in rows)
        notes = by_channel([[row["notes"]] for row in rows])
        return Finished(each, rows, f"{path} {'passes' if passed else 'does not pass'}", notes)

    @cached_property
    def _protected(self) -> set[Path]:
        return {path.resolve() for path in (self.estimate, *(each.path for each in self.inputs))}

    @cached_property
    def _widths(self) -> SharedWidths:
        return SharedWidths(self.inputs, self.settings)

    def _estimate_for(self, source: Input) -> Path:
        """In a folder: our own result, else the same stem, else the stem with a suffix."""
        if not self.estimate.is_dir() or is_zarr(self.estimate):
            return self.estimate
        name = Path(source.name)
        folder = self.estimate / name.parent
        files = [f for f in images_in(folder) if not f.samefile(source.path)]
        for suffix in (
            "_smre",
            "",
            r"[_\-. ].*(?<!_mask)(?<!_misfit)(?<!_confirmation)(?<!_figure)",
        ):
            found = [f for f in files if re.fullmatch(re.escape(name.name) + suffix, stem(f))]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(
                    f"Its estimate could be {' or '.join(f.name for f in found[:5])}. "
                    "Give the one that you mean with --estimate."
                )
        raise ValueError(f"{folder} holds no image whose name starts with {name.name}.")


def _aligned(estimate: Recording, layout: Layout, path: Path) -> Any:
    """The estimate with the recording's axes. Files order them in their own ways."""

    def long(shape: tuple[int, ...], axes: str) -> dict[str, int]:
        return {axis: size for axis, size in zip(axes, shape, strict=True) if size > 1}

    own = long(estimate.shape, estimate.axes)
    data = estimate.data.reshape(tuple(own.values()))
    for names in (layout.axes, stored_axes(layout.axes, as_zarr=True)[0]):
        if long(layout.shape, names) == own:
            return arranged(data, "".join(own), names)
    if data.shape == tuple(long(layout.shape, layout.axes).values()):
        return data.reshape(layout.shape)
    raise ValueError(
        f"The estimate {path.name} has the shape {estimate.shape} ({estimate.axes}), and the "
        f"recording {layout.shape} ({layout.axes}). It must be on the recording's pixels."
    )
