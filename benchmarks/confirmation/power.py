"""How much of what is real is confirmed, by its photons."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

import napari_smre as smre
from benchmarks.common import table, write_section
from benchmarks.confirmation import samples
from benchmarks.confirmation.samples import BACKGROUND, FWHM, PHOTONS, PSF

SIDE, RECORDINGS = 256, 4
_GRID = np.array([(y, x) for y in range(20, SIDE, 36) for x in range(20, SIDE, 36)])


def _confirmed(truth: np.ndarray, rng: np.random.Generator, iterations: int) -> smre.Confirmation:
    data = rng.poisson(samples.blurred(truth) + BACKGROUND)
    return smre.confirm(data, samples.richardson_lucy(data, iterations), PSF, noise=PHOTONS)


def _share_near(centres: np.ndarray, marks: np.ndarray) -> float:
    return float(np.mean(KDTree(marks).query(centres)[0] <= FWHM / 2))


def filament_share(photons: float, rng: np.random.Generator) -> float:
    distance = samples.arcs(SIDE, rng)
    confirmed = _confirmed(photons * samples.filaments(distance), rng, 5).confirmed
    near = ndimage.distance_transform_edt(~confirmed) <= FWHM / 2
    return float(near[distance < 0.5].mean()) * confirmed.any()


def spot_share(photons: float, rng: np.random.Generator) -> float:
    centres = _GRID + rng.uniform(-3, 3, _GRID.shape)
    found = _confirmed(photons * samples.points(centres, (SIDE, SIDE)), rng, 15)
    return _share_near(centres, found.spots)


def gap_share(photons: float, apart: float, rng: np.random.Generator) -> float:
    centres, angles = _GRID + rng.uniform(-3, 3, _GRID.shape), rng.uniform(0, np.pi, len(_GRID))
    half = apart * FWHM / 2 * np.stack([np.sin(angles), np.cos(angles)], 1)
    pairs = samples.points([*(centres - half), *(centres + half)], (SIDE, SIDE))
    return _share_near(centres, np.argwhere(_confirmed(photons * pairs, rng, 15).gaps))


def measure() -> None:
    rng = np.random.default_rng(0)
    series = [
        ("Filament: photons for each pixel of length", filament_share, (), (3, 5, 8, 15, 30)),
        ("Spot: photons", spot_share, (), (60, 90, 120, 160, 240)),
        *(
            (f"Gap between spots {apart} FWHM apart: photons of each", gap_share, (apart,), levels)
            for apart, levels in (
                (2.0, (200, 300, 500, 700, 1000)),
                (1.4, (700, 1000, 1500, 2000, 3000)),
                (1.2, (2000, 3000, 5000, 7000, 10_000)),
            )
        ),
    ]
    rows = []
    for name, share, more, levels in series:
        shares = [np.mean([share(n, *more, rng) for _ in range(RECORDINGS)]) for n in levels]
        rows.append(
            [name, *(f"{n:,}: {100 * s:.0f} %" for n, s in zip(levels, shares, strict=True))]
        )
    write_section(
        "confirmation", "power", table(["Detail", "Photons: share confirmed", *[""] * 4], rows)
    )
