import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import convolve, gaussian_filter

from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.psf import GaussianPSF, gaussian_profile
from napari_smre.solvers.refinement import flat as flat_module
from napari_smre.solvers.refinement.flat import FlatGrid, SeparableFilter
from napari_smre.solvers.refinement.haze import opened
from napari_smre.solvers.refinement.imaging import Imaging

shapes = st.tuples(st.sampled_from([1, 2, 5]), st.integers(1, 70), st.integers(1, 70))


def with_margin(shape, margins, seed):
    values = np.random.default_rng(seed).normal(size=shape)
    return np.pad(values, [(margin, margin) for margin in margins]).astype(np.float32)


@given(shapes, st.floats(0, 3), st.floats(0, 3), st.integers(0, 99))
def test_a_separable_filter_is_a_convolution_within_the_margins(shape, along_y, along_x, seed):
    sigma = (0.7 * (shape[0] > 1), along_y, along_x)
    profiles = [gaussian_profile(width) for width in sigma]
    values = with_margin(shape, [len(profile) // 2 for profile in profiles], seed)
    flat = FlatGrid(values.shape)
    out = SeparableFilter(flat, profiles)(flat.of(values), flat.zeros())
    expected = gaussian_filter(values, sigma, mode="constant")
    np.testing.assert_allclose(flat.view(out), expected, atol=1e-5)
    assert not out[: flat.padding].any() and not out[-flat.padding :].any()


def test_sharing_a_filter_among_cores_changes_nothing(monkeypatch):
    values = with_margin((7, 83, 91), (0, 0, 0), 0)
    flat = FlatGrid(values.shape)
    mean = SeparableFilter.gaussian(flat, (1, 2, 3))
    alone = mean(flat.of(values), flat.zeros())
    monkeypatch.setattr(flat_module, "LEAST_SHARED", 0)
    np.testing.assert_array_equal(mean(flat.of(values), flat.zeros()), alone)


def test_a_filter_may_not_reach_past_the_padding():
    with pytest.raises(ValueError, match="padding"):
        SeparableFilter(FlatGrid((1, 9, 9), (0, 3, 3)), [np.ones(1), np.ones(9), np.ones(1)])


LOPSIDED = MeasuredPSF(np.random.default_rng(0).random((7, 7)) * GaussianPSF(2, 1).kernel)


@pytest.mark.parametrize("psf", [None, GaussianPSF((3, 5), 1), GaussianPSF(11, 1), LOPSIDED])
def test_imaging_is_the_grain_then_the_psf_and_has_its_adjoint(psf):
    u, v = (with_margin((1, 20, 23), (0, 22, 22), seed) for seed in (1, 2))
    flat = FlatGrid(u.shape)
    imaging = Imaging(flat, psf, (0.8, 0.8, 0.8))
    image = flat.view(imaging(flat.of(u), flat.zeros()))
    expected = gaussian_filter(u[0], 0.8)
    expected = expected if psf is None else convolve(expected, psf.kernel)
    np.testing.assert_allclose(image[0], expected, atol=2e-3 * expected.max())
    back = flat.view(imaging.adjoint(flat.of(v), flat.zeros()))
    assert np.vdot(image, v) == pytest.approx(np.vdot(u, back), abs=1e-4)


def test_the_haze_follows_a_ramp_and_ignores_spots_and_lines():
    _, y, x = np.indices((1, 120, 131), np.float32)
    ramp = 10 + 0.05 * x + 0.02 * y
    u = ramp + 100 * ((y % 40 < 3) | (np.hypot(y - 60, x - 60) < 4))
    haze = opened(u, np.array([27.0, 27.0, 27.0]))
    np.testing.assert_allclose(haze[:, 15:-15, 15:-15], ramp[:, 15:-15, 15:-15], rtol=0.03)
