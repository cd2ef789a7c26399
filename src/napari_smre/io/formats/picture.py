"""PNG and JPEG: pictures for display, whose resolution is a printer's and not the sample's."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import imagecodecs
from PIL import JpegImagePlugin, PngImagePlugin

from napari_smre.io.formats import Contents, Series, Unreadable
from napari_smre.io.metadata import LOSSY
from napari_smre.io.recording import Header

LARGEST_PICTURE = 2**29  # pixels; such a file can only be decoded whole


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    yield Contents(lambda _: _picture(path))


def _picture(path: Path) -> Series:
    content = path.read_bytes()
    is_png = content.startswith(b"\x89PNG")
    with (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(path) as file:
        width, height = file.size
        if width * height > LARGEST_PICTURE:
            raise Unreadable(
                f"its header claims {height} × {width} pixels, too many for a picture. "
                "If that is right, save it as TIFF"
            )
        (file.verify if is_png else file.load)()  # either fails on a truncated file
    # Pillow would cut 16-bit colours to 8 bits.
    pixels = (imagecodecs.png_decode if is_png else imagecodecs.jpeg8_decode)(content)
    notes: list[str] = [] if is_png else [LOSSY]
    if pixels.ndim == 3 and pixels.shape[2] in (2, 4):
        pixels = pixels[..., :3] if pixels.shape[2] == 4 else pixels[..., 0]
        notes.append("The picture's transparency was left out.")
    if pixels.ndim == 3:
        notes.append("This is a colour picture, probably made for display. Prefer the raw file.")
    axes = "YXS"[: pixels.ndim]
    header = Header(shape=pixels.shape, dtype=pixels.dtype, axes=axes, notes=tuple(notes))
    return Series(header, lambda region: pixels[region], header.shape)
