"""Testing a picture's spots, and measuring them in the data: where, and how many photons."""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from napari_smre.compute.threads import in_parts
from napari_smre.statistics.confirmation.details import Peaks
from napari_smre.statistics.confirmation.filters import beside, dips_in_depth
from napari_smre.statistics.confirmation.marks import ScoredSpots
from napari_smre.statistics.confirmation.rings import Rings
from napari_smre.statistics.confirmation.scores import (
    LEAST_CONTRAST,
    Guide,
    Light,
    Taps,
    score_spots,
)
from napari_smre.statistics.confirmation.windows import (
    DIRECTIONS,
    FLANK,
    NARROWEST_SIGMA_PX,
    SPOT_WIDTHS,
    STRIDES,
    Bank,
    Size,
)

_SAME_SPOT = 1.5  # sigmas. Two peaks of the recorded light are at least 2 apart
_FITTED_WIDTHS = np.geomspace(0.3, 7, 120)  # in sigmas of the PSF
_CLEAR = 0.8  # of the usual fall: with less, a neighbour lies that way
_ROUND, _ROUND_IN_DEPTH = 0.3, 0.2  # of a spot's median contrast: the least in any direction


class SpotScores:
    """The best score so far of each of a picture's peaks. Sizes come in from narrow to wide."""

    def __init__(self, peaks: Peaks, bank: Bank, rings: Rings, floor: float) -> None:
        self.peaks, self.bank, self.rings, self.floor = peaks, bank, rings.at(peaks.where), floor
        self.scores, self.photons = np.zeros((2, len(peaks.where)))
        self.positions = peaks.where.astype(float)
        self.unit = np.maximum(bank.sigma, 1)

    def update(self, light: Light, taps: Taps, guide: Guide, size: Size) -> None:
        # A wide window speaks for the highest peak under it, and only if none is told apart.
        chosen = np.flatnonzero((self.peaks.clearing >= 2 * size.width) & ~self._resolved(size))
        centres, arrived = _climbed(guide.values, self.peaks.where[chosen], self.bank, size)
        steps, at = _flanks(size), tuple(centres.T)
        falls = guide.values[at][:, None] - beside(guide.values, centres, steps[:, 1:])
        least = falls.min(1)
        promising = (
            arrived
            & (least - self.rings[chosen] > self.floor * np.sqrt(guide.variance[at]))
            & (least > LEAST_CONTRAST * guide.values[at])
            # An even filament that runs between two flanks falls a little towards both.
            & (least > _ROUND * np.median(falls, axis=1))
        )
        if size.step_z:  # and so does one that climbs through the planes
            dips = dips_in_depth(guide.values, centres[promising], self.bank.sigma, size.step_z)
            promising[promising] = dips > _ROUND_IN_DEPTH * np.median(falls[promising], axis=1)
        chosen, centres = chosen[promising], centres[promising]
        if size.step_z:
            steps = np.concatenate([steps, [[0, size.step_z, 0, 0], [0, -size.step_z, 0, 0]]])
        scores = np.zeros(len(chosen))
        task = centres, steps, self.rings[chosen], scores
        in_parts(score_spots, len(chosen), light, taps, size, *task, pixels=light.values.size)

        better = scores > np.maximum(self.scores[chosen], self.floor)
        chosen, centres = chosen[better], centres[better]
        self.scores[chosen] = scores[better]
        self.positions[chosen] = _positions(guide.values, centres)
        self.photons[chosen] = _photons(guide.values, centres, self.bank, size)

    def scored(self, picture: np.ndarray) -> ScoredSpots:
        """Of several that stand for the same peak of the data, the highest keeps its score."""
        peaks, scored = self.peaks, np.flatnonzero(self.scores)
        pairs = KDTree(self.positions[scored] / self.unit).query_pairs(
            _SAME_SPOT, output_type="ndarray"
        )
        first, second = scored[pairs].T
        heights = picture[tuple(peaks.where.T)]
        self.scores[np.where(heights[first] < heights[second], first, second)] = 0
        return ScoredSpots(peaks.where, self.scores, peaks.visible, self.positions, self.photons)

    def _resolved(self, size: Size) -> np.ndarray:
        """Whether another peak of the data, found at a smaller size, lies within the flanks."""
        found, own = KDTree(self.positions[self.scores > 0] / self.unit), self.positions / self.unit
        wide, same = (
            found.query_ball_point(own, radius, return_length=True)
            for radius in (max(FLANK * size.width, _SAME_SPOT), _SAME_SPOT)
        )
        return wide > same


