"""Products and solves with one matrix for each lateral frequency, eight frequencies at a time.

Spectra arrive as (plane, ky, re and im of each kx). The matrices are real and even in ky, so four
vectors share one: the real and imaginary parts at ky and at -ky. A row of spectra is *gathered* as
[group of kx, plane, the four vectors x the eight kx of the group].
"""

import numpy as np

from napari_smre.compute.lanes import LANES, repeated
from napari_smre.compute.lanes import load_within as load
from napari_smre.compute.lanes import store_within as store
from napari_smre.compute.threads import Single, kernel

_B, _C, _D, SHARING = LANES, 2 * LANES, 3 * LANES, 4 * LANES
_ZERO, _ONE = np.float32(0), np.float32(1)
# Of the diagonal. It keeps the pivots positive in float32, and only damps the step.
_RIDGE = np.float32(1 + 2e-5)


@kernel
def multiply(
    start: int, stop: int, table: np.ndarray, rows: np.ndarray, spectra: np.ndarray, out: np.ndarray
) -> None:
    """out[z] = the sum over j of table[rows[z, j]] spectra[j], for ky from start to stop."""
    groups = table.shape[1]
    source = np.zeros((groups, len(spectra), SHARING), np.float32)
    product = np.empty((groups, len(out), SHARING), np.float32)
    block = np.empty_like(table[0, 0])
    for ky in range(start, stop):
        gather(spectra, ky, source)
        for group in range(groups):
            _fetch(table[ky, group], block)
            _product(block, rows, source[group], product[group])
        _scatter(product, ky, out)


@kernel
def factorise(
    start: int,
    stop: int,
    table: np.ndarray,
    columns: np.ndarray,
    weight: Single,
    diagonal: np.ndarray,
    coupling: Single,
    factors: np.ndarray,
) -> None:
    """A = L D L^T, for A = weight T^T T + diagonal(k) + coupling x (the periodic Laplacian in z).

    `columns` is the transpose of the table's `rows`. Row i of `factors` starts at i (i + 1) / 2,
    and holds that of -L, and then 1 / D.
    """
    planes, depth = columns.shape
    four = np.zeros((depth, SHARING), np.float32)  # columns of T
    gram = np.empty((planes, SHARING), np.float32)  # the same columns of T^T T
    scaled = np.empty((planes, LANES), np.float32)  # a row of L D
    minus = repeated(-_ONE)
    for ky in range(start, stop):
        for group in range(table.shape[1]):
            block, out = table[ky, group], factors[ky, group]
            own = load(diagonal, (ky * table.shape[1] + group) * LANES) + repeated(
                coupling + coupling
            )
            for i in range(planes):
                if i % 4 == 0:
                    for j in range(min(4, planes - i)):
                        for z in range(depth):
                            entry = load(block, columns[i + j, z] * LANES)
                            store(four, z * SHARING + j * LANES, entry)
                    _product(block, columns, four, gram[: i + 4])
                row = i * (i + 1) // 2
                for j in range(i + 1):
                    entry = repeated(weight) * load(gram, j * SHARING + i % 4 * LANES)
                    if j == i:
                        entry = (entry + own) * repeated(_RIDGE)
                    elif j == i - 1 or i - j == planes - 1:
                        entry = entry + repeated(-coupling)
                    above, other = j * (j + 1) // 2, repeated(_ZERO)
                    for k in range(j):  # two sums in turn, so that none waits for the last
                        term = load(scaled, k * LANES) * load(out, (above + k) * LANES)
                        entry, other = other, entry + term
                    entry = entry + other
                    if j == i:
                        store(out, (row + i) * LANES, repeated(_ONE) / entry)
                    else:
                        store(scaled, j * LANES, entry)
                        pivot = load(out, (above + j) * LANES)
                        store(out, (row + j) * LANES, minus * entry * pivot)


