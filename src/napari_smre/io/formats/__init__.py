"""One module for each file format, with a row in `table.py`.

Each has a context manager `open_file(path)` that yields the file's `Contents`. It raises
`Unreadable` for a fault that it can explain, and leaves the file's name to the caller.
"""

import logging
import math
import string
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_smre.io.recording import Header
from napari_smre.model.notes import Level, Note

Region = tuple[slice, ...]
Read = Callable[[Region], np.ndarray]

TRUNCATED = "it ends before its last pixels. Copy it again from its source"


class Unreadable(ValueError):
    """Its text continues the sentence "Cannot read FILE: ..."."""


@dataclass(frozen=True)
class Series:
    """An open image. `read` takes a slice for each axis; `block` is the least it reads well."""

    header: Header
    read: Read
    block: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Contents:
    """An open file. A fault in one image is raised by `series(index)`, and spares the others."""

    series: Callable[[int], Series]
    names: Sequence[str] = ("",)


def stopped(when: str) -> Note:
    return Note(f"The acquisition was stopped {when}. Only its finished part is read.", Level.INFO)


def lettered(labels: Iterable[str]) -> str:
    """One distinct letter an axis. Labels other than T, C, Z, Y, X, S and P become unknown axes.

    >>> lettered(["I", "C", "C0", "Y", "X"])
    'QCAYX'
    """
    spare = (letter for letter in "Q" + string.ascii_uppercase if letter not in "TCZYXSP")
    axes = ""
    for label in labels:
        known = label in tuple("TCZYXSP") and label not in axes
        axes += label if known else next(letter for letter in spare if letter not in axes)
    return axes


def by_planes(
    region: Region, shape: Sequence[int], leading: int, plane: Callable[[tuple], np.ndarray]
) -> np.ndarray:
    """A region put together from `plane(index)`, for each index along the `leading` axes."""
    spans = [range(size)[cut] for size, cut in zip(shape, region, strict=True)]
    pixels = None
    for place in np.ndindex(*map(len, spans[:leading])):
        values = plane(tuple(span[at] for span, at in zip(spans, place, strict=False)))
        if pixels is None:
            pixels = np.empty([len(span) for span in spans], values.dtype)
        pixels[place] = values
    assert pixels is not None
    return pixels


def simplified(labels: Sequence[str], shape: Sequence[int], read: Read) -> tuple[dict, Read]:
    """The header's "axes" and "shape", and a way to read by them.

    Axes of length 1 are left out, as long as two remain. All that are labelled "C", such as
    detectors and wavelengths, become one, in which the last runs fastest.
    """
    channels = [index for index, label in enumerate(labels) if label == "C"]
    counts = [shape[index] for index in channels]
    sizes = {i: math.prod(counts) if i in channels else n for i, n in enumerate(shape)}
    kept = [i for i, n in sizes.items() if i not in channels[1:] and (n != 1 or labels[i] in "YX")]
    if sum(sizes[i] > 1 for i in kept if labels[i] in "ZYX") == 2:  # as in an XZ section
        kept = [i for i in kept if sizes[i] != 1]

    def read_simplified(region: Region) -> np.ndarray:
        cuts = dict(zip(kept, region, strict=True))

        def read_with(fixed: dict[int, slice]) -> np.ndarray:
            return read(tuple((cuts | fixed).get(i, slice(0, 1)) for i in range(len(shape))))

        if len(channels) < 2 or channels[0] not in kept:
            pixels = read_with({})
        else:
            wanted = range(math.prod(counts))[cuts[channels[0]]]
            places: Any = (zip(channels, np.unravel_index(c, counts), strict=True) for c in wanted)
            each = [read_with({i: slice(at, at + 1) for i, at in place}) for place in places]
            pixels = np.concatenate(each, channels[0])
        return pixels.reshape([pixels.shape[index] for index in kept])

    axes = lettered(labels[index] for index in kept)
    return {"axes": axes, "shape": tuple(sizes[index] for index in kept)}, read_simplified


@contextmanager
def quiet(logger: str) -> Iterator[None]:
    """Drop what a library logs in this thread: we report the faults of a file ourselves."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logging.getLogger(logger).addFilter(from_elsewhere)
    try:
        yield
    finally:
        logging.getLogger(logger).removeFilter(from_elsewhere)
