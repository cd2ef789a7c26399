"""When to stop: the paper's three criteria, and a cost that has settled.

With the tolerance 0.01 the paper's are: Ku moves by at most 0.001 |Y| in an iteration, lies within
0.001 |Y| of v, and its statistic is at most 1.01 q. They show that the estimate is feasible, but
not that it is the smoothest, so the cost must have stopped falling too. In a bright image the
peaks would drown the cost of all the rest, so the variation of its root is watched as well.
"""

import numpy as np

from napari_smre.solvers.step import cost, norm
from napari_smre.statistics.criterion import Criterion

CHECK_EVERY = 5
NEARLY_SETTLED = 5.0  # times the lull that the rule asks for
_LEAST_COST = 1e-3  # per pixel, in units of the noise: a flat image has no cost to compare with
_ROUNDING = 1e-7  # of float32
_SETTLED = 0.4  # of the tolerance: after such a lull, about twice as much is left to gain


class StoppingRule:
    def __init__(
        self, criterion: Criterion, gamma: float, tolerance: float, is_bright: bool
    ) -> None:
        self._is_bright, self._compared = is_bright, 4 if is_bright else 3
        self._criterion, self._gamma, self.tolerance = criterion, gamma, tolerance
        data = criterion.problem.data
        self._data_norm = max(norm(data), 0.1 * data.size**0.5)  # a dark image has no scale
        noise = max(float(data.mean()), 1.0) ** 0.5 if criterion.problem.poisson else 1.0
        self._invisible = 2 * tolerance * noise
        self._least_cost = _LEAST_COST * noise * criterion.problem.grid.size
        # In a bright image the steps are local, and light takes longer to cross a wider PSF.
        self.slowness = max(max(criterion.problem.sigma_px) / 2, 1.0) if is_bright else 1.0
        self._costs: list[list[float]] = []
        self._previous: np.ndarray | None = None
        self.distance = self.unsettled = float("inf")  # in multiples of what is allowed

    @property
    def cost(self) -> float:
        """As last measured."""
        return self._costs[-1][0]

    def has_gained_on(self, earlier_cost: float) -> bool:
        return earlier_cost - self.cost > self.tolerance * (self.cost + self._least_cost)

    def is_met(self, iteration: int, u: np.ndarray, blurred: np.ndarray, v: np.ndarray) -> bool:
        """The criteria are tried from the cheapest to the dearest."""
        previous = self._previous
        self._previous = blurred if (iteration + 1) % CHECK_EVERY == 0 else None
        if previous is None:
            return False
        self.distance = self.unsettled = self._unsettled(u)
        problem, inner = self._criterion.problem, self._criterion.problem.grid.inner
        if self.distance <= 1:
            motion = max(norm((blurred - other)[inner]) for other in (previous, v))
            self.distance = max(self.distance, 10 * motion / self._data_norm / self.tolerance)
        del previous  # the scan below is the peak of memory
        if self.distance <= 1:
            overshoot = self._criterion.overshoot(problem.blur(u)[inner])
            self.distance = max(self.distance, overshoot / self.tolerance)
        return self.distance <= 1

    def _unsettled(self, u: np.ndarray) -> float:
        grid = self._criterion.problem.grid
        views = [u, np.sqrt(u - (u.min() - 1))] if self._is_bright else [u]
        self._costs.append([cost(view, grid, self._gamma) for view in views])
        if len(self._costs) < self._compared:
            return float("inf")
        if self.cost < self._least_cost and np.ptp(u[grid.inner]) < self._invisible:
            return 0.0  # flat: what is left of the cost would wander for ever
        costs = np.array(self._costs[-self._compared :])
        typical = [np.abs(view[:, ::4, ::4]).mean() for view in views]
        wander = np.maximum(np.ptp(costs, axis=0) - _ROUNDING * u.size * np.array(typical), 0)
        shares = wander / (costs[-1] + self._least_cost)
        return self.slowness * float(shares.max()) / (_SETTLED * self.tolerance)
