"""Blend the fits of a patch, place by place.

Three things speak for a fit at a place, and its weight there grows as the exponential of their sum:

    SHARE_WEIGHT log(share + 0.05)           how well it predicted the channel's held-out rows;
    - 2 tanh(excess / CLEAR_EXCESS)          its chi-squared around the place, above the fits' mean;
    favour + favour_on_lines coherence^3     whether the structure there runs on in one direction.

So a dip that the photons show parts two spots, and a long line is not broken into beads by noise.
"""

from collections.abc import Sequence

import numpy as np

from napari_smre.solvers.refinement import priors
from napari_smre.solvers.refinement.fit import Fit
from napari_smre.solvers.refinement.flat import SeparableFilter
from napari_smre.solvers.refinement.patch import Patch
from napari_smre.solvers.refinement.priors import Prior

_LEAST_SHARE = 0.05  # a fit that lost on the held-out rows can still win a place
# Bounded, since a large excess is as likely a fault of the noise model as a detail.
_MOST_EVIDENCE = 2.0
_FLAT = 1e-4  # a squared slope below this has no direction


class _LocalMean:
    """A Gaussian window of `reach` pixels under a PSF of sigma 2. It covers about `size` voxels."""

    def __init__(self, patch: Patch, reach: float) -> None:
        flat, sigma = patch.flat, reach * patch.zoom / patch.aspect
        if flat.shape[0] > 1:
            sigma[0] = max(patch.sigma_px[0], 0.5)
        self.size = float(np.prod(np.sqrt(2 * np.pi) * sigma[flat.shape[0] == 1 :]))
        self._flat, self._filter = flat, SeparableFilter.gaussian(flat, sigma.tolist())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._flat.view(self._filter(self._flat.of(values), self._flat.zeros()))


def blend(patch: Patch, fits: dict[Prior, Fit], shares: Sequence[float]) -> np.ndarray:
    """One object from the fits of a patch, each with its share on the held-out rows."""
    return (local_weights(patch, fits, shares) * [each.u for each in fits.values()]).sum(axis=0)


def local_weights(patch: Patch, fits: dict[Prior, Fit], shares: Sequence[float]) -> np.ndarray:
    """For each fit and voxel; they sum to 1."""
    fitted = np.array([each.fitted for each in fits.values()])
    precision = patch.weight
    if patch.poisson:
        level = np.maximum(fitted.mean(axis=0), 0)
        precision = precision / (level + np.float32(patch.read_variance + 0.1))
    squares = precision * (fitted - patch.data) ** 2
    squares -= squares.mean(axis=0)
    mean, lines = _LocalMean(patch, priors.RESIDUAL_REACH), coherence(patch) ** 3
    scores = np.empty_like(fitted)
    for score, prior, excess, share in zip(scores, fits, squares, shares, strict=True):
        np.tanh(mean(excess) * np.float32(mean.size / priors.CLEAR_EXCESS), out=score)
        score *= np.float32(-_MOST_EVIDENCE)
        score += np.float32(priors.SHARE_WEIGHT * np.log(share + _LEAST_SHARE) + prior.favour)
        score += np.float32(prior.favour_on_lines) * lines
    scores -= scores.max(axis=0)
    weights = np.exp(scores, out=scores)
    weights /= weights.sum(axis=0)
    return weights


def coherence(patch: Patch) -> np.ndarray:
    """1 where the slopes of the patch's start all lie in one direction, and 0 where in none.

    It is the difference of the lateral structure tensor's eigenvalues, over their sum.
    """
    shift = np.float32(patch.read_variance + 0.5)
    root = np.sqrt(np.maximum(patch.start, 0) + shift) if patch.poisson else patch.start / 2
    dy, dx = (np.gradient(root, np.float32(patch.aspect[axis]), axis=axis) for axis in (1, 2))
    mean = _LocalMean(patch, priors.LINE_REACH)
    yy, xx, xy = mean(dy * dy), mean(dx * dx), mean(dy * dx)
    total = yy + xx + np.float32(_FLAT)
    return np.sqrt(((yy - xx) / total) ** 2 + (2 * xy / total) ** 2)
