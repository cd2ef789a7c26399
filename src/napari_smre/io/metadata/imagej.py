"""ImageJ's TIFF: its own entries, and the microscope's that Bio-Formats left in `Info`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_smre.io import units
from napari_smre.io.metadata import Fields, colours
from napari_smre.io.metadata.optics import for_channels, modality_named, shared, stated_optics
from napari_smre.model.acquisition import Optics

_ZEISS = r"Information\|Image\|Channel\|"
_LEICA = r"ATL\w+SettingDefinition\|"
_OLYMPUS = r"\[Channel \d+ Parameters\] "
# How the keys end, for Zeiss, Leica, Nikon, Olympus and others. The first that is found counts.
_KEYS = {
    "aperture": (
        r"Objective\|LensNA",
        r"Numerical ?Aperture",
        r"dObjectiveNA|ObjectiveLens NAValue|_MagNA_",
    ),
    "index": (
        r"Information\|Image\|(ObjectiveSettings\|)?RefractiveIndex|ImmersionRefractiveIndex",
        r"(^|[| ])(RefractionIndex|Refractive Index)",
        r"dRefractIndex1?|_MagRI_",
    ),
    "objective": (
        r"Objective\|Immersion|" + _LEICA + "Immersion",
        r"ObjectiveName|ObjectiveLens Name|Recording Objective",
    ),
    "mode": (_ZEISS + "AcquisitionMode", r"(^| )Modality", _LEICA + r".*\|ContrastingMethodName"),
    "contrast": (_ZEISS + "ContrastMethod",),
    "light": (_ZEISS + "IlluminationType",),
    "name": (_ZEISS + "Name", _OLYMPUS + "CH Name"),
    "excitation": (f"({_ZEISS}|{_OLYMPUS})ExcitationWavelength",),
    "emission": (f"({_ZEISS}|{_OLYMPUS})EmissionWavelength", r"Wavelength \d \(in nm\)"),
    "pinhole": (_ZEISS + "PinholeSizeAiry",),
    "leica pinhole": (_LEICA + "PinholeAiry", "dblPinholeAiry"),
    "sted": (_LEICA + "IsSTEDActive",),
    "olympus": (_OLYMPUS + "CH Name",),
    "channels": (r"(^| )SizeC",),
}
_LONGEST_KEY = 300


def fields_of(imagej: Mapping[str, Any], count: int) -> Fields:
    """`count` is the number of channels that the file holds, which may be fewer than it had."""
    info = _entries(str(imagej.get("Info", "")))
    original = int(min(max(units.number(_agreed(info["channels"])) or count, 1), 1024))
    names = info["name"] if len(info["name"]) == original else [""] * original
    optics = _optics(info, names)
    kept = _kept_channels(imagej.get("Labels"), count, original)
    tables = imagej.get("LUTs", ())
    tables = [tables] if isinstance(tables, np.ndarray) else tables
    return {
        "optics": tuple(optics[c] for c in kept) or (shared(optics),) * count,
        "channel_names": tuple(names[channel] for channel in kept),
        "channel_colours": tuple(colours.from_levels(table[:, -1]) for table in tables),
        "frame_interval_s": units.to_seconds(imagej.get("finterval"), imagej.get("tunit", "s")),
    }


def _entries(info: str) -> dict[str, list[str]]:
    """The values under each of `_KEYS`. Bio-Formats numbers those that repeat: "key #2 = value"."""
    lines = []
    for line in info.splitlines():
        key, _, value = line.partition(" = ")
        if len(key) <= _LONGEST_KEY:
            order = [int(digits) for digits in re.findall(r"#([0-9]+)", key)]
            lines.append((order, re.sub(r" #[0-9]+", "", key).strip(), value.strip()))
    lines.sort(key=lambda line: line[0])

    def under(ending: str) -> list[str]:
        pattern = re.compile(f"(?:{ending})$")
        return [value for _, key, value in lines if pattern.search(key)]

    return {name: next(filter(None, map(under, endings)), []) for name, endings in _KEYS.items()}


def _optics(info: dict[str, list[str]], names: list[str]) -> tuple[Optics, ...]:
    count = len(names)
    scanner = "confocal" if info["leica pinhole"] or info["olympus"] else ""
    scanner = "sted" if "1" in info["sted"] else scanner
    words = [
        info[key]
        if len(info[key]) == count
        else [_agreed(info[key]) if key == "mode" else ""] * count
        for key in ("mode", "contrast", "light")
    ]
    kinds = [Optics(modality_named(scanner, *each)) for each in zip(*words, strict=True)]
    modalities = [each.modality for each in for_channels(kinds, count, names)]
    # A channel that lacks an entry leaves no gap in the numbers, so a short list is given out
    # only where it is clear whose it is.
    owners = (
        list(range(count)),
        [c for c, modality in enumerate(modalities) if modality != "transmitted"],
        [c for c, modality in enumerate(modalities) if modality == "confocal"],
    )

    def value(key: str, channel: int) -> str | None:
        fitting = next((each for each in owners if len(each) == len(info[key])), [])
        return info[key][fitting.index(channel)] if channel in fitting else None

    return tuple(
        stated_optics(
            modality,
            aperture=_agreed(info["aperture"]),
            index=_agreed(info["index"]),
            objective=_agreed(info["objective"]),
            excitation=value("excitation", channel),
            emission=value("emission", channel),
            pinhole=value("pinhole", channel) or _agreed(info["leica pinhole"]),
        )
        for channel, modality in enumerate(modalities)
    )


def _agreed(values: list[str]) -> str | None:
    """The first, unless the others contradict it."""
    first = units.number(values[0]) if values else None
    for value in values:
        other = units.number(value)
        if value != values[0] and not (first and other and abs(other / first - 1) < 0.01):
            return None
    return values[0] if values else None


def _kept_channels(labels: Any, count: int, original: int) -> list[int]:
    """Which of the original channels the file holds. A plane's label tells, as in "c:2/3"."""
    labels = [labels] if isinstance(labels, str) else list(labels or ())
    found = [re.match(rf"c:([0-9]{{1,4}})/{original}\b", str(label)) for label in labels[:count]]
    kept = [int(match[1]) - 1 for match in found if match and 0 < int(match[1]) <= original]
    if len(kept) == count:
        return kept
    return list(range(count)) if count == original else []
