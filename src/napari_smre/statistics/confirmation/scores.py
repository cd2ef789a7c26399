"""The score of each of a picture's details: that of the best window that suits it.

Only `paired_score` bears on the promise. The rest chooses among the windows, and turns down those
whose score would be borrowed from something nearby. As all windows are bounded together, the choice
may look at the data and the picture as it likes.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_smre.compute.threads import kernel
from napari_smre.statistics.confirmation.windows import ARMS, DIRECTIONS, STRIDES, Size

_MIDDLE = ARMS[-1]
_MOST_TURN = DIRECTIONS // 5  # between a detail's direction and its window's
_EVEN = 0.4  # of a window's mean contrast: the least in either half, and in the middle
_IN_FOCUS = 0.75  # of the contrast one step above or below
_LEAST_CONTRAST = 0.01  # of the light: a sensor's own unevenness can reach about that
_ROUND = 0.3  # of a spot's median contrast: the least in any direction


class Light(NamedTuple):
    """A frame in photons, with each pixel's variance as the data show it."""

    values: np.ndarray
    variance: np.ndarray
    observed: np.ndarray


class Taps(NamedTuple):
    """What one tap collects at each pixel."""

    values: np.ndarray
    variance: np.ndarray
    whole: np.ndarray  # whether all of its pixels are observed


class Guide(NamedTuple):
    """The same over a window's planes, with holes and borders filled in: good for choosing."""

    values: np.ndarray
    variance: np.ndarray
    picture: np.ndarray


@kernel
def paired_score(
    light: Light,
    taps: Taps,
    size: Size,
    at: tuple[int, int, int],
    length: int,
    direction: int,
    step: tuple[int, int, int],
    rings: float,
) -> float:
    """By how many standard deviations the centre is brighter than the flank one `step` away.

    The contrast that `rings` may have is taken off. A pixel counts only together with its
    partner, or every ramp would have a crest at the border.
    """
    depth, height, width = light.values.shape
    ry, rx = len(size.along_y) // 2, len(size.along_x) // 2
    (dz, dy, dx), arm = step, ARMS[length]
    rise = variance = 0.0
    for z in range(
        max(at[0] - size.planes, 0, -dz), min(at[0] + size.planes + 1, depth, depth - dz)
    ):
        for tap in range(_MIDDLE - arm, _MIDDLE + arm + 1):
            y, x = at[1] + size.taps[direction, tap, 0], at[2] + size.taps[direction, tap, 1]
            top, bottom = max(y - ry, 0, -dy), min(y + ry + 1, height, height - dy)
            left, right = max(x - rx, 0, -dx), min(x + rx + 1, width, width - dx)
            inside = bottom - top > 2 * ry and right - left > 2 * rx
            if inside and taps.whole[z, y, x] and taps.whole[z + dz, y + dy, x + dx]:
                rise += taps.values[z, y, x] - taps.values[z + dz, y + dy, x + dx] - rings
                variance += taps.variance[z, y, x] + taps.variance[z + dz, y + dy, x + dx]
                continue
            for j in range(top, bottom):
                for i in range(left, right):
                    here, there = (z, j, i), (z + dz, j + dy, i + dx)
                    if light.observed[here] and light.observed[there]:
                        weight = size.along_y[j - y + ry] * size.along_x[i - x + rx]
                        rise += weight * (light.values[here] - light.values[there] - rings)
                        variance += weight**2 * (light.variance[here] + light.variance[there])
    one_photon = (size.along_y[ry] * size.along_x[rx]) ** 2
    return rise / math.sqrt(
        variance * (1.0 if dz else size.overlap[length, direction]) + one_photon
    )


@kernel
def _row(plane: np.ndarray, taps: np.ndarray, first: int, last: int, y: int, x: int) -> float:
    """The mean over the taps from `first` to `last`, counted from the middle one."""
    total = 0.0
    for tap in range(_MIDDLE + first, _MIDDLE + last + 1):
        j = min(max(y + taps[tap, 0], 0), plane.shape[0] - 1)
        total += plane[j, min(max(x + taps[tap, 1], 0), plane.shape[1] - 1)]
    return total / (last - first + 1)


