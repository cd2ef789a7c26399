import importlib
import locale
import re
import sys
import tomllib
from pathlib import Path

import extra_vendor_files
import hdf5plugin
import numpy as np
import pytest
import vendor_files
from napari.components import ViewerModel
from npe2 import PluginManifest

from napari_smre.io import napari_reader, read_header, read_image, series_names
from napari_smre.io.formats.table import TABLE
from napari_smre.io.writing import arranged

PIXELS = np.random.default_rng(0).integers(0, 4000, (2, 3, 21, 30)).astype("u2")
FORMATS = ("czi", "lif", "nd2", "msr", "lsm", "dv", "oib", "oif", "ims", "ics")
ROOT = Path(__file__).parents[2]


def written(folder, format, pixels=PIXELS, **variation):
    path = folder / f"Zelle ä [1].{format.upper()}"
    (vars(vendor_files) | vars(extra_vendor_files))[format](path, pixels, **variation)
    return path


@pytest.mark.parametrize(
    ("format", "variation"),
    [
        *((format, {}) for format in FORMATS),
        ("dv", {"order": ">", "sequence": 1}),
        ("ims", {"compression": "gzip"}),
        ("ims", dict(hdf5plugin.LZ4())),
        ("ics", {"version": 1, "order": "ch x y z", "big_endian": True}),
        ("ics", {"packed": True, "order": "x z y probe"}),
        ("ics", {"order": "rgb y x z"}),
    ],
)
def test_pixels_axes_and_sizes_come_back(tmp_path, format, variation):
    path = written(tmp_path, format, **variation)
    recording, lazy = read_image(path), read_image(path, lazy=True).data
    assert np.array_equal(arranged(recording.data, recording.axes, "CZYX"), PIXELS)
    assert recording.pixel_size_nm == pytest.approx({"X": 80, "Y": 80, "Z": 250})
    assert (len(recording.series_names), recording.notes) == (1, ())
    assert recording.data.dtype == recording.dtype == np.uint16
    assert read_header(path).shape == recording.data.shape
    part = np.s_[1, ::-1, 3:17:2, -4:]
    assert np.array_equal(lazy[part].compute(), recording.data[part])


@pytest.mark.parametrize("format", [*FORMATS, "ptu"])
@pytest.mark.parametrize("share", [0.01, 0.4, 0.75])
def test_a_truncated_file_is_refused_by_name(tmp_path, format, share):
    path = written(tmp_path, format, PIXELS % 5 if format == "ptu" else PIXELS)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"Cannot read Zelle ä.*(Copy|Export)"):
        read_image(path)


