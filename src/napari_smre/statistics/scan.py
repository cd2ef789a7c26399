"""The scan of all windows of the energy test for the worst ones: the solver's hottest search."""

from typing import NamedTuple

import numpy as np

from napari_smre.compute.threads import in_parts, kernel
from napari_smre.statistics.windows import Families

ALL_OBSERVED = np.zeros((0, 0, 0))  # stands for the table of counts when no pixel is masked
_SMALLEST_NEIGHBOURHOOD = 4
_RUN = 64  # windows that are ruled out together, by one vectorised loop


class Scan(NamedTuple):
    """The largest score, and the worst violator of each family in each neighbourhood.

    A key is the family's index times the image's size, plus the flat index of the first pixel.
    """

    statistic: float
    keys: np.ndarray
    scores: np.ndarray


def scan(energies: np.ndarray, counts: np.ndarray, families: Families, threshold: float) -> Scan:
    """From the summed tables of the squared residuals and of the observed pixels."""
    layouts = np.array([(i, *family.size, *family.stride) for i, family in enumerate(families)])
    layouts = np.vstack([layouts[::2], layouts[1::2]])  # large windows take longer
    parts = in_parts(
        _scan, len(layouts), energies, counts, layouts, float(threshold), pixels=energies.size
    )
    statistics, keys, scores = zip(*parts, strict=True)
    return Scan(max(statistics), np.concatenate(keys), np.concatenate(scores))


@kernel
def _least_energy(count: float, score: float) -> float:
    """The energy above which a window of `count` pixels has more than `score`."""
    root = score / np.sqrt(8 * np.sqrt(count)) + np.sqrt(np.sqrt(count - 0.5))
    return root**4 if root > 0 else -1.0


@kernel
def _band(table: np.ndarray, z0: int, z1: int, y0: int, y1: int, out: np.ndarray) -> None:
    """out[x] = the sum over [z0:z1, y0:y1, :x]."""
    for x in range(len(out)):
        out[x] = table[z1 - 1, y1, x] - table[z1 - 1, y0, x]
    if z0 > 0:
        for x in range(len(out)):
            out[x] -= table[z0 - 1, y1, x] - table[z0 - 1, y0, x]


@kernel
def _band_at(table: np.ndarray, z0: int, z1: int, y0: int, y1: int, x: int) -> float:
    through = table[z1 - 1, y1, x] - table[z1 - 1, y0, x]
    return through - (table[z0 - 1, y1, x] - table[z0 - 1, y0, x]) if z0 > 0 else through


# Unsigned indices spare numba its test for negative ones, which would keep a loop from vectorising.
@kernel
def _any_above(band: np.ndarray, start: int, stop: int, width: int, floor: float) -> bool:
    above = 0
    for x in range(np.uint64(start), np.uint64(stop)):
        above += band[x + np.uint64(width)] - band[x] > floor
    return above > 0


@kernel
def _fewest(band: np.ndarray, start: int, stop: int, width: int) -> float:
    fewest = np.int32(2**31 - 1)  # a minimum of integers vectorises
    for x in range(np.uint64(start), np.uint64(stop)):
        fewest = min(fewest, np.int32(band[x + np.uint64(width)] - band[x]))
    return max(float(fewest), 1.0)


@kernel
def _scan(
    first: int, last: int, energies: np.ndarray, counts: np.ndarray, layouts: np.ndarray, q: float
) -> tuple[float, np.ndarray, np.ndarray]:
    nz, ny, nx = energies.shape[0], energies.shape[1] - 1, energies.shape[2] - 1
    energy, count = np.empty(nx + 1), np.empty(nx + 1)
    worst, keys, scores = -1e30, [0][:0], [0.0][:0]
    for layout in range(first, last):
        index, sz, sy, sx, dz, dy, dx = layouts[layout]
        # A partition keeps all its violators: they do not overlap.
        cz, cy, cx = sz, sy, sx
        if dx == 1 and dy == 1:
            cy, cx = max(sy, _SMALLEST_NEIGHBOURHOOD), max(sx, _SMALLEST_NEIGHBOURHOOD)
        best = np.zeros((ny // cy + 1, nx // cx + 1))
        where = np.full(best.shape, -1)
        z_end, y_end, x_end = max(nz - sz, 0) + dz, max(ny - sy, 0) + dy, max(nx - sx, 0) + dx
        for z in range(0, z_end, dz):
            z1 = min(z + sz, nz)
            for y in range(0, y_end, dy):
                y1 = min(y + sy, ny)
                _band(energies, z, z1, y, y1, energy)
                section, masked = float((z1 - z) * (y1 - y)), False
                if len(counts):
                    masked = _band_at(counts, z, z1, y, y1, nx) < section * nx - 0.5
                if masked:
                    _band(counts, z, z1, y, y1, count)
                usual = _least_energy(section * sx, min(worst, q)) if dx == 1 else -1.0
                for run in range(0, x_end, _RUN * dx):
                    end, floor = min(run + _RUN * dx, x_end), usual
                    if dx == 1:
                        reach = end - 1 + sx
                        if masked and count[reach] - count[run] < section * (reach - run) - 0.5:
                            floor = _least_energy(_fewest(count, run, end, sx), min(worst, q))
                        if not _any_above(energy, run, end, sx, floor):
                            continue
                    for x in range(run, end, dx):
                        x1 = min(x + sx, nx)
                        t = energy[x1] - energy[x]
                        if t <= floor:
                            continue
                        n = count[x1] - count[x] if masked else section * (x1 - x)
                        if n < 0.5:
                            continue
                        roots = np.sqrt(np.sqrt(max(t, 0.0))) - np.sqrt(np.sqrt(n - 0.5))
                        score = roots * np.sqrt(8 * np.sqrt(n))
                        worst = max(worst, score)
                        if score > q:
                            j, i = y // cy, x // cx
                            if score - q > best[j, i]:
                                best[j, i] = score - q
                                where[j, i] = ((index * nz + z) * ny + y) * nx + x
            if (z + dz) % cz == 0 or z + dz >= z_end:
                for j in range(best.shape[0]):
                    for i in range(best.shape[1]):
                        if where[j, i] >= 0:
                            keys.append(where[j, i])
                            scores.append(best[j, i] + q)
                            best[j, i], where[j, i] = 0.0, -1
    return worst, np.array(keys), np.array(scores)
