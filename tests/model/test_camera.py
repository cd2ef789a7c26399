import pickle

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from specimens import cells, psf_of

import napari_smre as smre
from napari_smre.model.camera import CameraMaps

RNG = np.random.default_rng(0)
SHAPE, PSF = (64, 64), psf_of(1.7)
TRUTH = cells(64, peak=100, background=5)
FLAT = np.linspace(0.4, 1.6, 64) * np.ones(SHAPE)
DARK, GAIN = RNG.normal(100, 8, SHAPE), RNG.normal(2, 0.15, SHAPE)
VARIANCE = 9 * RNG.lognormal(0, 0.7, SHAPE)
MAPS = CameraMaps(1000 * FLAT * GAIN + DARK, DARK, GAIN, VARIANCE)


def recorded(seed):
    rng = np.random.default_rng(seed)
    photons = rng.poisson(FLAT * gaussian_filter(TRUTH, 1.7))
    return rng.normal(GAIN * photons + DARK, np.sqrt(VARIANCE))


@pytest.mark.parametrize("noise", [None, smre.PoissonNoise(5, 0)])
def test_with_the_maps_the_noise_of_every_pixel_is_known(noise):
    result = smre.deconvolve(recorded(1), PSF, noise=noise, camera=MAPS)
    problem = result.solutions[0].problem
    assert (result.camera, result.corrections, result.misfit.any()) == (MAPS, (), False)
    light = gaussian_filter(TRUTH, 1.7) * np.median(FLAT * GAIN) / np.median(GAIN)
    scores = ((problem.data - light) / np.sqrt(problem.variance(light)))[0]
    for chosen in (FLAT < 0.7, FLAT > 1.3, VARIANCE > 18):
        assert scores[chosen].mean() == pytest.approx(0, abs=0.12)
        assert scores[chosen].std() == pytest.approx(1, abs=0.08)
    assert np.std(result.fitted - recorded(1)) < np.std(result.fitted - DARK + 100 - recorded(1))
    assert smre.check(recorded(1), result, PSF).passed


def test_the_true_object_passes_as_often_as_promised():
    truth = TRUTH * np.median(FLAT * GAIN) + np.median(DARK)
    arguments = {"noise": smre.PoissonNoise(), "options": smre.Options(relax=False), "alpha": 0.9}
    passed = [
        smre.check(recorded(k), truth, PSF, camera=MAPS, **arguments).passed for k in range(30)
    ]
    assert sum(passed) >= 24
    assert not smre.check(recorded(0), truth, PSF, **arguments).passed


def test_a_crop_keeps_the_units_of_the_whole_sensor():
    window = np.s_[8:40, :20]
    noise, crop = MAPS.typical_noise(smre.PoissonNoise()), MAPS.crop(window)
    assert crop.typical_noise(smre.PoissonNoise()) == noise
    np.testing.assert_array_equal(
        crop.response(noise).factor[0], MAPS.response(noise).factor[0][window]
    )
    assert pickle.loads(pickle.dumps(crop)) == crop != CameraMaps(**crop.arrays)


def test_a_normalised_flat_field_is_not_reduced_by_the_dark_frame():
    factor = CameraMaps(FLAT, DARK).response(smre.PoissonNoise()).factor
    np.testing.assert_allclose(factor[0], FLAT, rtol=1e-5)


def test_blind_pixels_are_set_aside():
    flat = np.ones(SHAPE)
    flat[3, 4], flat[9, 9] = 0, np.nan
    image = np.random.default_rng(0).poisson(20, SHAPE)
    result = smre.deconvolve(image, PSF, camera=CameraMaps(flat))
    assert np.argwhere(~result.observed).tolist() == [[3, 4], [9, 9]]
    assert np.isfinite(result.image).all()


@pytest.mark.parametrize(
    ("maps", "words"),
    [
        ({}, "at least one"),
        ({"dark": np.ones((5, 8, 8))}, "give the mean"),
        ({"flat": np.zeros(SHAPE)}, "greater than zero"),
        ({"gain": np.full(SHAPE, np.nan)}, "NaN"),
        ({"flat": "flat.tif"}, "real numbers"),
        ({"flat": FLAT, "dark": DARK[:8]}, "one shape"),
        ({"flat": FLAT[:8]}, "same region and binning"),
    ],
)
def test_unusable_maps_are_refused_with_the_reason(maps, words):
    with pytest.raises((TypeError, ValueError), match=words):
        smre.deconvolve(TRUTH, PSF, camera=CameraMaps(**maps))
