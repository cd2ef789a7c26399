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

from napari_smre import extras
from napari_smre.io import formats
from napari_smre.io.formats import Contents, Read, Region, Series, lettered, simplified
from napari_smre.io.formats.tiff import dialects, wholeness
from napari_smre.io.recording import Header

_LETTERS = {"R": "P", "M": "P", "E": "C"}  # tifffile's for a tile, a mosaic and a wavelength


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    with ExitStack() as stack:
        file = stack.enter_context(tifffile.TiffFile(path))
        wholeness.require_all_pages(file)
        ome = _parsed(file.ome_metadata)
        if (link := ome.find("{*}BinaryOnly")) is not None:
            file = _with_metadata(
                file, path.with_name(Path(link.get("MetadataFile", "")).name), stack
            )
            ome = _parsed(file.ome_metadata)
        if not file.is_mmstack:  # which has an index of its own, and plans more than it records
            wholeness.require_believable_count(file, ome)
        images = file.series[:1] if file.is_lsm else file.series  # the rest are thumbnails
        yield Contents(
            lambda index: _series(path, file, ome, index, stack), [i.name or "" for i in images]
        )


def _parsed(text: str | None) -> Element:
    try:
        return ElementTree.fromstring(text or "")
    except ElementTree.ParseError:
        return Element("OME")


def _with_metadata(file: Any, holder: Path, stack: ExitStack) -> Any:
    """Of a set of files only one may hold the OME-XML: the first TIFF, or a companion file."""
    if not holder.is_file():
        return file
    if holder.suffix.lower() in (".ome", ".xml"):
        text = holder.read_text(encoding="utf-8-sig")
        return stack.enter_context(tifffile.TiffFile(file.filehandle.path, omexml=text))
    return stack.enter_context(tifffile.TiffFile(holder))


def _series(path: Path, file: Any, ome: Element, index: int, stack: ExitStack) -> Series:
    image = file.series[index]
    has_zarr = importlib.util.find_spec("zarr") is not None and not extras.is_outdated("zarr")
    # Micro-Manager lays out all the time points that were planned.
    shape = wholeness.finished_shape(image) if file.is_micromanager and has_zarr else image.shape
    files = wholeness.require_all_pixels(file, image, shape)
    spread = files != {path.resolve()}
    dtype = np.dtype(image.dtype)
    mappable = image.dataoffset is not None and not spread and image.transform is None

    @cache
    def chunked() -> Any:
        import zarr

        return zarr.open(stack.enter_context(image.aszarr(level=0)), mode="r")

    def read_stored(region: Region) -> np.ndarray:
        region = tuple(slice(*cut.indices(n)) for cut, n in zip(region, shape, strict=True))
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
    layout: dict[str, Any] = {"axes": lettered(labels), "shape": tuple(shape)}
    read: Read = read_stored
    if labels.count("C") > 1:
        layout, read = simplified(labels, shape, read_stored)
    if shape != image.shape:
        fields["notes"] += (formats.stopped(f"after {shape[0]} of {image.shape[0]} time points"),)
    of_a_set = spread or len(wholeness.linked_files(ome)) > 1
    header = Header(dtype=dtype, files=frozenset(files if of_a_set else ()), **layout, **fields)
    return Series(header, read, None if mappable or has_zarr else header.shape)
