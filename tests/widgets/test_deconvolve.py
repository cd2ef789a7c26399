import numpy as np
import pytest
from napari.layers import Labels

import napari_smre as smre
from napari_smre import simulation
from napari_smre.pipeline import stages
from napari_smre.widgets.layers.marks import Mark


def names(viewer):
    return [layer.name for layer in viewer.layers]


def info(layer):
    return layer.metadata["smre"]


def test_run_needs_an_image(user, viewer, counts):
    assert not user["run"].isEnabled()
    assert "Open Sample" in user["status"].text() or "Getting ready" in user["status"].text()
    layer = viewer.add_image(counts)
    assert user["run"].isEnabled()
    viewer.layers.remove(layer)
    assert not user["run"].isEnabled()


def test_a_run_gives_what_the_library_gives(user, viewer, cell, counts, psf):
    before = counts.copy()
    assert user["pixel_size_nm"].value() == 50
    user.wait()
    assert user["advice"].text() == "The given FWHM is 3.0 pixels. Pixel size from the layer."
    user.run()
    assert names(viewer) == ["cell", "cell SMRE", "cell overlay"]
    result = viewer.layers["cell SMRE"]
    np.testing.assert_array_equal(result.data, smre.deconvolve(counts, psf).image)
    np.testing.assert_array_equal(cell.data, before)
    assert info(result).items() >= {"role": "reconstruction", "alpha": 0.9, "final": True}.items()
    assert info(result)["channels"][0]["psf"]["fwhm_nm"] == 150
    assert isinstance(viewer.layers["cell overlay"], Labels)
    assert info(viewer.layers["cell overlay"])["role"] == "violations"
    assert "Solved" in user["status"].text()


@pytest.fixture
def refined(user, cell):
    user.set(refine=True, confirm=True)
    user.run()


def test_the_refined_picture_comes_into_view_with_its_marks_one_click_away(user, viewer, refined):
    assert user.visible == ["cell refined"] and user["show_refined"].isChecked()
    assert "measure" in user["caption"].text()
    assert "confirmed at 90 %" in user["verdict"].text()
    user.set(show_overlay=True)
    assert user.visible == ["cell refined", "cell confirmation", "cell spots"]
    assert "confirmed" in user["legend"].text()
    user.click("show_reconstruction")
    assert user.visible == ["cell SMRE", "cell overlay"]
    assert "certain" not in user["caption"].text()


def test_a_chosen_view_stays(user, viewer, cell):
    user.run()
    user.click("show_reconstruction")
    user.set(refine=True)
    user.wait()
    assert "cell refined" in viewer.layers and user.visible == ["cell SMRE", "cell overlay"]


@pytest.mark.parametrize("view", ["raw", "reconstruction", "refined"])
def test_alpha_changes_something_in_every_view(user, viewer, refined, view):
    def on_screen():
        return {x.name: np.array(x.data) for x in viewer.layers if x.visible}

    user.click(f"show_{view}")
    picture = viewer.layers["cell refined"].data
    user.set(alpha=0.05)
    user.wait()
    before = on_screen()
    user.set(alpha=0.99)
    user.wait()
    after = on_screen()
    assert user[f"show_{view}"].isChecked() and before.keys() == after.keys()
    assert any(not np.array_equal(before[name], after[name]) for name in before)
    assert viewer.layers["cell refined"].data is picture


def test_the_key_flips_to_the_raw_image_at_the_same_contrast(user, viewer, cell, refined):
    flip = viewer.keymap[next(key for key in viewer.keymap if str(key) == "Q")]
    viewer.layers["cell refined"].contrast_limits = 1, 77
    flip(viewer)
    assert user.visible == ["cell"] and cell.contrast_limits == [1, 77]
    flip(viewer)
    assert user.visible == ["cell refined"]


def test_the_eyes_choose_the_view_and_never_leave_a_black_canvas(user, viewer, refined):
    viewer.layers["cell refined"].visible = False
    assert user.visible == ["cell"] and user["show_raw"].isChecked()
    viewer.layers["cell overlay"].visible = True
    assert user.visible == ["cell SMRE", "cell overlay"]
    viewer.layers.remove("cell SMRE")
    assert user.visible == ["cell"]