@kernel
def _contrast(
    plane: np.ndarray, size: Size, direction: int, first: int, last: int, y: int, x: int
) -> float:
    """Of the centre over the mean of both flanks."""
    taps, dy, dx = size.taps[direction], size.steps[direction, 0], size.steps[direction, 1]
    flanks = _row(plane, taps, first, last, y + dy, x + dx)
    flanks += _row(plane, taps, first, last, y - dy, x - dx)
    return _row(plane, taps, first, last, y, x) - flanks / 2


@kernel
def _margin(
    plane: np.ndarray, size: Size, direction: int, arm: int, y: int, x: int, sign: int, share: float
) -> float:
    """By how much the centre stands out from both sides, that `share` of a step away."""
    taps = size.taps[direction]
    dy, dx = round(share * size.steps[direction, 0]), round(share * size.steps[direction, 1])
    one, other = (
        _row(plane, taps, -arm, arm, y + dy, x + dx),
        _row(plane, taps, -arm, arm, y - dy, x - dx),
    )
    return sign * _row(plane, taps, -arm, arm, y, x) - max(sign * one, sign * other)


@kernel
def _steered(
    picture: np.ndarray, size: Size, length: int, direction: int, y: int, x: int, sign: int
) -> int:
    """The direction near the given one in which such a window follows the picture best."""
    arm, stride = ARMS[length], STRIDES[length]
    nearest = (direction + stride // 2) // stride * stride
    best, most = nearest % DIRECTIONS, -1e300
    for turn in range(-1, 2 if arm else -1):
        trial = (nearest + turn * stride) % DIRECTIONS
        contrast = sign * _contrast(picture, size, trial, -arm, arm, y, x)
        if contrast > most:
            best, most = trial, contrast
    return best


@kernel
def _is_even(
    plane: np.ndarray, size: Size, direction: int, arm: int, y: int, x: int, sign: int, noise: float
) -> bool:
    """Whether the contrast lies all along the window. That of one tap is uncertain by `noise`."""
    before = sign * _contrast(plane, size, direction, -arm, -1, y, x)
    middle = sign * _contrast(plane, size, direction, 0, 0, y, x)
    after = sign * _contrast(plane, size, direction, 1, arm, y, x)
    mean = (arm * (before + after) + middle) / (2 * arm + 1)
    return mean > 0 and min(before, after, middle + 1.5 * noise) > _EVEN * mean


@kernel
def _suits(
    guide: Guide, size: Size, at: tuple[int, int, int], length: int, direction: int, sign: int
) -> bool:
    """Whether picture and data both have a crest just here, of the window's size and direction."""
    (z, y, x), arm = at, ARMS[length]
    values, picture = guide.values[z], guide.picture[z]
    if _margin(picture, size, direction, arm, y, x, sign, 0.36) < 0:
        return False
    if _margin(values, size, direction, arm, y, x, sign, 0.5) < 0:
        return False
    contrast = sign * _contrast(values, size, direction, -arm, arm, y, x)
    if contrast < _LEAST_CONTRAST * values[y, x]:
        return False
    for other in (max(z - size.step_z, 0), min(z + size.step_z, len(guide.values) - 1)):
        if other != z:
            beyond = sign * _contrast(guide.values[other], size, direction, -arm, arm, y, x)
            if contrast < _IN_FOCUS * beyond:
                return False
    noise = math.sqrt(1.5 * guide.variance[z, y, x])
    return arm == 0 or (
        _is_even(picture, size, direction, arm, y, x, sign, 0.0)
        and _is_even(values, size, direction, arm, y, x, sign, noise)
    )


@kernel
def score_lines(
    start: int,
    stop: int,
    light: Light,
    taps: Taps,
    guide: Guide,
    size: Size,
    where: np.ndarray,
    across: np.ndarray,
    shortest: np.ndarray,
    rings: np.ndarray,
    sign: int,
    floor: float,
    ceiling: float,
    scores: np.ndarray,
) -> None:
    """Raise the `scores` of crests (sign 1) or valleys (-1) to what windows of this size give.

    No threshold lies outside `floor` and `ceiling`, so no time is spent on scores there.
    """
    for n in range(start, stop):
        at = z, y, x = where[n, 0], where[n, 1], where[n, 2]
        direction, values = across[n], guide.values[z]
        if (
            scores[n] > ceiling
            or sign * _contrast(guide.picture[z], size, direction, 0, 0, y, x) <= 0
        ):
            continue
        for length in range(len(ARMS)):
            if length < min(shortest[n], 1):
                continue
            arm = ARMS[length]
            direction = _steered(guide.picture[z], size, length, direction, y, x, sign)
            turn = (direction - across[n]) % DIRECTIONS
            if length < shortest[n] or min(turn, DIRECTIONS - turn) > _MOST_TURN:
                continue
            margin = _margin(values, size, direction, arm, y, x, sign, 1.0)
            variance = _row(guide.variance[z], size.taps[direction], -arm, arm, y, x)
            # The flank's variance is left out, so this is more than the score.
            if margin - rings[n] <= max(floor, scores[n]) * math.sqrt(variance / (2 * arm + 1)):
                continue
            if not _suits(guide, size, at, length, direction, sign):
                continue
            dy, dx = size.steps[direction, 0], size.steps[direction, 1]
            score = min(
                sign
                * paired_score(
                    light, taps, size, at, length, direction, (0, dy, dx), sign * rings[n]
                ),
                sign
                * paired_score(
                    light, taps, size, at, length, direction, (0, -dy, -dx), sign * rings[n]
                ),
            )
            scores[n] = max(scores[n], score)
            if scores[n] > ceiling:
                break


@kernel
def _falls(plane: np.ndarray, size: Size, y: int, x: int) -> np.ndarray:
    """The fall from a pixel to each of its round window's flanks."""
    falls = np.empty(2 * DIRECTIONS // STRIDES[0])
    for k in range(len(falls)):
        direction, side = k // 2 * STRIDES[0], 1 - 2 * (k % 2)
        dy, dx = side * size.steps[direction, 0], side * size.steps[direction, 1]
        falls[k] = plane[y, x] - _row(plane, size.taps[0], 0, 0, y + dy, x + dx)
    return falls


@kernel
def _brightest_near(values: np.ndarray, at: np.ndarray, reach: np.ndarray) -> tuple[int, int, int]:
    best = at[0], at[1], at[2]
    for z in range(max(at[0] - reach[0], 0), min(at[0] + reach[0] + 1, values.shape[0])):
        for y in range(max(at[1] - reach[1], 0), min(at[1] + reach[1] + 1, values.shape[1])):
            for x in range(max(at[2] - reach[2], 0), min(at[2] + reach[2] + 1, values.shape[2])):
                if values[z, y, x] > values[best]:
                    best = z, y, x
    return best


@kernel
def score_spots(
    start: int,
    stop: int,
    light: Light,
    taps: Taps,
    guide: Guide,
    size: Size,
    where: np.ndarray,
    rings: np.ndarray,
    reach: np.ndarray,
    floor: float,
    scores: np.ndarray,
    centres: np.ndarray,
) -> None:
    """The least score over all flanks, at the data's own peak within `reach` of the picture's."""
    for n in range(start, stop):
        at = z, y, x = _brightest_near(guide.values, where[n], reach)
        falls = _falls(guide.values[z], size, y, x)
        noise, light_here = math.sqrt(guide.variance[at]), guide.values[at]
        if falls.min() - rings[n] <= max(floor * noise, _LEAST_CONTRAST * light_here):
            continue
        # An even filament that runs between two flanks falls a little towards both.
        if falls.min() < _ROUND * np.median(falls):
            continue
        score = 1e300
        for side in (1, -1):
            for direction in range(0, DIRECTIONS, STRIDES[0]):
                step = 0, side * size.steps[direction, 0], side * size.steps[direction, 1]
                score = min(
                    score, paired_score(light, taps, size, at, 0, direction, step, rings[n])
                )
            if size.step_z and 0 <= z + side * size.step_z < len(light.values):
                step = side * size.step_z, 0, 0
                score = min(score, paired_score(light, taps, size, at, 0, 0, step, 0.0))
        scores[n] = score
        centres[n, 0], centres[n, 1], centres[n, 2] = at
