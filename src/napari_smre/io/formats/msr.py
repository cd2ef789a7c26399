"""Imspector MSR and OBF, as Abberior microscopes save them. Each stack is a series."""

import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from napari_smre import extras
from napari_smre.io import formats, metadata
from napari_smre.io.formats import Contents, Series, Unreadable
from napari_smre.io.metadata import Fields, ome
from napari_smre.io.recording import Header
from napari_smre.io.units import pixel_sizes, to_seconds
from napari_smre.model.acquisition import Optics
from napari_smre.model.notes import Level, Note

_BEST_COMPRESSION = 1100  # zlib packs zeros 1032 to 1


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    obffile = extras.require("obffile", "msr")
    with obffile.ObfFile(path) as file:
        stacks = [stack for stack in file.stacks if stack.ndim >= 2]  # the others are curves
        yield Contents(
            lambda index: _series(path, file, stacks[index]), [each.name for each in stacks]
        )


def _series(path: Path, file: Any, stack: Any) -> Series:
    packing = _BEST_COMPRESSION if stack.header.compression_type else 1
    # obffile would fill in zeros, which look like measured darkness.
    if stack.nbytes > stack.header.data_length * packing or _is_short(path, stack):
        raise Unreadable(
            f"the stack {stack.name!r} has fewer pixels than its header claims. The scan was "
            "stopped early or the file is damaged: crop the stack in Imspector"
        )
    axes = formats.lettered(_letter(label) for label in stack.dims)
    if "X" not in axes and "Y" not in axes:
        axes = formats.lettered([*axes[:-2], "Y", "X"])
    steps = {
        axis: stack.coords[label][1] - stack.coords[label][0]
        for axis, label in zip(axes, stack.dims, strict=True)
        if label in stack.coords
    }
    sizes, notes = pixel_sizes({axis: (step, "m") for axis, step in steps.items()}), []
    if not sizes and not any(stack.attrs.get("si_dimensions", ())):
        sizes = pixel_sizes({axis: (step, "um") for axis, step in steps.items()})
        if sizes:
            notes.append(
                Note(
                    "The file gives its pixel size without a unit. It was read as micrometres, "
                    "which old versions of Imspector used: please check it.",
                    Level.WARNING,
                )
            )
    channels = dict(zip(axes, stack.shape, strict=True)).get("C", 1)
    own = {"frame_interval_s": to_seconds(steps.get("T"), "s"), "notes": notes}
    stated = metadata.attempted(
        _described, file.header.metadata.get("ome_xml"), stack.name, channels
    )
    header = Header(
        shape=stack.shape,
        dtype=stack.dtype,
        axes=axes,
        pixel_size_nm=sizes,
        **metadata.merged(own, stated),
    )
    return Series(header, lambda region: stack.asarray()[region].copy(), header.shape)


def _described(xml: str | None, name: str, channels: int) -> Fields:
    """From the OME-XML of newer files, and from the stack's name, as in "STAR RED_STED {2}"."""
    root = ElementTree.fromstring(xml or "<OME/>")
    named = [image for image in root.iterfind("{*}Image") if image.get("Name") == name]
    fields = ome.fields_of(root, named[0]) if len(named) == 1 else {}
    optics = fields.get("optics", (Optics(),) * channels)
    if re.search(r"\bSTED\b", name.upper().replace("_", " ")):
        optics = tuple(replace(each, modality="sted") for each in optics)
    kept = ("channel_names", "channel_colours", "position_nm")
    return {key: fields[key] for key in kept if key in fields} | {"optics": optics}


def _is_short(path: Path, stack: Any) -> bool:
    if stack.footer.samples_written:
        return stack.footer.samples_written < math.prod(stack.header.res)
    if not stack.header.compression_type or stack.footer.num_chunk_positions:
        return False
    with path.open("rb") as handle:
        handle.seek(stack.header.data_pos)
        packed = handle.read(stack.header.data_length)
    return len(zlib.decompressobj().decompress(packed, stack.nbytes)) < stack.nbytes


def _letter(label: str) -> str:
    """Axes are named after the scanner, as in "ExpControl X"."""
    found = re.search(r"\b([XYZTCS]|TIME)$", label.upper())
    return found[1][0] if found else "Q"
