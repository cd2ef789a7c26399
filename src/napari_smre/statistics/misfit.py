"""The allowance for misfit: where no object at all explains the data, their variance is raised.

Hard constraints that cannot be met make a solver invent spots and rings. So a fit with no
smoothing is tested first, and pixels count less wherever even that fit fails.
"""

from collections.abc import Sequence

import numpy as np

from napari_smre.statistics.criterion import Criterion
from napari_smre.statistics.energy import bound
from napari_smre.statistics.light import LightTest
from napari_smre.statistics.windows import spread, summed_table, window_sums

_ROOM = 0.1  # of the threshold, kept free: a problem that is barely feasible is as bad
_WIDEST_LIGHT_MISFIT = 32  # the light of a larger window can be put right inside it


def allow_for_misfit(criterion: Criterion, unsmoothed: np.ndarray) -> np.ndarray:
    """The weight of each pixel with which `unsmoothed`, a blurred fit, passes both tests."""
    pixel_weights = _for_energy(criterion, unsmoothed)
    for test, q in criterion.tests[1:]:
        assert isinstance(test, LightTest)
        pixel_weights = _for_light(test.on(test.problem, pixel_weights), q, unsmoothed)
    return pixel_weights


def passes_with_room(criterion: Criterion, statistics: Sequence[float]) -> bool:
    """Whether a fit with these statistics, one per test, is sure to need no allowance."""
    for (test, q), statistic in zip(criterion.tests, statistics, strict=True):
        extra = max(map(test.allowance, test.families)) if isinstance(test, LightTest) else 0.0
        if statistic > _with_room(q, extra):
            return False
    return True


def _with_room(q: float, allowance: float = 0.0) -> float:
    return q - _ROOM * max(abs(q) + allowance, 1)


def _for_energy(criterion: Criterion, unsmoothed: np.ndarray) -> np.ndarray:
    test, q, pixel_weights = criterion.energy, criterion.thresholds.energy, criterion.pixel_weights
    strict = _with_room(q)
    if test.statistic(unsmoothed) <= strict:
        return pixel_weights
    energies = test.energies(unsmoothed)
    table = summed_table(energies)
    for family in test.families:  # small windows first, so that a local fault stays local
        counts = np.maximum(test.counts(family), 1, dtype=np.float32)
        energy, limit = window_sums(table, family), bound(counts, strict)
        failing = energy > limit
        if failing.any():
            expected = np.maximum(np.minimum(counts, limit), 1e-3)
            factors = np.maximum(
                spread(failing * energy / expected, family, pixel_weights.shape), 1
            )
            pixel_weights, energies = pixel_weights / factors, energies / factors
            table = summed_table(energies)
    return pixel_weights


def _for_light(test: LightTest, q: float, unsmoothed: np.ndarray) -> np.ndarray:
    """Dividing the weights in a window by a factor divides its deviance by the same.

    The fit follows read noise upwards but cannot go below zero, so it is too bright in the dark.
    That is no misfit: a window counts as too bright only if it is so without that light.
    """
    dimmed = unsmoothed - np.float32(0.5 * test.problem.read_variance**0.5)
    families = tuple(family for family in test.families if family.side <= _WIDEST_LIGHT_MISFIT)
    pixel_weights = test.pixel_weights
    fits = zip(test.scores(unsmoothed, families), test.scores(dimmed, families), strict=True)
    for (family, scores, too_bright), (_, dimmed_scores, still_too_bright) in fits:
        distances = np.where(too_bright, dimmed_scores, scores) + test.allowance(family)
        limit = (1 - _ROOM) * max(test.allowance(family) + q, 0.1)
        if (failing := (distances > limit) & (still_too_bright == too_bright)).any():
            factors = spread(failing * (2 * distances / limit) ** 2, family, pixel_weights.shape)
            pixel_weights = np.minimum(pixel_weights, test.pixel_weights / np.maximum(factors, 1))
    return pixel_weights
