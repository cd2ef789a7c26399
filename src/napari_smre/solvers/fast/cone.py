"""ADMM for a widefield stack: the splits of `iteration`, with the u step of a cone.

Most of the object is barely seen there, and moves too little to balance the penalties by. They
follow the sizes of the variables instead: rho_d and rho_s the steepness of the object's edges, and
rho_v the size of its multiplier over that of the residual. They rise once the cost falls slowly.
"""

import copy
from collections.abc import Iterator
from itertools import count

import numpy as np

from napari_smre.model.cone.inverse import Inverse
from napari_smre.solvers.fast.iteration import EXTRAPOLATION, SEARCH_EVERY, Penalties, Splits
from napari_smre.solvers.fast.projection import Projection
from napari_smre.solvers.fast.smoothness import Smoothness
from napari_smre.solvers.fast.stopping import CHECK_EVERY, StoppingRule
from napari_smre.solvers.step import norm
from napari_smre.statistics.criterion import Criterion

_FIRST = np.array([0.3, 30.0, 0.05])  # over the mean of the data
_OPENING, _RISE = np.array([2.0, 0.4, 1.5]), np.array([1.4, 2.1, 3.0])
_MOST_RISES, _RESUMED_RISES = np.array([6, 11, 9]), 3
_LARGEST_CHANGE, _LEAST = 4.0, 1e-3  # the latter times the first penalties
_ADAPT_EVERY = 2 * CHECK_EVERY
_LULL, _LONGEST_OPENING = 10.0, 60
_NARROW_FAILURE = 1.5  # in scores


class ConeADMM:
    """All that a later solve needs to continue. It starts at `u`."""

    def __init__(self, criterion: Criterion, gamma: float, u: np.ndarray) -> None:
        self.criterion, self.gamma, self.converged = criterion, gamma, False
        problem = criterion.problem
        self._u, self._rises = u, 0
        level = problem.data.mean() - (0 if problem.poisson else problem.data.min())
        self._first = first = Penalties(1, 1, problem.poisson).times(_FIRST / max(level, 0.1))
        self.splits = Splits(
            Smoothness(problem.grid, u, first.gradient, first.sign),
            Projection(criterion, problem.blur(u)[: len(problem.data)].copy(), first.blur),
        )

    def resumed(self, criterion: Criterion, u: np.ndarray) -> "ConeADMM":
        """A copy, for other thresholds or a similar PSF."""
        other = copy.copy(self)
        other.criterion, other.splits, other._u = criterion, self.splits.copy(), u
        if self.converged:
            other._rises = min(self._rises, _RESUMED_RISES)
        return other

    def loosen(self) -> None:
        """Let the next round start with long steps."""
        self.converged, self._rises = False, 0

    def round(self, rule: StoppingRule) -> Iterator[np.ndarray]:
        criterion, (smoothness, projection) = self.criterion, self.splits
        cone = criterion.problem.blur.cone
        assert cone is not None
        projection.adopt(criterion)
        grid, inverse = cone.grid, Inverse(cone, self._u)
        scratch = np.empty((3, *grid.image_shape), np.float32)
        u, blurred = self._u, cone.forward(self._u, grid.shape)

        def spectra_under(penalties: Penalties) -> list[np.ndarray]:
            """Those of the right side, for the splits of u and for that of Ku."""
            smoothness.rescale(penalties.gradient, penalties.sign)
            inverse.factorise(penalties.blur, penalties.gradient, penalties.sign + 2 * self.gamma)
            objects = cone.spectra(smoothness.update(u, 0.0, 1.0))
            return [objects, cone.spectra(projection.rescale(penalties.blur) - blurred)]

        is_resumed = projection.windows.cover.any()
        spectra = spectra_under(self._proposed(np.inf) if is_resumed else self.splits.penalties)
        for iteration in count(1):
            inverse.solve(*spectra)
            blurred = cone.planes(spectra.pop(), grid.shape)
            u = cone.planes(spectra.pop(), grid.shape)
            self._u = u.copy()
            if criterion.problem.poisson:
                signed = self._u[:, : grid.signed_plane[0], : grid.signed_plane[1]]
                np.maximum(signed, 0, out=signed)
            search = iteration % SEARCH_EVERY == 1
            reflected = projection.update(criterion, blurred, EXTRAPOLATION, search, scratch)
            self.converged = rule.is_met(iteration, self._u, blurred, projection.v)
            if iteration % CHECK_EVERY == 0 and self._rises:
                projection.urge(criterion, blurred, rule.tolerance, _NARROW_FAILURE)
            reflected = cone.spectra(np.subtract(reflected, blurred, out=reflected))
            spectra += [cone.spectra(smoothness.update(u, EXTRAPOLATION, 1.0)), reflected]
            del reflected
            yield self._u
            adapts = iteration == CHECK_EVERY or iteration % _ADAPT_EVERY == 0
            if adapts and self._rises < _MOST_RISES.max():
                is_slow = rule.unsettled <= _LULL or iteration >= _LONGEST_OPENING
                self._rises += is_slow or self._rises > 0
                spectra.clear()
                spectra = spectra_under(self._proposed(_LARGEST_CHANGE))

    def _proposed(self, largest_change: float) -> Penalties:
        (smoothness, projection), problem = self.splits, self.criterion.problem
        sample, inner = np.s_[..., ::2, ::2], problem.grid.inner
        slopes = np.abs(smoothness.z_d[sample] * smoothness.kept[sample])
        flatness = (slopes.sum() + 1e-20) / (np.square(slopes).sum() + 1e-20)
        v, seen = projection.v[inner][sample], self.criterion.pixel_weights[sample] > 0
        force = projection.rho * norm(projection.z[inner][sample] - v)
        stiffness = force / (norm((v - problem.data[sample]) * seen) + 1e-3)
        sizes = np.array([flatness, stiffness, flatness * problem.poisson])
        ideal = np.maximum(
            sizes * _OPENING * _RISE ** np.minimum(self._rises, _MOST_RISES),
            _LEAST * np.array(self._first),
        )
        current = np.array(self.splits.penalties)
        change = np.clip(ideal / (current + 1e-30), 1 / largest_change, largest_change)
        return self.splits.penalties.times(change)
