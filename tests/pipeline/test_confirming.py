import csv
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import napari_smre as smre
from napari_smre import simulation
from napari_smre.batch import (
    Channel,
    GaussianWidths,
    Outcome,
    Settings,
    apply_settings,
    output_paths,
    save_outcome,
)
from napari_smre.pipeline import plan, stages
from napari_smre.pipeline.source import Source

PSF = smre.GaussianPSF(150, 50)
SETTINGS = Settings(
    channels=[Channel(GaussianWidths(150), smre.PoissonNoise())],
    pixel_size_nm={"X": 50},
    confirm=True,
)
PLACES = [(12, 20), (30, 47), (20, 48 + 25), (36, 10)]  # the second lies on a seam


def spots(seed=0):
    truth = np.full((48, 96), 2.0)
    truth[tuple(np.transpose(PLACES))] = 1500
    return simulation.record(truth, PSF, np.random.default_rng(seed))


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_a_whole_frame_is_confirmed_as_the_library_would():
    outcome = apply_settings(spots(), "YX", replace(SETTINGS, refine=True))
    result = smre.deconvolve(spots(), PSF, noise=smre.PoissonNoise())
    refined = smre.refine(result)
    found = smre.confirm(spots(), refined, PSF, solved=result)
    assert np.array_equal(outcome["confirmation"], found.labels)
    assert outcome.confirmed == (found.summary,)
    assert outcome.methods_paragraph(True) == smre.methods_paragraph(result, refined, found)


@pytest.mark.parametrize("tile_shape", [None, 48])
def test_each_spot_is_saved_once_at_its_true_place(tmp_path, tile_shape):
    film = np.stack([spots(0), spots(1)])
    paths = save_outcome(
        apply_settings(film, "TYX", SETTINGS, tile_shape=tile_shape), tmp_path / "a"
    )
    assert paths == output_paths(tmp_path / "a", confirmed=True)
    for time_point in "12":
        own = [row for row in rows(tmp_path / "a_spots.csv") if row["time_point"] == time_point]
        found = sorted((float(row["y_nm"]), float(row["x_nm"])) for row in own)
        assert np.allclose(found, 50 * np.array(sorted(PLACES)), atol=15)
        assert [float(row["photons"]) for row in own] == pytest.approx([1500] * 4, rel=0.25)
    with Image.open(tmp_path / "a_figure.png") as figure:
        assert figure.width > 3 * 96


def test_a_crop_on_screen_is_saved_with_the_frames_coordinates(tmp_path):
    source = Source(spots(), "YX")
    layout, setup = source.layout(SETTINGS), plan.setup_for(source, SETTINGS, 0)
    run = stages.TileRun.read(source, layout, setup, {}, (slice(4, 40), slice(58, 96)))
    assert run[stages.confirmation].spots.round().tolist() == [[16, 15]]
    save_outcome(Outcome.from_runs([run], SETTINGS), tmp_path / "a")
    (row,) = rows(tmp_path / "a_spots.csv")
    assert (round(float(row["y_px"])), round(float(row["x_px"]))) == PLACES[2]


def test_a_new_alpha_confirms_the_refined_picture_again_without_solving():
    settings = replace(SETTINGS, refine=True)
    source = Source(spots(), "YX")
    setup = plan.setup_for(source, settings, 0)
    run = stages.TileRun.read(source, source.layout(settings), setup, {}, None)
    before = run[stages.confirmation]
    strict = run.at(0.9999)
    assert strict[stages.confirmation].alpha == 0.9999
    assert not (strict[stages.confirmation].confirmed & ~before.confirmed).any()
    assert stages.smre not in strict


@pytest.mark.parametrize("frames", [1, 2])
def test_nothing_is_confirmed_in_a_denoised_recording(frames):
    film = np.stack(
        [ndimage.gaussian_filter(spots(seed).astype(float), 1.5) for seed in range(frames)]
    )
    settings = replace(
        SETTINGS, channels=[Channel(GaussianWidths(150))], options=smre.Options(max_iterations=30)
    )
    assert not (apply_settings(film, "TYX", settings)["confirmation"] == 1).any()
