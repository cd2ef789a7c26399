"""Each folder here was written by a release: what it offered, and files that it made."""

import dataclasses
import inspect
import json
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import napari_smre as smre
from napari_smre.batch import Channel, Settings, WidefieldOptics
from napari_smre.cli import main
from napari_smre.pipeline import settings_file
from napari_smre.pipeline.saving import stored_record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/offered.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def offered(release):
    return json.loads((release / "offered.json").read_text())


@each_release
def test_every_name_argument_and_member_is_still_there(release):
    names = offered(release)
    del names["flags"]
    for place, entry in names.items():
        module, name = place.split(":")
        thing = getattr(import_module(module), name)
        if "by_name" in entry:
            parameters = inspect.signature(thing).parameters
            old = entry["by_position"] + entry["by_name"]
            assert list(parameters)[: len(entry["by_position"])] == entry["by_position"], place
            assert set(old) <= set(parameters), place
            added = [each for key, each in parameters.items() if key not in old]
            assert all(each.default is not each.empty for each in added), place
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        members = {*dir(thing), *(field.name for field in fields)}
        assert set(entry.get("members", ())) <= members, place


@each_release
def test_every_flag_is_still_there(release, capsys):
    for command, flags in offered(release)["flags"].items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())


@each_release
def test_stored_results_are_left_alone_and_made_again_alike(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "copy"))
    command = ["deconvolve", "cell.ome.tif", "--settings", "settings.json", "--output"]
    assert main([*command, "results"]) == main([*command, "again"]) == 0
    for stored in (release / "results").glob("*.tif"):
        assert stored.read_bytes() == Path("results", stored.name).read_bytes()
        old, new = smre.read_image(stored), smre.read_image(Path("again", stored.name))
        assert (old.axes, old.channel_names, old.dtype) == (new.axes, new.channel_names, new.dtype)
        assert old.pixel_size_nm == pytest.approx(new.pixel_size_nm)
    old, new = (smre.read_image(f"{name}/cell_smre.ome.tif").data for name in ("results", "again"))
    assert np.linalg.norm(new - old) < 0.05 * np.linalg.norm(old)
    assert Path("results/smre_summary.csv").read_text("utf-8").count("\n") == 3


@each_release
def test_migrated_settings_are_what_is_written_today(release):
    settings = Settings.load(release / "settings.json")
    record = stored_record(release / "results" / "cell_smre.ome.tif")
    assert record["settings"] == settings.to_dict(arrays=False)
    assert (settings.alpha, settings.refine, settings.confirm) == (0.8, True, False)


def test_widefield_settings_of_version_1_are_migrated():
    optics = {"numerical_aperture": 1.2, "wavelength_nm": 600.0, "refractive_index": 1.33}
    old = {"version": 1, "channels": [{"psf": {"kind": "widefield"} | optics, "noise": None}]}
    settings = Settings.from_dict(old)
    assert settings == Settings(channels=[Channel(WidefieldOptics(**optics))])
    assert settings_file.migrated(old)["channels"] == settings.to_dict()["channels"]
    assert old["version"] == 1
