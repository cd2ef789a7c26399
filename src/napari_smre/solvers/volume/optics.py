"""What a stack tells about its optics: direction of z, change with depth, aperture, bleaching.

Each guess is tried by a fit with no smoothing, on one column of the stack. With a wrong cone no
object can explain the haze, since none can send less than no light.

Light from outside can pass for bleaching. So the engraved aperture and a steady stack stand unless
they leave a coarse residual.
"""

import math
from collections import deque
from dataclasses import replace
from itertools import islice
from typing import cast

import numpy as np

from napari_smre.model.blur import Blur
from napari_smre.model.grid import Grid
from napari_smre.model.optics import Z_DIRECTIONS, OpticalPSF, WidefieldPSF
from napari_smre.model.problem import Problem
from napari_smre.solvers import unsmoothed
from napari_smre.solvers.volume.crop import Crop
from napari_smre.solvers.volume.fit import Fit
from napari_smre.solvers.volume.picture import lowest_point
from napari_smre.solvers.volume.priors import BARE

_STEPS = 26
_SOUND = 0.07  # variances: a coarse residual that so few steps leave under the right PSF, with room
_APERTURE_STEP, _MOST_APERTURE_STEPS = 0.92, 6
_CLEARLY_BETTER, _CURED = 0.98, 0.6
_LEAST_FADING, _MOST_FADING = 0.04, 1.5  # logarithms, from the first plane to the last
_FEWEST_PLANES = 8


def with_chosen_optics(problem: Problem) -> Problem:
    """The problem under the PSF that its data choose."""
    psf = problem.psf
    if not (isinstance(psf, OpticalPSF) and psf.leaves_choice and problem.observed.any()):
        return problem
    crop = Crop.of(problem, problem.weights)
    guesses = [psf.directed(way) for way in Z_DIRECTIONS[1:]] if psf.is_undirected else [psf]
    if problem.blur.cone is None:
        if psf.is_undirected:
            psf = min(guesses, key=lambda guess: _deviance(crop.under(guess)))
        return _under(problem, psf)
    assert isinstance(psf, WidefieldPSF)
    crop = crop.fading(psf.bleaching or 0.0)
    fit = min((_tried(crop.under(guess)) for guess in guesses), key=lambda each: each.misfit)
    psf = cast(WidefieldPSF, fit.problem.psf)
    if psf.may_vary:
        varying = _tried(crop.under(replace(psf, varies=True)))
        psf = replace(psf, varies=varying.misfit < fit.misfit)
        fit = varying if psf.varies else fit
    if fit.coarse_misfit > _SOUND and len(problem.data) >= _FEWEST_PLANES:
        psf = _mended(crop, psf, fit)
    aperture = psf.effective_aperture or psf.numerical_aperture
    return _under(
        problem, replace(psf, effective_aperture=aperture, bleaching=psf.bleaching or 0.0)
    )


def _mended(crop: Crop, psf: WidefieldPSF, steady: Fit) -> WidefieldPSF:
    """The aperture shrinks while the fit improves clearly, and the stack may bleach."""

    def after(steps: float) -> WidefieldPSF:
        aperture = round(psf.numerical_aperture * _APERTURE_STEP**steps, 2)
        return replace(psf, effective_aperture=aperture) if steps else psf

    fades = psf.bleaching is None
    fit = _tried(crop.under(psf), fades) if fades else steady
    misfits, best = {0: fit.misfit}, 0
    most = _MOST_APERTURE_STEPS if psf.effective_aperture is None else 0
    while fit.coarse_misfit > _SOUND and best < most:
        narrower = _tried(crop.under(after(best + 1)), fades)
        misfits[best + 1] = narrower.misfit
        if narrower.misfit > fit.misfit * (1 if best else _CLEARLY_BETTER):
            break
        best, fit = best + 1, narrower
    chosen = after(lowest_point(misfits, best))
    if abs(fit.fading) > _LEAST_FADING:
        steady = _tried(crop.under(after(best))) if best else steady
        if fit.coarse_misfit < _CURED * steady.coarse_misfit:
            fading = np.clip(fit.fading, -_MOST_FADING, _MOST_FADING) / (len(fit.fitted) - 1)
            return replace(chosen, bleaching=round(float(fading), 5))
    return chosen


def _tried(crop: Crop, fades: bool = False) -> Fit:
    fit = Fit(crop.problem, crop.pixel_weights, bare=True)
    deque(fit.steps(BARE, fit.level, _STEPS, fades), maxlen=0)
    return fit


def _deviance(crop: Crop) -> float:
    """Of the fit with no smoothing, for a PSF that has no cone."""
    problem = crop.problem
    u = next(islice(unsmoothed.steps(problem, unsmoothed.first_guess(problem)), _STEPS, None))
    fitted = problem.blur(u)[problem.grid.inner]
    variance = problem.variance(np.maximum(problem.data, 1), crop.pixel_weights)
    return math.fsum(((fitted - problem.data) ** 2 / variance).sum((1, 2)))


def _under(problem: Problem, psf: OpticalPSF) -> Problem:
    if psf == problem.psf:
        return problem
    grid = problem.grid
    grid = Grid.around(grid.image_shape, psf, wrap=grid.shape == grid.image_shape)
    return replace(problem, blur=Blur(grid, psf))
