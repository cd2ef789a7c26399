"""Simulated recordings with one fault each, drawn in random shapes, axes and strengths."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

import napari_smre as smre
from napari_smre.model.psf import PSF

PLANE, STACK = (128, 128), (12, 48, 48)
CAMERA = smre.PoissonNoise(2, 100, 3)
Random = np.random.Generator


@dataclass(frozen=True)
class Recording:
    """With the PSF and the noise model that the user would give. None has the noise estimated."""

    image: np.ndarray
    psf: PSF
    noise: smre.PoissonNoise | None = None


def psf_for(shape: tuple[int, ...]) -> PSF:
    return smre.GaussianPSF((600, 200, 200)[-len(shape) :], (200, 50, 50)[-len(shape) :])


def specimen(rng: Random, shape: tuple[int, ...]) -> np.ndarray:
    """Straight filaments and spots, of peak 1."""
    u, last = np.zeros(shape), np.array(shape) - 1
    for start, end in rng.uniform(0, last, (8, 2, len(shape))):
        u[tuple(np.linspace(start, end, 300).round().astype(int).T)] = 1
    u[tuple(rng.integers(0, last, (12, len(shape))).T)] = 2.5
    u = ndimage.gaussian_filter(u, 1)
    return u / u.max()


def light(rng: Random, shape: tuple[int, ...], peak: float, background: float) -> np.ndarray:
    """The expected photons, with the peak drawn within a factor of two of the given one."""
    u = background + peak * 2 ** rng.uniform(-1, 1) * specimen(rng, shape)
    return ndimage.gaussian_filter(u, psf_for(shape).sigma_px, mode="nearest")


def camera(rng: Random, photons: np.ndarray) -> np.ndarray:
    signal = CAMERA.gain * rng.poisson(photons) + CAMERA.offset
    return np.rint(rng.normal(signal, CAMERA.read_noise))


def amplifier(rng: Random, photons: np.ndarray) -> np.ndarray:
    """An analogue detector with the gain 5, its own noise included."""
    return rng.gamma(4.0 * rng.poisson(photons))


def _recorded(image: np.ndarray, noise: smre.PoissonNoise | None = None) -> Recording:
    return Recording(image, psf_for(image.shape), noise)


def _turned(rng: Random, image: np.ndarray) -> np.ndarray:
    return np.rot90(image, rng.integers(4), axes=(-2, -1))


def clean(rng: Random) -> Recording:
    shape = (PLANE, STACK)[rng.integers(2)]
    photons = light(rng, shape, 10 ** rng.uniform(1.3, 3.5), rng.choice([0, 1, 10, 100]))
    detector = (camera, amplifier, lambda rng, mean: rng.poisson(mean))[rng.integers(3)]
    return _recorded(np.rint(detector(rng, photons)))


def blank_planes(rng: Random) -> Recording:
    image = camera(rng, light(rng, STACK, 1000, 20))
    image[rng.choice(len(image), rng.integers(1, 4), replace=False)] = 0
    return _recorded(image)


def deskewed(rng: Random) -> Recording:
    z, _, x = np.indices(STACK)
    share = np.clip((x - rng.uniform(0.6, 1.9) * z) / rng.integers(1, 4), 0, 1)
    return _recorded(_turned(rng, np.rint(camera(rng, light(rng, STACK, 1000, 20)) * share)))


def mosaic(rng: Random) -> Recording:
    photons = light(rng, PLANE, 500, 20)
    image = camera(rng, photons) if rng.integers(2) else rng.poisson(photons)
    image[: rng.integers(20, 70), : rng.integers(20, 70)] = 0
    return _recorded(_turned(rng, image))


def flat_fielded(rng: Random) -> Recording:
    y, x = np.indices(PLANE) / 63.5 - 1
    flat = rng.uniform(0.25, 0.45) ** ((x**2 + y**2) / 2 if rng.integers(2) else (x + 1) / 2)
    image = (camera(rng, light(rng, PLANE, 300, 50) * flat) - CAMERA.offset) / flat
    return _recorded(_turned(rng, image))


def black_level(rng: Random) -> Recording:
    image = amplifier(rng, light(rng, PLANE, 250, 3))
    return _recorded(np.maximum(np.rint(image - np.quantile(image, rng.uniform(0.7, 0.85))), 0))


def stripes(rng: Random) -> Recording:
    offsets = rng.normal(0, rng.uniform(3, 10), PLANE[1])
    return _recorded(_turned(rng, camera(rng, light(rng, PLANE, 100, 3)) + offsets.round()))


def flicker(rng: Random) -> Recording:
    exposure = np.exp(rng.normal(0, rng.uniform(0.04, 0.15), (STACK[0], 1, 1)))
    return _recorded(camera(rng, light(rng, STACK, 1500, 20) * exposure))


def widefield(rng: Random, fading: float) -> Recording:
    shape, psf = (24, 64, 64), smre.WidefieldPSF(1.4, 520, 1.515, (250, 108, 108))
    u = np.zeros(shape)
    u[tuple(rng.integers((4, 8, 8), (20, 56, 56), (60, 3)).T)] = 3e5
    photons = 20 + np.maximum(signal.fftconvolve(u, psf.kernel_for(shape), "same"), 0)
    exposure = np.geomspace(1, 1 - fading, shape[0])[:, None, None]
    return Recording(rng.poisson(photons * exposure), psf, smre.PoissonNoise())


def slow_amplifier(rng: Random) -> Recording:
    shared = rng.uniform(0.15, 0.25)
    image = ndimage.convolve1d(amplifier(rng, light(rng, PLANE, 100, 5)), [shared, 1, shared])
    return _recorded(_turned(rng, image))


def blinking(rng: Random) -> Recording:
    psf, (y, x), photons = smre.GaussianPSF(150, 10), np.indices(PLANE), np.full(PLANE, 0.1)
    for row, column in rng.uniform(15, 113, (5, 2)):
        on = rng.random((PLANE[0], 1)) < rng.uniform(0.5, 0.9)
        squared = (y - row) ** 2 + (x - column) ** 2
        photons += 30 * on * np.exp(-squared / 2 / psf.sigma_px[0] ** 2)
    return Recording(_turned(rng, rng.poisson(photons)), psf)


def out_of_phase(rng: Random) -> Recording:
    image = rng.poisson(light(rng, PLANE, 1500, 10))
    image[::2] = np.roll(image[::2], rng.integers(2, 4), axis=1)
    return _recorded(_turned(rng, image), smre.PoissonNoise())


def gamma(rng: Random) -> Recording:
    return _recorded((rng.poisson(light(rng, PLANE, 500, 10)) / 10) ** rng.uniform(1.8, 2.4))


def low_gain(rng: Random) -> Recording:
    given = smre.PoissonNoise(CAMERA.gain / rng.uniform(2, 5), CAMERA.offset, CAMERA.read_noise)
    return _recorded(camera(rng, light(rng, PLANE, 500, 20)), given)


def forgotten_read_noise(rng: Random) -> Recording:
    image = rng.normal(2 * rng.poisson(light(rng, PLANE, 500, 30)) + 100, rng.uniform(12, 18))
    return _recorded(image.round(), smre.PoissonNoise(2, 100))


def high_offset(rng: Random) -> Recording:
    given = smre.PoissonNoise(CAMERA.gain, rng.uniform(125, 150), CAMERA.read_noise)
    return _recorded(camera(rng, light(rng, PLANE, 500, 3)), given)


def wide_psf(rng: Random) -> Recording:
    shape = (PLANE, STACK)[rng.integers(2)]
    image = camera(rng, light(rng, shape, 2000, 10))
    return Recording(image, psf_for(shape).scaled(rng.uniform(1.7, 3)))


# For each true cause: what should be named, and a recording that has it.
FAULTS: dict[str, tuple[str, Callable[[Random], Recording]]] = {
    "None": ("nothing", clean),
    "None, widefield": ("nothing", lambda rng: widefield(rng, 0)),
    "Blank planes": ("empty region", blank_planes),
    "Deskewed stack": ("empty region", deskewed),
    "Mosaic with an empty corner": ("empty region", mosaic),
    "Divided by a flat field": ("uneven noise", flat_fielded),
    "Black level": ("black level", black_level),
    "Offsets of columns or rows": ("stripes", stripes),
    "Flicker": ("flicker", flicker),
    "Bleaching, widefield": ("bleaching", lambda rng: widefield(rng, rng.uniform(0.2, 0.5))),
    "Slow amplifier": ("scan lines", slow_amplifier),
    "Blinking dyes": ("blinking", blinking),
    "Bidirectional scan out of phase": ("scan lines", out_of_phase),
    "Gamma for display": ("processing", gamma),
    "Gain given too low": ("gain", low_gain),
    "Read noise not given": ("read noise", forgotten_read_noise),
    "Offset given too high": ("offset", high_offset),
    "PSF given too wide": ("psf", wide_psf),
}
