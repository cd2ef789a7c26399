"""Deconvolving the inputs of a batch: resuming, protecting what exists, and writing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from napari_smre.api.notes import by_channel
from napari_smre.batch.inputs import Input, find_inputs
from napari_smre.batch.loop import Finished, run_all
from napari_smre.batch.widths import SharedWidths
from napari_smre.io.atomic import atomically, require_free
from napari_smre.io.reading import PathLike
from napari_smre.pipeline.eager import outcome_of
from napari_smre.pipeline.outputs import wanted
from napari_smre.pipeline.saving import file_paths, record_of, stored_record, write_outcome
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.table import COLUMNS, Row, Table, rows_of
from napari_smre.pipeline.workers import Progress


def deconvolve_files(
    paths: Sequence[PathLike],
    settings: Settings,
    folder: PathLike,
    *,
    progress: Progress | None = None,
    tell: Callable[[Finished], object] | None = None,
) -> list[Finished]:
    """What `smre deconvolve` does: files and folders of recordings in, results into `folder`.

    What is done already is skipped, and a file that fails does not stop the others: see each
    one's `status` and `message`, which `tell` is given as it finishes. `progress` is called from
    another thread with the fraction done, and returning True raises `Cancelled`.
    """
    batch = Batch(inputs=find_inputs([*map(Path, paths)]), settings=settings, folder=Path(folder))
    batch.folder.mkdir(parents=True, exist_ok=True)
    table = batch.table()
    results = run_all(batch.inputs, batch.deconvolve, table, progress=progress, tell=tell)
    if table.trouble:
        raise OSError(table.trouble)
    return results


@dataclass(frozen=True, kw_only=True)
class Batch:
    """What all inputs of a batch share. None of them is ever overwritten."""

    inputs: Sequence[Input]
    settings: Settings
    folder: Path
    ending: str = ".ome.tif"
    overwrite: bool = False
    tile_shape: int | None = None
    client: Any = None

    def table(self) -> Table:
        return Table(self.folder / "smre_summary.csv", COLUMNS)

    def deconvolve(self, each: Input, progress: Progress | None = None) -> Finished:
        """Skipped if the folder holds this recording's result for these very settings."""
        path = self._result_path(each)
        names = {"result": path.relative_to(self.folder).as_posix()}
        recording, identity = each.read(), each.identity()
        if summary := self._earlier_summary(path, identity):
            serious = tuple(row["notes"] for row in summary if row["status"] != "done")
            rows = [names | row for row in summary]
            return Finished(each, rows, f"already done, in {path}", serious)

        source = Source.of(recording)
        settings = self._widths.resolved(each, source)
        outcome = outcome_of(source, settings, progress, self.tile_shape, self.client, self.folder)
        self._earlier_summary(path, identity)  # files may have appeared during the hours since
        record, kept = record_of(settings, identity, self.settings), recording.acquisition()
        write_outcome(outcome, path, kept, record, overwrite=True)
        with atomically(self._methods_path(path), overwrite=True) as draft:
            draft.write_text(outcome.methods_paragraph(settings.refine) + "\n", encoding="utf-8")
        rows = [names | row for row in rows_of(outcome, recording.channel_names)]
        message = f"{outcome.layout.describe()} -> {path}"
        confirmed = by_channel([[sentence] * bool(sentence) for sentence in outcome.confirmed])
        return Finished(each, rows, message, (*confirmed, *recording.notes, *outcome.notes))

    def _result_path(self, each: Input) -> Path:
        return self.folder / f"{each.name}_smre{self.ending}"

    def _methods_path(self, result: Path) -> Path:
        return result.with_name(result.name.removesuffix(self.ending) + "_methods.txt")

    @cached_property
    def _protected(self) -> set[Path]:
        return {each.path.resolve() for each in self.inputs}

    @cached_property
    def _widths(self) -> SharedWidths:
        asked = self.settings.to_dict(arrays=False)

        def earlier(each: Input) -> dict[str, Any] | None:
            record = {} if self.overwrite else stored_record(self._result_path(each))
            same = record.get("asked") == asked and record.get("source") == each.identity()
            return record["settings"] if same else None

        return SharedWidths(self.inputs, self.settings, earlier)

    def _earlier_summary(self, path: Path, identity: dict[str, Any]) -> list[Row] | None:
        """That of an identical, complete run. Any other file in the way is an error."""
        asked = self.settings.to_dict(arrays=False)
        paths = file_paths(path, wanted(self.settings))
        images = [each for output, each in paths.items() if not output.write]
        others = [
            each for each in (*paths.values(), self._methods_path(path)) if each not in images
        ]
        records: list[dict[str, Any]] = []
        for each in filter(Path.exists, images + others):
            if each.resolve() in self._protected:
                raise FileExistsError(f"Its result would replace the input {each}. Rename that.")
            require_free(each, overwrite=True)
            if self.overwrite or (records and each in others):  # the images vouch for the others
                continue
            records.append(record := stored_record(each) if each in images else {})
            if (record.get("asked"), record.get("source")) != (asked, identity):
                same = record.get("source") == identity
                raise FileExistsError(
                    f"{each} exists, and comes from {'other settings' if same else 'elsewhere'}. "
                    "Choose another output folder, or add --overwrite."
                )
        return records[-1].get("summary") if len(records) == len(images) else None
