"""Running a plan now, on threads or on a cluster."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from napari_smre.model.acquisition import Optics
from napari_smre.pipeline.gathering import Gathering
from napari_smre.pipeline.outcome import Outcome
from napari_smre.pipeline.output import Output
from napari_smre.pipeline.outputs import shares, wanted
from napari_smre.pipeline.plan import Plan
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.workers import Progress, run_tasks


def apply_settings(
    data: Any,
    axes: str,
    settings: Settings,
    *,
    pixel_size_nm: Mapping[str, float] | None = None,
    optics: Sequence[Optics] = (),
    observed: Any = None,
    progress: Progress | None = None,
    tile_shape: int | Sequence[int] | None = None,
    client: Any = None,
    scratch: Path | None = None,
) -> Outcome:
    """Deconvolve every channel and frame of a recording, in tiles if it is large.

    Each channel has its own PSF, and one noise model for all its frames. Nothing is raised as a
    warning: see the outcome's `notes` and `converged`.

    Parameters
    ----------
    data
        A NumPy, dask or zarr array. It is read tile by tile.
    axes, pixel_size_nm, optics
        As `read_image` gives them. The settings may overrule them. The optics serve `Automatic`.
    settings
        See `Settings`.
    observed
        False on pixels to ignore. It is broadcast to the data's shape.
    progress
        Called about ten times a second with the fraction done. Returning True raises `Cancelled`.
    tile_shape
        Forces tiles of this size, as in `deconvolve_tiled`.
    client
        A dask.distributed client, whose workers then do the solving. They need no access to files.
    scratch
        The folder for outputs that do not fit in memory; by default the system's temporary one.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_smre.batch import Channel, GaussianWidths
    >>> counts = np.random.default_rng(0).poisson(20, (2, 32, 32))
    >>> settings = Settings(channels=[Channel(GaussianWidths(200)), Channel(GaussianWidths(250))])
    >>> outcome = apply_settings(counts, "CYX", settings, pixel_size_nm={"X": 65})
    >>> outcome.image.shape, outcome.converged, round(float(outcome.image.mean()))
    ((2, 32, 32), True, 20)
    """
    source = Source(data, axes, pixel_size_nm, optics, observed)
    return outcome_of(source, settings, progress, tile_shape, client, scratch)


def outcome_of(
    source: Source,
    settings: Settings,
    progress: Progress | None = None,
    tile_shape: int | Sequence[int] | None = None,
    client: Any = None,
    scratch: Path | None = None,
) -> Outcome:
    """`apply_settings` on a source, whose measurements are then not made again."""
    plan = Plan.of(source, settings, tile_shape, client is not None, progress)
    values = run_plan(plan, wanted(settings), progress, client, scratch)
    return Outcome.of(values | {"raw": source.data}, plan.layout, plan.settings)


def run_plan(
    plan: Plan,
    outputs: Sequence[Output],
    progress: Progress | None = None,
    client: Any = None,
    scratch: Path | None = None,
) -> dict[str, Any]:
    """The outputs' values for the whole recording, by name."""
    gathering = Gathering(plan.layout, outputs, scratch)
    tasks = (partial(shares, run, outputs) for run in plan.runs())
    with closing(run_tasks(tasks, len(plan), plan.threads, client, progress)) as finished:
        for (_, frame, tile), own in zip(plan, finished, strict=True):
            gathering.add(frame, tile, own)
    if progress:
        progress(1.0)
    return gathering.values()
