"""The least that each vendor's format needs. Every writer takes uint16 pixels as CZYX."""

import json
import struct
import zlib

import numpy as np
import pytest
import tifffile

PIXEL_NM, STEP_NM = 80.0, 250.0


def czi(path, pixels, scenes=1):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path)) as file:
        for scene, channel, z in np.ndindex(scenes, *pixels.shape[:2]):
            plane = (pixels[channel, z] + scene).astype("u2")[..., None]
            file.write(plane, (1000 * scene - 7, 5), {"C": channel, "Z": z}, scene=scene)
        lateral, axial = PIXEL_NM * 1e-9, STEP_NM * 1e-9
        names = {0: "DAPI", 1: "GFP"}
        file.write_metadata(channel_names=names, scale_x=lateral, scale_y=lateral, scale_z=axial)


def lsm(path, pixels):
    channels, depth, height, width = pixels.shape
    sizes = (PIXEL_NM * 1e-9, PIXEL_NM * 1e-9, STEP_NM * 1e-9)
    counts = (width, height, depth, channels, 1)
    info = struct.pack("<I9i6dHHI", 67127628, 96, *counts, 2, 4, 4, *sizes, 0, 0, 0, 0, 0, 0)
    plain = {"planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(path) as file:
        for z in range(depth):
            tags = [(34412, "B", len(info), info, True)] if z == 0 else []
            file.write(pixels[:, z], photometric="minisblack", extratags=tags, **plain)
            file.write(np.zeros((3, 4, 4), "u1"), photometric="rgb", subfiletype=1, **plain)
    # Against the TIFF standard, Zeiss keeps the bit depths of two channels outside their tag.
    content, tag = path.read_bytes(), struct.pack("<HHI", 258, 3, 2)
    depths = struct.pack("<HH", 16, 16)
    path.write_bytes(content.replace(tag + depths, tag + struct.pack("<I", len(content))) + depths)


def micro_manager(path, planes, channels, planned):
    """Its own kind of TIFF, with an index of the planes, each 162 bytes behind its directory."""
    summary = {"MicroManagerVersion": "2", "Frames": planned, "Channels": channels}
    summary = json.dumps(summary).encode().ljust(200)
    (height, width), size, body, index = planes.shape[1:], planes[0].nbytes, b"", b""
    for number, plane in enumerate(planes):
        at = 240 + len(body)
        tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: at + 162, 278: height}
        entries = [struct.pack("<HHII", tag, 4, 1, n) for tag, n in (tags | {279: size}).items()]
        entries.append(struct.pack("<HHII", 51123, 2, 200, 40))
        following = (at + 162 + size) * (number + 1 < len(planes))
        directory = (
            struct.pack("<H", len(entries)) + b"".join(entries) + struct.pack("<I", following)
        )
        body += directory.ljust(162, b"\0") + plane.tobytes()
        index += struct.pack("<5I", number % channels, 0, number // channels, 0, at)
    marks = (54773648, 240 + len(body), 483765892, 0, 99384722, 0, 2355492, 200)
    head = struct.pack("<2sH9I", b"II", 42, 240, *marks)
    path.write_bytes(head + summary + body + struct.pack("<II", 3453623, len(planes)) + index)


def stk(path, planes, step_um):
    """MetaMorph's older stack: one directory, whose private tags describe all planes."""
    count, height, width = planes.shape
    content = bytearray(b"II*\0" + bytes(4) + planes.tobytes())

    def placed(data):
        content.extend(data)
        return len(content) - len(data)

    pixel, unit = placed(struct.pack("<II", 80, 1000)), placed(b"\3\0\0\0um\0")
    aperture = placed(bytes(4) + b"\7_MagNA_" + struct.pack("<IBII", 0, 1, 14, 10))
    settings = placed(struct.pack("<10I", 3, 1, 4, pixel, 5, pixel, 6, unit, 49, aperture))
    log = [(int(1000 * step_um), 1000, *(2459000, 500 * n) * 2) for n in range(count)]
    log, waves = placed(np.array(log, "<u4").tobytes()), placed(struct.pack("<II", 525, 1) * count)
    tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: 8, 278: height}
    entries = [(tag, 4, 1, n) for tag, n in (tags | {279: planes[0].nbytes}).items()]
    entries += [(33628, 4, 5, settings), (33629, 5, count, log), (33630, 5, count, waves)]
    listed = b"".join(struct.pack("<HHII", *entry) for entry in entries)
    start = placed(struct.pack("<H", len(entries)) + listed + bytes(4))
    struct.pack_into("<I", content, 4, start)
    path.write_bytes(content)


