"""The figure for a lab book: the recording, the picture and its marks, side by side."""

import math
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_smre.figures.colours import MARK_COLOURS, MARK_NAMES
from napari_smre.figures.panels import Flattened, grey_panel, marked_panel

_LONGEST, _SHORTEST = 1100, 600  # the longer side of a panel, in pixels
_NARROWEST_COLUMN = 420
_PAPER, _INK = "white", "#202020"


def lab_book_figure(
    raw: Any,
    picture: Any,
    labels: Any = None,
    *,
    summary: str = "",
    title: str = "",
    pixel_size_nm: Any = None,
    spots: Any = None,
    unconfirmed_spots: Any = None,
    picture_name: str = "Picture",
) -> Image.Image:
    """Of one frame, which may be lazy. A stack is projected, and a large frame is reduced.

    `pixel_size_nm` is a number or one for each axis; without it the scale bar is in pixels. The
    spots, one a row, are ringed.

    >>> lab_book_figure(np.eye(300), np.eye(300), np.eye(300, dtype=int)).width
    1872
    """
    shapes = {tuple(each.shape) for each in (raw, picture, labels) if each is not None}
    if len(shapes) > 1 or len(raw.shape) not in (2, 3):
        raise ValueError(f"The figure needs one plane or stack, but has the shapes {shapes}.")
    frame = Flattened.of(raw, picture, labels, _LONGEST)
    pixel_y, pixel_x = np.tile(1.0 if pixel_size_nm is None else pixel_size_nm, 2)[-2:]
    extent = np.multiply(frame.raw.shape[::-1], (pixel_x, pixel_y)) / min(pixel_x, pixel_y)
    zoom = min(math.ceil(_SHORTEST / extent.max()), _LONGEST / extent.max())
    zoom = math.floor(zoom) or zoom  # whole, so that all pixels come out equally large
    width, height = (max(round(side * zoom), 1) for side in extent)

    panels = [("Raw", grey_panel(frame.raw, (width, height)))]
    panels.append((picture_name, grey_panel(frame.picture, (width, height))))
    if labels is not None:
        points = {2: unconfirmed_spots, 1: spots}
        rings = {k: np.asarray(p)[:, -2:] for k, p in points.items() if p is not None and len(p)}
        panels.append(("What the photons confirm", marked_panel(frame, (width, height), rings)))
    remarks = ["Each panel is scaled linearly to its own range."]
    if len(raw.shape) == 3 and raw.shape[0] > 1:
        remarks.insert(0, f"Maximum over {raw.shape[0]} planes.")
    if frame.factor > 1:
        remarks.insert(0, f"Reduced {frame.factor} times.")
    per_pixel = pixel_x * frame.factor * frame.raw.shape[1] / width
    bar = _scale_bar(per_pixel, width, pixel_size_nm is not None)
    return _page(panels, title, summary, " ".join(remarks), bar, labels is not None)


def _scale_bar(per_pixel: float, width: int, in_nm: bool) -> tuple[int, str]:
    """The length in the panel's pixels, and its caption.

    >>> _scale_bar(10, 600, True), _scale_bar(0.5, 600, False)
    ((100, '1 µm'), (100, '50 px'))
    """
    most = per_pixel * width / 4
    decade = 10.0 ** math.floor(math.log10(most))
    length = decade * max(k for k in (1, 2, 5) if k * decade <= most * 1.0001)
    unit, size = ("px", 1) if not in_nm else ("µm", 1000) if length >= 1000 else ("nm", 1)
    return round(length / per_pixel), f"{length / size:g} {unit}"


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """Pillow's own font lacks µ, and the letters of most file names."""
    return ImageFont.truetype(f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSans.ttf", size)


def _wrapped(text: str, font: ImageFont.FreeTypeFont, width: int) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        if lines and font.getlength(longer := f"{lines[-1]} {word}") <= width:
            lines[-1] = longer
        else:
            lines.append(word)
    return lines


def _page(
    panels: list[tuple[str, Image.Image]],
    title: str,
    summary: str,
    remarks: str,
    bar: tuple[int, str],
    has_marks: bool,
) -> Image.Image:
    width, height = panels[0][1].size
    column = max(width, _NARROWEST_COLUMN)
    margin, large, small = 18, _font(column // 60 + 16), _font(column // 90 + 12)
    line, full = round(1.5 * large.size), len(panels) * (column + margin) - margin
    above, below = _wrapped(title, large, full), _wrapped(summary, large, full)
    footer = _wrapped(remarks, small, full)
    top = margin + line * (len(above) + 1)
    bottom = top + height + margin // 2
    size = full + 2 * margin, bottom + line * (1 + len(below) + len(footer)) + margin // 2
    page = Image.new("RGB", size, _PAPER)
    pen = ImageDraw.Draw(page)

    for number, (name, panel) in enumerate(panels):
        left = margin + number * (column + margin)
        pen.text((left, top - line), name, _INK, large)
        page.paste(panel, (left, top))
    middle = bottom + line // 3
    pen.rectangle((margin, middle - 3, margin + bar[0] - 1, middle + 3), _INK)
    pen.text((margin + bar[0] + 10, middle), bar[1], _INK, small, "lm")
    if has_marks:
        right = margin + full
        for label in reversed(MARK_NAMES):
            right -= round(small.getlength(MARK_NAMES[label]))
            pen.text((right, middle), MARK_NAMES[label], _INK, small, "lm")
            pen.rectangle((right - 24, middle - 8, right - 8, middle + 8), MARK_COLOURS[label])
            right -= 46
    rows = [(text, large) for text in below] + [(text, small) for text in footer]
    for number, (text, font) in enumerate(rows, 1):
        pen.text((margin, bottom + line * number), text, _INK, font)
    for number, text in enumerate(above):
        pen.text((margin, margin + line * number), text, _INK, large)
    return page
