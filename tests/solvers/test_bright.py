"""Tens of thousands of photons beside a black background, and sparse emitters on one."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from napari_smre.simulation import microtubules, record
from napari_smre.solvers.fast import course
from napari_smre.solvers.step import cost

PLANE = (64, 64), smre.GaussianPSF(230, 50)
STACK = (8, 28, 28), smre.GaussianPSF((300, 170, 170), (100, 50, 50))


def spots(shape, rng):
    points = np.zeros(shape)
    points[tuple(rng.integers(0, shape, (8, len(shape))).T)] = rng.uniform(0.3, 1, 8)
    return gaussian_filter(points, 0.7)


def discs(shape, rng):
    pixels = np.moveaxis(np.indices(shape), 0, -1)
    centres = rng.random((3, len(shape))) * shape
    return sum(rng.uniform(0.3, 1) * (np.linalg.norm(pixels - c, axis=-1) < 7) for c in centres)


def filaments(shape, rng):
    return microtubules(shape, rng, background=0, count=3)


@pytest.mark.parametrize("read_noise", [0, 2])
@pytest.mark.parametrize(("shape", "psf"), [PLANE, STACK], ids=["plane", "stack"])
@pytest.mark.parametrize("specimen", [spots, discs, filaments])
def test_it_converges_to_an_object_that_passes_and_is_smoother(specimen, shape, psf, read_noise):
    rng, noise = np.random.default_rng(1), smre.PoissonNoise(read_noise=read_noise)
    truth = specimen(shape, rng)
    truth *= 40_000 / gaussian_filter(truth, psf.sigma_px).max()
    image = record(truth, psf, rng, noise)
    result = smre.deconvolve(image, psf, noise=noise, options=smre.Options(max_iterations=400))
    assert result.converged
    assert result.statistic <= 1.01 * result.threshold
    assert result.fitted.sum() == pytest.approx(image.sum(), rel=0.002)
    solution = result.solutions[0]
    grid = solution.problem.grid
    assert cost(solution.u, grid) < cost(grid.extend(truth.reshape(grid.image_shape)), grid)


def test_it_converges_even_if_its_range_goes_unnoticed(monkeypatch):
    monkeypatch.setattr(course, "has_wide_range", lambda *_: False)
    (shape, psf), rng = PLANE, np.random.default_rng(1)
    image = record(2e5 * filaments(shape, rng) / 30, psf, rng)
    result = smre.deconvolve(image, psf, noise=smre.PoissonNoise())
    assert 400 < result.iterations < 800


def emitters(lit, rng):
    """Two points under a PSF of 20 pixels, which shine while the scan passes where `lit` says."""
    y, x = np.indices(lit.shape)
    glow = sum(0.5 ** (np.hypot(y - cy, x - cx) ** 2 / 100) for cy, cx in [(22, 25), (48, 50)])
    return rng.poisson(40 * lit * glow + 0.05)


@pytest.mark.parametrize("dwell", [1, 20, 72, 500], ids=lambda pixels: f"{pixels} pixels")
def test_oversampled_blinking_emitters_do_not_turn_into_needles(dwell):
    rng, psf, size = np.random.default_rng(dwell), smre.GaussianPSF(200, 10), 72
    lit = np.repeat(rng.random(size**2) < 0.8, dwell)[: size**2].reshape(size, size)
    image = emitters(lit, rng)
    result = smre.deconvolve(image, psf, warn=False)
    assert result.converged
    assert result.image.max() < 5 * image.max()
