"""Cutting a plane or volume into overlapping tiles, and the weights that blend them.

Along one axis, around the seam | between two cores:

    left tile's core . . . . . . . . | . . fade . . ) . . . . halo ]
                  [ halo . . . . ( . . fade . . | . . . . . . . . right tile's core

Each tile is solved out to its halo. Its outer half is dropped, since an open border is less
certain, and over the rest one tile fades linearly into the other. The weights add up to 1.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from napari_smre import arguments
from napari_smre.api.axes import Box
from napari_smre.api.memory import bytes_needed
from napari_smre.api.options import Options
from napari_smre.model.psf import PSF

TILE_PIXELS = {2: 1024**2, 3: 64 * 256**2}
_LARGEST_WINDOW = {2: 20, 3: 8}
_HALO_FWHMS = 3
# The light test's windows lie on a lattice. Tiles that start on it see the same windows as the
# whole image does, and come out three times closer to it.
_ALIGNMENT = {2: 16, 3: 8}


@dataclass(frozen=True)
class Tile:
    """Three nested boxes in the whole's coordinates."""

    core: Box
    kept: Box  # with the fade
    outer: Box  # with the halo

    @classmethod
    def covering(cls, box: Box) -> "Tile":
        """One that stands alone, with no neighbour to fade into."""
        return cls(box, box, box)

    def inside(self, box: Box) -> Box:
        """A box in the coordinates of the array that was solved."""
        pairs = zip(box, self.outer, strict=True)
        return tuple(slice(b.start - o.start, b.stop - o.start) for b, o in pairs)

    def faded(self, solved: np.ndarray) -> np.ndarray:
        """This tile's share of the result, on the box `kept`."""
        ramps = []
        for core, kept in zip(self.core, self.kept, strict=True):
            ramp = np.ones(kept.stop - kept.start, np.float32)
            for end, fade in ((ramp, core.start - kept.start), (ramp[::-1], kept.stop - core.stop)):
                end[: 2 * fade] *= (np.arange(2 * fade) + 0.5) / max(2 * fade, 1)
            ramps.append(ramp)
        return solved[self.inside(self.kept)] * reduce(np.multiply.outer, ramps)


@dataclass(frozen=True)
class Tiling:
    """`cores` holds the sizes of the cores along each axis, like the chunks of a dask array."""

    cores: tuple[tuple[int, ...], ...]
    halo: tuple[int, ...]

    @classmethod
    def of(cls, shape: Sequence[int], sides: Sequence[int], halo: Sequence[int]) -> "Tiling":
        """Cores of nearly equal size: about `sides` at most, but never narrower than the halo."""
        cores = []
        for size, side, reach in zip(shape, sides, halo, strict=True):
            step = math.gcd(reach, _ALIGNMENT[len(shape)])
            count = max(min(math.ceil(size / side), size // reach), 1)
            edges = [size // step * k // count * step for k in range(count)]
            cores.append(tuple(np.diff([*edges, size]).tolist()))
        used = (reach if len(sizes) > 1 else 0 for reach, sizes in zip(halo, cores, strict=True))
        return cls(tuple(cores), tuple(used))

    @cached_property
    def _edges(self) -> list[list[int]]:
        return [np.cumsum((0, *sizes)).tolist() for sizes in self.cores]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(edges[-1] for edges in self._edges)

    @property
    def fade(self) -> tuple[int, ...]:
        return tuple(reach // 2 for reach in self.halo)

    @property
    def largest(self) -> tuple[int, ...]:
        """The shape of the largest array that has to be solved."""
        pairs = zip(self.cores, self.halo, strict=True)
        return tuple(max(sizes) + min(len(sizes) - 1, 2) * reach for sizes, reach in pairs)

    def __len__(self) -> int:
        return math.prod(map(len, self.cores))

    def __iter__(self) -> Iterator[Tile]:
        return map(self.tile, np.ndindex(*map(len, self.cores)))

    def tile(self, index: Sequence[Any]) -> Tile:
        def widened(margins: Sequence[int]) -> Box:
            return tuple(
                slice(max(edges[k] - margin, 0), min(edges[k + 1] + margin, edges[-1]))
                for edges, k, margin in zip(self._edges, index, margins, strict=True)
            )

        return Tile(widened([0] * len(index)), widened(self.fade), widened(self.halo))


def halo_for(shape: Sequence[int], psf: PSF | None, options: Options) -> tuple[int, ...]:
    """Room for the largest window, and for the light that reaches it.

    A cone reaches every plane, so such a stack is never cut along z.
    """
    widths = (0.0, 0.0) if psf is None else psf.fwhm_px
    window = options.max_side or _LARGEST_WINDOW[len(widths)]
    step = _ALIGNMENT[len(widths)]
    halo = tuple(step * math.ceil((window + _HALO_FWHMS * width) / step) for width in widths)
    return (shape[0], *halo[1:]) if psf is not None and psf.has_cone else halo


def plan_tiles(
    shape: Sequence[int],
    psf: PSF | None,
    options: Options,
    memory: float,
    tile_shape: int | Sequence[int] | None = None,
) -> Tiling:
    """Tiles of `tile_shape`, or else of the usual size or less, that each fit in `memory` bytes."""
    halo = halo_for(shape, psf, options)
    if tile_shape is not None:
        tiling = Tiling.of(shape, _sides(tile_shape, shape), halo)
    else:
        pixels = float(TILE_PIXELS[len(shape)])
        while True:
            tiling = Tiling.of(shape, _sides_within(pixels, shape, halo), halo)
            if bytes_needed(tiling.largest, psf, options) <= memory or pixels < math.prod(halo):
                break
            pixels /= 2
    if (needed := bytes_needed(tiling.largest, psf, options)) > memory:
        raise ValueError(
            f"A tile of {' × '.join(map(str, tiling.largest))} pixels needs {needed / 1e9:.2g} GB, "
            f"and {memory / 1e9:.2g} GB are free. Choose smaller tiles, close other programs, or "
            "bin the image if the PSF is many pixels wide."
        )
    if len(tiling) > 1 and (options.boundary == "wrap" or options.windows != "squares"):
        raise ValueError(
            'Tiles need boundary="open" and windows="squares": the other choices tie distant '
            "parts of the image together. Change them, or crop the image so that it fits whole."
        )
    return tiling


def _sides(tile_shape: int | Sequence[int], shape: Sequence[int]) -> list[int]:
    """One number is the side along y and x, and leaves z whole."""
    sides = (
        list(tile_shape) if isinstance(tile_shape, Sequence) else [*shape[:-2], *[tile_shape] * 2]
    )
    if len(sides) != len(shape):
        raise ValueError(f"tile_shape must be one number or {len(shape)}, not {tile_shape}.")
    return [arguments.whole("A tile's side", side, 1) for side in sides]


def _sides_within(pixels: float, shape: Sequence[int], halo: Sequence[int]) -> list[int]:
    """Cut again and again where a core is longest, counted in halos: that wastes least."""
    counts = np.ones(len(shape), int)
    while np.prod(sides := -(-np.array(shape) // counts), dtype=float) > max(pixels, 1):
        counts[np.argmax(np.where(sides > 1, sides / halo, 0))] += 1
    return sides.tolist()
