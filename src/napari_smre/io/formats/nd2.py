"""Nikon ND2. Stage positions are an axis of the one series."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre import extras
from napari_smre.io import formats, metadata, units
from napari_smre.io.formats import Contents, Region, Series, Unreadable
from napari_smre.io.metadata import Fields, colours
from napari_smre.io.metadata.optics import airy_units, modality_named, stated_optics
from napari_smre.io.recording import Header
from napari_smre.model.acquisition import Optics

_LAST_WORDS = b"ND2 CHUNK MAP SIGNATURE"
_FIRST_BYTES = bytes.fromhex("dacebe0a")  # older files, made of JPEG 2000, start otherwise
_LONGEST_LIST = 2**26  # bytes
_HEXAGON = 0.91  # the A1's pinhole: a circle of the same area, over the width across the corners
_PLAIN_FLAGS = {"fluorescence", "camera", "TIRF"}


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    nd2 = extras.require("nd2", "nd2")
    with path.open("rb") as handle:
        start = handle.read(4)
        handle.seek(max(path.stat().st_size - 40, 0))
        end, has_times = handle.read(), False
        if start == _FIRST_BYTES:
            if not end.startswith(_LAST_WORDS):
                raise Unreadable(formats.TRUNCATED)
            handle.seek(int.from_bytes(end[-8:], "little"))  # to the list of chunks
            has_times = b"CustomData|AcqTimesCache!" in handle.read(_LONGEST_LIST)
    with nd2.ND2File(path) as file:
        yield Contents(lambda _: _series(path, file, has_times))


def _series(path: Path, file: Any, has_times: bool) -> Series:
    loops = [size for label, size in file.sizes.items() if label not in "CYXS"]
    notes = []
    if loops and file.attributes.sequenceCount < math.prod(loops):  # nd2 would add zeros
        planned, loops[0] = loops[0], file.attributes.sequenceCount // math.prod(loops[1:])
        notes.append(formats.stopped(f"after {loops[0]} of {planned} steps"))
    header = Header(
        shape=(*loops, *file.shape[len(loops) :]),
        dtype=file.dtype,
        axes=formats.lettered(file.sizes),
        **metadata.merged(
            {"notes": notes},
            metadata.attempted(_channels, file),
            metadata.attempted(_stage, file) if has_times else {},
        ),
    )
    if file.attributes.compressionType is None and header.nbytes > path.stat().st_size:
        raise Unreadable(formats.TRUNCATED)

    def read(region: Region) -> np.ndarray:
        def plane(index: tuple) -> np.ndarray:
            pixels = file.read_frame(int(np.ravel_multi_index(index, loops)) if loops else 0)
            return pixels.reshape(header.shape[len(loops) :])[region[len(loops) :]]

        return formats.by_planes(region, header.shape, len(loops), plane)

    return Series(header, read)


def _channels(file: Any) -> Fields:
    if not (channels := file.metadata.channels):
        return {}
    volume = channels[0].volume
    steps = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    hexagonal = "Nikon A1" in file.text_info.get("capturing", "")
    return {
        "pixel_size_nm": units.pixel_sizes({a: (step, "um") for a, step, known in steps if known}),
        "channel_names": tuple(each.channel.name for each in channels),
        "channel_colours": tuple(colours.from_levels(c.channel.color[:3]) for c in channels),
        "optics": tuple(_optics(each.microscope, each.channel, hexagonal) for each in channels),
    }


def _optics(microscope: Any, channel: Any, hexagonal: bool) -> Optics:
    flags, aperture = microscope.modalityFlags, microscope.objectiveNumericalAperture
    # nd2 gives the plain flags also to a file that says nothing about its microscope.
    plain = "widefield" if aperture and set(flags) <= _PLAIN_FLAGS else None
    emission = channel.emissionLambdaNm
    power = microscope.objectiveMagnification
    pinhole = airy_units(microscope.pinholeDiameterUm, power, aperture, emission)
    return stated_optics(
        modality_named(*flags, plain),
        aperture=aperture,
        index=microscope.immersionRefractiveIndex,
        objective=microscope.objectiveName,
        excitation=channel.excitationLambdaNm,
        emission=emission,
        pinhole=pinhole and pinhole * (_HEXAGON if hexagonal else 1),
    )


def _stage(file: Any) -> Fields:
    """The interval as measured: the planned one is 0 for "as fast as possible"."""
    first = file.frame_metadata(0).channels[0]
    place = zip("XYZ", first.position.stagePositionUm, strict=True)
    fields: Fields = {"position_nm": units.position({axis: (um, "um") for axis, um in place})}
    loops = {label: size for label, size in file.sizes.items() if label not in "CYXS"}
    if "T" in loops:
        stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
        starts = range(0, file.attributes.sequenceCount, stride)[: loops["T"]][:50]
        times = (file.frame_metadata(at).channels[0].time.relativeTimeMs for at in starts)
        fields["frame_interval_s"] = units.to_seconds(units.even_step(times), "ms")
    return fields
