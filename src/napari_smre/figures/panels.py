"""A frame as a grey panel of a given size, with or without its marks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageDraw

from napari_smre.figures.colours import MARK_COLOURS

_STRIP_PIXELS = 4_000_000  # a lazy frame is read in strips of about so many
_IN_FRONT = 1  # a projection shows the marks within so many planes of each brightest one
_LIMITS = (0.5, 99.9)  # percentiles
_UNDER_MARKS = 0.8  # the picture is dimmed, so that marks show on its brightest parts
_RING_PX = 6


@dataclass(frozen=True, eq=False)
class Flattened:
    """A frame in two dimensions, reduced by a whole `factor`."""

    raw: np.ndarray
    picture: np.ndarray
    marks: np.ndarray  # [label - 1, y, x]: the share of each pixel that is marked
    factor: int

    @classmethod
    def of(cls, raw: Any, picture: Any, labels: Any, longest: int) -> "Flattened":
        """A stack is projected along z by its maximum."""
        *depth, height, width = raw.shape
        factor = math.ceil(max(height, width) / longest)
        rows = factor * max(_STRIP_PIXELS // (math.prod(depth) * width * factor), 1)
        strips = []
        for top in range(0, height, rows):
            box = (..., slice(top, top + rows), slice(None))
            recorded, drawn = (_volume(np.asarray(a[box], np.float32)) for a in (raw, picture))
            marked = np.zeros(drawn.shape, np.uint8) if labels is None else _volume(labels[box])
            in_front = np.abs(np.arange(len(drawn))[:, None, None] - drawn.argmax(0)) <= _IN_FRONT
            marks = [((marked == label) & in_front).any(0) for label in MARK_COLOURS]
            strips.append(_binned(np.stack([recorded.max(0), drawn.max(0), *marks]), factor))
        whole = np.concatenate(strips, axis=1)
        return cls(whole[0], whole[1], whole[2:], factor)


def _volume(values: Any) -> np.ndarray:
    values = np.nan_to_num(np.asarray(values), nan=0, posinf=0, neginf=0)
    return values.reshape(-1, *values.shape[-2:])


def _binned(planes: np.ndarray, factor: int) -> np.ndarray:
    for axis in (1, 2):
        starts = np.arange(0, planes.shape[axis], factor)
        counts = np.diff(starts, append=planes.shape[axis]).reshape(-1, *[1] * (2 - axis))
        planes = np.add.reduceat(planes, starts, axis) / counts
    return planes


def grey_panel(values: np.ndarray, size: tuple[int, int], white: float = 1.0) -> Image.Image:
    """Linear from black to white between its own percentiles. `size` is (width, height)."""
    low, high = np.percentile(values, _LIMITS)
    high = max(high, low + 0.3 * (values.max() - low))  # a few spots are less than the percentile
    levels = np.clip((values - low) / (high - low or 1), 0, 1) * 255 * white
    grey = Image.fromarray(np.rint(levels).astype(np.uint8))
    return grey.resize(size, Image.Resampling.NEAREST).convert("RGB")


def marked_panel(
    frame: Flattened, size: tuple[int, int], rings: dict[int, np.ndarray]
) -> Image.Image:
    """The picture under its marks. `rings` holds (y, x) points by label, in the frame's pixels."""
    panel = grey_panel(frame.picture, size, _UNDER_MARKS)
    for label in (3, 2, 1):
        # A line covers 1 / factor of a reduced pixel. It fades a little, not to bury the rest.
        opacity = np.minimum(frame.marks[label - 1] * frame.factor**0.75, 1)
        mask = Image.fromarray(np.rint(255 * opacity).astype(np.uint8))
        colour = ImageColor.getrgb(MARK_COLOURS[label])
        panel.paste(colour, mask=mask.resize(size, Image.Resampling.NEAREST))
    if frame.factor == 1:
        pen, zoom = ImageDraw.Draw(panel), np.divide(size, frame.picture.shape[::-1])
        radius = max(_RING_PX, 3 * zoom.min())
        for label, points in rings.items():
            for x, y in (points[:, ::-1] + 0.5) * zoom:
                corners = x - radius, y - radius, x + radius, y + radius
                pen.ellipse(corners, outline=MARK_COLOURS[label], width=1 + (radius > 8))
    return panel
