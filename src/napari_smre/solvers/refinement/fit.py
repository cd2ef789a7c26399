"""One penalised fit.

The object is G (haze + s): G is a small Gaussian, the grain; the haze is smooth and fixed; and
s >= 0 minimises

    sum weight * (negative log-likelihood of K G (haze + s))  +  penalty(t).

t is s on a scale where the noise has deviation 1/2: sqrt(s + read variance) for Poisson noise,
s / 2 for Gaussian noise. There the likelihood's curvature is about 4 everywhere, so Nesterov's
method needs no line search. The penalty is steered by the start, then again by the fit itself.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, grey_opening

from napari_smre.compute.threads import in_parts, kernel
from napari_smre.model.blur import Blur, smooth
from napari_smre.model.psf import PSF
from napari_smre.solvers.refinement.patch import Patch
from napari_smre.solvers.refinement.softened import SoftenedPSF
from napari_smre.solvers.refinement.steering import Steering, Term

# A penalty that is very stiff along a line also slows the fit across it, so it starts softer.
_FIRST_ISOTROPY, _DECAY = 0.04, 0.3
_MOST_MOMENTUM = 0.98
_GUIDE_SHIFT = 0.5  # photons: differences far below one photon steer nothing
_HAZE_SIDE, _HAZE_SMOOTHING = 23, 2.5  # pixels: what is narrower than the side is no haze
_LEAST_COVERAGE = 0.05  # voxels that the image hardly sees would take huge steps
_LEAST_ROOT = 1e-3  # t = 0 is a stationary point


@dataclass(frozen=True)
class Rung:
    """What a fit assumes about the object. `haze` is the share of the background set aside."""

    slope: Term
    bend: Term
    grain: float
    haze: float = 0.0
    rounds: int = 3
    steps: int = 40

    @property
    def length(self) -> int:
        return self.rounds * self.steps


@dataclass(frozen=True, eq=False)
class Fit:
    """The object, and its image under the PSF."""

    u: np.ndarray
    fitted: np.ndarray


def fit(
    patch: Patch,
    psf: PSF | None,
    rung: Rung,
    start: np.ndarray,
    tick: Callable[[int], None],
    stiff_as: PSF | None = None,
) -> Fit:
    """Fit a patch. `tick` hears of every step, with the number of voxels that it moved.

    With `stiff_as`, the penalty is that for another PSF, so that two fits differ in the blur alone.
    """
    grid, problem = patch.grid, patch.problem
    aspect = np.array(grid.aspect)
    sigmas = (0.0, 0.0, 0.0, *(() if psf is None else (stiff_as or psf).sigma_px))[-3:]
    sigma = float(min((sigmas * aspect)[1:]))
    zoom = max(sigma, 1.0) / 2
    grain = rung.grain * min(sigma + 0.5, 1.0) / aspect  # without blur, one pixel can be a feature
    blur = Blur(grid, SoftenedPSF(psf, tuple(grain[-len(grid.axes) :])))
    steering = Steering(grid, zoom, planes=max(2 * sigmas[0], 1.0))
    penalty = steering.penalty

    haze = np.zeros(grid.shape, np.float32)
    if rung.haze and not patch.signed:
        haze = rung.haze * np.maximum(background(start, zoom, aspect), 0)
    poisson, shift = problem.poisson, np.float32(problem.read_variance)
    if poisson:
        lowest = np.sqrt(shift + np.float32(_LEAST_ROOT**2))
        t = np.sqrt(np.maximum(np.maximum(start - haze, 0.1 * start), 0.01) + shift)
    else:
        lowest = np.float32(-1e30 if patch.signed else 0)
        t = np.maximum((start - haze) / 2, lowest)

    def current() -> np.ndarray:
        return haze + (np.maximum(t * t - shift, 0) if poisson else 2 * t)

    padded = penalty.padded(t)
    ahead, u = padded[penalty.padding : -penalty.padding], current()
    force = np.empty(grid.size, np.float32)
    coverage = 4 * np.maximum(blur.adjoint(patch.weight), _LEAST_COVERAGE).ravel()
    observation = (patch.data.ravel(), patch.weight.ravel(), poisson, shift)
    state = (t.ravel(), ahead, u.ravel(), haze.ravel())
    for step in range(rung.length):
        if step % rung.steps == 0:
            guide = np.sqrt(t * t + np.float32(_GUIDE_SHIFT)) if poisson else t
            steering.follow(
                guide, rung.slope, rung.bend, _FIRST_ISOTROPY * _DECAY ** (step // rung.steps)
            )
            curvature = penalty.curvature_bound() + coverage
        slope = blur(u)
        in_parts(_likelihood_slope, u.size, slope.ravel(), *observation, pixels=u.size)
        slopes = (blur.adjoint(slope).ravel(), penalty.half_gradient(padded, force), curvature)
        momentum = np.float32(min((step + 1) / (step + 4), _MOST_MOMENTUM))
        settings = (poisson, shift, lowest, momentum)
        in_parts(_advance, u.size, *state, *slopes, *settings, pixels=u.size)
        tick(u.size)
    u = current()
    return Fit(smooth(u, grain), blur(u))


def background(u: np.ndarray, zoom: float, aspect: np.ndarray) -> np.ndarray:
    """What remains of an object without its thin structures."""
    sides = _HAZE_SIDE * zoom**0.5 / aspect
    size = [2 * int(side / 2) + 1 if n > 1 else 1 for side, n in zip(sides, u.shape, strict=True)]
    # Not the periodic filter: these reach across the margin, to the opposite border.
    blurs = np.greater(u.shape, 1)
    opened = grey_opening(gaussian_filter(u, blurs * _HAZE_SMOOTHING / aspect, truncate=3), size)
    return gaussian_filter(opened, blurs * sides / 4, truncate=3)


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
    shift: float,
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
    shift: float,
    lowest: float,
    momentum: float,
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
