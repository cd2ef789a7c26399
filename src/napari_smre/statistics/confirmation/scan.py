"""From a frame's light and a picture of it to scored marks, one size of window at a time."""

from collections.abc import Generator

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_smre.compute.threads import in_parts
from napari_smre.statistics.confirmation import spots
from napari_smre.statistics.confirmation.details import Lines, Peaks, find_details
from napari_smre.statistics.confirmation.filters import KEEP, pooled, smoothed
from napari_smre.statistics.confirmation.marks import Marks, ScoredLines, ScoredSpots
from napari_smre.statistics.confirmation.rings import Rings
from napari_smre.statistics.confirmation.scores import Guide, Light, Taps, score_lines, score_spots
from napari_smre.statistics.confirmation.windows import DIRECTIONS, Bank, Size

_WIDEST_GAP = 1.3  # of the widths. Between objects further apart, nobody asks "two, or one?"
_SPOT_BODY = 1.6  # sigmas around a spot, where a crest has to be part of something longer
_DOT = 0.5  # sigmas


def scan(
    light: Light,
    picture: np.ndarray,
    bank: Bank,
    rings: Rings,
    limits: tuple[float, float],
    dimness: float,
) -> Generator[None, None, Marks]:
    """Yields after each size, so that it can be stopped. All thresholds lie within `limits`."""
    crests, valleys, peaks = find_details(picture, bank, dimness)
    on_spot = _near(crests.where, peaks.where[peaks.visible], bank)
    ridges = _LineScores(crests, 1, np.where(on_spot, 2, 1), rings)
    gaps = _LineScores(valleys, -1, np.zeros(len(valleys.where), np.int64), rings)
    tops = _SpotScores(peaks, bank, rings)
    for size in bank.sizes:
        if np.abs(size.steps).max() < max(picture.shape[1:]):
            taps = taps_of(light, size)
            views = light, taps, _guide(taps, picture, size), size
            ridges.update(*views, limits)
            if size.width <= _WIDEST_GAP:
                gaps.update(*views, limits)
            tops.update(*views, limits[0])
            del taps, views
        yield
    # The arms of a spot are no filament, confirmed or not.
    lines = ridges.scored().only(~on_spot | (ridges.scores > limits[0]))
    return Marks(picture.shape, lines, gaps.scored(), tops.scored(picture), _dot(bank))


def taps_of(light: Light, size: Size) -> Taps:
    profiles = (KEEP, size.along_y, size.along_x)
    whole = light.observed
    if not whole.all():
        whole = ndimage.minimum_filter(whole, [len(profile) for profile in profiles])
    variance = smoothed(light.variance, [profile**2 for profile in profiles])
    return Taps(smoothed(light.values, profiles), variance, whole)


def _guide(taps: Taps, picture: np.ndarray, size: Size) -> Guide:
    planes = size.planes
    variance = pooled(taps.variance, planes) / np.float32(2 * planes + 1)
    drawn = pooled(smoothed(picture, (KEEP, size.along_y, size.along_x)), planes)
    return Guide(pooled(taps.values, planes), variance, drawn)


def _near(pixels: np.ndarray, peaks: np.ndarray, bank: Bank) -> np.ndarray:
    unit = np.maximum(bank.sigma, 1)
    return KDTree(peaks / unit).query(pixels / unit, distance_upper_bound=_SPOT_BODY)[0] < np.inf


def _dot(bank: Bank) -> np.ndarray:
    radii = np.maximum(_DOT * np.array(bank.sigma[1:]), 0.7)
    offsets = np.argwhere(np.ones(2 * radii.astype(int) + 1)) - radii.astype(int)
    return np.pad(offsets[((offsets / radii) ** 2).sum(1) <= 1.001], ((0, 0), (1, 0)))


class _LineScores:
    def __init__(self, lines: Lines, sign: int, shortest: np.ndarray, rings: Rings) -> None:
        self.lines, self.sign, self.shortest = lines, sign, shortest
        self.scores, self.rings = np.zeros(len(lines.where)), rings.at(lines.where)

    def update(
        self, light: Light, taps: Taps, guide: Guide, size: Size, limits: tuple[float, float]
    ) -> None:
        details = self.lines.where, self.lines.across, self.shortest, self.rings, self.sign
        arguments = light, taps, guide, size, *details, *limits, self.scores
        in_parts(score_lines, len(self.scores), *arguments, pixels=light.values.size)

    def scored(self) -> ScoredLines:
        lines = self.lines
        angles = np.pi * np.arange(DIRECTIONS) / DIRECTIONS
        lengths = 1 / np.maximum(np.abs(np.sin(angles)), np.abs(np.cos(angles)))
        return ScoredLines(
            lines.where.astype(np.int32),
            self.scores.astype(np.float32),
            lines.visible,
            lines.across.astype(np.uint8),
            lengths.astype(np.float32)[lines.across],
        )


class _SpotScores:
    def __init__(self, peaks: Peaks, bank: Bank, rings: Rings) -> None:
        self.peaks, self.bank, self.rings = peaks, bank, rings.at(peaks.where)
        self.scores, self.photons = np.zeros((2, len(peaks.where)))
        self.positions = peaks.where.astype(float)

    def update(self, light: Light, taps: Taps, guide: Guide, size: Size, floor: float) -> None:
        # A wide window speaks for the highest of the peaks under it.
        chosen = np.flatnonzero(self.peaks.clearing >= 2 * size.width)
        reach = np.rint(max(0.75, 0.6 * size.width) * np.array(self.bank.sigma)).astype(np.int64)
        scores, centres = np.zeros(len(chosen)), np.zeros((len(chosen), 3), np.int64)
        arguments = (
            light,
            taps,
            guide,
            size,
            self.peaks.where[chosen],
            self.rings[chosen],
            reach,
            floor,
        )
        in_parts(score_spots, len(chosen), *arguments, scores, centres, pixels=light.values.size)
        better = scores > self.scores[chosen]
        chosen, centres = chosen[better], centres[better]
        self.scores[chosen] = scores[better]
        self.positions[chosen] = spots.positions(guide.values, centres)
        self.photons[chosen] = spots.photons(guide.values, centres, self.bank, size)

    def scored(self, picture: np.ndarray) -> ScoredSpots:
        peaks, scored = self.peaks, np.flatnonzero(self.scores > 0)
        heights = picture[tuple(peaks.where[scored].T)]
        self.scores[scored[spots.repeats(self.positions[scored], heights, self.bank)]] = 0
        return ScoredSpots(peaks.where, self.scores, peaks.visible, self.positions, self.photons)
