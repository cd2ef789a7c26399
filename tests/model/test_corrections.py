"""Each correction against the simulated truth, and none of them on clean recordings."""

import numpy as np
import pytest
from scipy import ndimage, stats
from specimens import cells, psf_of

import napari_smre as smre
from benchmarks import diagnosis_faults as faults
from benchmarks.diagnosis_faults import CAMERA, PLANE, STACK, camera, light, psf_for
from napari_smre.api.preparation import Detector, Preparation
from napari_smre.model.corrections.black_level import _mean_below
from napari_smre.model.defects import Defect
from napari_smre.model.response import UNIFORM


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def prepared(image, psf=None, noise=None):
    usable, shape = np.ones(image.shape, bool), (-1, *image.shape[-2:])
    detector, psf = Detector.of(image, usable, noise), psf or psf_for(image.shape)
    return Preparation.of(
        image.reshape(shape), usable.reshape(shape), psf, detector, smre.Options()
    )


def causes(preparation):
    return [correction.cause for correction in preparation.corrections]


def levelled(preparation):
    return preparation.problem.noise.from_working(preparation.problem.data).squeeze()


def assert_untouched(preparation, image):
    problem = preparation.problem
    assert (problem.response, problem.clipped, problem.empty) == (UNIFORM, None, None)
    assert (problem.weights == 1).all()
    working = problem.noise.to_working(image)
    np.testing.assert_array_equal(problem.data.squeeze()[working > 0], working[working > 0])


@pytest.mark.parametrize("seed", range(12))
def test_a_clean_recording_reaches_the_solver_as_it_is(seed):
    image = faults.clean(np.random.default_rng(seed)).image
    assert_untouched(prepared(image), image)


def test_the_result_of_a_clean_recording_is_the_same_to_the_bit_without_the_search(
    rng, monkeypatch
):
    image = camera(rng, light(rng, (64, 64), 100, 5))
    searched = smre.deconvolve(image, psf_for(PLANE), noise=CAMERA)
    monkeypatch.setattr("napari_smre.api.preparation.correct", lambda problem, _: (problem, ()))
    monkeypatch.setattr("napari_smre.model.defects.find_empty", lambda *_: None)
    plain = smre.deconvolve(image, psf_for(PLANE), noise=CAMERA)
    np.testing.assert_array_equal(searched.image, plain.image)


@pytest.mark.parametrize("sigma", [0.5, 1.2, 3])
@pytest.mark.parametrize("kind", ["bars", "one line", "sharp cells on black", "a flat layer"])
def test_specimens_that_resemble_a_fault_are_left_alone(rng, kind, sigma):
    truth = np.full((12, 48, 48) if kind == "a flat layer" else PLANE, 3.0)
    if kind == "sharp cells on black":
        truth = cells(128, peak=3000, background=0)
    else:
        truth[{"bars": np.s_[:, 4::9], "one line": np.s_[:, 50], "a flat layer": 5}[kind]] = 3000
    image = rng.poisson(ndimage.gaussian_filter(truth, sigma))
    psf = smre.GaussianPSF((psf_of(sigma).fwhm_nm,) * truth.ndim, 50)
    assert_untouched(prepared(image, psf, smre.PoissonNoise()), image)


Z, Y, X = np.indices(STACK)
SHARES = {
    "end planes": 1.0 * ((Z > 0) & (Z < 10)),
    "a dropped plane": 1.0 * (Z != 5),
    "shifted in depth": np.clip(Z - 0.5, 0, 1),
    "deskewed along x": np.clip(X - 1.7 * Z, 0, 1),
    "deskewed along y": np.clip(40 + 0.6 * Z - Y, 0, 1),
    "shifted by a pixel": np.clip(X - 0.4, 0, 1),
    "a hole": 1.0 * (np.hypot(Y - 24, X - 20) > 8),
}


