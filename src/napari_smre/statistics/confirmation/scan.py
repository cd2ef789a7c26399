"""From a frame's light and a picture of it to scored marks, one size of window at a time."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from napari_smre.compute.threads import in_parts
from napari_smre.statistics.confirmation.details import Lines, find_details
from napari_smre.statistics.confirmation.filters import KEEP, beside, pooled, smoothed
from napari_smre.statistics.confirmation.marks import Marks, ScoredLines, ScoredSpots
from napari_smre.statistics.confirmation.rings import Rings
from napari_smre.statistics.confirmation.scores import Candidates, Guide, Light, Taps, score_lines
from napari_smre.statistics.confirmation.spots import SpotScores
from napari_smre.statistics.confirmation.windows import (
    CREST_WIDTHS,
    DIRECTIONS,
    GAP_WIDTHS,
    SPOT_WIDTHS,
    Bank,
    Size,
    Thresholds,
)

_SPOT_BODY = 1.6  # sigmas around a spot, where a crest has to be part of something longer
_REAL_SPOT_BODY, _STUB, _SPECK = 2.5, 4.0, 1.5  # sigmas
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
    on_spot = _near(crests.where, peaks.where, _SPOT_BODY, bank)
    ridges = _candidates(crests, 1, np.where(on_spot, 3, 1), rings)
    gaps = _candidates(valleys, -1, np.zeros(len(valleys.where), np.int64), rings)
    floor, ceiling = limits
    spots = SpotScores(peaks, bank, rings, floor.spots)
    for width, size in bank.sizes.items():
        if np.abs(size.steps).max() < max(picture.shape[1:]):
            taps = taps_of(light, size)
            guide = _guide(taps, picture, size)
            for lines, widths in ((ridges, CREST_WIDTHS), (gaps, GAP_WIDTHS)):
                if width in widths:
                    task = light, taps, guide, size, lines, floor.lines, ceiling.lines
                    in_parts(score_lines, len(lines.where), *task, pixels=picture.size)
            if width in SPOT_WIDTHS:
                spots.update(light, taps, guide, size)
            del taps, guide
        yield
    for lines in (ridges, gaps):
        lines.scores[~light.observed[tuple(lines.where.T)]] = 0
    dot = _dot(bank)
    spots.scores[~beside(light.observed, np.rint(spots.positions).astype(int), dot).all(1)] = 0
    tops = spots.scored(picture)
    filaments = _without_arms(_scored(crests, ridges.scores), on_spot, tops, floor.lines, bank)
    return Marks(picture.shape, filaments, _scored(valleys, gaps.scores), tops, dot)


def _without_arms(
    crests: ScoredLines, on_spot: np.ndarray, spots: ScoredSpots, floor: float, bank: Bank
) -> ScoredLines:
    """A stub at a spot or in the dark is no filament, confirmed or not. Nor is a mere speck."""
    scored, real = crests.score > floor, spots.above(0).where
    kept = ~(on_spot | _near(crests.where, real, _REAL_SPOT_BODY, bank))
    strong = crests.only(scored)
    suspect = _near(strong.where, real, _STUB, bank) | ~strong.visible
    kept[scored] = ~suspect | (_stretch(strong.where, bank) >= _STUB)
    crests = crests.only(kept)
    crests = crests.only(crests.visible | (crests.score > floor))
    shown = crests.visible & (_stretch(crests.where, bank) > _SPECK)
    return replace(crests, visible=shown).only(shown | (crests.score > floor))


def _stretch(pixels: np.ndarray, bank: Bank) -> np.ndarray:
    """For each pixel, the length in sigmas of the connected line that it belongs to."""
    pairs = KDTree(pixels).query_pairs(1.8, output_type="ndarray").T
    links = sparse.coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (len(pixels),) * 2)
    lines = csgraph.connected_components(links, directed=False)[1]
    # Seen from above: pixels that lie over each other count once.
    side = pixels.max(initial=0) + np.int64(1)
    places = np.unique((lines * side + pixels[:, 1]) * side + pixels[:, 2])
    return np.bincount(places // side**2)[lines] / min(bank.sigma[1:])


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
    radii = np.floor(_DOT * np.array(bank.sigma[1:]) + 0.2) + 0.2
    offsets = np.argwhere(np.ones(2 * radii.astype(int) + 1)) - radii.astype(int)
    return np.pad(offsets[((offsets / radii) ** 2).sum(1) <= 1.001], ((0, 0), (1, 0)))


def _candidates(lines: Lines, sign: int, shortest: np.ndarray, rings: Rings) -> Candidates:
    scores = np.zeros(len(lines.where))
    allowance = rings.at(lines.where)
    return Candidates(lines.where, lines.across, lines.room, shortest, allowance, sign, scores)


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
