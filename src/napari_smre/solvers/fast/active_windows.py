"""The windows of the energy test that bind, and their multipliers.

Of millions of windows only thousands are active at the solution.
"""

import copy
from functools import partial

import numpy as np

from napari_smre.compute.lanes import LANES, first, load, positive_part, repeated, store, total
from napari_smre.compute.threads import Single, kernel, together
from napari_smre.statistics.criterion import Criterion
from napari_smre.statistics.energy import bound, score

_NEIGHBOURHOOD = (64, 32, 8)  # along x, y and z
_FEWEST_TO_SHARE = 500  # windows
_LEAD_MEMORY, _LONGEST_LEAD = 0.9, 2.0


class ActiveWindows:
    """`cover` is the sum of the multipliers over each pixel."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.keys, self.last_needed = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.boxes = np.zeros((0, 6), np.int64)
        self._turns = _turns(self.boxes, shape)
        self.counts, self.bounds = np.zeros(0), np.zeros(0)
        self.multipliers, self.cover = np.zeros(0), np.zeros(shape, np.float32)
        self.leads, self.searches = np.zeros(0), 0
        self._sweeps = 0  # since the last search

    def copy(self) -> "ActiveWindows":
        other = copy.copy(self)
        other.multipliers, other.cover = self.multipliers.copy(), self.cover.copy()
        other.leads = np.zeros_like(self.leads)
        return other

    def adopt(self, criterion: Criterion) -> None:
        self.boxes, counts = criterion.energy.windows(self.keys)
        self.counts = np.maximum(counts, 1)
        self._turns = _turns(self.boxes, self.cover.shape)
        aims = criterion.thresholds.energy - self.leads
        self.bounds = np.maximum(bound(self.counts, aims), 1e-12)

    def lags(self, criterion: Criterion, fitted: np.ndarray) -> np.ndarray:
        """By how much each window's score lies above the threshold."""
        energies = np.empty(len(self.keys))
        _sum_boxes(self.boxes, criterion.energy.energies(fitted), energies)
        return score(energies, self.counts) - criterion.thresholds.energy

    def urge(self, lags: np.ndarray, slack: float) -> None:
        """Let v aim below the threshold in the windows where Ku lags by more than `slack`.

        v can pass by following the noise, which Ku cannot, and so the multipliers of such windows
        grow slowly. A lead fades once Ku passes, so the solution stays the same.
        """
        beyond = lags - np.clip(lags, 0, slack)
        self.leads = np.clip(_LEAD_MEMORY * self.leads + beyond, 0, _LONGEST_LEAD)

    def rescale(self, factor: float) -> None:
        self.multipliers *= factor
        self.cover *= np.float32(factor)

    def renew(self, criterion: Criterion, v: np.ndarray) -> None:
        """Add the worst violators, and drop windows that have long been idle.

        Patience grows with time: windows dropped at once come back in a cycle that never ends.
        """
        found = criterion.energy.scan(v, criterion.thresholds.energy).keys
        self.searches, self._sweeps = self.searches + 1, 0
        needed = np.where(self.multipliers > 0, self.searches, self.last_needed)
        kept = self.searches - needed <= self.searches // 4
        keys = np.sort(np.concatenate([self.keys[kept], found]))
        keys = keys[np.diff(keys, prepend=-1) > 0]  # np.unique hashes, which is slower
        old = np.searchsorted(keys, self.keys[kept])
        multipliers, self.last_needed = np.zeros(len(keys)), np.empty(len(keys), np.int64)
        multipliers[old], self.last_needed[old] = self.multipliers[kept], needed[kept]
        self.last_needed[np.searchsorted(keys, found)] = self.searches
        leads = np.zeros(len(keys))
        leads[old] = self.leads[kept]
        self.keys, self.multipliers, self.leads = keys, multipliers, leads
        self.adopt(criterion)
        _repaint(self.boxes, self.multipliers, self.cover)  # rounding errors would pile up

    def sweep(self, excess: np.ndarray, weight: np.ndarray) -> None:
        self._sweeps += 1
        idle_too = self._sweeps % 2 == 1  # half the windows are idle, and few of those wake
        arrays = idle_too, self.boxes, self.bounds, self.multipliers, excess, weight, self.cover
        *halves, between = (partial(_sweep, turn, *arrays) for turn in self._turns)
        together(*halves, pixels=weight.size * (len(self.keys) >= _FEWEST_TO_SHARE))
        between()


def _turns(boxes: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """The windows of the upper and of the lower half, which share no pixel, and all others.

    Neighbours follow each other whatever their size: their pixels are then still in the cache.
    """
    order = np.lexsort((boxes[:, 2::-1] // _NEIGHBOURHOOD).T)
    top, bottom = boxes[order, 1], boxes[order, 4] + -(-LANES // shape[2])  # lanes spill over
    middle = np.median(top) if len(top) else 0
    upper, lower = bottom <= middle, (top >= middle) & (bottom <= shape[1])
    return [order[upper], order[lower], order[~upper & ~lower]]


@kernel
def _add(box: np.ndarray, step: Single, cover: np.ndarray) -> None:
    _, ny, nx = cover.shape
    for z in range(box[0], box[3]):
        for x in range(box[2], box[5], LANES):
            steps = repeated(step) * first(box[5] - x)
            for y in range(box[1], box[4]):
                at = (z * ny + y) * nx + x
                store(cover, at, positive_part(load(cover, at) + steps))


@kernel
def _sum_boxes(boxes: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for k in range(len(boxes)):
        box, sums[k] = boxes[k], 0.0
        for z in range(box[0], box[3]):
            for y in range(box[1], box[4]):
                for x in range(box[2], box[5]):
                    sums[k] += values[z, y, x]


@kernel
def _repaint(boxes: np.ndarray, multipliers: np.ndarray, cover: np.ndarray) -> None:
    cover[...] = 0
    for k in range(len(boxes)):
        if multipliers[k] > 0:
            _add(boxes[k], np.float32(multipliers[k]), cover)


@kernel
def _sweep(
    order: np.ndarray,
    idle_too: bool,
    boxes: np.ndarray,
    bounds: np.ndarray,
    multipliers: np.ndarray,
    excess: np.ndarray,
    weight: np.ndarray,
    cover: np.ndarray,
) -> None:
    """One Newton step on each multiplier m, in turn.

    The window's energy is t(m) = sum h (e / (1 + h W))^2, and 1 / sqrt(t) is nearly linear in m.
    """
    _, ny, nx = cover.shape
    one = repeated(1)
    for k in order:
        if multipliers[k] == 0 and not idle_too:
            continue
        box = boxes[k]
        energy, slope = 0.0, 0.0
        for z in range(box[0], box[3]):
            for x in range(box[2], box[5], LANES):
                energies, slopes, inside = repeated(0), repeated(0), first(box[5] - x)
                for y in range(box[1], box[4]):
                    at = (z * ny + y) * nx + x
                    h = load(weight, at) * inside
                    shrink = one / (one + h * load(cover, at))
                    residual = load(excess, at) * shrink
                    term = h * residual * residual
                    energies, slopes = energies + term, slopes + term * h * shrink
                energy, slope = energy + total(energies), slope + total(slopes)
        step = -multipliers[k]
        if slope > 0:
            step = max(energy / slope * (np.sqrt(energy / bounds[k]) - 1), step)
        if step != 0:
            multipliers[k] += step
            _add(box, np.float32(step), cover)
