"""TIFF and its dialects: ImageJ, OME, Micro-Manager, MetaMorph and Zeiss LSM."""

import importlib.util
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from napari_smre.io.formats import Contents, Read, Region, Series, lettered, simplified
from napari_smre.io.formats.tiff import dialects, wholeness
from napari_smre.io.recording import Header

_LETTERS = {"R": "P", "M": "P", "E": "C"}  # tifffile's for a tile, a mosaic and a wavelength


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    with ExitStack() as stack:
        file = stack.enter_context(tifffile.TiffFile(path))
        wholeness.require_all_pages(file)
        try:
            ome = ElementTree.fromstring(file.ome_metadata or "")
        except ElementTree.ParseError:
            ome = Element("OME")
        if not file.is_mmstack:  # which has an index of its own, and plans more than it records
            wholeness.require_believable_count(file, ome)
        images = file.series[:1] if file.is_lsm else file.series  # the rest are thumbnails
        yield Contents(
            lambda index: _series(path, file, ome, index, stack), [i.name or "" for i in images]
        )


def _series(path: Path, file: Any, ome: Element, index: int, stack: ExitStack) -> Series:
    image = file.series[index]
    files = wholeness.require_all_pixels(file, image)
    spread = files != {path.resolve()}
    dtype = np.dtype(image.dtype)
    mappable = image.dataoffset is not None and not spread and image.transform is None
    has_zarr = importlib.util.find_spec("zarr") is not None

    @cache
    def chunked() -> Any:
        import zarr

        return zarr.open(stack.enter_context(image.aszarr(level=0)), mode="r")

    def read_stored(region: Region) -> np.ndarray:
        if all(cut.indices(n) == (0, n, 1) for cut, n in zip(region, image.shape, strict=True)):
            return image.asarray()
        if mappable:
            stored = dtype.newbyteorder(file.byteorder)
            pixels = np.memmap(path, stored, "r", image.dataoffset or 0, tuple(image.shape))
            return np.array(pixels[region], dtype)
        return chunked()[region] if has_zarr else image.asarray()[region]

    fields = dialects.fields_of(file, ome, index)
    letters = _LETTERS | {"I": fields.pop("axes", "I")}
    labels = [letters.get(letter, letter) for letter in image.axes]
    if image.kind == "shaped" and image.axes.endswith("SYX"):
        labels[-3] = "Q"  # tifffile saves any stack of three or four planes as colours
    layout: dict[str, Any] = {"axes": lettered(labels), "shape": tuple(image.shape)}
    read: Read = read_stored
    if labels.count("C") > 1:
        layout, read = simplified(labels, image.shape, read_stored)
    header = Header(dtype=dtype, files=frozenset(files if spread else ()), **layout, **fields)
    return Series(header, read, None if mappable or has_zarr else header.shape)
