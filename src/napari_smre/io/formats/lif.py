"""Leica LIF. The tiles of a mosaic are positions, and the steps of a wavelength sweep channels."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_smre import extras
from napari_smre.io import formats, metadata, units
from napari_smre.io.formats import Contents, Region, Series, Unreadable
from napari_smre.io.metadata import Fields, leica
from napari_smre.io.recording import Header

_STEPPED = {"1": "X", "2": "Y", "3": "Z", "4": "T"}  # by DimID
_SWEPT = {"λ": "emission", "Λ": "excitation"}
_LETTERS = {"M": "P"} | dict.fromkeys(_SWEPT, "C")


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    liffile = extras.require("liffile", "lif")
    with formats.quiet("liffile"), liffile.LifFile(path) as file:
        images = [image for image in file.images if not image.is_flim]  # photon lists, not pixels
        yield Contents(lambda index: _series(path, images[index]), [each.path for each in images])


def _series(path: Path, image: Any) -> Series:
    try:
        block = image.memory_block
    except (KeyError, IndexError) as error:
        raise Unreadable(formats.TRUNCATED) from error
    if image.nbytes > block.size or block.offset + block.size > path.stat().st_size:
        raise Unreadable(formats.TRUNCATED)
    xml = image.xml_element.find("Data/Image")
    stated = {}
    for axis in xml.iterfind("ImageDescription/Dimensions/*"):
        count, length = int(axis.get("NumberOfElements")), units.number(axis.get("Length"))
        if axis.get("DimID") in _STEPPED and count > 1 and length:  # from centre to centre
            stated[_STEPPED[axis.get("DimID")]] = (length / (count - 1), axis.get("Unit"))

    def read_stored(region: Region) -> np.ndarray:
        # Copy on write, as liffile puts colours in order in place.
        return np.array(image.asarray(out="memmap", mode="c")[region])

    labels = [_LETTERS.get(label, label) for label in image.dims]
    layout, read = formats.simplified(labels, image.shape, read_stored)
    header = Header(
        dtype=image.dtype,
        pixel_size_nm=units.pixel_sizes(stated),
        frame_interval_s=units.to_seconds(*stated.get("T", (None, None))),
        **layout,
        **metadata.attempted(_channels, image, xml),
    )
    return Series(header, read)


def _channels(image: Any, xml: Element) -> Fields:
    if not any(label in _SWEPT for label in image.dims):
        return leica.fields_of(xml, {})
    labels = [label for label in image.dims if label in ("C", *_SWEPT)]
    names, optics = [], []
    for place in product(*(range(image.sizes[label]) for label in labels)):
        at = dict(zip(labels, place, strict=True))
        swept = {_SWEPT[a]: 1e9 * float(image.coords[a][at[a]]) for a in labels if a != "C"}
        fields = leica.fields_of(xml, swept)
        detectors = fields["optics"]
        optics.append(detectors[at.get("C", 0) % len(detectors)])
        names.append(", ".join(f"{light} {nm:.0f} nm" for light, nm in swept.items()))
    return {
        "channel_names": tuple(names),
        "optics": tuple(optics),
        "position_nm": fields["position_nm"],
    }
