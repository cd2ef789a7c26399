"""As vendor_files, for DeltaVision, Olympus, Imaris, ICS and PicoQuant."""

import gzip
import io
import struct

import numpy as np
import tifffile
from vendor_files import PIXEL_NM, STEP_NM

PIXEL_UM, STEP_UM = PIXEL_NM / 1000, STEP_NM / 1000


def dv(path, pixels, order="<", sequence=0, lens=10612, waves=(435, 525), times=1):
    """Each time point is brighter by 1, and comes 30 s later."""
    series = np.stack([pixels + time for time in range(times)]).astype(f"{order}u2")
    stored = series.transpose([(1, 0, 2, 3, 4), (0, 2, 1, 3, 4), (0, 1, 2, 3, 4)][sequence])
    log = np.zeros((*series.shape[:3], 40), f"{order}f4")
    log[..., 9] = 30 * np.arange(times)[:, None, None]
    log[..., 10:13], log[..., 18] = (10, -20, 3), np.array([390, 475])[:, None]
    log = log.transpose([(1, 0, 2, 3), (0, 2, 1, 3), (0, 1, 2, 3)][sequence])
    header = bytearray(1024)
    for offset, layout, values in (
        (0, "4i", (*pixels.shape[:1:-1], log.size // 40, 6)),
        (40, "3f", (PIXEL_UM, PIXEL_UM, STEP_UM)),
        (92, "ih", (log.nbytes, -16224)),
        (128, "2h", (8, 32)),
        (162, "h", (lens,)),
        (180, "2h", (times, sequence)),
        (196, "3h", (len(pixels), *waves)),
    ):
        struct.pack_into(order + layout, header, offset, *values)
    path.write_bytes(header + log.tobytes() + stored.tobytes())


def ims(path, pixels, times=1, **compression):
    import h5py

    def describe(name, **attributes):
        for key, value in attributes.items():
            file.require_group(name).attrs[key] = np.frombuffer(str(value).encode(), "S1")

    sizes = dict(zip("ZYX", pixels.shape[1:], strict=True))
    with h5py.File(path, "w") as file:
        for time, channel in np.ndindex(times, len(pixels)):
            name = f"DataSet/ResolutionLevel 0/TimePoint {time}/Channel {channel}"
            padded = np.pad(pixels[channel] + time, [(0, -size % 16) for size in sizes.values()])
            file.create_dataset(f"{name}/Data", data=padded, chunks=(4, 16, 16), **compression)
            describe(name, **{f"ImageSize{axis}": size for axis, size in sizes.items()})
            describe(
                "DataSetInfo/TimeInfo", **{f"TimePoint{time + 1}": f"2020-01-01 10:{time:02}:00.0"}
            )
        extents = (sizes["X"] * PIXEL_UM, sizes["Y"] * PIXEL_UM, sizes["Z"] * STEP_UM)
        for axis, extent in enumerate(extents):
            describe("DataSetInfo/Image", **{f"ExtMin{axis}": 5, f"ExtMax{axis}": 5 + extent})
        describe("DataSetInfo/Image", Unit="um", NumericalAperture=1.3, MicroscopeMode="Confocal")
        describe(
            "DataSetInfo/Channel 0", Name="DAPI", Color="0 0 1", LSMEmissionWavelength="450 nm"
        )
        describe(
            "DataSetInfo/Channel 1", Name="GFP", Color="0 1 0", LSMEmissionWavelength="500-550"
        )


def ics(path, pixels, order="x y z ch", version=2, packed=False, big_endian=False, sensor=()):
    names = order.split()
    places = [{"x": 3, "y": 2, "z": 1}.get(name, 0) for name in names]
    stored = pixels.transpose(places[::-1]).astype(">u2" if big_endian else "<u2")
    lines = [
        f"ics_version {version}.0",
        "filename cell",
        "layout parameters 5",
        f"layout order bits {order}",
        "layout sizes 16 " + " ".join(map(str, stored.shape[::-1])),
        "representation format integer",
        "representation sign unsigned",
        f"representation compression {'gzip' if packed else 'uncompressed'}",
        f"representation byte_order {'2 1' if big_endian else '1 2'}",
        "parameter scale 1 " + " ".join(str([1, STEP_UM, PIXEL_UM, PIXEL_UM][at]) for at in places),
        "parameter units relative " + " ".join("micrometers" if at else "none" for at in places),
        *(f"sensor {line}" for line in sensor),
    ]
    text = ("\t\n" + "".join(line.replace(" ", "\t") + "\n" for line in lines)).encode()
    content = gzip.compress(stored.tobytes()) if packed else stored.tobytes()
    if version == 1:
        path.with_suffix(".IDS" if path.suffix.isupper() else ".ids").write_bytes(content)
    path.write_bytes(text if version == 1 else text + b"end\t\n" + content)


def ptu(path, pixels):
    """Here the second axis is time. The photons arrive at two delays."""
    import ptufile

    counts = np.moveaxis(pixels, 0, -1)
    delays = np.stack([counts // 3, counts - counts // 3], -1)
    ptufile.imwrite(path, delays.copy(), 1e-8, 1e-10, pixel_resolution=PIXEL_UM)


def oif(path, pixels, third="Z", recorded=None):
    folder = path.with_name(path.name + ".files")
    folder.mkdir()
    path.write_bytes(_olympus_settings(third))
    for name, content in _olympus_planes(pixels, third, recorded).items():
        (folder / name).write_bytes(content)


def oib(path, pixels):
    streams = {"cell.oif": _olympus_settings("Z")} | _olympus_planes(pixels, "Z", None)
    listed = {f"Stream{index:05}": name for index, name in enumerate(streams)}
    info = _ini({"OibSaveInfo": {"MainFileName": "Stream00000"} | listed})
    contents = {key: streams[name] for key, name in listed.items()}
    path.write_bytes(_compound_file({"OibInfo.txt": info} | contents))


def _ini(sections):
    lines = (
        f"[{name}]\r\n" + "".join(f"{key}={value}\r\n" for key, value in entries.items())
        for name, entries in sections.items()
    )
    return b"\xff\xfe" + "".join(lines).encode("utf-16-le")


def _olympus_settings(third):
    first = {"DyeName": '"DAPI"', "ExcitationWavelength": 405, "EmissionWavelength": 461}
    return _ini(
        {
            "Axis 3 Parameters Common": {"AxisCode": '"Z"', "Interval": STEP_NM, "PixUnit": '"nm"'},
            "Axis 4 Parameters Common": {"AxisCode": '"T"'},
            "Axis 6 Parameters Common": {"AxisCode": '"L"', "StartPosition": 500, "Interval": 10},
            "Axis Parameter Common": {"AxisOrder": f'"XYC{third}"'},
            "Channel 1 Parameters": first,
            "Channel 2 Parameters": {"CH Name": '"TD1"', "LightType": '"Transmitted Light"'},
            "ProfileSaveInfo": {"Name": '"cell"', "Version": '"2.0.0.0"'},
        }
    )


def _olympus_planes(pixels, third, recorded):
    scale = {"WidthConvertValue": PIXEL_UM, "HeightConvertValue": "0,08.0"}
    files = {}
    for step, channel in list(np.ndindex(pixels.shape[1::-1]))[:recorded]:
        name, plane = f"s_C{channel + 1:03}{third}{step + 1:03}", io.BytesIO()
        tifffile.imwrite(plane, pixels[channel, step])
        files[f"{name}.tif"] = plane.getvalue()
        files[f"{name}.pty"] = _ini(
            {
                "Acquisition Parameters Common": {
                    "ObjectiveLens NAValue": 1.35,
                    "ObjectiveLens Name": '"UPLSAPO   60X O  NA:1.35"',
                },
                "Axis 4 Parameters": {"AbsPositionValue": 1500.0 * step},
                "Image Parameters": scale | {"WidthUnit": '"um"', "HeightUnit": '"um"'},
            }
        )
    return files


def _compound_file(streams):
    """Microsoft's container, with one table of sectors and no stream counted as small."""
    end, free = 0xFFFFFFFE, 0xFFFFFFFF
    table, body = [0xFFFFFFFD], b""

    def stored(content):
        nonlocal body
        start, count = len(table), -(-len(content) // 512)
        table.extend([*range(start + 1, start + count), end])
        body += content.ljust(512 * count, b"\0")
        return start

    def entry(name, kind, right, child, start, size):
        links = (2 * len(name) + 2, kind, 1, free, right, child)
        return struct.pack("<64sHBBIII36xIQ", name.encode("utf-16-le"), *links, start, size)

    directory = entry("Root Entry", 5, free, 1, end, 0)
    for index, (name, content) in enumerate(streams.items(), 1):
        following = index + 1 if index < len(streams) else free
        directory += entry(name, 2, following, free, stored(content), len(content))
    directory += struct.pack("<68x3I48x", free, free, free) * (-(len(streams) + 1) % 4)
    numbers = (0x3E, 3, 0xFFFE, 9, 6, 0, 1, stored(directory), 0, 0, end, 0, end, 0)
    header = struct.pack("<8s16x5H6x9I", bytes.fromhex("d0cf11e0a1b11ae1"), *numbers)
    sectors = struct.pack("<109I", 0, *[free] * 108)
    return header + sectors + struct.pack("<128I", *table, *[free] * (128 - len(table))) + body
