"""The score of each of a picture's details: that of the best window that suits it.

Only `paired_score` bears on the promise. The rest chooses among the windows, and turns down those
whose score would be borrowed from something nearby. As all windows are bounded together, the choice
may look at the data and the picture as it likes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_smre.compute.threads import kernel
from napari_smre.statistics.confirmation.windows import (
    ARMS,
    CREST_WIDTHS,
    DIRECTIONS,
    FLANK,
    STRIDES,
    Size,
)

_MIDDLE = ARMS[-1]
_ZERO: Any = np.int64(0)  # with a literal, numba would compile the callee once more
_MOST_TURN = DIRECTIONS // 5  # between a detail's direction and its window's
_EVEN = 0.4  # of a window's mean contrast: the least in either half, and in the middle
_SPREAD, _GAP_SPREAD = 0.25, 0.35  # the variance among its taps beyond noise, over the mean squared
_AT_BORDER = 0.9  # the least in the middle, if the frame's border cuts a half off
_DOUBT = 1.0  # standard deviations by which the middle tap may fall short
_NEAR_IN_PICTURE, _NEAR_IN_DATA = 0.36, 0.5  # steps: the crest's top lies within half of that
_ROOM = 0.7  # steps
_IN_FOCUS = 0.75  # of the contrast one step above or below
LEAST_CONTRAST = 0.01  # of the light: a sensor's own unevenness can reach about that

Window = tuple[int, int, int, int]  # z, y, x and the direction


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


class Candidates(NamedTuple):
    """Pixels of crests (`sign` 1) or of valleys (-1)."""

    where: np.ndarray
    across: np.ndarray
    room: np.ndarray
    shortest: np.ndarray  # the first of the lengths that may speak for each
    rings: np.ndarray
    sign: int
    scores: np.ndarray


@kernel
def paired_score(
    light: Light,
    taps: Taps,
    size: Size,
    window: Window,
    length: int,
    step: tuple[int, int, int],
    rings: float,
) -> float:
    """By how many standard deviations the centre is brighter than the flank one `step` away.

    The contrast that `rings` may have is taken off. A pixel counts only together with its
    partner, or every ramp would have a crest at the border.
    """
    depth, height, width = light.values.shape
    ry, rx = len(size.along_y) // 2, len(size.along_x) // 2
    (dz, dy, dx), (middle, row, column, direction), arm = step, window, ARMS[length]
    rise = variance = 0.0
    for z in range(
        max(middle - size.planes, 0, -dz), min(middle + size.planes + 1, depth, depth - dz)
    ):
        for tap in range(_MIDDLE - arm, _MIDDLE + arm + 1):
            y, x = row + size.taps[direction, tap, 0], column + size.taps[direction, tap, 1]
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
def _across(
    values: np.ndarray, taps: np.ndarray, window: Window, dy: int, dx: int, first: int, last: int
) -> tuple[float, float, float]:
    """Means over the taps from `first` to `last`: of the centre, and (dy, dx) to either side."""
    z, y, x, direction = window
    bottom, right = values.shape[1] - 1, values.shape[2] - 1
    centre = one = other = 0.0
    for tap in range(_MIDDLE + first, _MIDDLE + last + 1):
        j, i = y + taps[direction, tap, 0], x + taps[direction, tap, 1]
        centre += values[z, min(max(j, 0), bottom), min(max(i, 0), right)]
        one += values[z, min(max(j + dy, 0), bottom), min(max(i + dx, 0), right)]
        other += values[z, min(max(j - dy, 0), bottom), min(max(i - dx, 0), right)]
    share = 1 / (last - first + 1)
    return centre * share, one * share, other * share


@kernel
def _contrast(values: np.ndarray, size: Size, window: Window, first: int, last: int) -> float:
    """Of the centre over the mean of both flanks."""
    dy, dx = size.steps[window[3], 0], size.steps[window[3], 1]
    centre, one, other = _across(values, size.taps, window, dy, dx, first, last)
    return centre - (one + other) / 2


@kernel
def _margin(
    values: np.ndarray, size: Size, window: Window, arm: int, sign: int, share: float
) -> float:
    """By how much the centre stands out from both sides, that `share` of a step away."""
    dy, dx = round(share * size.steps[window[3], 0]), round(share * size.steps[window[3], 1])
    centre, one, other = _across(values, size.taps, window, dy, dx, -arm, arm)
    return sign * centre - max(sign * one, sign * other)


@kernel
def _steered(picture: np.ndarray, size: Size, window: Window, length: int, sign: int) -> Window:
    """Turned by a notch, if a window of that length then follows the picture better."""
    (z, y, x, direction), arm, stride = window, ARMS[length], STRIDES[length]
    nearest, most = (direction + stride // 2) // stride * stride, -1e300
    for turn in range(-1, 2):
        trial = z, y, x, (nearest + turn * stride) % DIRECTIONS
        contrast = sign * _contrast(picture, size, trial, -arm, arm)
        if contrast > most:
            window, most = trial, contrast
    return window


@kernel
def _centred(values: np.ndarray, size: Size, window: Window, arm: int, sign: int) -> Window:
    """Moved sideways by a pixel, if the data then stand out more."""
    (z, y, x, direction), most = window, -1e300
    upright = abs(size.steps[direction, 0]) > abs(size.steps[direction, 1])
    for shift in range(-1, 2):
        j, i = (y + shift, x) if upright else (y, x + shift)
        if 0 <= j < values.shape[1] and 0 <= i < values.shape[2]:
            margin = _margin(values, size, (z, j, i, direction), arm, sign, 1.0)
            if margin > most:
                window, most = (z, j, i, direction), margin
    return window


@kernel
def _is_even(
    values: np.ndarray, size: Size, window: Window, arm: int, sign: int, noise: float
) -> bool:
    """Whether the contrast lies all along the window. That of one tap is uncertain by `noise`."""
    _, y, x, direction = window
    total = squares = count = before = after = middle = 0.0
    earlier = later = 0
    for tap in range(-arm, arm + 1):
        j, i = (
            y + size.taps[direction, _MIDDLE + tap, 0],
            x + size.taps[direction, _MIDDLE + tap, 1],
        )
        if 0 <= j < values.shape[1] and 0 <= i < values.shape[2]:
            contrast = sign * _contrast(values, size, window, tap, tap)
            total, squares, count = total + contrast, squares + contrast**2, count + 1
            if tap < 0:
                before, earlier = before + contrast, earlier + 1
            elif tap > 0:
                after, later = after + contrast, later + 1
            else:
                middle = contrast
    mean = total / count
    least, spread = _EVEN * mean, squares / count - mean**2 - noise**2
    halves = before >= least * earlier and after >= least * later
    if arm and not (earlier and later):
        halves &= middle > _AT_BORDER * mean
    most = _SPREAD if sign > 0 else _GAP_SPREAD
    return middle + _DOUBT * noise > least > 0 and halves and spread <= most * mean**2


@kernel
def _suits(guide: Guide, size: Size, window: Window, arm: int, sign: int) -> bool:
    """Whether picture and data both have a crest just here, of the window's size and direction."""
    (z, y, x, direction), values = window, guide.values
    if _margin(guide.picture, size, window, arm, sign, _NEAR_IN_PICTURE) < 0:
        return False
    if _margin(values, size, window, arm, sign, _NEAR_IN_DATA) < 0:
        return False
    contrast = sign * _contrast(values, size, window, -arm, arm)
    if contrast < LEAST_CONTRAST * values[z, y, x]:
        return False
    for other in (max(z - size.step_z, 0), min(z + size.step_z, len(values) - 1)):
        beyond = (other, y, x, direction)
        if other != z and contrast < _IN_FOCUS * sign * _contrast(values, size, beyond, -arm, arm):
            return False
    noise = math.sqrt(1.5 * guide.variance[z, y, x])
    # A sharp picture draws the gap between two spots shorter than the data do.
    drawn = (sign < 0 and arm <= ARMS[2]) or _is_even(guide.picture, size, window, arm, sign, 0.0)
    return drawn and _is_even(values, size, window, arm, sign, noise)


