"""DeltaVision."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre import extras
from napari_smre.io import formats, metadata, units
from napari_smre.io.formats import Contents, Series
from napari_smre.io.metadata import Fields
from napari_smre.io.metadata.optics import stated_optics
from napari_smre.io.recording import Header


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    mrc, lenses = extras.require("mrc", "dv"), extras.require("mrc.lenses", "dv")
    with mrc.DVFile(path) as file:
        yield Contents(lambda _: _series(file, lenses.D.get(file.hdr.lens_num, {})))


def _series(file: Any, lens: Mapping[str, Any]) -> Series:
    dtype = file.dtype.newbyteorder("=")
    layout, read = formats.simplified(file.axes, file.shape, lambda at: np.array(file[at], dtype))
    # The sizes are single floats, in which 0.1 has a tail.
    steps = {a: (f"{um:.6g}", "um") for a, um in zip("XYZ", file.voxel_size, strict=True)}
    stated = metadata.attempted(_fields, file, lens)
    return Series(
        Header(dtype=dtype, pixel_size_nm=units.pixel_sizes(steps), **layout, **stated), read
    )


def _fields(file: Any, lens: Mapping[str, Any]) -> Fields:
    def logged(axis: str, step: int) -> dict[str, float]:
        """What the extended header says of a plane. Only DeltaVision's own has this layout."""
        if file.ext_hdr is None or file.hdr.n_ints != 8 or file.hdr.n_floats < 14:
            return {}
        place = [step * (letter == axis) for letter in file.axes[:3]]
        return file.ext_hdr.frame(int(np.ravel_multi_index(place, file.shape[:3])))._asdict()

    optics = []
    for channel in range(min(file.hdr.nc, 5)):
        emission = getattr(file.hdr, f"wave{channel + 1}")
        # Other microscopes borrow the format, but not the numbers of DeltaVision's lenses.
        # The polariser for transmitted light stands in the emission wheel as -50 nm.
        optics.append(
            stated_optics(
                "transmitted" if emission < 0 else "widefield" if lens else None,
                aperture=lens.get("lensNA"),
                objective=f"{lens.get('immersion', '')} {lens.get('name', '')}",
                excitation=logged("C", channel).get("exWavelen"),
                emission=emission,
            )
        )
    first = logged("T", 0)
    times = (logged("T", step).get("timeStampSeconds") for step in range(file.hdr.nt))
    return {
        "optics": tuple(optics),
        "frame_interval_s": units.even_step(times),
        "position_nm": units.position({a: (first.get(f"stage{a}Coord"), "um") for a in "XYZ"}),
    }
