"""Simulated specimens. Each is cut from a larger field, so light enters across its borders."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from napari_smre.model.psf import FWHM_PER_SIGMA, GaussianPSF

Shape = tuple[int, ...]
Random = np.random.Generator
PIXEL_NM = 40.0


def _drawn(shape: Shape, places: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    """Emitters at fractional places, each spread to a Gaussian of the given sigma."""
    image, corner = np.zeros(shape), np.floor(places).astype(int)
    for step in np.ndindex((2,) * len(shape)):
        share = np.prod(1 - np.abs(places - corner - step), axis=1)
        np.add.at(image, tuple(((corner + step) % shape).T), share * weights)
    return gaussian_filter(image, width, mode="wrap")


def _field(shape: Shape, rng: Random, width: float) -> np.ndarray:
    """A smooth random field of mean 0 and variance 1."""
    field = gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return (field - field.mean()) / field.std()


def _scaled(image: np.ndarray) -> np.ndarray:
    return image / image.mean()


def filaments(
    shape: Shape,
    rng: Random,
    density: float = 0.03,
    width: float = 0.9,
    flicker: float = 0.1,
    bend: float = 0.04,
) -> np.ndarray:
    """Bent lines, `density` pixels of length per pixel, labelled unevenly by `flicker`."""
    places, weights, steps = [], [], 300
    flatten = np.array([0.25, 1, 1])[-len(shape) :]
    for _ in range(max(round(density * np.prod(shape) / (steps / 2)), 1)):
        start = rng.normal(size=len(shape)) * flatten
        bends = gaussian_filter(rng.normal(size=(steps, len(shape))), (8, 0)).cumsum(0)
        heading = start / np.linalg.norm(start) + bend * bends * flatten
        heading /= np.linalg.norm(heading, axis=1, keepdims=True)
        places.append(rng.uniform(0, shape) + 0.5 * heading.cumsum(0))
        weights.append(rng.uniform(0.3, 1) * np.exp(flicker * _field((steps,), rng, 6)))
    return _scaled(_drawn(shape, np.concatenate(places), np.concatenate(weights), width))


def points(shape: Shape, rng: Random, density: float = 0.003, width: float = 1.0) -> np.ndarray:
    count = max(round(density * np.prod(shape)), 1)
    places = rng.uniform(0, shape, (count, len(shape)))
    return _scaled(_drawn(shape, places, rng.uniform(0.2, 1, count), width))


def pairs(shape: Shape, rng: Random, density: float = 0.001) -> np.ndarray:
    """Spots of equal brightness, in twos that are 5 to 9 pixels apart."""
    count = max(round(density * np.prod(shape)), 1)
    centres, angles = rng.uniform(0, shape, (count, 2)), rng.uniform(0, np.pi, count)
    half = rng.uniform(2.5, 4.5, (count, 1)) * np.stack([np.sin(angles), np.cos(angles)], axis=1)
    places = np.concatenate([centres - half, centres + half])
    return _scaled(_drawn(shape, places, np.ones(2 * count), 0.8))


def vesicles(shape: Shape, rng: Random) -> np.ndarray:
    """Round objects of several sizes."""
    sizes = ((0.002, 1.1, 1), (0.001, 1.8, 1), (0.0005, 2.8, 2))
    return sum(light * points(shape, rng, density, width) for density, width, light in sizes)


def rings(shape: Shape, rng: Random) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    circle = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    radii = rng.uniform(3, 10, round(np.prod(shape) / 900))
    places = np.concatenate([rng.uniform(0, shape) + radius * circle for radius in radii])
    weights = np.repeat(radii * rng.uniform(0.4, 1, len(radii)), len(angles))
    return _scaled(_drawn(shape, places, weights, 0.9))


def haze(shape: Shape, rng: Random, width: float = 14.0) -> np.ndarray:
    return _scaled(np.exp(0.5 * _field(shape, rng, width)))


def clouds(shape: Shape, rng: Random) -> np.ndarray:
    """Texture at every scale, like chromatin."""
    fields = (width**0.5 * _field(shape, rng, width) for width in (1.5, 3, 6, 12))
    return _scaled(np.exp(0.13 * sum(fields)))


def membranes(shape: Shape, rng: Random) -> np.ndarray:
    """The walls between cells."""
    seeds = rng.uniform(0, shape, (round(np.prod(shape) / 900), 2))
    pixels = np.indices(shape) + 2 * np.stack([_field(shape, rng, 9) for _ in shape])
    distances, _ = cKDTree(seeds).query(np.moveaxis(pixels, 0, -1), 2)
    walls = np.exp(-0.5 * (np.diff(distances)[..., 0] / 2) ** 2)
    return _scaled(walls * haze(shape, rng))


def bodies(shape: Shape, rng: Random, radii: tuple[float, float], area: float) -> np.ndarray:
    """Evenly filled ellipses, one in `area` pixels."""
    image, (y, x) = np.zeros(shape), np.indices(shape)
    for _ in range(max(round(np.prod(shape) / area), 1)):
        (cy, cx), (ry, rx) = rng.uniform(0, shape), rng.uniform(*radii) * rng.uniform(0.8, 1.2, 2)
        image += rng.uniform(0.3, 1) * (np.hypot((y - cy) / ry, (x - cx) / rx) < 1)
    return _scaled(gaussian_filter(image, 0.7))


def organelles(shape: Shape, rng: Random) -> np.ndarray:
    return 3 * bodies(shape, rng, (10, 24), 5000) + bodies(shape, rng, (2, 4.5), 700)


def stripes(shape: Shape, rng: Random) -> np.ndarray:
    """Clusters in periodic bands across thick fibres, like spectrin in axons."""
    y, x = np.indices(shape) + 3 * np.stack([_field(shape, rng, 25) for _ in shape])
    bands = (1 + np.cos((0.8 * x + 0.6 * y) * 2 * np.pi / 9)) ** 2
    fibres = gaussian_filter((np.cos((0.6 * x - 0.8 * y) * 2 * np.pi / 55) > 0.3) * 1.0, 1.5)
    return _scaled(bands * fibres * np.exp(0.5 * _field(shape, rng, 1.5)))


@dataclass(frozen=True)
class Scene:
    """A specimen with its PSF's sigma, and its mean and background in photons a pixel."""

    draw: Callable[[Shape, Random], np.ndarray]
    sigma_px: tuple[float, ...]
    photons: float
    background: float

    def psf(self, widening: float = 1.0) -> GaussianPSF:
        fwhm = tuple(widening * FWHM_PER_SIGMA * PIXEL_NM * sigma for sigma in self.sigma_px)
        return GaussianPSF(fwhm, (PIXEL_NM,) * len(fwhm))

    def varied(self, widening: float, light: float) -> "Scene":
        """The same specimen under another PSF, and with so many times the light."""
        sigma = tuple(widening * sigma for sigma in self.sigma_px)
        return replace(
            self, sigma_px=sigma, photons=light * self.photons, background=light * self.background
        )

    def record(self, shape: Shape, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The true object and its photon counts."""
        rng = np.random.default_rng(seed)
        margins = [int(4 * sigma) + 1 for sigma in self.sigma_px]
        field = tuple(size + 2 * margin for size, margin in zip(shape, margins, strict=True))
        inner = tuple(slice(margin, -margin) for margin in margins)
        truth = self.photons * _scaled(self.draw(field, rng)) + self.background
        return truth[inner], rng.poisson(gaussian_filter(truth, self.sigma_px)[inner])


SCENES = {
    "Filaments, STED": Scene(filaments, (1.3, 1.3), 1.2, 0.2),
    "Filaments, confocal": Scene(lambda s, r: filaments(s, r, width=1.2), (4.0, 4.0), 12, 1),
    "Filaments, bright": Scene(lambda s, r: filaments(s, r, bend=0.015), (2.2, 2.2), 120, 8),
    "Dense network": Scene(lambda s, r: filaments(s, r, 0.12, 1.0, 0.3), (1.8, 1.8), 15, 1),
    "Points": Scene(points, (2.0, 2.0), 4, 0.5),
    "Points in haze": Scene(
        lambda s, r: points(s, r, width=1.4) + 4 * haze(s, r), (1.6, 1.6), 20, 1
    ),
    "Rings": Scene(rings, (2.0, 2.0), 8, 1),
    "Membranes in haze": Scene(lambda s, r: membranes(s, r) + 2 * haze(s, r), (2.4, 2.4), 25, 2),
    "Organelles": Scene(organelles, (2.2, 2.2), 8, 1),
    "Organelles, dim": Scene(organelles, (1.4, 1.4), 0.7, 0.1),
    "Periodic bands": Scene(stripes, (1.2, 1.2), 1.5, 0.1),
    "Diffuse clouds": Scene(clouds, (2.0, 2.0), 30, 0),
}
# Mixtures and crowds, where no single assumption about the object holds.
MIXED_SCENES = {
    "Vesicles": Scene(vesicles, (2.0, 2.0), 5, 1),
    "Crowded points": Scene(lambda s, r: points(s, r, 0.04), (2.4, 2.4), 25, 1),
    "Lines and spots": Scene(
        lambda s, r: filaments(s, r, 0.02) + 0.5 * points(s, r, 0.006), (1.8, 1.8), 5, 1
    ),
    "Dim lines and pairs": Scene(
        lambda s, r: filaments(s, r, 0.015) + pairs(s, r, 0.0015), (2.0, 2.0), 0.8, 1
    ),
}
STACK = Scene(
    lambda s, r: 4 * filaments(s, r, 0.0015) + points(s, r, 0.0001, 1.2), (2.2, 1.5, 1.5), 1.5, 0.5
)