def test_a_result_for_other_settings_or_pixels_says_so(user, viewer, cell, refined):
    user.set(refine=False, fwhm_nm=120)
    user.wait()
    assert not info(viewer.layers["cell refined (outdated)"])["final"]
    assert user.visible == ["cell SMRE", "cell overlay"]
    cell.data = cell.data[::-1]
    user.wait()
    assert user.visible == ["cell"] and "cell SMRE (outdated)" in viewer.layers
    assert "Click Run" in user["status"].text()


def test_results_are_not_offered_as_input(user, refined):
    assert user["image"].count() == 1


def test_nothing_needs_to_be_typed(user, viewer, truth, psf):
    counts = simulation.record(np.tile(truth, (2, 2)), psf, np.random.default_rng(2))
    viewer.add_image(counts, name="cell", scale=(50, 50), units="nm")
    user.set(refine=False, confirm=False)
    user.wait()
    found = user["fwhm_nm"].value()
    assert 90 < found < 170 and "measured from the image" in user["advice"].text()
    user.run()
    assert info(viewer.layers["cell SMRE"])["channels"][0]["psf"]["fwhm_nm"] == found
    user.type("fwhm_nm", "0.2 um")
    user.wait()
    assert info(viewer.layers["cell SMRE"])["channels"][0]["psf"]["fwhm_nm"] == 200
    user.type("fwhm_nm", "")
    user.wait()
    assert user["fwhm_nm"].value() == found


def test_nothing_is_solved_before_the_first_run(user, viewer, cell):
    user.set(alpha=0.5, fwhm_nm=140)
    user.wait()
    assert names(viewer) == ["cell"]


def test_the_last_position_wins_in_the_same_layers(user, viewer, cell):
    user.run()
    layers, smooth = list(viewer.layers), viewer.layers["cell SMRE"].data
    for alpha in (0.2, 0.99, 0.4, 0.05):
        user.set(alpha=alpha)
    user.wait()
    assert list(viewer.layers) == layers
    assert (info(layers[1])["alpha"], info(layers[1])["final"]) == (0.05, True)
    assert np.hypot(*np.gradient(layers[1].data)).sum() > np.hypot(*np.gradient(smooth)).sum()


def test_the_result_is_not_left_hidden_under_another_image(user, viewer, cell, counts):
    viewer.add_image(counts, name="other", units="um")
    user.run()
    assert names(viewer) == ["other", "cell", "cell SMRE", "cell overlay"]


def test_the_fwhm_is_live_and_a_visited_position_needs_no_solve(user, viewer, cell, monkeypatch):
    user.run()
    first = viewer.layers["cell SMRE"].data.copy()
    user.set(fwhm_nm=100)
    user.wait()
    assert viewer.layers["cell SMRE"].data.max() < first.max()
    monkeypatch.setattr(stages, "deconvolve", None)
    user.set(fwhm_nm=150)
    user.wait()
    np.testing.assert_array_equal(viewer.layers["cell SMRE"].data, first)


def test_an_image_edited_in_place_is_solved_anew(user, viewer, cell):
    user.run()
    first = viewer.layers["cell SMRE"].data.copy()
    cell.data[:] = cell.data[::-1].copy()
    user.run()
    assert np.corrcoef(viewer.layers["cell SMRE"].data.ravel(), first[::-1].ravel())[0, 1] > 0.95


def test_contrast_limits_set_by_the_user_are_kept(user, viewer, cell):
    user.run()
    viewer.layers["cell SMRE"].contrast_limits = 1, 17
    user.set(fwhm_nm=120)
    user.wait()
    assert viewer.layers["cell SMRE"].contrast_limits == [1, 17]


