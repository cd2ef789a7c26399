from dataclasses import fields

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from qtpy.QtWidgets import QMessageBox

import napari_smre as smre
from napari_smre.batch import (
    Automatic,
    Channel,
    ConfocalOptics,
    GaussianWidths,
    Settings,
    WidefieldOptics,
)
from napari_smre.pipeline.psf_kinds import KINDS
from napari_smre.widgets.draft import Draft
from napari_smre.widgets.qt.fields import Length, Number


def test_every_option_has_a_field_with_a_tooltip(user):
    for option in fields(smre.Options):
        assert user[option.name].toolTip()


def test_the_paper_preset_and_back(user, cell):
    user.click("preset_paper")
    assert user.recording.draft.settings().options == smre.Options.paper()
    assert not user["light"].isChecked() and user["shift"].value() == 0
    user.click("preset_default")
    assert user.recording.draft.settings().options == smre.Options()


def test_gaussian_denoising_needs_no_sizes(user, viewer, truth):
    noisy = truth + np.random.default_rng(0).normal(0, 5, truth.shape)
    viewer.add_image(noisy, name="photo")
    user.set(psf_kind="None: only denoise", noise_kind="Gaussian", sigma=5, windows="dyadic")
    user.set(refine=False, confirm=False)
    user.run()
    options = smre.Options(windows="dyadic")
    expected = smre.deconvolve(noisy, None, noise=smre.GaussianNoise(5), options=options)
    np.testing.assert_array_equal(viewer.layers["photo SMRE"].data, expected.image)


def test_the_noise_found_is_shown_plotted_and_overruled(user, viewer, cell, counts, psf):
    cell.data = 3 * counts + 100
    user.run()
    assert user["gain"].value() == pytest.approx(3, rel=0.1)
    user.widget.show()
    user["noise_fold"].expand()
    user.wait()
    user.set(gain=6, offset=100, read_noise=0)
    user.wait()
    assert user["noise_kind"].currentText() == "Poisson, my values"
    dots, line = user["variance_plot"].figure.axes[0].lines
    assert len(dots.get_xdata()) > 3
    np.testing.assert_allclose(line.get_ydata(), 6 * (line.get_xdata() - 100))
    assert viewer.layers["cell SMRE"].metadata["smre"]["channels"][0]["noise"]["gain"] == 6


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind.parameters], ids=lambda x: x.name)
def test_each_kind_of_psf_has_its_fields(user, cell, kind):
    user.set(psf_kind=kind.title)
    typed = {parameter.name: parameter.typical for parameter in kind.parameters}
    typed = {name: value or 5000 for name, value in typed.items()}
    user.set(**{name.replace("axial_fwhm", "fwhm_z"): value for name, value in typed.items()})
    assert user.recording.draft.settings().channels[0].psf == kind.type(**typed)


def test_no_default_passes_for_a_fact(user, cell):
    user.set(psf_kind="Confocal")
    assert user["numerical_aperture"].text() == "not set"
    assert "Aperture" in user["advice"].text()


def test_a_cameras_maps_are_used_and_a_wrong_one_changes_nothing(user, viewer, cell, counts, psf):
    flat = np.broadcast_to(np.linspace(0.8, 1.2, 72), (64, 72))
    viewer.add_image(flat, name="flat", scale=cell.scale, units="um")
    viewer.add_image(np.ones((9, 9)), name="small", scale=cell.scale, units="um")
    user.set(flat_map="flat", dark_map="small")
    assert "one shape" in user["maps_text"].text() and user["dark_map"].currentText() == "none"
    user.run()
    expected = smre.deconvolve(counts, psf, camera=smre.CameraMaps(flat=flat))
    np.testing.assert_array_equal(viewer.layers["cell SMRE"].data, expected.image)


@pytest.mark.parametrize(
    ("typed", "nm"),
    [
        ("70", 70),
        ("0.07", 70),
        ("0,07 µm", 70),
        ("12um", 12_000),
        ("2 nm", 2),
        ("", None),
        ("x", 9),
    ],
)
def test_a_length_is_typed_in_nm_or_um(qtbot, typed, nm):
    field, heard, refusals = Length("fwhm_nm", "", "automatic"), [9], []
    qtbot.addWidget(field)
    field.put(9)
    field.edited.connect(heard.append)
    field.refused.connect(refusals.append)
    field.lineEdit().setText(typed)
    field.interpretText()
    assert heard[-1] == nm and bool(refusals) == (typed == "x")


