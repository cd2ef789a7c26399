"""The OME-XML of a result. tifffile lays out the planes, and the rest is added to that."""

import math
import uuid
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import tifffile

from napari_smre.io.metadata.ome import OPTICS_NAMESPACE, optics_note
from napari_smre.io.recording import Header
from napari_smre.io.units import as_written
from napari_smre.model.acquisition import Optics

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning disk": "SpinningDiskConfocal",
    "sted": "STED",
    "two-photon": "MultiPhotonMicroscopy",
    "light sheet": "SPIM",
}
_MOST_LISTED_PLANES = 10_000  # each costs 150 bytes, and time whenever the file is opened


def document(header: Header) -> bytes:
    skeleton = tifffile.OmeXml(Creator="napari-smre", UUID=str(uuid.uuid4()))
    planes = (math.prod(header.shape[:-2]), 1, 1, *header.shape[-2:], 1)
    try:
        skeleton.addimage(header.dtype, header.shape, planes, axes=header.axes)  # type: ignore[arg-type]
    except tifffile.OmeXmlError as error:
        raise ValueError(f"OME-TIFF cannot hold this array: {error}. Write OME-Zarr.") from error
    root = ElementTree.fromstring(skeleton.tostring().replace(f'xmlns="{_NAMESPACE}"', ""))
    root.set("xmlns", _NAMESPACE)
    image = next(root.iterfind("Image"))
    pixels = next(image.iterfind("Pixels"))
    for axis, nm in header.pixel_size_nm.items():
        size, in_um = as_written(nm)
        pixels.attrib |= _quantity(f"PhysicalSize{axis}", size, "µm" if in_um else "nm")
    pixels.attrib |= _quantity("TimeIncrement", header.frame_interval_s, "s")
    _describe_channels(pixels, header)
    _list_planes(pixels, header)
    description = Element("Description")
    description.text = header.description
    stage = Element("StageLabel", {"Name": "Stage"} | _place(header, ""))
    # The schema fixes the order.
    image[:0] = [description, *_objective(root, header.optics), *[stage] * bool(header.position_nm)]
    if header.optics:
        _note_optics(root, image, header.optics)
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)


def _quantity(name: str, value: float | None, unit: str) -> dict[str, str]:
    return {} if value is None else {name: str(value), f"{name}Unit": unit}


def _place(header: Header, prefix: str) -> dict[str, str]:
    stated = (_quantity(prefix + a, nm / 1000, "µm") for a, nm in header.position_nm.items())
    return {key: value for each in stated for key, value in each.items()}


def _describe_channels(pixels: Element, header: Header) -> None:
    """Where another axis is folded into C, each channel is listed once for each of its steps."""
    for channel in pixels.findall("Channel"):
        pixels.remove(channel)
    listed = int(pixels.attrib["SizeC"])
    for index in range(listed):
        channel = Element("Channel", ID=f"Channel:0:{index}", SamplesPerPixel="1")
        pixels.insert(index, channel)
        own = index * header.channel_count // listed
        if header.channel_names:
            channel.set("Name", header.channel_names[own])
        if header.channel_colours:
            opaque = bytes.fromhex(f"{header.channel_colours[own][1:]}FF")
            channel.set("Color", str(int.from_bytes(opaque, signed=True)))
        optics = header.optics[own] if header.optics else Optics()
        channel.attrib |= _quantity("ExcitationWavelength", optics.excitation_nm, "nm")
        channel.attrib |= _quantity("EmissionWavelength", optics.emission_nm, "nm")
        if optics.modality == "transmitted":
            channel.set("IlluminationType", "Transmitted")
        elif optics.modality:
            channel.set("AcquisitionMode", _MODES[optics.modality])


def _list_planes(pixels: Element, header: Header) -> None:
    """Fiji and OMERO take the stage's position from the planes."""
    sizes = [int(pixels.attrib[f"Size{axis}"]) for axis in "TCZ"]
    if header.position_nm and math.prod(sizes) <= _MOST_LISTED_PLANES:
        place = _place(header, "Position")
        for t, c, z in np.ndindex(*sizes):
            SubElement(pixels, "Plane", place, TheZ=str(z), TheT=str(t), TheC=str(c))


def _objective(root: Element, optics: tuple[Optics, ...]) -> list[Element]:
    """Add the objective, if the channels agree on one. Return the image's references to it."""
    apertures = {each.numerical_aperture for each in optics} - {None}
    indices = {each.refractive_index for each in optics} - {None}
    if len(apertures) != 1:
        return []
    instrument = Element("Instrument", ID="Instrument:0")
    SubElement(instrument, "Objective", ID="Objective:0", LensNA=str(apertures.pop()))
    root.insert(0, instrument)
    settings = Element("ObjectiveSettings", ID="Objective:0")
    if len(indices) == 1:
        settings.set("RefractiveIndex", str(indices.pop()))
    return [Element("InstrumentRef", ID="Instrument:0"), settings]


def _note_optics(root: Element, image: Element, optics: tuple[Optics, ...]) -> None:
    if (annotations := root.find("StructuredAnnotations")) is None:
        annotations = SubElement(root, "StructuredAnnotations")
    name = f"Annotation:{len(annotations)}"
    note = SubElement(annotations, "MapAnnotation", ID=name, Namespace=OPTICS_NAMESPACE)
    entries = SubElement(note, "Value")
    for key, value in optics_note(optics).items():
        SubElement(entries, "M", K=key).text = value
    SubElement(image, "AnnotationRef", ID=name)  # last: tifffile seeks folded axes in the first
