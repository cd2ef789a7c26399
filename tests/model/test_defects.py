import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.ndimage import gaussian_filter
from specimens import camera, cells, photons, psf_of

from napari_smre.model.defects import Defect, describe_defects, find_defects
from napari_smre.model.noise import GaussianNoise, PoissonNoise

COUNTS = photons(cells())
PHOTONS, CAMERA = PoissonNoise(), PoissonNoise(2.2, 100, 3)


def codes_of(image, noise=PHOTONS, sigma=2.0, observed=True):
    psf = psf_of(sigma) if sigma else None
    return find_defects(image[None], (np.isfinite(image) & observed)[None], noise, psf)[0]


def only(defect, where):
    return np.where(where, defect, Defect.NONE)


@given(
    sigma=st.sampled_from([0, 0.2, 0.5, 0.8, 1.3, 2, 4]),
    brightness=st.floats(-1, 6),
    background=st.sampled_from([0, 0.05, 0.7, 3, 500]),
    gaps=st.sampled_from([0, 0, 0.2]),
    seed=st.integers(0, 1000),
)
def test_sound_recordings_of_points_lines_and_holes_have_no_defects(
    sigma, brightness, background, gaps, seed
):
    rng = np.random.default_rng(seed)
    truth = cells(128, 1, 0, seed) * (rng.random((128, 128)) > 0.01)
    truth += 30 * (rng.random(truth.shape) < 0.002)
    truth[[20, 24, 60]] += 3
    truth[:, 90] += 3
    counts = photons(10**brightness * truth + background, sigma, seed)
    observed = rng.random(truth.shape) >= gaps
    assert not codes_of(counts, PHOTONS, sigma, observed).any()
    assert not codes_of(camera(counts, 2.2, 100, 3, seed), CAMERA, sigma, observed).any()
    white = 10 ** (brightness / 2) * gaussian_filter(truth, sigma) + rng.normal(size=truth.shape)
    assert not codes_of(white, GaussianNoise(1), sigma, observed).any()


@pytest.mark.parametrize("sigma", [0, 2])
@pytest.mark.parametrize(
    "image",
    [np.zeros((40, 40)), np.full((40, 40), 255, "u1"), np.pad(np.full((20, 20), 100), 20)],
)
def test_blank_images_and_drawings_have_no_defects(image, sigma):
    assert not codes_of(image, sigma=sigma).any()


@pytest.mark.parametrize("excess", [70, 4000])
def test_hot_pixels_are_found_alone_in_clusters_and_at_the_border(excess):
    hot = np.random.default_rng(0).random(COUNTS.shape) < 1e-3
    hot[50:52, 50:52] = hot[0, 0] = hot[-1, 70] = hot[100, 20:26] = True
    image = np.where(hot, COUNTS * 2 + excess, COUNTS)
    np.testing.assert_array_equal(codes_of(image), only(Defect.HOT, hot))


def test_dead_pixels_are_found_where_light_is_missing():
    bright = photons(cells(background=100))
    dead = np.random.default_rng(0).random(bright.shape) < 1e-3
    np.testing.assert_array_equal(codes_of(bright * ~dead), only(Defect.DEAD, dead))
    recorded = camera(COUNTS, 2.2, 100, 3) * ~dead
    np.testing.assert_array_equal(codes_of(recorded, CAMERA, sigma=0.3), only(Defect.DEAD, dead))


@pytest.mark.parametrize(
    "part", [np.s_[77], np.s_[:, 5], np.s_[0], np.s_[40:43], np.s_[:, 170:], np.s_[60:, 100]]
)
@pytest.mark.parametrize("kind", ["counts", "camera at zero", "camera at its offset"])
def test_dead_lines_and_blank_borders_are_found(part, kind):
    counts = photons(cells(background=8))
    dead = np.zeros(counts.shape, bool)
    dead[part] = True
    image, noise = {
        "counts": (counts * ~dead, PHOTONS),
        "camera at zero": (camera(counts, 2.2, 100, 3) * ~dead, CAMERA),
        "camera at its offset": (np.where(dead, 100, camera(counts, 2.2, 100, 3)), CAMERA),
    }[kind]
    codes = codes_of(image, noise)
    at_border = dead[0].all() or dead[:, -1].all()
    assert (codes[dead] == (Defect.EMPTY if at_border else Defect.DEAD_LINE)).all()
    assert np.count_nonzero(codes[~dead]) <= 2


