"""Writing OME-TIFF and OME-Zarr with axes, pixel sizes, optics and a description."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre import arguments, extras
from napari_smre.io.atomic import atomically
from napari_smre.io.metadata import colours
from napari_smre.io.reading import PathLike
from napari_smre.io.recording import Header
from napari_smre.io.writing import ome_tiff, ome_zarr
from napari_smre.model.acquisition import Optics


def write_image(
    path: PathLike,
    data: Any,
    axes: str,
    *,
    pixel_size_nm: Mapping[str, float] | None = None,
    channel_names: Sequence[str] = (),
    channel_colours: Sequence[str] = (),
    optics: Sequence[Optics] = (),
    frame_interval_s: float | None = None,
    position_nm: Mapping[str, float] | None = None,
    description: str = "",
    overwrite: bool = False,
) -> None:
    """Write an array as OME-TIFF, or as OME-Zarr 0.5 if the name ends in ".zarr".

    The file appears only when it is complete. A dask array is computed chunk by chunk; on a
    cluster, write OME-Zarr to a folder that all workers can reach.

    Both formats fix the order of some axes (see `stored_axes`). An XZ section gains a Y axis of
    length 1, and the colours of an RGB picture become channels.

    Parameters
    ----------
    path
        Where to write.
    data
        A NumPy or dask array.
    axes
        One letter for each axis, as `read_image` gives them.
    pixel_size_nm
        By axis letter.
    channel_names, channel_colours, optics, frame_interval_s, position_nm
        As in a `Header`, whose method `acquisition` gives all five. A list that does not have one
        entry for each channel is left out.
    description
        Text to store with the image.
    overwrite
        Replace an existing image. Otherwise that is a FileExistsError.
    """
    path = Path(path)
    as_zarr = require_writable(path)
    if len(axes) != data.ndim or len(set(axes)) != len(axes):
        raise ValueError(f"An array of shape {data.shape} needs {data.ndim} distinct axis letters.")
    if 0 in data.shape:
        raise ValueError(f"An array of shape {data.shape} holds no pixels to write.")
    if not isinstance(data, np.ndarray):
        import dask.array as da

        data = da.asarray(data)
    names, stored = stored_axes(axes, as_zarr)
    data = arranged(data, names, stored)
    count = dict(zip(stored, data.shape, strict=True)).get("C", 1)

    def per_channel(values: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(values) if len(values) == count and any(values) else ()

    if frame_interval_s is not None:
        frame_interval_s = arguments.positive("frame_interval_s", frame_interval_s)
    header = Header(
        shape=data.shape,
        dtype=data.dtype,
        axes=stored,
        pixel_size_nm={
            axis: arguments.positive("pixel_size_nm", nm)
            for axis, nm in (pixel_size_nm or {}).items()
            if axis in stored and axis in "ZYX"
        },
        channel_names=per_channel([_printable(name) for name in channel_names]),
        channel_colours=per_channel([_colour(colour) for colour in channel_colours]),
        optics=per_channel(optics),
        frame_interval_s=frame_interval_s if "T" in names else None,
        position_nm={
            axis: arguments.finite("position_nm", nm)
            for axis, nm in (position_nm or {}).items()
            if axis in "ZYX"
        },
        description=_printable(description, "\n\t"),
    )
    with atomically(path, overwrite=overwrite) as draft:
        (ome_zarr if as_zarr else ome_tiff).write(draft, data, header)


def require_writable(path: Path) -> bool:
    """Refuse a name or format that cannot be written. Return whether it means OME-Zarr."""
    if path.suffix.lower() not in (".tif", ".tiff", ".zarr"):
        raise ValueError(f"Cannot write {path.name}: let its name end in .ome.tif or .ome.zarr.")
    if as_zarr := path.suffix.lower() == ".zarr":
        try:
            extras.require("zarr", "zarr")
        except extras.MissingExtra as error:
            raise ValueError(f"Cannot write {path.name}: {error}.") from error
    return as_zarr


def stored_axes(axes: str, as_zarr: bool) -> tuple[str, str]:
    """What the axes are called in a file, and all of the file's axes in its order.

    >>> stored_axes("ZCYX", as_zarr=False), stored_axes("ZCYX", as_zarr=True)
    (('ZCYX', 'ZCYX'), ('ZCYX', 'CZYX'))
    >>> stored_axes("TCZX", as_zarr=False), stored_axes("YXS", as_zarr=False)
    (('TCZX', 'TCZYX'), ('YXC', 'CYX'))
    """
    names = axes if "C" in axes else axes.replace("S", "C")
    return (ome_zarr if as_zarr else ome_tiff).stored_axes(names)


def arranged(data: Any, axes: str, wanted: str) -> Any:
    """The array with its axes in the wanted order. Axes that it lacks get length 1."""
    data = data.transpose([axes.index(letter) for letter in wanted if letter in axes])
    return data[tuple(slice(None) if letter in axes else None for letter in wanted)]


def _printable(text: str, allowed: str = "") -> str:
    """XML has no way to hold control characters."""
    return "".join(letter if letter.isprintable() or letter in allowed else " " for letter in text)


def _colour(text: str) -> str:
    if not (colour := colours.from_text(text)):
        raise ValueError(f'A channel\'s colour must look like "#00FF00", but one is {text!r}.')
    return colour
