import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from napari_smre.model.psf import FWHM_PER_SIGMA
from napari_smre.model.width_estimation import estimate_fwhm
from napari_smre.simulation import microtubules

FILAMENTS = microtubules((200, 200), np.random.default_rng(0), brightness=150, background=3)


def recorded(fwhm_px, specimen=FILAMENTS, seed=1):
    light = gaussian_filter(specimen, np.divide(fwhm_px, FWHM_PER_SIGMA))
    return np.random.default_rng(seed).poisson(light)


def is_safe(image, fwhm_px=5):
    return 0.7 < estimate_fwhm(image, 50) / (50 * fwhm_px) < 1.05


@pytest.mark.parametrize("fwhm_px", [3, 5, 9])
def test_on_spots_it_errs_on_the_narrow_side(fwhm_px):
    spots = 3.0 + 4000 * (np.random.default_rng(0).random((200, 200)) < 0.003)
    assert is_safe(recorded(fwhm_px, spots), fwhm_px)


@pytest.mark.parametrize("fwhm_px", [3, 5, 9])
def test_on_filaments_it_comes_close(fwhm_px):
    assert 0.85 < estimate_fwhm(recorded(fwhm_px), 50) / (50 * fwhm_px) < 1.1


def test_the_rims_of_bodies_are_not_taken_for_filaments():
    y, x = np.indices((200, 200)) % 100 - 50
    assert is_safe(recorded(3, 30.0 + 1000 * (np.hypot(y, x) < 40)), 3)


@settings(max_examples=6)
@given(gain=st.floats(1e-6, 1e6), offset=st.floats(0, 1e3), turns=st.integers(0, 3))
def test_grey_levels_and_direction_do_not_matter(gain, offset, turns):
    image = recorded(5)
    changed = estimate_fwhm(np.rot90(gain * (image + offset), turns), 50)
    assert changed == pytest.approx(estimate_fwhm(image, 50), rel=0.02)


def test_pixels_need_not_be_square():
    assert 0.7 < estimate_fwhm(recorded((4, 8)), (100, 50)) / 400 < 1.05


def test_a_blur_of_many_pixels_is_found_in_a_large_image():
    rng = np.random.default_rng(0)
    beads = 1.0 + 2e4 * (rng.random((800, 800)) < 2e-4)
    assert 0.7 < estimate_fwhm(recorded(30, beads), 10) / 300 < 1.05


@pytest.mark.parametrize("jitter_px", [0, 6])
def test_a_dim_series_is_summed_unless_it_moves(jitter_px):
    rng = np.random.default_rng(3)
    light = gaussian_filter(FILAMENTS / 50 + 2, 5 / FWHM_PER_SIGMA)
    shifts = rng.normal(0, jitter_px, (16, 2)).astype(int)
    series = rng.poisson([np.roll(light, shift, (0, 1)) for shift in shifts])
    with pytest.raises(ValueError, match="above the noise"):
        estimate_fwhm(series[0], 50)
    if jitter_px:
        with pytest.raises(ValueError, match="above the noise"):
            estimate_fwhm(series, 50)
    else:
        assert 0.5 < estimate_fwhm(series, 50) / 250 < 1


def test_the_planes_in_focus_count():
    assert is_safe(np.stack([recorded(fwhm, seed=fwhm) for fwhm in (5, 5, 8, 11, 14, 17, 20, 23)]))


@pytest.mark.parametrize("fault", ["stripes", "scan line", "hot pixels", "missing", "blank planes"])
def test_a_detectors_faults_do_not_mislead(fault):
    rng, image = np.random.default_rng(2), recorded(5) + 100.0
    noise, rare = rng.normal(0, 4, image.shape), rng.random(image.shape) < 1e-3
    faulty = {
        "stripes": image + 3 * noise[0],
        "scan line": image + noise + 0.4 * np.roll(noise, 1, 1),
        "hot pixels": image + 150 * rare,
        "missing": np.where(rare, np.nan, image),
        "blank planes": np.stack([0 * image, np.triu(image), image]),
    }
    assert is_safe(faulty[fault])


def test_of_a_huge_lazy_array_only_a_sample_is_read():
    image, read = recorded(5), []
    lazy = da.zeros((1000, 200, 200), chunks=(1, 200, 200), dtype=image.dtype)
    lazy = lazy.map_blocks(lambda _: read.append(1) or image[None], meta=image[None, :0])
    assert is_safe(lazy)
    assert len(read) * image.size <= 2**23


@settings(max_examples=20)
@given(
    seed=st.integers(0, 999),
    photons=st.sampled_from([0.002, 0.1, 20, 1e4]),
    shape=st.sampled_from([(32, 32), (200, 150), (12, 64, 64)]),
    fall=st.sampled_from([0, 0.3, 2]),
)
def test_noise_under_even_or_uneven_light_gives_no_width(seed, photons, shape, fall):
    light = photons * np.exp(
        -fall * np.add.outer(*(np.linspace(-0.6, 1, n) ** 2 for n in shape[-2:]))
    )
    with pytest.raises(ValueError, match="cannot be read from this image"):
        estimate_fwhm(np.random.default_rng(seed).poisson(light, shape), 50)


@pytest.mark.parametrize(
    ("image", "pixel_nm", "reason"),
    [
        (np.ones((64, 64)), 50, "no fine detail"),
        (np.full((64, 64), np.nan), 50, "no fine detail"),
        (np.ones((64, 64, 3)), 50, "at least 32 pixels"),
        (recorded(0, 1e3 * (np.hypot(*np.mgrid[-60:60, -60:60]) < 30)), 300, "too coarse"),
        (recorded(10), 200, "soft objects"),
        (recorded(5), 0, "greater than zero"),
    ],
)
def test_a_refusal_names_its_reason(image, pixel_nm, reason):
    with pytest.raises(ValueError, match=reason):
        estimate_fwhm(image, pixel_nm)
