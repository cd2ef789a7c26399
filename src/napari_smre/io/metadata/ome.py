"""One Image of an OME-XML document."""

from dataclasses import asdict, fields
from xml.etree.ElementTree import Element

from napari_smre.io import units
from napari_smre.io.metadata import Fields, colours
from napari_smre.io.metadata.optics import band_middle, modality_named, stated_optics
from napari_smre.model.acquisition import Optics

# OME has one objective an image, and no pinhole in Airy units. Our results note them under this.
OPTICS_NAMESPACE = "napari-smre/optics"
_NOTHING = Element("")


def fields_of(root: Element, image: Element, folded: int = 1) -> Fields:
    """`folded` is the length of another axis that the file has folded into C."""
    pixels = _child(image, "Pixels")
    channels = pixels.findall("{*}Channel")
    if len(channels) == units.number(pixels.get("SizeC")):
        channels = channels[::folded]
    listed = (*root.iterfind("{*}Instrument/*"), *root.iterfind("{*}StructuredAnnotations/*"))
    by_id = {element.get("ID"): element for element in listed}
    first = _child(pixels, "Plane")
    stage = _child(image, "StageLabel")
    return {
        "pixel_size_nm": units.pixel_sizes({a: _length(pixels, f"PhysicalSize{a}") for a in "XYZ"}),
        "channel_names": tuple(channel.get("Name", "") for channel in channels),
        "channel_colours": tuple(_colour(channel.get("Color")) for channel in channels),
        "optics": _noted_optics(image, by_id, len(channels))
        or tuple(_optics(root, image, each, by_id) for each in channels or [_NOTHING]),
        "frame_interval_s": _interval(pixels),
        "position_nm": units.position({a: _length(first, f"Position{a}", "") for a in "XYZ"})
        or units.position({axis: _length(stage, axis, "") for axis in "XYZ"}),
        "description": image.findtext("{*}Description", ""),
    }


def optics_note(optics: tuple[Optics, ...]) -> dict[str, str]:
    """The keys and values of our annotation."""
    return {"Channels": str(len(optics))} | {
        f"Channel {channel} {name}": str(value)
        for channel, each in enumerate(optics, 1)
        for name, value in asdict(each).items()
        if value is not None
    }


def _noted_optics(image: Element, by_id: dict, count: int) -> tuple[Optics, ...]:
    noted = {
        entry.get("K"): entry.text
        for reference in image.iterfind("{*}AnnotationRef")
        if (note := by_id.get(reference.get("ID"), _NOTHING)).get("Namespace") == OPTICS_NAMESPACE
        for entry in note.iterfind("{*}Value/{*}M")
    }
    # An annotation outlives the channels that another program took out.
    if not noted or noted.get("Channels") != str(count):
        return ()
    rows = [
        [noted.get(f"Channel {channel} {field.name}") for field in fields(Optics)]
        for channel in range(1, count + 1)
    ]
    return tuple(Optics(modality, *map(units.number, rest)) for modality, *rest in rows)


def _optics(root: Element, image: Element, channel: Element, by_id: dict) -> Optics:
    settings = _child(image, "ObjectiveSettings")
    objective = by_id.get(settings.get("ID", ""))
    if objective is None:  # a list of several is the turret, and does not say which was used
        listed = root.findall("{*}Instrument/{*}Objective")
        objective = listed[0] if len(listed) == 1 else _NOTHING
    emission = units.to_nm(*_length(channel, "EmissionWavelength", "nm"))
    filters = channel.findall("{*}LightPath/{*}EmissionFilterRef")
    if not emission and len(filters) == 1:
        band = _child(by_id.get(filters[0].get("ID"), _NOTHING), "TransmittanceRange")
        emission = band_middle(*(units.to_nm(*_length(band, e, "nm")) for e in ("CutIn", "CutOut")))
    mode, light, contrast = map(
        channel.get, ("AcquisitionMode", "IlluminationType", "ContrastMethod")
    )
    words = (settings.get("Medium"), objective.get("Immersion"), objective.get("Model"))
    return stated_optics(
        modality_named(mode, light, contrast),
        aperture=objective.get("LensNA"),
        index=settings.get("RefractiveIndex"),
        objective=" ".join(filter(None, words)),
        excitation=units.to_nm(*_length(channel, "ExcitationWavelength", "nm")),
        emission=emission,
    )


def _interval(pixels: Element) -> float | None:
    stated = units.to_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    times = {
        units.number(plane.get("TheT")) or 0: units.to_seconds(
            plane.get("DeltaT"), plane.get("DeltaTUnit", "s")
        )
        for plane in pixels.iterfind("{*}Plane[@TheC='0'][@TheZ='0']")
    }
    return stated or units.even_step(times[step] for step in sorted(times))


def _colour(stated: str | None) -> str:
    """A signed integer whose bytes are red, green, blue and opacity."""
    value = units.number(stated)
    return "" if value is None else colours.from_levels((int(value) % 2**32).to_bytes(4)[:3])


def _length(element: Element, name: str, default_unit: str = "um") -> tuple[str | None, str]:
    return element.get(name), element.get(f"{name}Unit", default_unit)


def _child(element: Element, name: str) -> Element:
    return next(element.iterfind(f"{{*}}{name}"), _NOTHING)
