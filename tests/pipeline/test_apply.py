import csv
import gc
import json
import threading
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

import napari_smre as smre
from napari_smre import simulation
from napari_smre.api.memory import bytes_needed
from napari_smre.batch import (
    Cancelled,
    Channel,
    GaussianWidths,
    Outcome,
    Settings,
    apply_settings,
    output_paths,
    save_outcome,
)
from napari_smre.pipeline import gathering, plan

PSF = smre.GaussianPSF(fwhm_nm=150, pixel_size_nm=50)
PHOTONS = smre.PoissonNoise()
SETTINGS = Settings(channels=[Channel(GaussianWidths(150), PHOTONS)], pixel_size_nm={"X": 50})


def recording(shape, seed=0):
    rng = np.random.default_rng(seed)
    return simulation.record(simulation.microtubules(shape, rng), PSF, rng)


def spot(shape, peak, psf=PSF, seed=0):
    truth = np.zeros(shape)
    truth[tuple(size // 2 for size in shape)] = peak / psf.kernel.max()
    return simulation.record(truth, psf, np.random.default_rng(seed))


def test_each_channel_is_what_the_library_gives_with_its_own_psf_and_noise():
    data = np.stack([recording((40, 48)), recording((40, 48), seed=1) * 4 + 100])
    camera = smre.PoissonNoise(gain=4, offset=100)
    channels = [Channel(GaussianWidths(150)), Channel(GaussianWidths(120), camera)]
    outcome = apply_settings(data, "CYX", replace(SETTINGS, channels=channels))
    first = smre.deconvolve(data[0], PSF)
    second = smre.deconvolve(data[1], PSF.scaled(0.8), noise=camera)
    assert np.array_equal(outcome.image, [first.image, second.image])
    assert outcome.noise == (first.noise, camera)
    assert np.array_equal(outcome.mask[0], smre.check(data[0], first, PSF, alpha=1 / np.e).mask)


def test_nothing_leaks_into_an_empty_channel_of_a_hyperstack():
    psf = smre.GaussianPSF((300, 150, 150), (150, 50, 50))
    data = np.zeros((9, 2, 32, 32), "u2")
    data[:, 0] = spot((9, 32, 32), 200, psf)
    settings = Settings(channels=[Channel(GaussianWidths(150, 300))])
    outcome = apply_settings(data, "ZCYX", settings, pixel_size_nm={"X": 50, "Z": 150})
    assert outcome.image[:, 1].max() < 0.05
    assert outcome.image[:, 0].sum() == pytest.approx(data.sum(), rel=0.05)
    assert outcome.image[4, 0].sum() > 1.2 * data[4, 0].sum()  # light has moved along z


def test_colours_keep_their_ratio():
    data = np.stack([spot((32, 32), 200), spot((32, 32), 1000), np.zeros((32, 32))], axis=-1)
    red, green, blue = apply_settings(data, "YXS", SETTINGS).image.sum(axis=(0, 1))
    assert green / red == pytest.approx(5, rel=0.1)
    assert blue < 1


@pytest.mark.parametrize("shape", [(2, 37, 41), (1, 37, 41), (37, 41)])
def test_odd_shapes_stay_aligned(shape):
    data = np.zeros(shape, "u2")
    data[..., 9:12, 29:32] = np.outer([1, 2, 1], [1, 2, 1]) * 50
    settings = replace(SETTINGS, channels=[Channel(GaussianWidths(85), PHOTONS)])
    image = apply_settings(data, "ZYX"[-len(shape) :], settings).image
    assert image.shape == shape
    assert {np.argmax(plane) for plane in image.reshape(-1, 37, 41)} == {10 * 41 + 30}


def test_a_channels_frames_share_one_noise_estimate():
    frames = np.stack([recording((48, 48)) * 3, np.zeros((48, 48)), recording((48, 48), 1) * 3])
    outcome = apply_settings(
        frames, "TYX", replace(SETTINGS, channels=[Channel(GaussianWidths(150))])
    )
    (noise,) = outcome.noise
    assert noise.gain == pytest.approx(3, rel=0.05)
    assert np.array_equal(outcome.image[2], smre.deconvolve(frames[2], PSF, noise=noise).image)


def test_a_lazy_image_beyond_the_memory_is_tiled_into_scratch_files(tmp_path, monkeypatch):
    data = recording((64, 400))
    monkeypatch.setattr(
        plan, "bytes_available", lambda: 1.6 * bytes_needed(data.shape, PSF, smre.Options())
    )
    monkeypatch.setattr(gathering, "_LARGEST_IN_MEMORY", 0)
    outcome = apply_settings(da.from_array(data, 50), "YX", SETTINGS, scratch=tmp_path)
    whole = smre.deconvolve(data, PSF, noise=PHOTONS).image
    assert outcome.channels[0].tiles > 1
    assert np.linalg.norm(outcome.image.compute() - whole) < 0.06 * np.linalg.norm(whole)
    assert list(tmp_path.iterdir())
    del outcome
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_forced_tiles_are_those_of_deconvolve_tiled():
    data = recording((70, 80))
    expected = smre.deconvolve_tiled(data, PSF, noise=PHOTONS, tile_shape=40).compute()
    assert np.allclose(
        apply_settings(data, "YX", SETTINGS, tile_shape=40).image, expected, atol=1e-3
    )


def test_frames_are_refined_alike_and_as_the_library_would():
    frames = np.stack([recording((48, 48), seed) for seed in range(3)])
    outcome = apply_settings(frames, "TYX", replace(SETTINGS, refine=True))
    expected = smre.refine(smre.deconvolve(frames, PSF, noise=PHOTONS)).image
    assert np.linalg.norm(outcome.refined - expected) < 0.05 * np.linalg.norm(expected)


def test_ignored_pixels_have_no_say():
    data, observed = recording((40, 40)), np.arange(40) != 7
    spoilt = np.where(observed, data, 999)
    images = [apply_settings(d, "YX", SETTINGS, observed=observed).image for d in (data, spoilt)]
    assert np.allclose(*images, atol=1e-3)


def test_progress_rises_to_one_in_the_callers_thread_and_can_cancel():
    frames, seen = np.stack([recording((32, 32))] * 4), []
    apply_settings(
        frames, "TYX", SETTINGS, progress=lambda f: seen.append((f, threading.get_ident()))
    )
    assert seen == sorted(seen)
    assert seen[-1][0] == 1
    assert {thread for _, thread in seen} == {threading.get_ident()}
    with pytest.raises(Cancelled):
        apply_settings(frames, "TYX", SETTINGS, progress=lambda fraction: fraction > 0.3)


def test_unconverged_frames_are_counted():
    settings = replace(SETTINGS, options=smre.Options(max_iterations=2))
    outcome = apply_settings(np.stack([recording((32, 32))] * 2), "TYX", settings)
    assert (outcome.converged, outcome.channels[0].unconverged) == (False, 2)
    assert "did not converge" in outcome.notes[0]


@pytest.mark.parametrize("name", ["cell_smre.ome.tif", "cell_smre.ome.zarr", "cell 0.5"])
def test_a_saved_result_carries_its_settings_and_is_not_overwritten(tmp_path, name):
    result = smre.deconvolve(recording((32, 32)), PSF, noise=PHOTONS)
    mask = np.eye(32, dtype="u1")
    outcome = Outcome.from_result(result, "YX", SETTINGS, mask=mask, refined=result.fitted)
    paths = save_outcome(outcome, tmp_path / name, channel_names=["=1+1"])
    assert paths == output_paths(tmp_path / name, refined=True)
    assert set(paths) == set(tmp_path.iterdir())
    for path, pixels in zip(
        paths, (result.image, mask, result.misfit, result.fitted), strict=False
    ):
        saved = smre.read_image(path)
        assert np.array_equal(np.asarray(saved.data), pixels)
        assert saved.pixel_size_nm == {"X": 50, "Y": 50}
        assert Settings.from_dict(json.loads(saved.description)["smre"]["settings"]) == SETTINGS
    (row,) = csv.DictReader(paths[-1].read_text("utf-8-sig").splitlines())
    assert (row["status"], row["channel_name"]) == ("done", "'=1+1")
    with pytest.raises(FileExistsError):
        save_outcome(outcome, tmp_path / name)


def test_the_methods_paragraph_is_the_librarys_and_names_tiles():
    data, settings = recording((64, 96)).astype(float), replace(SETTINGS, refine=True)
    data[3:5, 40:60] = np.nan
    result = smre.deconvolve(data, PSF, noise=PHOTONS)
    outcome = apply_settings(data, "YX", settings)
    assert outcome.methods_paragraph() == smre.methods_paragraph(result)
    assert outcome.methods_paragraph(True) == smre.methods_paragraph(result, smre.refine(result))
    tiled = apply_settings(data, "YX", SETTINGS, tile_shape=48).methods_paragraph()
    assert "overlapping tiles" in tiled and "40 pixels were ignored" in tiled
