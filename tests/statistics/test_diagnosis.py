import numpy as np
import pytest
from specimens import camera, psf_of

import napari_smre as smre
from benchmarks import diagnosis_faults as faults
from napari_smre.simulation import microtubules, record

TRUTH = microtubules((112, 112), np.random.default_rng(0), brightness=2000, background=10)
COUNTS = record(TRUTH, psf_of(2), np.random.default_rng(1))
PHOTONS = smre.PoissonNoise()


def diagnosis_of(image, sigma=2.0, noise=PHOTONS):
    options = smre.Options(max_iterations=1)  # misfit is found before the solve
    return smre.deconvolve(image, psf_of(sigma), noise=noise, options=options, warn=False).diagnosis


def test_a_right_model_gets_no_diagnosis():
    assert diagnosis_of(COUNTS) is None


@pytest.mark.parametrize(("gain", "given"), [(2, 1), (24.58, 1), (1, 0.5)])
def test_a_low_gain_is_named_with_the_right_one(gain, given):
    diagnosis = diagnosis_of(COUNTS * gain, noise=smre.PoissonNoise(given))
    assert (diagnosis.cause, diagnosis.fwhm_factor) == ("gain", None)
    assert diagnosis.gain == pytest.approx(gain, rel=0.05)
    assert f"gain {diagnosis.gain:.3g}, offset 0 " in diagnosis.message


@pytest.mark.parametrize("factor", [1.5, 2, 3])
def test_a_wide_psf_is_named_with_a_width_that_cures_it(factor):
    diagnosis = diagnosis_of(COUNTS, 2 * factor)
    assert (diagnosis.cause, diagnosis.gain) == ("psf", None)
    sigma = 2 * factor * diagnosis.fwhm_factor
    assert sigma == pytest.approx(2, rel=0.3)
    assert f"{psf_of(sigma).fwhm_nm:.0f} nm" in diagnosis.message
    assert diagnosis_of(COUNTS, sigma) is None


def test_computed_optics_are_not_told_to_beat_the_diffraction_limit():
    psf, options = smre.WidefieldPSF(1.4, 520, 1.515, 22), smre.Options(max_iterations=1)
    result = smre.deconvolve(COUNTS, psf, noise=PHOTONS, options=options, warn=False)
    assert "Check the pixel size, the aperture" in result.diagnosis.message


def test_forgotten_read_noise_is_named():
    image = camera(COUNTS + 30, 2, 100, 16)
    diagnosis = diagnosis_of(image, noise=smre.PoissonNoise(2, 100))
    assert diagnosis.cause == "read noise"


def test_a_low_sigma_is_named_with_the_right_one():
    image = COUNTS / 200 + np.random.default_rng(2).normal(0, 2, COUNTS.shape)
    diagnosis = diagnosis_of(image, noise=smre.GaussianNoise(1))
    assert diagnosis.cause == "sigma"
    assert float(diagnosis.message.split("Try ")[1].split(",")[0]) == pytest.approx(2, rel=0.05)


def test_the_diagnosis_reaches_the_user_as_a_warning():
    with pytest.warns(smre.SMREWarning, match="Try gain 2,"):
        smre.deconvolve(2 * COUNTS[:64, :64], psf_of(2), noise=PHOTONS)


def diagnosed(image, psf, noise):
    options = smre.Options(max_iterations=1)
    return smre.deconvolve(image, psf, noise=noise, options=options, warn=False).diagnosis


@pytest.mark.parametrize(
    "fault", ["Bidirectional scan out of phase", "Gamma for display", "Offset given too high"]
)
def test_what_a_narrower_psf_would_hide_is_named_for_what_it_is(fault):
    cause, record = faults.FAULTS[fault]
    recording = record(np.random.default_rng(5))
    diagnosis = diagnosed(recording.image, recording.psf, recording.noise)
    assert (diagnosis.cause, diagnosis.fwhm_factor) == (cause, None)


def test_flicker_among_too_few_planes_to_measure_it_is_named():
    rng, shape = np.random.default_rng(0), (5, 48, 48)
    photons = faults.light(rng, shape, 300, 300) * np.reshape([1, 0.7, 1, 0.7, 1], (5, 1, 1))
    assert diagnosed(rng.poisson(photons), faults.psf_for(shape), PHOTONS).cause == "flicker"


def test_a_black_level_under_a_typed_noise_model_is_named():
    recording = faults.black_level(np.random.default_rng(0))
    assert diagnosed(recording.image, recording.psf, smre.PoissonNoise(4)).cause == "black level"


def test_an_empty_region_whose_rim_was_not_recognised_is_named():
    rng, x = np.random.default_rng(0), np.arange(64)
    photons = faults.light(rng, (64, 64), 300, 1000) * np.clip((x - 20) / 4, 0, 1)
    assert diagnosed(rng.poisson(photons), psf_of(2.5), PHOTONS).cause == "empty region"
