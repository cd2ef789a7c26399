import importlib
import pickle
from threading import get_ident

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

import napari_smre as smre
from benchmarks.common import psnr
from benchmarks.quality import peers
from benchmarks.quality.scenes import SCENES, STACK
from napari_smre.api.refine import choose_recipe
from napari_smre.compute import threads
from napari_smre.simulation import microtubules, record

PSF = smre.GaussianPSF(fwhm_nm=4.0, pixel_size_nm=1.0)
PHOTONS = smre.PoissonNoise()


def refined(data, psf=PSF, noise=PHOTONS, **settings):
    return smre.refine(smre.deconvolve(data, psf, noise=noise, warn=False, **settings))


def filaments(shape=(48, 48), **settings):
    rng = np.random.default_rng(3)
    truth = microtubules(shape, rng, **settings)
    return truth, rng


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def result():
    truth, rng = filaments()
    return smre.deconvolve(record(truth, PSF, rng), PSF, noise=PHOTONS)


@pytest.mark.parametrize("name", ["Filaments, STED", "Points", "Membranes in haze", "Organelles"])
def test_it_beats_the_best_richardson_lucy_and_keeps_the_light(name):
    scene = SCENES[name]
    truth, data = scene.record((160, 160) if name == "Points" else (96, 96), 1)
    picture = refined(data, scene.psf())
    best, _ = peers.best_iterate(peers.richardson_lucy(data, scene.psf()), truth)
    assert psnr(picture.image, truth) > psnr(best, truth) + 0.3
    assert picture.fitted.sum() == pytest.approx(data.sum(), rel=1e-3)
    assert picture.image.sum() == pytest.approx(truth.sum(), rel=0.03)
    assert picture.image.min() >= 0
    assert not picture.psf_too_wide


def test_a_stack_with_long_voxels_beats_the_best_richardson_lucy():
    psf = smre.GaussianPSF(fwhm_nm=(450, 150, 150), pixel_size_nm=(150, 50, 50))
    truth = STACK.record((24, 28, 28), 0)[0].reshape(8, 3, 28, 28).mean(axis=1)
    data = record(truth, psf, np.random.default_rng(0))
    best, _ = peers.best_iterate(peers.richardson_lucy(data, psf), truth)
    picture = refined(data, psf, options=smre.Options(max_iterations=100))
    assert psnr(picture.image, truth) > psnr(best, truth) + 0.3


@pytest.mark.parametrize("widening", [1.2, 1.5])
def test_a_psf_that_is_too_wide_is_narrowed_and_reported(widening):
    scene = SCENES["Rings"]
    truth, data = scene.record((96, 96), 2)
    picture = refined(data, scene.psf(widening))
    best, _ = peers.best_iterate(peers.richardson_lucy(data, scene.psf(widening)), truth)
    assert picture.psf_too_wide
    assert picture.psf.fwhm_px == pytest.approx(scene.psf().fwhm_px, rel=0.1)
    assert picture.fwhm_factor * widening == pytest.approx(1, abs=0.1)
    assert "sharper than the given PSF" in picture.notes[0]
    assert psnr(picture.image, truth) > psnr(best, truth) - 0.3


def test_the_misfit_of_a_psf_that_is_too_wide_does_not_blur_the_picture():
    truth, rng = filaments(brightness=3000, background=10, width_px=0.9)
    data = record(truth, PSF, rng)
    options = smre.Options(max_iterations=200)
    result = smre.deconvolve(data, PSF.scaled(1.3), noise=PHOTONS, options=options, warn=False)
    assert result.misfit.mean() > 0.1
    residual = (smre.refine(result).fitted - data) / np.sqrt(data + 1)
    assert np.mean(residual[result.misfit] ** 2) < 1.5


