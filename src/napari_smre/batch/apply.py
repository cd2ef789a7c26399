"""Applying settings to a whole recording, piece by piece."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre.api.axes import Frame, Layout
from napari_smre.api.memory import bytes_available, bytes_needed
from napari_smre.api.tiled.sample import needs_estimate
from napari_smre.api.tiled.tiling import TILE_PIXELS, Tile, Tiling, plan_tiles
from napari_smre.batch.outcome import MAPS, ChannelSummary, Outcome
from napari_smre.batch.pieces import ChannelJob, solve_piece, with_recipe
from napari_smre.batch.settings import Settings
from napari_smre.batch.survey import Source
from napari_smre.batch.workers import Cancelled, Progress, run_pieces
from napari_smre.compute.threads import CORES
from napari_smre.io.scratch import ScratchArray, require_disk_space
from napari_smre.model.optics import psf_advice
from napari_smre.model.psf import PSF

_WORKING_SHARE = 0.5  # of the free memory, for the solver
_OUTPUT_SHARE = 0.25  # larger outputs go to scratch files
_LARGEST_OUTPUT = 2**30  # bytes; so do those beyond this
_REFINE_FACTOR = 2  # the refinement's memory over the solver's
_LARGEST_UNTILED = 16  # usual tiles. Beyond that, tiles are quicker, and memory stays flat


def apply_settings(
    data: Any,
    axes: str,
    settings: Settings,
    *,
    pixel_size_nm: Mapping[str, float] | None = None,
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
        A NumPy, dask or zarr array. It is read piece by piece.
    axes, pixel_size_nm
        As `read_image` gives them. The settings may overrule both.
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
    >>> from napari_smre.batch import Channel, GaussianWidths
    >>> counts = np.random.default_rng(0).poisson(20, (2, 32, 32))
    >>> settings = Settings(channels=[Channel(GaussianWidths(200)), Channel(GaussianWidths(250))])
    >>> outcome = apply_settings(counts, "CYX", settings, pixel_size_nm={"X": 65})
    >>> outcome.image.shape, outcome.converged, round(float(outcome.image.mean()))
    ((2, 32, 32), True, 20)
    """
    if np.dtype(data.dtype).kind not in "buif":
        raise TypeError(f"The image must hold real numbers, but its type is {data.dtype}.")
    layout = settings.layout(data.shape, axes, pixel_size_nm)
    source = Source(data, _broadcast(observed, layout.shape), layout)
    psfs = [settings.psf_for(layout, channel) for channel in range(layout.channel_count)]
    memory = bytes_available() * _WORKING_SHARE / (_REFINE_FACTOR if settings.refine else 1)
    tilings = [_tiling(layout, psf, settings, memory, tile_shape, client) for psf in psfs]
    pairs = list(zip(psfs, tilings, strict=True))
    needed = max(bytes_needed(tiling.largest, psf, settings.options) for psf, tiling in pairs)
    outputs = _outputs(layout.shape, settings.refine, scratch)
    waiting = progress and (lambda _: progress(0.0))
    jobs = [_job(source, channel, settings, *pair, waiting) for channel, pair in enumerate(pairs)]

    def places() -> Iterator[tuple[int, Frame, Tile]]:
        for channel, tiling in enumerate(tilings):
            for frame in layout.frames(channel):
                yield from ((channel, frame, tile) for tile in tiling)

    pieces = (
        partial(solve_piece, jobs[channel], tile, *source.crop(frame, tile.outer))
        for channel, frame, tile in places()
    )
    count = layout.frame_count * sum(map(len, tilings))
    threads = int(np.clip(memory // needed, 1, CORES))
    totals: dict[int, ChannelSummary] = {}
    with closing(run_pieces(pieces, count, threads, client, progress)) as shares:
        for (channel, frame, tile), share in zip(places(), shares, strict=True):
            for name, picture in share.pictures.items():
                so_far = layout.take(outputs[name], frame, tile.kept)
                layout.put(outputs[name], frame, tile.kept, so_far + picture)
            for name, values in share.maps.items():
                layout.put(outputs[name], frame, tile.core, values)
            totals[channel] = (
                totals[channel] + share.summary if channel in totals else share.summary
            )
    if progress:
        progress(1.0)

    chunks = tuple(1024 if axis in layout.solved[-2:] else 1 for axis in layout.axes)
    return Outcome(
        **{n: a if isinstance(a, np.ndarray) else a.lazily(chunks) for n, a in outputs.items()},
        axes=layout.axes,
        pixel_size_nm=layout.pixel_size_nm,
        settings=settings,
        channels=tuple(
            replace(total, notes=tuple(dict.fromkeys(job.notes + total.notes)))
            for job, total in zip(jobs, totals.values(), strict=True)
        ),
    )


def _job(
    source: Source,
    channel: int,
    settings: Settings,
    psf: PSF | None,
    tiling: Tiling,
    progress: Progress | None,
) -> ChannelJob:
    """Settle what a channel's pieces must agree on. A single piece decides for itself."""
    if progress and progress(0.0):
        raise Cancelled
    job = ChannelJob(
        psf=psf,
        noise=settings.channel(channel).noise,
        alpha=settings.alpha,
        options=settings.options,
        refine=settings.refine,
        whole_shape=tiling.shape,
        notes=psf_advice(psf),
    )
    if source.layout.frame_count * len(tiling) == 1:
        return job
    if needs_estimate(job.noise):
        noise, analysis = source.noise(channel, job.noise)
        job = replace(job, noise=noise, notes=job.notes + (analysis.notes if analysis else ()))
    if job.refine and (crops := source.telling_crops(channel)):
        (job,) = run_pieces([partial(with_recipe, job, crops)], 1, 1, None, progress)
    return job


def _broadcast(observed: Any, shape: tuple[int, ...]) -> Any:
    if observed is None:
        return None
    if observed.dtype != bool:
        raise TypeError(f"observed must hold True and False, not {observed.dtype} values.")
    try:
        return np.broadcast_to(observed, shape)
    except ValueError as error:
        raise ValueError(
            f"observed has the shape {observed.shape}, which does not fit the image's {shape}."
        ) from error


def _tiling(
    layout: Layout,
    psf: PSF | None,
    settings: Settings,
    memory: float,
    tile_shape: int | Sequence[int] | None,
    client: Any,
) -> Tiling:
    """One tile, unless that is too large for the memory, or would leave a cluster idle."""
    shape, options = layout.frame_shape, settings.options
    largest = TILE_PIXELS[len(shape)] * (_LARGEST_UNTILED if client is None else 1)
    can_tile = options.boundary == "open" and options.windows == "squares"
    small = math.prod(shape) <= largest or not can_tile
    if tile_shape is None and small and bytes_needed(shape, psf, options) <= memory:
        tile_shape = shape
    return plan_tiles(shape, psf, options, memory, tile_shape)


def _outputs(shape: tuple[int, ...], refine: bool, scratch: Path | None) -> dict[str, Any]:
    dtypes: dict[str, Any] = dict.fromkeys(("image", "refined")[: 1 + refine], np.float32) | MAPS
    size = math.prod(shape) * sum(np.dtype(dtype).itemsize for dtype in dtypes.values())
    if size <= min(_LARGEST_OUTPUT, _OUTPUT_SHARE * bytes_available()):
        return {name: np.zeros(shape, dtype) for name, dtype in dtypes.items()}
    require_disk_space(scratch, 2 * size)  # saving it takes as much again
    return {name: ScratchArray(shape, dtype, scratch) for name, dtype in dtypes.items()}
