import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_smre as smre
from napari_smre import simulation
from napari_smre.api.overlay import Overlay
from napari_smre.pipeline import stages
from napari_smre.widgets.layers.marks import COLOURS, Mark

GEOMETRY = {"scale": (0.05, 0.05), "units": "um"}
MASK = [Mark.LOST, Mark.EXCESS]


@pytest.fixture
def solved(user, inspector, cell):
    user.run()
    inspector.wait()


def test_it_says_what_the_first_widget_says_and_restyles_without_a_solve(
    user, inspector, viewer, solved, counts, psf, monkeypatch
):
    monkeypatch.setattr(stages, "deconvolve", None)
    overlay = viewer.layers["cell overlay"]
    assert inspector["judged"].currentText() == "cell SMRE"
    places = ndimage.label(np.isin(overlay.data, MASK))[1]
    assert places == inspector["regions"].count() > 1
    assert inspector["verdict"].text() == user["verdict"].text()
    assert f"The {places} places" in user["verdict"].text()
    inspector.set(level=0.2, sizes=(2, 7), count=3)
    inspector.wait()
    report = smre.check(counts, smre.deconvolve(counts, psf), psf, alpha=0.2)
    expected = Overlay.of(report, 3, (3, 8))
    assert expected.count and user["verdict"].text() == expected.sentence
    np.testing.assert_array_equal(np.isin(overlay.data, MASK), expected.mask > 0)
    assert "150 nm to 400 nm" in inspector["sizes_text"].text()
    inspector.set(level=0.97)
    inspector.wait()
    assert not overlay.data.any()


def test_both_widgets_switch_the_one_overlay(user, inspector, viewer, solved):
    user.set(show_overlay=False)
    assert user.visible == ["cell SMRE"] and inspector["marks"].currentText() == "nothing"
    inspector.set(marks="what is confirmed")
    assert user.visible == ["cell SMRE", "cell confirmation", "cell spots"]
    assert user["show_overlay"].isChecked()


def test_the_overlay_has_the_legends_colours(viewer, solved):
    drawn = viewer.layers["cell overlay"].colormap.map(np.array(list(COLOURS), np.uint8))
    np.testing.assert_allclose(drawn, list(COLOURS.values()), atol=1e-6)


def test_residuals_are_a_layer_on_request(inspector, viewer, solved):
    inspector.set(residuals=True)
    inspector.wait()
    residuals = viewer.layers["cell residuals"]
    assert residuals.visible and 0.8 < residuals.data.std() < 1.3
    inspector.set(residuals=False)
    inspector.wait()
    assert not residuals.visible


def test_another_tools_output_is_judged(inspector, viewer, truth, counts, psf):
    faulty = truth.copy()
    faulty[48:53, 10:15] += 150
    raw = viewer.add_image(counts, name="cell", translate=(1, 2), **GEOMETRY)
    theirs = viewer.add_image(faulty / 500, name="theirs", units="um")
    viewer.add_image(truth / 500, name="perfect", translate=(1, 2), **GEOMETRY)
    inspector.set(fwhm_nm=150, judged="theirs")
    inspector.wait()
    assert tuple(theirs.translate) == (1, 2)
    assert inspector.visible[-3:] == ["theirs", "cell confirmation", "cell spots"]
    expected = smre.confirm(counts, faulty / 500, psf)
    np.testing.assert_array_equal(viewer.layers["cell confirmation"].data, expected.labels)
    assert inspector["verdict"].text() == expected.summary

    inspector.set(marks="where it misses the data")
    assert viewer.layers["cell overlay"].data[50, 12] == Mark.EXCESS
    assert inspector["regions"].item(0).text().startswith("too much")
    inspector["regions"].setCurrentRow(0)
    centre = raw.world_to_data(viewer.scene.camera.center[-2:])
    np.testing.assert_allclose(centre, (50, 12), atol=3)
    inspector.click("copy_methods")
    text = QApplication.clipboard().text()
    assert all(words in text for words in ("compared with", "alpha = 0.3679", "150", "A factor"))
    assert "restored" not in text

    inspector.set(judged="perfect", level=0.99)
    inspector.wait()
    assert inspector["verdict"].text() == "No small place departs from the data."
    inspector.set(fit_scale=False)
    inspector.wait()
    assert inspector["regions"].item(0).text().startswith("too little")


def test_a_layer_of_another_shape_is_refused_with_both_shapes(inspector, viewer, cell):
    viewer.add_image(np.ones((9, 9)), name="small", **GEOMETRY)
    inspector.set(judged="small")
    inspector.wait()
    assert "(9, 9)" in inspector["verdict"].text() and "(64, 72)" in inspector["verdict"].text()


def test_the_global_estimator_fails_where_the_smre_does_not(inspector, viewer, solved):
    inspector.set(level=0.95)
    inspector.wait()
    assert not viewer.layers["cell overlay"].data.any()
    inspector.run("global")
    assert inspector["judged"].currentText() == "cell global"
    assert viewer.layers["cell global"].metadata["smre"]["options"]["windows"] == "global"
    assert viewer.layers["cell overlay"].data.any()


def test_a_result_for_all_frames_is_judged_and_has_its_methods(user, inspector, viewer, counts):
    data = np.stack([counts, counts[::-1]])
    viewer.add_image(data, name="two", units="um", scale=(1, 0.05, 0.05))
    user.set(fwhm_nm=150, alpha=0.8, refine=False, confirm=False)
    user.run("apply_all")
    inspector.wait()
    assert inspector["regions"].count()
    inspector.run("copy_methods")
    text = QApplication.clipboard().text()
    assert all(words in text for words in ("restored", "alpha = 0.8", "In channel 2", "Munk"))


def test_removing_the_judged_layer_clears_the_findings(inspector, viewer, solved):
    viewer.layers.remove("cell SMRE")
    assert inspector.visible == ["cell"] and not inspector["regions"].count()


@pytest.mark.parametrize(("apart", "gaps"), [(6, 1), (0, 0)])
def test_a_line_tells_two_from_one(user, viewer, psf, apart, gaps):
    truth = np.full((48, 48), 3.0)
    np.add.at(truth, ([24, 24], [21, 21 + apart]), 1500)
    viewer.add_image(simulation.record(truth, psf, np.random.default_rng(0)), **GEOMETRY)
    user.set(fwhm_nm=150, noise_kind="Poisson, my values")
    user.run()
    user.widget.show()
    user.click("draw_line")
    for ends in ([(3, 3), (9, 9)], [(24, 12), (24, 36)]):
        viewer.layers["line"].add_lines(np.array(ends))
        user.wait()
    drawn = {x.get_label(): len(x.get_xdata()) for x in user["profile_plot"].figure.axes[0].lines}
    assert (drawn["confirmed peak"], drawn.get("confirmed gap", 0)) == (gaps + 1, gaps)
    assert viewer.layers["line"].nshapes == 1 and user["profile_verdict"].text()
