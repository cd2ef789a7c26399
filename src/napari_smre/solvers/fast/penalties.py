"""The penalties of ADMM. They do not change the solution, only how soon it is reached.

A split's variable moves at a speed of 1 / rho, and its multiplier at a speed of rho. The best rho
is the ratio of the ways that they have yet to go, which differs widely between a dim haze and
sharp structures. The ways that they have just gone are the best guess of it.
"""

import numpy as np

from napari_smre.model.problem import Problem
from napari_smre.solvers.fast.iteration import Penalties, Splits
from napari_smre.solvers.step import norm

_FIRST = np.array([5.0, 6.0, 0.3])
# Measured over dim, bright and real scenes: feasibility needs more weight than balance.
_BIAS = np.array([1.7, 3.0, 5.0])
_LARGEST_CHANGE = 3.0
_RANGE = (1e-2, 1e7)  # around the first guess; a split that never binds would drift to zero
_STIFFEST_AT_FIRST = 1e4  # most solves need no more, and more leaves noise in the multipliers
_STIFFEST_GRADIENT = 100.0
_SAMPLE = np.s_[..., ::2, ::2, ::2]


def first_penalties(problem: Problem, guess: np.ndarray) -> Penalties:
    """From the contrast of a smooth first guess, and the width of the PSF."""
    values = guess[:, ::3, ::3]
    low, high = np.percentile(values, [1, 99])
    contrast = max(float(high - (0 if problem.poisson else low)), 0.01)
    width = max(*problem.sigma_px, 0.4)
    return Penalties(1, width**1.25, problem.poisson).times(_FIRST / contrast)


class Balance:
    """Watches the splits, and proposes their next penalties."""

    def __init__(self, splits: Splits, first: Penalties) -> None:
        self._splits = splits
        self._first, self.is_early = first, True
        self._last = self._sample()

    def propose(self) -> Penalties:
        current, now = np.array(self._splits.penalties), self._sample()
        ways = np.array([norm(a - b) for a, b in zip(now, self._last, strict=True)]) + 1e-20
        self._last = now
        ideal = _BIAS * ways[1::2] / ways[::2]
        # Steep edges carry most of the cost, and a stiff penalty would freeze them.
        steepness = float(np.square(now[0]).sum() / (np.abs(now[0]).sum() + 1e-20))
        ideal[0] = min(ideal[0], _STIFFEST_GRADIENT / (steepness + 1e-20))
        change = np.clip(np.sqrt(ideal / (current + 1e-30)), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        return self.limited(self._splits.penalties.times(change))

    def limited(self, penalties: Penalties) -> Penalties:
        ends = _RANGE[0], _STIFFEST_AT_FIRST if self.is_early else _RANGE[1]
        return Penalties(*np.clip(penalties, *np.outer(ends, self._first)).tolist())

    def _sample(self) -> list[np.ndarray]:
        """Variable and multiplier of d, v and s in turn, on every other plane, row and column."""
        smoothness, projection = self._splits
        z_d, z_s, v = smoothness.z_d[_SAMPLE], smoothness.z_s[_SAMPLE], projection.v[_SAMPLE]
        d = z_d * smoothness.kept[_SAMPLE]
        return [
            *(d, smoothness.rho_d * (z_d - d)),
            *(v.copy(), projection.rho * (projection.z[_SAMPLE] - v)),
            *(np.maximum(z_s, 0), smoothness.rho_s * np.minimum(z_s, 0)),
        ]
