"""The course of a solve: very bright spots first, then the whole, under rising penalties.

Low penalties let the object move far, and high ones make it meet the constraints. So they start
low, follow the balance while the cost falls, and rise once it has nearly settled.

That leaves about a percent of the cost frozen in. For a tighter tolerance, such rounds are
repeated until one gains no more.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from math import inf

import numpy as np

from napari_smre.solvers.fast import spots
from napari_smre.solvers.fast.iteration import Iteration, Penalties, Splits
from napari_smre.solvers.fast.penalties import Balance, first_penalties
from napari_smre.solvers.fast.stopping import CHECK_EVERY, StoppingRule
from napari_smre.solvers.step import Step
from napari_smre.solvers.unsmoothed import first_guess
from napari_smre.statistics.criterion import Criterion

NEARLY_SETTLED = 5.0  # times the lull that the stopping rule asks for
LEAST_TOLERANCE_OF_ONE_ROUND = 0.005
FAR_FROM_PASSING = 1.5  # in scores
MOST_INFLATION = 32.0
FINISHING_FACTORS = np.array([1.2, 4.0, 4.0])
# For a new alpha the object has not far to go. Stricter constraints push it there, but under
# looser ones only the cost acts, and a stiff gradient would hold it back.
STRICTER_FACTORS = np.array([3.0, 8.0, 8.0])
LOOSER_FACTORS = np.array([1.0, 4.0, 4.0])
# Times the first penalties. Under stiffer ones the object creeps, which passes for a lull.
STIFFEST_RESUMPTION = np.array([100.0, 100.0, 1000.0])


@dataclass
class State:
    """All that a later solve needs to continue.

    `balanced` are the penalties before they rose. A solve that resumes a converged one leaves
    them as they are: else they would grow with every move of the alpha slider.
    """

    splits: Splits
    layout: tuple[object, ...]
    balanced: Penalties
    threshold: float
    converged: bool = False


def solve(
    criterion: Criterion, *, gamma: float, tolerance: float, start: Step | None = None
) -> Iterator[Step]:
    """Iterate without end. `start` is a step on the same grid, and is left unchanged."""
    problem = criterion.problem
    u = first_guess(problem)
    faint = spots.faint_part(problem, u)
    first = first_penalties(problem, u, faint)
    layout = _layout(criterion, gamma)
    earlier = None if start is None else start.state
    if not isinstance(earlier, State) or earlier.layout != layout:
        earlier = None
    if start is not None and (faint is None or earlier is not None):
        u = start.u
    before = u
    if faint is not None:
        u = yield from spots.solved(criterion, Step(u, False, inf, earlier), faint, gamma)
    if earlier is None:
        state = State(Splits.at(criterion, u, first), layout, first, criterion.thresholds.energy)
    else:
        state = _resumed(earlier, criterion, None if u is before else u - before)
    del before
    penalties = first if earlier is None else _resuming_penalties(earlier, state.threshold, first)
    last_cost = inf
    while True:
        rule = StoppingRule(criterion, gamma, tolerance, faint, resumed=state.converged)
        admm = Iteration(criterion, state.splits, gamma)
        admm.set_penalties(penalties, u)
        objects = _round(criterion, state, admm, rule, Balance(state.splits, first, faint))
        for u in objects:
            is_tight = tolerance < LEAST_TOLERANCE_OF_ONE_ROUND
            if state.converged and is_tight and rule.has_gained_on(last_cost):
                break
            yield Step(u, state.converged, rule.distance, state)
        last_cost, state.converged, penalties = rule.cost, False, first


def _round(
    criterion: Criterion, state: State, admm: Iteration, rule: StoppingRule, balance: Balance
) -> Iterator[np.ndarray]:
    """The objects that the iteration gives while its penalties are steered."""
    is_resumed, balance_at = state.converged, CHECK_EVERY
    for iteration in count(1):
        u, blurred = admm.advance()
        state.converged = rule.is_met(iteration, u, blurred, state.splits.projection.v)
        is_near = iteration % CHECK_EVERY == 0 and rule.unsettled <= NEARLY_SETTLED
        lagging = is_near and _urge(criterion, state, blurred, rule.tolerance)
        del blurred
        yield u
        if iteration == balance_at:
            # Ever more rarely: ADMM is sure to converge only under fixed penalties.
            balance_at += CHECK_EVERY * (1 + min(iteration // 40, 1) + iteration // 100)
            penalties = balance.propose()
            if lagging or rule.unsettled <= 1:
                penalties = balance.limited(state.splits.penalties.times(FINISHING_FACTORS))
            elif not is_resumed:
                state.balanced = penalties
            admm.set_penalties(penalties, u)


def _layout(criterion: Criterion, gamma: float) -> tuple[object, ...]:
    """What two solves must share for one to continue the other: all but alpha and the tolerance.

    For another image, mask or PSF the object may have far to go, and so only u is taken over.
    """
    return criterion.problem, gamma, criterion.energy.families, criterion.light is None


def _urge(criterion: Criterion, state: State, blurred: np.ndarray, tolerance: float) -> bool:
    """If Ku fails narrowly, urge the windows that lag, and return True.

    Further from passing, a lull is only a turning point of the cost, and haste would overshoot.
    """
    windows, thresholds = state.splits.projection.windows, criterion.thresholds
    slack = thresholds.loosened(tolerance).energy - thresholds.energy
    lags = windows.lags(criterion, blurred[criterion.problem.grid.inner])
    worst = lags.max(initial=0)
    if worst < FAR_FROM_PASSING:
        windows.urge(lags, slack / 2)
    return bool(slack < worst < FAR_FROM_PASSING)


def _resuming_penalties(earlier: State, threshold: float, first: Penalties) -> Penalties:
    penalties = earlier.balanced
    if earlier.converged and threshold != earlier.threshold:
        is_stricter = threshold < earlier.threshold
        penalties = penalties.times(STRICTER_FACTORS if is_stricter else LOOSER_FACTORS)
    return Penalties(*np.minimum(penalties, first.times(STIFFEST_RESUMPTION)).tolist())


def _resumed(earlier: State, criterion: Criterion, change: np.ndarray | None) -> State:
    """A copy, whose u has moved by `change`."""
    state = replace(earlier, splits=earlier.splits.copy(), threshold=criterion.thresholds.energy)
    # High penalties leave noise in the multipliers, which under low ones would kick the object.
    state.splits.deflate(state.balanced.times(np.full(3, MOST_INFLATION)))
    if change is not None:
        state.splits.smoothness.move(change)
        state.splits.projection.move(criterion.problem.blur(change))
    return state
