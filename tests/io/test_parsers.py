"""Our own parsers, fed with damaged and senseless text."""

import math

import numpy as np
import pytest
import tifffile
from extra_vendor_files import ics
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_smre.io import Optics, read_header, units, write_image
from napari_smre.io.metadata import colours, imagej
from napari_smre.io.metadata.optics import stated_optics
from napari_smre.model.acquisition import MODALITIES

ODD = [
    "",
    "0",
    "-1",
    "1",
    "1.4",
    "1,4",
    "525",
    "1e308",
    "1e999",
    "nan",
    "٣",
    "9" * 400,
    "63x/1.4 Oil",
]
VALUES = (
    st.none()
    | st.sampled_from(ODD)
    | st.text("01.,e-xµ \0", max_size=6)
    | st.floats()
    | st.integers()
)
UNITS = st.sampled_from(["µm", "m", "ms", "s", "inch", "Microns", None]) | st.text(
    "umsnµ\\", max_size=3
)
IN_A_FOLDER = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])


@settings(max_examples=150)
@given(value=VALUES, unit=UNITS, others=st.lists(VALUES, max_size=4))
def test_a_quantity_is_finite_or_unknown(value, unit, others):
    for found in (units.to_nm(value, unit), units.to_seconds(value, unit), units.even_step(others)):
        assert found is None or math.isfinite(found)
    assert units.to_nm(value, unit) is None or units.to_seconds(value, unit) is None
    assert all(0.5 <= nm <= 2e4 for nm in units.pixel_sizes({"X": (value, unit)}).values())
    assert {len(colours.from_text(value)), len(colours.from_levels(others))} <= {0, 7}


@settings(max_examples=150)
@given(modality=st.sampled_from([None, *MODALITIES]), values=st.tuples(*[VALUES] * 6))
def test_stated_optics_are_possible_optics(modality, values):
    names = ("aperture", "index", "objective", "excitation", "emission", "pinhole")
    optics = stated_optics(modality, **dict(zip(names, values, strict=True)))
    assert (optics.numerical_aperture or 0) < (optics.refractive_index or 2)


KEYS = [
    " SizeC",
    "Numerical Aperture",
    "Modality",
    "Image|ATLConfocalSettingDefinition|PinholeAiry",
]
KEYS += [f"Information|Image|Channel|{end}" for end in ("Name", "EmissionWavelength")]


@settings(max_examples=100)
@given(
    lines=st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from(["", " #1", " #02"]), VALUES)),
    labels=st.lists(st.sampled_from(["c:1/2", "c:0/2", "c:9/2", "c:1/1", ""]), max_size=3),
    count=st.integers(1, 3),
)
def test_any_info_gives_one_entry_for_each_channel(lines, labels, count):
    info = "\n".join(f"{key}{number} = {value}" for key, number, value in lines)
    assert len(imagej.fields_of({"Info": info, "Labels": labels}, count)["optics"]) == count


def ome_sample(path):
    optics = [Optics("confocal", 1.4, 1.518, 488, 525, 1)] * 2
    stated = {"pixel_size_nm": {"X": 65}, "frame_interval_s": 2, "position_nm": {"X": 5}}
    write_image(path, np.ones((3, 2, 4, 5), "u2"), "TCYX", optics=optics, overwrite=True, **stated)
    return tifffile.tiffcomment(path).split('"')


@IN_A_FOLDER
@given(place=st.integers(0, 999), value=st.sampled_from([*ODD, "100000000"]))
def test_ome_xml_with_an_odd_value_is_read_or_refused_by_name(tmp_path, place, value):
    words = ome_sample(path := tmp_path / "cell.tif")
    words[2 * (place % (len(words) // 2)) + 1] = value
    tifffile.tiffcomment(path, '"'.join(words).encode())
    assert_read_or_refused(path)


@IN_A_FOLDER
@given(place=st.integers(0, 999), value=st.sampled_from([*ODD, "x", "100000000"]))
def test_an_ics_header_with_an_odd_word_is_read_or_refused_by_name(tmp_path, place, value):
    ics(path := tmp_path / "cell.ics", np.ones((2, 3, 4, 5)), version=1)
    words = path.read_text().split("\t")
    words[1 + place % (len(words) - 1)] = value
    path.write_text("\t".join(words), encoding="utf-8")
    assert_read_or_refused(path)


@pytest.mark.parametrize("key", ["images", "frames", "slices", "channels", "spacing", "finterval"])
@pytest.mark.parametrize("value", ["0", "-1", "nan", "x", "100000000"])
def test_an_odd_imagej_description_is_read_or_refused_by_name(tmp_path, key, value):
    stated = {"ImageJ": "1.54f", "images": 6, "channels": 2, "slices": 3, "unit": "um", key: value}
    text = "".join(f"{name}={entry}\n" for name, entry in stated.items())
    plain = {"metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "cell.tif", np.ones((6, 4, 5), "u2"), description=text, **plain)
    assert_read_or_refused(tmp_path / "cell.tif")


def assert_read_or_refused(path):
    try:
        header = read_header(path)
    except ValueError as error:
        assert str(error).startswith(f"Cannot read {path.name}")
    else:
        assert math.prod(header.shape) <= 120, "more pixels than were written"
        assert len(header.optics) == header.channel_count