def test_a_row_that_holds_only_read_noise_is_dead():
    counts = photons(cells(background=8))
    counts[77] = 0
    codes = codes_of(camera(counts, 2.2, 100, 3), CAMERA)
    assert np.mean(codes[77] == Defect.DEAD_LINE) > 0.95
    assert not np.delete(codes, 77, axis=0).any()


@pytest.mark.parametrize("share", [0.3, 3, 25])
@pytest.mark.parametrize(("gain", "peak"), [(1, 60), (24.58, 60), (1, 20000), (0.0137, 300)])
def test_saturation_is_found_at_any_level(share, gain, peak):
    values = gain * photons(cells(peak=peak))
    ceiling = np.percentile(values, 100 - share, method="lower")
    codes = codes_of(np.minimum(values, ceiling), PoissonNoise(gain))
    np.testing.assert_array_equal(codes, only(Defect.SATURATED, values >= ceiling))


def test_hot_pixels_do_not_hide_a_lower_ceiling():
    image = np.minimum(COUNTS, 45)
    image[5, 5] = 4000
    codes = codes_of(image)
    assert codes[5, 5] == Defect.HOT
    np.testing.assert_array_equal(codes == Defect.SATURATED, image == 45)


@pytest.mark.parametrize("factor", [2, 25])
def test_a_wrong_gain_is_not_taken_for_defects(factor):
    assert np.mean(codes_of(COUNTS * factor) > 0) < 0.002


def test_unobserved_pixels_are_not_judged():
    image = COUNTS.astype(float)
    image[5, 5], image[9, 9], image[20, 20] = 4000, np.nan, np.inf
    codes = codes_of(image, observed=image != 4000)
    np.testing.assert_array_equal(codes, only(Defect.MISSING, ~np.isfinite(image)))


@given(
    arrays.arrays(
        st.sampled_from([np.uint8, np.int16, np.float16, np.float32, np.bool_]),
        arrays.array_shapes(min_dims=2, max_dims=2, max_side=24),
    )
)
def test_any_legal_image_can_be_judged(image):
    before = image.copy()
    codes = codes_of(image)
    np.testing.assert_array_equal(codes == Defect.MISSING, ~np.isfinite(image))
    describe_defects(codes, image, PHOTONS)
    np.testing.assert_array_equal(image, before)


def test_the_description_counts_each_kind():
    image = np.minimum(COUNTS, 45).astype(float)
    image[5, 5], image[9, 9:11], image[77] = 4000, np.nan, 0
    counted, clipped = describe_defects(codes_of(image), image, PHOTONS)
    saturated = f"{np.count_nonzero(image == 45):,} saturated pixels"
    for words in ("2 missing pixels", "1 hot pixel,", "192 pixels in dead lines", saturated):
        assert words in counted
    assert "clipped at 45" in clipped
    assert describe_defects(codes_of(COUNTS), COUNTS, PHOTONS) == ()


def test_negative_values_are_counted_and_a_high_offset_is_named():
    image = camera(COUNTS, 2.2, 0, 3)
    (note,) = describe_defects(np.zeros(image.shape), image, PoissonNoise(2.2, 0, 3))
    assert note.startswith(f"{np.count_nonzero(image < 0):,} pixels are negative")
    too_high = PoissonNoise(2.2, 30, 3)
    assert not codes_of(image, too_high).any()
    assert "Lower the offset" in describe_defects(np.zeros(image.shape), image, too_high)[0]