@kernel
def score_lines(
    start: int,
    stop: int,
    light: Light,
    taps: Taps,
    guide: Guide,
    size: Size,
    lines: Candidates,
    floor: float,
    ceiling: float,
) -> None:
    """Raise the scores of crests or valleys to what the windows of this size give.

    No threshold lies outside `floor` and `ceiling`, so no time is spent on scores there.
    """
    where, across, room, shortest, rings, sign, scores = lines
    # A window that spans several of the picture's crests speaks for none of them.
    needed = _ROOM * FLANK * size.width if size.width > CREST_WIDTHS[0] else 0.0
    for n in range(start, stop):
        window = z, y, x, _ = where[n, 0], where[n, 1], where[n, 2], across[n]
        arm = ARMS[min(shortest[n], 1)]
        if scores[n] > ceiling or room[n] < needed:
            continue
        if sign * _contrast(guide.picture, size, window, -arm, arm) <= 0:
            continue
        for length in range(min(shortest[n], 1), len(ARMS)):
            arm, window = ARMS[length], _steered(guide.picture, size, window, length, sign)
            turn = (window[3] - across[n]) % DIRECTIONS
            if length < shortest[n] or min(turn, DIRECTIONS - turn) > _MOST_TURN:
                continue
            # The flank's variance is left out, so this is less than the true noise.
            noise = math.sqrt(guide.variance[z, y, x] / (2 * arm + 1))
            margin = _margin(guide.values, size, window, arm, sign, 1.0) - rings[n]
            if margin <= max(floor, scores[n]) * noise or not _suits(
                guide, size, window, arm, sign
            ):
                continue
            best, score = _centred(guide.values, size, window, arm, sign), 1e300
            for side in range(-1, 2, 2):
                step = _ZERO, side * size.steps[best[3], 0], side * size.steps[best[3], 1]
                rise = paired_score(light, taps, size, best, length, step, sign * rings[n])
                score = min(score, sign * rise)
            scores[n] = max(scores[n], score)
            if score > ceiling:
                break


@kernel
def score_spots(
    start: int,
    stop: int,
    light: Light,
    taps: Taps,
    size: Size,
    centres: np.ndarray,
    steps: np.ndarray,
    rings: np.ndarray,
    scores: np.ndarray,
) -> None:
    """The least score of the round window over all flanks: a (direction, z, y, x) in each step.

    Where a stack ends, the flank beyond it is left out.
    """
    for n in range(start, stop):
        z, y, x = centres[n, 0], centres[n, 1], centres[n, 2]
        scores[n] = 1e300
        for k in range(len(steps)):
            window, step = (z, y, x, steps[k, 0]), (steps[k, 1], steps[k, 2], steps[k, 3])
            if 0 <= z + step[0] < len(light.values):
                score = paired_score(light, taps, size, window, _ZERO, step, rings[n])
                scores[n] = min(scores[n], score)
