"""Refusing a TIFF file that is cut short or claims too much. tifffile would fill in zeros."""

import math
import struct
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_smre.io.formats import TRUNCATED, Unreadable
from napari_smre.io.units import number

_BEST_COMPRESSION = 100_000  # Zstandard packs zeros 30 000 to 1
_MOST_MISSING_PLANES = 10**5  # tifffile lists each one, before anything can be checked
_SMALLEST_PAGE = 64  # bytes


def require_all_pages(file: Any) -> None:
    """tifffile gives the pages that it finds; a chain of pages that breaks off must not pass."""
    if len(file.pages) == 0:
        raise Unreadable(TRUNCATED)
    handle, layout = file.filehandle, file.tiff
    handle.seek(file.pages.next_page_offset)
    pointer = handle.read(layout.offsetsize)
    if len(pointer) < layout.offsetsize:
        raise Unreadable(TRUNCATED)
    if struct.unpack(layout.offsetformat, pointer)[0] >= handle.size:
        raise Unreadable(TRUNCATED)


def finished_shape(image: Any) -> tuple[int, ...]:
    """Without the last time points, if the recorded planes come first and the missing ones last."""
    if not image.axes.startswith("T") or image.dataoffset is not None:
        return image.shape
    recorded = [page is not None for page in image]
    finished = sum(recorded) * image.shape[0] // len(recorded)
    in_order = all(recorded[: sum(recorded)])
    return (finished, *image.shape[1:]) if finished and in_order else image.shape


def require_all_pixels(file: Any, image: Any, shape: tuple[int, ...]) -> set[Path]:
    """Refuse an image whose pixels are not all on disk. Return the files that hold them."""
    key = image.keyframe
    if image.kind in ("generic", "uniform"):  # tifffile's fallback when a dialect does not add up
        promised = (file.imagej_metadata or {}).get("images", 1) if file.is_imagej else 1
        if promised > len(file.pages):
            raise Unreadable(TRUNCATED)
    stored, files = 0, set()
    contiguous = image.dataoffset is not None
    for page in (
        [image[0]] if contiguous else islice(image, len(image) * shape[0] // image.shape[0])
    ):
        if page is None:
            raise Unreadable(
                "some of its planes are missing. If it is one of several files that belong "
                "together, keep them all in one folder under their original names. If the "
                "acquisition was stopped early, save its finished part anew, as with Fiji"
            )
        handle = page.parent.filehandle
        files.add(handle.path)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > handle.size:
            raise Unreadable(TRUNCATED)
        stored += handle.size - image.dataoffset if contiguous else sum(page.databytecounts)
    claimed = math.prod(shape) * np.min(key.bitspersample).item() // 8
    packing = 1 if key.compression == 1 and not key.is_tiled else _BEST_COMPRESSION
    if claimed > stored * packing or len(key.dataoffsets) < math.prod(key.chunked):
        raise Unreadable(
            f"its header claims {' × '.join(map(str, image.shape))} pixels, more than the file "
            "holds. It is cut short or damaged: copy it again from its source"
        )
    return {Path(name).resolve() for name in files}


def linked_files(ome: Element) -> set[str]:
    return {each.get("FileName", "") for each in ome.iterfind(".//{*}UUID")}


def require_believable_count(file: Any, ome: Element) -> None:
    """Refuse OME-XML that describes far more planes than its files have room for."""
    claims = [
        math.prod(abs(number(pixels.get(f"Size{axis}")) or 1) for axis in "ZCT")
        for pixels in ome.iterfind("{*}Image/{*}Pixels[{*}TiffData]")
    ]
    counts = [
        sum(abs(number(data.get(name)) or 0) for data in ome.iterfind(".//{*}TiffData"))
        for name in ("PlaneCount", "NumPlanes")
    ]
    for along in ome.iterfind(".//{*}Modulo/*[@End]"):
        start, end, step = (number(along.get(name)) or 0 for name in ("Start", "End", "Step"))
        counts.append(abs((end - start) / (step or 1)))
    own = Path(file.filehandle.path)
    names = linked_files(ome) - {own.name}
    others = filter(Path.is_file, (own.parent / name for name in names))
    room = 3 * len(file.pages) + sum(path.stat().st_size for path in others) // _SMALLEST_PAGE
    if (claimed := max(sum(claims), *counts)) > room + _MOST_MISSING_PLANES:
        raise Unreadable(
            f"its header claims {claimed:.3g} planes, far more than it holds. It is damaged, or "
            "one of several files that must stay in one folder"
        )
