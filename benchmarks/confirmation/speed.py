"""Processor time against Richardson-Lucy, and memory."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from skimage import restoration

import napari_smre as smre
from benchmarks.common import hardware, table, write_section
from benchmarks.confirmation.samples import PHOTONS, richardson_lucy
from napari_smre.simulation import microtubules, record

FRAMES = {
    (798, 798): smre.GaussianPSF(fwhm_nm=70, pixel_size_nm=22.5),
    (24, 192, 192): smre.GaussianPSF(fwhm_nm=(550, 200, 200), pixel_size_nm=(200, 65, 65)),
}


def _seconds(task: Callable[[], Any], repeats: int = 2) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return min(times)


def _row(shape: tuple[int, ...], psf: smre.GaussianPSF) -> list[str]:
    rng = np.random.default_rng(0)
    data = record(microtubules(shape, rng, count=100, background=2), psf, rng)
    confirm = partial(smre.confirm, data, richardson_lucy(data, 15, psf), psf, noise=PHOTONS)
    found = confirm()  # compiles
    image, kernel = data.astype(np.float32), psf.kernel.astype(np.float32)
    peer = _seconds(lambda: restoration.richardson_lucy(image, kernel, 50, clip=False), 1)
    first, again = _seconds(confirm), _seconds(lambda: found.at(0.5).labels)
    tracemalloc.start()
    confirm()
    peak = tracemalloc.get_traced_memory()[1] / data.size
    tracemalloc.stop()
    cells = f"{first:.1f} s", f"{first / peer:.2f}", f"{1000 * again:.0f} ms", f"{peak:.0f}"
    return [" × ".join(map(str, shape)), *cells]


def measure() -> None:
    header = ["Frame", "Processor time", "Over Richardson-Lucy's", "A new alpha", "Bytes a pixel"]
    rows = [_row(shape, psf) for shape, psf in FRAMES.items()]
    write_section("confirmation", "speed", f"{table(header, rows)}\n\nOn {hardware()}.")
