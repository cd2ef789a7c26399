import json

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_smre as smre
from napari_smre.batch import (
    Automatic,
    Channel,
    ConfocalOptics,
    GaussianPixels,
    GaussianWidths,
    Settings,
    Unchanged,
    WidefieldOptics,
)

LENGTHS = st.floats(10, 1000)
BEAD = 1000 * smre.GaussianPSF((400, 200, 200), (100, 50, 50)).kernel
PSFS = st.one_of(
    st.none(),
    st.builds(GaussianWidths, LENGTHS | st.tuples(LENGTHS, LENGTHS), st.none() | LENGTHS),
    st.builds(WidefieldOptics, st.floats(0.3, 1.4), st.floats(400, 700)),
    st.builds(ConfocalOptics, st.floats(0.3, 1.3), st.just(488), st.just(520), depth_nm=LENGTHS),
    st.sampled_from([Automatic(), Automatic(sample_index=1.4), Unchanged(), GaussianPixels(3)]),
    st.sampled_from([None, (100, 50, 50)]).map(lambda size: smre.MeasuredPSF(BEAD, size)),
)
CAMERA = smre.CameraMaps(flat=np.eye(4) + 1, dark=np.full((4, 4), 0.1))
NOISES = st.one_of(
    st.none(),
    st.builds(smre.PoissonNoise, LENGTHS, LENGTHS, LENGTHS),
    st.builds(smre.GaussianNoise, st.none() | LENGTHS),
)
SETTINGS = Settings(channels=[Channel(GaussianWidths(230.5))], alpha=0.75)
TEXT = json.dumps(SETTINGS.to_dict(), indent=2)


@given(
    st.builds(
        Settings,
        channels=st.lists(
            st.builds(Channel, PSFS, NOISES, st.sampled_from([None, CAMERA])),
            min_size=1,
            max_size=3,
        ),
        alpha=st.floats(0.01, 0.99),
        volume=st.none() | st.booleans(),
        axes=st.sampled_from([None, "zcyx"]),
        pixel_size_nm=st.dictionaries(st.sampled_from("XYZ"), LENGTHS),
        refine=st.booleans(),
        confirm=st.booleans(),
        options=st.sampled_from([smre.Options(), smre.Options.paper(max_side=7)]),
    )
)
def test_settings_survive_json(saved):
    assert Settings.from_dict(json.loads(json.dumps(saved.to_dict()))) == saved


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_is_read(tmp_path, encoding, line_end):
    (tmp_path / "s.json").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert Settings.load(tmp_path / "s.json") == SETTINGS


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"alpha"', '"alfa"', "'alfa' in the settings is unknown. Did you mean 'alpha'"),
        (
            '"fwhm_nm"',
            '"FWHM"',
            "'FWHM' in the PSF of channel 1 is unknown. Did you mean 'fwhm_nm'",
        ),
        ('"tolerance"', '"tolerence"', "'tolerence' in the options"),
        ('"kind"', '"knid"', "'kind'.*'knid'"),
        ('"gaussian"', '"gauss"', "must be one of gaussian, widefield, confocal"),
        ('"version": 2', '"version": 3', "version 3.*Update"),
        ('"version": 2,', "", "'version' is missing"),
        ('"volume"', '"alpha"', "'alpha' stands twice"),
        ("0.75", "0,75", "line 3.*decimal points"),
        ("0.75", "75", "is a probability"),
        ("230.5", '"230.5"', "must be a number"),
        ("230.5", "NaN", "finite"),
        (TEXT, "[]", "curly brackets"),
        (TEXT, "", "not valid JSON"),
    ],
    ids=lambda text: text[:12],
)
def test_a_fault_in_the_file_is_named(tmp_path, old, new, cause):
    (tmp_path / "s.json").write_text(TEXT.replace(old, new))
    with pytest.raises(ValueError, match=rf"s\.json.*{cause}"):
        Settings.load(tmp_path / "s.json")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_bead_file_is_found_beside_the_settings(tmp_path, encoding):
    tags = {"resolution": (20, 20), "metadata": {"axes": "ZYX", "unit": "um", "spacing": 0.1}}
    tifffile.imwrite(tmp_path / "Kügelchen.tif", BEAD.astype("f4"), imagej=True, **tags)
    text = '{"version": 1, "channels": [{"psf": {"kind": "measured", "file": "Kügelchen.tif"}}]}'
    (tmp_path / "s.json").write_bytes(text.encode(encoding))
    psf = Settings.load(tmp_path / "s.json").channels[0].psf
    assert np.multiply(psf.fwhm_px, psf.spacing_nm) == pytest.approx((400, 200, 200), rel=0.05)


@pytest.mark.parametrize("path", [r"psf\beads.tif", r"psf\new.tif", r"C:\data\beads.tif"])
def test_a_single_backslash_is_named(tmp_path, path):
    text = '{"version": 1, "channels": [{"psf": {"kind": "measured", "file": "PATH"}}]}'
    (tmp_path / "s.json").write_text(text.replace("PATH", path))
    with pytest.raises(ValueError, match="backslash"):
        Settings.load(tmp_path / "s.json")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=4,
)


def places(entries):
    for key in entries if isinstance(entries, dict) else range(len(entries)):
        yield entries, key
        if isinstance(entries[key], dict | list):
            yield from places(entries[key])


@settings(max_examples=150)
@given(st.data(), JSON, st.sampled_from([1, 2]))
def test_any_value_in_any_place_is_read_or_refused_by_name(tmp_path_factory, data, value, version):
    channels = [
        Channel(GaussianWidths((200, 210), 600), smre.PoissonNoise(), CAMERA),
        Channel(smre.MeasuredPSF.from_kernel(np.ones((3, 3)) / 9, (50, 50)), smre.GaussianNoise(2)),
        Channel(WidefieldOptics(1.4, 520)),
        Channel(Automatic()),
    ]
    entries = Settings(channels=channels, pixel_size_nm={"X": 50}).to_dict() | {"version": version}
    holder, key = data.draw(st.sampled_from(list(places(entries))))
    holder[key] = value
    path = tmp_path_factory.getbasetemp() / "fuzzed.json"
    path.write_text(json.dumps(entries))
    try:
        loaded = Settings.load(path)
    except ValueError as error:
        assert "fuzzed.json" in str(error)
    else:
        assert Settings.from_dict(loaded.to_dict()) == loaded
