"""The records of a Zeiss LSM file, as tifffile gives them."""

from collections.abc import Mapping
from typing import Any

from napari_smre.io import units
from napari_smre.io.metadata import Fields, colours
from napari_smre.io.metadata.optics import band_middle, exciting_line, stated_optics


def fields_of(lsm: Mapping[str, Any], count: int) -> Fields:
    """The pinhole stays unknown: Airy units need the scan head's magnification."""
    scan, display = lsm.get("ScanInformation") or {}, lsm.get("ChannelColors") or {}
    tracks = [track for track in scan.get("Tracks", ()) if track.get("Acquire", 1)]
    track_of = [
        track
        for track in tracks
        for detector in track.get("DetectionChannels", ())
        if detector.get("Acquire", 1)
    ]
    if len(track_of) != count:  # a spectral detector fills many channels
        track_of = (tracks if len(tracks) == 1 else [{}]) * count
    bands = list(lsm.get("ChannelWavelength", ()))
    optics = []
    for track, band in zip(track_of, bands if len(bands) == count else [()] * count, strict=True):
        emission = band_middle(*(units.to_nm(edge, "m") for edge in band))
        lines = (laser.get("Wavelength") for laser in track.get("IlluminationChannels", ()))
        optics.append(
            stated_optics(
                "confocal",
                objective=scan.get("Objective"),
                excitation=exciting_line(lines, emission),
                emission=emission,
            )
        )
    places = list(lsm.get("Positions", ()))
    return {
        "pixel_size_nm": units.pixel_sizes({a: (lsm.get(f"VoxelSize{a}"), "m") for a in "XYZ"}),
        "optics": tuple(optics),
        "channel_names": tuple(display.get("ColorNames", ())),
        "channel_colours": tuple(colours.from_levels(c[:3]) for c in display.get("Colors", ())),
        "frame_interval_s": units.even_step(lsm.get("TimeStamps", ()))
        or units.to_seconds(lsm.get("TimeIntervall"), "s"),
        "position_nm": units.position(
            {
                axis: (metres, "m")
                for place in places[:1]
                for axis, metres in zip("XYZ", place, strict=False)
            }
        ),
    }
