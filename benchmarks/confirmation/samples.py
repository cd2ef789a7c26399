"""Simple objects, and the picture that Richardson-Lucy makes of them."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

import napari_smre as smre

PSF = smre.GaussianPSF(fwhm_nm=235, pixel_size_nm=50)
FWHM = PSF.fwhm_px[0]
PHOTONS = smre.PoissonNoise()
BACKGROUND = 2.0


def blurred(values: np.ndarray, psf: smre.GaussianPSF = PSF) -> np.ndarray:
    return ndimage.gaussian_filter(values.astype(np.float32), psf.sigma_px, mode="nearest")


def richardson_lucy(data: np.ndarray, iterations: int, psf: smre.GaussianPSF = PSF) -> np.ndarray:
    """With the borders continued, where scikit-image's draws a bright frame."""
    light = (data - min(data.min(), 0)).astype(np.float32)
    u = np.full_like(light, light.mean() + 1e-3)
    for _ in range(iterations):
        u *= blurred(light / np.maximum(blurred(u, psf), 1e-9), psf)
    return u


def points(centres: Iterable[np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    """One photon at each centre, shared among the four pixels around it."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    return sum(
        (
            np.maximum(1 - np.abs(y - cy), 0) * np.maximum(1 - np.abs(x - cx), 0)
            for cy, cx in centres
        ),
        np.zeros(shape),
    )


def arcs(side: int, rng: np.random.Generator) -> np.ndarray:
    """The distance to the nearest of concentric circles, 48 pixels apart, of radius 300 or so."""
    angle = rng.uniform(0, 2 * np.pi)
    y, x = np.indices((side, side)) - side / 2
    radius = np.hypot(y - 300 * np.sin(angle), x - 300 * np.cos(angle))
    return np.abs(radius % 48 - 24)


def filaments(distance: np.ndarray) -> np.ndarray:
    """One photon for each pixel of length."""
    return np.exp(-(distance**2)) / np.sqrt(np.pi)
