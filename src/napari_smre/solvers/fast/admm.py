"""ADMM under rising penalties.

Low penalties let the object move far, and high ones make it meet the constraints. So they start
low, follow the balance while the cost falls, and rise once it has nearly settled.
"""

import copy
from collections.abc import Iterator
from itertools import count

import numpy as np

from napari_smre.solvers.fast.iteration import Iteration, Penalties, Splits
from napari_smre.solvers.fast.penalties import Balance, first_penalties
from napari_smre.solvers.fast.projection import Projection
from napari_smre.solvers.fast.stopping import CHECK_EVERY, NEARLY_SETTLED, StoppingRule
from napari_smre.statistics.criterion import Criterion

# In scores. Further from passing, a lull is only a turning point of the cost, and haste overshoots.
NARROW_FAILURE = 1.5
SLOWING = 80  # iterations after which the penalties change half as often, then a third, and so on
MOST_INFLATION = 16.0
FINISHING_FACTORS = np.array([1.2, 4.0, 4.0])
# For a new alpha the object has not far to go. Stricter constraints push it there, but under
# looser ones only the cost acts, and a stiff gradient would hold it back.
STRICTER_FACTORS = np.array([3.0, 8.0, 8.0])
LOOSER_FACTORS = np.array([1.0, 4.0, 4.0])
# Under another PSF, or after a leap of the threshold, the object has further to go.
LEAP = 0.5
FAR_FACTORS = np.array([0.3, 1.0, 1.0])
# Times the first penalties. Under stiffer ones the object creeps, which passes for a lull.
STIFFEST_RESUMPTION = np.array([60.0, 75.0, 270.0])


class ADMM:
    """All that a later solve needs to continue. `guess` sets the scale, and `u` is the start.

    `_balanced` are the penalties before they rose. A solve that resumes a converged one leaves
    them as they are: else they would grow with every move of the alpha slider.
    """

    def __init__(
        self, criterion: Criterion, gamma: float, guess: np.ndarray, u: np.ndarray
    ) -> None:
        self.criterion, self.gamma, self.converged, self._u = criterion, gamma, False, u
        self._first = self._balanced = self._opening = first_penalties(criterion.problem, guess)
        self.splits = Splits.at(criterion, u, self._first)

    def resumed(self, criterion: Criterion, u: np.ndarray) -> "ADMM":
        """A copy, for other thresholds or a similar PSF."""
        other = copy.copy(self)
        other.criterion, other.splits, other._u = criterion, self.splits.copy(), u
        # High penalties leave noise in the multipliers, which under low ones would kick the object.
        other.splits.deflate(self._balanced.times(np.full(3, MOST_INFLATION)))
        penalties = self._balanced
        change = criterion.thresholds.energy - self.criterion.thresholds.energy
        if criterion.problem is not self.criterion.problem or abs(change) > LEAP:
            other.converged = False
            penalties = penalties.times(FAR_FACTORS)
        elif self.converged and change:
            penalties = penalties.times(STRICTER_FACTORS if change < 0 else LOOSER_FACTORS)
        stiffest = self._first.times(STIFFEST_RESUMPTION)
        other._opening = Penalties(*np.minimum(penalties, stiffest).tolist())
        return other

    def loosen(self) -> None:
        """Let the next round start with long steps."""
        self.converged, self._opening = False, self._first

    def round(self, rule: StoppingRule) -> Iterator[np.ndarray]:
        """The objects that the iteration gives while its penalties are steered."""
        criterion, splits, projection = self.criterion, self.splits, self.projection
        admm = Iteration(criterion, splits, self.gamma)
        admm.set_penalties(self._opening, self._u)
        balance, has_risen, balance_at = Balance(splits, self._first), self.converged, CHECK_EVERY
        for iteration in count(1):
            self._u, blurred = admm.advance()
            self.converged = rule.is_met(iteration, self._u, blurred, projection.v)
            is_near = iteration % CHECK_EVERY == 0 and rule.unsettled <= NEARLY_SETTLED
            lagging = is_near and projection.urge(
                criterion, blurred, rule.tolerance, NARROW_FAILURE
            )
            del blurred
            yield self._u
            if iteration == balance_at:
                # Ever more rarely: ADMM is sure to converge only under fixed penalties.
                balance_at += CHECK_EVERY * (1 + iteration // SLOWING)
                balance.is_early = iteration < SLOWING
                penalties = balance.propose()
                if lagging or rule.unsettled <= 1:
                    penalties = balance.limited(splits.penalties.times(FINISHING_FACTORS))
                    has_risen = True
                elif not has_risen:
                    self._balanced = penalties
                admm.set_penalties(penalties, self._u)

    @property
    def projection(self) -> Projection:
        return self.splits.projection
