"""One penalised fit of a widefield stack.

The object is G t^2, where G is a small Gaussian, the grain. With r the residual in standard
deviations, t minimises

    r' F r / 2  +  penalty(t).

F weakens the coarse part of each plane's residual. The haze is so bright that the data fix that
part far better than is needed, and at its full weight the fine part would converge much later.
"""

import copy
from collections.abc import Iterator
from itertools import islice

import numpy as np

from napari_smre.model.blur import smooth
from napari_smre.model.problem import Problem
from napari_smre.solvers.volume import lbfgs
from napari_smre.solvers.volume.background import even_background
from napari_smre.solvers.volume.penalty import Penalty
from napari_smre.solvers.volume.priors import Prior

_GRAIN, _COARSE = 0.29, 2.1  # sigmas, in lateral FWHMs
_COARSE_WEIGHT, _BARE_COARSE_WEIGHT = 0.04, 0.15
_LEAST_FWHM_PX = (2.0, 1.6, 1.6)  # under a narrower PSF, the voxels limit the detail
_LEAST_LIGHT = np.float32(0.3)  # photons, where it sets a variance
_LEAST_LEVEL = 0.05
_LEAST_COVERAGE = 0.02  # voxels that the camera hardly sees would take huge steps
_STIFFNESS = np.float32(20)  # F and the blur leave the data about this much less curvature


class Fit:
    """The fit of a problem with a cone, in which each pixel counts by its weight.

    A `bare` fit has no grain, and heeds the coarse part more. `level` is the mean light of the
    data. `misfit` is the last r' F r per pixel, and `coarse_misfit` what F took off r' r.
    """

    def __init__(self, problem: Problem, pixel_weights: np.ndarray, bare: bool = False) -> None:
        cone, grid = problem.blur.cone, problem.grid
        assert cone is not None
        self.problem, self._weights = problem, pixel_weights
        self._fwhm_px = np.maximum(cone.psf.fwhm_px, _LEAST_FWHM_PX)
        lateral = self._fwhm_px * (0, 1, 1)
        self._grain, self.coarse_px = lateral * (0 if bare else _GRAIN), lateral * _COARSE
        self._cone = cone if bare else cone.softened(self._grain[1:])
        # Normalised thus, the smoothing has the eigenvalue 1 whatever pixels are missing.
        seen = (pixel_weights > 0).astype(np.float32)
        dropped = np.float32(1 - (_BARE_COARSE_WEIGHT if bare else _COARSE_WEIGHT))
        self._shares = seen * np.sqrt(dropped / (smooth(seen, self.coarse_px) + np.float32(1e-6)))
        self._pixels = max(float(seen.sum(dtype=float)), 1.0)

        counted = pixel_weights + np.float32(1e-4)
        self.fitted = smooth(problem.data * counted, (0, 1, 1)) / smooth(counted, (0, 1, 1))
        # Under Gaussian noise, zero need not be dark.
        self._lowest = 0.0 if problem.poisson else min(float(self.fitted.min()), 0.0)
        self.level = max(float(self.fitted.mean(dtype=float)) - self._lowest, _LEAST_LEVEL)
        self._background = 0.0 if bare else even_background(problem, self._lowest)
        self._base = np.float32(self._lowest + self._background)
        first = max(self.level - self._background, _LEAST_LEVEL) / grid.flat_light
        self._t = np.full(grid.shape, first**0.5, np.float32)
        self.misfit, self.coarse_misfit, self.fading = np.inf, np.inf, 0.0

    def copy(self) -> "Fit":
        other = copy.copy(self)
        other._t = self._t.copy()
        return other

    @property
    def u(self) -> np.ndarray:
        """The object, on the grid. The even background counts as light from outside the stack."""
        flat_light = self.problem.grid.flat_light
        u = smooth(self._t * self._t, self._grain) + np.float32(self._lowest / flat_light)
        u[len(self._weights) :] += np.float32(self._background / (flat_light - 1))
        return u

    def steps(self, prior: Prior, level: float, count: int, fades: bool = False) -> Iterator[None]:
        """A round: at most `count` steps under one penalty, which is steered by the fit so far.

        If the stack `fades`, its light may also fall evenly along z, by the share `fading` in all.
        """
        problem, cone = self.problem, self._cone
        penalty = Penalty(problem.grid, self._fwhm_px, prior, level)
        if prior.steering:
            penalty.follow(self._t)
        root = 1 / problem.variance(np.maximum(self.fitted, _LEAST_LIGHT), self._weights)
        rates = cone.adjoint(root * np.maximum(self.fitted - self._base, _LEAST_LIGHT))
        least = _LEAST_COVERAGE * rates[0].max() * np.subtract(*problem.grid.depths[::-1])
        rates = np.maximum(rates, least.astype(np.float32)[:, None, None])
        rates = 1 / (rates + _STIFFNESS * penalty.curvature())
        np.sqrt(root, out=root)
        if fades:
            slope = (
                self.fitted * root * np.linspace(-0.5, 0.5, len(root), dtype="f4")[:, None, None]
            )
            gauge = self._filtered(slope)
            gauge /= np.float32(lbfgs.dot(slope, gauge) + 1)

        def objective(t: np.ndarray) -> tuple[float, np.ndarray]:
            force = penalty.half_gradient(t)  # first, as it needs the most memory
            cost = lbfgs.dot(t, force) / 2
            self.fitted = cone.forward(t * t, root.shape) + self._base
            residual = self.fitted - problem.data
            residual *= root
            if fades:
                self.fading = lbfgs.dot(residual, gauge)
                residual -= np.float32(self.fading) * slope
            filtered = self._filtered(residual)
            misfit = lbfgs.dot(residual, filtered)
            self.misfit = misfit / self._pixels
            self.coarse_misfit = lbfgs.dot(residual, residual) / self._pixels - self.misfit
            del residual
            returned = cone.adjoint(np.multiply(filtered, root, out=filtered))
            force += np.multiply(returned, t, out=returned)
            return cost + misfit / 4, force

        for _ in islice(lbfgs.descend(objective, self._t, rates), count):
            yield

    def _filtered(self, residual: np.ndarray) -> np.ndarray:
        """F r."""
        coarse = smooth(self._shares * residual, self.coarse_px)
        coarse *= self._shares
        return np.subtract(residual, coarse, out=coarse)
