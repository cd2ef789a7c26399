"""Which of a TIFF file's kinds of metadata to believe."""

import math
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from napari_smre.io import metadata
from napari_smre.io.metadata import Fields, attempted, imagej, lsm, metamorph, ome
from napari_smre.io.units import number, pixel_sizes, to_nm
from napari_smre.model.notes import Level, Note

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_PRINTER_DPI = (72, 96, 100, 150, 200, 300, 600, 1200, 2400, 4800)
_LOSSY = (6, 7, 34892)  # JPEG
_PERHAPS_LOSSY = (22610, 33003, 33004, 33005, 34712, 34934, 50001, 50002)  # JPEG's kin, and WebP


def fields_of(file: Any, xml: Element, index: int) -> Fields:
    """Each from the most specific source that knows it."""
    image = file.series[index]
    channels = dict(zip(image.axes, image.shape, strict=True)).get("C", 1)
    sources = []
    if (described := _ome_image(file, xml, index)) is not None:
        sources.append(attempted(ome.fields_of, xml, described, _folded(image, described)))
    if file.is_lsm:
        sources.append(attempted(lsm.fields_of, file.lsm_metadata, channels))
    if file.is_metaseries:
        pages = (page.aspage().description for page in image)
        sources.append(attempted(metamorph.fields_of, pages))
    if file.is_stk:
        sources.append(attempted(metamorph.stack_fields, file.stk_metadata))
    if file.is_imagej:
        sources.append(attempted(imagej.fields_of, file.imagej_metadata, channels))
    if image.keyframe.compression in _LOSSY:
        sources.append({"notes": (metadata.LOSSY,)})
    if image.keyframe.compression in _PERHAPS_LOSSY:
        sources.append({"notes": (metadata.PERHAPS_LOSSY,)})
    if xml.find("{*}BinaryOnly") is not None:
        note = "Its axes and pixel size are in another file of its set. Keep them in one folder."
        sources.append({"notes": (note,)})
    stated = [source.get("pixel_size_nm", {}) for source in sources]
    sizes: dict[str, float] = {}
    for candidate in (*stated, *map(pixel_sizes, _tagged_sizes(file, image.keyframe))):
        sizes = candidate | sizes
        if "X" in sizes:
            break
    if "Z" in image.axes and "X" in sizes and "Z" not in sizes and _omits_step(file):
        sizes["Z"] = 1000.0
        note = (
            "The z step is assumed to be 1 µm: ImageJ writes none when it is exactly that, but "
            "also when it was never set. Please check it."
        )
        sources.append({"notes": (Note(note, Level.WARNING),)})
    return metadata.merged({"pixel_size_nm": sizes}, *sources)


def _ome_image(file: Any, xml: Element, index: int) -> Element | None:
    """The series' own Image. tifffile makes no series of one whose pixels it does not find."""
    images = xml.findall("{*}Image")
    if file.series[index].kind != "ome":
        alone = len(file.series) == 1 and (len(images) == 1 or file.is_mmstack)
        return images[0] if images and alone else None
    remaining, found = iter(images), None
    for series in file.series[: index + 1]:
        page = next(page for page in series if page is not None)
        found = next((each for each in remaining if _holds(each, page, file, xml)), None)
    return found


def _folded(image: Any, described: Element) -> int:
    """How many of the file's channels stand for one of ours. Wavelengths (E) are channels too."""
    ours = math.prod(n for axis, n in zip(image.axes, image.shape, strict=True) if axis in "CES")
    stated = (number(pixels.get("SizeC")) or 0 for pixels in described.iterfind("{*}Pixels"))
    return max(int(sum(stated)) // ours, 1) if image.kind == "ome" else 1


def _holds(image: Element, page: Any, file: Any, xml: Element) -> bool:
    for pixels in image.iterfind("{*}Pixels"):
        if int(pixels.get("SizeX", 0)) != page.keyframe.imagewidth:
            return False
        for data in pixels.iterfind("{*}TiffData"):
            link = data.find("{*}UUID")
            if link is None or link.text == xml.get("UUID"):
                in_its_file = page.parent is file
            else:
                name = link.get("FileName", "").replace("\\", "/").rpartition("/")[2]
                in_its_file = name.casefold() == page.parent.filename.casefold()
            if in_its_file and int(data.get("IFD", 0)) == page.index:
                return True
    return False


def _omits_step(file: Any) -> bool:
    entries = file.imagej_metadata or {}
    in_microns = to_nm(1, entries.get("zunit", entries.get("unit"))) == 1000
    return in_microns and "spacing" not in entries and not file.is_micromanager


def _tagged_sizes(file: Any, page: Any) -> Iterator[dict[str, tuple]]:
    steps = {}
    for axis in "XY":
        per_unit = page.tags.valueof(f"{axis}Resolution")
        if isinstance(per_unit, tuple) and per_unit[0]:
            steps[axis] = per_unit[1] / per_unit[0]
    tag_unit = _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
    if tag_unit == "inch" and steps.get("X") and round(1 / steps["X"], 1) in _PRINTER_DPI:
        return
    entries = file.imagej_metadata or {}
    units = {axis: entries.get(f"{axis.lower()}unit", entries.get("unit")) for axis in "XYZ"}
    depth = {"Z": (entries.get("spacing"), units["Z"])}
    # Micro-Manager counts its resolution per centimetre, whatever unit its description names.
    yield {axis: (step, tag_unit) for axis, step in steps.items()} | (depth if tag_unit else {})
    yield {axis: (step, units[axis]) for axis, step in steps.items()} | depth