@pytest.mark.parametrize(
    ("level", "beside_filaments"), [(0.2, True), (5, False), (5, True), (200, True)]
)
def test_noise_on_a_smooth_object_gives_no_spots(level, beside_filaments):
    lines, rng = filaments((64, 96), brightness=100 + 10 * level)
    y, x = np.indices(lines.shape)
    truth = level * (1 + 0.5 * np.sin(y / 25 + x / 30)) + beside_filaments * lines * (x < 32)
    excess = (refined(record(truth, PSF, rng)).image - truth) / np.sqrt(truth)
    # Without the rim, where a slope levels off.
    assert np.abs(excess[4:-4, 44:-4]).max() < 1  # the raw pixels reach 4 deviations and more


def test_it_is_repeatable_and_leaves_the_result_alone(result):
    before = pickle.dumps((result.image, result.fitted, result.solutions[0].u))
    first, second = smre.refine(result), smre.refine(result.without_state())
    np.testing.assert_array_equal(first.image, second.image)
    assert pickle.dumps((result.image, result.fitted, result.solutions[0].u)) == before
    assert first.image.dtype == first.fitted.dtype == np.float32
    blurred = gaussian_filter(first.image, first.psf.sigma_px)
    assert error(first.fitted[8:-8, 8:-8], blurred[8:-8, 8:-8]) < 1e-3


def test_progress_rises_to_one(result):
    fractions = []
    assert not smre.refine(result, progress=fractions.append).cancelled
    assert fractions == sorted(fractions)
    assert fractions[0] < 0.01
    assert fractions[-1] == pytest.approx(1)


@pytest.mark.parametrize("at", [0.0, 0.6, 0.9999])
def test_cancelling_stops_at_once_and_says_so(result, at):
    fractions = []
    picture = smre.refine(result, progress=lambda done: fractions.append(done) or done > at)
    assert sum(done > at for done in fractions) == 1
    assert picture.cancelled
    assert "stopped early" in picture.notes[0]
    np.testing.assert_array_equal(picture.image, result.image)


def test_the_first_fit_is_previewed_before_the_others_begin(result):
    fractions, shown = [], []
    picture = smre.refine(
        result, progress=fractions.append, preview=lambda u: shown.append((fractions[-1], u))
    )
    ((fraction, early),) = shown
    assert fraction < fractions[-20]
    assert early.dtype == np.float32
    assert 0 < error(early, picture.image) < error(result.image, picture.image)


def test_the_picture_and_the_thread_of_progress_do_not_depend_on_the_cores(result, monkeypatch):
    callers, pictures = set(), []
    for cores in (1, 2):
        monkeypatch.setattr(threads, "CORES", cores)
        pictures.append(smre.refine(result, progress=lambda _: callers.add(get_ident())).image)
    np.testing.assert_array_equal(*pictures)
    assert callers == {get_ident()}


def test_a_recipe_can_be_pickled_and_gives_the_same_picture(result):
    recipe = pickle.loads(pickle.dumps(choose_recipe([result], None)))
    np.testing.assert_array_equal(
        smre.refine(result, recipe=recipe).image, smre.refine(result).image
    )


def test_a_recipe_for_another_psf_is_refused(result):
    other = refined(result.image[:20, :20], PSF.scaled(2))
    with pytest.raises(ValueError, match="another PSF"):
        smre.refine(result, recipe=other.recipe)
    with pytest.raises(TypeError, match="recipe"):
        smre.refine(result, recipe=[other.recipe] * 2)


@pytest.mark.parametrize("noise", [smre.PoissonNoise(2.5, 100, 4), smre.GaussianNoise(2)])
def test_a_finely_sampled_psf_is_fitted_on_larger_voxels_without_a_shift(noise):
    psf = smre.GaussianPSF((8, 9), 1)
    truth, rng = filaments((53, 62), brightness=100, width_px=2.5, count=3)
    mean = gaussian_filter(truth, psf.sigma_px, mode="nearest")
    data = rng.poisson(mean) if isinstance(noise, smre.PoissonNoise) else mean
    data = noise.from_working(data + rng.normal(0, 1, mean.shape))
    image = noise.to_working(
        refined(data, psf, noise, options=smre.Options(max_iterations=60)).image
    )
    assert image.sum() == pytest.approx(truth.sum(), rel=0.03)
    shifted = (np.roll(image, step, axis) for step in (-1, 1) for axis in (0, 1))
    assert error(image, truth) < min(error(each, truth) for each in shifted)
    assert error(image, truth) < 0.4 * error(mean, truth)


