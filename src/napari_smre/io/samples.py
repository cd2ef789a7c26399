"""The simulated sample recordings, as arrays and as napari layers."""

from dataclasses import dataclass
from importlib.resources import as_file, files
from typing import Any

import numpy as np
import tifffile

from napari_smre.io.napari_reader import read_layers

PLUGIN_TITLE = "SMRE deconvolution"
SHAPE = (798, 798)
PIXEL_SIZE_NM = 18_000 / 798
TRUTH_FILE = "microtubules_truth.tif"
STACK_FILE, STACK_TRUTH_FILE = "cell_widefield.ome.tif", "cell_truth.ome.tif"


@dataclass(frozen=True)
class Sample:
    """Photon counts of the one true object, at `photons_per_level` for each of its grey levels."""

    name: str
    file: str
    fwhm_nm: float
    photons_per_level: float

    def recording(self) -> np.ndarray:
        return _read(self.file)

    def truth(self) -> np.ndarray:
        """The object without blur or noise, in the recording's units."""
        return _read(TRUTH_FILE) * np.float32(self.photons_per_level)

    def layers(self) -> list[tuple[np.ndarray, dict[str, Any], str]]:
        """The hidden truth, and the recording on top. The widget reads their metadata."""
        shared = {
            "scale": (PIXEL_SIZE_NM,) * 2,
            "units": ("nm", "nm"),
            "axis_labels": ("y", "x"),
            "colormap": "gray",
        }
        truth = {"name": f"truth of {self.name}", "visible": False, "metadata": {"is_truth": True}}
        recording = {"name": self.name, "metadata": {"fwhm_nm": self.fwhm_nm}}
        return [
            (self.truth(), shared | truth, "image"),
            (self.recording(), shared | recording, "image"),
        ]


CONFOCAL = Sample("simulated confocal", "microtubules_confocal.tif", 230.0, 1.0)
STED = Sample("simulated STED", "microtubules_sted.tif", 70.0, 0.4)


def confocal_layers() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    return CONFOCAL.layers()


def sted_layers() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    return STED.layers()


def widefield_layers() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    """As from a microscope's file, with the optics."""
    name, layers = "simulated widefield", []
    for file, own, marks in (
        (STACK_TRUTH_FILE, {"name": f"truth of {name}", "visible": False}, {"is_truth": True}),
        (STACK_FILE, {"name": name}, {"sample": True}),
    ):
        with as_file(files("napari_smre_data") / "sample_images" / file) as path:
            ((pixels, settings, kind),) = read_layers(str(path))
        settings["metadata"] |= marks
        layers.append((pixels, settings | own, kind))
    return layers


def _read(name: str) -> np.ndarray:
    with (files("napari_smre_data") / "sample_images" / name).open("rb") as file:
        return tifffile.imread(file)
