"""Simulate the recordings in sample_images/. Run: uv run python scripts/make_samples.py"""

from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter

from napari_smre import GaussianPSF, Optics, WidefieldPSF, simulation
from napari_smre.io import samples, write_image

FOLDER = Path(__file__).parents[1] / "sample_images"
SEED = 1
ORIGIN = "Simulated by napari-smre. Not a real recording."
STACK_SHAPE, VOXEL_NM = (32, 160, 160), {"Z": 250.0, "Y": 90.0, "X": 90.0}
OPTICS = Optics("widefield", 1.4, 1.515, emission_nm=520)


def simulate() -> dict[str, np.ndarray]:
    """By file name. The truth is rounded first, so that its file is exactly what was recorded."""
    rng = np.random.default_rng(SEED)
    truth = simulation.microtubules(samples.SHAPE, rng, brightness=60, background=1.0)
    images = {samples.TRUTH_FILE: np.round(truth).astype(np.uint16)}
    for sample in (samples.CONFOCAL, samples.STED):
        psf = GaussianPSF(sample.fwhm_nm, samples.PIXEL_SIZE_NM)
        photons = images[samples.TRUTH_FILE] * sample.photons_per_level
        images[sample.file] = simulation.record(photons, psf, rng).astype(np.uint16)
    return images


def cell(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """A nucleus with its envelope and chromatin, among filaments and vesicles."""
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    radius = np.sqrt((z / 0.45) ** 2 + ((y + 0.12) / 0.3) ** 2 + ((x - 0.15) / 0.4) ** 2)
    chromatin = gaussian_filter(rng.normal(size=shape), (1.2, 3, 3))
    nucleus = 60 * (radius < 1) * np.exp(0.6 * chromatin / chromatin.std())
    nucleus += 250 * np.exp(-(((radius - 1) / 0.035) ** 2))
    vesicles = np.zeros(shape)
    vesicles[tuple(rng.integers(0, shape, (120, 3)).T)] = rng.uniform(10_000, 40_000, 120)
    filaments = simulation.microtubules(shape, rng, count=45, brightness=1300, background=0)
    cytoplasm = (filaments + gaussian_filter(vesicles, (0.6, 1.2, 1.2))) * (radius > 1.05)
    return gaussian_filter(nucleus, 0.6) + cytoplasm


def simulate_stack() -> dict[str, np.ndarray]:
    """By file name. It is cut from a larger cell, so light enters across all six faces."""
    rng, margins = np.random.default_rng(SEED), (4, 24, 24)
    inner = tuple(slice(margin, -margin) for margin in margins)
    field = np.round(8 * cell(tuple(np.add(STACK_SHAPE, np.multiply(2, margins))), rng))
    psf = WidefieldPSF(1.4, 520, 1.515, tuple(VOXEL_NM.values()))
    photons = simulation.record(simulation.hazy(field, psf, STACK_SHAPE[0])[inner], None, rng)
    images = {samples.STACK_TRUTH_FILE: field[inner], samples.STACK_FILE: photons}
    return {name: image.astype(np.uint16) for name, image in images.items()}


def main() -> None:
    for name, image in simulate_stack().items():
        about = {"pixel_size_nm": VOXEL_NM, "optics": [OPTICS], "description": ORIGIN}
        write_image(FOLDER / name, image, "ZYX", overwrite=True, **about)
        xml = tifffile.tiffcomment(FOLDER / name).encode()
        packed = {"compression": "zlib", "predictor": True, "metadata": None}
        tifffile.imwrite(FOLDER / name, image, description=xml, **packed)
    for name, image in simulate().items():
        tifffile.imwrite(
            FOLDER / name,
            image,
            imagej=True,
            compression="zlib",
            resolution=(1000 / samples.PIXEL_SIZE_NM,) * 2,
            metadata={"unit": "um", "Info": ORIGIN},
        )


if __name__ == "__main__":
    main()
