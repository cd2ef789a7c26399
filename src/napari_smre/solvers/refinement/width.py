"""Is the PSF too wide? Then a fit sharpens objects into points, and looks good doing so.

A narrower PSF always explains the data, with a wider object. A wider one does so only up to the
width of the thinnest structures. Past that knee the held-out loss rises as the square of the
excess width, so its root is a line that meets zero at the knee. The bottom of the curve is
flat and noisy, which is why the width is not simply that of the least loss.

How much of the knee is the PSF, and how much the structures' own size, no data can tell. Lines
are mostly far thinner than the PSF. Round objects often have a size, so for them the choice errs
on the narrow side, unless they look like beads: points on darkness.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_smre.model.blur import smooth

_RATIO = 1.16  # between the widths that are tried
_FIRST_STEPS, _NARROWEST_STEP = (-1, 0, 1, 2), -4
_FARTHEST = 1.35  # times the knee: further out the line bends
_LIKELY, _PROVED = 2.0, 4.0  # standard errors by which a width predicts worse than another
USUAL_TRIES = 5

_SHARE_ON_LINES, _SHARE_ON_ROUND = 0.96, 0.84  # the PSF's share of the knee
_DOUBTFUL = 0.95  # thin lines give knees down to here under the right PSF
_ROUNDNESS = (0.19, 0.24)  # of a tangle of lines, and of scattered round objects
_SPARSENESS = (0.7, 0.95)  # the share of the fits that set a haze aside
_CAUTION_IN_HAZE = 0.3  # haze hides the knee, of lines too
_HAZINESS = (0.1, 0.3)  # the background's share of the light where the structures are


@dataclass(frozen=True)
class Knee:
    """Its place, as a factor on the given width, and whether it surely lies below that width."""

    place: float = math.inf
    proved: bool = False

    def factor(self, caution: float) -> float:
        """The width to use, as a factor on the given one. `caution` is 1 for round objects."""
        on_lines = _SHARE_ON_LINES * self.place if self.place < _DOUBTFUL else 1
        # A knee above the given width does not vouch for it, though it does the more the higher.
        on_round = min(_SHARE_ON_ROUND * min(self.place, self.place**0.4), 1)
        return round(on_lines + caution * (on_round - on_lines), 2)


def search(losses_at: Callable[[Sequence[float]], list[np.ndarray]]) -> Knee:
    """`losses_at(factors)` has each held-out pixel's loss, under PSFs that many times as wide."""
    losses = dict(zip(_FIRST_STEPS, losses_at([_RATIO**s for s in _FIRST_STEPS]), strict=True))
    while (step := min(losses)) > _NARROWEST_STEP:
        if _lead(losses[step + 1], losses[step]) < _PROVED:
            break
        losses[step - 1] = losses_at([_RATIO ** (step - 1)])[0]
    best = min(losses, key=lambda step: losses[step].sum())
    steps = range(best, max(losses) + 1)
    place = knee([_RATIO**s for s in steps], [(losses[s] - losses[best]).sum() for s in steps])
    lead = _lead(losses[0], losses[best])
    if place is None:  # a gentle slope says that the probe is too smooth, not where the PSF is
        return Knee(max(_RATIO**best, 1))
    if lead < _LIKELY:
        return Knee(max(place, 1))
    return Knee(place, place < _DOUBTFUL and lead >= _PROVED)


def roundness(u: np.ndarray, seen: np.ndarray) -> float:
    """0 if the fine structure of an object is lines and edges, 1 if it is round.

    The determinant of the Hessian is zero on a straight ridge, and positive on a peak.
    """
    u = smooth(u, (0, 1, 1))
    yy, xx = (np.roll(u, 1, axis) + np.roll(u, -1, axis) - 2 * u for axis in (1, 2))
    dy = np.roll(u, 1, 1) - np.roll(u, -1, 1)
    xy = (np.roll(dy, 1, 2) - np.roll(dy, -1, 2)) / 4
    peaked = np.maximum(2 * (xx * yy - xy * xy), 0)[seen].sum(dtype=float)
    curved = (xx * xx + yy * yy + 2 * xy * xy)[seen].sum(dtype=float)
    return float(np.interp(peaked / curved, _ROUNDNESS, (0, 1))) if curved else 0.0


def darkness(fitted: np.ndarray, background: np.ndarray) -> float:
    """1 if the structures stand on darkness, and 0 if much of the light under them is haze."""
    above = np.maximum(fitted - background, 0).astype(float)
    total = float(above @ (above + background))
    return float(np.interp(above @ background / total, _HAZINESS, (1, 0))) if total else 0.0


def caution(roundness: float, darkness: float, sparse_share: float) -> float:
    """From 0 to 1: how far the width is to err on the narrow side."""
    beads = darkness * float(np.interp(sparse_share, _SPARSENESS, (0, 1)))
    return max(roundness * (1 - beads), _CAUTION_IN_HAZE * (1 - darkness))


def knee(widths: Sequence[float], excess: Sequence[float]) -> float | None:
    """Where the loss starts to rise steeply, if it does. The first width has the least loss."""
    roots, zeros = np.sqrt(np.maximum(excess, 0)), []
    for i in range(1, len(widths) - 1):
        if roots[i + 1] > roots[i]:
            slope = (roots[i + 1] - roots[i]) / (widths[i + 1] - widths[i])
            zero = float(widths[i] - roots[i] / slope)
            if widths[i] <= _FARTHEST * zero:
                zeros.append(max(zero, widths[0]))
    return max(zeros, default=None)


def _lead(worse: np.ndarray, better: np.ndarray) -> float:
    """By how many standard errors one set of losses lies above another."""
    difference = worse - better
    error = float(np.linalg.norm(difference))
    return float(difference.sum()) / error if error else 0.0
