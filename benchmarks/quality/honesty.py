"""What the refinement invents where there is nothing, and when it tells two spots from one."""

from collections import defaultdict

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.measure import label
from skimage.morphology import h_maxima

import napari_smre as smre
from benchmarks.common import table, write_section
from benchmarks.quality import peers
from benchmarks.quality.scenes import Scene, filaments, points, stripes
from napari_smre.model.psf import FWHM_PER_SIGMA

SIGMA = 2.0
PSF = smre.GaussianPSF(SIGMA * FWHM_PER_SIGMA, 1.0)
BACKGROUNDS = (0.2, 5.0, 200.0)  # photons a pixel
SPOT_PHOTONS = (100, 1000, 10_000)
DISTANCES = (0.6, 0.8, 1.0, 1.25, 1.5)  # in FWHM
ROD = 4.0  # its length, in FWHM
CELL, CELLS, REPEATS = 30, 8, 4
DIP = 0.2  # of the peak, between two maxima that count as two


def _restored(truth: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, smre.Result]:
    data = rng.poisson(gaussian_filter(truth, SIGMA, mode="nearest"))
    return data, smre.deconvolve(data, PSF, noise=smre.PoissonNoise(), warn=False)


def measure_invention() -> None:
    rng, shape, rows = np.random.default_rng(5), (160, 160), []
    y, x = np.indices(shape)
    empty = np.s_[:, 80:]
    for level in BACKGROUNDS:
        flat = np.full(shape, level)
        hill = level * (0.5 + np.exp(-((y - 80) ** 2 + (x - 110) ** 2) / (2 * 35**2)))
        # Bright filaments elsewhere make the held-out rows vote for the sharpest fits.
        beside = flat + (20 + 2 * level) * filaments(shape, rng, 0.05) * (x < 64)
        for name, truth in (("Flat", flat), ("Smooth hill", hill), ("Beside filaments", beside)):
            data, result = _restored(truth, rng)
            pictures = (data, peers.default_richardson_lucy(data, PSF), smre.refine(result).image)
            excesses = (((p - truth) / np.sqrt(truth))[empty][12:-12, :-12] for p in pictures)
            rows.append([name, f"{level:g}", *(f"{excess.max():.1f}" for excess in excesses)])
    header = ["Object", "Photons a pixel", "Raw", "scikit-image RL", "Refined"]
    write_section("refinement", "invention", table(header, rows))


def _cell(kind: str | float, photons: float, rng: np.random.Generator) -> np.ndarray:
    """One spot, a rod or a pair, at a random angle and a random place within a pixel."""
    centre, angle = CELL / 2 + rng.uniform(-0.5, 0.5, 2), rng.uniform(0, np.pi)
    distance = {"Small": 0, "Wide": 0, "Rod": ROD}.get(kind, kind) * SIGMA * FWHM_PER_SIGMA
    width = 2.0 if kind == "Wide" else 0.9
    half = distance / 2 * np.array([np.sin(angle), np.cos(angle)])
    y, x = np.indices((CELL, CELL))
    places = [centre + t * half for t in np.linspace(-1, 1, 25 if kind == "Rod" else 2)]
    photons *= (4 if kind == "Rod" else 2) / len(places)
    spots = sum(np.exp(-((y - cy) ** 2 + (x - cx) ** 2) / (2 * width**2)) for cy, cx in places)
    return spots * photons / (2 * np.pi * width**2)


def _shows_two(cell: np.ndarray) -> bool:
    middle = cell[4:-4, 4:-4].astype(float)
    return bool(label(h_maxima(middle, DIP * middle.max())).max() >= 2)


def measure_resolution() -> None:
    rng, kinds, rows = np.random.default_rng(6), ("Small", "Wide", "Rod", *DISTANCES), []
    for photons in SPOT_PHOTONS:
        seen = defaultdict(list)
        for _ in range(REPEATS):
            plan = {
                place: kinds[i % len(kinds)] for i, place in enumerate(np.ndindex(CELLS, CELLS))
            }
            cells = [_cell(kind, photons, rng) for kind in plan.values()]
            truth = 1 + np.block([cells[row * CELLS : (row + 1) * CELLS] for row in range(CELLS)])
            data, result = _restored(truth, rng)
            pictures = {
                "Best RL": peers.best_iterate(peers.richardson_lucy(data, PSF), truth)[0],
                "Refined": smre.refine(result).image,
            }
            for method, picture in pictures.items():
                by_cell = picture.reshape(CELLS, CELL, CELLS, CELL)
                for (row, column), kind in plan.items():
                    seen[method, kind].append(_shows_two(by_cell[row, :, column]))
        for method in pictures:
            rows.append(
                [photons, method, *(f"{100 * np.mean(seen[method, k]):.0f}" for k in kinds)]
            )
    header = [
        "Photons",
        "Method",
        "One small",
        "One wide",
        "Rod",
        *(f"{d:g} FWHM" for d in DISTANCES),
    ]
    write_section("refinement", "resolution", table(header, rows))


def measure_crowds() -> None:
    """Structure that is packed more densely than the PSF resolves, where a fit could invent."""
    specimens = {
        "Points": lambda s, r: points(s, r, 0.05, 0.7),
        "Filaments": lambda s, r: filaments(s, r, 0.4, 0.7, 0.3),
        "Bands": stripes,
    }
    rows = []
    for name, draw in specimens.items():
        for sigma, photons in ((2.0, 5), (2.0, 200), (4.0, 20)):
            scene = Scene(draw, (sigma, sigma), photons, 0.1 * photons)
            truth, data = scene.record((128, 128), 8)
            solved = (
                smre.deconvolve(data, scene.psf(widening), noise=smre.PoissonNoise(), warn=False)
                for widening in (1.0, 1.2)
            )
            pictures = (data, *(smre.refine(result).image for result in solved))
            likeness = (np.corrcoef(each.ravel(), truth.ravel())[0, 1] for each in pictures)
            rows.append([name, f"{sigma:g}", photons, *(f"{value:.2f}" for value in likeness)])
    header = ["Packed with", "Sigma", "Photons a pixel", "Raw", "Refined", "FWHM 20 % too wide"]
    write_section("refinement", "crowds", table(header, rows))