@pytest.mark.parametrize("share", SHARES.values(), ids=SHARES)
@pytest.mark.parametrize("detector", [camera, lambda rng, mean: rng.poisson(mean)])
def test_empty_regions_are_set_aside_with_their_rims(rng, share, detector):
    preparation = prepared(np.rint(detector(rng, light(rng, STACK, 500, 30)) * share))
    assert (preparation.defects[share == 0] == Defect.EMPTY).all()
    assert not preparation.problem.observed[share < 0.95].any()
    assert preparation.problem.observed[share == 1].mean() > 0.95
    assert not causes(preparation)


def test_an_empty_region_is_named_stays_dark_and_passes_the_check(rng):
    image = camera(rng, light(rng, (64, 64), 200, 20))
    image[:24, :30] = 0
    result = smre.deconvolve(image, psf_for(PLANE), noise=CAMERA)
    assert [note[:31] for note in result.notes] == ["An empty region of 720 pixels, "]
    assert (result.image[:24, :30] == CAMERA.offset).all()
    assert smre.check(image, result.image, psf_for(PLANE), noise=CAMERA, alpha=0.999).passed


PATTERNS = {
    "columns": lambda rng: rng.normal(0, 4, 128),
    "rows": lambda rng: rng.normal(0, 12, (128, 1)),
    "both": lambda rng: rng.normal(0, 6, 128) + rng.normal(0, 6, (128, 1)),
    "odd and even": lambda rng: 6.0 * (np.arange(128) % 2),
    "two columns": lambda rng: 30.0 * np.isin(np.arange(128), [20, 77]),
    "two halves": lambda rng: 12.0 * (np.arange(128) > 63)[:, None],
}


@pytest.mark.parametrize("pattern", PATTERNS.values(), ids=PATTERNS)
def test_stripes_are_removed_and_spare_the_gain(rng, pattern):
    raw, offsets = camera(rng, light(rng, PLANE, 100, 3)), pattern(rng)
    preparation = prepared(raw + offsets)
    assert set(causes(preparation)) == {"stripes"}
    assert preparation.problem.observed.mean() > 0.999
    assert np.std(levelled(preparation) - raw) < 0.5 * np.std(offsets)
    assert preparation.problem.noise.gain == pytest.approx(CAMERA.gain, rel=0.15)


@pytest.mark.parametrize("shape", [(48,), (12, 48, 1)], ids=["shared", "each plane its own"])
def test_stripes_are_removed_from_a_stack(rng, shape):
    raw, offsets = camera(rng, light(rng, STACK, 60, 3)), rng.normal(0, 6, shape)
    assert np.std(levelled(prepared(raw + offsets, noise=CAMERA)) - raw) < 2.5


@pytest.mark.parametrize(("strength", "seed"), [(0.05, 2), (0.2, 0), (0.2, 5)])
def test_flicker_is_measured_and_put_back_into_the_fit(strength, seed):
    rng = np.random.default_rng(seed)  # the last two happen to look like waves
    exposure = np.exp(rng.normal(0, strength, (12, 1, 1)))
    image = camera(rng, light(rng, STACK, 1000, 30) * exposure)
    preparation = prepared(image, noise=CAMERA)
    problem = preparation.problem
    assert causes(preparation) == ["flicker"]
    error = np.log(exposure / problem.response.factor).ravel()
    assert np.diff(error, 2).std() < 0.3 * np.diff(np.log(exposure.ravel()), 2).std()
    np.testing.assert_allclose(problem.as_recorded(problem.data), image, atol=0.01)


def test_a_thin_specimen_under_too_deep_a_psf_is_no_flicker(rng):
    truth = np.full(STACK, 20.0)
    truth[5] += 3000 * faults.specimen(rng, STACK[1:])
    image = camera(rng, ndimage.gaussian_filter(truth, (0.5, 1.7, 1.7)))
    assert "flicker" not in causes(prepared(image, noise=CAMERA))


def test_bleaching_is_measured_in_a_widefield_stack_only_if_it_is_there(rng):
    for fading in (0, 0.4):
        recording = faults.widefield(rng, fading)
        response = prepared(recording.image, recording.psf, recording.noise).problem.response
        factors = np.ravel(response.factor)
        assert factors[-1] / factors[0] == pytest.approx(1 - fading, abs=fading / 8)


