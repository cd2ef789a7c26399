"""Is the light kept object by object? The sums of spots, and the dF/F of a flash."""

import numpy as np
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from benchmarks.common import table, write_section
from benchmarks.quality.honesty import PSF, SIGMA

SPOT_PHOTONS = (100, 300, 1000, 10_000)
CELL, CELLS = 26, 10
APERTURE, RING = 6, (8, 12)  # radii in pixels
FLASH, FRAMES = 2.0, 6  # the true dF/F, in the last frame


def _pictures(truth: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    data = rng.poisson(gaussian_filter(truth, SIGMA, mode="nearest", axes=(-2, -1)))
    result = smre.deconvolve(data, PSF, noise=smre.PoissonNoise(), warn=False)
    return {"Raw": data, "SMRE": result.image, "Refined": smre.refine(result).image}


def _distances(cells: int, rng: np.random.Generator) -> np.ndarray:
    """For each cell of a square, each pixel's distance from a place near the cell's middle."""
    centres = CELL / 2 + rng.uniform(-0.5, 0.5, (2, cells, 1, cells, 1))
    return np.hypot(np.arange(CELL)[:, None, None] - centres[0], np.arange(CELL) - centres[1])


def _sums(picture: np.ndarray, distances: np.ndarray, radius: float) -> np.ndarray:
    """The light within a radius of each cell's place, above the mean of a ring around it."""
    cells = picture.reshape(distances.shape).astype(float)
    ring = (distances >= RING[0]) & (distances < RING[1])
    above = cells - cells.mean((1, 3), where=ring, keepdims=True)
    return above.sum((1, 3), where=distances < radius)


def measure_spots() -> None:
    rng, rows = np.random.default_rng(9), []
    photons = np.resize(SPOT_PHOTONS, (CELLS, CELLS))
    for background in (1, 20):
        distances = _distances(CELLS, rng)
        spots = photons[:, None, :, None] * np.exp(-(distances**2) / 2) / (2 * np.pi)
        truth = background + spots.reshape(CELL * CELLS, -1)
        for method, picture in _pictures(truth, rng).items():
            kept = 100 * _sums(picture, distances, APERTURE) / photons
            by_spot = (kept[photons == count] for count in SPOT_PHOTONS)
            rows.append([background, method, *(f"{k.mean():.0f} ± {k.std():.0f}" for k in by_spot)])
    header = ["Background", "Picture", *(f"{count} photons" for count in SPOT_PHOTONS)]
    write_section("refinement", "spot-light", table(header, rows))


def measure_flash() -> None:
    rng, rows, cells = np.random.default_rng(10), [], 4
    brightness = np.where(np.arange(FRAMES) == FRAMES - 1, 1 + FLASH, 1)[:, None, None]
    for name, radius in (("Spot", 1.5), ("Disc", 4.0)):
        for photons in (300, 3000):
            distances = _distances(cells, rng)
            bodies = 1 / (1 + np.exp(3 * (distances - radius)))
            bodies *= photons / bodies.sum((1, 3), keepdims=True)
            pictures = _pictures(2 + brightness * bodies.reshape(CELL * cells, -1), rng)
            row = [name, photons]
            for film in pictures.values():
                sums = np.array([_sums(frame, distances, APERTURE + 1) for frame in film])
                change = sums[-1] / sums[:-1].mean(axis=0) - 1
                row.append(f"{change.mean():.2f} ± {change.std():.2f}")
            rows.append(row)
    write_section("refinement", "flash", table(["Object", "Photons at rest", *pictures], rows))
