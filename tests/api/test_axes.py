import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_smre as smre
from napari_smre.batch import Channel, GaussianWidths, Layout, Settings, WidefieldOptics

SIZES = {"X": 50, "Z": 200}
FLAT, DEEP = GaussianWidths(200), GaussianWidths(200, 600)
BEADS = smre.MeasuredPSF(smre.GaussianPSF((600, 200, 200), (100, 25, 25)).kernel, (100, 25, 25))


def psf_for(psf, shape, axes, /, sizes=SIZES, **more):
    settings = Settings(channels=[Channel(psf)], **more)
    layout = settings.layout(shape, axes, sizes)
    return layout.solved, settings.psf_for(layout)


@pytest.mark.parametrize(
    ("psf", "shape", "axes", "more", "solved", "fwhm_px"),
    [
        (FLAT, (9, 2, 32, 32), "ZCYX", {}, "YX", (4, 4)),
        (DEEP, (9, 2, 32, 32), "ZCYX", {}, "ZYX", (3, 4, 4)),
        (DEEP, (9, 2, 32, 32), "ZCYX", {"volume": False}, "YX", (4, 4)),
        (DEEP, (9, 32, 32), "TYX", {}, "YX", (4, 4)),
        (DEEP, (9, 32, 32), "QYX", {}, "ZYX", (3, 4, 4)),
        (DEEP, (9, 32, 32), "TYX", {"axes": "zyx"}, "ZYX", (3, 4, 4)),
        (DEEP, (1, 37, 41), "ZYX", {}, "YX", (4, 4)),
        (DEEP, (2, 32, 32), "CZX", {}, "ZX", (3, 4)),
        (DEEP, (32, 1, 32), "ZYX", {}, "ZX", (3, 4)),
        (DEEP, (9, 32, 32), "YZX", {"volume": False}, "ZX", (3, 4)),
        (FLAT, (32, 32, 3), "YXS", {"pixel_size_nm": {"X": 100}}, "YX", (2, 2)),
        (BEADS, (9, 32, 32), "ZYX", {}, "ZYX", (3, 4, 4)),
        (BEADS, (32, 32), "YX", {"volume": False}, "YX", (4, 4)),
        (WidefieldOptics(1.4, 520), (9, 32, 32), "ZYX", {}, "ZYX", (2.46, 3.8, 3.8)),
        (WidefieldOptics(1.4, 520), (32, 32), "ZX", {}, "ZX", (2.46, 3.8)),
    ],
)
def test_the_psf_follows_the_axes(psf, shape, axes, more, solved, fwhm_px):
    found, built = psf_for(psf, shape, axes, **more)
    assert found == solved
    assert built.fwhm_px == pytest.approx(fwhm_px, rel=0.08)


@pytest.mark.parametrize(
    ("psf", "shape", "axes", "more", "cause"),
    [
        (BEADS, (32, 33), "YX", {}, r"PSF has the shape \(\d+, \d+, \d+\).*shape \(32, 33\)"),
        (DEEP, (32, 33), "YX", {"volume": True}, r"needs a stack.*\(32, 33\)"),
        (FLAT, (32, 33), "ZX", {}, "axial FWHM"),
        (FLAT, (32, 33), "YX", {"sizes": {}}, "pixel size is not known"),
        (DEEP, (9, 32, 33), "ZYX", {"sizes": {"X": 50}}, "z step is not known"),
        (FLAT, (9, 32, 33), "YX", {}, "give 3 letters"),
        (FLAT, (32, 33), "TX", {}, "two of Z, Y and X"),
        (None, (9, 32, 33), "ZYX", {"volume": True}, "plane by plane"),
    ],
)
def test_a_mismatch_is_explained(psf, shape, axes, more, cause):
    with pytest.raises(ValueError, match=cause):
        psf_for(psf, shape, axes, **more)


def test_the_number_of_channels_must_fit():
    with pytest.raises(ValueError, match=r"for 2 channels.*has 3"):
        Settings(channels=[Channel(FLAT)] * 2).layout((3, 8, 8), "CYX")


@given(st.permutations("TCZYX").map("".join), st.booleans())
def test_frames_cover_every_pixel_once_and_come_in_zyx_order(axes, deep):
    sizes = {"T": 2, "C": 3, "Z": 4, "Y": 5, "X": 6}
    data = np.arange(720).reshape([sizes[axis] for axis in axes])
    layout, copy = Layout.of(data.shape, axes, {}, deep), np.zeros_like(data)
    whole = [slice(None)] * len(layout.solved)
    frames = [frame for channel in range(3) for frame in layout.frames(channel)]
    for frame in frames:
        part = layout.take(data, frame, whole)
        assert part.shape == tuple(sizes[axis] for axis in layout.solved)
        layout.put(copy, frame, whole, layout.take(copy, frame, whole) + part)
    assert np.array_equal(copy, data)
    assert len(frames) == 3 * layout.frame_count
