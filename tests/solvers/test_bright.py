"""Tens of thousands of photons beside a black background."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from napari_smre.simulation import microtubules, record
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
