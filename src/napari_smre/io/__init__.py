"""Reading recordings with their axes, pixel sizes and optics, and writing results."""

from napari_smre.io.reading import read_header, read_image, series_names
from napari_smre.io.recording import Header, Recording
from napari_smre.io.writing import write_image
from napari_smre.model.acquisition import Optics

__all__ = [
    "Header",
    "Optics",
    "Recording",
    "read_header",
    "read_image",
    "series_names",
    "write_image",
]
