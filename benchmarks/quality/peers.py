"""The methods that the refinement is compared with. The true object picks their best settings."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import fft
from skimage import restoration

from benchmarks.common import psnr
from napari_smre.model.blur import Blur
from napari_smre.model.grid import Grid
from napari_smre.model.psf import PSF

TV_WEIGHTS = (0.0005, 0.002, 0.008, 0.03)
WIENER_BALANCES = np.geomspace(1e-3, 30, 19)
_MOST_ITERATIONS = 1500
_ADMM_STEPS, _ADMM_THRESHOLD = 60, 0.05


def richardson_lucy(data: np.ndarray, psf: PSF, tv_weight: float = 0.0) -> Iterator[np.ndarray]:
    """The iterates of non-circulant Richardson-Lucy, optionally with total variation."""
    stack = data.reshape((1,) * (3 - data.ndim) + data.shape).astype(np.float32)
    grid = Grid.around(stack.shape, psf)
    blur, counts, observed = Blur(grid, psf), grid.embed(stack), grid.embed(np.ones_like(stack))
    seen = np.maximum(blur.adjoint(observed), 1e-2)
    u = np.full(grid.shape, stack.mean(), np.float32)
    while True:
        slope_of_fit = blur.adjoint(observed * (counts / np.maximum(blur(u), 1e-6) - 1))
        factor = 1 + slope_of_fit / seen
        if tv_weight:
            slope = grid.gradient(u)
            direction = slope / np.sqrt(np.square(slope).sum(0) + 1e-4)
            factor /= 1 + tv_weight * grid.gradient_adjoint(direction)
        u = np.maximum(u * factor, np.float32(1e-9))
        yield u[grid.inner].reshape(data.shape)


def best_iterate(iterates: Iterator[np.ndarray], truth: np.ndarray) -> tuple[np.ndarray, int]:
    """The iterate nearest to the truth, and its number."""
    best, best_count, best_score = truth, 0, -np.inf
    for count, u in enumerate(iterates, start=1):
        if (score := psnr(u, truth)) > best_score:
            best, best_count, best_score = u, count, score
        if count > min(1.3 * best_count + 5, _MOST_ITERATIONS):
            break
    return best, best_count


def wiener(data: np.ndarray, psf: PSF, balance: float) -> np.ndarray:
    """scikit-image's Wiener filter, on mirrored borders."""
    margin = max(psf.kernel.shape)
    padded = np.pad(data.astype(np.float32), margin, mode="symmetric")
    restored = restoration.wiener(padded, psf.kernel, balance, clip=False)
    return restored[(slice(margin, -margin),) * data.ndim]


def default_richardson_lucy(data: np.ndarray, psf: PSF) -> np.ndarray:
    """scikit-image's, at its default of 50 iterations."""
    kernel = psf.kernel.astype(np.float32)
    return restoration.richardson_lucy(data.astype(np.float32), kernel, clip=False)


def spitfire(data: np.ndarray, psf: PSF, weight: float, smoothness: float) -> np.ndarray:
    """The minimum of Spitfire's cost, as sdeconv 1.0.4 states it, on mirrored borders.

    With the data y scaled to the range 0 to 1, and s the `smoothness`, that cost is

        sum (K u - y)^2  +  weight * sum sqrt(s^2 |Hessian u|^2 + (1 - s)^2 u^2).

    It is found by ADMM, which needs no PyTorch and is fast enough to search both weights.
    """
    margin, low, span = max(psf.kernel.shape) // 2, data.min(), np.ptp(data)
    widths = [(margin, fft.next_fast_len(n + 2 * margin, True) - n - margin) for n in data.shape]
    y = np.pad((data - low) / span, widths, "symmetric").astype(np.float32)
    otf = Blur(Grid((1, *y.shape), (1, *y.shape)), psf).otf[0]
    down, right = np.meshgrid(fft.fftfreq(y.shape[0]), fft.rfftfreq(y.shape[1]), indexing="ij")
    down, right = (np.exp(2j * np.pi * frequency) - 1 for frequency in (down, right))
    hessian = [np.abs(down) ** 2, np.abs(right) ** 2, np.sqrt(2) * down * right]
    filters = np.array([*(smoothness * h for h in hessian), 1 - smoothness + 0 * down], "c8")
    coupling = weight / (2 * _ADMM_THRESHOLD)
    known = otf.conj() * fft.rfft2(y)
    inverse = 1 / (np.abs(otf) ** 2 + coupling * (np.abs(filters) ** 2).sum(0))
    split = dual = np.zeros((4, *y.shape), np.float32)
    for _ in range(_ADMM_STEPS):
        spectrum = inverse * (known + coupling * (filters.conj() * fft.rfft2(split - dual)).sum(0))
        moved = fft.irfft2(filters * spectrum, y.shape) + dual
        length = np.sqrt(np.square(moved).sum(0))
        dual = moved * (_ADMM_THRESHOLD / np.maximum(length, _ADMM_THRESHOLD))
        split = moved - dual
    u = fft.irfft2(spectrum, y.shape)[tuple(slice(margin, margin + n) for n in data.shape)]
    return u * span + low


def best_spitfire_weights(data: np.ndarray, psf: PSF, truth: np.ndarray) -> tuple[float, float]:
    """Walk over a grid of both weights for as long as the picture comes nearer to the truth."""

    def weights(place: tuple[int, int]) -> tuple[float, float]:
        return 0.004 * 2.0 ** place[0], 1 / (1 + 0.1 * 4.0 ** place[1])

    @cache
    def score(place: tuple[int, int]) -> float:
        return psnr(spitfire(data, psf, *weights(place)), truth)

    place = (0, 0)
    while True:
        around = [(place[0] + i, place[1] + j) for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        better = next((other for other in around if score(other) > score(place) + 0.02), None)
        if better is None:
            return weights(place)
        place = better
