import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import ome_types
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_smre.io import read_image, write_image, writing
from napari_smre.io.writing import arranged

IMAGE = np.random.default_rng(0).random((2, 37, 41), "f4")
ENDINGS = (".ome.tif", ".ome.zarr")


@settings(max_examples=25)
@given(
    axes=st.lists(st.sampled_from("TCPQ"), unique=True).flatmap(
        lambda extra: st.sampled_from(["YX", "ZX", "ZYX"]).flatmap(
            lambda space: st.permutations([*extra, *space]).map("".join)
        )
    ),
    ending=st.sampled_from(ENDINGS),
    nm=st.sampled_from([15.336, 65.0, 1000.0]),
)
def test_any_axes_and_sizes_survive(axes, ending, nm):
    shape = [{"T": 2, "C": 3, "P": 2, "Q": 2, "Z": 4, "Y": 5, "X": 6}[axis] for axis in axes]
    data = np.arange(np.prod(shape), dtype="f4").reshape(shape)
    sizes = {axis: nm for axis in axes if axis in "ZYX"}
    with tempfile.TemporaryDirectory() as folder:
        write_image(Path(folder, "a" + ending), data, axes, pixel_size_nm=sizes)
        back = read_image(Path(folder, "a" + ending))
        assert np.array_equal(np.asarray(back.data), arranged(data, axes, back.axes))
    assert back.pixel_size_nm == pytest.approx(sizes)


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
