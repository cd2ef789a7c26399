"""One penalised fit.

The object is G (haze + s): G is a small Gaussian, the grain; the haze is smooth and fixed; and
s >= 0 minimises

    sum weight * (negative log-likelihood of K G (haze + s))  +  penalty(t).

t is s on a scale where the noise has deviation 1/2: sqrt(s + read variance) for Poisson noise,
s / 2 for Gaussian noise. There the likelihood's curvature is about 4 everywhere, so Nesterov's
method needs no line search. The penalty is steered by the start, then again after each round.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_smre.compute.threads import Single, kernel
from napari_smre.model.psf import PSF
from napari_smre.solvers.refinement import priors
from napari_smre.solvers.refinement.binning import BinnedPSF
from napari_smre.solvers.refinement.imaging import Imaging
from napari_smre.solvers.refinement.patch import Patch
from napari_smre.solvers.refinement.priors import Prior
from napari_smre.solvers.refinement.steering import SteeredPenalty

# A penalty that is very stiff along a line also slows the fit across it, so it starts softer.
_DECAY = 0.2  # of the isotropy, from round to round
_STRIDE = 1.2  # steps stay stable up to 4/3 of what the bound on the curvature allows
_LEAST_COVERAGE = 0.05  # voxels that the image hardly sees would take huge steps
_LEAST_ROOT = 1e-3  # t = 0 is a stationary point


@dataclass(frozen=True, eq=False)
class Fit:
    """The object, and its image under the PSF."""

    u: np.ndarray
    fitted: np.ndarray


def fit(patch: Patch, psf: PSF | None, prior: Prior, tick: Callable[[int], None]) -> Fit:
    """Fit a patch from its `start`. `tick` hears of every step, with the number of voxels moved.

    The penalty is that for the patch's own PSF, so fits under two PSFs differ in the blur alone.
    """
    flat, aspect = patch.flat, patch.aspect
    sigma = min((patch.sigma_px * aspect)[1:])
    # The grain is stated in the frame's pixels. Without blur, a single one can be a feature.
    grain = prior.grain * min(sigma + 0.5, 1.0) / aspect / patch.bins[2]
    imaging = Imaging(flat, psf and BinnedPSF(psf, patch.bins[-psf.ndim :]), grain)
    penalty = SteeredPenalty(flat, tuple(aspect), patch.sigma_px, prior)

    t, ahead, u, haze, force, residual, slope, coverage = flat.zeros(8)
    data, weight, start = flat.of(patch.data), flat.of(patch.weight), patch.start
    if prior.haze and not patch.signed:
        flat.view(haze)[...] = np.float32(prior.haze) * patch.background
    poisson, shift = patch.poisson, patch.read_variance
    above = start - flat.view(haze)
    if poisson:
        lowest = np.sqrt(shift + np.float32(_LEAST_ROOT**2))
        flat.view(t)[...] = np.sqrt(np.maximum(np.maximum(above, 0.3 * start), 0.01) + shift)
    else:
        lowest = np.float32(-1e30 if patch.signed else 0)
        flat.view(t)[...] = np.maximum(above / 2, lowest)

    def at_rest() -> np.ndarray:
        inside = t[flat.inner]
        s = np.maximum(inside * inside - shift, 0) if poisson else 2 * inside
        np.add(haze[flat.inner], s, out=u[flat.inner])
        return u

    ahead[...] = t
    at_rest()
    coverage = 4 * np.maximum(imaging.adjoint(weight, coverage), _LEAST_COVERAGE)
    steps = prior.steps(flat.shape)
    for step in range(steps):
        rounds_done, steps_since = divmod(step, steps // prior.rounds)
        if not steps_since:
            # Differences far below one photon steer nothing.
            guide = np.sqrt(t * t + np.float32(1)) if poisson else t
            penalty.follow(guide, priors.FIRST_ISOTROPY * _DECAY**rounds_done)
            curvature = penalty.curvature_bound()
            curvature += coverage
            curvature /= np.float32(_STRIDE)
        flat.run(_likelihood_slope, imaging(u, residual), data, weight, poisson, shift)
        slopes = (imaging.adjoint(residual, slope), penalty.half_gradient(ahead, force), curvature)
        momentum = np.float32((step + 1) / (step + 1 + priors.DAMPING))
        flat.run(_advance, t, ahead, u, haze, *slopes, poisson, shift, lowest, momentum)
        tick(flat.size)
    at_rest()
    return Fit(flat.view(imaging.grained(u, flat.zeros())), flat.view(imaging(u, flat.zeros())))


def light_factor(data: np.ndarray, fitted: np.ndarray, weight: np.ndarray) -> np.float32:
    """What gives a fit as much light as was counted: a penalty on the root costs a little."""
    counted, present = (float((weight * values).sum(dtype=float)) for values in (data, fitted))
    return np.float32(min(max(counted, 0) / present, 2) if present > 0 else 1)


@kernel
def _likelihood_slope(
    start: int,
    stop: int,
    fitted: np.ndarray,
    data: np.ndarray,
    weight: np.ndarray,
    poisson: bool,
    shift: Single,
) -> None:
    """Overwrite Ku with the derivative of the negative log-likelihood."""
    fitted, data, weight = fitted[start:stop], data[start:stop], weight[start:stop]
    for i in range(len(fitted)):
        variance = max(fitted[i] + shift, np.float32(1e-3)) if poisson else np.float32(1)
        fitted[i] = weight[i] * (fitted[i] - data[i]) / variance


@kernel
def _advance(
    start: int,
    stop: int,
    t: np.ndarray,
    ahead: np.ndarray,
    u: np.ndarray,
    haze: np.ndarray,
    slope: np.ndarray,
    force: np.ndarray,
    curvature: np.ndarray,
    poisson: bool,
    shift: Single,
    lowest: Single,
    momentum: Single,
) -> None:
    """One projected step from `ahead`; u becomes the object at the next point ahead."""
    t, ahead, u, haze = t[start:stop], ahead[start:stop], u[start:stop], haze[start:stop]
    slope, force, curvature = slope[start:stop], force[start:stop], curvature[start:stop]
    two = np.float32(2)
    for i in range(len(t)):
        if poisson:
            step = two * (ahead[i] * slope[i] + force[i]) / (curvature[i] + two * abs(slope[i]))
        else:
            step = two * (slope[i] + force[i]) / curvature[i]
        new = max(ahead[i] - step, lowest)
        beyond = max(new + momentum * (new - t[i]), lowest)
        t[i], ahead[i] = new, beyond
        u[i] = haze[i] + (beyond * beyond - shift if poisson else two * beyond)
