"""How well the FWHM is read from an image: the table of files.md."""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from benchmarks.common import table, write_section
from benchmarks.quality import scenes
from napari_smre.model.psf import FWHM_PER_SIGMA
from napari_smre.model.width_estimation import estimate_fwhm

SIDE, FINE = 256, 2  # objects are drawn on a finer grid, and the light is summed over each pixel
PIXEL_NM = 65
WIDTHS_PX, PHOTONS = (2.5, 5, 10), (1, 10, 300)
Draw = Callable[[tuple[int, ...], np.random.Generator], np.ndarray]


def balls(shape: tuple[int, ...], rng: np.random.Generator, radius: float) -> np.ndarray:
    """Filled spheres of one size, seen from above."""
    y, x = (np.minimum(at, size - at) for at, size in zip(np.indices(shape), shape, strict=True))
    ball = np.sqrt(np.maximum(radius**2 - y**2 - x**2, 0))
    places = rng.random(shape) < 0.02 / radius**2
    return np.maximum(fft.irfft2(fft.rfft2(ball) * fft.rfft2(places), shape), 0)


OBJECTS: dict[str, Draw] = {
    "Points": lambda s, r: scenes.points(s, r, 0.001),
    "Filaments": lambda s, r: scenes.filaments(s, r, 0.015),
    "Dense network": lambda s, r: scenes.filaments(s, r, 0.1, 1.0, 0.3),
    "Rings": scenes.rings,
    "Membranes in haze": lambda s, r: scenes.membranes(s, r) + 2 * scenes.haze(s, r),
    "Points among soft blobs": lambda s, r: (
        scenes.points(s, r, 0.0005) + 8 * scenes.points(s, r, 0.0005, 8)
    ),
    "Organelles": scenes.organelles,
    "Nuclei, evenly filled": lambda s, r: scenes.bodies(s, r, (30, 60), 20000),
    "Texture at every scale": scenes.clouds,
    "Spheres, 16 pixels wide": lambda s, r: balls(s, r, 8 * FINE),
    "Soft blobs alone": lambda s, r: scenes.points(s, r, 0.0005, 8),
    "Haze alone": lambda s, r: scenes.haze(s, r, 30),
}


def blurred(specimen: np.ndarray, fwhm_px: float, airy: bool) -> np.ndarray:
    """With a mean of 1, of which a tenth is background."""
    if airy:
        k = np.hypot(fft.fftfreq(len(specimen))[:, None], fft.rfftfreq(len(specimen)))
        share = np.minimum(k * fwhm_px * FINE / 1.029, 1)  # of the highest frequency that passes
        transfer = 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))
        light = fft.irfft2(fft.rfft2(specimen) * transfer, specimen.shape)
    else:
        light = gaussian_filter(specimen, FINE * fwhm_px / FWHM_PER_SIGMA, mode="wrap")
    light = light[: SIDE * FINE, : SIDE * FINE].reshape(SIDE, FINE, SIDE, FINE).mean((1, 3))
    return 0.9 * np.maximum(light, 0) / light.mean() + 0.1


def share_found(image: np.ndarray, fwhm_px: float) -> float:
    try:
        return estimate_fwhm(image, PIXEL_NM) / (fwhm_px * PIXEL_NM)
    except ValueError:
        return np.nan


def summary(shares: np.ndarray) -> str:
    found = shares[np.isfinite(shares)]
    if not found.size:
        return "refused"
    refused = f" ({shares.size - found.size} refused)" * (found.size < shares.size)
    return f"{found.min():.2f} – {found.max():.2f}{refused}"


def main() -> None:
    rng, rows = np.random.default_rng(7), []
    for name, draw in OBJECTS.items():
        specimen = draw((FINE * (SIDE + 32),) * 2, rng)
        shares = np.array(
            [
                [share_found(rng.poisson(photons * light), fwhm) for photons in PHOTONS]
                for fwhm in WIDTHS_PX
                for light in (blurred(specimen, fwhm, airy) for airy in (False, True))
            ]
        )
        by_width = shares.reshape(len(WIDTHS_PX), -1)
        rows.append((name, *map(summary, shares.T), *map(summary, by_width)))
    lights = (f"{photons} photon{'s' * (photons > 1)}" for photons in PHOTONS)
    header = ("Object", *lights, *(f"FWHM {fwhm} px" for fwhm in WIDTHS_PX))
    write_section("files", "width", table(header, rows))


if __name__ == "__main__":
    main()
