"""Layers of every kind, stacks, and large images."""

import dask.array
import numpy as np
import pytest
import tifffile
from napari.layers._layer_actions import _duplicate_layer, _split_stack

import napari_smre as smre
from napari_smre import simulation
from napari_smre.pipeline.stages import Setup
from napari_smre.widgets.background import request
from napari_smre.widgets.layers.description import describe


@pytest.fixture
def movie(user, viewer, truth, psf):
    """3 time points and 2 channels, the second with a gain of 4."""
    frames = [[np.roll(truth, 9 * t, 0), truth[::-1]] for t in range(3)]
    data = simulation.record(np.array(frames), psf, np.random.default_rng(3))
    data[:, 1] *= 4
    geometry = {"scale": (2, 1, 50, 50), "units": ("s", "pixel", "nm", "nm")}
    layer = viewer.add_image(data, name="movie", axis_labels=tuple("tcyx"), **geometry)
    viewer.dims.current_step = (1, 0, 0, 0)
    user.set(fwhm_nm=150, refine=False, confirm=False)
    return layer


def likeness(one, other):
    return np.corrcoef(np.ravel(one), np.ravel(other))[0, 1]


@pytest.mark.parametrize("kind", ["big-endian", "lazy", "multiscale", "one plane"])
def test_every_kind_of_layer_gives_the_same_result(user, viewer, counts, psf, kind):
    data = {
        "big-endian": counts.astype(">u2"),
        "lazy": dask.array.from_array(counts, chunks=20),
        "multiscale": [counts, counts[::2, ::2]],
        "one plane": counts[None],
    }[kind]
    viewer.add_image(data, name="cell", multiscale=kind == "multiscale")
    user.set(fwhm_nm=150, pixel_size_nm=50, refine=False, confirm=False)
    user.run()
    result = viewer.layers["cell SMRE"].data
    np.testing.assert_array_equal(result.squeeze(), smre.deconvolve(counts, psf).image)


