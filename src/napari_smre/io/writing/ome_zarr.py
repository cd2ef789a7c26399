"""Writing OME-Zarr 0.5.

An image may have time, one other axis, and space. An array with more becomes a collection of
images, laid out as bioformats2raw does it, which our reader stacks again.
"""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre.io.formats.ome_zarr import OWN_KEY
from napari_smre.io.metadata import colours
from napari_smre.io.recording import Header
from napari_smre.io.units import as_written

_CHUNK_SIDE = 1024
_SAMPLED_CHUNKS = 16  # of each channel, for the range in which viewers show it
_AXIS_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def stored_axes(names: str) -> tuple[str, str]:
    further = "".join(letter for letter in names if letter not in _AXIS_TYPES)
    time, channel, depth = (letter if letter in names else "" for letter in "TCZ")
    if len(further + channel) > 1:
        return names, further + time + channel + depth + "YX"
    return names, time + further + channel + depth + "YX"


def write(path: Path, data: Any, header: Header) -> None:
    import dask.array as da
    import zarr

    further = sum(letter not in _AXIS_TYPES for letter in header.axes)
    outer = further if further + ("C" in header.axes) > 1 else 0
    inner = replace(header, axes=header.axes[outer:], shape=header.shape[outer:])
    root: Any = zarr.create_group(zarr.storage.LocalStore(path.resolve()))
    places = list(np.ndindex(header.shape[:outer]))
    groups = [root.create_group(str(index)) for index in range(len(places))] if outer else [root]
    lazy = isinstance(data, da.Array)
    plane = (data.chunksize if lazy else (_CHUNK_SIDE,) * 2)[-2:]
    chunks = (1,) * (len(inner.shape) - 2) + tuple(map(min, plane, inner.shape[-2:]))
    names = tuple(inner.axes.lower())
    arrays: list[Any] = [
        group.create_array(
            "0", shape=inner.shape, dtype=inner.dtype, chunks=chunks, dimension_names=names
        )
        for group in groups
    ]
    if lazy:  # no two tasks share a chunk of the file, so they need no lock
        data = data.rechunk({-2: chunks[-2], -1: chunks[-1]})
        da.store([data[place] for place in places], arrays, lock=False)
    else:
        for place, array in zip(places, arrays, strict=True):
            array[...] = data[place]
    own = {"optics": list(map(asdict, header.optics)), "position_nm": header.position_nm}
    for group, array in zip(groups, arrays, strict=True):
        ome = {"version": "0.5", "multiscales": [_pyramid(inner)], "omero": _display(array, inner)}
        group.attrs.update({"ome": ome, "description": header.description, OWN_KEY: own})
    if outer:
        stacked = {"axes": header.axes[:outer], "shape": header.shape[:outer]}
        collection = {"version": "0.5", "bioformats2raw.layout": 3}
        root.attrs.update({"ome": collection, OWN_KEY: {"stacked": stacked}})


def _pyramid(header: Header) -> dict[str, Any]:
    axes, scale, shift = [], [], []
    for letter in header.axes:
        axis = {"name": letter.lower(), "type": _AXIS_TYPES.get(letter, "other")}
        step, start = 1.0, 0.0
        if letter in header.pixel_size_nm:
            step, in_um = as_written(header.pixel_size_nm[letter])
            start = header.position_nm.get(letter, 0.0) / (1000 if in_um else 1)
            axis["unit"] = "micrometer" if in_um else "nanometer"
        elif letter == "T" and header.frame_interval_s:
            step, axis["unit"] = header.frame_interval_s, "second"
        axes.append(axis)
        scale.append(step)
        shift.append(start)
    steps: list[dict[str, Any]] = [{"type": "scale", "scale": scale}]
    if any(shift):
        steps.append({"type": "translation", "translation": shift})
    level = {"path": "0", "coordinateTransformations": steps}
    return {"name": "image", "axes": axes, "datasets": [level]}


def _display(array: Any, header: Header) -> dict[str, Any]:
    channels = []
    shades = header.channel_colours or colours.by_default(header.channel_count)
    for index, shade in enumerate(shades):
        least, most = _sampled_range(array, header.axes, index)
        window = {"min": least, "max": most, "start": least, "end": most}
        label = {"label": header.channel_names[index]} if header.channel_names else {}
        channels.append(label | {"color": shade[1:], "window": window, "active": True})
    return {"channels": channels}


def _sampled_range(array: Any, axes: str, channel: int) -> tuple[float, float]:
    grid = [1 if axis == "C" else n for axis, n in zip(axes, array.cdata_shape, strict=True)]
    least, most = 0.0, -np.inf
    for flat in np.unique(np.linspace(0, np.prod(grid) - 1, _SAMPLED_CHUNKS).astype(int)):
        place = zip(axes, np.unravel_index(flat, grid), strict=True)
        values = np.real(array.blocks[tuple(channel if a == "C" else int(i) for a, i in place)])
        if (values := values[np.isfinite(values)]).size:
            least, most = min(least, float(values.min())), max(most, float(values.max()))
    return least, most if most > least else least + 1
