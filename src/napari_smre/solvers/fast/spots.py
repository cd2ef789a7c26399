"""Spots that are far brighter than the rest of the image, solved by themselves beforehand.

No penalties suit both. Under a spot's, the rest stays noisy; under those of the rest, a spot hardly
moves. So the spots are cut out and solved side by side, which is cheap, and the solve of the whole
then finds them in place.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_smre.model.blur import Blur
from napari_smre.model.grid import Grid, margins
from napari_smre.model.problem import Problem
from napari_smre.solvers.fast.iteration import Iteration, Penalties, Splits
from napari_smre.solvers.step import Step
from napari_smre.solvers.unsmoothed import unsmoothed_fits
from napari_smre.statistics.criterion import Criterion

_BRIGHT = 30  # times the contrast of the rest
_SURROUNDINGS = 10  # pixels
_LATTICE = 8  # a cut that starts on it keeps the small windows of the light test
_ROOM = 0.1  # a tolerance: smoothing its surroundings must not push a spot's windows over
_FREE_ITERATIONS, _MOST_ITERATIONS, _RISE_EVERY = 100, 400, 10
_RISE, _MOST_RISES = np.array([1.5, 2.0, 2.0]), 12
_FIRST = np.array([60, 3, 0.3])  # measured on points and beads of 1e4 to 1e6 photons

Box = tuple[slice, ...]


def faint_part(problem: Problem, guess: np.ndarray) -> np.ndarray | None:
    """False on the very bright pixels of a smooth first guess. None if it has none."""
    median, high = np.percentile(guess[:, ::3, ::3], [50, 90])
    level = median + _BRIGHT * (high - median + _deviation(problem, median))
    return guess <= level if guess[problem.grid.inner].max() > level else None


def solved(
    criterion: Criterion, waiting: Step, faint: np.ndarray, gamma: float
) -> Generator[Step, None, np.ndarray]:
    """Return `waiting.u` with its spots solved.

    Meanwhile `waiting` is yielded whenever the work amounts to an iteration on the whole.
    """
    u = waiting.u
    mosaic = _Mosaic.around(criterion, ~faint[criterion.problem.grid.inner])
    part = criterion if mosaic is None else mosaic.criterion(criterion)
    part = replace(part, thresholds=part.thresholds.loosened(-_ROOM))
    share, work = part.problem.grid.size / u.size, 0.0
    for effort, spots in _iterates(part, gamma):  # noqa: B007 (the last one is the result)
        if (work := work + effort * share) >= 1:
            work -= 1
            yield waiting
    return spots if mosaic is None else mosaic.pasted(spots, u)


def _iterates(criterion: Criterion, gamma: float) -> Iterator[tuple[float, np.ndarray]]:
    """Each with its effort, in iterations.

    They come from a fit that is too sharp. From one too smooth, the multipliers would grow for
    long before the spot passes, and then drive it far beyond.
    """
    problem = criterion.problem
    for u in unsmoothed_fits(criterion):
        yield 0.3, u
    peak = max(float(u.max()), 1.0)
    deviation, width = _deviation(problem, peak), max(*problem.sigma_px, 0.4)
    scales = Penalties(1 / peak, width**1.25 / deviation, problem.poisson / deviation)
    penalties = scales.times(_FIRST)
    admm = Iteration(criterion, Splits.at(criterion, u, penalties), gamma)
    admm.set_penalties(penalties, u)
    for iteration in range(1, _MOST_ITERATIONS + 1):
        u = admm.advance()[0]
        yield 1.0, u
        rises, between = divmod(iteration - _FREE_ITERATIONS, _RISE_EVERY)
        if rises >= 0 and not between:
            if criterion.overshoot(problem.blur(u)[problem.grid.inner]) < _ROOM / 2:
                return
            if rises < _MOST_RISES:
                penalties = penalties.times(_RISE)
                admm.set_penalties(penalties, u)


def _deviation(problem: Problem, level: float) -> float:
    """Of the noise, at that level of light."""
    return float(max(level, 0) + 1 + problem.read_variance) ** 0.5 if problem.poisson else 1.0


@dataclass(frozen=True)
class _Mosaic:
    """Boxes of the image in a row along x, each in its slot, with unobserved gaps between them."""

    problem: Problem
    boxes: list[Box]
    slots: list[Box]
    surroundings: list[int]

    @classmethod
    def around(cls, criterion: Criterion, bright: np.ndarray) -> "_Mosaic | None":
        """None if the spots cannot be cut out, or if that would save little."""
        problem, grid = criterion.problem, criterion.problem.grid
        families = criterion.energy.families
        if families[0].side > _SURROUNDINGS or any(f.stride != (1, 1, 1) for f in families):
            return None  # such windows reach far beyond a spot
        reach = margins(problem.psf)
        surroundings = [
            max(int(_SURROUNDINGS / aspect + sigma), margin) if size > 1 else 0
            for size, aspect, sigma, margin in zip(
                grid.shape, grid.aspect, problem.sigma_px, reach, strict=True
            )
        ]
        near = ndimage.maximum_filter(bright, [2 * pixels + 1 for pixels in surroundings])
        boxes: list[Box] = []
        slots: list[Box] = []
        x = 0
        for z_range, *ranges in ndimage.find_objects(ndimage.label(near)[0]):
            box = (z_range, *(slice(r.start - r.start % _LATTICE, r.stop) for r in ranges))
            depth, height, width = bright[box].shape
            boxes.append(box)
            slots.append((slice(0, depth), slice(0, height), slice(x, x + width)))
            x += -((width + 2 * reach[2]) // -_LATTICE) * _LATTICE
        mosaic = cls(problem, boxes, slots, surroundings)
        wraps = grid.shape == grid.image_shape and any(map(mosaic._touches_border, boxes))
        is_large = Grid.around(mosaic.shape, problem.psf).size > 0.7 * grid.size
        return None if wraps or is_large else mosaic

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(max(slot[axis].stop for slot in self.slots) for axis in range(3))

    def criterion(self, whole: Criterion) -> Criterion:
        problem = self.problem
        blur = Blur(Grid.around(self.shape, problem.psf), problem.psf)
        pixels = self._cut(problem.data), self._cut(problem.observed)
        return whole.on(Problem(*pixels, blur, problem.noise), self._cut(whole.pixel_weights))

    def pasted(self, spots: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Without a box's rim, which saw only half of its windows; at a border, with the margin."""
        u, grid = u.copy(), self.problem.grid
        beyond = (0, 0, 0) if grid.shape == grid.image_shape else margins(self.problem.psf)
        for box, slot in zip(self.boxes, self.slots, strict=True):
            here, there = [], []
            for axis, (part, size) in enumerate(zip(box, grid.image_shape, strict=True)):
                rim = self.surroundings[axis] // 2
                start = -beyond[axis] if part.start == 0 else part.start + rim
                stop = size + beyond[axis] if part.stop == size else part.stop - rim
                here.append(np.arange(start, stop))
                there.append(here[-1] - part.start + slot[axis].start)
            u[np.ix_(*here)] = spots[np.ix_(*there)]
        return u

    def _cut(self, image: np.ndarray) -> np.ndarray:
        mosaic = np.zeros(self.shape, image.dtype)
        for box, slot in zip(self.boxes, self.slots, strict=True):
            mosaic[slot] = image[box]
        return mosaic

    def _touches_border(self, box: Box) -> bool:
        spans = zip(box, self.problem.grid.image_shape, strict=True)
        return any(size > 1 and (part.start == 0 or part.stop == size) for part, size in spans)
