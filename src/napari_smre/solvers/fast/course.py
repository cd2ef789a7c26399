"""The course of a solve: which method runs, from where, and for how many rounds.

ADMM is the quicker method, but its penalties are the same everywhere. Where very bright and very
dark places share an image, no penalties suit both, and a primal-dual method takes its place.

In a round, steps are long at first, and shrink once the cost has nearly settled. That leaves about
a percent of the cost frozen in. For a tighter tolerance, rounds repeat until one gains no more.
"""

from collections.abc import Generator, Iterator
from math import inf

import numpy as np

from napari_smre.model.problem import Problem
from napari_smre.solvers.fast.admm import ADMM
from napari_smre.solvers.fast.cone import ConeADMM
from napari_smre.solvers.fast.primal_dual import PrimalDual
from napari_smre.solvers.fast.stopping import StoppingRule
from napari_smre.solvers.step import Step
from napari_smre.solvers.unsmoothed import first_guess, unsmoothed_fits
from napari_smre.statistics.criterion import Criterion

LEAST_TOLERANCE_OF_ONE_ROUND = 0.005
# Beyond it ADMM takes more iterations than the other method, or stops several percent too rough.
_WIDEST_RANGE = 300.0  # standard deviations
_BLACK_VARIANCE = 0.25
_PATIENCE = 400  # iterations, after which ADMM gives way whatever the range
_SIMILAR_WIDTH = 0.2
_FITS_PER_ITERATION = 3  # steps of the unsmoothed fit that take as long as an iteration

Method = ADMM | PrimalDual | ConeADMM


def solve(
    criterion: Criterion, *, gamma: float, tolerance: float, start: Step | None = None
) -> Iterator[Step]:
    """Iterate without end. `start` is a step on the same grid, and is left unchanged."""
    method = yield from _method(criterion, gamma, start)
    last_cost, is_tight = inf, tolerance < LEAST_TOLERANCE_OF_ONE_ROUND
    while True:
        is_bright = isinstance(method, PrimalDual)
        rule = StoppingRule(criterion, gamma, tolerance, is_bright)
        for iteration, u in enumerate(method.round(rule), start=1):
            if method.converged and is_tight and rule.has_gained_on(last_cost):
                last_cost = rule.cost
                method.loosen()
                break
            yield Step(u, method.converged, rule.distance, method)
            if iteration == _PATIENCE and not (is_bright or is_tight or method.converged):
                method = yield from _primal_dual(criterion, gamma, u)
                break


def _method(
    criterion: Criterion, gamma: float, start: Step | None
) -> Generator[Step, None, Method]:
    earlier = None if start is None else start.state
    if isinstance(earlier, Method) and _continues(earlier, criterion, gamma):
        assert start is not None
        return earlier.resumed(criterion, start.u)
    guess = first_guess(criterion.problem)
    if criterion.problem.blur.cone is not None:
        return ConeADMM(criterion, gamma, guess if start is None else start.u)
    if not has_wide_range(criterion.problem, guess):
        return ADMM(criterion, gamma, guess, guess if start is None else start.u)
    return (yield from _primal_dual(criterion, gamma, guess))


def _primal_dual(
    criterion: Criterion, gamma: float, shown: np.ndarray
) -> Generator[Step, None, PrimalDual]:
    """Started from a fit that is too sharp. Meanwhile `shown` is yielded.

    From one too smooth, the multipliers would grow for long before a bright spot passes, and then
    drive it far beyond.
    """
    for step, u in enumerate(unsmoothed_fits(criterion), start=1):  # noqa: B007
        if step % _FITS_PER_ITERATION == 0:
            yield Step(shown, False, inf)
    return PrimalDual(criterion, gamma, u, float(first_guess(criterion.problem).min()))


def _continues(earlier: Method, criterion: Criterion, gamma: float) -> bool:
    """Whether all is the same but alpha, the tolerance, and a PSF that has changed little."""
    before = earlier.criterion
    return (
        _is_similar(before.problem, criterion.problem)
        and earlier.gamma == gamma
        and before.energy.families == criterion.energy.families
        and (before.light is None) == (criterion.light is None)
    )


def _is_similar(old: Problem, new: Problem) -> bool:
    return old is new or (
        old.grid == new.grid
        and np.allclose(old.sigma_px, new.sigma_px, rtol=_SIMILAR_WIDTH)
        and np.array_equal(old.data, new.data)
    )


def has_wide_range(problem: Problem, guess: np.ndarray) -> bool:
    """Whether the peak of a smooth first guess dwarfs the noise in its darkest places."""
    image = guess[problem.grid.inner]
    low = float(np.percentile(image[:, ::3, ::3], 1))
    variance = low + problem.read_variance + _BLACK_VARIANCE if problem.poisson else 1.0
    return bool(image.max() - low > _WIDEST_RANGE * variance**0.5)
