"""From a file to saved results in a real napari window of 1440 x 900, which needs OpenGL."""

import csv
import os

import napari
import npe2
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_smre as smre
from napari_smre import simulation
from napari_smre.io import write_image
from napari_smre.widgets.layers.marks import Mark
from tests.widgets.conftest import User, let_threads_finish

ALWAYS_IN_SIGHT = ("image", "run", "alpha", "show_raw", "show_refined", "verdict")


@pytest.fixture(scope="module")
def window(_compiled, qapp):
    if os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        pytest.skip("no display, so no OpenGL")
    viewer = napari.Viewer()
    viewer.window.resize(1440, 900)
    yield viewer
    let_threads_finish()
    viewer.close()


@pytest.fixture
def dock(qtbot, window):
    """Opens a widget by its name in the menu."""
    docks = []

    def opened(name):
        docked, widget = window.window.add_plugin_dock_widget("napari-smre", name)
        docks.append(docked)
        return User(qtbot, window, widget)

    yield opened
    window.layers.clear()
    for docked in docks:
        window.window.remove_dock_widget(docked)


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def is_in_sight(control):
    return control.visibleRegion().boundingRect().size() == control.size()


def colours_on_canvas(viewer):
    """The mean red and green, of which the magenta and the green channel have one each."""
    return viewer.screenshot(flash=False)[..., :2].mean(axis=(0, 1))


def test_the_manifest_names_things_that_exist():
    manifest = npe2.PluginManifest.from_distribution("napari-smre")
    manifest.validate_imports()
    widgets = [widget.display_name for widget in manifest.contributions.widgets]
    assert widgets == ["Deconvolve", "Inspect"]


def test_a_sted_plane_whose_numbers_agree_everywhere(dock, window, counts, tmp_path, qtbot):
    write_image(tmp_path / "sted.ome.tif", counts, "YX")
    user = dock("Deconvolve")
    window.open(tmp_path / "sted.ome.tif", plugin="napari")[0].name = "sted"
    user.type("pixel_size_nm", "0.05")
    user.type("fwhm_nm", "150 nm")
    user.run()
    inspector = dock("Inspect")
    inspector.wait()
    assert all(is_in_sight(user[name]) for name in ALWAYS_IN_SIGHT)
    assert is_in_sight(inspector["verdict"])
    qtbot.keyClick(user["run"], Qt.Key.Key_Q)
    assert user.visible == ["sted"]
    qtbot.keyClick(user["run"], Qt.Key.Key_Q)
    assert user.visible == ["sted refined"]

    user.set(alpha=0.95)
    user.wait()
    confirmed = user["verdict"].text()
    user.click("show_reconstruction")
    inspector.wait()
    user.widget.saving.save_results(tmp_path / "out.ome.tif")
    user.run("copy_methods")
    (row,) = rows(tmp_path / "out.csv")
    mask = smre.read_image(tmp_path / "out_mask.ome.tif").data > 0
    overlay = np.isin(window.layers["sted overlay"].data, [Mark.LOST, Mark.EXCESS])
    np.testing.assert_array_equal(mask, overlay)
    assert user["verdict"].text() == inspector["verdict"].text()
    assert f"The {ndimage.label(mask)[1]} places" in user["verdict"].text()
    assert f"({float(row['finely_marked_percent']):.2f} %" in user["verdict"].text()
    assert row["input"].endswith("sted.ome.tif") and "at 95 %" in confirmed
    user.click("show_refined")
    for suffix, name in (("", "SMRE"), ("_refined", "refined"), ("_confirmation", "confirmation")):
        saved = smre.read_image(tmp_path / f"out{suffix}.ome.tif").data
        np.testing.assert_array_equal(saved, window.layers[f"sted {name}"].data)
    assert len(rows(tmp_path / "out_spots.csv")) == len(window.layers["sted spots"].data)
    methods = QApplication.clipboard().text()
    assert all(words in methods for words in ("alpha = 0.95", "refined", "95 %"))