@pytest.mark.parametrize("kind", ["vignetted", "sloping", "bleaching made up for"])
def test_the_variance_follows_a_flat_field(rng, kind):
    y, x = np.indices(PLANE) / 63.5 - 1
    flat = {
        "vignetted": 0.4 ** ((x**2 + y**2) / 2),
        "sloping": 0.65 + 0.35 * y,
        "bleaching made up for": np.geomspace(1, 0.4, 12)[:, None, None] * np.ones(STACK),
    }[kind]
    photons = light(rng, flat.shape, 200, 50)
    preparation = prepared((camera(rng, photons * flat) - 100) / flat)
    problem = preparation.problem
    assert causes(preparation) == ["uneven noise"]
    modelled = problem.variance(problem.noise.to_working(2 * photons)) * problem.noise.gain**2
    low, high = np.quantile(modelled / ((4 * photons * flat + 9) / flat**2), [0.02, 0.98])
    assert 0.85 < low < high < 1.4


@pytest.mark.parametrize(("peak", "black"), [(250, 60), (2000, 300)])
def test_a_black_level_is_found_and_the_pixels_below_it_are_estimated(rng, peak, black):
    uncut = np.rint(faults.amplifier(rng, light(rng, PLANE, peak, black / 8)) - black)
    preparation = prepared(np.maximum(uncut, 0))
    problem, cut = preparation.problem, uncut <= 0
    assert causes(preparation) == ["black level"]
    assert problem.noise.offset == pytest.approx(-black, rel=0.5)
    np.testing.assert_array_equal(problem.clipped[0], cut)
    np.testing.assert_allclose(problem.noise.from_working(problem.measured)[0, cut], 0, atol=1e-3)
    assert np.abs(levelled(preparation) - uncut)[cut].mean() < 0.6 * np.abs(uncut[cut]).mean()


def test_the_mean_below_a_limit_is_that_of_the_truncated_normal():
    limits = np.linspace(-30, 30, 13)
    expected = stats.truncnorm.mean(-np.inf, (limits - 1) / 2, 1, 2)
    np.testing.assert_allclose(_mean_below(limits, 1, 2), expected, rtol=1e-6)


def test_blinking_is_noise_on_the_emitters_and_no_dead_line(rng):
    recording = faults.blinking(rng)
    preparation = prepared(recording.image, recording.psf)
    weights, smooth = (
        preparation.problem.weights[0],
        ndimage.gaussian_filter(1.0 * recording.image, 5),
    )
    assert causes(preparation) == ["blinking"]
    assert not (preparation.defects == Defect.DEAD_LINE).any()
    assert np.median(weights[smooth > 8]) < 0.1 < 0.7 < np.median(weights[smooth < 0.15])


@pytest.mark.parametrize("turned", [False, True])
def test_noise_that_a_scan_line_shares_is_recognised_on_the_specimen(rng, turned):
    photons = ndimage.gaussian_filter(cells(256, peak=300, background=1), 2)
    wobble = ndimage.gaussian_filter1d(rng.normal(0, 1.6, photons.shape), 1.5, axis=1)
    image = camera(rng, np.maximum(photons + wobble * np.sqrt(photons), 0))
    analysis = smre.analyse_noise(image.T if turned else image)
    assert analysis.flaws == ("scan lines",)
    assert analysis.noise.gain > 1.4 * CAMERA.gain


def test_a_film_says_in_how_many_frames_a_correction_was_made(rng):
    film = np.array([camera(rng, light(rng, (64, 64), 50, 3)) for _ in range(3)])
    film[1:] += rng.normal(0, 8, 64)
    options = smre.Options(max_iterations=1)
    result = smre.deconvolve(film, psf_for(PLANE), noise=CAMERA, options=options, warn=False)
    assert [correction.cause for correction in result.corrections] == ["stripes"]
    assert result.notes[0].startswith("The solver did not converge")
    assert sum(note.startswith("In 2 of 3 frames: The columns") for note in result.notes) == 1
    assert [note.level for note in result.notes] == sorted(n.level for n in result.notes)[::-1]
