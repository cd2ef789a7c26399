"""Limited-memory BFGS on float32 arrays, shared among the cores plane by plane."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from napari_smre.compute.lanes import LANES, load_within, repeated, store_within, total
from napari_smre.compute.threads import Single, in_parts, kernel

_MEMORY = 3
_FIRST_STEP, _ADVANCE, _RETREAT, _MOST_RETREATS = 0.25, 10, np.float32(0.4), 8

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


def descend(objective: Objective, t: np.ndarray, rates: np.ndarray) -> Iterator[float]:
    """Lower the cost by moving t in place, and yield it after each step.

    `objective` gives the cost and its gradient, and `rates` is a guess of the inverse curvature.
    It ends when no step lowers the cost any more.
    """
    cost, gradient = objective(t)
    past: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    length = _FIRST_STEP
    while True:
        step = _direction(gradient, past, rates, length)
        if len(past) == _MEMORY:
            past.popleft()
        t += step
        for _ in range(_MOST_RETREATS):
            new_cost, new_gradient = objective(t)
            if new_cost <= cost:
                break
            t -= (1 - _RETREAT) * step
            step *= _RETREAT
            length *= float(_RETREAT)
        else:
            t -= step
            return
        turn = np.subtract(new_gradient, gradient, out=gradient)
        cost, gradient = new_cost, new_gradient
        if (curvature := dot(step, turn)) > 0:
            length = curvature / dot(turn, rates * turn)
            past.append((step, turn, curvature))
        else:  # the cost bends downwards, as it does where the object is still too dark
            length *= _ADVANCE
        yield cost


def _direction(
    gradient: np.ndarray,
    past: deque[tuple[np.ndarray, np.ndarray, float]],
    rates: np.ndarray,
    length: float,
) -> np.ndarray:
    """Nocedal's two loops. Each sum is taken in the pass that adds the term before it."""
    direction, shares = -gradient, []
    factor, term = 0.0, direction
    for step, turn, curvature in reversed(past):
        shares.append(_added_dot(direction, factor, term, step) / curvature)
        factor, term = -shares[-1], turn
    _added_dot(direction, factor, term, term)
    direction *= rates
    direction *= np.float32(length)
    factor = 0.0
    for (step, turn, curvature), share in zip(past, reversed(shares), strict=True):
        factor, term = share - _added_dot(direction, factor, term, turn) / curvature, step
    _added_dot(direction, factor, term, term)
    return direction


def dot(left: np.ndarray, right: np.ndarray) -> float:
    return _added_dot(left, 0.0, left, right)


def _added_dot(values: np.ndarray, factor: float, term: np.ndarray, other: np.ndarray) -> float:
    """values += factor x term; return their inner product with `other`."""
    sums, planes = np.empty(len(values)), (a.reshape(len(a), -1) for a in (values, term, other))
    in_parts(_add_and_sum, len(sums), np.float32(factor), *planes, sums, pixels=values.size)
    return float(sums.sum())


@kernel
def _add_and_sum(
    start: int,
    stop: int,
    factor: Single,
    values: np.ndarray,
    term: np.ndarray,
    other: np.ndarray,
    sums: np.ndarray,
) -> None:
    size, chunk = values.shape[1], 64 * LANES
    whole = size - size % LANES
    for z in range(start, stop):
        sums[z] = 0
        for first in range(z * size, z * size + whole, chunk):
            partial = repeated(np.float32(0))
            for at in range(first, min(first + chunk, z * size + whole), LANES):
                value = load_within(values, at)
                if factor != 0:
                    value = value + repeated(factor) * load_within(term, at)
                    store_within(values, at, value)
                partial = partial + value * load_within(other, at)
            sums[z] += total(partial)
        for i in range(whole, size):
            values[z, i] += factor * term[z, i]
            sums[z] += values[z, i] * other[z, i]