def _flanks(size: Size) -> np.ndarray:
    """Those of a round window within its plane: a direction and a step (z, y, x) in each row."""
    directions = np.arange(0, DIRECTIONS, STRIDES[0])
    rows = [(k, 0, *(side * size.steps[k])) for side in (1, -1) for k in directions]
    return np.array(rows, np.int64)


def _climbed(
    values: np.ndarray, start: np.ndarray, bank: Bank, size: Size
) -> tuple[np.ndarray, np.ndarray]:
    """Uphill from the picture's peaks to the data's, and whether one lies near enough."""
    reach = np.ceil(max(0.75, 0.6 * size.width) * np.array(bank.sigma))
    moves = np.argwhere(np.ones([3 if each else 1 for each in reach])) - (reach > 0)
    moves = moves[np.argsort(np.abs(moves).sum(1), kind="stable")]  # staying put comes first
    centres, moving = start.copy(), np.arange(len(start))
    for _ in range(int(reach.max()) + 2):
        best = beside(values, centres[moving], moves).argmax(1)
        centres[moving] += moves[best]
        moving = moving[best > 0]
    arrived = (np.abs(centres - start) <= reach).all(1)
    arrived[moving] = False
    return centres, arrived


def _positions(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """To a fraction of a pixel: the top of a parabola along each axis of the smoothed data."""
    before, after = (beside(values, centres, side * np.eye(3, dtype=int)) for side in (-1, 1))
    bend = 2 * values[tuple(centres.T)][:, None] - before - after
    shift = np.clip((after - before) / np.maximum(2 * bend, 1e-30), -0.5, 0.5)
    return np.clip(centres + shift, 0, np.array(values.shape) - 1)


def _photons(values: np.ndarray, centres: np.ndarray, bank: Bank, size: Size) -> np.ndarray:
    """Those of the Gaussian spot that falls as the smoothed data do, to half a step and to a whole.

    Directions in which a neighbour spoils the fall are left out. Along z the spot is taken to be
    as long as the PSF.
    """
    sigma, steps = np.array(bank.sigma[1:]), _flanks(size)[:, 1:]
    # A spot much wider than the window would have scored better at the next size.
    widest = np.inf if size.width == SPOT_WIDTHS[-1] else max(1.5 * size.width, 1.1)
    # The narrowest windows see too little of a spot to tell its width: it is about the PSF's.
    narrowest = 0.95 if size.width < 1 and sigma.min() > NARROWEST_SIGMA_PX else 0
    variances = np.clip(_FITTED_WIDTHS, narrowest, widest) ** 2 + size.width**2
    measured, expected = [], []  # [spot, direction] and [direction, width]
    for offsets in (np.rint(steps / 2).astype(int), steps):
        measured.append(values[tuple(centres.T)][:, None] - beside(values, centres, offsets))
        falls = 1 - np.exp(-((offsets[:, 1:] / sigma) ** 2).sum(1)[:, None] / (2 * variances))
        expected.append(falls / (2 * np.pi * variances * sigma.prod()))
    relative = measured[1] / expected[1][:, -1 if widest < np.inf else 0]
    clear = relative >= _CLEAR * np.quantile(relative, 0.75, axis=1, keepdims=True)
    half, whole = ((falls * clear).sum(1) for falls in measured)
    shapes = (clear @ expected[0]) / (clear @ expected[1])
    best = np.abs(shapes - (half / whole)[:, None]).argmin(1)
    per_photon = (clear * expected[1].T[best]).sum(1)
    if bank.sigma[0]:
        depth = 2 * size.planes + 1
        per_photon *= special.erf(depth / (8**0.5 * bank.sigma[0])) / depth
    return whole / per_photon
