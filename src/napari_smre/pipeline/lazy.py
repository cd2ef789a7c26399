"""Running the pipeline later, as a dask graph: overlap the tiles, solve each, add up their rims."""

import math
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_smre.api import inputs
from napari_smre.api.axes import Layout
from napari_smre.api.deconvolve import DEFAULTS
from napari_smre.api.memory import bytes_available, bytes_needed
from napari_smre.api.options import Options
from napari_smre.api.results import SMREWarning
from napari_smre.model.camera import CameraMaps
from napari_smre.model.noise import Noise
from napari_smre.model.notes import Level, level_of
from napari_smre.model.psf import PSF
from napari_smre.pipeline import plan, stages
from napari_smre.pipeline.outputs import IMAGE
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.stages import Setup, TileRun
from napari_smre.pipeline.tiling import TILE_PIXELS, Tiling, halo_for, plan_tiles

if TYPE_CHECKING:
    import dask.array as da

MOST_TILES = 5_000_000  # the scheduler holds a few kilobytes for each
_LEAST_HALOS = 6  # in a narrower core, the overlap would nearly double the work


def deconvolve_tiled(
    array: Any,
    psf: PSF | Sequence[PSF | None] | None,
    *,
    alpha: float = 0.9,
    noise: Noise | Sequence[Noise | None] | None = None,
    camera: CameraMaps | Sequence[CameraMaps | None] | None = None,
    observed: Any = None,
    options: Options = DEFAULTS,
    channel_axis: int | None = None,
    tile_shape: int | Sequence[int] | None = None,
) -> "da.Array":
    """Deconvolve a dask or zarr array of any size, lazily and in overlapping tiles.

    All tiles share one noise model, and the thresholds of the whole plane or volume. They are
    read and solved when the result is computed: on dask's threads, or on the cluster if a
    `dask.distributed.Client` is open. A tile that does not converge gives an `SMREWarning` then.

    Parameters
    ----------
    array
        A dask, zarr or NumPy array. The PSF's dimensions say how many trailing axes are solved
        together; leading axes are independent.
    psf, alpha, noise, camera, observed, options, channel_axis
        As for `deconvolve`. `observed` may be lazy too. Without `noise`, this call reads a sample
        of at most four million pixels, spread over the image, to estimate it. With it, nothing.
    tile_shape
        The size of a tile without its overlap: one number for y and x, or one for each solved
        axis. By default it is the array's chunk size if that is efficient, and else about a
        million pixels or four million voxels, or less if memory is short.

    Returns
    -------
    dask.array.Array
        float32, in the input's shape and units, with one chunk for each tile.

    Examples
    --------
    >>> import dask.array as da
    >>> from napari_smre import GaussianPSF, PoissonNoise
    >>> slide = da.zeros((40_000, 60_000), dtype="u2", chunks=1000)
    >>> psf = GaussianPSF(fwhm_nm=250, pixel_size_nm=65)
    >>> result = deconvolve_tiled(slide, psf, noise=PoissonNoise(gain=2.2, offset=100))
    >>> result.shape, result.numblocks
    ((40000, 60000), (40, 60))
    """
    import dask.array as da

    array = _lazy(array)
    if math.isnan(array.size):
        raise ValueError("The array's shape is unknown. Call its compute_chunk_sizes() first.")
    layout = inputs.layout_of(array, psf, channel_axis)
    source = Source(array, layout.axes, observed=observed, scheduler=None)
    alpha, options = inputs.checked_alpha(alpha), inputs.checked_options(options)
    models = zip(
        layout.per_channel("psf", psf),
        inputs.noise_models(layout, noise),
        [plan.fitting_camera(maps, layout) for maps in layout.per_channel("camera", camera)],
        strict=True,
    )
    setups = [Setup(psf=p, noise=n, camera=c, alpha=alpha, options=options) for p, n, c in models]
    channels = [_one_channel(source, layout, *each, tile_shape) for each in enumerate(setups)]
    return channels[0] if channel_axis is None else da.stack(channels, layout.channel_axis)


def _lazy(array: Any) -> Any:
    import dask.array as da

    if isinstance(array, np.ndarray):  # in one chunk, and without hashing all of its pixels
        return da.from_array(array, chunks=-1, name=False)
    return da.asarray(array)


