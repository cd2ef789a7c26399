"""Opening a file of any supported format, and refusing a bad one by name."""

import importlib
import math
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from napari_smre import arguments
from napari_smre.extras import MissingExtra
from napari_smre.io.formats import Contents, Region, Series, Unreadable, quiet
from napari_smre.io.formats.table import FORMATS, TABLE, Format
from napari_smre.io.metadata import colours
from napari_smre.io.metadata.optics import for_channels
from napari_smre.io.recording import Header, Recording

LARGEST_IMAGE = 2**46  # bytes: 70 terabytes
MOST_CHANNELS = 2**16
_EAGER_SHARE = 0.25  # of the free memory; a larger image is read lazily
_CHUNK_SIDE = 2048
_MOST_CHUNKS = 2**23  # dask lists them all before it reads one

PathLike = str | os.PathLike[str]


def read_image(path: PathLike, *, series: int = 0, lazy: bool = False) -> Recording:
    """Read a recording with its axes, its pixel size and its optics.

    Parameters
    ----------
    path
        A TIFF (plain, ImageJ, OME, LSM, MetaMorph), PNG or JPEG file. With the optional extras,
        also OME-Zarr and the microscopes' own formats.
    series
        Which of the file's images to read, counted from 0. See `series_names` in the result.
    lazy
        Give a dask array that reads pixels when they are needed. OME-Zarr, and any image that
        would fill a quarter of the free memory, always come that way.

    Returns
    -------
    Recording
        `data` as stored, `axes` such as "TCZYX", `pixel_size_nm` by axis letter, and `optics` for
        each channel. The last two hold only what the file really knows.

    Raises
    ------
    ValueError
        If the file is missing, damaged or needs an extra. The message names it and the cause.

    Examples
    --------
    >>> import tempfile
    >>> from napari_smre.io import write_image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "cell.ome.tif")
    ...     write_image(file, np.ones((2, 8, 8), "u2"), "CYX", pixel_size_nm={"X": 65, "Y": 65})
    ...     recording = read_image(file)
    >>> recording.axes, recording.pixel_size_nm
    ('CYX', {'X': 65.0, 'Y': 65.0})
    """
    path = Path(path)
    with _explained(path), _opened(path, series) as image:
        header = image.header
        large = header.nbytes > _EAGER_SHARE * psutil.virtual_memory().available
        if large and image.block == header.shape:
            raise Unreadable(
                f"its {header.nbytes / 1e9:.1f} GB can only be read at once, and do not fit in "
                'memory. A compressed TIFF is read in parts with the extra "zarr" installed; '
                "convert other files to OME-Zarr"
            )
        if lazy or large or path.is_dir():
            data = _lazily(path, series, image)
        else:
            data = image.read((slice(None),) * len(header.shape))
    return Recording(data=data, **vars(header))


def read_header(path: PathLike, *, series: int = 0) -> Header:
    """What `read_image` would give, without the pixels."""
    path = Path(path)
    with _explained(path), _opened(path, series) as image:
        return image.header


def series_names(path: PathLike) -> tuple[str, ...]:
    """One name for each image in the file, even for those that cannot be read."""
    path = Path(path)
    with _explained(path), _contents(path) as contents:
        return tuple(contents.names)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _format(path: Path) -> Format:
    if path.is_dir():
        if not is_zarr(path):
            raise Unreadable("it is a folder, and not an OME-Zarr image. Choose a file in it")
        return FORMATS[".zarr"]
    with path.open("rb") as handle:
        start = handle.read(16)
    if not start:
        raise Unreadable("it is empty. Copy it again from its source")
    for row in TABLE:
        if start.startswith(row.signatures):
            return row
    if (suffix := path.suffix.lower()) not in FORMATS:
        raise Unreadable(
            f"its format is not one of {', '.join(row.name for row in TABLE)}. "
            "Export it as OME-TIFF, for example with Fiji"
        )
    if FORMATS[suffix].signatures:
        raise Unreadable(f"it does not start as a {suffix} file does. Export it again")
    return FORMATS[suffix]


@contextmanager
def _contents(path: Path) -> Iterator[Contents]:
    module = importlib.import_module(f"napari_smre.io.formats.{_format(path).module}")
    with module.open_file(path) as contents:
        if not contents.names:
            raise Unreadable(
                "it holds no image, and may be cut short. Copy it again from its source"
            )
        yield contents


@contextmanager
def _opened(path: Path, series: int) -> Iterator[Series]:
    series = arguments.whole("series", series, 0)
    with _contents(path) as contents:
        if series >= (count := len(contents.names)):
            raise Unreadable(f"it holds {count} series, so there is none with the index {series}")
        image = contents.series(series)
        header = replace(image.header, series_names=tuple(contents.names))
        yield replace(image, header=_vetted(header))


