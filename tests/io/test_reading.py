import pickle
import struct
import sys
from types import SimpleNamespace

import dask.array as da
import imagecodecs
import numpy as np
import pytest
import tifffile
import vendor_files
import zarr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_smre import extras
from napari_smre.io import read_header, read_image, reading

STACK = np.random.default_rng(0).integers(0, 4000, (5, 40, 48)).astype("u2")
DIALECTS = {
    "plain": {"metadata": None},
    "shaped": {},
    "imagej": {"imagej": True},
    "ome": {"ome": True},
    "big-endian": {"byteorder": ">"},
    "bigtiff": {"bigtiff": True, "metadata": None},
    "tiled": {"tile": (16, 16), "compression": "zlib"},
    "packbits": {"compression": "packbits", "metadata": None},
    "lzw": {"compression": "lzw", "predictor": True, "imagej": True},
    "deflate": {"compression": "zlib", "ome": True},
    "zstd": {"compression": "zstd"},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cell.tif"


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_is_read_whole_and_in_parts(path, dialect):
    tifffile.imwrite(path, STACK, **DIALECTS[dialect])
    recording, lazy = read_image(path), read_image(path, lazy=True).data
    assert np.array_equal(recording.data, STACK)
    assert len(recording.axes) == 3
    assert recording.pixel_size_nm == {}
    travelled = pickle.loads(pickle.dumps(lazy))
    assert np.array_equal(travelled[3, 7:30, ::-5].compute(), STACK[3, 7:30, ::-5])


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(dialect=st.sampled_from(sorted(DIALECTS)), share=st.floats(0, 1))
def test_a_truncated_file_is_refused_or_complete(path, dialect, share):
    tifffile.imwrite(path, STACK, **DIALECTS[dialect])
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    try:
        assert np.array_equal(read_image(path).data, STACK)
    except ValueError as error:
        assert str(error).startswith("Cannot read cell.tif")


def test_a_large_imagej_file_has_one_page_and_may_be_truncated_too(path):
    tifffile.imwrite(path, STACK, imagej=True, truncate=True)
    assert np.array_equal(read_image(path).data, STACK)
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(ValueError, match=r"cell\.tif"):
        read_image(path)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_an_absurd_size_is_refused_from_the_header(path, compression):
    tifffile.imwrite(path, STACK[0], metadata=None, compression=compression)
    content = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            struct.pack_into("<I", content, file.pages[0].tags[tag].valueoffset, 2_000_000)
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"cell\.tif: its header claims 2000000 × 2000000"):
        read_header(path)


def imagej(resolution, **metadata):
    return {"imagej": True, "resolution": (resolution,) * 2, "metadata": {"axes": "ZYX"} | metadata}


def ome(**metadata):
    return {"ome": True, "metadata": {"axes": "ZYX"} | metadata}


def plain(resolution, unit):
    return {"resolution": (resolution,) * 2, "resolutionunit": unit, "metadata": None}


@pytest.mark.parametrize(
    ("saved", "x", "z"),
    [
        (imagej(20, unit="micron", spacing=0.3), 50, 300),
        (imagej(20, unit="\\u00B5m", spacing=1), 50, 1000),
        (imagej(20, unit="um", spacing=-0.3), 50, 300),
        (imagej(0.02, unit="nm", zunit="um", spacing=0.3), 50, 300),
        (imagej(20, unit="um"), 50, 1000),
        (imagej(0.02, unit="nm"), 50, None),
        (imagej(2e5, unit="um", spacing=0.3) | {"resolutionunit": "CENTIMETER"}, 50, 300),
        (imagej(1, unit="um", spacing=1), None, None),
        (imagej(1, unit="cm"), None, None),
        (imagej(20, unit="pixel"), None, None),
        (imagej(300, unit="inch"), None, None),
        (ome(PhysicalSizeX=0.05, PhysicalSizeZ=0.3), 50, 300),
        (ome(PhysicalSizeX=50, PhysicalSizeXUnit="nm"), 50, None),
        (ome(PhysicalSizeX=1.0, PhysicalSizeZ=1.0), None, None),
        (plain(2e5, "CENTIMETER"), 50, None),
        (plain(508_000, "INCH"), 50, None),
        (plain(72, "INCH"), None, None),
        (plain(2400, "INCH"), None, None),
        (plain(20, "NONE"), None, None),
    ],
)
def test_the_pixel_size_is_true_or_unknown(path, saved, x, z):
    tifffile.imwrite(path, STACK, **saved)
    sizes = read_header(path).pixel_size_nm
    assert (sizes.get("X"), sizes.get("Z")) == pytest.approx((x, z))


