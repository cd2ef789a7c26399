"""Choose the PSF's width and the blend of the fits, by how they predict rows they have not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import nnls

from napari_smre.model.psf import PSF
from napari_smre.solvers.refinement import width
from napari_smre.solvers.refinement.crops import trial_on
from napari_smre.solvers.refinement.fit import Rung, fit
from napari_smre.solvers.refinement.patch import Plane
from napari_smre.solvers.refinement.rungs import BASE, PROBES, RUNGS, SPOTS
from napari_smre.solvers.refinement.trial import Trial
from napari_smre.solvers.refinement.work import Work

_FEWEST_HELD = 30  # pixels
_NARROWEST_SEARCHED = 0.7  # sigma in pixels: below it the PSF's width hardly matters
_EVENNESS = 8.0  # in units of chi-squared: fits that predict alike are averaged
_LEAST_WEIGHT = 0.08  # a fit with less is not worth its time
_SEARCH_SHARE = 0.45  # of the work


@dataclass(frozen=True)
class Recipe:
    """How to refine the planes of a channel: a PSF, and a weight for each of `RUNGS`."""

    psf: PSF | None
    fwhm_factor: float
    psf_too_wide: bool
    weights: tuple[float, ...]
    signed: bool

    @classmethod
    def undecided(cls, psf: PSF | None, signed: bool = False) -> "Recipe":
        """The cautious fit alone."""
        return cls(psf, 1.0, False, tuple(float(rung is BASE) for rung in RUNGS), signed)


def choose(planes: Sequence[Plane], work: Work) -> Recipe:
    """One recipe for planes that share their PSF and noise model."""
    signed = any(plane.is_signed() for plane in planes)
    trial = trial_on(planes, signed)
    psf, training = trial.psf, trial.training
    if len(trial.data) < _FEWEST_HELD or not training.weight.any():
        return Recipe.undecided(psf, signed)

    searching, blending = work.part(0, _SEARCH_SHARE), work.part(_SEARCH_SHARE, 1)
    probing = width.USUAL_TRIES * sum(probe.length for probe in PROBES)
    searching.expect(trial.held.size * (BASE.length + probing))
    blending.expect(trial.held.size * sum(rung.length for rung in RUNGS))
    base = fit(training, psf, BASE, training.pilot, searching.tick)
    factor, proved = _width(trial, base.u, searching)
    if proved:  # the misfit was that of a PSF which is no longer used
        trial = trial.without_allowance()
        training = trial.training
    if psf is not None and factor != 1:
        psf = psf.scaled(factor)
        base = fit(training, psf, BASE, training.pilot, blending.tick)
    fits = (base if r is BASE else fit(training, psf, r, base.u, blending.tick) for r in RUNGS)
    weights = _weights(trial, np.array([trial.prediction(each) for each in fits]))
    return Recipe(psf, factor, proved, tuple(weights.tolist()), signed)


def _width(trial: Trial, start: np.ndarray, work: Work) -> tuple[float, bool]:
    """The factor on the PSF's width, and whether the given width is surely too wide."""
    psf = trial.psf
    if psf is None or max(psf.sigma_px) < _NARROWEST_SEARCHED:
        return 1.0, False
    # A PSF that is too wide causes misfit, and the allowance for it would hide the evidence.
    trial = trial.without_allowance()

    @cache
    def predict(rung: Rung, factor: float) -> np.ndarray:
        try:
            scaled = psf if factor == 1 else psf.scaled(factor)
        except ValueError:  # the given PSF is at the limit of the legal widths
            scaled = psf
        return trial.prediction(fit(trial.training, scaled, rung, start, work.tick, stiff_as=psf))

    def losses_at(factor: float) -> np.ndarray:
        predictions = np.array([predict(probe, factor) for probe in PROBES])
        return trial.losses(_weights(trial, predictions) @ predictions)

    knee, bodies = width.search(losses_at), width.round_share(start, trial.patch.weight > 0)
    if knee.factor(bodies) < knee.factor(0):  # unless the round things are mere points
        predictions = np.array([predict(rung, knee.factor(0)) for rung in (SPOTS, *PROBES)])
        bodies *= 1 - _weights(trial, predictions)[0]
    least = round(_NARROWEST_SEARCHED / max(psf.sigma_px), 2)
    return max(knee.factor(bodies), least), knee.proved and least < 1


def _weights(trial: Trial, predictions: np.ndarray) -> np.ndarray:
    mean, precision = predictions.mean(axis=0), trial.pixel_weights
    problem = trial.patch.problem
    if problem.poisson:
        # The background counts for less than its noise would say: the eye is on the structures.
        precision = precision / (mean + problem.read_variance + 0.1 + 0.3 * mean.mean())
    spread = (predictions - mean) * np.sqrt(precision)
    target = (trial.data - mean) * np.sqrt(precision)
    kept = convex_weights(spread, target) >= _LEAST_WEIGHT
    weights = np.zeros(len(predictions))
    weights[kept] = convex_weights(spread[kept], target)
    return weights


def convex_weights(rows: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The w >= 0 with sum 1 that minimises |w rows - target|^2 + evenness |w|^2.

    As the sum is 1, that is |A w|^2 with the target taken from each row. Non-negative least
    squares for |A v|^2 + (sum v - 1)^2 gives a multiple of the same w.
    """
    count = len(rows)
    errors = np.vstack([(rows - target).T, np.sqrt(_EVENNESS) * np.eye(count)])
    triangle = np.linalg.qr(errors, mode="r")
    system = np.vstack([triangle / np.linalg.norm(triangle, axis=0).min(), np.ones(count)])
    weights = nnls(system, np.append(np.zeros(count), 1))[0]
    return weights / weights.sum()
