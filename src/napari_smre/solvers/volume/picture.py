"""The refined picture of a widefield stack, and the choice of its prior by held-out rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from napari_smre.model.blur import smooth
from napari_smre.model.problem import Problem
from napari_smre.solvers.refinement import Frame, Recipe, Work
from napari_smre.solvers.refinement.fit import Fit as Picture
from napari_smre.solvers.volume.crop import Crop
from napari_smre.solvers.volume.fit import Fit
from napari_smre.solvers.volume.priors import BODIES, LINES, PLAIN, Prior

_FIRST_STEPS, _TRIAL_ROUNDS, _ROUNDS = 14, (10, 10), (12, 12, 12, 12)
_USUAL_LEVEL = 1.4  # times the mean light of the data
_LEVEL_STEP, _MOST_LEVEL_STEPS, _USUAL_TRIALS = 2.5, 6, 5
_CAUTION = 0.65
_HELD_EVERY, _FEWEST_HELD = 5, 200  # one row in so many; pixels
_MOST_FRAMES = 8


@dataclass(frozen=True)
class ConeRecipe(Recipe):
    """The penalty is over `level` times the number of planes, with which the object grows."""

    prior: Prior
    level: float

    @classmethod
    def of(cls, problem: Problem, prior: Prior, level: float) -> "ConeRecipe":
        return cls(problem.psf, 1.0, False, {}, False, prior, level / len(problem.data))


def first_pictures(problem: Problem) -> Iterator[np.ndarray]:
    """The object on the grid after each step of a quick fit, which needs no choice."""
    fit = Fit(problem, problem.weights)
    for _ in fit.steps(PLAIN, _USUAL_LEVEL * fit.level, _FIRST_STEPS):
        yield fit.u


def refined_picture(
    frame: Frame,
    recipe: ConeRecipe,
    work: Work,
    preview: Callable[[np.ndarray], object] | None = None,
) -> Picture:
    """The object and its blurred image, in working units. `preview` sees the first round's."""
    fit, inner = Fit(frame.problem, frame.pixel_weights), frame.problem.grid.inner
    level = recipe.level * len(frame.pixel_weights)
    work.expect(_FIRST_STEPS + sum(_ROUNDS))
    _run(fit, PLAIN, level, [_FIRST_STEPS], work)
    if preview is not None:
        preview(fit.u[inner])
    _run(fit, recipe.prior, level, _ROUNDS, work)
    return Picture(fit.u[inner], fit.fitted)


def choose(frames: Sequence[Frame], work: Work) -> ConeRecipe:
    """One recipe for stacks that share their PSF and noise model."""
    sample = frames[:: math.ceil(len(frames) / _MOST_FRAMES)]
    crop = max((Crop.of(f.problem, f.pixel_weights) for f in sample), key=lambda c: c.structure)
    problem, weights = crop.problem, crop.pixel_weights
    z, y = np.indices(weights.shape[:2])
    held = ((y + 2 * z) % _HELD_EVERY == 2)[..., None] & (weights > 0)  # noise runs along rows
    first = Fit(problem, weights * ~held)
    held &= weights >= problem.weights  # misfit would reward a fit for following the PSF's errors
    usual = _USUAL_LEVEL * first.level
    if held.sum() < _FEWEST_HELD:
        return ConeRecipe.of(problem, BODIES, usual)
    work.expect(_FIRST_STEPS + _USUAL_TRIALS * sum(_TRIAL_ROUNDS))
    _run(first, PLAIN, usual, [_FIRST_STEPS], work)
    deviation = np.sqrt(problem.variance(np.maximum(first.fitted, 1), weights))

    @cache
    def loss(prior: Prior, steps: int) -> float:
        fit = _run(first.copy(), prior, usual * _LEVEL_STEP**steps, _TRIAL_ROUNDS, work)
        residual = (fit.fitted - problem.data) / deviation
        residual -= smooth(residual, fit.coarse_px)  # the coarse part tells of convergence only
        return float(np.square(residual[held]).sum(dtype=float))

    prior, best = min((LINES, BODIES), key=lambda each: loss(each, 0)), 0
    way = 1 if loss(prior, 1) < loss(prior, 0) else -1
    while abs(best) < _MOST_LEVEL_STEPS and loss(prior, best + way) < loss(prior, best):
        best += way
    steps = lowest_point({k: loss(prior, k) for k in (best - 1, best, best + 1)}, best)
    # Rows are predicted best by a sharper fit than the one that is nearest to the object.
    steps -= _CAUTION * float(np.clip(steps, 0, 2))
    return ConeRecipe.of(problem, prior, usual * _LEVEL_STEP**steps)


def lowest_point(losses: dict[int, float], best: int) -> float:
    """That of the parabola through the best loss and its neighbours, if it has both."""
    if best - 1 not in losses or best + 1 not in losses:
        return best
    below, above = losses[best - 1] - losses[best], losses[best + 1] - losses[best]
    return best if min(below, above) <= 0 else best + (below - above) / (2 * (below + above))


def _run(fit: Fit, prior: Prior, level: float, rounds: Sequence[int], work: Work) -> Fit:
    for count in rounds:
        for _ in fit.steps(prior, level, count):
            work.tick(1)
    return fit