def test_each_series_of_an_ome_tiff_has_its_own_size(path):
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(STACK[0], metadata={"Name": "overview", "PhysicalSizeX": 0.4})
        file.write(STACK[1, :9], metadata={"Name": "detail", "PhysicalSizeX": 0.05})
    detail = read_image(path, series=1)
    assert detail.series_names == ("overview", "detail")
    assert (detail.shape, detail.pixel_size_nm["X"]) == ((9, 48), 50)


def ome_tiff(path, *images):
    """Each image is its pixel size, its number of time points and its TiffData."""
    described = "".join(
        f'<Image ID="Image:{index}"><Pixels DimensionOrder="XYCZT" Type="uint16" SizeX="48" '
        f'SizeY="40" SizeC="1" SizeZ="1" SizeT="{times}" PhysicalSizeX="{um}">'
        f"{data}</Pixels></Image>"
        for index, (um, times, data) in enumerate(images)
    )
    xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{described}</OME>'
    tifffile.imwrite(path, STACK[:2], description=xml, metadata=None)
    return path


@pytest.mark.parametrize(
    "nothing",
    [
        "<MetadataOnly/>",
        '<TiffData IFD="7" PlaneCount="1"/>',
        '<TiffData IFD="0" PlaneCount="1"><UUID FileName="gone.tif">urn:uuid:1</UUID></TiffData>',
    ],
)
def test_an_image_without_pixels_lends_its_size_to_no_other(path, nothing):
    first, second = (f'<TiffData IFD="{page}"/>' for page in (0, 1))
    ome_tiff(path, (0.65, 1, nothing), (0.065, 1, first), (0.65, 1, nothing), (0.2, 1, second))
    assert [read_header(path, series=n).pixel_size_nm["X"] for n in (0, 1)] == [65, 200]


@pytest.mark.parametrize(
    ("times", "data"), [(10**8, "<TiffData/>"), (2, '<TiffData PlaneCount="100000000"/>')]
)
def test_an_absurd_number_of_planes_is_refused_from_the_header(path, times, data):
    with pytest.raises(ValueError, match=r"claims 1e\+08 planes"):
        read_header(ome_tiff(path, (0.1, times, data)))


@pytest.mark.parametrize("holder", ["set.companion.ome", "0.ome.tif"])
def test_the_xml_of_a_set_may_stand_in_one_of_its_files(tmp_path, holder):
    start = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}">'
    links = "".join(
        f'<TiffData FirstC="{c}" IFD="0"><UUID FileName="{c}.ome.tif">{c}.ome.tif</UUID></TiffData>'
        for c in (0, 1)
    )
    xml = (
        f'{start.format(holder)}<Image><Pixels DimensionOrder="XYCZT" SizeX="48" SizeY="40" '
        f'SizeC="2" SizeZ="1" SizeT="1" PhysicalSizeX="0.1">{links}</Pixels></Image></OME>'
    )
    (tmp_path / "set.companion.ome").write_text(xml)
    for channel, name in enumerate(("0.ome.tif", "1.ome.tif")):
        stub = f'{start.format(name)}<BinaryOnly MetadataFile="{holder}"/></OME>'
        text = xml if name == holder else stub
        tifffile.imwrite(tmp_path / name, STACK[channel], description=text, metadata=None)
    recording = read_image(tmp_path / "1.ome.tif")
    assert (recording.axes, recording.pixel_size_nm["X"], len(recording.files)) == ("CYX", 100, 2)
    assert np.array_equal(recording.data, STACK[:2])
    (tmp_path / holder).unlink()
    assert "in another file of its set" in read_header(tmp_path / "1.ome.tif").notes[0]


def test_a_stopped_micro_manager_series_gives_what_was_finished(path):
    vendor_files.micro_manager(path, STACK, channels=2, planned=50)
    recording = read_image(path)
    assert (recording.axes, recording.shape[:2]) == ("TCYX", (2, 2))
    assert np.array_equal(recording.data.reshape(4, 40, 48), STACK[:4])
    assert "stopped after 2" in recording.notes[0]


