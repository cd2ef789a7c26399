"""Large jobs: seams, a stack's time and memory, the memory of tiles, one worker against two.

    python -m benchmarks.scale [seams] [stack] [memory] [workers] [--quick]

Each part rewrites its table in large-images.md. With --quick, small sizes are only printed.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from benchmarks.common import (
    IMAGES,
    chosen_parts,
    hardware,
    psnr,
    table,
    timed,
    write_section,
    yardstick,
)
from benchmarks.peak_memory import peak_bytes
from napari_smre import simulation
from napari_smre.api.memory import bytes_needed
from napari_smre.compute import threads
from napari_smre.io import write_image

PSF = smre.GaussianPSF(fwhm_nm=230, pixel_size_nm=65)
PSF_3D = smre.GaussianPSF(fwhm_nm=(600, 230, 230), pixel_size_nm=(200, 65, 65))
TERABYTE_PIXELS = 5e11  # of 16 bits


def in_fresh_process(job: Callable[..., Any], *arguments: Any) -> Any:
    """A process's peak memory never falls, so each measurement needs a new one."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def write_slide(path: Path, shape: tuple[int, int], side: int) -> None:
    """A field of filaments, repeated with fresh noise."""
    truth = simulation.microtubules((side, side), np.random.default_rng(0))
    mean = gaussian_filter(truth, PSF.sigma_px, mode="wrap")

    def field(block: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        return np.random.default_rng(block_id).poisson(mean).astype("u2")

    blank = da.zeros(shape, dtype="u2", chunks=side)
    write_image(path, blank.map_blocks(field, meta=np.empty((0, 0), "u2")), "YX")


def deconvolve_slide(source: Path, target: Path) -> None:
    result = smre.deconvolve_tiled(smre.read_image(source).data, PSF)
    write_image(target, result, "YX", overwrite=True)


def _solve_stack(path: Path) -> tuple[float, int, int, bool]:
    data = np.load(path)
    smre.deconvolve(data[:8, :48, :48], PSF_3D, warn=False)  # compiles and calibrates
    before = peak_bytes()
    seconds, result = timed(lambda: smre.deconvolve(data, PSF_3D))
    return seconds, peak_bytes() - before, result.iterations, result.converged


def seams(folder: Path, quick: bool) -> str:
    import matplotlib.pyplot as plt

    side, rng = 192 if quick else 384, np.random.default_rng(0)
    truth = simulation.microtubules((side, side), rng)
    data = simulation.record(truth, PSF, rng)
    whole = smre.deconvolve(data, PSF).image
    tiled = smre.deconvolve_tiled(data, PSF, tile_shape=side // 2).compute()
    figure, panels = plt.subplots(1, 3, figsize=(9, 3.6), layout="constrained")
    pictures = {"Simulated recording": data, "Solved whole": whole, "In four tiles": tiled}
    for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
        panel.imshow(np.sqrt(picture), cmap="gray", vmin=0, vmax=np.sqrt(whole.max()))
        panel.set(title=title, xticks=[], yticks=[])
    panels[2].set(xticks=[side / 2], yticks=[side / 2], xticklabels=["seam"], yticklabels=[])
    figure.savefig((folder if quick else IMAGES) / "tiles.jpg", dpi=110)

    def apart(part: Any) -> str:
        return f"{np.linalg.norm((tiled - whole)[part]) / np.linalg.norm(whole[part]):.1%}"

    near = np.abs(np.indices(data.shape) - side / 2).min(axis=0) < 8
    return (
        "![A recording, solved whole and in four tiles](../images/tiles.jpg)\n\n"
        f"The two results differ by {apart(...)} (root mean square), and by {apart(near)} within "
        f"8 pixels of a seam. Their PSNR is {psnr(whole, truth):.2f} dB whole and "
        f"{psnr(tiled, truth):.2f} dB in tiles. The pictures show the square root of the intensity."
    )


def stack(folder: Path, quick: bool) -> str:
    shape, rng = (16, 96, 96) if quick else (64, 512, 512), np.random.default_rng(0)
    truth = simulation.microtubules(shape, rng, count=shape[0] * shape[2] // 200, brightness=200)
    data = simulation.record(truth, PSF_3D, rng).astype("u2")
    np.save(folder / "stack.npy", data)
    seconds, grown, iterations, converged = in_fresh_process(_solve_stack, folder / "stack.npy")
    peer = yardstick(data, PSF_3D, repeats=1)
    header = ("Stack", "SMRE", "Iterations", "Richardson-Lucy, 50", "Ratio", "Bytes a voxel")
    row = (
        " × ".join(map(str, shape)),
        f"{seconds:.0f} s",
        iterations if converged else f"{iterations}, not converged",
        f"{peer:.0f} s",
        f"{seconds / peer:.1f}",
        f"{grown / data.size:.0f}",
    )
    return f"{table(header, [row])}\n\nMeasured on {hardware()}."


def _slide_peak(source: Path, target: Path) -> int:
    deconvolve_slide(source, target)
    return peak_bytes()


def memory(folder: Path, quick: bool) -> str:
    tile, rows = 256 if quick else 1024, []
    for side in (2 * tile, 4 * tile) if quick else (2 * tile, 4 * tile, 8 * tile):
        source = folder / f"{side}.ome.zarr"
        write_slide(source, (side, side), tile)
        peak = in_fresh_process(_slide_peak, source, folder / "result.ome.zarr")
        whole = bytes_needed((side, side), PSF)
        rows.append((f"{side} × {side}", f"{peak / 1e9:.2f} GB", f"{whole / 1e9:.1f} GB"))
        print(rows[-1], file=sys.stderr)
    header = ("Image", "Peak memory in tiles", "Estimate for solving it whole")
    return f"{table(header, rows)}\n\nMeasured on {hardware()}."


def _on_one_core(core: int) -> None:
    """The solver would use all cores by itself, which would hide what a second worker adds."""
    threads.CORES = 1
    if hasattr(os, "sched_setaffinity"):
        own = {sorted(os.sched_getaffinity(0))[core]}
        for thread in Path("/proc/self/task").iterdir():
            os.sched_setaffinity(int(thread.name), own)
    smre.warm_up()


def workers(folder: Path, quick: bool) -> str:
    from distributed import Client, LocalCluster

    tile = 256 if quick else 1024
    shape, source, seconds = (2 * tile, 4 * tile), folder / "slide.ome.zarr", {}
    write_slide(source, shape, tile)
    for count in (1, 2):
        cluster = LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
        )
        with cluster, Client(cluster) as client:
            for core, worker in enumerate(client.nthreads()):
                client.run(_on_one_core, core, workers=[worker])
            seconds[count], _ = timed(lambda: deconvolve_slide(source, folder / "out.ome.zarr"))
    pixels = np.prod(shape)
    rows = [
        (count, f"{time:.0f} s", f"{pixels / time / 1e6:.2f}", f"{seconds[1] / time:.2f}")
        for count, time in seconds.items()
    ]
    core_hours = TERABYTE_PIXELS / pixels * 2 * seconds[2] / 3600
    return (
        f"{table(('Workers', 'Time', 'Megapixels a second', 'Speed-up'), rows)}\n\n"
        f"Measured on {hardware()}, for {shape[0]} × {shape[1]} pixels. At the pace of the two "
        f"workers, a terabyte of 16-bit planes takes {core_hours:.0f} core-hours: "
        f"{core_hours / 16 / 24:.1f} days on 16 cores, or {core_hours / 256:.1f} hours on 256. "
        "That is an extrapolation, not a measurement."
    )


def main() -> None:
    parts = {part.__name__: part for part in (seams, stack, memory, workers)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes; the manual is left")
    given = chosen_parts(parser, parts)
    for name in given.parts:
        with tempfile.TemporaryDirectory() as folder:
            text = parts[name](Path(folder), given.quick)
        if given.quick:
            print(text)
        else:
            write_section("large-images", name, text)


if __name__ == "__main__":
    main()