def _vetted(header: Header) -> Header:
    size = " × ".join(map(str, header.shape))
    if len(header.shape) < 2 or min(header.shape) < 1:
        raise Unreadable(f"it holds {size or 'no'} values, which is not an image")
    if header.nbytes > LARGEST_IMAGE:
        raise Unreadable(f"its header claims {size} pixels, which is absurd. It is damaged")
    if (count := header.channel_count) > MOST_CHANNELS:
        raise Unreadable(f"its header claims {count} channels, and the limit is {MOST_CHANNELS}")
    names, shades = (
        tuple(each) if len(each) == count and any(each) else ()
        for each in (header.channel_names, header.channel_colours)
    )
    # A step along z says nothing about a plane, and is often left over from another scan.
    deep = "Z" in header.axes or "Q" in header.axes
    interval = header.frame_interval_s
    return replace(
        header,
        pixel_size_nm={a: nm for a, nm in header.pixel_size_nm.items() if a != "Z" or deep},
        channel_names=names,
        channel_colours=tuple(shade or colours.WHITE for shade in shades),
        optics=for_channels(header.optics, count, names),
        frame_interval_s=interval if "T" in header.axes and (interval or 0) > 0 else None,
        position_nm={} if "P" in header.axes else header.position_nm,  # it is only the first's
    )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Whatever a library raises on a bad file becomes a ValueError that names the file."""
    try:
        with quiet("tifffile"):
            yield
    except (Unreadable, MissingExtra) as error:
        raise ValueError(f"Cannot read {path.name}: {error}.") from error
    except (FileNotFoundError, PermissionError) as error:
        cause = error.strerror or error
        raise ValueError(f"Cannot read {path}: {cause}. Check the path.") from error
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise ValueError(
            f"Cannot read {path.name}: it seems damaged or cut short ({cause}). "
            "Copy or export it again."
        ) from error


def _lazily(path: Path, series: int, image: Series) -> Any:
    import dask.array as da
    from dask.base import tokenize

    header = image.header
    block = image.block or (1,) * len(header.shape)
    plane = [index for index, axis in enumerate(header.axes) if axis in "ZYX"][-2:]
    chunks = tuple(
        max(_CHUNK_SIDE // least, 1) * least if index in plane or axis == "S" else least
        for index, (axis, least) in enumerate(zip(header.axes, block, strict=True))
    )
    if block == header.shape and not path.is_dir():  # each part would cost a whole reading
        return da.from_array(image.read((slice(None),) * len(block)), chunks=-1, name=False)
    if (
        math.prod(-(-n // side) for n, side in zip(header.shape, chunks, strict=True))
        > _MOST_CHUNKS
    ):
        size = " × ".join(map(str, header.shape))
        raise Unreadable(f"its header claims {size} pixels, too many planes to list. Split it up")
    name = f"read-{tokenize(str(path.resolve()), series, path.stat().st_mtime_ns)}"
    pixels = _FilePixels(path.resolve(), series, header.shape, header.dtype)
    meta = np.empty((0,) * pixels.ndim, header.dtype)
    return da.from_array(pixels, chunks, name=name, fancy=False, meta=meta)


class _FilePixels:
    """An array that reads from its file. It pickles as a path, so it can travel to a worker."""

    def __init__(self, path: Path, series: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.path, self.series = path, series
        self.shape, self.dtype, self.ndim = shape, dtype, len(shape)
        self._lock = threading.Lock()
        self._image: Series | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _FilePixels, (self.path, self.series, self.shape, self.dtype)

    def __getitem__(self, index: tuple[int | slice, ...]) -> np.ndarray:
        index += (slice(None),) * (self.ndim - len(index))
        spans = [range(size)[at] for size, at in zip(self.shape, index, strict=True)]
        if any(isinstance(span, range) and not span for span in spans):
            return np.empty([len(span) for span in spans if isinstance(span, range)], self.dtype)
        # Formats read plain boxes. Steps and single indices are applied afterwards.
        ends = [(s, s) if isinstance(s, int) else sorted((s[0], s[-1])) for s in spans]
        box = self._read(tuple(slice(first, last + 1) for first, last in ends))
        return box[tuple(0 if isinstance(s, int) else slice(None, None, s.step) for s in spans)]

    def _read(self, region: Region) -> np.ndarray:
        with self._lock, _explained(self.path):
            if self._image is None:
                stack = ExitStack()
                self._image = stack.enter_context(_opened(self.path, self.series))
                weakref.finalize(self, stack.close)
            return self._image.read(region)
