"""Values that were cut off at the bottom: such a pixel says only that it held no more."""

from dataclasses import replace

import numpy as np
from scipy import special

from napari_smre.model.blur import smooth
from napari_smre.model.defects.empty import find_plateau
from napari_smre.model.noise import Noise, PoissonNoise
from napari_smre.model.problem import Problem

_LEAST_SHARE = 0.02
_STEPS = 30


def find_floor(values: np.ndarray, observed: np.ndarray, noise: Noise) -> float | None:
    """The least observed value, if pixels pile up there although the noise would go on below."""
    seen = values[observed]
    at_floor = seen == seen.min()
    if np.mean(at_floor) < _LEAST_SHARE:
        return None
    floor, above = float(seen.min()), seen[~at_floor]
    every = len(above) // 200_000 + 1
    levels, counts = np.unique(above[::every], return_counts=True)
    if len(levels) < 8 or np.count_nonzero(at_floor) < 2 * every * counts[:3].max():
        return None
    step = float(np.diff(levels[:8]).min())
    if not isinstance(noise, PoissonNoise):
        return floor if noise.unit > step and _is_speckled(values, observed, floor) else None
    # A photon counter has a floor of its own, and so has a detector with little read noise.
    photons = (floor - noise.offset) / noise.gain
    variance = photons + noise.read_variance
    if variance < 1 or noise.gain * variance**0.5 <= step:
        return None
    return floor if photons >= 1 or _is_speckled(values, observed, floor) else None


def _is_speckled(values: np.ndarray, observed: np.ndarray, floor: float) -> bool:
    """Where the floor cuts through read noise, half of the dark pixels still lie above it."""
    plateau = find_plateau(values, observed)
    return plateau is None or plateau[1].sum() < 0.3 * np.count_nonzero(values == floor)


def completed(problem: Problem, clipped: np.ndarray) -> Problem:
    """With the expected value in each clipped pixel.

    Expectation-maximisation: a step of Richardson and Lucy, or of Landweber, fits the data as they
    stand; then a clipped pixel gets the mean of that fit's noise below the floor.
    """
    grid, data = problem.grid, problem.data.copy()
    floors = data[clipped]
    weights = grid.embed(problem.weights)
    widths = [max(sigma, 1.0) for sigma in problem.sigma_px]
    sharp = problem.psf is None or min(problem.sigma_px[1:]) < 1

    def blur(u: np.ndarray, adjoint: bool = False) -> np.ndarray:
        if sharp:  # a fit that is free in each pixel would learn nothing from the neighbours
            return smooth(u, (0, 1, 1))
        return problem.blur.adjoint(u) if adjoint else problem.blur(u)

    rate = 1 / np.maximum(blur(weights, adjoint=True), 0.02)
    u = ahead = smooth(grid.extend(data), widths)
    if problem.poisson:
        u = ahead = np.maximum(u, 0.1)
    for step in range(_STEPS):
        fitted = blur(ahead)
        deviation = np.sqrt(problem.variance(fitted[grid.inner])[clipped] + 1e-3)
        data[clipped] = _mean_below(floors, fitted[grid.inner][clipped], deviation)
        slope = weights * (grid.embed(data) - fitted)
        momentum = np.float32(step / (step + 3))
        if problem.poisson:
            slope /= np.maximum(fitted + np.float32(problem.read_variance), 1e-3)
            new = ahead * np.maximum(1 + rate * blur(slope, adjoint=True), 0.1)
            u, ahead = new, np.maximum(new + momentum * (new - u), 0.3 * new + 1e-6)
        else:
            new = ahead + rate * blur(slope, adjoint=True)
            u, ahead = new, new + momentum * (new - u)
    if problem.poisson:
        data[clipped] = np.maximum(data[clipped], np.minimum(floors, -problem.read_variance))
    return replace(problem, data=data, clipped=clipped)


def _mean_below(limit: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """That of a normal number, given that it is at most `limit`."""
    return mean - deviation * (2 / np.pi) ** 0.5 / special.erfcx(
        (mean - limit) / deviation / 2**0.5
    )