@kernel
def correct(
    start: int,
    stop: int,
    table: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    factors: np.ndarray,
    weight: Single,
    diagonal: np.ndarray,
    coupling: Single,
    current: np.ndarray,
    objects: np.ndarray,
    images: np.ndarray,
) -> None:
    """Move `current`, the gathered u, to the solution of A u = objects + weight T^T v.

    `images` comes as v - T u. Then overwrite `objects` with u, and `images` with T u. Solving
    for the change of u keeps the rounding errors as small as that change.
    """
    groups, planes = table.shape[1], len(objects)
    sides = np.zeros((groups, planes, SHARING), np.float32)
    seen = np.zeros((groups, len(images), SHARING), np.float32)
    returned = np.empty((planes, SHARING), np.float32)
    block = np.empty_like(table[0, 0])
    minus, ring = repeated(-_ONE), repeated(coupling)
    for ky in range(start, stop):
        gather(objects, ky, sides)
        gather(images, ky, seen)
        for group in range(groups):
            u, side = current[ky, group], sides[group]
            _fetch(table[ky, group], block)
            _product(block, columns, seen[group], returned)
            own = minus * (load(diagonal[ky], group * LANES) + ring + ring)
            for j in range(planes):
                before, after = (j - 1) % planes * SHARING, (j + 1) % planes * SHARING
                for lane in range(0, SHARING, LANES):
                    at = j * SHARING + lane
                    rest = (
                        load(side, at) + repeated(weight) * load(returned, at) + own * load(u, at)
                    )
                    store(side, at, rest + ring * (load(u, before + lane) + load(u, after + lane)))
            _substitute(factors[ky, group], side)
            for at in range(0, u.size, LANES):
                store(u, at, load(u, at) + load(side, at))
            _product(block, rows, u, seen[group])
        _scatter(current[ky], ky, objects)
        _scatter(seen, ky, images)


@kernel
def _substitute(factors: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x with (L D L^T)^-1 x."""
    planes = len(x)
    for step in range(2 * planes):
        forward = step < planes
        i = step if forward else 2 * planes - 1 - step
        row, at = i * (i + 1) // 2, i * SHARING
        pivot = repeated(_ONE) if forward else load(factors, (row + i) * LANES)
        a, b = pivot * load(x, at), pivot * load(x, at + _B)
        c, d = pivot * load(x, at + _C), pivot * load(x, at + _D)
        index = row if forward else row + 2 * i + 1  # along a row of L, or down a column
        for j in range(0 if forward else i + 1, i if forward else planes):
            entry, of = load(factors, index * LANES), j * SHARING
            a, b = a + entry * load(x, of), b + entry * load(x, of + _B)
            c, d = c + entry * load(x, of + _C), d + entry * load(x, of + _D)
            index += 1 if forward else j + 1
        for lane, value in enumerate((a, b, c, d)):
            store(x, at + lane * LANES, value)


@kernel
def _product(block: np.ndarray, rows: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        a = b = c = d = repeated(_ZERO)
        for j in range(len(x)):
            entry, of = load(block, rows[i, j] * LANES), j * SHARING
            a, b = a + entry * load(x, of), b + entry * load(x, of + _B)
            c, d = c + entry * load(x, of + _C), d + entry * load(x, of + _D)
        for lane, value in enumerate((a, b, c, d)):
            store(out, i * SHARING + lane * LANES, value)


@kernel
def _fetch(block: np.ndarray, copy: np.ndarray) -> None:
    """Memory is much faster when it is read in order."""
    for at in range(0, block.size, LANES):
        store(copy, at, load(block, at))


@kernel
def gather(spectra: np.ndarray, ky: int, out: np.ndarray) -> None:
    planes, height, floats = spectra.shape
    line = np.zeros((2, len(out) * LANES), np.float32)
    for plane in range(planes):
        for half, y in enumerate((ky, -ky % height)):
            for x in range(floats // 2):
                line[0, x], line[1, x] = spectra[plane, y, 2 * x], spectra[plane, y, 2 * x + 1]
            for group in range(len(out)):
                at = (group * planes + plane) * SHARING + 2 * LANES * half
                store(out, at, load(line, group * LANES))
                store(out, at + LANES, load(line, (len(out) + group) * LANES))


@kernel
def _scatter(gathered: np.ndarray, ky: int, spectra: np.ndarray) -> None:
    planes, height, floats = spectra.shape
    groups = len(gathered)
    line = np.empty((2, groups * LANES), np.float32)
    for plane in range(planes):
        for half, y in enumerate((ky, -ky % height)):
            for group in range(groups):
                at = (group * planes + plane) * SHARING + 2 * LANES * half
                store(line, group * LANES, load(gathered, at))
                store(line, (groups + group) * LANES, load(gathered, at + LANES))
            for x in range(floats // 2):
                spectra[plane, y, 2 * x], spectra[plane, y, 2 * x + 1] = line[0, x], line[1, x]
