"""Imaris 5.5 and later, which is HDF5, at full resolution."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre import extras
from napari_smre.io import formats, metadata, units
from napari_smre.io.formats import Contents, Region, Series, Unreadable
from napari_smre.io.metadata import Fields, colours
from napari_smre.io.metadata.optics import band_middle, modality_named, stated_optics
from napari_smre.io.recording import Header

_FIRST_PLUGIN = 256  # HDF5 itself knows the filters with lower numbers


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    h5py = extras.require("h5py", "ims")
    with h5py.File(path, "r", locking="best-effort") as file:
        numbers = [name.removeprefix("DataSet") for name in _numbered(file, "DataSet")]
        infos = [file.get(f"DataSetInfo{number}", {}) for number in numbers]
        yield Contents(
            lambda index: _series(file[f"DataSet{numbers[index]}/ResolutionLevel 0"], infos[index]),
            [_texts(info.get("Image")).get("Name", "") for info in infos],
        )


def _numbered(group: Any, word: str) -> list[str]:
    names = (name for name in group if re.fullmatch(rf"{word} ?[0-9]*", name))
    return sorted(names, key=lambda name: (len(name), name))


def _texts(group: Any) -> dict[str, str]:
    """Imaris stores every attribute as an array of letters."""
    texts = {}
    for name, value in group.attrs.items() if group is not None else ():
        letters = np.asarray(value)
        text = letters.tobytes().decode(errors="replace") if letters.dtype.kind == "S" else value
        texts[name] = str(text).strip("\0 ")
    return texts


def _series(level: Any, info: Any) -> Series:
    times = _numbered(level, "TimePoint")
    channels = _numbered(level[times[0]], "Channel")
    notes = []
    while len(times) > 1 and any(f"{times[-1]}/{name}/Data" not in level for name in channels):
        times.pop()
        notes = [formats.stopped(f"after {len(times)} time points")]
    first = level[f"{times[0]}/{channels[0]}"]
    stored, image = first["Data"], _texts(info.get("Image"))
    filters = stored.id.get_create_plist()
    if any(filters.get_filter(at)[0] >= _FIRST_PLUGIN for at in range(filters.get_nfilters())):
        extras.require("hdf5plugin", "ims")
    # The arrays are padded with zeros to whole chunks.
    size = tuple(int(_texts(first).get(f"ImageSize{a}") or image[a]) for a in "ZYX")
    if any(claimed > held for claimed, held in zip(size, stored.shape, strict=True)):
        raise Unreadable("its header claims more pixels than it holds. Export it again")
    shape, dtype = (len(times), len(channels), *size), stored.dtype.newbyteorder("=")

    def read_stored(region: Region) -> np.ndarray:
        box = tuple(slice(*cut.indices(n)) for cut, n in zip(region[2:], size, strict=True))

        def volume(index: tuple) -> np.ndarray:
            pixels = level[f"{times[index[0]]}/{channels[index[1]]}/Data"][box]
            return pixels.astype(dtype, copy=False)

        return formats.by_planes(region, shape, 2, volume)

    layout, read = formats.simplified("TCZYX", shape, read_stored)
    stated = metadata.merged(
        _geometry(image, size),
        metadata.attempted(_channels, info, channels, len(times)),
        {"notes": notes},
    )
    chunks = dict(zip("ZYX", stored.chunks or (1, 1, 1), strict=True))
    block = tuple(chunks.get(axis, 1) for axis in layout["axes"])
    return Series(Header(dtype=dtype, **layout, **stated), read, block)


def _geometry(image: dict[str, str], size: tuple[int, ...]) -> Fields:
    steps, corner, unit = {}, {}, image.get("Unit", "um")
    for index, (axis, count) in enumerate(zip("XYZ", size[::-1], strict=True)):
        low, high = (units.number(image.get(f"Ext{end}{index}")) for end in ("Min", "Max"))
        if low is not None and high is not None and count:
            steps[axis], corner[axis] = (f"{(high - low) / count:.6g}", unit), (low, unit)
    sizes = units.pixel_sizes(steps)
    return {"pixel_size_nm": sizes, "position_nm": units.position(corner) if sizes else {}}


def _channels(info: Any, names: list[str], time_points: int) -> Fields:
    image, clock = _texts(info.get("Image")), _texts(info.get("TimeInfo"))
    channels = [_texts(info.get(name)) for name in names]
    stamps = (clock.get(f"TimePoint{step + 1}", "") for step in range(time_points))
    return {
        "channel_names": tuple(
            each.get("Name", "").replace("(name not specified)", "") for each in channels
        ),
        "channel_colours": tuple(
            colours.from_levels(each.get("Color", "").split(), full=1) for each in channels
        ),
        "optics": tuple(
            stated_optics(
                modality_named(each.get("MicroscopeMode") or image.get("MicroscopeMode")),
                aperture=units.number(each.get("NumericalAperture"))
                or image.get("NumericalAperture"),
                index=each.get("RefractionIndexImmersion"),
                excitation=_wavelength(each.get("LSMExcitationWavelength", "")),
                emission=_wavelength(each.get("LSMEmissionWavelength", "")),
            )
            for each in channels
        ),
        "frame_interval_s": units.even_step(map(_seconds, stamps)),
    }


def _wavelength(text: str) -> float | None:
    """Written as "525", "525 nm" or "500-550"."""
    return band_middle(*text.replace("nm", "").split("-"))


def _seconds(stamp: str) -> float | None:
    try:
        return (
            datetime.fromisoformat(stamp).replace(tzinfo=None) - datetime(2000, 1, 1)
        ).total_seconds()
    except ValueError:
        return None
