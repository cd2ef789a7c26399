"""One iteration of over-relaxed ADMM for

    minimise  sum |grad u| + gamma sum u^2   subject to  Ku passes both tests  (and u >= 0)

on the splits d = grad u, v = Ku and s = u. The u step is one division in Fourier space:

    (rho_d grad^T grad + rho_v K^T K + rho_s + 2 gamma) u = the right side, a sum over the splits.

The splits do not depend on each other, so the projection runs on one core and the rest on another.
A narrow PSF is applied directly, which leaves two FFTs of the four.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_smre.compute.threads import cores_for, together
from napari_smre.solvers.fast.projection import Projection
from napari_smre.solvers.fast.smoothness import Smoothness
from napari_smre.statistics.criterion import Criterion

EXTRAPOLATION = 1.7
SEARCH_EVERY = 5
_MOST_TAPS = 80  # up to here, blurring directly is faster than one FFT


class Penalties(NamedTuple):
    """rho_d, rho_v and rho_s."""

    gradient: float
    blur: float
    sign: float

    def times(self, factors: np.ndarray) -> "Penalties":
        return Penalties(*(factors * self).tolist())


class Splits(NamedTuple):
    smoothness: Smoothness
    projection: Projection

    @classmethod
    def at(cls, criterion: Criterion, u: np.ndarray, penalties: Penalties) -> "Splits":
        """In agreement with u, and with no multipliers yet."""
        problem = criterion.problem
        smoothness = Smoothness(problem.grid, u, penalties.gradient, penalties.sign)
        return cls(smoothness, Projection(criterion, problem.blur(u), penalties.blur))

    @property
    def penalties(self) -> Penalties:
        return Penalties(self.smoothness.rho_d, self.projection.rho, self.smoothness.rho_s)

    def deflate(self, most: Penalties) -> None:
        """Lower rho_v and rho_s to `most`, and their multipliers with them."""
        self.projection.rho = min(self.projection.rho, most.blur)
        self.smoothness.rho_s = min(self.smoothness.rho_s, most.sign)

    def copy(self) -> "Splits":
        return Splits(self.smoothness.copy(), self.projection.copy())


class Iteration:
    """Moves the splits. Between iterations, `_right_side` is that of the u step, over rho_v.

    It is in Fourier space, unless the PSF is applied directly.
    """

    def __init__(self, criterion: Criterion, splits: Splits, gamma: float) -> None:
        self._criterion, self._gamma, self._count = criterion, gamma, 0
        self._grid, self._blur = criterion.problem.grid, criterion.problem.blur
        self._direct = self._blur.taps <= _MOST_TAPS
        self._smoothness, self._projection = splits
        self._projection.adopt(criterion)
        self._scratch = np.empty((3, *self._grid.image_shape), np.float32)

    def set_penalties(self, penalties: Penalties, u: np.ndarray) -> None:
        """Needed before the first iteration too."""
        smoothness, projection = self._smoothness, self._projection
        self._rho_v = penalties.blur

        def image_side() -> np.ndarray:
            return self._image_right_side(projection.rescale(penalties.blur))

        def object_side() -> np.ndarray:
            smoothness.rescale(penalties.gradient, penalties.sign)
            return self._object_right_side(u, 0.0)

        self._right_side, right_side = together(image_side, object_side, pixels=self._grid.size)
        self._right_side += right_side
        curvature = (smoothness.curvature() + 2 * self._gamma) / penalties.blur
        self._inverse = 1 / (curvature + np.square(np.abs(self._blur.otf)))

    def advance(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns u, and Ku as it was before u lost its negative values."""
        grid, search = self._grid, self._count % SEARCH_EVERY == 0
        self._count += 1
        to_blurred, to_u = self._u_step()
        sides = partial(self._image_side, to_blurred, search), partial(self._object_side, to_u)
        (blurred, self._right_side), (u, right_side) = together(*sides, pixels=grid.size)
        self._right_side += right_side
        if self._criterion.problem.poisson:
            np.maximum(u, 0, out=u)
        return u, blurred

    def _u_step(self) -> tuple[np.ndarray, np.ndarray]:
        """What the two sides get Ku and u from: u itself, or else their spectra."""
        grid, right_side = self._grid, self._right_side
        del self._right_side
        if not self._direct:
            right_side *= self._inverse
            return right_side * self._blur.otf, right_side
        with fft.set_workers(cores_for(grid.size)):
            right_side = grid.transform(right_side)
            right_side *= self._inverse
            u = grid.transform_back(right_side)
        return u, u

    def _image_side(self, source: np.ndarray, search: bool) -> tuple[np.ndarray, np.ndarray]:
        blurred = self._blur(source) if self._direct else self._grid.transform_back(source)
        update = self._projection.update
        reflected = update(self._criterion, blurred, EXTRAPOLATION, search, self._scratch)
        return blurred, self._image_right_side(reflected)

    def _object_side(self, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u = source if self._direct else self._grid.transform_back(source)
        return u, self._object_right_side(u, EXTRAPOLATION)

    def _image_right_side(self, reflected: np.ndarray) -> np.ndarray:
        """K^T (2 v - z)."""
        if self._direct:
            return self._blur.adjoint(reflected)
        right_side = self._grid.transform(reflected)
        right_side *= self._blur.otf.conj()
        return right_side

    def _object_right_side(self, u: np.ndarray, extrapolation: float) -> np.ndarray:
        right_side = self._smoothness.update(u, extrapolation, self._rho_v)
        return right_side if self._direct else self._grid.transform(right_side)
