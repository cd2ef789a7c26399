"""OME-Zarr 0.4 and 0.5 at full resolution, and plain Zarr arrays.

The images of a plate or of a bioformats2raw conversion are series.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_smre import extras
from napari_smre.io import formats, metadata, units
from napari_smre.io.formats import Contents, Region, Series
from napari_smre.io.metadata import Fields, colours, ome
from napari_smre.io.recording import Header
from napari_smre.model.acquisition import Optics

OWN_KEY = "napari_smre"  # of the attributes for which the format has no place
_AXIS_TYPES: dict[Any, str] = {"time": "T", "channel": "C"}
_DEEPEST = 3  # row, column, field


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    zarr = extras.require("zarr", "zarr")
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    if isinstance(root, zarr.Array):
        labels = getattr(root.metadata, "dimension_names", None) or ("Q" * root.ndim + "YX")[2:]
        axes = formats.lettered(str(label).upper() for label in labels)
        yield Contents(lambda _: _series(root, axes, {}))
    elif stacked := root.attrs.get(OWN_KEY, {}).get("stacked"):
        yield Contents(lambda _: _stacked(root, **stacked))
    else:
        images = list(_images(root, _DEEPEST))
        yield Contents(
            lambda index: _image(images[index], metadata.attempted(_ome_xml, path, images, index)),
            [image.path for image in images],
        )


def _series(array: Any, axes: str, fields: Fields) -> Series:
    header = Header(shape=array.shape, dtype=array.dtype, axes=axes, **fields)
    return Series(header, lambda region: np.asarray(array[region]), array.chunks)


def _ome(group: Any) -> dict[str, Any]:
    return group.attrs.get("ome", group.attrs)  # version 0.5 has a key of its own


def _images(group: Any, depth: int) -> Iterator[Any]:
    if "multiscales" in _ome(group):
        yield group
    elif depth:
        for _, child in sorted(group.groups(), key=lambda item: (len(item[0]), item[0])):
            yield from _images(child, depth - 1)


def _stacked(root: Any, axes: str, shape: list[int]) -> Series:
    """One of our results with more axes than the format allows, put together again."""
    first = _image(root["0"], {})

    def read(region: Region) -> np.ndarray:
        def image(index: tuple) -> np.ndarray:
            return root[f"{np.ravel_multi_index(index, shape)}/0"][region[len(shape) :]]

        return formats.by_planes(region, header.shape, len(shape), image)

    if str(math.prod(shape) - 1) not in root:
        raise formats.Unreadable(formats.TRUNCATED)
    header = replace(
        first.header, axes=axes + first.header.axes, shape=(*shape, *first.header.shape)
    )
    return Series(header, read, (1,) * len(shape) + (first.block or ()))


def _image(group: Any, from_xml: Fields) -> Series:
    pyramid = _ome(group)["multiscales"][0]
    finest = pyramid["datasets"][0]
    array = group[finest["path"]]
    axes = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in pyramid.get("axes", "tczyx"[-array.ndim :])
    ]
    letters = formats.lettered(
        _AXIS_TYPES[axis["type"]]
        if len(axis["name"]) > 1 and axis.get("type") in _AXIS_TYPES
        else axis["name"].upper()
        for axis in axes
    )
    scale, shift = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (finest, pyramid):
        for step in owner.get("coordinateTransformations", ()):
            factor = np.array(step.get("scale", 1), float)
            scale, shift = scale * factor, shift * factor + step.get("translation", 0)
    unit_names = [axis.get("unit") for axis in axes]
    steps = dict(zip(letters, zip(scale, unit_names, strict=True), strict=True))
    places = dict(zip(letters, zip(shift, unit_names, strict=True), strict=True))
    channels = _ome(group).get("omero", {}).get("channels", ())
    fields = {
        "pixel_size_nm": units.pixel_sizes(steps),
        "channel_names": tuple(str(channel.get("label") or "") for channel in channels),
        "channel_colours": tuple(colours.from_text(channel.get("color")) for channel in channels),
        "frame_interval_s": units.to_seconds(*steps.get("T", (None, None))),
        "position_nm": units.position({a: places[a] for a in "XYZ" if a in places}),
        "description": str(group.attrs.get("description", "")),
    }
    own = metadata.attempted(_own_fields, group.attrs.get(OWN_KEY, {}))
    return _series(array, letters, metadata.merged(own, fields, from_xml))


def _own_fields(own: dict[str, Any]) -> Fields:
    return {
        "optics": tuple(Optics(**each) for each in own.get("optics", ())),
        "position_nm": units.position(
            {a: (nm, "nm") for a, nm in own.get("position_nm", {}).items()}
        ),
    }


def _ome_xml(path: Path, images: list[Any], index: int) -> Fields:
    """bioformats2raw keeps the microscope's metadata beside the images."""
    file = path / "OME" / "METADATA.ome.xml"
    if not file.is_file():
        return {}
    root = ElementTree.parse(file).getroot()
    described = root.findall("{*}Image")
    return ome.fields_of(root, described[index]) if len(described) == len(images) else {}
