"""What a solver yields after each iteration, and the cost that it lowers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_smre.compute.threads import kernel
from napari_smre.model.grid import Grid


@dataclass(frozen=True)
class Step:
    """A solver is an endless iterator over these; its caller decides when to stop.

    `u` lies on the grid, in working units, and is never changed afterwards. `distance` is how many
    times its tolerance the worst stopping criterion was when last measured. `state` lets the same
    solver continue, and is valid only until the next step.
    """

    u: np.ndarray
    converged: bool
    distance: float
    state: Any = None


def norm(values: np.ndarray) -> float:
    """Euclidean. NumPy's would start the threads of its linear algebra library."""
    return float(np.sqrt(np.square(values).sum()))


def cost(u: np.ndarray, grid: Grid, gamma: float = 0.0) -> float:
    """J(u) = sum |grad u| + gamma sum u^2."""
    along_z, along_y, along_x = (s * link for s, link in zip(grid.slopes, grid.links, strict=True))
    variation = _total_variation(np.require(u, np.float32, ["C", "W"]), along_z, along_y, along_x)
    return variation + (gamma * float(np.square(u).sum(dtype=float)) if gamma else 0.0)


@kernel
def _total_variation(u: np.ndarray, wz: np.ndarray, wy: np.ndarray, wx: np.ndarray) -> float:
    nz, ny, nx = u.shape
    total = 0.0
    right = np.empty(nx, np.float32)
    for z in range(nz):
        for y in range(ny):
            row, behind, below = u[z, y], u[(z + 1) % nz, y], u[z, (y + 1) % ny]
            for x in range(nx - 1):
                right[x] = row[x + 1]
            right[nx - 1] = row[0]
            partial = np.float32(0)
            for x in range(nx):
                dz, dy = wz[z] * (behind[x] - row[x]), wy[y] * (below[x] - row[x])
                dx = wx[x] * (right[x] - row[x])
                partial += np.sqrt(dz * dz + dy * dy + dx * dx)
            total += float(partial)
    return total
