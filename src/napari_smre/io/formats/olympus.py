"""Olympus FluoView: OIB, and OIF with its folder. Each plane is a TIFF, named by its place."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path, PurePath
from typing import Any, BinaryIO

import numpy as np
import tifffile

from napari_smre import extras
from napari_smre.io import formats, metadata, units
from napari_smre.io.formats import Contents, Region, Series, Unreadable
from napari_smre.io.metadata import Fields
from napari_smre.io.metadata.optics import modality_named, stated_optics
from napari_smre.io.recording import Header

_PLANE = re.compile(r"s_((?:[A-Z][0-9]+)+)(-R[0-9]+)?\.tif", re.IGNORECASE)  # s_C001Z002.tif
_COMPOUND_FILE = bytes.fromhex("d0cf11e0a1b11ae1")
_LAST_SECTOR = 0xFFFFFFFA  # higher numbers are marks
_ORDER = "TCLZ"  # L is the wavelength
_COMMON = "Acquisition Parameters Common"

Planes = dict[tuple[int, ...], str]  # the files by their place


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    oiffile = extras.require("oiffile", "oif")
    folder = path.with_name(f"{path.name}.files")
    if (is_oif := path.suffix.lower() == ".oif") and not folder.is_dir():
        raise Unreadable(f"its pixels are in the folder {folder.name}. Keep that beside it")
    if not is_oif:
        _require_sound_chains(path)
    with oiffile.OifFile(path) as file:
        # oiffile would take brackets in a folder's name for a pattern, and fill gaps with zeros.
        names = map(str, folder.iterdir()) if is_oif else file.glob()
        opened = (lambda name: Path(name).open("rb")) if is_oif else file.open_file  # noqa: SIM115
        images: dict[tuple[str, str], Planes] = defaultdict(dict)
        for name in names:
            if found := _PLANE.fullmatch(PurePath(name).name):
                place = dict(re.findall(r"([A-Z])([0-9]+)", found[1].upper()))
                axes = "".join(sorted(place, key=_ORDER.find))
                images[found[2] or "", axes][tuple(int(place[axis]) for axis in axes)] = name
        keys = sorted(images, key=lambda key: (key[0], -len(images[key])))
        yield Contents(
            lambda index: _series(
                oiffile, file.mainfile, opened, *keys[index], images[keys[index]]
            ),
            ["Reference" if reference else "" for reference, _ in keys],
        )


def _require_sound_chains(path: Path) -> None:
    """An OIB's sectors name their successors. oiffile would follow a loop until memory ran out."""
    with path.open("rb") as handle:
        header = np.frombuffer(handle.read(512), "<u4")
        if header[:2].tobytes() != _COMPOUND_FILE:
            raise Unreadable("it does not start as a .oib file does. Export it again")
        size = 2 ** min(int(header[7]) >> 16, 12)

        def sector(number: int) -> np.ndarray:
            handle.seek((int(number) + 1) * size)
            return np.frombuffer(handle.read(size), "<u4", size // 4)

        count, following, tables = int(header[11]), header[17], list(header[19:])
        if max(count, int(header[18])) * size > path.stat().st_size:
            raise Unreadable(formats.TRUNCATED)
        for _ in range(header[18]):
            *more, following = sector(following)
            tables += more
        successors = np.concatenate([sector(number) for number in tables[:count]])
        successors = successors[: path.stat().st_size // size - 1]
    linked = successors[successors <= _LAST_SECTOR]
    if len(np.unique(linked)) < len(linked):
        raise Unreadable("its table of contents is damaged. Copy it again from its source")


def _series(
    oiffile: Any,
    main: dict,
    opened: Callable[[str], BinaryIO],
    reference: str,
    axes: str,
    planes: Planes,
) -> Series:
    steps = [sorted(set(each)) for each in zip(*planes, strict=True)]
    notes = []
    if not all(place in planes for place in product(*steps)):
        outer = axes.index("Z") if "Z" in axes and "T" not in axes else 0
        steps[outer].pop()
        complete = steps[outer] and all(place in planes for place in product(*steps))
        if not complete or axes[outer] not in "TZ":
            raise Unreadable("some of its planes are missing. Copy it again from its source")
        notes.append(formats.stopped(f"after {len(steps[outer])} steps"))

    def plane(name: str) -> np.ndarray:
        with opened(name) as handle:
            return tifffile.imread(handle)

    first = plane(planes[min(planes)])
    if first.ndim != 2:
        raise Unreadable("its planes are colour pictures, and not a recording")
    shape = (*map(len, steps), *first.shape)

    def name_at(index: tuple) -> str:
        return planes[tuple(each[at] for each, at in zip(steps, index, strict=True))]

    def read_stored(region: Region) -> np.ndarray:
        return formats.by_planes(
            region, shape, len(axes), lambda index: plane(name_at(index))[region[-2:]]
        )

    def properties(time: int) -> dict[str, dict]:
        name = name_at(tuple(time * (axis == "T") for axis in axes))
        try:
            return oiffile.SettingsFile(opened(name[:-3] + "pty"))
        except FileNotFoundError:
            return {}

    # A line scan's rows run along z or time. Its reference picture is an ordinary one.
    order = str(main.get("Axis Parameter Common", {}).get("AxisOrder", "XY"))
    rows = order[1] if not reference and order[1:2] in ("Z", "T") and order[1] not in axes else "Y"
    labels = ["C" if axis == "L" else axis if axis in _ORDER else "Q" for axis in axes]
    layout, read = formats.simplified([*labels, rows, "X"], shape, read_stored)
    numbers = dict(zip(axes, steps, strict=True))
    first_planes = (properties(time) for time in range(len(numbers.get("T", [0])))[:20])
    stated = metadata.attempted(_fields, main, first_planes, numbers, rows, reference)
    return Series(
        Header(dtype=first.dtype, **layout, **metadata.merged(stated, {"notes": notes})), read
    )


def _fields(
    main: dict, properties: Iterator[dict], numbers: dict[str, list[int]], rows: str, reference: str
) -> Fields:
    planes = list(properties)
    listed = {
        section.get("AxisCode"): (name.removesuffix(" Common"), section)
        for name, section in main.items()
        if re.fullmatch(r"Axis [0-9] Parameters Common", name)
    }
    (_, depth), (_, sweep), (clock, _) = (listed.get(axis, ("", {})) for axis in "ZLT")
    scale = planes[0].get("Image Parameters") or (
        {} if reference else main.get("Reference Image Parameter", {})
    )
    stated = {"Z": (depth.get("Interval"), depth.get("PixUnit"))}
    for axis, side in ((rows, "Height"), ("X", "Width")):
        stated[axis] = (scale.get(f"{side}ConvertValue"), scale.get(f"{side}Unit"))
    lens = main.get(_COMMON, {}) | planes[0].get(_COMMON, {})
    names, optics = [], []
    for number, band in product(numbers.get("C", [1]), numbers.get("L", [0])):
        channel = main.get(f"Channel {number} Parameters", {})
        dye, emission = str(channel.get("DyeName", "")), channel.get("EmissionWavelength")
        name = str(channel.get("CH Name", "")) if dye in ("", "None", "(null)") else dye
        if band:
            start, step, width = (
                units.number(sweep.get(key)) or 0
                for key in ("StartPosition", "Interval", "Resolution")
            )
            emission = start + (band - 1) * step + (width or step) / 2
            name = f"emission {emission:.0f} nm"
        names.append(name)
        optics.append(
            stated_optics(
                modality_named(channel.get("LightType"), "confocal"),
                aperture=lens.get("ObjectiveLens NAValue"),
                objective=lens.get("ObjectiveLens Name"),
                excitation=channel.get("ExcitationWavelength"),
                emission=emission,
            )
        )
    times = (plane.get(clock, {}).get("AbsPositionValue") for plane in planes)
    return {
        "pixel_size_nm": units.pixel_sizes(stated),
        "channel_names": tuple(names),
        "optics": tuple(optics),
        "frame_interval_s": units.to_seconds(units.even_step(times), "ms"),
    }
