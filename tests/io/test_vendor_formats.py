import sys

import numpy as np
import pytest
import vendor_files
from napari.components import ViewerModel

from napari_smre.io import napari_reader, read_header, read_image
from napari_smre.io.writing import arranged

PIXELS = np.random.default_rng(0).integers(0, 4000, (2, 3, 21, 30)).astype("u2")
FORMATS = ("czi", "lif", "nd2", "msr", "lsm")


def written(folder, format, **variation):
    path = folder / f"Zelle ä.{format.upper()}"
    getattr(vendor_files, format)(path, PIXELS, **variation)
    return path


@pytest.mark.parametrize("format", FORMATS)
def test_pixels_axes_and_sizes_come_back(tmp_path, format):
    path = written(tmp_path, format)
    recording, lazy = read_image(path), read_image(path, lazy=True).data
    assert np.array_equal(arranged(recording.data, recording.axes, "CZYX"), PIXELS)
    assert recording.pixel_size_nm == pytest.approx({"X": 80, "Y": 80, "Z": 250})
    assert len(recording.series_names) == 1
    assert read_header(path).shape == recording.data.shape
    part = np.s_[1, ::-1, 3:17:2, -4:]
    assert np.array_equal(lazy[part].compute(), recording.data[part])


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("share", [0.01, 0.4, 0.75])
def test_a_truncated_file_is_refused_by_name(tmp_path, format, share):
    path = written(tmp_path, format)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"Cannot read Zelle ä.*(Copy|Export)"):
        read_image(path)


@pytest.mark.parametrize(
    ("format", "module"),
    [("czi", "pylibCZIrw.czi"), ("lif", "liffile"), ("nd2", "nd2"), ("msr", "obffile")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, format, module):
    path = written(tmp_path, format)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(
        ValueError, match=rf'(?i)extra "{format}".*pip install "{module.split(".")[0]}>='
    ):
        read_image(path)


@pytest.mark.parametrize("format", ["czi", "nd2"])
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


@pytest.mark.parametrize("format", ["czi", "lif", "nd2", "msr"])
def test_napari_gets_a_scaled_layer_for_each_channel(tmp_path, format):
    path, viewer = str(written(tmp_path, format)), ViewerModel()
    for data, settings, _ in napari_reader.get_reader(path)(path):
        viewer.add_image(data, **settings)
    assert np.array_equal([layer.data for layer in viewer.layers], PIXELS)
    for layer in viewer.layers:
        assert (layer.scale[0] * layer.units[0]).to("um").magnitude == pytest.approx(0.25)
        assert layer.metadata["axes"] == "ZYX"


def test_tiff_is_left_to_napari():
    assert napari_reader.get_reader("cell.tif") is None
