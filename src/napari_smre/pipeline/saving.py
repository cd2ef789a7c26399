"""An outcome as files, each of which records how it was made."""

import json
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from napari_smre.io import read_header, write_image
from napari_smre.io.atomic import atomically, require_free
from napari_smre.io.reading import PathLike
from napari_smre.io.writing import require_writable
from napari_smre.pipeline import settings_file
from napari_smre.pipeline.csv_file import write_table
from napari_smre.pipeline.outcome import Outcome
from napari_smre.pipeline.output import Made, Output
from napari_smre.pipeline.outputs import IMAGE, wanted
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.table import COLUMNS, rows_of

RECORD_VERSION = 1
_ENDING = re.compile(r"(\.ome)?\.(tiff?|zarr)$", re.IGNORECASE)


def file_paths(path: PathLike, outputs: Sequence[Output]) -> dict[Output, Path]:
    """Of those that are saved. The SMRE comes last, as it does in writing."""
    path = Path(path)
    found = _ENDING.search(path.name)
    stem, ending = (path.name[: found.start()], found[0]) if found else (path.name, ".ome.tif")
    return {
        output: path.with_name(stem + output.suffix + ("" if output.write else ending))
        for output in sorted(outputs, key=lambda output: output is IMAGE)
        if output.suffix is not None
    }


def output_paths(path: PathLike, refined: bool = False, confirmed: bool = False) -> list[Path]:
    """The files that `save_outcome` writes, the SMRE first.

    >>> [path.name for path in output_paths("cell_smre.ome.tif")]
    ['cell_smre.ome.tif', 'cell_smre_mask.ome.tif', 'cell_smre_misfit.ome.tif', 'cell_smre.csv']
    """
    *extras, main = file_paths(
        path, wanted(SimpleNamespace(refine=refined, confirm=confirmed))
    ).values()
    return [main, *extras, main.with_name(_ENDING.sub(".csv", main.name))]


def save_outcome(
    outcome: Outcome,
    path: PathLike,
    *,
    channel_names: Sequence[str] = (),
    overwrite: bool = False,
    source: str = "",
    acquisition: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write the SMRE to `path`, and the other outputs and a summary beside it.

    The name's ending chooses OME-TIFF or OME-Zarr; without one, ".ome.tif" is added. If one of
    the files exists and `overwrite` is False, FileExistsError is raised and nothing is written.
    `source` names the input in the summary. `acquisition` is what the input's header gives by that
    name: the optics, colours and the like, which the results keep.
    Returns the paths, as `output_paths` does.
    """
    paths = output_paths(path, *vars(_flags(outcome)).values())
    require_writable(paths[0])
    for each in paths:
        require_free(each, overwrite)
    kept = {**(acquisition or {}), **({"channel_names": channel_names} if channel_names else {})}
    written = write_outcome(outcome, paths[0], kept, record_of(outcome.settings, None), overwrite)
    names = {"input": source, "result": paths[0].name}
    rows = [names | row for row in rows_of(outcome, kept.get("channel_names", ()))]
    write_table(paths[-1], COLUMNS, rows, overwrite=overwrite)
    return [each for each in paths[:-1] if each in written] + paths[-1:]


def write_outcome(
    outcome: Outcome,
    path: Path,
    acquisition: Mapping[str, Any],
    record: Mapping[str, Any],
    overwrite: bool,
) -> list[Path]:
    """The SMRE is written last, so where it exists the others are complete."""
    names = acquisition.get("channel_names", ())
    paths = file_paths(path, wanted(_flags(outcome)))
    record = {**record, "summary": rows_of(outcome, names)}
    return write_files(paths, outcome.made(names), acquisition, record, overwrite)


def write_files(
    paths: Mapping[Output, Path],
    made: Made,
    acquisition: Mapping[str, Any],
    record: Mapping[str, Any],
    overwrite: bool,
) -> list[Path]:
    """Those of the outputs that were made. Each image holds the record."""
    paths = {output: path for output, path in paths.items() if made.values[output.name] is not None}
    for output, path in paths.items():
        if output.write:
            with atomically(path, overwrite=overwrite) as draft:
                output.write(draft, made)
            continue
        about = {
            "software": f"napari-smre {version('napari-smre')}",
            "content": (output.suffix or "image").lstrip("_"),
        }
        write_image(
            path,
            made.values[output.name],
            made.layout.axes,
            pixel_size_nm=made.layout.pixel_size_nm,
            description=json.dumps({"smre": {**record, **about}}),
            overwrite=overwrite,
            **acquisition,
        )
    return list(paths.values())


def _flags(outcome: Outcome) -> SimpleNamespace:
    """The settings that ask for what the outcome holds."""
    return SimpleNamespace(refine=outcome.refined is not None, confirm="details" in outcome.more)


def record_of(
    settings: Settings, source: Mapping[str, Any] | None, asked: Settings | None = None
) -> dict[str, Any]:
    """What decides a result: the settings, and which recording they were applied to.

    `asked` is how the settings were before their automatic PSFs were found.
    """
    return {
        "version": RECORD_VERSION,
        "settings": settings.to_dict(arrays=False),
        "asked": (asked or settings).to_dict(arrays=False),
        "source": source,
    }


def stored_record(path: Path) -> dict[str, Any]:
    """The record inside a file that this package wrote. For any other file it is empty."""
    try:
        record = dict(json.loads(read_header(path).description)["smre"])
        settings = settings_file.migrated(record["settings"])
        return {"asked": settings} | record | {"settings": settings}
    except (ValueError, KeyError, TypeError):
        return {}