@pytest.mark.parametrize("from_file", [False, True])
def test_beads_on_other_pixels_give_the_psf(user, viewer, cell, tmp_path, from_file):
    kernel = smre.GaussianPSF(150, 25).kernel
    bead = (100 + np.pad(3000 * kernel / kernel.max(), ((9, 20), (14, 15)))).astype(np.float32)
    user.set(psf_kind="Beads")
    user.run()
    assert "beads" in user["status"].text()
    if from_file:
        path = tmp_path / "bead.tif"
        tifffile.imwrite(path, bead, imagej=True, resolution=(40, 40), metadata={"unit": "um"})
        user.widget.psf.beads.use(path)
    else:
        viewer.add_image(bead, name="bead", scale=(25, 25), units="nm")
        user.set(beads="bead")
    user.wait()
    assert user["beads_pixel_nm"].value() == pytest.approx(25)
    assert user.recording.psf.fwhm_px == pytest.approx((3, 3), rel=0.1)


def test_settings_are_saved_and_loaded(user, viewer, cell, counts, tmp_path):
    path = tmp_path / "settings.json"
    user.set(alpha=0.7, fwhm_y_nm=170, gamma=1 / 798, noise_kind="Poisson, my values", gain=1e-5)
    user.widget.saving.save_settings(path)
    saved = Settings.load(path)
    assert (saved.alpha, saved.channels[0].psf.fwhm_nm) == (0.7, (170, 150))
    assert saved.pixel_size_nm == {}  # so that the next file's own is used
    viewer.add_image(counts, name="next", scale=(40, 40), units="nm")
    user.set(image="next")
    user.widget.saving.load_settings(path)
    assert user.recording.draft.settings() == saved
    assert (user["alpha"].value(), user["pixel_size_nm"].value()) == (pytest.approx(0.7), 40)


def test_settings_that_do_not_fit_change_nothing(user, cell, tmp_path):
    before, path = user.recording.draft.settings(), tmp_path / "two.json"
    Settings(channels=[Channel(GaussianWidths(99))] * 2).save(path)
    user.widget.saving.load_settings(path)
    assert "2 channels" in user["saving_text"].text()
    assert user.recording.draft.settings() == before


def test_results_are_saved_and_never_replaced_unasked(user, viewer, cell, tmp_path, monkeypatch):
    path = tmp_path / "cell_smre.ome.tif"
    assert not user["save_results"].isEnabled()
    user.run()
    first = viewer.layers["cell SMRE"].data
    user.widget.saving.save_results(path)
    user.wait()
    assert smre.read_image(path).pixel_size_nm == pytest.approx({"Y": 50, "X": 50})
    user.set(alpha=0.3)
    user.wait()
    buttons = QMessageBox.StandardButton
    for answer, expected in ((buttons.No, first), (buttons.Yes, viewer.layers["cell SMRE"].data)):
        monkeypatch.setattr(QMessageBox, "question", lambda *_, answer=answer: answer)
        user.widget.saving.save_results(path)
        user.wait()
        np.testing.assert_array_equal(smre.read_image(path).data, expected)


@pytest.mark.parametrize(("typed", "value"), [("2e-5", 2e-5), ("1,5", 1.5), ("x", 7), ("nan", 7)])
def test_a_precise_number_takes_any_magnitude(qtbot, typed, value):
    field = Number("gain", "")
    qtbot.addWidget(field)
    field.setValue(7)
    field.lineEdit().setText(typed)
    field.interpretText()
    assert field.value() == value


lengths = st.floats(1, 1000)
psfs = st.one_of(
    st.none(),
    st.builds(GaussianWidths, lengths, st.none() | lengths),
    st.builds(GaussianWidths, st.tuples(st.floats(1, 9), st.floats(10, 99))),
    st.builds(Automatic, emission_nm=st.none() | lengths),
    st.builds(ConfocalOptics, st.just(1.2), st.just(488), st.just(520), depth_nm=lengths),
    st.builds(WidefieldOptics, st.floats(0.2, 1.4), st.floats(400, 700)),
)
noises = st.one_of(
    st.none(),
    st.builds(smre.PoissonNoise, lengths, lengths, lengths),
    st.builds(smre.GaussianNoise, st.none() | lengths),
)


@given(
    st.builds(
        Settings,
        channels=st.lists(st.builds(Channel, psfs, noises), min_size=1, max_size=3),
        alpha=st.floats(0.001, 0.999),
        volume=st.none() | st.booleans(),
        refine=st.booleans(),
        options=st.builds(
            smre.Options, max_side=st.none() | st.integers(1, 64), threshold=st.none() | lengths
        ),
    )
)
def test_the_forms_hold_any_settings_without_loss(settings):
    assert Draft.of(settings).settings() == settings
