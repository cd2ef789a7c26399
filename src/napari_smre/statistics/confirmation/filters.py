"""Smoothing and reading (z, y, x) arrays whose borders continue outwards."""

from collections.abc import Sequence

import numpy as np

from napari_smre.model.blur import convolve

KEEP = np.ones(1)  # the profile that leaves an axis alone
_DRIFT = 2.5  # sigmas by which a path may move sideways, from one plane to the next


def smoothed(values: np.ndarray, profiles: Sequence[np.ndarray]) -> np.ndarray:
    """Convolved with one symmetric profile per axis, as float32."""
    radii = [len(profile) // 2 for profile in profiles]
    if not any(radii):
        return np.require(values, np.float32, ["C", "W"])
    padded = np.pad(values, [(radius, radius) for radius in radii], mode="edge")
    inner = tuple(slice(r, r + size) for r, size in zip(radii, values.shape, strict=True))
    return np.ascontiguousarray(convolve(padded, profiles)[inner])


def pooled(values: np.ndarray, planes: int) -> np.ndarray:
    """The mean of each plane and so many on either side."""
    return smoothed(values, (np.full(2 * planes + 1, 1 / (2 * planes + 1)), KEEP, KEEP))


def beside(values: np.ndarray, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """[centre, offset], with the borders continued."""
    places = np.clip(centres[:, None] + offsets, 0, np.array(values.shape) - 1)
    return values[tuple(np.moveaxis(places, -1, 0))]


def dips_in_depth(
    values: np.ndarray, centres: np.ndarray, sigma: Sequence[float], planes: int
) -> np.ndarray:
    """How far the brightest path from each centre falls, up or down, whichever is less."""
    reach = np.ceil(_DRIFT * np.array(sigma[1:])).astype(int)
    moves = np.argwhere(np.ones((1, *(2 * reach + 1)))) - (0, *reach)
    lowest = np.full((2, len(centres)), np.inf)
    for low, way in zip(lowest, (1, -1), strict=True):
        path = centres.copy()
        for _ in range(planes):
            path[:, 0] += way
            around = beside(values, path, moves)
            path += moves[around.argmax(1)]
            is_inside = (path[:, 0] >= 0) & (path[:, 0] < len(values))
            np.minimum(low, np.where(is_inside, around.max(1), -np.inf), out=low)
    return values[tuple(centres.T)] - lowest.max(0)