def lif(path, pixels, section=False, sweep=False, attachment="", damaged_first=False):
    """With `section`, the rows run along z and the planes along y, as in an XZY scan.

    With `sweep`, the planes are emission bands from 500 nm on.
    """
    channels, depth, height, width = pixels.shape
    plane = 2 * height * width
    y, z = (2, PIXEL_NM), (3, STEP_NM)
    rows, planes = (z, y) if section else (y, z)
    planes = (5, 10) if sweep else planes
    axes = [(1, PIXEL_NM, width, 2), (*rows, height, 2 * width), (*planes, depth, plane)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{count}" Origin="5e-7" '
        f'Length="{(count - 1) * nm * 1e-9}" Unit="m" BytesInc="{stride}" BitInc="0"/>'
        for number, nm, count, stride in axes
    )
    described = "".join(
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="1" Unit="" '
        'NameOfMeasuredQuantity="" LUTName="Red" IsLUTInverted="0" BitInc="0" '
        f'BytesInc="{channel * depth * plane}"/>'
        for channel in range(channels)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children><Element Name="cell">'
        f"<Data><Image><ImageDescription><Channels>{described}</Channels>"
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription>{attachment}</Image></Data>"
        f'<Memory Size="{pixels.nbytes}" MemoryBlockID="B"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    if damaged_first:
        cell = xml[xml.index('<Element Name="cell">') : xml.index("</Children>")]
        xml = xml.replace(cell, cell.replace("cell", "lost").replace('"B"', '"A"') + cell)
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, pixels.nbytes, 0x2A, 1) + b"B\0"
    path.write_bytes(head + block + pixels.tobytes())


def msr(path, pixels, metres_per_unit=1.0, claimed_width=None, xml=None):
    channels, depth, height, width = pixels.shape
    counts = [claimed_width or width, height, depth, channels]
    steps = np.array([PIXEL_NM, PIXEL_NM, STEP_NM, 0]) * 1e-9 / metres_per_unit
    packed = zlib.compress(pixels.tobytes())
    numbers = (1, 4, *counts, *[1] * 11, *(steps * counts), *[0] * 26, 4, 1, 1, 4, 0, 0)
    stack = struct.pack("<16s17I30d5I3Q", b"OMAS_BF_STACK\n\xff\xff", *numbers, len(packed), 0)
    footer = struct.pack("<32I", 128, *[0] * 31)
    for label in (b"ExpControl X", b"ExpControl Y", b"ExpControl Z", b"C"):
        footer += struct.pack("<I", len(label)) + label
    head = struct.pack("<10sIQI", b"OMAS_BF\n\xff\xff", 1, 26, 0)
    body = stack + b"STED" + packed + footer
    if xml:
        head = struct.pack("<10sIQIQ", b"OMAS_BF\n\xff\xff", 2, 34, 0, 34 + len(body))
        body += b"".join(struct.pack("<I", len(text)) + text for text in (b"ome_xml", xml, b""))
    path.write_bytes(head + body)


def nd2(path, pixels, calibrated=True, planned_depth=None, masks=(), film=False):
    """With `masks`, the channels' modalities, it describes its microscope.

    With `film`, the second axis is time.
    """
    channels, depth, height, width = pixels.shape
    attributes = {
        "uiWidth": width,
        "uiWidthBytes": 2 * width * channels,
        "uiHeight": height,
        "uiComp": channels,
        "uiBpcInMemory": 16,
        "uiBpcSignificant": 16,
        "uiSequenceCount": depth,
    }
    planes = {
        f"a{channel}": {"sDescription": dye, "pFluorescentProbe": {"m_sName": dye}}
        for channel, dye in enumerate(("DAPI", "GFP"))
    }
    picture = {
        "dXPos": 7.5,
        "bCalibrated": calibrated,
        "dCalibration": PIXEL_NM / 1000,
        "sPicturePlanes": {"uiCount": channels, "sPlaneNew": planes},
    }
    for plane, mask in zip(planes.values(), masks, strict=False):
        plane |= {"uiModalityMask": mask, "uiColor": 0x00FF80}
        picture |= {"dObjectiveNA": 1.4, "dRefractIndex1": 1.0, "wsObjectiveName": "Apo 60x Oil"}
    loop = {"eType": 4, "uLoopPars": {"uiCount": planned_depth or depth, "dZStep": STEP_NM / 1000}}
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        b"ImageMetadataLV!": _variant("SLxExperiment", loop),
    }
    if film:
        period = {"uiCount": depth, "dStart": 0.0, "dPeriod": 0.0, "dDuration": 0.0}
        chunks[b"ImageMetadataLV!"] = _variant("SLxExperiment", {"eType": 1, "uLoopPars": period})
        chunks[b"CustomData|AcqTimesCache!"] = (70 + 40.0 * np.arange(depth)).tobytes()
    for z in range(depth):
        chunks[b"ImageDataSeq|%d!" % z] = bytes(8) + pixels[:, z].transpose(1, 2, 0).tobytes()

    def chunk(name, data, room):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    content, index = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, data in chunks.items():
        index += name + struct.pack("<QQ", len(content), len(data))
        content += chunk(name, data, 4072)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))


def _variant(name, value):
    """Nikon's binary form of nested metadata."""
    kind, code = {bool: (1, "?"), int: (3, "I"), float: (6, "d"), str: (8, ""), dict: (11, "")}[
        type(value)
    ]
    head = bytes([kind, len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        inner = b"".join(_variant(*item) for item in value.items())
        sizes = struct.pack("<IQ", len(value), len(head) + 12 + len(inner))
        return head + sizes + inner + bytes(8 * len(value))
    return head + (struct.pack(f"<{code}", value) if code else f"{value}\0".encode("utf-16-le"))
