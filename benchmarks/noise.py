"""How well the noise is read from an image: the table and picture of noise.md and psf.md."""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import napari_smre as smre
from benchmarks.common import IMAGES, psnr, table, write_section
from napari_smre.simulation import microtubules, record

SHAPE, RECORDINGS = (256, 256), 20
PSF = smre.GaussianPSF(fwhm_nm=200, pixel_size_nm=50)
Detector = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def camera(gain: float, offset: float, read_noise: float) -> Detector:
    return lambda photons, rng: np.round(rng.normal(gain * photons + offset, read_noise))


def emccd(photons: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The multiplication is itself random, which doubles the variance."""
    return np.round(rng.normal(rng.gamma(photons, 30.0) + 500, 15))


DETECTORS: dict[str, tuple[Detector, smre.PoissonNoise]] = {
    "Photon counter, scaled": (camera(24.58, 0, 0), smre.PoissonNoise(24.58)),
    "sCMOS camera": (camera(2.2, 100, 3), smre.PoissonNoise(2.2, 100, 3)),
    "CCD camera": (camera(0.5, 400, 3), smre.PoissonNoise(0.5, 400, 3)),
    "EMCCD camera": (emccd, smre.PoissonNoise(60, 500, 15)),
}


def specimen(brightness: float) -> np.ndarray:
    rng = np.random.default_rng(0)
    return microtubules(SHAPE, rng, brightness=brightness, background=brightness / 40)


def accuracy() -> None:
    rows = []
    for name, (detector, true) in DETECTORS.items():
        for brightness in (40, 400):
            truth, rng = specimen(brightness), np.random.default_rng(1)
            images = [detector(record(truth, PSF, rng), rng) for _ in range(RECORDINGS)]
            errors = np.array([smre.estimate_noise(image).gain / true.gain - 1 for image in images])
            per_photon = true.gain / 2 if detector is emccd else true.gain
            results = (smre.deconvolve(images[0], PSF, noise=noise) for noise in (None, true))
            found, known = (psnr((r.image - true.offset) / per_photon, truth) for r in results)
            error = f"{100 * errors.mean():+.1f} ± {100 * errors.std():.1f} %"
            rows.append((name, brightness, error, f"{found - known:+.2f} dB"))
    header = ("Detector", "Photons in a filament", "Error of the gain", "PSNR against true model")
    write_section("noise", "accuracy", table(header, rows))


def curves() -> None:
    rng = np.random.default_rng(2)
    raw = camera(2.2, 100, 3)(record(specimen(200), PSF, rng), rng)
    images = {
        "Raw: on the line": raw,
        "Adjusted for display (gamma 0.4)": 255 * ((raw - raw.min()) / np.ptp(raw)) ** 0.4,
        "Smoothed: straight, but flagged": ndimage.gaussian_filter(raw, 0.7),
    }
    figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
    for axis, (title, image) in zip(axes, images.items(), strict=True):
        analysis = smre.analyse_noise(image)
        noise, means = analysis.noise, analysis.means
        axis.plot(means, noise.gain * (means - noise.offset) + noise.read_noise**2, label="model")
        axis.plot(means, analysis.variances, ".", label="measured")
        axis.set(title=title, xlabel="mean", ylabel="variance", ylim=(0, None))
    axes[0].legend()
    figure.savefig(IMAGES / "noise-curves.png", dpi=80)


def psfs() -> None:
    rng = np.random.default_rng(3)
    optics = smre.WidefieldPSF(1.4, 520, 1.515, pixel_size_nm=50)
    beads = np.zeros((200, 200))
    beads[tuple(rng.integers(0, 200, (2, 14)))] = rng.uniform(2e4, 6e4, 14)
    image = record(beads + 20, optics, rng, smre.PoissonNoise(2.2, 100, 3))
    stack = smre.WidefieldPSF(1.4, 520, 1.515, pixel_size_nm=(50, 50, 50)).kernel
    pictures = {
        "Simulated beads": image - image.min(),
        "MeasuredPSF from them": smre.MeasuredPSF(image).kernel,
        "WidefieldPSF, focal plane": optics.kernel,
        "WidefieldPSF, from the side": stack[:, stack.shape[1] // 2],
    }
    figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
    for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
        if picture.shape != image.shape:  # all three at one scale
            padded = np.pad(picture, 30)
            y, x = (size // 2 for size in padded.shape)
            picture = padded[y - 25 : y + 26, x - 25 : x + 26]
        axis.imshow(picture**0.4, cmap="magma")
        axis.set_title(title, fontsize=10)
        axis.axis("off")
    figure.savefig(IMAGES / "psf-kinds.jpg", dpi=90)


if __name__ == "__main__":
    plt.switch_backend("agg")
    curves()
    psfs()
    accuracy()