def test_a_library_that_is_too_old_is_not_taken_for_damage(path, tmp_path, monkeypatch):
    tifffile.imwrite(path, STACK, compression="zlib")
    zarr.create_array(tmp_path / "a.zarr", data=STACK)
    monkeypatch.setattr(extras.metadata, "version", lambda name: "2.18")
    assert np.array_equal(read_image(path, lazy=True).data[1].compute(), STACK[1])
    with pytest.raises(ValueError, match='pip install "zarr>=3'):
        read_image(tmp_path / "a.zarr")


def test_an_absurd_number_of_planes_is_refused_where_chunks_may_be_absent(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**8, 8, 8), chunks=(1, 8, 8), dtype="u2")
    with pytest.raises(ValueError, match="too many planes"):
        read_image(tmp_path / "a.zarr")


def test_a_z_step_that_imagej_does_not_write_is_said_to_be_assumed(path):
    tifffile.imwrite(path, STACK, **imagej(20, unit="micron"))
    assert "assumed to be 1 µm" in read_header(path).notes[0]


def test_three_planes_saved_from_python_are_not_colours(path):
    tifffile.imwrite(path, STACK[:3], photometric="rgb", planarconfig="separate")
    assert read_header(path).axes == "QYX"


@pytest.mark.parametrize(("samples", "axes"), [(1, "YX"), (2, "YX"), (3, "YXS"), (4, "YXS")])
def test_a_png_keeps_16_bits_and_loses_transparency(tmp_path, samples, axes):
    picture = np.ascontiguousarray(np.moveaxis(STACK[:samples], 0, -1))
    (tmp_path / "cell.png").write_bytes(imagecodecs.png_encode(picture.squeeze()))
    recording = read_image(tmp_path / "cell.png")
    assert recording.axes == axes
    assert np.array_equal(recording.data, picture[..., :3] if samples > 2 else picture[..., 0])


def test_jpeg_comes_with_a_caveat(tmp_path):
    (tmp_path / "cell.jpg").write_bytes(imagecodecs.jpeg8_encode(np.full((16, 16), 9, "u1")))
    recording = read_image(tmp_path / "cell.jpg")
    assert (recording.data == 9).all()
    assert "JPEG" in recording.notes[0]


def test_the_content_outranks_the_name(tmp_path):
    tifffile.imwrite(tmp_path / "cell.png", STACK)
    assert np.array_equal(read_image(tmp_path / "cell.png").data, STACK)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("gone.tif", None, "No such file"),
        ("empty.tif", b"", "empty"),
        ("page.tif", b"<html>Please log in</html>", "does not start as a .tif"),
        ("cell.zvi", b"\xd0\xcf\x11\xe0", "Export it as OME-TIFF"),
    ],
)
def test_what_is_no_image_is_refused_with_the_reason(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        read_image(tmp_path / name)


def test_an_image_too_large_for_memory_comes_lazily_or_is_refused(path, monkeypatch):
    tifffile.imwrite(path, STACK, compression="zlib")
    monkeypatch.setattr(reading.psutil, "virtual_memory", lambda: SimpleNamespace(available=9000))
    assert isinstance(read_image(path).data, da.Array)
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(ValueError, match="do not fit in memory"):
        read_image(path)


def test_ome_zarr_04_from_another_program(tmp_path):
    image = zarr.create_group(tmp_path / "cell.zarr", zarr_format=2).create_group("0")
    image.create_array("s0", data=STACK, chunks=(2, 16, 16))
    image.create_array("s1", data=STACK[:, ::2, ::2])

    def scale(*steps):
        return {"coordinateTransformations": [{"type": "scale", "scale": steps}]}

    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    levels = [{"path": "s0"} | scale(1, 0.5, 0.5), {"path": "s1"} | scale(1, 1, 1)]
    image.attrs["multiscales"] = [{"axes": axes, "datasets": levels} | scale(0.3, 0.1, 0.1)]
    recording = read_image(tmp_path / "cell.zarr")
    assert np.array_equal(recording.data.compute(), STACK)
    assert (recording.axes, recording.pixel_size_nm) == ("ZYX", {"X": 50, "Y": 50, "Z": 300})
