"""A quadratic penalty, sum over voxels of (F t)' M (F t), stored as weights between neighbours.

F is a bank of filters that ignore constants and M a symmetric matrix that varies with the place.
Any such sum equals  sum over voxels i and offsets k of  w[k, i] (t[i] - t[i + offset[k]])^2,
which costs the same to apply however many banks went into it. Arrays are those of a `FlatGrid`.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from napari_smre.compute.threads import kernel
from napari_smre.solvers.refinement.derivatives import Bank
from napari_smre.solvers.refinement.flat import FlatGrid
from napari_smre.solvers.refinement.vectors import WIDTH, filled, larger, load, store

_TAPS = np.argwhere(np.ones((3, 3, 3))) - 1


class Penalty:
    """The sum of one such term for each bank. Fill `matrices`, then call `assemble`.

    `matrices[n]` has the `entries` of the n-th bank's M along its first axis.
    """

    def __init__(self, flat: FlatGrid, banks: Sequence[Bank]) -> None:
        self.flat, self.banks = flat, tuple(banks)
        counts = [len(bank.entries) for bank in banks]
        self._entries = flat.zeros(sum(counts))
        self.matrices = np.split(self._entries, np.cumsum(counts)[:-1])
        self._offsets, self._sums = _plan(self.banks, flat.strides, flat.length)
        self._weights = flat.zeros(len(self._offsets))

    def responses(self, bank: Bank, t: np.ndarray, out: np.ndarray) -> np.ndarray:
        """F t in the first rows of `out`, with zeros on the faces, where the filters do not fit."""
        out, offsets = out[: len(bank.filters)], _TAPS @ self.flat.strides
        for taps, response in zip(bank.filters.reshape(-1, 27), out, strict=True):
            self.flat.combine(t, offsets[taps != 0], taps[taps != 0].astype(np.float32), response)
        return self._clear_faces(out)

    def assemble(self) -> None:
        self._clear_faces(self._entries)
        for (offsets, factors), weights in zip(self._sums, self._weights, strict=True):
            self.flat.combine(self._entries, offsets, factors, weights)

    def half_gradient(self, t: np.ndarray, out: np.ndarray) -> np.ndarray:
        self.flat.run(_apply, t, self._weights, self._offsets, out)
        return out

    def curvature_bound(self) -> np.ndarray:
        """A diagonal matrix above the penalty's Hessian, since (a - b)^2 <= 2 a^2 + 2 b^2."""
        bound = self.flat.zeros()
        self.flat.run(_bound, self._weights, self._offsets, bound)
        return bound

    def _clear_faces(self, arrays: np.ndarray) -> np.ndarray:
        stack = self.flat.view(arrays)
        stack[..., 0] = stack[..., -1] = stack[:, :, 0] = stack[:, :, -1] = 0
        if self.flat.shape[0] > 1:
            stack[:, 0] = stack[:, -1] = 0
        arrays[:, self.flat.inner.stop :] = 0
        return arrays


@lru_cache(64)
def _plan(
    banks: tuple[Bank, ...], strides: tuple[int, ...], length: int
) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """The offsets, and for each the sum of shifted entries of the matrices that is its weight."""
    places, terms, row = _TAPS @ strides, defaultdict(list), 0
    for bank in banks:
        filters = bank.filters.reshape(-1, 27)
        for i, j in combinations(np.flatnonzero(filters.any(axis=0)), 2):
            shares = -bank.product(filters[:, i], filters[:, j])
            for entry in np.flatnonzero(np.abs(shares) > 1e-12):
                source = (row + entry) * length - places[i]
                terms[int(places[j] - places[i])].append((source, shares[entry]))
        row += len(bank.entries)
    offsets = sorted(terms)
    sums = [tuple(zip(*terms[offset], strict=True)) for offset in offsets]
    return np.array(offsets), [(np.array(at), np.array(by, np.float32)) for at, by in sums]


@kernel
def _apply(
    start: int, stop: int, t: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    for i in range(start, stop, WIDTH):
        here, total = load(t, i), filled(0)
        for k in range(len(offsets)):
            step, at = offsets[k], k * len(t) + i
            forth = load(weights, at) * (here - load(t, i + step))
            total = total + (forth + load(weights, at - step) * (here - load(t, i - step)))
        store(out, i, total)


@kernel
def _bound(
    start: int, stop: int, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    for i in range(start, stop, WIDTH):
        total = zero = filled(0)
        for k in range(len(offsets)):
            at = k * len(out) + i
            total = total + larger(load(weights, at), zero)
            total = total + larger(load(weights, at - offsets[k]), zero)
        store(out, i, filled(4) * total)
