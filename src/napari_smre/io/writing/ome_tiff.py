"""Writing OME-TIFF."""

import math
from collections.abc import Iterator
from itertools import product, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_smre.io.recording import Header
from napari_smre.io.scratch import ScratchArray, require_disk_space
from napari_smre.io.writing import ome_xml

_CHUNK_SIDE = 1024
_LARGEST_PLAIN_TIFF = 2**32 - 2**27  # bytes of pixels, with room for the rest
_LARGEST_STRIPED_PLANE = 2**26  # pixels; larger planes are written in tiles, a few at a time
_SMALL = 2**27  # bytes of a lazy array that are simply computed in memory


def stored_axes(names: str) -> tuple[str, str]:
    # OME-TIFF can fold one further axis into each of T, C and Z, under a few letters of its own.
    further = [letter for letter in names if letter not in "TCZYX"]
    if len(further) > 3:
        raise ValueError(f"OME-TIFF cannot hold the axes {names}. Write OME-Zarr instead.")
    spare = iter("QAH")
    renamed = {letter: "R" if letter == "P" else next(spare) for letter in further}
    names = "".join(renamed.get(letter, letter) for letter in names)
    missing = [letter for letter in "TCZ" if letter not in names]
    stored = ""
    for letter in names.replace("Y", "").replace("X", ""):
        if letter not in "TCZ" and not stored.endswith(tuple("TCZ")):
            if not missing:
                pairs = zip_longest("TCZ", renamed.values(), fillvalue="")
                return names, "".join(map("".join, pairs)) + "YX"
            stored += missing.pop(0)
        stored += letter
    return names, stored + "YX"


def write(path: Path, data: Any, header: Header) -> None:
    tags: dict[str, Any] = {}
    if {"X", "Y"} <= header.pixel_size_nm.keys():  # for programs that do not read OME-XML
        per_cm = tuple(1e7 / header.pixel_size_nm[axis] for axis in "XY")
        tags = {"resolution": per_cm, "resolutionunit": "CENTIMETER"}
    tiled = math.prod(header.shape[-2:]) > _LARGEST_STRIPED_PLANE
    with tifffile.TiffWriter(path, bigtiff=header.nbytes > _LARGEST_PLAIN_TIFF, ome=False) as file:
        file.write(
            _segments(_staged(data, path.parent), tiled),
            shape=header.shape,
            dtype=header.dtype,
            photometric="minisblack",
            tile=(_CHUNK_SIDE, _CHUNK_SIDE) if tiled else None,
            compression="zlib" if header.dtype.itemsize == 1 else None,  # masks shrink a lot
            description=ome_xml.document(header),
            metadata=None,
            **tags,
        )


def _staged(data: Any, folder: Path) -> Any:
    """A TIFF is written in order. Computing a lazy array in that order would repeat work."""
    if isinstance(data, np.ndarray) or data.nbytes <= _SMALL:
        return np.asarray(data)
    require_disk_space(folder, 2 * data.nbytes)
    scratch = ScratchArray(data.shape, data.dtype, folder)
    data.store(scratch)
    return scratch


def _segments(data: Any, tiled: bool) -> Iterator[np.ndarray]:
    """Planes or tiles, in the file's order."""
    height, width = data.shape[-2:]
    for index in np.ndindex(data.shape[:-2]):
        if not tiled:
            yield data[index]
            continue
        for y, x in product(range(0, height, _CHUNK_SIDE), range(0, width, _CHUNK_SIDE)):
            yield data[(*index, slice(y, y + _CHUNK_SIDE), slice(x, x + _CHUNK_SIDE))]
