import csv
import json
from pathlib import Path

import numpy as np
import pytest

import napari_smre as smre
from napari_smre import simulation
from napari_smre.batch import (
    Automatic,
    Cancelled,
    Channel,
    ConfocalOptics,
    GaussianWidths,
    Settings,
    WidefieldOptics,
    deconvolve_files,
)
from napari_smre.cli import main
from napari_smre.cli.flags import settings_from
from napari_smre.cli.parser import build_parser
from napari_smre.io import write_image

OPTICS = smre.Optics("widefield", 1.2, 1.33, 488, 520)
QUICK = "deconvolve in -o out --no-refine --no-confirm"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def save(name, fwhm_nm=220, pixel_nm=50, side=96, **more):
    rng = np.random.default_rng(fwhm_nm)
    truth = simulation.microtubules((side, side), rng, brightness=200)
    data = simulation.record(truth, smre.GaussianPSF(fwhm_nm, pixel_nm), rng).astype("u2")
    write_image(
        f"in/{name}.ome.tif", data, "YX", pixel_size_nm=dict.fromkeys("XY", pixel_nm), **more
    )
    return truth


def width(name):
    record = json.loads(smre.read_image(f"out/{name}_smre.ome.tif").description)["smre"]
    return record["settings"]["channels"][0]["psf"]["fwhm_nm"]


def test_a_file_alone_gives_everything_and_keeps_its_optics(capsys):
    save("a", side=48, optics=[OPTICS], channel_names=["GFP"], channel_colours=["#00FF00"])
    assert main(["info", "in"]) == 0
    assert "channel 1 (GFP), optics: widefield, NA 1.2" in capsys.readouterr().out
    for _ in range(2):  # its own outputs are not taken for recordings
        assert main(["deconvolve", "in", "-o", "in"]) == 0
    said = capsys.readouterr().out
    assert (
        "confirmed at 90 %" in said and "from the file's optics" in said and "already done" in said
    )
    images = [f"a_smre{x}.ome.tif" for x in ("", "_mask", "_misfit", "_refined", "_confirmation")]
    others = ["a_smre_spots.csv", "a_smre_figure.png", "a_smre_methods.txt", "smre_summary.csv"]
    assert {path.name for path in Path("in").iterdir()} == {"a.ome.tif", *images, *others}
    refined = smre.read_image("in/a_smre_refined.ome.tif")
    assert (refined.optics, refined.channel_colours) == ((OPTICS,), ("#00FF00",))
    methods = Path("in/a_smre_methods.txt").read_text("utf-8")
    assert all(words in methods for words in ("NA 1.2", "refined picture", "no confirmed detail"))


def test_like_files_share_one_width_which_a_later_file_does_not_change():
    save("a", 200)
    save("b", 260)
    save("other microscope", 400, pixel_nm=80)
    assert main(QUICK.split()) == 0
    assert width("a") == width("b") < width("other microscope")
    save("c", 300)
    save("d", 320)
    assert main(QUICK.split()) == 0
    assert width("c") == width("d") == width("a")


def test_an_image_that_does_not_tell_its_width_names_the_option(capsys):
    write_image("in/a.ome.tif", np.random.default_rng(0).poisson(9, (64, 64)).astype("u1"), "YX")
    assert main(QUICK.split()) == 1
    assert "--fwhm-nm" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "psfs"),
    [
        ("", [Automatic()]),
        ("--sample-index 1.4 --pinhole-au 2", [Automatic(sample_index=1.4, pinhole_au=2)]),
        (
            "--numerical-aperture 1.2 --wavelength-nm 500 --wavelength-nm 600",
            [WidefieldOptics(1.2, 500), WidefieldOptics(1.2, 600)],
        ),
        (
            "--numerical-aperture 1.4 --excitation-nm 488 --emission-nm 520 --depth-nm 900",
            [ConfocalOptics(1.4, 488, 520, depth_nm=900)],
        ),
        ("--settings s.json --axial-fwhm-nm 700", [GaussianWidths(200, 700)]),
        ("--settings s.json --fwhm-nm 300", [GaussianWidths(300)]),
    ],
)
def test_numbers_choose_the_kind_of_psf(options, psfs):
    Settings(channels=[Channel(GaussianWidths(200, 600))]).save("s.json")
    settings = settings_from(build_parser().parse_args(f"deconvolve in -o out {options}".split()))
    assert [channel.psf for channel in settings.channels] == psfs
    assert settings.refine == settings.confirm == isinstance(psfs[0], Automatic)


def test_check_confirms_another_programs_picture_but_not_its_invention():
    truth = np.full((64, 64), 2.0)
    truth[20, 20] = 800
    photons = simulation.record(truth, smre.GaussianPSF(200, 50), np.random.default_rng(0))
    write_image("in/a.ome.tif", photons.astype("u2"), "YX", pixel_size_nm={"X": 50, "Y": 50})
    truth[44, 40] = 800
    write_image("theirs.ome.tif", truth.astype("f4"), "YX")
    line = "check in --estimate theirs.ome.tif --fwhm-nm 200 --gain 1 --confirm -o out"
    assert main(line.split()) == 3
    labels = smre.read_image("out/a_check_confirmation.ome.tif").data
    assert (labels[20, 20], labels[44, 40]) == (1, 2)
    assert (
        len(list(csv.DictReader(Path("out/a_check_spots.csv").read_text("utf-8-sig").splitlines())))
        == 1
    )
    assert "1 of 2 spots is confirmed" in Path("out/smre_check.csv").read_text("utf-8")
    assert Path("out/a_check_figure.png").exists()


def test_a_flat_field_and_a_dark_frame_reach_every_tile():
    rng, flat = np.random.default_rng(0), np.tile(np.linspace(0.5, 1.5, 96), (40, 1))
    dark = 100 + 10 * rng.integers(0, 3, flat.shape)
    write_image("in/a.ome.tif", (rng.poisson(200 * flat) + dark).astype("u2"), "YX")
    write_image("flat.ome.tif", (1000 * flat + dark).astype("f4"), "YX")
    write_image("dark.ome.tif", dark.astype("f4"), "YX")
    maps = "--flat flat.ome.tif --dark dark.ome.tif"
    assert main(f"deconvolve in -o out --fwhm-px 3 --gain 1 --tile 48 {maps}".split()) == 0
    assert np.allclose(smre.read_image("out/a_smre.ome.tif").data, 200 + 110, rtol=0.03)
    assert "flat field and dark frame" in Path("out/a_smre_methods.txt").read_text("utf-8")


def test_a_folder_can_be_done_and_cancelled_from_python():
    save("a", side=32)
    Path("in/broken.tif").write_text("no image")
    settings = Settings(channels=[Channel(GaussianWidths(220))])
    with pytest.raises(Cancelled):
        deconvolve_files(["in"], settings, "out", progress=lambda _: True)
    assert not list(Path("out").glob("*.tif"))
    results = deconvolve_files(["in"], settings, "out")
    assert [(x.source.name, x.status) for x in results] == [("a", "done"), ("broken", "failed")]
