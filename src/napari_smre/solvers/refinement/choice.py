"""Choose the PSF's width and the fits' shares, by how they predict rows they have not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from napari_smre.model.psf import PSF
from napari_smre.solvers.refinement import priors, width
from napari_smre.solvers.refinement.crops import trial_on
from napari_smre.solvers.refinement.fit import Fit, fit
from napari_smre.solvers.refinement.patch import Frame
from napari_smre.solvers.refinement.priors import Prior
from napari_smre.solvers.refinement.trial import Trial
from napari_smre.solvers.refinement.work import Work

_FEWEST_HELD = 30  # pixels
_NARROWEST_SEARCHED = 0.7  # sigma in pixels: below it the PSF's width hardly matters
_EVENNESS = 8.0  # in units of chi-squared: fits that predict alike are averaged
_LEAST_SHARE, _LEAST_SHARE_IN_VOLUME = 0.02, 0.12  # a fit with less is not worth its time


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to refine the frames of a channel: a PSF, and the priors to fit, each with its share."""

    given_psf: PSF | None
    fwhm_factor: float
    psf_too_wide: bool
    shares: dict[Prior, float]
    signed: bool

    @classmethod
    def undecided(cls, psf: PSF | None, signed: bool = False) -> "Recipe":
        """The smooth fit alone."""
        return cls(psf, 1.0, False, {priors.SMOOTH: 1.0}, signed)

    @cached_property
    def psf(self) -> PSF | None:
        return _scaled(self.given_psf, self.fwhm_factor)


def choose(frames: Sequence[Frame], work: Work, other_fault: bool = False) -> Recipe:
    """One recipe for frames that share their PSF and noise model.

    A narrower PSF fits any fault a little better, so with an `other_fault` the PSF is not blamed.
    """
    signed = any(frame.is_signed() for frame in frames)
    trial = trial_on(frames, signed)
    psf = trial.psf
    if len(trial.data) < _FEWEST_HELD or not trial.training.weight.any():
        return Recipe.undecided(psf, signed)
    shape, expected = trial.held.shape, [*priors.PRIORS, *[priors.PROBE] * width.USUAL_TRIES]
    work.expect(trial.held.size * sum(prior.steps(shape) for prior in expected))
    if psf is None or max(psf.sigma_px) <= _NARROWEST_SEARCHED:
        shares = held_out_shares(trial, trial_fits(trial, psf, work))
        return Recipe(psf, 1.0, False, _worth_fitting(shares, shape[0] > 1), signed)

    # A PSF that is too wide causes misfit, and the allowance for it would hide the evidence.
    plain = trial.without_allowance()
    first = fit(plain.training, psf, priors.SMOOTH, work.tick)
    probed = plain.starting_at(first.u)
    knee = find_knee(probed, psf, work)
    least = round(_NARROWEST_SEARCHED / max(psf.sigma_px), 2)
    too_wide, widest = knee.proved and not other_fault, max(knee.factor(caution=0), least)
    if too_wide:  # the misfit was that of a PSF which is no longer used
        trial = plain
    fits = trial_fits(trial, _scaled(psf, widest), work, first if widest == 1 else None)
    shares = held_out_shares(trial, fits)

    seen = trial.patch.weight > 0
    sparse = sum(share for prior, share in zip(fits, shares, strict=True) if prior.haze)
    darkness = width.darkness(first.fitted[seen], probed.training.background[seen])
    caution = width.caution(width.roundness(fits[priors.EDGES].u, seen), darkness, sparse)
    factor = max(knee.factor(caution), least)
    return Recipe(psf, factor, too_wide, _worth_fitting(shares, shape[0] > 1), signed)


def _worth_fitting(shares: Sequence[float], volume: bool) -> dict[Prior, float]:
    """In an image the spots are always fitted: that is cheap, and they may win some places."""
    needed = (priors.SMOOTH,) if volume else (priors.SMOOTH, priors.SPOTS)
    return {
        prior: share
        for prior, share in zip(priors.PRIORS, shares, strict=True)
        if prior in needed or share >= (_LEAST_SHARE_IN_VOLUME if volume else _LEAST_SHARE)
    }


def _scaled(psf: PSF | None, factor: float) -> PSF | None:
    try:
        return psf if psf is None or factor == 1 else psf.scaled(factor)
    except ValueError:  # the given PSF is at the limit of the legal widths
        return psf


def find_knee(trial: Trial, psf: PSF, work: Work) -> width.Knee:
    """Where the held-out loss of the probe starts to rise with the width of the PSF."""

    def losses_at(factor: float) -> np.ndarray:
        probe = fit(trial.training, _scaled(psf, factor), priors.PROBE, work.tick)
        return trial.losses(trial.prediction(probe))

    return width.search(lambda factors: work.each(losses_at, factors, trial.held.size))


def trial_fits(
    trial: Trial, psf: PSF | None, work: Work, first: Fit | None = None
) -> dict[Prior, Fit]:
    """Each prior's fit, without the held-out rows. The `first` may be known already."""
    first_prior, *others = priors.PRIORS
    first = first or fit(trial.training, psf, first_prior, work.tick)
    training = trial.starting_at(first.u).training
    fits = [
        first,
        *work.each(lambda prior: fit(training, psf, prior, work.tick), others, trial.held.size),
    ]
    return dict(zip(priors.PRIORS, fits, strict=True))


def held_out_shares(trial: Trial, fits: dict[Prior, Fit]) -> list[float]:
    """The weights of the one blend of the fits that predicts the held-out rows best."""
    predictions = np.array([trial.prediction(each) for each in fits.values()])
    mean, precision = predictions.mean(axis=0), trial.pixel_weights
    if trial.patch.poisson:
        # The background counts for less than its noise would say: the eye is on the structures.
        precision = precision / (mean + trial.patch.read_variance + 0.1 + 0.3 * mean.mean())
    spread, target = ((values - mean) * np.sqrt(precision) for values in (predictions, trial.data))
    return convex_weights(spread, target).tolist()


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
