"""Simulated specimens and recordings, whose truth is known."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

from napari_smre.model.noise import PoissonNoise
from napari_smre.model.optics import WidefieldPSF
from napari_smre.model.psf import PSF

_STEP_PX = 0.5


def microtubules(
    shape: tuple[int, ...],
    rng: np.random.Generator,
    *,
    count: int | None = None,
    brightness: float = 30.0,
    background: float = 0.3,
    width_px: float = 0.7,
    persistence_px: float = 2500.0,
) -> np.ndarray:
    """Gently bending, unevenly labelled filaments in an image or stack, in photons per pixel.

    `brightness` is about the peak of one filament before blurring, and `width_px` the standard
    deviation of its profile. By default there is one filament for every 14 pixels of width.
    """
    extent = np.array(shape, float)
    steps = int(0.9 * extent.max() / _STEP_PX)
    density = np.zeros(shape)
    for _ in range(max(shape[-1] // 14, 2) if count is None else count):
        # A worm-like chain: the direction takes a random walk, and the path follows it.
        turns = rng.normal(0, (_STEP_PX / persistence_px) ** 0.5, (steps, len(shape)))
        heading = rng.normal(size=len(shape)) * extent / extent.max()
        directions = heading / np.linalg.norm(heading) + turns.cumsum(axis=0)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        path = _STEP_PX * directions.cumsum(axis=0)
        path += rng.random(len(shape)) * extent - path[steps // 2]
        labelling = np.exp(1.5 * gaussian_filter(rng.normal(size=steps), 12))
        _deposit(density, path, _STEP_PX * rng.uniform(0.6, 1.4) * labelling)
    peak = (2 * np.pi * (width_px**2 + 1 / 6)) ** (-(len(shape) - 1) / 2)
    return (brightness / peak * gaussian_filter(density, width_px) + background).astype(np.float32)


def _deposit(density: np.ndarray, points: np.ndarray, amounts: np.ndarray) -> None:
    """Share each amount among the pixels around its point."""
    below = np.floor(points).astype(int)
    for corner in np.ndindex((2,) * density.ndim):
        pixels = below + corner
        shares = amounts * np.prod(1 - np.abs(points - pixels), axis=1)
        inside = ((pixels >= 0) & (pixels < density.shape)).all(axis=1)
        np.add.at(density, tuple(pixels[inside].T), shares[inside])


def hazy(field: np.ndarray, psf: WidefieldPSF, planes: int) -> np.ndarray:
    """A volume under the whole cone of a widefield PSF, with nothing beyond its faces.

    Each voxel of `field` holds the photons that it would send into a stack of so many planes.
    """

    def under(own: PSF, part: np.ndarray) -> np.ndarray:
        cone = own.kernel_for(field.shape)
        return fftconvolve(part, cone / (planes * cone[len(cone) // 2].sum()), mode="same")

    if not psf.varies:
        return under(psf, field)
    offsets = np.arange(len(field)) - (len(field) - 1) / 2
    parts = (under(psf.at_plane(z), field * (offsets == z)[:, None, None]) for z in offsets)
    return sum(parts, np.zeros(field.shape))


def record(
    truth: np.ndarray, psf: PSF | None, rng: np.random.Generator, noise: PoissonNoise | None = None
) -> np.ndarray:
    """Blur an object that continues past its borders, and count its photons.

    Without `noise` the counts are returned as integers, and with it as a detector's values.
    """
    mean = truth.astype(float)
    if psf is not None:
        weights = psf.kernel[(None,) * (truth.ndim - psf.ndim)]
        padded = np.pad(mean, [(size // 2,) for size in weights.shape], mode="edge")
        mean = fftconvolve(padded, weights, mode="valid")
    photons = rng.poisson(np.maximum(mean, 0))
    if noise is None or noise == PoissonNoise():
        return photons
    return noise.gain * photons + noise.offset + rng.normal(0, noise.read_noise, photons.shape)
