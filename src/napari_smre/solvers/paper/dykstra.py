"""The v step: Dykstra's projection onto C, the intersection of one convex set per window.

It works on the residual r, which is v - Y in Algorithm 1 and w + y - X in Algorithm 2. A window
of the energy test is the cylinder sum weight r^2 <= 1 / c_S. One of the light test is a slab.

Each set S keeps an increment d_S, and a sweep visits the sets in turn:

    a = r + d_S,    r = the projection of a onto the set,    d_S = a - r.

Two things make that affordable, and neither changes the limit. A set that r lies in and whose
increment is zero would change nothing, so a set joins the sweeps only once a scan finds it
violated. And the increments are kept for the next projection: the sweeps are a coordinate ascent
on the dual problem, which converges from any increments as long as r = point - sum d_S.
"""

from dataclasses import replace

import numpy as np

from napari_smre.compute.threads import kernel
from napari_smre.model.noise import GaussianNoise
from napari_smre.statistics.criterion import Criterion
from napari_smre.statistics.energy import EnergyTest, bound
from napari_smre.statistics.windows import summed_table, window_sums

_SWEEPS_PER_SCAN = 3
_NEWTON_STEPS = 20


class Sets:
    """The windows in the sweeps. Window i owns `starts[i]:starts[i + 1]` of the long arrays."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self.keys, self.starts = np.zeros(0, np.int64), np.zeros(1, np.int64)
        self.pixels, self.increments = np.zeros(0, np.uint32), np.zeros(0, np.float32)

    def add(self, keys: np.ndarray, boxes: np.ndarray) -> None:
        """Take in those that are new, given as rows of (z0, y0, x0, z1, y1, x1)."""
        new = ~np.isin(keys, self.keys)
        boxes = boxes[new]
        sizes = (boxes[:, 3:] - boxes[:, :3]).prod(axis=1)
        pixels = np.empty(sizes.sum(), np.uint32)
        _list_pixels(boxes, self._shape[1], self._shape[2], pixels)
        self.keys = np.concatenate([self.keys, keys[new]])
        self.starts = np.concatenate([self.starts, self.starts[-1] + sizes.cumsum()])
        self.pixels = np.concatenate([self.pixels, pixels])
        self.increments = np.concatenate([self.increments, np.zeros(len(pixels), np.float32)])

    def drop_idle(self) -> None:
        """Let go of the windows whose increment is zero."""
        binding = np.logical_or.reduceat(self.increments != 0, self.starts[:-1])
        sizes = np.diff(self.starts)
        kept = np.repeat(binding, sizes)
        self.keys, self.starts = self.keys[binding], np.append(0, sizes[binding].cumsum())
        self.pixels, self.increments = self.pixels[kept], self.increments[kept]

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.starts, self.pixels, self.increments


class Dykstra:
    """The projection for one criterion, which keeps its increments in `cylinders` and `slabs`."""

    def __init__(self, criterion: Criterion, cylinders: Sets, slabs: Sets) -> None:
        problem, pixel_weights = criterion.problem, criterion.pixel_weights
        self.cylinders, self.slabs = cylinders, slabs
        self._pixel_weights, self._q = pixel_weights, criterion.thresholds.energy
        # On a residual, the energy test is that of Gaussian noise around zero.
        centred = replace(problem, data=np.zeros_like(problem.data), noise=GaussianNoise(1))
        self._energy = EnergyTest(centred, criterion.energy.families, pixel_weights, 0.0)
        self._light = None if criterion.light is None else _LightWindows(criterion)

    def project(
        self,
        point: np.ndarray,
        accuracy: float,
        most_scans: int,
        fit: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        """The residual nearest to `point` that passes.

        It stops when a sweep moves no pixel by more than `accuracy`, or after `most_scans`. The
        light test needs `fit` = (slope, base), with which Ku = slope r + base.
        """
        r = np.array(point, np.float32, order="C")
        flat, pixel_weights = r.ravel(), self._pixel_weights.ravel()
        for sets in (self.cylinders, self.slabs):
            _subtract_increments(flat, sets.pixels, sets.increments)
        for _ in range(most_scans):
            keys = self._energy.scan(r, self._q).keys
            self.cylinders.add(keys, self._energy.windows(keys)[0])
            bounds = bound(self._energy.windows(self.cylinders.keys)[1], self._q)
            slabs = None
            if self._light is not None and fit is not None:
                slope, base = fit
                keys = self._light.violated(self._pixel_weights * (slope * r + base))
                self.slabs.add(keys, self._light.boxes[keys])
                intervals = self._light.intervals[self.slabs.keys]
                slabs = (pixel_weights * slope.ravel(), pixel_weights * base.ravel(), intervals)
            moved = 0.0
            for _ in range(_SWEEPS_PER_SCAN):
                moved = max(
                    moved, _sweep_cylinders(flat, *self.cylinders.arrays, pixel_weights, bounds)
                )
                if slabs is not None:
                    moved = max(moved, _sweep_slabs(flat, *self.slabs.arrays, *slabs))
            self.cylinders.drop_idle()
            self.slabs.drop_idle()
            if moved <= accuracy:
                break
        return r


class _LightWindows:
    """All windows of the light test in one list, so that a key is an index into it."""

    def __init__(self, criterion: Criterion) -> None:
        test, q, shape = criterion.light, criterion.thresholds.light, criterion.pixel_weights.shape
        assert test is not None and q is not None
        self._families = test.families
        boxes, intervals = [], []
        for family in test.families:
            first = np.indices(family.positions(shape)).reshape(3, -1).T * family.stride
            boxes.append(np.hstack([first, np.minimum(first + family.size, shape)]))
            intervals.append(np.reshape(test.intervals(family, q), (2, -1)).T)
        self.boxes, self.intervals = np.vstack(boxes), np.vstack(intervals)

    def violated(self, light: np.ndarray) -> np.ndarray:
        table = summed_table(light)
        sums = np.concatenate([window_sums(table, family).ravel() for family in self._families])
        return np.flatnonzero((sums < self.intervals[:, 0]) | (sums > self.intervals[:, 1]))


@kernel
def _list_pixels(boxes: np.ndarray, height: int, width: int, pixels: np.ndarray) -> None:
    i = 0
    for box in boxes:
        for z in range(box[0], box[3]):
            for y in range(box[1], box[4]):
                for x in range(box[2], box[5]):
                    pixels[i] = (z * height + y) * width + x
                    i += 1


@kernel
def _subtract_increments(r: np.ndarray, pixels: np.ndarray, increments: np.ndarray) -> None:
    for i in range(len(pixels)):
        r[pixels[i]] -= increments[i]


@kernel
def _sweep_cylinders(
    r: np.ndarray,
    starts: np.ndarray,
    pixels: np.ndarray,
    increments: np.ndarray,
    pixel_weights: np.ndarray,
    bounds: np.ndarray,
) -> float:
    """The projection of a is a / (1 + mu weight). Returns the largest move of a pixel."""
    moved = np.float32(0)
    for s in range(len(bounds)):
        where, d = pixels[starts[s] : starts[s + 1]], increments[starts[s] : starts[s + 1]]
        for i in range(len(d)):
            d[i] += r[where[i]]  # a, for now
        mu = np.float32(_multiplier(d, where, pixel_weights, max(bounds[s], 1e-12)))
        for i in range(len(d)):
            projected = d[i] / (np.float32(1) + mu * pixel_weights[where[i]]) if mu else d[i]
            moved = max(moved, abs(projected - r[where[i]]))
            r[where[i]] = projected
            d[i] -= projected
    return float(moved)


@kernel
def _multiplier(a: np.ndarray, where: np.ndarray, pixel_weights: np.ndarray, limit: float) -> float:
    """The least mu with which sum weight (a / (1 + mu weight))^2 is within the limit.

    This is Newton's method on the inverse root of that sum. Where weight is 0 or 1, its first step
    is exact, and is the paper's formula: 1 + mu = sqrt(c_S sum a^2).
    """
    mu = 0.0
    for _ in range(_NEWTON_STEPS):
        energy, slope = 0.0, 0.0
        for i in range(len(a)):
            t = pixel_weights[where[i]]
            shrink = 1 / (1 + mu * t) if mu else 1.0
            share = t * (a[i] * shrink) ** 2
            energy += share
            slope += share * t * shrink
        if energy <= limit * (1 + 1e-7):
            break
        exact = mu == 0 and slope >= energy * (1 - 1e-9)
        mu += (np.sqrt(energy / limit) - 1) * energy / slope
        if exact:
            break
    return mu


@kernel
def _sweep_slabs(
    r: np.ndarray,
    starts: np.ndarray,
    pixels: np.ndarray,
    increments: np.ndarray,
    normal: np.ndarray,
    base: np.ndarray,
    intervals: np.ndarray,
) -> float:
    """The slab is low <= sum (normal r + base) <= high. Returns the largest move of a pixel."""
    moved = 0.0
    for s in range(len(intervals)):
        where, d = pixels[starts[s] : starts[s + 1]], increments[starts[s] : starts[s + 1]]
        light, length = 0.0, 1e-30
        for i in range(len(d)):
            j = where[i]
            light += np.float64(normal[j]) * (r[j] + d[i]) + base[j]
            length += normal[j] ** 2
        excess = light - min(max(light, intervals[s, 0]), intervals[s, 1])
        for i in range(len(d)):
            increment = excess / length * normal[where[i]]
            moved = max(moved, abs(increment - d[i]))
            r[where[i]] += d[i] - increment
            d[i] = increment
    return moved
