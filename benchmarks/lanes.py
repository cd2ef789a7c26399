"""What compute/lanes.py gains: the sweep over the active windows, beside plain loops."""

import time
from collections.abc import Callable

import numba
import numpy as np

import napari_smre as smre
from napari_smre.compute.threads import kernel
from napari_smre.solvers.fast import active_windows


def plain_sweep(
    order: np.ndarray,
    idle_too: bool,
    boxes: np.ndarray,
    bounds: np.ndarray,
    multipliers: np.ndarray,
    excess: np.ndarray,
    weight: np.ndarray,
    cover: np.ndarray,
) -> None:
    one = np.float32(1)
    for k in order:
        z0, y0, x0, z1, y1, x1 = boxes[k]
        energy = slope = np.float32(0)
        for z in range(z0, z1):
            for y in range(y0, y1):
                for x in range(np.uint64(x0), np.uint64(x1)):
                    h = weight[z, y, x]
                    shrink = one / (one + h * cover[z, y, x])
                    term = h * (excess[z, y, x] * shrink) ** 2
                    energy, slope = energy + term, slope + term * h * shrink
        step = -multipliers[k]
        if slope > 0:
            step = max(energy / slope * (np.sqrt(energy / bounds[k]) - 1), step)
        if step != 0:
            multipliers[k] += step
            for z in range(z0, z1):
                for y in range(y0, y1):
                    for x in range(np.uint64(x0), np.uint64(x1)):
                        cover[z, y, x] = max(cover[z, y, x] + np.float32(step), np.float32(0))


IN_ORDER = kernel(plain_sweep)
REORDERED = numba.njit(plain_sweep, fastmath=True, error_model="numpy")


def sweep_seconds(result: smre.Result) -> list[float]:
    """CPU seconds for one sweep over the result's last windows: with lanes, in order, reordered."""
    projection = result.solutions[0].step.state.projection
    windows, problem = projection.windows, result.solutions[0].problem
    excess = projection.z[problem.grid.inner] - problem.data
    weight, order = 1 / projection.root**2, np.concatenate(windows._turns)

    def run(sweep: Callable[..., None]) -> tuple[float, np.ndarray]:
        multipliers, cover = windows.multipliers.copy(), windows.cover.copy()
        start = time.process_time()
        sweep(order, True, windows.boxes, windows.bounds, multipliers, excess, weight, cover)
        return time.process_time() - start, multipliers

    sweeps = active_windows._sweep, IN_ORDER, REORDERED
    ours, *others = (run(sweep)[1] for sweep in sweeps)
    np.testing.assert_allclose(others, [ours, ours], atol=1e-2 * ours.max())
    return [min(run(sweep)[0] for _ in range(20)) for sweep in sweeps]
