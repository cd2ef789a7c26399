"""From a frame's light and a picture of it to scored marks, one size of window at a time."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from napari_smre.compute.threads import in_parts
from napari_smre.statistics.confirmation.details import Lines, find_details
from napari_smre.statistics.confirmation.filters import KEEP, pooled, smoothed
from napari_smre.statistics.confirmation.marks import Marks, ScoredLines, ScoredSpots
from napari_smre.statistics.confirmation.rings import Rings
from napari_smre.statistics.confirmation.scores import Candidates, Guide, Light, Taps, score_lines
from napari_smre.statistics.confirmation.spots import SpotScores
from napari_smre.statistics.confirmation.windows import DIRECTIONS, Bank, Size, Thresholds

_WIDEST_GAP = 1.3  # of the widths. Between objects further apart, nobody asks "two, or one?"
_SPOT_BODY = 1.6  # sigmas around a spot, where a crest has to be part of something longer
_LONGEST_ARM, _SPECK = 4.0, 1.5  # sigmas
_DOT = 0.5  # sigmas


def scan(
    light: Light,
    picture: np.ndarray,
    bank: Bank,
    rings: Rings,
    limits: Sequence[Thresholds],
    dimness: float,
) -> Generator[None, None, Marks]:
    """Yields after each size, so that it can be stopped. All thresholds lie within `limits`."""
    crests, valleys, peaks = find_details(picture, bank, dimness)
    on_spot = _near(crests.where, peaks.where[peaks.visible], _SPOT_BODY, bank)
    ridges = _candidates(crests, 1, np.where(on_spot, 3, 1), rings)
    gaps = _candidates(valleys, -1, np.zeros(len(valleys.where), np.int64), rings)
    floor, ceiling = limits
    spots = SpotScores(peaks, bank, rings, floor.spots)
    for size in bank.sizes:
        if np.abs(size.steps).max() < max(picture.shape[1:]):
            taps = taps_of(light, size)
            views = light, taps, _guide(taps, picture, size), size
            for lines in (ridges, gaps) if size.width <= _WIDEST_GAP else (ridges,):
                task = lines, floor.lines, ceiling.lines
                in_parts(score_lines, len(lines.where), *views, *task, pixels=picture.size)
            spots.update(*views)
            del taps, views
        yield
    tops = spots.scored(picture)
    filaments = _without_arms(_scored(crests, ridges.scores), on_spot, tops, floor.lines, bank)
    return Marks(picture.shape, filaments, _scored(valleys, gaps.scores), tops, _dot(bank))


def _without_arms(
    crests: ScoredLines, on_spot: np.ndarray, spots: ScoredSpots, floor: float, bank: Bank
) -> ScoredLines:
    """Short stubs at a spot are no filament, confirmed or not. Nor is a speck of a crest."""
    scored = crests.score > floor
    strong = crests.where[scored]
    is_arm = _stretch(strong, bank) < _LONGEST_ARM
    scored[scored] = ~(is_arm & _near(strong, spots.above(0).where, _LONGEST_ARM, bank))
    crests = replace(crests, score=crests.score * scored).only(scored | ~on_spot)
    shown = crests.visible & (_stretch(crests.where, bank) > _SPECK)
    return replace(crests, visible=shown).only(shown | (crests.score > 0))


def _stretch(pixels: np.ndarray, bank: Bank) -> np.ndarray:
    """For each pixel, the length in sigmas of the connected line that it belongs to."""
    pairs = KDTree(pixels).query_pairs(1.8, output_type="ndarray").T
    links = sparse.coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (len(pixels),) * 2)
    lines = csgraph.connected_components(links, directed=False)[1]
    return np.bincount(lines)[lines] / min(bank.sigma[1:])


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


def _near(pixels: np.ndarray, peaks: np.ndarray, sigmas: float, bank: Bank) -> np.ndarray:
    unit = np.maximum(bank.sigma, 1)
    return KDTree(peaks / unit).query(pixels / unit, distance_upper_bound=sigmas)[0] < np.inf


def _dot(bank: Bank) -> np.ndarray:
    radii = np.maximum(_DOT * np.array(bank.sigma[1:]), 0.7)
    offsets = np.argwhere(np.ones(2 * radii.astype(int) + 1)) - radii.astype(int)
    return np.pad(offsets[((offsets / radii) ** 2).sum(1) <= 1.001], ((0, 0), (1, 0)))


def _candidates(lines: Lines, sign: int, shortest: np.ndarray, rings: Rings) -> Candidates:
    scores = np.zeros(len(lines.where))
    return Candidates(lines.where, lines.across, shortest, rings.at(lines.where), sign, scores)


def _scored(lines: Lines, scores: np.ndarray) -> ScoredLines:
    angles = np.pi * np.arange(DIRECTIONS) / DIRECTIONS
    lengths = 1 / np.maximum(np.abs(np.sin(angles)), np.abs(np.cos(angles)))
    return ScoredLines(
        lines.where.astype(np.int32),
        scores.astype(np.float32),
        lines.visible,
        lines.across.astype(np.uint8),
        lengths.astype(np.float32)[lines.across],
    )
