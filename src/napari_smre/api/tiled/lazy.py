"""The dask graph: overlap the tiles, solve each, and add up their faded rims."""

import math
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_smre.api.assembly import WIDESPREAD_MISFIT
from napari_smre.api.deconvolve import DEFAULTS, deconvolve
from napari_smre.api.inputs import checked_alpha, checked_options, layout_of, noise_models
from napari_smre.api.memory import bytes_available, bytes_needed
from napari_smre.api.options import Options
from napari_smre.api.results import SMREWarning
from napari_smre.api.tiled.sample import needs_estimate, noise_from, sample_plan
from napari_smre.api.tiled.tiling import TILE_PIXELS, Tiling, halo_for, plan_tiles
from napari_smre.model.noise import Noise
from napari_smre.model.psf import PSF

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
    psf, alpha, noise, observed, options, channel_axis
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
    if array.dtype.kind not in "buif":
        raise TypeError(f"The image must hold real numbers, but its type is {array.dtype}.")
    if math.isnan(array.size):
        raise ValueError("The array's shape is unknown. Call its compute_chunk_sizes() first.")
    planes = layout_of(array, psf, channel_axis)
    models = list(zip(planes.per_channel("psf", psf), noise_models(planes, noise), strict=True))
    alpha, options = checked_alpha(alpha), checked_options(options)
    if observed is not None:
        observed = _lazy(observed)
        if observed.dtype != bool:
            raise TypeError(f"observed must hold True and False, not {observed.dtype} values.")
        observed = da.broadcast_to(observed, array.shape)
    channels = []
    for channel, model in enumerate(models):
        seen = None if observed is None else planes.channel(observed, channel)
        own = planes.channel(array, channel)
        channels.append(_one_channel(own, *model, seen, alpha, options, tile_shape))
    return channels[0] if channel_axis is None else da.stack(channels, planes.channel_axis)


def _lazy(array: Any) -> Any:
    import dask.array as da

    if isinstance(array, np.ndarray):  # in one chunk, and without hashing all of its pixels
        return da.from_array(array, chunks=-1, name=False)
    return da.asarray(array)


def _one_channel(
    array: Any,
    psf: PSF | None,
    noise: Noise | None,
    observed: Any,
    alpha: float,
    options: Options,
    tile_shape: int | Sequence[int] | None,
) -> "da.Array":
    import dask.array as da

    leading = array.ndim - (2 if psf is None else psf.ndim)
    tiling = _tiling(array, psf, options, tile_shape)
    if (count := len(tiling) * math.prod(array.shape[:leading])) > MOST_TILES:
        raise ValueError(
            f"This image makes {count} tiles, and the limit is {MOST_TILES}. Deconvolve it in "
            "parts, such as one time point after another."
        )

    arrays = [array] if observed is None else [array, observed]
    if noise is None or needs_estimate(noise):
        noise = _estimated(noise, array, observed)
    chunks = (*((1,) * size for size in array.shape[:leading]), *tiling.cores)
    halo = dict(enumerate((0,) * leading + tiling.halo))
    fade = dict(enumerate((0,) * leading + tiling.fade))
    tiles = [da.overlap.overlap(each.rechunk(chunks), halo, "none") for each in arrays]
    kept = tuple(
        tuple(size + fade[axis] * ((k > 0) + (k < len(sizes) - 1)) for k, size in enumerate(sizes))
        for axis, sizes in enumerate(chunks)
    )
    meta = np.empty((0,) * array.ndim, np.float32)
    job = _Job(tiling, psf, noise, alpha, options)
    shares = da.map_blocks(job.solve, *tiles, chunks=kept, meta=meta, token="smre-solve")
    with_rims = da.overlap.overlap(shares, fade, "none")
    return da.map_blocks(job.blend, with_rims, chunks=chunks, meta=meta, token="smre-blend")


def _tiling(
    array: Any, psf: PSF | None, options: Options, tile_shape: int | Sequence[int] | None
) -> Tiling:
    import dask
    from dask.system import CPU_COUNT

    halo = halo_for(psf, options)
    shape, chunk = array.shape[-len(halo) :], array.chunksize[-len(halo) :]
    memory = bytes_available()
    if tile_shape is not None:
        return plan_tiles(shape, psf, options, memory, tile_shape)
    threads = dask.config.get("num_workers", None) or CPU_COUNT
    wide = all(c >= min(_LEAST_HALOS * h, n) for c, h, n in zip(chunk, halo, shape, strict=True))
    if wide and math.prod(chunk) <= TILE_PIXELS[len(shape)]:
        own = Tiling.of(shape, chunk, halo)
        if bytes_needed(own.largest, psf, options) <= memory / threads:
            tile_shape = chunk
    return plan_tiles(shape, psf, options, memory / threads, tile_shape)


def _estimated(noise: Noise | None, array: Any, observed: Any) -> Noise:
    """From neighbouring planes along the last leading axis, in the middle of the others.

    This is not left to the graph, whose idle threads would meanwhile fill the memory with tiles.
    """
    import dask

    def crops(whole: Any) -> tuple[np.ndarray, ...]:
        planes = whole[tuple(n // 2 for n in whole.shape[:-3])] if whole.ndim > 2 else whole[None]
        middle, boxes = sample_plan(planes.shape)
        return dask.compute(*(planes[(middle, *box)] for box in boxes))

    noise, analysis = noise_from(noise, crops(array), None if observed is None else crops(observed))
    if analysis is not None and not analysis.is_poisson:
        warnings.warn(" ".join(analysis.notes), SMREWarning, stacklevel=4)
    return noise


@dataclass(frozen=True)
class _Job:
    tiling: Tiling
    psf: PSF | None
    noise: Noise
    alpha: float
    options: Options

    def solve(self, block: np.ndarray, observed: Any = None, block_id: Any = None) -> np.ndarray:
        """A tile's faded share of the result."""
        ndim = len(self.tiling.halo)
        tile, frame = self.tiling.tile(block_id[-ndim:]), (0,) * (block.ndim - ndim)
        pixels = block[frame]
        seen = np.isfinite(pixels) & (True if observed is None else observed[frame])
        if not seen.any():  # nothing was recorded here: no light
            image = self.noise.from_working(np.zeros(pixels.shape, np.float32))
            return tile.faded(image)[(None,) * len(frame)]
        result = deconvolve(
            pixels,
            self.psf,
            alpha=self.alpha,
            noise=self.noise,
            observed=None if observed is None else observed[frame],
            options=self.options,
            warn=False,
            whole_shape=self.tiling.shape,
        )
        if not result.converged or result.misfit.mean() > WIDESPREAD_MISFIT:
            place = (*block_id[:-ndim], *(cut.start for cut in tile.core))
            _warn(f"In the tile that starts at {place}: {' '.join(result.notes)}")
        return tile.faded(result.image)[(None,) * len(frame)]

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


def _warn(message: str) -> None:
    """A worker's warning would end in its log. `distributed.warn` carries it to the user."""
    if distributed := sys.modules.get("distributed"):
        distributed.warn(message, SMREWarning)
    else:
        warnings.warn(message, SMREWarning, stacklevel=2)
