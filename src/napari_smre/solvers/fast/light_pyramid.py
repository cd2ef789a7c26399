"""The multipliers of the light test.

Each of its windows is two cells wide, and each level's cells are unions of the finer level's. On
a pyramid of cell sums a window therefore costs four cells (eight in a stack), whatever its size,
and all windows can take a step in every iteration.
"""

import copy

import numpy as np

from napari_smre.compute.threads import kernel
from napari_smre.statistics.criterion import Criterion
from napari_smre.statistics.light import LightTest

_ONE = np.float32(1)


class LightPyramid:
    """`push` is the sum of the signed multipliers over each of the finest cells."""

    def __init__(self, test: LightTest) -> None:
        shape = test.pixel_weights.shape
        cells = np.array([(1, 1, 1), *(family.stride for family in test.families)])
        self.halvings = np.log2(cells[1:] // cells[:-1]).astype(np.uint32)  # 0 or 1 per axis
        self.shapes = [tuple(-(-np.array(shape) // cell)) for cell in cells[1:]]
        self.multipliers = [np.zeros(f.positions(shape), np.float32) for f in test.families]
        self.push = np.zeros(self.shapes[0], np.float32)
        self.intervals: list[tuple[np.ndarray, np.ndarray]] = []

    def copy(self) -> "LightPyramid":
        other = copy.copy(self)
        other.multipliers, other.push = [m.copy() for m in self.multipliers], self.push.copy()
        return other

    def adopt(self, criterion: Criterion) -> None:
        test, q = criterion.light, criterion.thresholds.light
        assert test is not None and q is not None
        self.intervals = [test.intervals(family, q) for family in test.families]

    def rescale(self, factor: float) -> None:
        for values in (*self.multipliers, self.push):
            values *= np.float32(factor)

    def sweep(
        self,
        pixel_weights: np.ndarray,
        centre: np.ndarray,
        excess: np.ndarray,
        weight: np.ndarray,
        cover: np.ndarray,
    ) -> None:
        """Move each window's light into its interval, coarse first; take the push off `excess`."""
        sums = [np.zeros((2, *shape), np.float32) for shape in self.shapes]
        _gather(pixel_weights, centre, excess, weight, cover, self.push, self.halvings[0], sums[0])
        for level in range(1, len(sums)):
            _coarsen(sums[level - 1], self.halvings[level], sums[level])
        change, halving = np.zeros((1, 1, 1), np.float32), np.full(3, 31, np.uint32)
        for level in reversed(range(len(sums))):
            finer = np.empty(self.shapes[level], np.float32)
            low, high = self.intervals[level]
            _sweep(change, halving, sums[level], low, high, self.multipliers[level], finer)
            change, halving = finer, self.halvings[level]
        self.push += change
        _subtract_push(pixel_weights, self.push, halving, excess)


@kernel
def _gather(
    pixel_weights: np.ndarray,
    centre: np.ndarray,
    excess: np.ndarray,
    weight: np.ndarray,
    cover: np.ndarray,
    push: np.ndarray,
    halving: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Per cell: its light, sum of weight x v, and how fast that falls as the push rises."""
    nz, ny, nx = pixel_weights.shape
    hz, hy, hx = halving
    light, slope = np.zeros(nx + 1, np.float32), np.zeros(nx + 1, np.float32)
    for z in range(nz):
        for y in range(ny):
            t, c, e, h, w = (
                pixel_weights[z, y],
                centre[z, y],
                excess[z, y],
                weight[z, y],
                cover[z, y],
            )
            for x in range(nx):
                shrink = _ONE / (_ONE + h[x] * w[x])
                light[x], slope[x] = t[x] * (c[x] + e[x] * shrink), t[x] * t[x] * shrink
            lights, slopes = sums[0, z >> hz, y >> hy], sums[1, z >> hz, y >> hy]
            pushes = push[z >> hz, y >> hy]
            if hx:
                for i in range(len(lights)):
                    both = slope[2 * i] + slope[2 * i + 1]
                    lights[i] += light[2 * i] + light[2 * i + 1] - pushes[i] * both
                    slopes[i] += both
            else:
                for i in range(nx):
                    lights[i] += light[i] - pushes[i] * slope[i]
                    slopes[i] += slope[i]


@kernel
def _coarsen(fine: np.ndarray, halving: np.ndarray, coarse: np.ndarray) -> None:
    hz, hy, hx = halving
    for part in range(2):
        for z in range(fine.shape[1]):
            for y in range(fine.shape[2]):
                row, out = fine[part, z, y], coarse[part, z >> hz, y >> hy]
                for x in range(len(row)):
                    out[x >> hx] += row[x]


@kernel
def _sweep(
    coarser: np.ndarray,
    halving: np.ndarray,
    sums: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    multipliers: np.ndarray,
    change: np.ndarray,
) -> None:
    """One level. `change` becomes the change of the push per cell, the coarser levels' included."""
    light, slope = sums[0], sums[1]
    nz, ny, nx = change.shape
    hz, hy, hx = halving
    for z in range(nz):
        for y in range(ny):
            above, out, lights, slopes = (
                coarser[z >> hz, y >> hy],
                change[z, y],
                light[z, y],
                slope[z, y],
            )
            for x in range(nx):
                out[x] = above[x >> hx]
                lights[x] -= out[x] * slopes[x]
    column = np.zeros(nx + 1, np.float32)
    for k in range(multipliers.shape[0]):
        for j in range(multipliers.shape[1]):
            planes, rows = range(k, min(k + 2, nz)), range(j, min(j + 2, ny))
            column[:] = 0
            for z in planes:
                for y in rows:
                    lights = light[z, y]
                    for x in range(nx):
                        column[x] += lights[x]
            least, most, multiplier = low[k, j], high[k, j], multipliers[k, j]
            for i in range(len(multiplier)):
                total = column[i] + column[i + 1]
                if multiplier[i] == 0 and least[i] <= total <= most[i]:
                    continue
                rate = 1e-30
                for z in planes:
                    for y in rows:
                        for x in range(i, min(i + 2, nx)):
                            rate += slope[z, y, x]
                free = total + multiplier[i] * rate
                new = (free - min(max(free, least[i]), most[i])) / rate if rate > 1e-20 else 0.0
                step, multiplier[i] = new - multiplier[i], new
                for z in planes:
                    for y in rows:
                        for x in range(i, min(i + 2, nx)):
                            change[z, y, x] += step
                            light[z, y, x] -= step * slope[z, y, x]
                            column[x] -= step * slope[z, y, x]


@kernel
def _subtract_push(
    pixel_weights: np.ndarray, push: np.ndarray, halving: np.ndarray, excess: np.ndarray
) -> None:
    nz, ny, nx = pixel_weights.shape
    hz, hy, hx = halving
    for z in range(nz):
        for y in range(ny):
            t, pushes, e = pixel_weights[z, y], push[z >> hz, y >> hy], excess[z, y]
            for x in range(nx):
                e[x] -= t[x] * pushes[x >> hx]