def test_dim_pairs_stay_apart_and_the_rods_beside_them_whole():
    rng, (y, x) = np.random.default_rng(4), np.indices((96, 144))
    rows, columns = 12 + 24 * np.indices((4, 6)).reshape(2, -1)
    truth = np.ones(y.shape)
    for row, column in zip(rows, columns, strict=True):
        places, photons = (np.arange(-9, 10), 30) if row > 48 else ((-3.5, 3.5), 170)
        for place in places:
            truth += photons / 5 * np.exp(-((y - row) ** 2 + (x - column - place) ** 2) / 1.6)
    psf = smre.GaussianPSF(4.7, 1)
    image = refined(record(truth, psf, rng), psf).image
    along = np.array(
        [image[r - 1 : r + 2, c - 6 : c + 7].max(0) for r, c in zip(rows, columns, strict=True)]
    )
    dips = along[:, 5:8].min(1) < 0.7 * np.minimum(along[:, :5].max(1), along[:, 8:].max(1))
    assert dips[rows < 48].mean() > 0.7
    assert dips[rows > 48].mean() < 0.2


def test_round_objects_keep_their_size_under_a_psf_that_is_too_wide():
    scene = SCENES["Points in haze"]
    truth, data = scene.record((112, 112), 3)
    best, _ = peers.best_iterate(peers.richardson_lucy(data, scene.psf(1.2)), truth)
    picture = refined(data, scene.psf(1.2))
    assert picture.fwhm_factor < 0.95
    assert psnr(picture.image, truth) > psnr(best, truth) - 1


def test_a_camera_gives_the_picture_in_its_own_units():
    truth, rng = filaments()
    camera = smre.PoissonNoise(gain=2.5, offset=100, read_noise=4)
    result = smre.deconvolve(record(truth, PSF, rng, camera), PSF, noise=camera)
    photons = camera.to_working(smre.refine(result).image)
    assert photons.min() >= 0
    assert photons.sum() == pytest.approx(truth.sum(), rel=0.05)
    assert error(photons, truth) < 0.8 * error(camera.to_working(result.image), truth)


@pytest.mark.parametrize(("psf", "level"), [(None, 0.0), (PSF, -500.0), (PSF, 10_000.0)])
def test_gaussian_noise_at_any_level(psf, level):
    truth, rng = filaments()
    mean = truth if psf is None else gaussian_filter(truth, psf.sigma_px, mode="nearest")
    data = level + mean + rng.normal(0, 2, truth.shape)
    result = smre.deconvolve(data, psf, noise=smre.GaussianNoise(2))
    image = smre.refine(result).image
    assert error(image - level, truth) < 0.8 * error(result.image - level, truth)
    assert (image.min() >= 0) == (level >= 0)


def test_a_lopsided_psf_is_not_mirrored():
    y, x = np.indices((15, 15)) - 7
    kernel = np.exp(-(x**2 + y**2) / 3) + 0.4 * np.exp(-((x - 3) ** 2 + (y - 1) ** 2) / 3)
    psf = smre.MeasuredPSF(kernel)
    truth, rng = filaments(brightness=300)
    data = record(truth, psf, rng)
    picture = refined(data, psf)
    assert error(picture.image, truth) < 0.4 * error(data, truth)
    blurred = fftconvolve(picture.image, picture.psf.kernel, "same")
    assert error(picture.fitted[10:-10, 10:-10], blurred[10:-10, 10:-10]) < 1e-3


