"""What a picture draws: its crests and valleys, one pixel thin, and its spots.

Nothing here looks at the data. Lengths are in sigmas of the PSF, so pixels need not be square.
"""

import math
from dataclasses import dataclass

import numpy as np

from napari_smre.compute.threads import in_parts, kernel
from napari_smre.model.psf import gaussian_profile
from napari_smre.statistics.confirmation.filters import dips_in_depth, smoothed
from napari_smre.statistics.confirmation.windows import (
    CREST_WIDTHS,
    DIRECTIONS,
    FLANK,
    SPOT_WIDTHS,
    Bank,
)

TOP_PERCENTILE = 99.9
_GRAIN = 0.5  # sigmas: the picture is smoothed by so much first
_VISIBLE = 0.04  # of the picture's range: the least contrast that a viewer would notice
_DOT_VISIBLE = 2.0  # a dot needs so much more than a line
_FAINT_LINE, _FAINT_SPOT = 0.02, 0.01  # down to these are tested, but shown only if confirmed
_ROUNDING = 1e-4  # of the picture's values: below it, contrast is an accident of arithmetic
_OUTSHINING = 0.15  # a few pixels far above the rest set the range to this share of their height
_BLUNTEST = 0.8  # sigmas: the radius of the contour lines where they cross a crest
_REGAINED = 0.6  # of the fall from a crest: there the next one begins
_ROUND, _ROUND_BEAD = 0.5, 0.35  # all round, the picture falls by this share of its deepest fall
_BEAD_RADIUS = 3.0  # sigmas. A wider spot is tested, but shown only if it is confirmed
_WIDEST_CLEARING = 2 * SPOT_WIDTHS[-1]


@dataclass(frozen=True, eq=False)
class Lines:
    """The pixels of a picture's crests, or of its valleys."""

    where: np.ndarray  # [pixel, axis]
    across: np.ndarray  # the direction, as an index
    room: np.ndarray  # sigmas to where the next one begins, on the nearer side
    visible: np.ndarray


@dataclass(frozen=True, eq=False)
class Peaks:
    """A picture's spots: the peaks from which it falls all round."""

    where: np.ndarray
    clearing: np.ndarray  # sigmas to the nearest higher pixel in its plane
    visible: np.ndarray