def _one_channel(
    source: Source,
    layout: Layout,
    channel: int,
    setup: Setup,
    tile_shape: int | Sequence[int] | None,
) -> "da.Array":
    import dask.array as da

    array = layout.channel(source.data, channel)
    leading = array.ndim - len(layout.solved)
    tiling = _tiling(array, setup.psf, setup.options, tile_shape)
    if (count := len(tiling) * layout.frame_count) > MOST_TILES:
        raise ValueError(
            f"This image makes {count} tiles, and the limit is {MOST_TILES}. Deconvolve it in "
            "parts, such as one time point after another."
        )
    # This is not left to the graph, whose idle threads would meanwhile fill the memory with tiles.
    setup = plan.with_noise(source, layout, channel, setup)
    setup = plan.with_choices(source, layout, channel, setup)
    if doubts := _notes_from(Level.WARNING, setup.notes):
        warnings.warn(doubts, SMREWarning, stacklevel=3)

    arrays = [array]
    if source.observed is not None:
        arrays.append(_lazy(layout.channel(source.observed, channel)))
    chunks = (*((1,) * size for size in array.shape[:leading]), *tiling.cores)
    halo = dict(enumerate((0,) * leading + tiling.halo))
    fade = dict(enumerate((0,) * leading + tiling.fade))
    tiles = [da.overlap.overlap(each.rechunk(chunks), halo, "none") for each in arrays]
    kept = tuple(
        tuple(size + fade[axis] * ((k > 0) + (k < len(sizes) - 1)) for k, size in enumerate(sizes))
        for axis, sizes in enumerate(chunks)
    )
    meta = np.empty((0,) * array.ndim, np.float32)
    blocks = _Blocks(layout, setup, tiling)
    shares = da.map_blocks(blocks.solve, *tiles, chunks=kept, meta=meta)
    with_rims = da.overlap.overlap(shares, fade, "none")
    return da.map_blocks(blocks.blend, with_rims, chunks=chunks, meta=meta)


def _tiling(
    array: Any, psf: PSF | None, options: Options, tile_shape: int | Sequence[int] | None
) -> Tiling:
    import dask
    from dask.system import CPU_COUNT

    ndim = 2 if psf is None else psf.ndim
    shape, chunk = array.shape[-ndim:], array.chunksize[-ndim:]
    halo, memory = halo_for(shape, psf, options), bytes_available()
    if tile_shape is not None:
        return plan_tiles(shape, psf, options, memory, tile_shape)
    threads = dask.config.get("num_workers", None) or CPU_COUNT
    wide = all(c >= min(_LEAST_HALOS * h, n) for c, h, n in zip(chunk, halo, shape, strict=True))
    if wide and math.prod(chunk) <= TILE_PIXELS[len(shape)]:
        own = Tiling.of(shape, chunk, halo)
        if bytes_needed(own.largest, psf, options) <= memory / threads:
            tile_shape = chunk
    return plan_tiles(shape, psf, options, memory / threads, tile_shape)


@dataclass(frozen=True)
class _Blocks:
    """What is done to each block of a channel."""

    layout: Layout
    setup: Setup
    tiling: Tiling

    def solve(self, block: np.ndarray, observed: Any = None, block_id: Any = None) -> np.ndarray:
        """A tile's faded share of the result."""
        ndim = len(self.tiling.halo)
        tile, leading = self.tiling.tile(block_id[-ndim:]), (0,) * (block.ndim - ndim)
        seen = None if observed is None else observed[leading]
        run = TileRun(self.setup, self.layout, {}, tile, block[leading], seen)
        share = IMAGE.share(run)
        if stages.smre in run and (doubts := _notes_from(Level.SERIOUS, run[stages.smre].notes)):
            place = (*block_id[:-ndim], *(cut.start for cut in tile.core))
            _warn(f"In the tile that starts at {place}: {doubts}")
        return share[(None,) * len(leading)]

    def blend(self, block: np.ndarray, block_id: Any = None) -> np.ndarray:
        """Along each axis the block is: neighbour's rim, own rim, core, own rim, neighbour's."""
        for axis in range(-len(self.tiling.halo), 0):
            fade, last = self.tiling.fade[axis], len(self.tiling.cores[axis]) - 1
            before, after = fade * (block_id[axis] > 0), fade * (block_id[axis] < last)
            lines = np.moveaxis(block, axis, 0)
            core = lines[2 * before : len(lines) - 2 * after].copy(order="K")
            core[:before] += lines[:before]
            core[len(core) - after :] += lines[len(lines) - after :]
            block = np.moveaxis(core, 0, axis)
        return block


def _notes_from(level: Level, notes: Sequence[str]) -> str:
    return " ".join(note for note in notes if level_of(note) >= level)


def _warn(message: str) -> None:
    """A worker's warning would end in its log. `distributed.warn` carries it to the user."""
    if distributed := sys.modules.get("distributed"):
        distributed.warn(message, SMREWarning)
    else:
        warnings.warn(message, SMREWarning, stacklevel=2)
