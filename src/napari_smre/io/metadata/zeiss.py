"""The XML of a Zeiss CZI file."""

from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from napari_smre.io import units
from napari_smre.io.metadata import LOSSY, Fields, colours
from napari_smre.io.metadata.optics import band_middle, modality_named, stated_optics
from napari_smre.model.acquisition import Optics

_NOTHING = Element("")


def fields_of(text: str, channels: Sequence[int], scene: int | None) -> Fields:
    """`channels` and `scene` are the file's own numbers, which need not start at 0."""
    xml = _found(ElementTree.fromstring(text or "<ImageDocument/>"), "Metadata")
    image = _found(xml, "Information/Image")
    listed = _picked(image.findall("Dimensions/Channels/Channel"), channels)
    shown = _picked(xml.findall("DisplaySetting/Channels/Channel"), channels)
    objectives = xml.findall("Information/Instrument/Objectives/Objective")
    used = _found(image, "ObjectiveSettings/ObjectiveRef").get("Id")
    objectives = [each for each in objectives if each.get("Id") == used] or objectives
    objective = objectives[0] if len(objectives) == 1 else _NOTHING
    steps = xml.findall("Scaling/Items/Distance")
    times = _found(image, "Dimensions/T/Positions")
    place = _found(image, f"Dimensions/S/Scenes/Scene[@Index='{scene or 0}']")
    centre = place.findtext("CenterPosition", "").split(",")
    stage = _found(place, "Positions/Position").attrib or dict(zip("XY", centre, strict=False))
    quality = units.number(image.findtext("OriginalEncodingQuality")) or 100
    lossy = image.findtext("OriginalCompressionMethod", "").startswith("Jp") and quality < 100
    return {
        "notes": (LOSSY,) * lossy,
        "pixel_size_nm": units.pixel_sizes(
            {step.get("Id", ""): (step.findtext("Value"), "m") for step in steps}
        ),
        "channel_names": tuple(channel.get("Name", "") for channel in listed),
        "channel_colours": tuple(
            colours.from_text(display.findtext("Color") or channel.findtext("Color"))
            for channel, display in zip(listed, shown, strict=True)
        ),
        "optics": tuple(_optics(channel, image, objective) for channel in listed),
        "frame_interval_s": units.even_step(times.findtext("List/Offsets", "").split())
        or units.to_seconds(times.findtext("Interval/Increment"), "s"),
        "position_nm": units.position({axis: (stage.get(axis), "um") for axis in "XYZ"}),
    }


def _optics(channel: Element, image: Element, objective: Element) -> Optics:
    words = map(channel.findtext, ("AcquisitionMode", "IlluminationType", "ContrastMethod"))
    detector = _found(channel, "DetectorSettings/Detector").get("Id")
    airyscan = "Airyscan" * ("airyscan" in f"{detector} {channel.findtext('ChannelType')}".lower())
    band = channel.findtext("DetectionWavelength/Ranges", "").split("-")
    named = (
        image.findtext("ObjectiveSettings/Medium"),
        objective.findtext("Immersion"),
        objective.get("Name") or objective.findtext("Manufacturer/Model"),
    )
    return stated_optics(
        modality_named(*words, airyscan),
        aperture=objective.findtext("LensNA"),
        index=image.findtext("ObjectiveSettings/RefractiveIndex")
        or objective.findtext("ImmersionRefractiveIndex"),
        objective=" ".join(filter(None, named)),
        excitation=channel.findtext("ExcitationWavelength"),
        emission=units.number(channel.findtext("EmissionWavelength")) or band_middle(*band),
        pinhole=channel.findtext("PinholeSizeAiry"),
    )


def _picked(listed: list[Element], channels: Sequence[int]) -> list[Element]:
    if len(listed) == len(channels):
        return listed
    return [listed[channel] if 0 <= channel < len(listed) else _NOTHING for channel in channels]


def _found(element: Element, path: str) -> Element:
    return next(element.iterfind(path), _NOTHING)