def find_details(picture: np.ndarray, bank: Bank, dimness: float) -> tuple[Lines, Lines, Peaks]:
    """Crests, valleys and spots. The whole frame's range is `dimness` times this picture's."""
    fine = smoothed(picture, [gaussian_profile(_GRAIN * sigma) for sigma in bank.sigma])
    sample = fine.reshape(-1)[:: fine.size // 1_000_000 * 2 + 1]
    low, top = np.percentile(sample, [1, TOP_PERCENTILE]).tolist()
    rounding = _ROUNDING * max(abs(low), abs(top), 1e-20)
    span = max((top - low) * dimness, _OUTSHINING * (float(fine.max()) - low))
    visible = max(_VISIBLE * span, rounding)
    rows, (_, sigma_y, sigma_x) = fine.shape[0] * fine.shape[1], bank.sigma

    def lines(sign: float, least: float, farthest: float) -> Lines:
        codes = np.zeros(fine.shape, np.uint8)
        limits = (least, visible, farthest)
        in_parts(_trace, rows, fine, sign, sigma_y, sigma_x, *limits, codes, pixels=fine.size)
        found = codes[codes > 0].astype(np.int64) - 1
        where, across, room = _places(codes), found % DIRECTIONS, np.zeros(len(found))
        task = fine, sign, sigma_y, sigma_x, where, across, room
        in_parts(_walk_across, len(where), *task, pixels=fine.size)
        return Lines(where, across, room, found >= DIRECTIONS)

    tops = np.zeros(fine.shape, np.uint8)
    in_parts(_mark_tops, rows, fine, tops, pixels=fine.size)
    where = _places(tops)
    fall, clearing = np.zeros((len(where), 2)), np.zeros(len(where))
    in_parts(_circle, len(where), fine, where, sigma_y, sigma_x, fall, clearing, pixels=fine.size)
    spots = fall[:, 1] > max(_FAINT_SPOT * (top - low) * dimness, rounding)
    where, fall = where[spots], fall[spots, 0]
    is_dot = fall > _DOT_VISIBLE * visible
    if planes := bank.sizes[SPOT_WIDTHS[0]].step_z:  # a climbing filament is round in each plane
        dips = dips_in_depth(fine, where[is_dot], bank.sigma, planes)
        is_dot[is_dot] = dips > _ROUND * fall[is_dot]
    peaks = Peaks(where, clearing[spots], is_dot)
    return lines(1.0, max(_FAINT_LINE * span, rounding), 4.0), lines(-1.0, visible, 3.0), peaks


def _places(codes: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.argwhere(codes))


@kernel
def _at(plane: np.ndarray, y: int, x: int) -> float:
    return plane[min(max(y, 0), plane.shape[0] - 1), min(max(x, 0), plane.shape[1] - 1)]


@kernel
def _curvatures(plane: np.ndarray, y: int, x: int, sy: float, sx: float) -> tuple[float, ...]:
    """The second derivatives yy, yx and xx."""
    up, down = max(y - 1, 0), min(y + 1, plane.shape[0] - 1)
    left, right = max(x - 1, 0), min(x + 1, plane.shape[1] - 1)
    twist = plane[down, right] - plane[down, left] - plane[up, right] + plane[up, left]
    return (
        (plane[up, x] + plane[down, x] - 2.0 * plane[y, x]) * sy * sy,
        twist * sy * sx / 4,
        (plane[y, left] + plane[y, right] - 2.0 * plane[y, x]) * sx * sx,
    )


@kernel
def _slope(plane: np.ndarray, y: int, x: int, dy: float, dx: float) -> float:
    along_y = _at(plane, y + 1, x) - _at(plane, y - 1, x)
    return (along_y * dy + (_at(plane, y, x + 1) - _at(plane, y, x - 1)) * dx) / 2


@kernel
def _trace(
    start: int,
    stop: int,
    fine: np.ndarray,
    sign: float,
    sy: float,
    sx: float,
    least: float,
    visible: float,
    farthest: float,
    codes: np.ndarray,
) -> None:
    """On each crest of sign x `fine`: 1 + its direction, + DIRECTIONS if it is visible."""
    for row in range(start, stop):
        z, y = divmod(row, fine.shape[1])
        plane = fine[z]
        for x in range(fine.shape[2]):
            yy, yx, xx = _curvatures(plane, y, x, sy, sx)
            yy, yx, xx = -sign * yy, -sign * yx, -sign * xx
            bend = (yy + xx) / 2 + math.sqrt((yy - xx) ** 2 / 4 + yx * yx)
            if bend <= least / farthest**2:
                continue
            ny, nx = (bend - xx, yx) if yy > xx else (yx, bend - yy)
            norm = math.sqrt(ny * ny + nx * nx)
            ny, nx = (ny / norm, nx / norm) if norm > 0 else (0.0, 1.0)
            # The slope across changes its sign within this pixel: one pixel a row, or a column.
            ey, ex = (1, 0) if abs(ny) / sy > abs(nx) / sx else (0, 1)
            if ny * ey + nx * ex < 0:
                ny, nx = -ny, -nx
            dy, dx = ny * sy, nx * sx
            here = _slope(plane, y, x, dy, dx)
            if (
                sign * (here + _slope(plane, y - ey, x - ex, dy, dx)) <= 0
                or sign * (here + _slope(plane, y + ey, x + ex, dy, dx)) > 0
                # The side of a spot is bent like a crest, but its contour lines are blunt.
                or abs(_slope(plane, y, x, nx * sy, -ny * sx)) > _BLUNTEST * bend
                or not _sharpest_in_depth(fine, z, y, x, sign, sy, sx, ny, nx, bend)
            ):
                continue
            contrast = 0.0
            for distance in (farthest / 4, farthest / 2, farthest):
                oy, ox = round(distance * dy), round(distance * dx)
                side = max(sign * _at(plane, y + oy, x + ox), sign * _at(plane, y - oy, x - ox))
                contrast = max(contrast, sign * plane[y, x] - side)
            if contrast > least:
                direction = round(math.atan2(ny, nx) / math.pi * DIRECTIONS) % DIRECTIONS
                codes[z, y, x] = 1 + direction + DIRECTIONS * (contrast > visible)


@kernel
def _sharpest_in_depth(
    fine: np.ndarray,
    z: int,
    y: int,
    x: int,
    sign: float,
    sy: float,
    sx: float,
    ny: float,
    nx: float,
    bend: float,
) -> bool:
    """A filament is a crest in every plane that its light reaches, but is marked in one."""
    for other in (z - 1, z + 1):
        if 0 <= other < len(fine):
            yy, yx, xx = _curvatures(fine[other], y, x, sy, sx)
            if -sign * (yy * ny * ny + 2 * yx * ny * nx + xx * nx * nx) > 1.0001 * bend:
                return False
    return True


@kernel
def _walk_across(
    start: int,
    stop: int,
    fine: np.ndarray,
    sign: float,
    sy: float,
    sx: float,
    where: np.ndarray,
    across: np.ndarray,
    room: np.ndarray,
) -> None:
    """Go down each side of a crest, until the picture has regained much of what it lost."""
    for n in range(start, stop):
        plane, y, x = fine[where[n, 0]], where[n, 1], where[n, 2]
        angle = math.pi * across[n] / DIRECTIONS
        dy, dx, top = math.sin(angle) * sy, math.cos(angle) * sx, sign * plane[y, x]
        room[n] = FLANK * CREST_WIDTHS[-1]
        for side in range(-1, 2, 2):
            distance, lowest = 1.0, top
            while distance < room[n]:
                reach = side * distance
                value = sign * _at(plane, y + round(reach * dy), x + round(reach * dx))
                lowest = min(lowest, value)
                if value - lowest > _REGAINED * (top - lowest):
                    room[n] = distance
                distance += 0.5


@kernel
def _mark_tops(start: int, stop: int, fine: np.ndarray, tops: np.ndarray) -> None:
    """Pixels above all their neighbours. Of equal ones, the first counts."""
    depth, height, width = fine.shape
    for row in range(start, stop):
        z, y = divmod(row, height)
        for x in range(1, width - 1 if 0 < y < height - 1 else 0):
            value = fine[z, y, x]
            top = value > fine[z, y, x - 1] and value >= fine[z, y, x + 1]
            for k in range(max(z - 1, 0), min(z + 2, depth) if top else 0):
                for j in range(y - 1, y + 2):
                    for i in range(x - 1, x + 2):
                        other = fine[k, j, i]
                        top &= value > other if (k, j, i) < (z, y, x) else value >= other
            tops[z, y, x] = top


@kernel
def _circle(
    start: int,
    stop: int,
    fine: np.ndarray,
    where: np.ndarray,
    sy: float,
    sx: float,
    fall: np.ndarray,
    clearing: np.ndarray,
) -> None:
    """Widen a circle around each peak: how far the picture falls all round, and where it rises.

    `fall` has two columns: within a bead's radius, and within any.
    """
    finest = max(sy, sx)
    for n in range(start, stop):
        plane, y, x = fine[where[n, 0]], where[n, 1], where[n, 2]
        clearing[n] = _WIDEST_CLEARING
        for pixels in range(2, int(_WIDEST_CLEARING * finest) + 1):
            radius, points = pixels / finest, 7 * pixels
            highest, lowest = -1e300, 1e300
            sin, cos = math.sin(2 * math.pi / points), math.cos(2 * math.pi / points)
            dy, dx = 0.0, radius
            for _ in range(points):
                value = _at(plane, y + round(dy * sy), x + round(dx * sx))
                highest, lowest = max(highest, value), min(lowest, value)
                dy, dx = dy * cos + dx * sin, dx * cos - dy * sin
            if highest > plane[y, x]:
                clearing[n] = radius
                break
            least = plane[y, x] - highest
            is_bead = radius <= _BEAD_RADIUS
            if least >= (_ROUND_BEAD if is_bead else _ROUND) * (plane[y, x] - lowest):
                fall[n, 0] = max(fall[n, 0], least * is_bead)
                fall[n, 1] = max(fall[n, 1], least)
