"""Fits that have not seen some rows, and how well they predict them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_smre.model.psf import PSF
from napari_smre.solvers.refinement.fit import Fit, light_factor
from napari_smre.solvers.refinement.patch import Patch

_DARKEST = 0.02  # photons: one stray count where a fit is black must not decide anything


@dataclass(frozen=True, eq=False)
class Trial:
    """A patch, and the observed pixels in it that are held out.

    `full_weight` is the patch's weight before any allowance for misfit.
    """

    patch: Patch
    held: np.ndarray
    full_weight: np.ndarray

    @property
    def psf(self) -> PSF | None:
        return self.patch.problem.psf

    @cached_property
    def training(self) -> Patch:
        return self.patch.without(self.held)

    @cached_property
    def data(self) -> np.ndarray:
        return self.patch.data[self.held].astype(float)

    @cached_property
    def pixel_weights(self) -> np.ndarray:
        return self.patch.weight[self.held].astype(float)

    def without_allowance(self) -> "Trial":
        return replace(self, patch=replace(self.patch, weight=self.full_weight))

    def starting_at(self, u: np.ndarray) -> "Trial":
        return replace(self, patch=replace(self.patch, start=u))

    def prediction(self, fit: Fit) -> np.ndarray:
        mean = fit.fitted[self.held].astype(float)
        if self.patch.poisson:
            factor = light_factor(self.training.data, fit.fitted, self.training.weight)
            return np.maximum(mean * factor, 0)
        return mean

    def losses(self, prediction: np.ndarray) -> np.ndarray:
        """Twice the negative log-likelihood of each held-out pixel, up to a constant."""
        if not self.patch.poisson:
            return self.pixel_weights * (prediction - self.data) ** 2
        shift = self.patch.read_variance + _DARKEST
        mean = prediction + shift
        return 2 * self.pixel_weights * (mean - (self.data + shift) * np.log(mean))