@pytest.mark.parametrize(
    ("format", "module"),
    [
        ("czi", "pylibCZIrw.czi"),
        ("lif", "liffile"),
        ("nd2", "nd2"),
        ("msr", "obffile"),
        ("dv", "mrc"),
        ("oif", "oiffile"),
        ("ims", "h5py"),
        ("ics", "diplib"),
        ("ptu", "ptufile"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, format, module):
    path = written(tmp_path, format, PIXELS % 2)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(
        ValueError, match=rf'(?i)extra "{format}".*pip install "{module.split(".")[0]}>='
    ):
        read_image(path)


@pytest.mark.parametrize("format", ["czi", "nd2", "ims"])
def test_channel_names_are_read(tmp_path, format):
    assert read_header(written(tmp_path, format)).channel_names == ("DAPI", "GFP")


def test_scenes_are_series(tmp_path):
    path = written(tmp_path, "czi", scenes=2)
    assert np.array_equal(read_image(path, series=1).data, PIXELS + 1)
    with pytest.raises(ValueError, match="holds 2 series"):
        read_image(path, series=2)


def test_vertical_sections_keep_their_axes(tmp_path):
    recording = read_image(written(tmp_path, "lif", section=True))
    assert recording.axes == "CYZX"
    assert recording.pixel_size_nm["Z"] == pytest.approx(250)


def test_an_uncalibrated_nd2_has_no_lateral_size(tmp_path):
    assert "X" not in read_header(written(tmp_path, "nd2", calibrated=False)).pixel_size_nm


def test_a_stopped_nd2_gives_what_was_recorded(tmp_path):
    recording = read_image(written(tmp_path, "nd2", planned_depth=8))
    assert np.array_equal(recording.data, PIXELS.swapaxes(0, 1))
    assert "3 of 8" in recording.notes[0]


def test_micrometres_without_a_unit_are_read_with_a_note(tmp_path):
    header = read_header(written(tmp_path, "msr", metres_per_unit=1e-6))
    assert header.pixel_size_nm["X"] == pytest.approx(80)
    assert "without a unit" in header.notes[0]


@pytest.mark.parametrize("width", [45, 2**31])
def test_pixels_that_an_msr_only_claims_are_not_made_up(tmp_path, width):
    with pytest.raises(ValueError, match="fewer pixels than its header claims"):
        read_image(written(tmp_path, "msr", claimed_width=width))


@pytest.mark.parametrize("format", ["czi", "lif", "nd2", "msr", "dv"])
def test_napari_gets_a_scaled_layer_for_each_channel(tmp_path, format):
    path, viewer = str(written(tmp_path, format)), ViewerModel()
    for data, settings, _ in napari_reader.get_reader(path)(path):
        viewer.add_image(data, **settings)
    assert np.array_equal([layer.data for layer in viewer.layers], PIXELS)
    for layer in viewer.layers:
        assert (layer.scale[0] * layer.units[0]).to("um").magnitude == pytest.approx(0.25)
        assert (layer.metadata["axes"], layer.metadata["shape"]) == ("ZYX", PIXELS.shape[1:])
        assert len(layer.metadata["optics"]) == 1


def test_tiff_is_left_to_napari():
    assert napari_reader.get_reader("cell.tif") is None


def test_napari_shows_the_files_colours(tmp_path):
    path = str(written(tmp_path, "ims"))
    assert [kept["colormap"] for _, kept, _ in napari_reader.read_layers(path)] == ["blue", "green"]


def test_each_row_has_its_module_its_endings_in_the_manifest_and_its_extra():
    reader = PluginManifest.from_file(ROOT / "napari.yaml").contributions.readers[0]
    assert reader.filename_patterns == [f"*{suffix}" for suffix in napari_reader.SUFFIXES]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    in_all = set(re.findall(r"[\[,](\w+)", "".join(extras.pop("all"))))
    assert in_all == set(extras)
    for row in TABLE:
        source = Path(importlib.import_module(f"napari_smre.io.formats.{row.module}").__file__)
        assert set(re.findall(r'require\(".*?", "(\w+)"', source.read_text("utf-8"))) <= in_all


def test_a_damaged_series_spares_the_others(tmp_path):
    path = written(tmp_path, "lif", damaged_first=True)
    assert series_names(path) == ("lost", "cell")
    assert np.array_equal(read_image(path, series=1).data, PIXELS)
    with pytest.warns(UserWarning, match="Series 1 was left out"):
        assert [kept["visible"] for _, kept, _ in napari_reader.read_layers(str(path))] == [
            True
        ] * 2


def czi_of(path, planes):
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(path)) as file:
        for scene, t, c, z in planes:
            plane = np.full((4, 5, 1), 100 * t + 10 * c + z + 1, "u2")
            file.write(plane, (10 * scene, 0), {"T": t, "C": c, "Z": z}, scene=scene)
    return path


def test_each_scene_has_its_own_extent_wherever_it_starts(tmp_path):
    planes = [(1, 2, 1, z) for z in range(3, 8)] + [(2, 2, c, z) for c in (1, 2) for z in (4, 5)]
    deep, flat = (read_image(czi_of(tmp_path / f"{n}.czi", planes), series=n) for n in (0, 1))
    assert (deep.axes, deep.data[:, 0, 0].tolist()) == ("ZYX", [214, 215, 216, 217, 218])
    assert (flat.axes, flat.data[..., 0, 0].tolist()) == ("CZYX", [[215, 216], [225, 226]])


@pytest.mark.parametrize(
    ("times", "recorded", "shape", "note"),
    [
        (3, 14, (2, 2, 3), "last time point"),
        (1, 5, (2, 2), "last depth"),
        (1, 3, (2,), "last depth"),
    ],
)
def test_a_stopped_czi_gives_what_was_finished(tmp_path, times, recorded, shape, note):
    planes = [(0, t, c, z) for t, z, c in np.ndindex(times, 3, 2)][:recorded]
    recording = read_image(czi_of(tmp_path / "a.czi", planes))
    assert (recording.shape[:-2], bool(recording.data.all())) == (shape, True)
    assert note in recording.notes[0]


def test_a_czi_with_a_field_far_astray_is_refused(tmp_path):
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(tmp_path / "a.czi")) as file:
        for top in (0, 10**9):
            file.write(np.ones((4, 5, 1), "u2"), (0, top))
    with pytest.raises(ValueError, match="absurdly far apart"):
        read_image(tmp_path / "a.czi")