def test_the_long_tails_of_a_psf_do_not_reach_round_to_the_opposite_border():
    psf = smre.WidefieldPSF(1.4, 520, 1.515, pixel_size_nm=100)
    truth = np.full((64, 128), 20.0)
    truth[:, :20] = 20_000
    picture = refined(record(truth, psf, np.random.default_rng(0)), psf)
    np.testing.assert_allclose(picture.image[:, -8:].mean(0), 20, rtol=0.15)


def test_pixels_that_are_not_observed_do_not_matter():
    truth, rng = filaments()
    data, observed = record(truth, PSF, rng).astype(float), np.ones(truth.shape, bool)
    observed[20:26, 10:30] = False
    masked = refined(np.where(observed, data, 1e4), observed=observed)
    missing = refined(np.where(observed, data, np.nan))
    np.testing.assert_array_equal(masked.image, missing.image)
    assert error(masked.image, truth) < error(data, truth)


def test_a_periodic_image_has_no_seam():
    truth, rng = filaments()
    truth = np.roll(truth, (24, 24), (0, 1))
    data = rng.poisson(gaussian_filter(truth, PSF.sigma_px, mode="wrap"))
    picture = refined(data, options=smre.Options(boundary="wrap"))
    blurred = gaussian_filter(picture.image, picture.psf.sigma_px, mode="wrap")
    assert error(picture.fitted, blurred) < 0.02
    assert error(picture.image, truth) < 0.7 * error(data, truth)


def test_tiles_leave_no_seams(monkeypatch):
    truth, rng = filaments((24, 200))
    result = smre.deconvolve(record(truth, PSF, rng), PSF, noise=PHOTONS)
    whole = smre.refine(result).image
    module = importlib.import_module("napari_smre.solvers.refinement.picture")
    monkeypatch.setattr(module, "LARGEST_TILE", 2000)
    monkeypatch.setattr(module, "CACHED_TILE", 2000)
    assert 0 < np.abs(smre.refine(result).image - whole).max() < 0.05 * whole.max()


def test_channels_and_frames_stay_apart():
    truth, rng = filaments((32, 32), brightness=100)
    psfs = (PSF, None)
    film = np.zeros((2, 2, 32, 32))
    film[0, 0], film[1, 1] = record(truth, PSF, rng), record(truth.T, None, rng)
    picture = refined(film, psfs, channel_axis=1)
    assert picture.psf[1] is None
    assert len(picture.fwhm_factor) == len(picture.psf_too_wide) == 2
    assert not picture.image[0, 1].any() and not picture.image[1, 0].any()
    assert error(picture.image[0, 0], truth) < error(film[0, 0], truth)
    assert error(picture.image[1, 1], truth.T) < error(film[1, 1], truth.T)


def test_a_very_bright_image_gets_sharper():
    truth, rng = filaments(brightness=3e6, background=1e4)
    data = record(truth, PSF, rng)
    assert error(refined(data).image, truth) < 0.3 * error(data, truth)


@settings(max_examples=8)
@given(
    st.tuples(st.integers(1, 14), st.integers(1, 14)),
    st.sampled_from([0.0, 0.05, 3.0, 1e5]),
    st.sampled_from([None, PSF]),
    st.sampled_from(["open", "wrap"]),
)
def test_tiny_images_keep_their_shape_and_light(shape, level, psf, boundary):
    data = np.random.default_rng(0).poisson(level, shape)
    picture = refined(data, psf, options=smre.Options(boundary=boundary, relax=False))
    assert picture.image.shape == shape
    assert np.isfinite(picture.image).all() and picture.image.min() >= 0
    assert picture.fitted.sum() == pytest.approx(data.sum(), rel=0.01)


def test_bad_arguments_are_refused(result):
    with pytest.raises(TypeError, match="what deconvolve returned"):
        smre.refine(result.image)
    with pytest.raises(TypeError, match="progress"):
        smre.refine(result, progress=True)
    with pytest.raises(TypeError, match="preview"):
        smre.refine(result, preview=True)
