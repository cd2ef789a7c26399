"""The Image Cytometry Standard, versions 1 and 2, which Huygens writes.

DIPlib reads the pixels. It does not tell the axes' names or the optics, so those come from the
header's text.
"""

import locale
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre import extras
from napari_smre.io import formats, metadata, units
from napari_smre.io.formats import Contents, Region, Series, Unreadable
from napari_smre.io.metadata import Fields
from napari_smre.io.metadata.optics import modality_named, stated_optics
from napari_smre.io.recording import Header

_LONGEST_HEADER = 2**20  # bytes
_BEST_COMPRESSION = 1100  # gzip packs zeros 1032 to 1
_LETTERS = {"x": "X", "y": "Y", "z": "Z", "t": "T", "time": "T"} | dict.fromkeys(
    ("c", "ch", "channel", "channels", "p", "probe", "tensor", "lambda", "rgb", "srgb"), "C"
)
_RANKS = {"X": 0, "Y": 1, "Z": 2, "T": 3}
_KINDS = {"UINT": "u", "SINT": "i", "SFLOAT": "f4", "DFLOAT": "f8", "BIN": "?"}
_LOCALE_LOCK = threading.Lock()

Entries = dict[str, list[str]]


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    dip = extras.require("diplib", "ics")
    yield Contents(lambda _: _series(path, dip))


@contextmanager
def _locale_kept() -> Iterator[None]:
    """DIPlib leaves the whole process in the locale "C", where Python opens text as ASCII."""
    with _LOCALE_LOCK:
        before = locale.setlocale(locale.LC_ALL)
        try:
            yield
        finally:
            locale.setlocale(locale.LC_ALL, before)


def _entries(path: Path) -> Entries:
    """The values of each line, under keys such as "layout order". The first two bytes part them."""
    with path.open("rb") as handle:
        text = handle.read(_LONGEST_HEADER).decode("latin-1")
    entries = {}
    for line in text[2:].replace("\r", "\n").split("\n" if text[1:2] == "\r" else text[1:2]):
        words = [word.strip().lower() for word in line.rstrip().split(text[0])]
        if words[0] == "end":
            break
        length = 3 if words[1:2] in (["s_params"], ["s_states"]) else 2
        entries[" ".join(words[:length])] = words[length:]
    return entries


def _series(path: Path, dip: Any) -> Series:
    entries = _entries(path)
    files = _require_pixels(path, entries)
    with _locale_kept():
        info = dip.ImageReadICSInfo(str(path))
    named = dict(zip(entries["layout order"], map(int, entries["layout sizes"]), strict=True))
    del named["bits"]
    # DIPlib sorts x, y, z and t to the front, and may take one other axis for its "tensor".
    names = sorted(named, key=lambda name: _RANKS.get(_LETTERS.get(name, ""), 4))
    tensor = []
    if has_tensor := len(info["sizes"]) < len(names):
        fitting = [name for name in names if named[name] == info["tensorElements"]]
        tensor = [max(fitting[::-1], key=lambda name: name in ("probe", "tensor"))]
        names.remove(*tensor)
    if [named[name] for name in names] != list(info["sizes"]):
        raise Unreadable(f"its axes {', '.join(named)} are not understood. Export it as OME-TIFF")
    names = tensor + names[::-1]
    shape = [named[name] for name in names]
    dtype = _dtype(info["dataType"])

    def read_stored(region: Region) -> np.ndarray:
        spans = [range(n)[cut] for n, cut in zip(shape, region, strict=True)][has_tensor:][::-1]
        origin, sizes = [span.start for span in spans], [len(span) for span in spans]
        with _locale_kept():
            pixels = np.asarray(dip.ImageReadICS(str(path), origin=origin, sizes=sizes))
        pixels = pixels.reshape(*sizes[::-1], -1)
        return np.array(np.moveaxis(pixels, -1, 0)[region[0]] if has_tensor else pixels[..., 0])

    layout, read = formats.simplified([_LETTERS.get(n, "Q") for n in names], shape, read_stored)
    count = dict(zip(layout["axes"], layout["shape"], strict=True)).get("C", 1)
    stated = metadata.attempted(_fields, entries, count)
    return Series(Header(dtype=dtype, files=files, **layout, **stated), read)


def _dtype(name: str) -> np.dtype:
    kind = name.rstrip("0123456789")
    if kind not in _KINDS:
        raise Unreadable("it holds complex numbers, and not a recording")
    return np.dtype(_KINDS[kind] + (str(int(name[len(kind) :]) // 8) if kind != name else ""))


def _require_pixels(path: Path, entries: Entries) -> frozenset[Path]:
    """Refuse a file that is too short for its pixels. Return both files, if it is a pair."""
    if "source file" in entries:
        return frozenset()
    is_pair = "ics_version 1.0" in entries
    data = path
    if is_pair:
        ending = ".IDS" if path.suffix.isupper() else ".ids"
        candidates = (path.with_suffix(ending + packed) for packed in ("", ".gz", ".Z"))
        if (data := next(filter(Path.is_file, candidates), path)) == path:
            raise Unreadable(f"its pixels are in {path.stem}{ending}. Keep both in one folder")
    method = entries.get("representation compression", ["uncompressed"])
    packing = _BEST_COMPRESSION if method != ["uncompressed"] or data.suffix in (".gz", ".Z") else 1
    if math.prod(map(int, entries["layout sizes"])) // 8 > data.stat().st_size * packing:
        raise Unreadable(formats.TRUNCATED)
    return frozenset({path.resolve(), data.resolve()} if is_pair else ())


def _fields(entries: Entries, count: int) -> Fields:
    letters = [_LETTERS.get(name, "") for name in entries["layout order"]]
    unit_names = entries.get("parameter units", ())
    steps, origin = (
        dict(zip(letters, zip(entries.get(key, ()), unit_names, strict=False), strict=False))
        for key in ("parameter scale", "parameter origin")
    )

    def stated(name: str, channel: int) -> float | None:
        """Huygens marks the numbers that are only its own defaults."""
        state = _own(entries.get(f"sensor s_states {name}", []), channel)
        value = _own(entries.get(f"sensor s_params {name}", []), channel)
        return None if state == "default" else units.number(value)

    optics = []
    for channel in range(count):
        kind = _own(entries.get("sensor type", []), channel)
        kind = kind.replace("incoh", "").replace("confmicr", " confocal").replace("wf", "widefield")
        aperture, emission = stated("numaperture", channel), stated("lambdaem", channel)
        radius = stated("pinholeradius", channel) or 0  # in the sample, in nm or in µm
        radius *= 1000 if radius < 10 else 1
        optics.append(
            stated_optics(
                modality_named(kind, "two-photon" * ((stated("exphotoncnt", channel) or 1) > 1)),
                aperture=aperture,
                index=stated("refrinxlensmedium", channel),
                excitation=stated("lambdaex", channel),
                emission=emission,
                pinhole=aperture and emission and radius * aperture / (0.61 * emission),
            )
        )
    return {
        "pixel_size_nm": units.pixel_sizes(steps),
        "frame_interval_s": units.to_seconds(*steps.get("T", (None, None))),
        "position_nm": units.position({axis: origin[axis] for axis in "XYZ" if axis in origin}),
        "optics": tuple(optics),
    }


def _own(values: list[str], channel: int) -> str:
    """A line has a value for each channel, or one for all."""
    return values[0] if len(values) == 1 else "".join(values[channel : channel + 1])
