"""An outcome as files, each of which records how it was made."""

import json
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from napari_smre.io import read_header, write_image
from napari_smre.io.atomic import require_free
from napari_smre.io.reading import PathLike
from napari_smre.io.writing import require_writable
from napari_smre.pipeline import settings_file
from napari_smre.pipeline.outcome import Outcome
from napari_smre.pipeline.outputs import IMAGE, wanted
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.table import COLUMNS, rows_of, write_table

RECORD_VERSION = 1
_ENDING = re.compile(r"(\.ome)?\.(tiff?|zarr)$", re.IGNORECASE)


def file_paths(path: PathLike, refined: bool, confirmed: bool) -> dict[str, Path]:
    """By the outputs' names. The SMRE comes last, as it does in writing."""
    path = Path(path)
    found = _ENDING.search(path.name)
    stem, ending = (path.name[: found.start()], found[0]) if found else (path.name, ".ome.tif")
    outputs = wanted(SimpleNamespace(refine=refined, confirm=confirmed))
    return {
        output.name: path.with_name(stem + output.suffix + ending * (output.kind != "total"))
        for output in sorted(outputs, key=lambda output: output is IMAGE)
        if output.suffix is not None
    }


def output_paths(path: PathLike, refined: bool = False, confirmed: bool = False) -> list[Path]:
    """The files that `save_outcome` writes, the SMRE first.

    >>> [path.name for path in output_paths("cell_smre.ome.tif")]
    ['cell_smre.ome.tif', 'cell_smre_mask.ome.tif', 'cell_smre_misfit.ome.tif', 'cell_smre.csv']
    """
    *extras, main = file_paths(path, refined, confirmed).values()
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
    paths = output_paths(path, *_made(outcome))
    for each in paths:
        require_free(each, overwrite)
    kept = {**(acquisition or {}), **({"channel_names": channel_names} if channel_names else {})}
    written = write_outputs(outcome, paths[0], kept, record_of(outcome.settings, None), overwrite)
    names = {"input": source, "result": paths[0].name}
    rows = [names | row for row in rows_of(outcome, kept.get("channel_names", ()))]
    write_table(paths[-1], COLUMNS, rows, overwrite=overwrite)
    return [each for each in paths[:-1] if each in written] + paths[-1:]


def _made(outcome: Outcome) -> tuple[bool, bool]:
    return outcome.refined is not None, "confirmation" in outcome.more


def write_outputs(
    outcome: Outcome,
    path: Path,
    acquisition: Mapping[str, Any],
    record: Mapping[str, Any],
    overwrite: bool,
) -> list[Path]:
    """The SMRE is written last, so where it exists the others are complete."""
    require_writable(path)
    about = {
        "software": f"napari-smre {version('napari-smre')}",
        "summary": rows_of(outcome, acquisition.get("channel_names", ())),
    }
    paths = file_paths(path, *_made(outcome))
    paths = {name: each for name, each in paths.items() if outcome[name] is not None}
    for name, each in paths.items():
        content = {"content": "mask" if name == "overlay" else name}
        write_image(
            each,
            outcome[name],
            outcome.axes,
            pixel_size_nm=outcome.pixel_size_nm,
            description=json.dumps({"smre": {**record, **about, **content}}),
            overwrite=overwrite,
            **acquisition,
        )
    return list(paths.values())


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
