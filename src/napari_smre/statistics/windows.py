"""Systems of windows, and sums over them."""

import math
from typing import NamedTuple

import numpy as np

from napari_smre.compute.threads import kernel

DEFAULT_SIDE_2D = 20
DEFAULT_SIDE_3D = 8  # a cube of 512 voxels holds about as many as the square of 20


class Family(NamedTuple):
    """All windows of one size, starting at multiples of `stride` and clipped at the border.

    `side` is the size in units of the smallest pixel size; `size` and `stride` are (z, y, x).
    """

    side: int
    size: tuple[int, ...]
    stride: tuple[int, ...]

    def positions(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """How many windows there are along each axis."""
        axes = zip(shape, self.size, self.stride, strict=True)
        return tuple(max(-((size - n) // stride), 0) + 1 for n, size, stride in axes)

    def volume(self, shape: tuple[int, ...]) -> int:
        """The number of pixels in the first window, than which none is larger."""
        return math.prod(map(min, self.size, shape))

    def volumes(self, shape: tuple[int, ...]) -> list[tuple[int, int]]:
        """Pairs of (pixels in a window, number of such windows). The last ones may be clipped."""
        pairs = [(1, 1)]
        for n, size, stride, count in zip(
            shape, self.size, self.stride, self.positions(shape), strict=True
        ):
            last = min(n - (count - 1) * stride, size)
            along = [(size, count)] if last == size else [(size, count - 1), (last, 1)]
            pairs = [(a * b, i * j) for a, i in pairs for b, j in along if j]
        return pairs


Families = tuple[Family, ...]


def squares(
    shape: tuple[int, ...], aspect: tuple[float, ...], min_side: int, max_side: int | None
) -> Families:
    """Every square (in a stack: every box as near to a cube as the voxels allow) that fits."""
    if max_side is None:
        max_side = max(DEFAULT_SIDE_3D if shape[0] > 1 else DEFAULT_SIDE_2D, min_side)
    extent = min(round(n * step) for n, step in zip(shape[1:], aspect[1:], strict=True))
    largest = min(max_side, extent)
    by_size: dict[tuple[int, ...], Family] = {}
    for side in range(min(min_side, largest), largest + 1):
        size = tuple(min(max(round(side / a), 1), n) for a, n in zip(aspect, shape, strict=True))
        by_size.setdefault(size, Family(side, size, (1, 1, 1)))
    return tuple(by_size.values())


def dyadic(shape: tuple[int, ...], aspect: tuple[float, ...]) -> Families:
    """The partitions into squares of side 1, 2, 4 ... until one covers the image."""
    return _doubling(shape, aspect, first_cell=1, cells=1)


def overlapping_dyadic(shape: tuple[int, ...], aspect: tuple[float, ...]) -> Families:
    """Squares of side 4, 8, 16 ... at steps of half a side: two cells of `stride` per axis."""
    return _doubling(shape, aspect, first_cell=2, cells=2)


def _doubling(
    shape: tuple[int, ...], aspect: tuple[float, ...], first_cell: int, cells: int
) -> Families:
    coarseness = [2 ** round(math.log2(step)) for step in aspect]
    widest = [2 ** math.ceil(math.log2(math.ceil(n / cells))) for n in shape]
    by_cell: dict[tuple[int, ...], Family] = {}
    length = first_cell
    while tuple(widest) not in by_cell:
        cell = tuple(min(max(length // c, 1), w) for c, w in zip(coarseness, widest, strict=True))
        by_cell.setdefault(cell, Family(cells * length, tuple(cells * c for c in cell), cell))
        length *= 2
    return tuple(by_cell.values())


def summed_table(values: np.ndarray) -> np.ndarray:
    """table[z, y, x] = values[: z + 1, :y, :x].sum(), in float64."""
    depth, height, width = values.shape
    table = np.empty((depth, height + 1, width + 1))
    _accumulate(np.require(values, np.float32, ["C", "W"]), table)
    return table


def window_sums(table: np.ndarray, family: Family) -> np.ndarray:
    """The sum over each window of the family, from a `summed_table`."""
    shape = (table.shape[0], table.shape[1] - 1, table.shape[2] - 1)
    sums = np.empty(family.positions(shape), np.float32)
    _window_sums(table, np.array([*family.size, *family.stride]), sums)
    return sums


def spread(values: np.ndarray, family: Family, shape: tuple[int, ...]) -> np.ndarray:
    """For each pixel, the largest of the non-negative `values` of the windows that cover it."""
    painted = np.zeros(shape, np.float32)
    layout = np.array([*family.size, *family.stride])
    _spread(np.require(values, np.float32, ["C", "W"]), layout, painted)
    return painted


@kernel
def _accumulate(values: np.ndarray, table: np.ndarray) -> None:
    nz, ny, nx = values.shape
    for z in range(nz):
        table[z, 0] = 0.0
        table[z, :, 0] = 0.0
        for y in range(ny):
            row, above, out = values[z, y], table[z, y, 1:], table[z, y + 1, 1:]
            running = 0.0
            for x in range(nx):
                running += row[x]
                out[x] = above[x] + running
        if z > 0:
            for y in range(ny + 1):
                below, out = table[z - 1, y], table[z, y]
                for x in range(nx + 1):
                    out[x] += below[x]


@kernel
def _window_sums(table: np.ndarray, layout: np.ndarray, sums: np.ndarray) -> None:
    nz, ny, nx = table.shape[0], table.shape[1] - 1, table.shape[2] - 1
    sz, sy, sx, dz, dy, dx = layout
    band = np.empty(nx + 1)
    for k in range(sums.shape[0]):
        z0, z1 = k * dz, min(k * dz + sz, nz)
        for j in range(sums.shape[1]):
            y0, y1 = j * dy, min(j * dy + sy, ny)
            for x in range(nx + 1):
                band[x] = table[z1 - 1, y1, x] - table[z1 - 1, y0, x]
            if z0 > 0:
                for x in range(nx + 1):
                    band[x] -= table[z0 - 1, y1, x] - table[z0 - 1, y0, x]
            out = sums[k, j]
            for i in range(len(out)):
                out[i] = band[min(i * dx + sx, nx)] - band[i * dx]


@kernel
def _spread(values: np.ndarray, layout: np.ndarray, painted: np.ndarray) -> None:
    nz, ny, nx = painted.shape
    sz, sy, sx, dz, dy, dx = layout
    line = np.empty(nx, np.float32)
    for k in range(values.shape[0]):
        for j in range(values.shape[1]):
            row, any_marked = values[k, j], False
            line[:] = 0
            for i in range(len(row)):
                if row[i] > 0:
                    any_marked = True
                    part = line[i * dx : i * dx + sx]
                    for x in range(len(part)):
                        part[x] = max(part[x], row[i])
            if any_marked:
                for z in range(k * dz, min(k * dz + sz, nz)):
                    for y in range(j * dy, min(j * dy + sy, ny)):
                        out = painted[z, y]
                        for x in range(nx):
                            out[x] = max(out[x], line[x])
