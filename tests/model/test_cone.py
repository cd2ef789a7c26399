from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import fftconvolve

from napari_smre.model.blur import Blur, smooth
from napari_smre.model.cone.inverse import Inverse
from napari_smre.model.grid import Grid
from napari_smre.model.optics import WidefieldPSF

PSF = WidefieldPSF(1.3, 520, 1.515, (300, 130, 160), sample_index=1.4, depth_nm=9000)
SHAPES = [(1, 9, 20), (6, 21, 14), (11, 8, 33)]


def blur_for(shape):
    return Blur(Grid.around(shape, PSF), PSF)


def noise(shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_it_is_the_convolution_of_the_object_whose_slabs_are_written_out(shape):
    blur = blur_for(shape)
    grid, reach = blur.grid, sum(blur.grid.slabs)
    u = noise(grid.shape) ** 8
    first, end = grid.depths
    order = np.argsort(first)
    whole = np.repeat(u[order], (end - first)[order], axis=0).astype(float)
    kernel = PSF.kernel_for((shape[0] + reach, *grid.shape[1:]))
    kernel = kernel[:, 1:, 1:] / kernel[len(kernel) // 2, 1:, 1:].sum() / shape[0]
    periodic = np.pad(whole, [(0, 0), *[(n // 2, n // 2 - 1) for n in grid.shape[1:]]], "wrap")
    expected = fftconvolve(np.pad(periodic, [(shape[0] - 1,) * 2, (0, 0), (0, 0)]), kernel, "valid")
    np.testing.assert_allclose(blur(u)[: shape[0]], expected, rtol=1e-4)


def test_a_psf_that_varies_blurs_a_point_as_that_of_its_own_depth():
    psf = replace(PSF, depth_nm=3000, varies=True)
    grid = Grid.around((15, 12, 12), psf)
    for z in (1, 13):  # the middles of two zones
        u = np.zeros(grid.shape, np.float32)
        u[z, 6, 6] = 1
        own, middle = (Blur(grid, psf.at_plane(planes))(u) for planes in (z - 7, 0))
        np.testing.assert_allclose(Blur(grid, psf)(u), own, atol=1e-7)
        assert np.abs(own - middle).max() > 0.03 * own.max()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_adjoint_is_exact(shape):
    blur = blur_for(shape)
    u, v = noise(blur.grid.shape) - 0.5, noise(blur.grid.shape, 1) - 0.5
    assert np.vdot(blur(u), v) == pytest.approx(np.vdot(u, blur.adjoint(v)), rel=1e-3)


def test_a_voxel_holds_the_photons_that_it_sends_into_the_stack():
    psf = WidefieldPSF(0.75, 520, 1.0, (500, 200, 200))
    blur = Blur(Grid.around((12, 64, 64), psf), psf)
    for z in (0, 5):
        u = np.zeros(blur.grid.shape, np.float32)
        u[z, 32, 32] = 1000
        assert blur(u)[blur.grid.inner].sum() == pytest.approx(1000, rel=0.015)


def test_a_softened_cone_smooths_first():
    blur = blur_for(SHAPES[1])
    u = noise(blur.grid.shape) ** 8
    softened = blur.cone.softened((0.6, 0.9)).forward(u, SHAPES[1])
    np.testing.assert_allclose(softened, blur(smooth(u, (0, 0.6, 0.9)))[blur.grid.inner], rtol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_inverse_solves_its_system(shape):
    blur = blur_for(shape)
    cone, grid = blur.cone, blur.grid
    u, b, v = (noise(grid.shape, seed) for seed in range(3))
    inverse, blurred = Inverse(cone, u), blur(u)[: shape[0]]
    inverse.factorise(3.0, 0.02, 0.01)
    for _ in range(3):  # the ridge that guards the pivots holds each step back a little
        spectra = cone.spectra(b), cone.spectra(v[: shape[0]] - blurred)
        inverse.solve(*spectra)
        u, blurred = (cone.planes(each, grid.shape) for each in spectra)
    bends = (2 * u - np.roll(u, 1, axis) - np.roll(u, -1, axis) for axis in range(3))
    roughness = sum(slope**2 * bend for slope, bend in zip(grid.slopes, bends, strict=True))
    np.testing.assert_allclose(blurred, blur(u)[: shape[0]], atol=1e-3)
    left = 3.0 * blur.adjoint(blur(u) - v) + 0.02 * roughness + 0.01 * u
    np.testing.assert_allclose(left, b, atol=5e-3)
