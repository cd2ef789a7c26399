"""Regions in which nothing was recorded, as stitching, deskewing and registration leave them.

They hold one value throughout. So do true darkness and what a black level cuts off, but from
those the light rises gradually, while beside an empty region it is there at once.
"""

import numpy as np
from scipy import ndimage

from napari_smre.model.defects.evidence import Evidence
from napari_smre.model.noise import Noise, PoissonNoise

_SIDE = 4  # of the least square of one value that counts
_LEAST_AREA = 64
_MOST_TIES = 0.3  # the share of recorded pixels that may read the fill value by chance
_FEW = 0.03
_NEAR, _FAR = 2, 5  # pixels from the region: beyond a rim, and where a blurred edge has risen
_RISEN = 0.85
_MOST_SHARPNESS = 5.0  # under a narrower PSF, a specimen may rise from darkness at once
_WIDEST_RIM = (2, 6, 6)
_LEAST_KINK = (0.05, 0.015, 0.015)
_IN_PLANE = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))


def find_empty(
    values: np.ndarray, observed: np.ndarray, noise: Noise | None, evidence: Evidence | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """The empty pixels of (z, y, x) values, and those that interpolation has mixed with them.

    With no `noise` and `evidence`, only the values themselves are asked.
    """
    if (found := find_plateau(values, observed)) is None:
        return None
    fill, core = found
    filled = observed & (values == fill)
    recorded = observed & ~filled
    if _is_below_darkness(fill, values, recorded, noise):
        empty = ndimage.binary_propagation(core, mask=filled)
    else:
        below, above = (
            np.count_nonzero(recorded & side) for side in (values < fill, values > fill)
        )
        if above <= _FEW * below:
            return None  # saturation
        may_be_dark = bool(below <= _FEW * above)
        blank = _blank_planes(filled, observed)
        core[~recorded.any(axis=(1, 2))] = False
        empty = filled & blank[:, None, None]
        if not (may_be_dark and evidence and evidence.sharpness > _MOST_SHARPNESS):
            empty |= _abrupt_region(values, fill, core, filled, recorded, may_be_dark)
        if not empty.any():
            return None
    return empty, _rim(values, fill, empty, observed & ~empty)


def surely_recorded(plane: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The observed pixels but for what may be an empty region or its rim, with no noise model."""
    values, seen = plane[None], observed[None]
    if (found := find_plateau(values, seen)) is None:
        return observed
    if (regions := find_empty(values, seen, None, None)) is not None:
        return observed & ~(regions[0] | regions[1])[0]
    heights = values[seen & (values != found[0])] - np.float64(found[0])
    heights = heights[:: heights.size // 20_000 + 1]
    if len(np.unique(heights)) < 8 or not 0 < np.median(heights) < 2 * np.quantile(heights, 0.15):
        return observed
    # Few values lie near that of the region, so it is no darkness, and its rim is a wide one.
    return observed & ~ndimage.maximum_filter(found[1][0], 2 * (_SIDE + _WIDEST_RIM[2]) + 1)


def find_plateau(values: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The value that fills the most squares of a grid, and those squares."""
    depth, height, width = values.shape
    rows, columns = height // _SIDE, width // _SIDE
    inside = np.s_[:, : rows * _SIDE, : columns * _SIDE]
    corners = values[inside][:, ::_SIDE, ::_SIDE]
    even = np.ones(corners.shape, bool)
    for y, x in np.ndindex(_SIDE, _SIDE):
        place = np.s_[:, y::_SIDE, x::_SIDE]
        even &= (values[inside][place] == corners) & observed[inside][place]
        if not even.any():
            return _constant_border(values, observed)
    levels, counts = np.unique(corners[even], return_counts=True)
    if counts.max() * _SIDE**2 < _LEAST_AREA:
        return _constant_border(values, observed)
    fill = levels[counts.argmax()]
    core = np.zeros((depth, height, width), bool)
    core[inside] = (even & (corners == fill)).repeat(_SIDE, 1).repeat(_SIDE, 2)
    return fill, core


def _constant_border(values: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray] | None:
    """A border too thin for the squares, as a small shift leaves it."""
    core, fill = np.zeros(values.shape, bool), None
    for edge in (np.s_[:, 0], np.s_[:, -1], np.s_[:, :, 0], np.s_[:, :, -1]):
        lines = values[edge]
        even = (lines == lines[:, :1]).all(1) & observed[edge].all(1)
        if even.any() and lines.shape[1] >= _LEAST_AREA // 2:
            fill = lines[even][0, 0] if fill is None else fill
            core[edge] |= (even & (lines[:, 0] == fill))[:, None]
    return None if fill is None else (fill, core)


def _is_below_darkness(
    fill: float, values: np.ndarray, recorded: np.ndarray, noise: Noise | None
) -> bool:
    """Whether no pixel that works reads so little. If most do, the offset is wrong instead."""
    if not isinstance(noise, PoissonNoise):
        return False
    least = np.float64(noise.offset - 4 * noise.read_noise - 4 * noise.gain)
    below = np.count_nonzero(recorded & (values < least))
    return bool(fill < least and below <= np.count_nonzero(recorded) / 2)


def _blank_planes(filled: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Runs of planes of one value, beside a plane in which most pixels have another."""
    seen = np.maximum(np.count_nonzero(observed, axis=(1, 2)), 1)
    alive = np.count_nonzero(observed & ~filled, axis=(1, 2)) / seen
    lit = alive > np.maximum(_MOST_TIES, 0.7 * ndimage.maximum_filter1d(alive, 3))
    return ndimage.binary_propagation(ndimage.binary_dilation(lit) & (alive == 0), mask=alive == 0)


def _abrupt_region(
    values: np.ndarray,
    fill: float,
    core: np.ndarray,
    filled: np.ndarray,
    recorded: np.ndarray,
    may_be_dark: bool,
) -> np.ndarray | bool:
    """The region around the `core`, unless the light may be fading into it."""
    live_planes = recorded.any(axis=(1, 2), keepdims=True)
    loose = np.count_nonzero(filled & ~core & live_planes)
    if not core.any() or loose > _MOST_TIES * (loose + np.count_nonzero(recorded)):
        return False
    if not _is_noisy(values, recorded):
        return False  # a drawing
    region = ndimage.binary_propagation(core, mask=filled & live_planes)
    if not may_be_dark:
        return region
    rings, reached = [], region
    for _ in range(_FAR):
        before, reached = reached, ndimage.binary_dilation(reached, _IN_PLANE)
        rings.append(np.abs(values[reached & ~before & (recorded | filled)] - np.float64(fill)))
    near, far = rings[_NEAR - 1], rings[-1]
    if len(far) < max(0.6 * len(rings[0]), _LEAST_AREA / 2):
        return False  # thin structures have no far side
    background = np.quantile(far, 0.15)
    near_level, far_level = (np.minimum(ring, background).mean() for ring in (near, far))
    usual = max(np.median(ring) for ring in rings[_NEAR:])
    return region if near_level > _RISEN * far_level and np.median(near) > 0.6 * usual else False


def _is_noisy(values: np.ndarray, recorded: np.ndarray) -> bool:
    """Noise turns up and down at two pixels in three, or fewer if they are few levels apart."""
    rows = np.s_[:, :: values[..., 0].size // 512 + 1]
    slopes = np.sign(np.diff(np.where(recorded[rows], values[rows], np.nan)))
    turns = slopes[..., 1:] * slopes[..., :-1]
    return bool(np.count_nonzero(turns < 0) > 0.25 * np.count_nonzero(np.isfinite(turns)))


def _rim(values: np.ndarray, fill: float, empty: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """From each side in turn: the layers up to the last one that breaks with those behind it."""
    rim = np.zeros(values.shape, bool)
    for axis in (2, 1, 0):
        for way in (1, -1):
            heights, gap, usable, marks = (
                np.moveaxis(a, axis, 0)[::way] for a in (values, empty, recorded & ~rim, rim)
            )
            first, *across = np.nonzero(gap[:-1] & usable[1:])
            along = first + 1 + np.arange(_WIDEST_RIM[axis] + 2)[:, None]
            index = (np.minimum(along, len(gap) - 1), *across)
            valid = np.logical_and.accumulate((along < len(gap)) & usable[index])
            width = _rim_width(heights[index] - np.float64(fill), valid, axis)
            marks[tuple(np.broadcast_to(i, valid.shape)[:width][valid[:width]] for i in index)] = 1
    return rim


def _rim_width(layers: np.ndarray, valid: np.ndarray, axis: int) -> int:
    """`layers` has a row for each distance from the region, and holds heights above its value."""
    steps = np.zeros((2, len(layers) - 1))
    # In depth the specimen changes much from layer to layer, so only its background can tell.
    tail = 0.35 if axis == 0 else 0.1
    for k in range(len(layers) - 1):
        outer, inner = layers[k, valid[k + 1]], layers[k + 1, valid[k + 1]]
        if len(outer) >= _LEAST_AREA // 4:
            contrast = (inner - outer) / np.maximum(np.abs(inner) + np.abs(outer), 1e-30)
            cut = int(tail * len(outer))
            middle = np.sort(contrast)[cut : len(outer) - cut]
            steps[:, k] = abs(middle.mean()), 1.1 * contrast.std() / np.sqrt(len(outer))
    step, error = steps
    kinks = step[:-1] > np.maximum(_LEAST_KINK[axis], 4 * error[:-1]) + 2 * step[1:]
    # A rim begins at the region. A kink further in, after a sound layer, is the specimen's.
    kinks &= np.logical_and.accumulate(step[:-1] > min(_LEAST_KINK))
    return int(np.flatnonzero(kinks).max(initial=-1)) + 1
