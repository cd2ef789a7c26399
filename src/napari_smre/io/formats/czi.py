"""Zeiss CZI. Each scene is a series with an extent of its own, and a mosaic comes put together."""

import math
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_smre import extras
from napari_smre.io import formats, metadata
from napari_smre.io.formats import Contents, Region, Series, Unreadable
from napari_smre.io.metadata import zeiss
from napari_smre.io.recording import Header
from napari_smre.model.notes import Level, Note

_DTYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_AXES = "BVIRHTCZ"
_SPARSEST_MOSAIC = 10**4  # its area over that of its fields
_SEGMENT = struct.Struct("<16sQQ")  # name, allocated bytes, used bytes


class _Block(NamedTuple):
    """A stored rectangle: one plane, or one field of a mosaic's plane."""

    plane: dict[str, int]
    corners: tuple[int, int, int, int]  # left, top, right, bottom
    pixel_type: str


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    czi = extras.require("pylibCZIrw.czi", "czi")
    _require_whole_segments(path)
    with czi.open_czi(str(path)) as file:
        # The library's own extents are those of all scenes together, and always start at 0.
        scenes: dict[Any, list[_Block]] = defaultdict(list)

        def collect(_: int, block: Any) -> bool:
            plane, box = block.coordinate.to_dict(), block.logicalRect
            corners = (box.x, box.y, box.x + box.w, box.y + box.h)
            scenes[plane.get("S")].append(_Block(plane, corners, block.pixelType.name))
            return True

        file.enumerate_subblocks_subset(collect, only_layer0=True)
        numbers = sorted(scenes)
        yield Contents(
            lambda index: _scene(file, numbers[index], scenes[numbers[index]]),
            [f"Scene {(number or 0) + 1}" for number in numbers],
        )


def _scene(file: Any, scene: int | None, blocks: list[_Block]) -> Series:
    blocks, notes = _finished(blocks)
    steps = _steps(blocks)
    if missing := math.prod(map(len, steps.values())) - _plane_count(blocks):
        note = f"{missing} of its planes were not recorded. They are filled with zeros."
        notes += (Note(note, Level.WARNING),)
    types = {block.plane.get("C", 0): block.pixel_type for block in blocks}
    colour = {name.startswith("Bgr") for name in types.values()}
    if len(colour) > 1 or not set(types.values()) <= set(_DTYPES):
        raise Unreadable(
            f"its channels are of the types {', '.join(sorted(set(types.values())))}, which do "
            "not fit into one array. Export the channels one by one from ZEN"
        )
    corners = np.array([block.corners for block in blocks])
    (left, top), (right, bottom) = corners[:, :2].min(0).tolist(), corners[:, 2:].max(0).tolist()
    covered = np.prod(corners[:, 2:] - corners[:, :2], axis=1, dtype=float).sum()
    if (right - left) * (bottom - top) > _SPARSEST_MOSAIC * covered:
        raise Unreadable("its fields lie absurdly far apart. It is damaged: copy it again")
    leading = [axis for axis in _AXES if len(steps[axis]) > 1]
    sizes = {axis: len(steps[axis]) for axis in leading} | {"Y": bottom - top, "X": right - left}
    sizes |= {"S": 3} if True in colour else {}
    stated = metadata.attempted(zeiss.fields_of, file.raw_metadata, steps["C"], scene)
    header = Header(
        shape=tuple(sizes.values()),
        dtype=np.result_type(*(_DTYPES[name] for name in types.values())),
        axes=formats.lettered(sizes),
        **metadata.merged(stated, {"notes": notes}),
    )

    def read(region: Region) -> np.ndarray:
        y, x, *samples = region[len(leading) :]
        rows, columns = range(top, bottom)[y], range(left, right)[x]
        window = (columns.start, rows.start, len(columns), len(rows))

        def plane(index: tuple) -> np.ndarray:
            at = dict(zip(leading, index, strict=True))
            place = {axis: steps[axis][at.get(axis, 0)] for axis in _AXES}
            bgr = file.read(roi=window, plane=place, scene=scene, pixel_type=types[place["C"]])
            pixels = bgr[..., ::-1][..., samples[0]] if samples else bgr[..., 0]
            return pixels.astype(header.dtype)

        return formats.by_planes(region, header.shape, len(leading), plane)

    return Series(header, read)


def _steps(blocks: list[_Block]) -> dict[str, list[int]]:
    return {axis: sorted({block.plane.get(axis, 0) for block in blocks}) for axis in _AXES}


def _plane_count(blocks: list[_Block]) -> int:
    return len({tuple(block.plane.get(axis) for axis in _AXES) for block in blocks})


def _finished(blocks: list[_Block]) -> tuple[list[_Block], tuple[str, ...]]:
    """Without the last time point, or else the last depth, if the acquisition stopped in it."""
    for axis, word in (("T", "time point"), ("Z", "depth")):
        counts = Counter(block.plane.get(axis, 0) for block in blocks)
        if len(counts) > 1:
            last = max(counts)
            if counts.pop(last) < min(counts.values()):
                note = formats.stopped(f"during its last {word}")
                return [block for block in blocks if block.plane[axis] != last], (note,)
            break
    return blocks, ()


def _require_whole_segments(path: Path) -> None:
    """The file is a chain of segments. libCZI would notice a missing end only on reaching it."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as handle:
        while position + _SEGMENT.size <= size:
            handle.seek(position)
            name, allocated, used = _SEGMENT.unpack(handle.read(_SEGMENT.size))
            if not name.startswith((b"ZISRAW", b"DELETED")):
                return
            if position + _SEGMENT.size + used > size:
                raise Unreadable(formats.TRUNCATED)
            position += _SEGMENT.size + allocated