def test_a_two_channel_stack_over_time(dock, window, tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    rng, path = np.random.default_rng(0), tmp_path / "cells.czi"
    psf = smre.GaussianPSF((400, 200, 200), (200, 80, 80))
    with czi.create_czi(str(path)) as file:
        for t, c in np.ndindex(2, 2):
            truth = simulation.microtubules((4, 32, 40), rng, count=6, brightness=400)
            for z, plane in enumerate(simulation.record(truth + 3, psf, rng)):
                file.write(plane.astype("u2")[..., None], plane={"T": t, "C": c, "Z": z})
        sizes = {"scale_x": 80e-9, "scale_y": 80e-9, "scale_z": 200e-9}
        file.write_metadata(channel_names={0: "GFP", 1: "RFP"}, **sizes)
    user = dock("Deconvolve")
    for layer, colour in zip(
        window.open(path, plugin="napari-smre"), ("green", "magenta"), strict=True
    ):
        layer.colormap = colour
    user.set(fwhm_nm=200, noise_kind="Poisson, my values", alike=False, channel="2 RFP")
    user.set(fwhm_nm=180)
    user.run()
    assert user.visible == ["cells GFP refined", "cells RFP refined"]
    for axis in (1, 0):
        window.dims.set_current_step(axis, 1 - window.dims.current_step[axis] % 2)
        assert colours_on_canvas(window).min() > 2
        user.wait()
        assert colours_on_canvas(window).min() > 2

    user.set(fwhm_z_nm=400, volume="in 3D", channel="1 GFP")
    user.set(fwhm_z_nm=400)
    user.run("apply_all")
    window.dims.ndisplay = 3
    user.set(show_overlay=True)
    assert user.visible[:2] == ["cells GFP refined", "cells RFP refined"] and not user.runner.busy
    assert colours_on_canvas(window).min() > 2
    window.dims.ndisplay = 2
    user.widget.saving.save_results(tmp_path / "out.ome.tif")
    user.wait()
    saved = smre.read_image(tmp_path / "out_refined.ome.tif")
    assert saved.channel_names == ("GFP", "RFP")
    assert saved.pixel_size_nm == pytest.approx({"Z": 200, "Y": 80, "X": 80})
    second = saved.data.take(1, saved.axes.index("C"))
    np.testing.assert_array_equal(second, window.layers["cells RFP refined"].data)
    assert [row["fwhm_px"][-4:] for row in rows(tmp_path / "out.csv")] == ["2.50", "2.25"]


def test_a_folder_with_nothing_typed(dock, window, counts, tmp_path):
    raw, results = tmp_path / "raw", tmp_path / "results"
    raw.mkdir()
    about = {
        "pixel_size_nm": {"Y": 50, "X": 50},
        "optics": [smre.Optics("confocal", 1.45, 1.515, 405, 450, 0.6)],
    }
    for name, data in (("one", counts), ("two", counts[::-1])):
        write_image(raw / f"{name}.ome.tif", data, "YX", **about)
    (raw / "broken.tif").write_text("no image")
    user = dock("Deconvolve")
    window.open(raw / "one.ome.tif", plugin="napari")[0].name = "one"
    user.set(refine=False, confirm=False)
    user.run()
    assert "from the file's optics" in user["advice"].text()
    assert user["numerical_aperture"].value() == 1.45
    user.widget.saving.apply_to_folder(raw, results)
    assert not user["run"].isEnabled()
    user.wait()
    assert "2 of 3 recordings are done. broken.tif: " in user["status"].text()
    saved = smre.read_image(results / "one_smre.ome.tif").data
    np.testing.assert_array_equal(saved, window.layers["one SMRE"].data)
    assert (results / "two_smre.ome.tif").exists()


def test_each_widget_outlives_the_other(qtbot, dock, window, counts):
    docked, widget = window.window.add_plugin_dock_widget("napari-smre", "Deconvolve")
    inspector, gone = dock("Inspect"), []
    assert inspector.widget.session is widget.session
    widget.destroyed.connect(lambda: gone.append(True))
    window.window.remove_dock_widget(docked)
    qtbot.waitUntil(lambda: bool(gone))
    window.add_image(counts, name="later", scale=(50, 50), units="nm")
    assert inspector["raw"].findText("later") >= 0
