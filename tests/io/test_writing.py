import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import ome_types
import pytest
import tifffile
import yaozarrs
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from napari_smre.io import Optics, read_image, write_image, writing
from napari_smre.io.atomic import atomically
from napari_smre.io.writing import arranged

IMAGE = np.random.default_rng(0).random((2, 37, 41), "f4")
ACQUISITION = {
    "channel_names": ("GFP", "DIC", "dye"),
    "channel_colours": ("#00FF00", "#FFFFFF", "#FF7E00"),
    "optics": (Optics("confocal", 1.4, 1.518, 488, 525, 0.8), Optics("transmitted"), Optics()),
    "frame_interval_s": 0.53,
    "position_nm": {"X": -1500.0, "Y": 2e6, "Z": 0.0},
}
OME_SCHEMA = etree.XMLSchema(file=Path(ome_types.__file__).with_name("ome-2016-06.xsd"))
ENDINGS = (".ome.tif", ".ome.zarr")


@settings(max_examples=40)
@given(
    axes=st.lists(st.sampled_from("TCPQ"), unique=True).flatmap(
        lambda extra: st.sampled_from(["YX", "ZX", "ZYX"]).flatmap(
            lambda space: st.permutations([*extra, *space]).map("".join)
        )
    ),
    ending=st.sampled_from(ENDINGS),
    nm=st.sampled_from([15.336, 65.0, 1000.0]),
)
def test_any_axes_and_sizes_survive_in_a_valid_file(axes, ending, nm):
    shape = [{"T": 2, "C": 3, "P": 2, "Q": 2, "Z": 4, "Y": 5, "X": 6}[axis] for axis in axes]
    data = np.arange(np.prod(shape), dtype="f4").reshape(shape)
    sizes = {axis: nm for axis in axes if axis in "ZYX"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a" + ending)
        write_image(path, data, axes, pixel_size_nm=sizes, **ACQUISITION)
        back = read_image(path)
        if ending == ".ome.zarr":
            yaozarrs.validate_zarr_store(path)
        else:
            OME_SCHEMA.assertValid(etree.fromstring(tifffile.tiffcomment(path).encode()))
        assert np.array_equal(np.asarray(back.data), arranged(data, axes, back.axes))
    assert back.pixel_size_nm == pytest.approx(sizes)
    assert back.frame_interval_s == (0.53 if "T" in axes else None)
    assert back.optics == (ACQUISITION["optics"] if "C" in axes else (Optics(),))


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_result_keeps_what_the_recording_knew(tmp_path, ending):
    write_image(tmp_path / f"a{ending}", np.ones((2, 3, 4, 5), "f4"), "TCYX", **ACQUISITION)
    back = read_image(tmp_path / f"a{ending}")
    assert back.acquisition() == ACQUISITION
    assert back.acquisition([2])["channel_colours"] == ("#FF7E00",)


def test_positions_are_not_typed_as_time_and_channels_have_a_window(tmp_path):
    write_image(tmp_path / "a.zarr", da.from_array(np.stack([IMAGE, 5 * IMAGE])), "PCYX")
    ome = zarr.open(tmp_path / "a.zarr" / "1", mode="r").attrs["ome"]
    assert [axis["type"] for axis in ome["multiscales"][0]["axes"]] == ["channel", "space", "space"]
    assert ome["omero"]["channels"][1]["window"]["end"] == 5 * IMAGE[1].max()


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_result_is_made_in_a_folder_with_ordinary_rights(tmp_path, ending):
    """On Windows it keeps them."""
    (tmp_path / "ordinary").mkdir()
    with atomically(tmp_path / f"a{ending}", overwrite=False) as draft:
        assert draft.parent.stat().st_mode == (tmp_path / "ordinary").stat().st_mode
        draft.touch()


@pytest.mark.parametrize("ending", ENDINGS)
def test_text_stays_text(tmp_path, ending):
    path, names, text = tmp_path / f"<a> & ä{ending}", ['"x" <b>&amp;', "µ\0"], "</Description>ä"
    write_image(path, IMAGE, "CYX", channel_names=names, description=text)
    back = read_image(path)
    assert (back.channel_names, back.description) == ((names[0], "µ "), text)


def test_another_library_reads_our_ome_xml(tmp_path):
    write_image(tmp_path / "a.ome.tif", IMAGE, "ZYX", pixel_size_nm={"X": 65, "Y": 65, "Z": 200})
    pixels = ome_types.from_tiff(tmp_path / "a.ome.tif").images[0].pixels
    assert (pixels.size_z, pixels.physical_size_x, pixels.physical_size_z) == (2, 0.065, 0.2)
    assert pixels.physical_size_x_unit.value == "µm"
    write_image(tmp_path / "b.ome.tif", np.ones((2, 3, 4, 5), "u2"), "TCYX", **ACQUISITION)
    ome = ome_types.from_tiff(tmp_path / "b.ome.tif")
    image, objective = ome.images[0], ome.instruments[0].objectives[0]
    assert (objective.lens_na, image.objective_settings.refractive_index) == (1.4, 1.518)
    first, second, third = image.pixels.channels
    assert (first.emission_wavelength, first.excitation_wavelength) == (525, 488)
    assert first.acquisition_mode.value == "LaserScanningConfocalMicroscopy"
    assert second.illumination_type.value == "Transmitted"
    assert third.color.as_rgb_tuple() == (255, 126, 0)
    assert (image.pixels.time_increment, image.pixels.planes[-1].position_x) == (0.53, -1.5)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_lazy_array_is_computed_once_and_streamed(tmp_path, monkeypatch, ending):
    for name, value in (("_SMALL", 0), ("_LARGEST_STRIPED_PLANE", 0), ("_CHUNK_SIDE", 16)):
        monkeypatch.setattr(writing.ome_tiff, name, value)
    computed = []
    lazy = da.from_array(IMAGE, (2, (10, 9, 9, 9), 25))
    lazy = lazy.map_blocks(lambda block: computed.append(1) or block, meta=IMAGE[:0])
    write_image(tmp_path / f"a{ending}", lazy, "CYX")
    assert len(computed) == lazy.npartitions
    assert np.array_equal(np.asarray(read_image(tmp_path / f"a{ending}").data), IMAGE)
    assert [path.name for path in tmp_path.iterdir()] == [f"a{ending}"]


@pytest.mark.parametrize("ending", ENDINGS)
def test_nothing_is_lost_to_a_refused_or_failed_write(tmp_path, ending):
    path = tmp_path / f"a{ending}"
    write_image(path, IMAGE, "CYX")
    with pytest.raises(FileExistsError, match="exists already"):
        write_image(path, IMAGE * 2, "CYX")
    failing = da.from_array(IMAGE, 20).map_blocks(lambda block: 1 // 0, meta=IMAGE[:0])
    with pytest.raises(ZeroDivisionError):
        write_image(path, failing, "CYX", overwrite=True)
    assert np.array_equal(np.asarray(read_image(path).data), IMAGE)
    write_image(path, IMAGE * 3, "CYX", overwrite=True)
    assert np.array_equal(np.asarray(read_image(path).data), IMAGE * 3)
    assert list(tmp_path.iterdir()) == [path]


def test_an_ordinary_folder_is_never_replaced(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    tifffile.imwrite(tmp_path / "a.zarr" / "precious.tif", IMAGE)
    with pytest.raises(FileExistsError, match="other contents"):
        write_image(tmp_path / "a.zarr", IMAGE, "CYX", overwrite=True)
    assert (tmp_path / "a.zarr" / "precious.tif").exists()
