"""Widefield stacks: quality, the change of the PSF with depth, seams, time and memory.

    python -m benchmarks.stacks [figure] [quality] [depth] [seams] [large] [huge]

Each part rewrites its table in stacks.md.
"""

import argparse
import contextlib
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.restoration import richardson_lucy

import napari_smre as smre
from benchmarks.common import IMAGES, chosen_parts, hardware, psnr, table, timed, write_section
from benchmarks.peak_memory import peak_bytes
from benchmarks.quality.peers import best_iterate
from benchmarks.scale import in_fresh_process
from napari_smre import batch, simulation
from napari_smre.io import samples, write_image
from napari_smre.model.blur import Blur
from napari_smre.model.grid import Grid
from scripts.make_samples import cell

VOXEL_NM = {"Z": 250.0, "Y": 90.0, "X": 90.0}
PSF = smre.WidefieldPSF(1.4, 520, 1.515, tuple(VOXEL_NM.values()))
SETTINGS = batch.Settings(channels=(batch.Channel(batch.WidefieldOptics(1.4, 520)),), refine=True)
SHAPE, MARGINS, BACKGROUND = (32, 128, 128), (4, 20, 20), 10.0


def spots(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    points, count = np.zeros(shape), int(np.prod(shape)) // 6000
    points[tuple(rng.integers(0, shape, (count, 3)).T)] = rng.uniform(1, 3, count)
    return gaussian_filter(points, (0.6, 1, 1))


def filaments(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return simulation.microtubules(shape, rng, count=shape[2] // 4, background=0)


SPECIMENS = {"Spots": spots, "Filaments": filaments, "Cell": cell}


def recorded(
    name: str, photons: float, psf: smre.WidefieldPSF = PSF, shape: tuple[int, ...] = SHAPE
) -> tuple[np.ndarray, np.ndarray]:
    """Truth and data, cut from a larger specimen. `photons` is the mean of a voxel."""
    rng, inner = np.random.default_rng(7), tuple(slice(m, -m) for m in MARGINS)
    field = SPECIMENS[name](tuple(np.add(shape, np.multiply(2, MARGINS))), rng)
    mean = simulation.hazy(field, psf, shape[0])[inner]
    factor = photons / mean.mean()
    return factor * field[inner], simulation.record(factor * mean + BACKGROUND, None, rng)


def fast_richardson_lucy(data: np.ndarray, psf: smre.WidefieldPSF) -> Iterator[np.ndarray]:
    """With momentum, the whole cone, light from outside, and the true background."""
    blur = Blur(grid := Grid.around(data.shape, psf), psf)
    counts, observed = (grid.embed(a.astype("f4")) for a in (data, np.ones_like(data)))
    seen = np.maximum(blur.adjoint(observed), 1e-2)
    u = last = np.full(grid.shape, data.mean() / grid.flat_light, np.float32)
    for step in range(10_000):
        ahead, last = np.maximum(u + np.float32(step / (step + 3)) * (u - last), u / 10), u
        factor = 1 + blur.adjoint(observed * (counts / (blur(ahead) + BACKGROUND) - 1)) / seen
        u = np.maximum(ahead * factor, np.float32(1e-6))
        yield u[grid.inner]


def refined(data: np.ndarray, psf: smre.WidefieldPSF) -> np.ndarray:
    return smre.refine(smre.deconvolve(data, psf)).image


def figure() -> str:
    import matplotlib.pyplot as plt

    (truth, _, _), (data, _, _) = samples.widefield_layers()
    result = smre.deconvolve(data, PSF)
    pictures = {"Raw": data, "SMRE": result.image, "Refined": smre.refine(result).image}
    aspect, z, y = VOXEL_NM["Z"] / VOXEL_NM["X"], len(data) // 2, 68
    ratios = {"height_ratios": (data.shape[1], aspect * len(data))}
    page, panels = plt.subplots(2, 4, figsize=(11, 4.55), layout="constrained", **ratios)
    for (top, side), (title, stack) in zip(
        panels.T, (pictures | {"True object": truth}).items(), strict=True
    ):
        look = {"cmap": "gray", "vmin": 0}
        look["vmax"] = np.percentile(
            data if title == "Raw" else truth, 99.9 - (title != "Raw") * 0.4
        )
        top.imshow(stack[z], **look)
        side.imshow(stack[:, y], aspect=aspect, **look)
        top.set(title=title, xticks=[], yticks=[])
        side.set(xticks=[], yticks=[])
    panels[0, 0].set_ylabel("XY")
    panels[1, 0].set_ylabel("XZ")
    page.savefig(IMAGES / "widefield.jpg", dpi=110)
    return "![XY and XZ sections of the simulated widefield sample](../images/widefield.jpg)"


def quality() -> str:
    rows, leads = [], []
    for name in SPECIMENS:
        for photons in (50, 1000):
            truth, data = recorded(name, photons)
            result = smre.deconvolve(data, PSF)
            peer, count = best_iterate(fast_richardson_lucy(data, PSF), truth)
            scores = [psnr(a, truth) for a in (data, result.image, peer, smre.refine(result).image)]
            leads.append(scores[3] - scores[2])
            raw, flat, best, ours = (f"{score:.1f}" for score in scores)
            rows.append((name, photons, raw, flat, f"{best} ({count})", ours, f"{leads[-1]:+.1f}"))
    header = ("Specimen", "Photons", "Raw", "SMRE", "Best RL (iterations)", "Refined", "Lead")
    return f"{table(header, rows)}\n\nThe mean lead is {np.mean(leads):.1f} dB."


def depth() -> str:
    rows, planes = [], 48
    for aperture, index in ((1.4, 1.45), (1.4, 1.38), (1.3, 1.33)):
        middle = planes / 2 * VOXEL_NM["Z"] * index / PSF.refractive_index
        psf = replace(PSF, numerical_aperture=aperture, sample_index=index, depth_nm=middle)
        truth, data = recorded("Filaments", 300, replace(psf, varies=True), (planes, 72, 72))
        one, own = (psnr(refined(data, replace(psf, varies=v)), truth) for v in (False, None))
        rows.append((aperture, index, f"{one:.1f}", f"{own:.1f}", f"{own - one:+.1f}"))
    return table(("Aperture", "Sample's index", "One PSF", "Default", "Gain"), rows)


def seams() -> str:
    truth, data = recorded("Cell", 300, shape=(24, 192, 192))
    whole, tiled = (
        batch.apply_settings(data, "ZYX", SETTINGS, pixel_size_nm=VOXEL_NM, tile_shape=side).refined
        for side in (None, 96)
    )
    near = np.abs(np.indices(data.shape)[1:] - 96).min(axis=0) < 8

    def apart(part: object) -> str:
        return f"{np.linalg.norm((tiled - whole)[part]) / np.linalg.norm(whole[part]):.1%}"

    return (
        f"In four tiles, the refined picture of a cell differs from the whole one by {apart(...)} "
        f"(root mean square), and by {apart(near)} within 8 pixels of a seam. Its PSNR is "
        f"{psnr(whole, truth):.1f} dB whole and {psnr(tiled, truth):.1f} dB in tiles."
    )


def _solve(path: Path) -> tuple[list[float], float, int]:
    data = np.load(path)
    refined(data[:12, :48, :48], PSF)  # compiles and calibrates
    before, cpu = peak_bytes(), time.process_time()
    solving, result = timed(lambda: smre.deconvolve(data, PSF))
    refining, _ = timed(lambda: smre.refine(result))
    return [solving, refining], time.process_time() - cpu, peak_bytes() - before


def large() -> str:
    _, data = recorded("Cell", 300, shape=(60, 512, 512))
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "stack.npy", data.astype("u2"))
        seconds, cpu, grown = in_fresh_process(_solve, path)
    cone = PSF.kernel_for((len(data) // 2, *np.subtract(data.shape[1:], 1))).astype("f4")
    peer = 10 * timed(lambda: richardson_lucy(data.astype("f4"), cone, 5, clip=False))[0]
    header = ("Stack", "SMRE", "Refined", "CPU time", "Yardstick", "Ratio", "Bytes a voxel")
    times = (f"{each:.0f} s" for each in (*seconds, cpu, peer))
    row = ("60 × 512 × 512", *times, f"{cpu / peer:.1f}", f"{grown / data.size:.0f}")
    return f"{table(header, [row])}\n\nMeasured on {hardware()}."


def _first_tiles(path: Path, share: float) -> tuple[float, int]:
    stack, start = smre.read_image(path).data, time.perf_counter()
    with contextlib.suppress(batch.Cancelled):
        batch.apply_settings(
            stack,
            "ZYX",
            replace(SETTINGS, confirm=True),
            pixel_size_nm=VOXEL_NM,
            progress=lambda done: done >= share,
            scratch=path.parent,
        )
    return time.perf_counter() - start, peak_bytes()


def huge() -> str:
    _, data = recorded("Cell", 300, shape=(60, 256, 256))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stack.ome.zarr"
        write_image(path, da.tile(da.from_array(data.astype("u2")), (1, 8, 8)), "ZYX")
        seconds, peak = in_fresh_process(_first_tiles, path, 1 / 16)
    return (
        f"For 60 × 2048 × 2048 voxels, with the refined picture and its confirmation, the process "
        f"peaked at {peak / 1e9:.1f} GB on {hardware()}. That run was stopped after a sixteenth "
        f"of its tiles, and {seconds / 60:.0f} minutes. Finished tiles go to disk."
    )


def main() -> None:
    parts = {part.__name__: part for part in (figure, quality, depth, seams, large, huge)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in chosen_parts(parser, parts).parts:
        write_section("stacks", name, parts[name]())


if __name__ == "__main__":
    main()