def test_planes_that_a_czi_lacks_are_named(tmp_path):
    planes = [(0, 0, 0, z) for z in range(5)] + [(0, 0, 1, 2)]
    assert "4 of its planes were not" in read_header(czi_of(tmp_path / "a.czi", planes)).notes[0]


@pytest.mark.parametrize(("format", "sweep"), [("lif", {"sweep": True}), ("oif", {"third": "L"})])
def test_the_bands_of_a_sweep_are_channels(tmp_path, format, sweep):
    path = written(tmp_path, format, **sweep)
    recording = read_image(path)
    assert (recording.axes, len(recording.optics)) == ("CYX", 6)
    assert np.array_equal(recording.data, PIXELS.reshape(6, 21, 30))
    assert np.array_equal(
        read_image(path, lazy=True).data[2:5, 3].compute(), recording.data[2:5, 3]
    )
    assert recording.optics[2].emission_nm - recording.optics[0].emission_nm == pytest.approx(20)


@pytest.mark.parametrize(
    ("format", "variation", "seconds"),
    [*(("dv", {"sequence": order}, 30) for order in range(3)), ("ims", {}, 60)],
)
def test_time_points_keep_their_order_and_interval(tmp_path, format, variation, seconds):
    recording = read_image(written(tmp_path, format, times=12, **variation))
    series = arranged(recording.data, recording.axes, "TCZYX")
    assert np.array_equal(series, [PIXELS + time for time in range(12)])
    assert recording.frame_interval_s == seconds


def test_an_nd2_gives_the_interval_that_was_measured(tmp_path):
    header = read_header(written(tmp_path, "nd2", film=True))
    assert (header.axes, header.frame_interval_s, header.position_nm["X"]) == ("TCYX", 0.04, 7500)


def test_reading_ics_leaves_the_locale_alone(tmp_path):
    before = locale.setlocale(locale.LC_CTYPE, "")
    read_image(written(tmp_path, "ics"))
    assert locale.setlocale(locale.LC_CTYPE) == before


def test_a_stopped_oif_gives_what_was_finished(tmp_path):
    recording = read_image(written(tmp_path, "oif", third="T", recorded=5))
    assert (recording.axes, recording.frame_interval_s) == ("TCYX", 1.5)
    assert np.array_equal(recording.data, PIXELS.swapaxes(0, 1)[:2])
    assert "stopped after 2" in recording.notes[0]


def test_an_oib_whose_sectors_form_a_loop_is_refused(tmp_path):
    content = (path := written(tmp_path, "oib")).read_bytes()
    path.write_bytes(content[:512] + bytes(512) + content[1024:])
    with pytest.raises(ValueError, match="table of contents is damaged"):
        read_image(path)


@pytest.mark.parametrize(
    ("format", "variation", "lost"), [("oif", {}, ".OIF.files"), ("ics", {"version": 1}, ".IDS")]
)
def test_a_missing_companion_is_named(tmp_path, format, variation, lost):
    path = written(tmp_path, format, **variation)
    path.with_suffix(lost).rename(tmp_path / "elsewhere")
    with pytest.raises(ValueError, match=f"its pixels are in .*{lost}"):
        read_image(path)


def test_photons_are_summed_over_their_arrival_times(tmp_path):
    path = written(tmp_path, "ptu", PIXELS % 7)
    recording = read_image(path)
    assert (recording.axes, recording.pixel_size_nm) == ("TCYX", {"X": 80, "Y": 80})
    assert np.array_equal(recording.data, (PIXELS % 7).swapaxes(0, 1))
