"""What a diagnosis looks at, and what it says."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter

from napari_smre.model.problem import Problem

_SIDE = 7
_USUAL_ENERGY = 1.8  # a window's mean squared residual that noise hardly ever exceeds
_USUAL_LIGHT = 4.0  # the same for its summed residual, in standard deviations


@dataclass(frozen=True)
class Diagnosis:
    """Why much of an image fits no object, and what to try.

    Attributes
    ----------
    cause
        "offset", "black level", "gain", "read noise", "sigma" (of Gaussian noise), "empty region",
        "flicker", "scan lines", "processing", "psf" or "unknown".
    message
        The same for the user, with the values to try.
    gain
        The gain that the image shows, if that is the cause.
    fwhm_factor
        What to multiply the FWHM by, if the PSF is the cause. The true width may be smaller still.
    """

    cause: str
    message: str
    gain: float | None = None
    fwhm_factor: float | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The blurred fit with no smoothing, and where even that fails the tests."""

    problem: Problem
    fitted: np.ndarray
    misfit: np.ndarray

    @cached_property
    def residual(self) -> np.ndarray:
        """Data less fit, in standard deviations. It is 0 where nothing is observed."""
        problem, fitted, data = self.problem, self.fitted, self.problem.data
        if problem.poisson:
            shift = problem.read_variance + 0.375
            fitted, data = (2 * np.sqrt(np.maximum(a + shift, 0)) for a in (fitted, data))
        return np.sqrt(problem.weights) * (data - fitted)

    @cached_property
    def excess(self) -> np.ndarray:
        """By how much the residuals in a small window around each pixel exceed noise."""
        energy = uniform_filter(self.residual**2, (1, _SIDE, _SIDE)) / _USUAL_ENERGY
        light = (4 * uniform_filter(self.residual, (1, 4, 4)) / _USUAL_LIGHT) ** 2
        return np.log(np.maximum(np.maximum(energy, light), 1))