def test_outputs_lie_on_a_rotated_and_sheared_input(user, viewer, counts):
    affine = np.array([[0, 2, 5], [2, 0, -1], [0, 0, 1.0]])
    geometry = {"scale": (25, 25), "translate": (3, 4), "rotate": 30, "affine": affine}
    source = viewer.add_image(counts, units="nm", axis_labels=("y", "x"), **geometry)
    assert user["pixel_size_nm"].value() == 50
    source.shear = (0.01,)
    user.set(fwhm_nm=150, refine=False, confirm=False)
    user.run()
    user.click("paint")
    assert len(viewer.layers) == 4
    for layer in viewer.layers:
        np.testing.assert_allclose(layer.data_to_world((7, 9)), source.data_to_world((7, 9)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)


def test_axes_and_sizes_come_from_the_layers_file(user, viewer, tmp_path):
    path, metadata = tmp_path / "stack.tif", {"axes": "ZCYX", "unit": "um", "spacing": 0.2}
    data = np.zeros((5, 2, 16, 16), np.uint16)
    tifffile.imwrite(path, data, imagej=True, resolution=(12.5, 12.5), metadata=metadata)
    viewer.open(path, plugin="napari")
    assert (user["pixel_size_nm"].value(), user["pixel_size_z_nm"].value()) == (80, 200)
    assert user["layout"].text().startswith("5 planes × 2 channels")
    user.set(pixel_size_nm=81)
    assert viewer.layers[0].axis_labels == tuple("zcyx") and viewer.dims.order == (1, 0, 2, 3)
    viewer.layers[0].scale = 1, 1, 1, 1
    path.unlink()
    assert describe(viewer.layers[0]).pixel_size_nm == {}


@pytest.mark.parametrize("change", ["units", "duplicate", "split", "crop", "bin"])
def test_a_changed_layer_keeps_its_pixel_size_or_asks(user, viewer, tmp_path, change):
    path, metadata = tmp_path / "two.tif", {"axes": "CYX", "unit": "um"}
    data = np.zeros((2, 16, 20), np.uint16)
    tifffile.imwrite(path, data, imagej=True, resolution=(10, 10), metadata=metadata)
    (layer,) = viewer.open(path, plugin="napari")
    if change == "units":
        layer.units = "um"
    elif change == "duplicate":
        _duplicate_layer(viewer.layers)
        user.set(image="two copy")
    elif change == "split":
        _split_stack(viewer.layers)
    else:
        layer.data = data[:, :9] if change == "crop" else data[:, ::2, ::2]
    assert user.recording.layout.axes == "CYX"
    assert user["pixel_size_nm"].text() == ("unknown" if change == "bin" else "100 nm")
    assert ("binned" in user.notes) == (change == "bin")


def test_a_typed_voxel_size_goes_onto_the_layers(user, viewer):
    layer = viewer.add_image(np.ones((9, 16, 16)), name="stack")
    viewer.dims.set_current_step(0, 6)
    user.type("pixel_size_nm", "0.13")
    user.type("pixel_size_z_nm", "300")
    assert tuple(layer.scale) == (300, 130, 130) and {str(x) for x in layer.units} == {"nanometer"}
    assert viewer.dims.current_step[0] == 6


def test_the_tuned_slice_lies_where_it_belongs_and_follows_the_sliders(user, viewer, movie):
    assert "3 time points × 2 channels" in user["layout"].text()
    user.run()
    result = viewer.layers["movie SMRE"]
    for step in ((1, 0), (2, 1)):
        viewer.dims.current_step = (*step, 0, 0)
        user.wait()
        assert result.data.shape == (1, 1, 64, 72)
        assert result.data_to_world((0, 0, 0, 0)) == movie.data_to_world((*step, 0, 0))
        assert likeness(result.data, movie.data[step]) > 0.8
        assert user["gain"].value() == pytest.approx(4 ** step[1], rel=0.15)


def test_settings_per_channel_carry_over_to_all(user, viewer, movie, tmp_path):
    user.set(alike=False, channel="2 ", fwhm_nm=100)
    assert viewer.dims.current_step[1] == 1
    user.run()
    whole = viewer.layers["movie SMRE"]
    tuned = whole.data[0, 0].copy()
    user.run("apply_all")
    assert [c["psf"]["fwhm_nm"] for c in whole.metadata["smre"]["channels"]] == [150, 100]
    assert whole.data.shape == viewer.layers["movie overlay"].data.shape == movie.data.shape
    np.testing.assert_allclose(whole.data[1, 1], tuned, rtol=1e-4)
    assert user.visible == ["movie SMRE", "movie overlay"]
    user.widget.saving.save_results(tmp_path / "all.ome.tif")
    user.wait()
    np.testing.assert_array_equal(smre.read_image(tmp_path / "all.ome.tif").data, whole.data)

    before = whole.data.copy()
    viewer.dims.set_current_step(1, 0)
    assert user["fwhm_nm"].value() == 150 and not user.runner.busy
    user.set(alpha=0.5)
    user.wait()
    assert whole.data.shape == (1, 1, 64, 72)
    user.run("suggestion")
    np.testing.assert_array_equal(whole.data, before)
    assert user["alpha"].value() == pytest.approx(0.9)


def test_applying_to_all_can_be_cancelled(user, viewer, movie):
    user.click("apply_all")
    assert not user["run"].isEnabled()
    user.click("cancel")
    user.wait()
    assert len(viewer.layers) == 1 and user["run"].isEnabled()


def test_corrected_axes_and_3d(user, viewer):
    rng = np.random.default_rng(0)
    psf = smre.GaussianPSF((300, 150, 150), (150, 50, 50))
    stack = simulation.record(simulation.microtubules((4, 32, 32), rng), psf, rng)
    viewer.add_image(stack, name="stack", rgb=False)
    assert "4 channels" in user["layout"].text() and "guess" in user["axes_fold"].text()
    assert not user.sees("volume")
    user.set(
        axis_0="z (depth)",
        volume="in 3D",
        fwhm_nm=150,
        pixel_size_nm=50,
        refine=False,
        confirm=False,
    )
    user.run()
    assert "axial FWHM" in user["status"].text()
    user.set(fwhm_z_nm=300, pixel_size_z_nm=150, noise_kind="Poisson, my values")
    user.wait()
    user.run()
    expected = smre.deconvolve(stack, psf, noise=smre.PoissonNoise()).image
    np.testing.assert_array_equal(viewer.layers["stack SMRE"].data, expected)
    assert viewer.layers["stack overlay"].data.shape == stack.shape


@pytest.fixture
def colours(user, viewer, counts):
    """Two channels as layers, each with three planes."""
    data = np.array([[counts, counts[::-1], counts[:, ::-1]]] * 2)
    geometry = {"scale": (200, 50, 50), "units": "nm", "axis_labels": tuple("zyx")}
    layers = viewer.add_image(data, channel_axis=0, name=["cell green", "cell red"], **geometry)
    user.set(fwhm_nm=150, refine=False, confirm=False)
    user.run()
    return layers


def test_channels_run_and_switch_together(user, viewer, colours):
    assert user["image"].count() == 1 and user["image"].currentText() == "cell"
    assert user.visible == ["cell green SMRE", "cell red SMRE", "cell overlay"]
    assert viewer.layers["cell red SMRE"].colormap == colours[1].colormap
    user.set(channel="2 cell red")
    assert user["verdict"].text().startswith("Channel 2: ")
    assert viewer.layers["cell overlay"].metadata["smre"]["channel"] == 1
    assert user["volume"].currentText() == "plane by plane"
    user.click("show_raw")
    assert user.visible == ["cell green", "cell red"]


def test_the_raw_data_stand_in_at_another_plane(user, viewer, colours):
    viewer.dims.set_current_step(0, 2)
    assert user.visible == ["cell green", "cell red"] and "stand in" in user["caption"].text()
    user.wait()
    assert user.visible == ["cell green SMRE", "cell red SMRE", "cell overlay"]
    viewer.dims.ndisplay = 3
    assert user.visible == ["cell green", "cell red"] and "Apply to all" in user["caption"].text()


def test_a_channel_that_was_switched_off_comes_back(user, viewer, colours):
    viewer.layers["cell green SMRE"].visible = False
    user.click("show_raw")
    assert user.visible == ["cell red"]
    colours[0].visible = True
    assert user.visible == ["cell green", "cell red"]


def test_the_other_channel_outlives_a_deleted_one(user, viewer, colours):
    viewer.layers.remove(colours[0])
    assert "cell red" in user.visible
    user.run()
    assert "cell red SMRE" in user.visible and not user.sees("channel")


def test_what_is_in_view_of_a_large_image_comes_first(user, viewer, cell, monkeypatch):
    monkeypatch.setattr(request, "LARGE_PIXELS", 1000)
    monkeypatch.setattr(request, "_LATTICE", 2)
    cell.corner_pixels = np.array([[30, 10], [49, 29]])
    seen = []
    user.widget.session.changed.connect(
        lambda: seen.extend((x.data.shape, tuple(x.translate)) for x in viewer.layers[1:2])
    )
    user.run()
    assert seen[0] == ((24, 24), pytest.approx((28 * 0.05, 8 * 0.05)))
    assert seen[-1] == ((64, 72), (0, 0))


def test_an_image_beyond_memory_is_tuned_on_what_is_in_view(user, viewer):
    huge = np.broadcast_to(np.uint8(5), (400_000, 400_000))
    layer = viewer.add_image([huge, huge[::4000, ::4000]], contrast_limits=(0, 9))
    user.set(fwhm_nm=150, pixel_size_nm=50)
    cutout = user.recording.request().affordable(user.recording.layout, 0, Setup(psf=None))
    assert max(cutout.shape) <= 1024
    assert user.sees("apply_all")
    viewer.layers.remove(layer)
