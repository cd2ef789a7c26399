"""MetaMorph and MetaXpress: the XML that describes each plane, and the tags of the older STK."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

from napari_smre.io import units
from napari_smre.io.metadata import Fields
from napari_smre.io.metadata.optics import airy_units, modality_named, stated_optics
from napari_smre.model.acquisition import Optics

# A plane's wavelength is whatever was typed for its illumination, which is often the laser's.
_LASER_LINES_NM = (405, 440, 442, 445, 457, 473, 488, 491, 514, 532, 543, 561, 568, 633, 638, 642)


def fields_of(descriptions: Iterable[str]) -> Fields:
    """From each plane's description. The field "axes" says what the planes run along, if known."""
    planes = [
        {entry.get("id", ""): entry.get("value", "") for entry in xml.iterfind(".//*[@id]")}
        for xml in map(ElementTree.fromstring, descriptions)
    ]
    first = planes[0]
    stated: dict[str, tuple] = {}
    if first.get("spatial-calibration-state") == "on":
        unit = first.get("spatial-calibration-units")
        stated = {axis: (first.get(f"spatial-calibration-{axis.lower()}"), unit) for axis in "XY"}
    depths = [plane.get("z-position") for plane in planes]
    lights = {(plane.get("_IllumSetting_"), plane.get("wavelength")) for plane in planes}
    axis, interval = "", None
    if len(lights) > 1:
        axis = "C" if len(lights) == len(planes) else ""
    elif step := units.even_step(depths):
        axis, stated["Z"] = "Z", (step, "um")
    elif len(set(depths)) == 1 and len(planes) > 1:
        interval = units.even_step(_seconds(p.get("acquisition-time-local", "")) for p in planes)
        axis = "T" if interval else ""
    channels = planes if axis == "C" else planes[: len(lights) == 1]
    stage = {"X": "stage-position-x", "Y": "stage-position-y", "Z": "z-position"}
    return {
        "axes": axis,
        "pixel_size_nm": units.pixel_sizes(stated),
        "optics": tuple(map(_optics, channels)),
        "channel_names": tuple(plane.get("_IllumSetting_", "") for plane in channels),
        "frame_interval_s": interval,
        "position_nm": units.position({a: (first.get(key), "um") for a, key in stage.items()}),
    }


def stack_fields(stk: Mapping[str, Any]) -> Fields:
    unit = stk.get("CalibrationUnits") if stk.get("SpatialCalibration") else None
    stated = {axis: (stk.get(f"{axis}Calibration"), unit) for axis in "XY"}
    stated["Z"] = (next(iter(stk.get("ZDistance", ())), None), "um")
    plane = {each["name"]: str(each["value"]) for each in stk.get("PlaneProperty", ())}
    if len(wavelengths := set(stk.get("Wavelengths", ()))) == 1:
        plane["wavelength"] = str(wavelengths.pop())
    return {
        "pixel_size_nm": units.pixel_sizes(stated),
        "optics": (_optics(plane),),
        "channel_names": (plane.get("_IllumSetting_", ""),),
        "frame_interval_s": units.to_seconds(units.even_step(stk.get("TimeCreated", ())), "ms"),
    }


def _optics(plane: Mapping[str, str]) -> Optics:
    light, objective = plane.get("_IllumSetting_", ""), plane.get("_MagSetting_", "")
    disk = plane.get("IXConfocal Module Disk", "").upper()
    modality = modality_named(light.replace("_", " "))
    if modality != "transmitted":
        if disk.startswith("IN") or modality == "confocal" or "CSU" in light.upper():
            modality = "spinning disk"
        elif disk.startswith("OUT"):
            modality = "widefield"
    wavelength = units.number(plane.get("wavelength"))
    excitation, emission = (
        (wavelength, None) if wavelength in _LASER_LINES_NM else (None, wavelength)
    )
    diameter, power = re.search(r"(\d+) ?UM PINHOLE", disk), re.search(r"(\d+) ?[xX]", objective)
    aperture = plane.get("_MagNA_")
    return stated_optics(
        modality,
        aperture=aperture,
        index=plane.get("_MagRI_"),
        objective=objective,
        excitation=excitation,
        emission=emission,
        pinhole=airy_units(diameter and diameter[1], power and power[1], aperture, emission),
    )


def _seconds(stamp: str) -> float | None:
    try:
        return (datetime.strptime(stamp, "%Y%m%d %H:%M:%S.%f") - datetime.min).total_seconds()
    except ValueError:
        return None
