"""What each command does. Each returns its exit code."""

import sys
from argparse import Namespace
from pathlib import Path

from napari_smre import arguments
from napari_smre.api.axes import Layout
from napari_smre.batch import checking
from napari_smre.batch.files import Batch
from napari_smre.batch.inputs import Input, find_inputs
from napari_smre.cli.flags import settings_from
from napari_smre.cli.reporting import report_all
from napari_smre.io import read_header
from napari_smre.io.reading import is_zarr
from napari_smre.io.writing import require_writable
from napari_smre.pipeline.table import Table
from napari_smre.pipeline.workers import cluster_threads, connected

_ENDINGS = {"ome-tiff": ".ome.tif", "ome-zarr": ".ome.zarr"}
_MOST_FILES_AT_ONCE = 8


def deconvolve(given: Namespace) -> int:
    settings, inputs = settings_from(given), _inputs(given)
    if given.tile is not None:
        arguments.whole("--tile", given.tile, 1)
    with connected(given.scheduler) as client:
        batch = Batch(
            inputs=inputs,
            settings=settings,
            folder=_output_folder(given),
            ending=_ENDINGS[given.format],
            overwrite=given.overwrite,
            tile_shape=given.tile,
            client=client,
        )
        # A small file is a single piece, so it takes several files to occupy a cluster.
        at_once = min(cluster_threads(client), _MOST_FILES_AT_ONCE) if client else 1
        return report_all(
            inputs, batch.deconvolve, batch.table(), quiet=given.quiet, at_once=at_once
        )


def check(given: Namespace) -> int:
    settings, inputs = settings_from(given), _inputs(given)
    if not given.estimate.exists():
        raise ValueError(f"The estimate {given.estimate} does not exist. Check the path.")
    if len(inputs) > 1 and (given.estimate.is_file() or is_zarr(given.estimate)):
        raise ValueError(
            f"There are {len(inputs)} recordings and one estimate. Give a folder of estimates, or "
            "one recording (and --series, if its file holds several)."
        )
    checker = checking.Checker(
        inputs=inputs,
        settings=settings,
        estimate=given.estimate,
        fit_scale=given.fit_scale,
        folder=given.output and _output_folder(given),
        ending=_ENDINGS[given.format],
        overwrite=given.overwrite,
    )
    table = given.output and Table(given.output / "smre_check.csv", checking.COLUMNS)
    return report_all(inputs, checker.check, table, quiet=given.quiet)


def info(given: Namespace) -> int:
    failed = False
    for each in _inputs(given):
        try:
            header = read_header(each.path, series=each.series)
            layout = Layout.of(header.shape, header.axes, {}, deep="Z" in header.axes)
        except ValueError as error:
            print(f"{each.label}: {error}", file=sys.stderr)
            failed = True
            continue
        sizes = ", ".join(f"{axis} {nm:.4g} nm" for axis, nm in header.pixel_size_nm.items())
        print(f"{each.label}: {layout.describe()}")
        print(f"  axes {header.axes}, {header.dtype}, pixel size {sizes or 'unknown'}")
        names = header.channel_names or ("",) * len(header.optics)
        for number, (name, optics) in enumerate(zip(names, header.optics, strict=False), 1):
            print(f"  channel {number}{f' ({name})' * bool(name)}, optics: {optics}")
        for note in header.notes:
            print(f"  {note}")
    return int(failed)


def _inputs(given: Namespace) -> list[Input]:
    series = None if given.series is None else arguments.whole("--series", given.series, 1) - 1
    return find_inputs(given.inputs, recursive=given.recursive, series=series)


def _output_folder(given: Namespace) -> Path:
    require_writable(Path(f"results{_ENDINGS[given.format]}"))
    if given.output.is_file() or is_zarr(given.output):
        raise ValueError(f"--output must be a folder for the results, but {given.output} is not.")
    given.output.mkdir(parents=True, exist_ok=True)
    return given.output
