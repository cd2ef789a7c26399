"""PicoQuant PTU: a stream of photons, counted into pixels whenever they arrived after the pulse."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre import extras
from napari_smre.io import formats, units
from napari_smre.io.formats import Contents, Region, Series, Unreadable
from napari_smre.io.recording import Header

_RECORD_BYTES = 4
_SCANS_AT_ONCE = 32  # every reading goes through the whole stream


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    ptufile = extras.require("ptufile", "ptu")
    with formats.quiet("ptufile"), ptufile.PtuFile(path) as file:
        yield Contents(lambda _: _series(path, file))


def _series(path: Path, file: Any) -> Series:
    if not (file.is_t3 and file.is_image and "ImgHdr_LineStart" in file.tags):
        raise Unreadable(
            "it is not an image scan in T3 mode with line markers. Export the intensity image "
            "from SymPhoTime as TIFF"
        )
    if file.record_offset + _RECORD_BYTES * file.number_records > path.stat().st_size:
        raise Unreadable(formats.TRUNCATED)
    scans, height, width, detectors, _ = file.shape

    def read_stored(region: Region) -> np.ndarray:
        times = slice(*region[0].indices(scans)[:2])
        counts = file.decode_image([times], dtime=-1, dtype=np.uint32)[..., 0]
        return np.ascontiguousarray(np.moveaxis(counts, -1, 1)[:, *region[1:]])

    layout, read = formats.simplified("TCYX", (scans, detectors, height, width), read_stored)
    step = (file.tags.get("ImgHdr_PixResol"), "um")
    header = Header(
        dtype=np.dtype(np.uint32),
        pixel_size_nm=units.pixel_sizes({"X": step, "Y": step}),
        channel_names=tuple(f"Detector {number + 1}" for number in file.coords["C"]),
        frame_interval_s=units.number(file.frame_time),
        position_nm=units.position({a: (file.tags.get(f"ImgHdr_{a}0"), "um") for a in "XYZ"}),
        **layout,
    )
    sizes = zip(header.axes, header.shape, strict=True)
    return Series(header, read, tuple(min(n, _SCANS_AT_ONCE) if a == "T" else n for a, n in sizes))
