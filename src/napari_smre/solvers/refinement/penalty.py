"""A quadratic penalty, sum over voxels of (F t)' M (F t), stored as weights between neighbours.

F is a bank of filters that ignore constants and M a symmetric matrix that varies with the place.
Any such sum equals  sum over voxels i and offsets k of  w[k, i] (t[i] - t[i + offset[k]])^2,
which costs the same to apply however many banks went into it. Arrays are flat here, and padded at
both ends so that no offset leaves them.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from napari_smre.compute.threads import in_parts, kernel

ENTRIES = ((0, 0), (1, 1), (0, 1), (2, 2), (0, 2), (1, 2))  # of a symmetric matrix, as stored
_BLOCK = 1024  # voxels that stay in the fastest cache


def entries(bank: np.ndarray) -> tuple[tuple[int, int], ...]:
    return ENTRIES[: len(bank) * (len(bank) + 1) // 2]


class Penalty:
    """The sum of one such term for each bank, on arrays of one shape."""

    def __init__(self, shape: tuple[int, ...], banks: Sequence[np.ndarray]) -> None:
        self.shape, self.size = shape, int(np.prod(shape))
        self._taps = (np.argwhere(np.ones((3, 3, 3))) - 1) @ (shape[1] * shape[2], shape[2], 1)
        steps = {second - first for bank in banks for first, second, _ in self._pairs(bank)}
        self.offsets = np.array(sorted(steps))
        self.padding = int(self.offsets.max())
        self.weights = np.zeros((len(self.offsets), self.size + 2 * self.padding), np.float32)

    def _pairs(self, bank: np.ndarray) -> list[tuple[int, int, np.ndarray]]:
        """For each pair of taps, how each entry of M adds to the weight between them."""
        filters, pairs = bank.reshape(len(bank), -1), []
        for i, j in combinations(np.flatnonzero(filters.any(axis=0)), 2):
            product = np.outer(filters[:, i], filters[:, j])
            shares = np.array([-product[a, b] - product[b, a] * (a != b) for a, b in entries(bank)])
            if shares.any():
                pairs.append((int(self._taps[i]), int(self._taps[j]), shares))
        return pairs

    def padded(self, t: np.ndarray) -> np.ndarray:
        return np.pad(t.ravel(), self.padding)

    def responses(self, bank: np.ndarray, t: np.ndarray) -> np.ndarray:
        """F t, with zeros on the faces of the array, where the filters do not fit."""
        out = np.zeros((len(bank), self.size), np.float32)
        filters = bank.reshape(len(bank), -1).astype(np.float32)
        taps = self._taps + self.padding
        in_parts(_filter, self.size, self.padded(t), taps, filters, out, pixels=self.size)
        return self._clear_faces(out.reshape(-1, *self.shape))

    def clear(self) -> None:
        self.weights[...] = 0

    def add(self, bank: np.ndarray, matrix: np.ndarray) -> None:
        """Add a term. `matrix` has the `entries` of M along its first axis, and is overwritten."""
        firsts, seconds, shares = map(np.array, zip(*self._pairs(bank), strict=True))
        rows = np.searchsorted(self.offsets, seconds - firsts)
        flat = self._clear_faces(matrix).reshape(len(matrix), -1)
        plan = (rows, firsts + self.padding, shares.astype(np.float32))
        in_parts(_assemble, self.weights.shape[1], flat, *plan, self.weights, pixels=self.size)

    def half_gradient(self, padded: np.ndarray, out: np.ndarray) -> np.ndarray:
        in_parts(_apply, self.size, padded, self.weights, self.offsets, out, pixels=self.size)
        return out

    def curvature_bound(self) -> np.ndarray:
        """A diagonal matrix above the penalty's Hessian, since (a - b)^2 <= 2 a^2 + 2 b^2."""
        bound = np.zeros(self.size, np.float32)
        in_parts(_bound, self.size, self.weights, self.offsets, bound, pixels=self.size)
        return bound

    def _clear_faces(self, stack: np.ndarray) -> np.ndarray:
        stack[..., [0, -1]] = stack[:, :, [0, -1]] = 0
        if self.shape[0] > 1:
            stack[:, [0, -1]] = 0
        return stack


@kernel
def _add_scaled(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@kernel
def _filter(
    start: int, stop: int, t: np.ndarray, taps: np.ndarray, filters: np.ndarray, out: np.ndarray
) -> None:
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        for f in range(len(filters)):
            for k in range(len(taps)):
                if filters[f, k] != 0:
                    _add_scaled(out[f, first:last], filters[f, k], t[first + taps[k] :])


@kernel
def _assemble(
    start: int,
    stop: int,
    matrix: np.ndarray,
    rows: np.ndarray,
    shifts: np.ndarray,
    shares: np.ndarray,
    weights: np.ndarray,
) -> None:
    for block in range(start, stop, _BLOCK):
        for pair in range(len(rows)):
            shift = shifts[pair]
            first, last = max(block, shift), min(block + _BLOCK, stop, shift + matrix.shape[1])
            for entry in range(len(matrix)):
                if first < last and shares[pair, entry] != 0:
                    values = matrix[entry, first - shift :]
                    _add_scaled(weights[rows[pair], first:last], shares[pair, entry], values)


@kernel
def _apply(
    start: int, stop: int, t: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    padding = offsets[-1]
    for block in range(start, stop, _BLOCK):
        total, at = out[block : min(block + _BLOCK, stop)], block + padding
        total[:] = 0
        here = t[at:]
        for k in range(len(offsets)):
            after, before = t[at + offsets[k] :], t[at - offsets[k] :]
            forth, back = weights[k, at:], weights[k, at - offsets[k] :]
            for i in range(len(total)):
                total[i] += forth[i] * (here[i] - after[i]) + back[i] * (here[i] - before[i])


@kernel
def _bound(
    start: int, stop: int, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    total, at, zero = out[start:stop], start + offsets[-1], np.float32(0)
    for k in range(len(offsets)):
        forth, back = weights[k, at:], weights[k, at - offsets[k] :]
        for i in range(len(total)):
            total[i] += np.float32(4) * (max(forth[i], zero) + max(back[i], zero))
