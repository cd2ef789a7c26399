from dataclasses import replace

import numpy as np
import pytest

import napari_smre as smre
from napari_smre import Optics, simulation
from napari_smre.batch import (
    Automatic,
    Channel,
    ConfocalOptics,
    GaussianPixels,
    GaussianWidths,
    Settings,
    Unchanged,
    WidefieldOptics,
    apply_settings,
)
from napari_smre.pipeline import automatic, plan
from napari_smre.pipeline.source import Source

AUTOMATIC = Settings(channels=[Channel(Automatic())])
SIZES = {"X": 50, "Y": 50, "Z": 200}
WIDEFIELD = Optics("widefield", 1.2, 1.33, 488, 520)


def filaments(fwhm_nm=250, side=160):
    rng = np.random.default_rng(0)
    truth = simulation.microtubules((side, side), rng, brightness=200)
    return simulation.record(truth, smre.GaussianPSF(fwhm_nm, 50), rng)


def resolved(data, axes, *optics, settings=AUTOMATIC, sizes=SIZES):
    return automatic.resolved(Source(data, axes, sizes, optics), settings)


@pytest.mark.parametrize(
    ("optics", "psf", "said"),
    [
        (WIDEFIELD, WidefieldOptics(1.2, 520, 1.33), "the file's optics (widefield, NA 1.2"),
        (
            Optics("confocal", 1.4, 1.5, 488, 520, 0.8),
            ConfocalOptics(1.4, 488, 520, 1.5, 0.8),
            "0.8",
        ),
        (
            Optics("confocal", 1.4, 1.5, 488, 520),
            ConfocalOptics(1.4, 488, 520, 1.5),
            "assuming a pin",
        ),
        (
            Optics("widefield", 0.75, emission_nm=600),
            WidefieldOptics(0.75, 600, 1),
            "assuming an imm",
        ),
        (Optics("transmitted"), Unchanged(), "left as it is"),
    ],
)
def test_the_files_optics_choose_the_psf_and_what_is_assumed_is_said(optics, psf, said):
    settings = resolved(np.zeros((4, 16, 16)), "ZYX", optics)
    (channel,) = settings.channels
    assert channel.psf == psf
    assert said in channel.psf_source
    assert ("assuming" in channel.psf_source) == ("assuming" in said)


def test_a_given_number_overrules_the_files_and_a_typed_psf_is_kept():
    channels = [
        Channel(Automatic(numerical_aperture=1.1, depth_nm=500)),
        Channel(GaussianWidths(9, 9)),
    ]
    data = np.zeros((2, 4, 16, 16))
    found = resolved(data, "CZYX", WIDEFIELD, WIDEFIELD, settings=Settings(channels=channels))
    assert found.channels == (Channel(WidefieldOptics(1.1, 520, 1.33, depth_nm=500)), channels[1])
    assert found.layout(data.shape, "CZYX", SIZES).solved == "ZYX"


@pytest.mark.parametrize("optics", [Optics(), replace(WIDEFIELD, modality="sted")])
def test_without_optics_and_for_sted_the_image_gives_the_width(optics):
    settings = resolved(np.stack([filaments()] * 2), "ZYX", optics)
    assert 175 < settings.channels[0].psf.fwhm_nm <= 260
    assert "measured from the image" in settings.channels[0].psf_source
    assert settings.volume is False


def test_without_a_pixel_size_the_width_is_in_pixels_and_no_nanometres_are_claimed():
    outcome = apply_settings(filaments(side=96), "YX", AUTOMATIC)
    assert isinstance(outcome.settings.channels[0].psf, GaussianPixels)
    assert 3.4 < outcome.channels[0].psf.fwhm_px[0] < 5.5
    assert " nm" not in outcome.methods_paragraph() + " ".join(outcome.notes)


def test_a_channel_that_does_not_tell_borrows_the_narrowest_width_or_is_refused():
    noise = np.random.default_rng(0).poisson(9, (160, 160))
    wide, blank, narrow = resolved(
        np.stack([filaments(300), noise, filaments(200)]), "CYX"
    ).channels
    assert wide.psf.fwhm_nm > blank.psf.fwhm_nm == narrow.psf.fwhm_nm
    assert "from channel 3" in blank.psf_source
    with pytest.raises(ValueError, match="file does not give the PSF"):
        resolved(noise, "YX")


def test_transmitted_light_is_copied():
    data = np.stack([filaments(side=40)] * 2)
    optics = [WIDEFIELD, Optics("transmitted")]
    settings = replace(AUTOMATIC, refine=True, confirm=True)
    outcome = apply_settings(data, "CYX", settings, pixel_size_nm=SIZES, optics=optics)
    assert np.array_equal(outcome.image[1], data[1]) and np.array_equal(outcome.refined[1], data[1])
    assert not np.array_equal(outcome.image[0], data[0])
    assert any(note.startswith("Channel 2: ") and "transmitted" in note for note in outcome.notes)
    assert "Channel 2 was left as it was" in outcome.methods_paragraph()


def notes_on(psf, sizes, data, axes):
    return " ".join(
        plan.setup_for(Source(data, axes, sizes), Settings(channels=[Channel(psf)]), 0).notes
    )


def test_the_image_contradicts_only_a_psf_that_is_far_too_wide():
    assert "suggests a FWHM" in notes_on(GaussianWidths(800), SIZES, filaments(), "YX")
    assert not notes_on(GaussianWidths(250), SIZES, filaments(), "YX")


def test_coarse_sampling_is_named_with_the_steps_that_would_do():
    optics, stack = WidefieldOptics(1.4, 520), np.zeros((4, 16, 16))
    coarse = notes_on(optics, {"X": 300, "Z": 1000}, stack, "ZYX")
    assert "pixels of 93 nm or less" in coarse  # 520 / (4 × 1.4)
    assert "z steps of 278 nm or less" in coarse
    assert not notes_on(optics, {"X": 90, "Z": 250}, stack, "ZYX")
