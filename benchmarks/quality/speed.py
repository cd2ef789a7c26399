"""The time of the refinement, as ratios to peers in the same run."""

import time
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
from scipy import fft

import napari_smre as smre
from benchmarks.common import hardware, table, timed, write_section, yardstick
from benchmarks.quality.scenes import SCENES, STACK
from napari_smre.solvers.refinement import Work

SHAPE, SMALL, STACK_SHAPE = (798, 798), np.s_[300:500, 300:500], (21, 150, 150)


def _times(job: Callable[[], object]) -> tuple[float, float]:
    """On the clock and on all cores together, at best of two."""

    def once() -> tuple[float, float]:
        start = time.process_time()
        return timed(job)[0], time.process_time() - start

    return min(once(), once())


def _seconds_in_ffts(result: smre.Result) -> float:
    """What the same steps would spend on their four FFTs alone, on one core."""
    voxels, tick = [], Work.tick
    with mock.patch.object(Work, "tick", lambda work, n: (voxels.append(n), tick(work, n))):
        smre.refine(result)
    values = np.zeros([fft.next_fast_len(size, True) for size in result.image.shape], np.float32)
    _, pair = _times(lambda: [fft.irfftn(fft.rfftn(values), values.shape) for _ in range(5)])
    return 2 * pair / 5 * sum(voxels) / values.size


def measure() -> None:
    rows, images = [], {}
    for name in ("Filaments, STED", "Filaments, confocal"):
        data, psf = SCENES[name].record(SHAPE, 1)[1], SCENES[name].psf()
        unit = yardstick(data, psf)
        images[f"{name}, 798 × 798"] = data, psf, unit
        images[f"{name}, 200 × 200"] = data[SMALL], psf, unit
    data, psf = STACK.record(STACK_SHAPE, 1)[1], STACK.psf()
    images["Stack, 21 × 150 × 150"] = data, psf, yardstick(data, psf, repeats=1)
    for name, (data, psf, unit) in images.items():
        solve = partial(smre.deconvolve, data, psf, noise=smre.PoissonNoise(), warn=False)
        solving, result = timed(solve)
        seconds, busy = _times(partial(smre.refine, result))
        ratios = (seconds / unit, seconds / solving, busy / _seconds_in_ffts(result))
        rows.append([name, f"{seconds:.2f}", *(f"{ratio:.2f}" for ratio in ratios)])
    header = ["Image", "Seconds", "Times RL", "Times its SMRE", "CPU time over FFTs"]
    write_section("refinement", "speed", f"{table(header, rows)}\n\nMeasured on {hardware()}.")
