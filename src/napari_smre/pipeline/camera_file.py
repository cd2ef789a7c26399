"""A camera's maps, from image files and in the settings file."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_smre.io import read_image
from napari_smre.model.camera import CameraMaps
from napari_smre.pipeline import settings_file

MAPS = ("flat", "dark", "gain", "variance")


def read_map(path: Path) -> np.ndarray:
    return np.asarray(read_image(path).data)


def to_entry(camera: CameraMaps, arrays: bool) -> dict[str, Any]:
    return {name: settings_file.packed(a, "map", arrays) for name, a in camera.arrays.items()}


def from_entry(entry: Any, channel: str, folder: Path) -> CameraMaps:
    maps = {}
    for name, own in settings_file.checked_keys(entry, f"the camera of {channel}", MAPS).items():
        place = f"the camera's {name} of {channel}"
        settings_file.checked_keys(own, place, ["file", "shape", "map", "sha256"])
        if "map" in own:
            maps[name] = settings_file.unpacked(own, "map", place)
        else:
            maps[name] = read_map(settings_file.named_file(own, place, folder))
    return CameraMaps(**maps)  # type: ignore[arg-type]
