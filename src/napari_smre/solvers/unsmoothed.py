"""Fits with no smoothing at all: the best that any object can do for the data."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from napari_smre.compute.threads import Single, in_parts, kernel
from napari_smre.model.blur import smooth
from napari_smre.model.problem import Problem
from napari_smre.solvers.volume.fit import Fit
from napari_smre.solvers.volume.priors import BARE
from napari_smre.statistics.criterion import Criterion

USUAL_STEPS = 40
_CHECKED_STEPS = (10, 20, 40, 80, 160, 320)
_CHECKED_CONE_STEPS = (30, 45, 70, 100, 150)
_MARGIN_STEPS, _POLISHING_STEPS = 30, 3
_LEAST_COVERAGE = 0.02  # pixels that the image hardly sees would take huge steps


def first_guess(problem: Problem) -> np.ndarray:
    """The data on the grid, smoothed."""
    widths = [max(sigma, 1.0) for sigma in problem.sigma_px]
    guess = smooth(problem.grid.extend(problem.data), widths)
    guess /= np.float32(problem.grid.flat_light)
    return np.maximum(guess, 0, out=guess) if problem.poisson else guess


def steps(problem: Problem, u: np.ndarray, free: np.ndarray | None = None) -> Iterator[np.ndarray]:
    """Maximise the likelihood of the observed pixels, with Nesterov's momentum.

    The step is Richardson and Lucy's for Poisson noise and Landweber's for Gaussian noise. Only
    `free` pixels change. The yielded array is overwritten by the next step.
    """
    grid, blur = problem.grid, problem.blur
    weights, data = grid.embed(problem.weights), grid.embed(problem.data)
    rate = 1 / np.maximum(blur.adjoint(weights), _LEAST_COVERAGE)
    if free is not None:
        rate *= free
    u = u + np.float32(1e-3 * problem.poisson)  # a pixel at zero would stay there
    ahead, step = u.copy(), 0
    model = (problem.poisson, np.float32(problem.read_variance))
    while True:
        slope = blur(ahead)
        flat = (slope.ravel(), data.ravel(), weights.ravel())
        in_parts(_likelihood_slope, u.size, *flat, *model, pixels=u.size)
        step += 1
        flat_state = (u.ravel(), ahead.ravel(), blur.adjoint(slope).ravel(), rate.ravel())
        momentum = np.float32(step / (step + 3))
        in_parts(_advance, u.size, *flat_state, problem.poisson, momentum, pixels=u.size)
        yield u


def unsmoothed_fits(criterion: Criterion) -> Iterator[np.ndarray]:
    """The object after each step, as `steps` gives it.

    It stops once it passes. Past the usual number of steps it goes on only while the failures
    shrink fast, as they do in a very bright image: under a wrong model, more steps only ring.
    """
    problem = criterion.problem
    if problem.psf is None:
        yield problem.grid.extend(np.maximum(problem.data, 0) if problem.poisson else problem.data)
        return
    if problem.blur.cone is not None:
        yield from _under_cone(criterion)
        return
    excess = np.inf
    for step, u in enumerate(steps(problem, first_guess(problem)), start=1):
        yield u
        if step in _CHECKED_STEPS:
            fitted = np.ascontiguousarray(problem.blur(u)[problem.grid.inner])
            before, excess = excess, _excess(criterion, fitted)
            passes = not excess and criterion.overshoot(fitted) < 0
            stalled = step >= USUAL_STEPS and excess >= 0.5 * before
            if passes or stalled or step == _CHECKED_STEPS[-1]:
                return


def _under_cone(criterion: Criterion) -> Iterator[np.ndarray]:
    """The haze slows `steps` down. But they remove the coarsest errors that a `Fit` leaves."""
    problem, excess = criterion.problem, np.inf
    fit = Fit(problem, problem.weights, bare=True)
    u = fit.u
    for step, _ in enumerate(fit.steps(BARE, fit.level, _CHECKED_CONE_STEPS[-1]), start=1):
        yield u
        if step in _CHECKED_CONE_STEPS:
            before, excess = excess, _excess(criterion, fit.fitted)
            if not excess or excess > 0.7 * before:
                break
    u = fit.u
    del fit
    yield from islice(steps(problem, u), _POLISHING_STEPS)


def _excess(criterion: Criterion, fitted: np.ndarray) -> float:
    """By how much the windows fail the energy test, in all."""
    q = criterion.thresholds.energy
    return float((criterion.energy.scan(fitted, q).scores - q).sum())


def blurred_with_margin(problem: Problem, estimate: np.ndarray) -> np.ndarray:
    """Ku for an estimate that ends at the image's border: the object beyond is fitted to the data.

    Otherwise light that enters from outside would be held against the estimate.
    """
    grid = problem.grid
    u = grid.extend(estimate)
    if problem.psf is not None and grid.shape != grid.image_shape:
        margin = ~grid.embed(np.ones(grid.image_shape, bool))
        floor = 0 if problem.poisson else -np.inf
        fit = steps(problem, np.maximum(u, floor), margin)
        for _ in range(_MARGIN_STEPS):
            fitted_margin = next(fit)
        np.copyto(u, fitted_margin, where=margin)
    return np.ascontiguousarray(problem.blur(u)[grid.inner])


@kernel
def _likelihood_slope(
    start: int,
    stop: int,
    fitted: np.ndarray,
    data: np.ndarray,
    weights: np.ndarray,
    poisson: bool,
    read_variance: Single,
) -> None:
    """Overwrite Ku with the gradient of the log-likelihood."""
    fitted, data, weights = fitted[start:stop], data[start:stop], weights[start:stop]
    for i in range(len(fitted)):
        slope = data[i] - fitted[i]
        if poisson:
            slope /= max(fitted[i] + read_variance, np.float32(1e-6))
        fitted[i] = slope * weights[i]


@kernel
def _advance(
    start: int,
    stop: int,
    u: np.ndarray,
    ahead: np.ndarray,
    slope: np.ndarray,
    rate: np.ndarray,
    poisson: bool,
    momentum: Single,
) -> None:
    u, ahead, slope, rate = u[start:stop], ahead[start:stop], slope[start:stop], rate[start:stop]
    for i in range(len(u)):
        if poisson:
            # The floor keeps dark pixels out of the denormal numbers, which are slow.
            factor = max(np.float32(1) + rate[i] * slope[i], np.float32(1e-3))
            new = max(ahead[i] * factor, np.float32(1e-12))
            ahead[i] = max(new + momentum * (new - u[i]), np.float32(0.3) * new)
        else:
            new = ahead[i] + rate[i] * slope[i]
            ahead[i] = new + momentum * (new - u[i])
        u[i] = new