def test_dim_8_bit_counts_become_visible_for_comparison(user, viewer, counts):
    raw = viewer.add_image((counts // 8).astype(np.uint8))
    assert raw.contrast_limits == [0, 255]
    user.set(fwhm_nm=150, pixel_size_nm=50, refine=False, confirm=False)
    user.run()
    assert raw.contrast_limits[1] <= raw.data.max()


def test_a_deleted_output_comes_back(user, viewer, cell):
    user.run()
    viewer.layers.remove("cell SMRE")
    viewer.layers.remove("cell overlay")
    user.run()
    assert names(viewer) == ["cell", "cell SMRE", "cell overlay"]


def test_a_cancelled_result_is_named_unfinished(user, viewer, cell, gate):
    user.click("run")
    user.until(lambda: "cell SMRE" in viewer.layers)
    result = viewer.layers["cell SMRE"]
    assert not info(result)["final"] and not user["run"].isEnabled()
    user.click("cancel")
    assert user["run"].isEnabled() and not user["cancel"].isEnabled()
    assert result.name == "cell SMRE (unfinished)"
    gate.set()
    user.run()
    assert result.name == "cell SMRE" and info(result)["final"]


def test_an_unconverged_result_is_named_unfinished(user, viewer, cell):
    user.set(max_iterations=2)
    user.run()
    assert not info(viewer.layers["cell SMRE (unfinished)"])["converged"]
    assert "gave up" in user["status"].text() and user["warnings"].text()


def test_removing_the_input_stops_the_solve(user, viewer, cell, gate):
    user.click("run")
    user.until(lambda: "cell SMRE" in viewer.layers)
    viewer.layers.remove(cell)
    assert not user.runner.busy
    assert "removed" in user["status"].text()
    assert user["image"].findText("cell") < 0


@pytest.mark.parametrize(
    ("image", "fields", "words"),
    [
        (np.full((32, 32, 3), 9, np.uint8), {}, "colour picture"),
        (np.full((32, 32), np.nan), {}, "NaN"),
        (np.ones((32, 32)), {"fwhm_nm": 0}, "cannot be read"),
        (np.ones((32, 32)), {"pixel_size_nm": 0}, "pixel size is not known"),
        (np.ones((32, 32)), {"pixel_size_nm": 0.05}, "micrometres"),
        (np.ones((32, 32)), {"min_side": 9, "max_side": 4}, "min_side"),
    ],
)
@pytest.mark.filterwarnings("ignore:All-NaN")
def test_bad_input_gets_a_plain_message(user, viewer, image, fields, words):
    viewer.add_image(image, rgb=image.ndim == 3, contrast_limits=(0, 9))
    user.set(**{"fwhm_nm": 150, "pixel_size_nm": 50} | fields)
    user.run()
    assert words in user["status"].text()
    assert len(viewer.layers) == 1 and user["run"].isEnabled()


def test_a_suspect_psf_is_flagged_before_the_run(user, cell):
    user.set(fwhm_nm=20)
    user.wait()
    assert "record with pixels of 10 nm" in user.notes
    assert user["notes_fold"].text().startswith("▸ Notes: ")


def test_names_stay_plain_text(user, viewer):
    viewer.add_image(np.zeros((8, 8, 3), np.uint8), rgb=True, name="<b>x</b>")
    user.run()
    assert "<b>x</b>" in user["status"].text()
    assert user["status"].textFormat().name == "PlainText"


def test_each_image_keeps_its_choices(user, viewer, cell, counts):
    viewer.add_image(counts, name="other", scale=(40, 40), units="nm")
    assert user["image"].currentText() == "cell"
    user.set(image="other")
    assert user["pixel_size_nm"].value() == 40
    user.set(fwhm_nm=99, image="cell")
    assert (user["fwhm_nm"].value(), user["pixel_size_nm"].value()) == (150, 50)


def test_opening_a_sample_prefills_the_widget(user, viewer):
    for key, name, fwhm in (
        ("confocal", "simulated confocal", 230),
        ("sted", "simulated STED", 70),
    ):
        viewer.open_sample("napari-smre", key)
        assert user["image"].currentText() == name
        assert user["fwhm_nm"].value() == fwhm
        assert user["pixel_size_nm"].text() == "22.56 nm"


def test_defects_are_counted_and_shown(user, viewer, cell):
    cell.data[20, 30] = 3000
    user.run()
    assert "hot" in user.notes
    assert viewer.layers["cell overlay"].data[20, 30] == Mark.DEFECT


@pytest.mark.parametrize("wrong", [{"gain": 0.2}, {"gain": 1, "fwhm_nm": 400}])
def test_a_wrong_model_is_mended_with_one_click(user, viewer, truth, psf, wrong):
    bright = simulation.record(10 * np.tile(truth, (2, 2)), psf, np.random.default_rng(2))
    viewer.add_image(bright, name="cell", scale=(50, 50), units="nm")
    user.set(fwhm_nm=150, refine=False, noise_kind="Poisson, my values", max_iterations=40)
    user.set(confirm=False, **wrong)
    user.run()
    assert user.sees("suggestion")
    user.run("suggestion")
    assert user["gain"].value() == pytest.approx(1, rel=0.35)
    assert user["fwhm_nm"].value() < 300
