"""The hardware settings of one image in a Leica file."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from napari_smre.io import units
from napari_smre.io.metadata import Fields, colours
from napari_smre.io.metadata.optics import band_middle, exciting_line, modality_named, stated_optics
from napari_smre.model.acquisition import Modality, Optics

_CONFOCAL = "ATLConfocalSettingDefinition"
_PINHOLE_REFERENCE_NM = 580  # for which Leica's programs state Airy units

Channel = tuple[str, Optics]  # with its dye


def fields_of(image: Element, swept: dict[str, float]) -> Fields:
    """`swept` holds the "emission" or "excitation" of one step of a wavelength sweep."""
    described = image.findall("ImageDescription/Channels/ChannelDescription")
    main = image.find(f"Attachment/{_CONFOCAL}")
    camera = image.find("Attachment/ATLCameraSettingDefinition")
    if camera is not None and main is None:
        settings, channels = camera.attrib, list(_camera_channels(image, camera))
    elif main is not None:
        settings, channels = main.attrib, _scanned_channels(image, main, len(described), swept)
    else:
        settings, channels = {}, list(_recorded_channels(image, swept))
    stage = {axis: (settings.get(f"StagePos{axis}"), "m") for axis in "XY"}
    return {
        "channel_names": tuple(dye.removeprefix("Leica/") for dye, _ in channels),
        "channel_colours": tuple(colours.from_text(each.get("LUTName")) for each in described),
        "optics": tuple(optics for _, optics in channels),
        "position_nm": units.position(stage),
    }


def _camera_channels(image: Element, camera: Element) -> Iterator[Channel]:
    steps = image.findall("Attachment//LDM_Block_Sequential_List//WideFieldChannelInfo")
    for channel in steps or camera.findall(".//WideFieldChannelInfo") or [Element("")]:
        method = channel.get("ContrastingMethodName", "")
        modality = "widefield" if "FLUO" in method else modality_named(method)
        optics = _optics(camera.attrib, modality, channel.get("EmissionWavelength"))
        yield channel.get("UserDefName", ""), optics


def _scanned_channels(
    image: Element, main: Element, count: int, swept: dict[str, float]
) -> list[Channel]:
    """The active detectors in their order, through all steps of a sequential scan."""
    master = image.findall(f"Attachment//LDM_Block_Sequential_Master/{_CONFOCAL}")
    steps = image.findall(f"Attachment//LDM_Block_Sequential_List/{_CONFOCAL}")
    steps = [step for step in steps if step.get("IsEnabledForScanning") != "0"]
    if sum(len(_active(step)) for step in steps) != count and len(_active(main)) == count:
        steps = []
    flagged = any(step.get("IsSTEDActive") == "1" for step in steps)
    channels = []
    for step in steps or [main]:
        settings = main.attrib | step.attrib
        sted = (step if flagged else main).get("IsSTEDActive") == "1"
        # A step holds only what changes during the scan.
        listed = (each.findall("Spectro/MultiBand") for each in (step, *master, main))
        bands = {band.get("Channel"): band for band in next(filter(None, listed), [])}
        lines = [
            line.get("LaserLine")
            for line in step.iterfind("AotfList/Aotf/LaserLineSetting")
            if (units.number(line.get("IntensityDev")) or 0) > 0
        ]
        for detector in _active(step):
            band = bands.get(detector.get("Channel"), Element(""))
            emission = band_middle(band.get("LeftWorld"), band.get("RightWorld"))
            if emission and "emission" in swept:  # a sweep states where each band begins
                emission += swept["emission"] - (units.number(band.get("LeftWorld")) or 0)
            modality: Modality = "sted" if sted else "confocal"
            if detector.get("ScanType") == "TLD" or "Trans" in detector.get("Name", ""):
                modality = "transmitted"
            elif "NDD" in detector.get("Name", ""):  # behind no pinhole
                modality = "two-photon"
            optics = _optics(settings, modality, emission, lines, swept)
            channels.append((band.get("DyeName", ""), optics))
    modality = "sted" if flagged or main.get("IsSTEDActive") == "1" else "confocal"
    return channels or [("", _optics(main.attrib, modality, None))]


def _active(step: Element) -> list[Element]:
    return step.findall("DetectorList/Detector[@IsActive='1']")


def _recorded_channels(image: Element, swept: dict[str, float]) -> Iterator[Channel]:
    """LAS AF, as on the SP5, keeps a flat list of records."""
    records = image.findall("Attachment//FilterSettingRecord")
    settings = {each.get("Attribute", ""): each.get("Variant", "") for each in records}
    for each in image.iterfind("Attachment//ScannerSettingRecord[@Identifier='dblPinholeAiry']"):
        settings["PinholeAiry"] = each.get("Variant", "")
    settings["ObjectiveName"] = settings.get("Objective", "")
    modality: Modality | None = "confocal" if "PinholeAiry" in settings else None
    edges: dict[str, list[str | None]] = {}
    lines, detectors = [], []
    for record in records:
        kind = record.get("ClassName"), record.get("Attribute")
        name, value = record.get("ObjectName", ""), record.get("Variant")
        if kind == ("CSpectrophotometerUnit", "Wavelength"):
            edges.setdefault(_digits(name), []).append(value)
        elif kind == ("CAotf", "Intensity") and units.number(value):
            lines.append(_digits(record.get("Description", "")))
        elif kind == ("CDetectionUnit", "State") and value == "Active":
            detectors.append(name)
    if image.find("Attachment//LDM_Block_Sequential_List/*") is not None:
        detectors = []  # the records show only one step of the scan
    for name in detectors or [""]:
        emission = band_middle(*edges.get(_digits(name), ())) if name else None
        emission = swept.get("emission", emission)
        own = "transmitted" if "Trans" in name else modality
        yield "", _optics(settings, own, emission, lines if name else [], swept)


def _digits(text: str) -> str:
    return "".join(re.findall(r"[0-9]+", text)[:1])


def _optics(
    settings: dict[str, str],
    modality: Modality | None,
    emission: str | float | None,
    lines: list | None = None,
    swept: dict[str, float] | None = None,
) -> Optics:
    swept = swept or {}
    emission = units.number(emission)
    reference = units.number(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
    pinhole = units.number(settings.get("PinholeAiry"))
    if pinhole and emission:
        pinhole *= (reference or _PINHOLE_REFERENCE_NM) / emission
    return stated_optics(
        modality,
        aperture=settings.get("NumericalAperture"),
        index=settings.get("RefractionIndex"),
        objective=f"{settings.get('Immersion', '')} {settings.get('ObjectiveName', '')}",
        excitation=swept.get("excitation") or exciting_line(lines or (), emission),
        emission=emission,
        pinhole=pinhole,
    )
