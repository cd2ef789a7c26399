"""The overlay's labels and their colours, which are Okabe and Ito's for colour-blind readers."""

from enum import IntEnum

import numpy as np
from scipy import ndimage

_HATCH = 8  # pixels from line to line
_PIXELS_PER_STROKE = 450  # a ring is as thick on screen in a large image as in a small one


class Mark(IntEnum):
    """`LOST` and `EXCESS` are exactly the saved mask. The rings only lead the eye to them."""

    NONE = 0
    LOST = 1
    EXCESS = 2
    LOST_RING = 3
    EXCESS_RING = 4
    MISFIT = 5
    IGNORED = 6
    DEFECT = 7


# Red, green, blue and opacity.
COLOURS: dict[int, tuple[float, float, float, float]] = {
    Mark.LOST: (0.90, 0.62, 0.0, 0.5),
    Mark.EXCESS: (0.34, 0.71, 0.91, 0.5),
    Mark.LOST_RING: (0.90, 0.62, 0.0, 1.0),
    Mark.EXCESS_RING: (0.34, 0.71, 0.91, 1.0),
    Mark.MISFIT: (0.80, 0.47, 0.65, 0.7),
    Mark.IGNORED: (0.5, 0.5, 0.5, 0.45),
    Mark.DEFECT: (0.0, 0.62, 0.45, 0.9),
}
MEANINGS: dict[int, str] = {
    Mark.LOST: "too little light",
    Mark.EXCESS: "too much light",
    Mark.MISFIT: "misfit",
    Mark.IGNORED: "ignored",
    Mark.DEFECT: "set aside",
}
IN_3D = (Mark.LOST, Mark.EXCESS)  # the others would bury the object


def marks_of(
    direction: np.ndarray,
    misfit: np.ndarray,
    defects: np.ndarray | None = None,
    observed: np.ndarray | None = None,
) -> np.ndarray:
    """A `Mark` for each pixel of a frame. What may be widespread is hatched, not covered."""
    marks = np.zeros(direction.shape, np.uint8)
    rows, columns = np.indices(marks.shape[-2:], sparse=True)
    stroke = max(round(max(marks.shape[-2:]) / _PIXELS_PER_STROKE), 1)
    hatch = (rows + columns) % (_HATCH * stroke) < stroke
    marks[(misfit != 0) & hatch] = Mark.MISFIT
    if observed is not None:
        marks[(observed == 0) & hatch] = Mark.IGNORED
    if defects is not None and defects.any():
        aside = defects != 0
        within = ndimage.minimum_filter(aside, 3, axes=(-2, -1))
        marks[aside & (hatch | ~within)] = Mark.DEFECT
    places = ndimage.label(direction)[0]
    for number, box in enumerate(ndimage.find_objects(places), 1):
        too_bright = direction[box][places[box] == number][0] > 0
        _ring(marks, box, stroke, Mark.EXCESS_RING if too_bright else Mark.LOST_RING)
    marks[direction < 0], marks[direction > 0] = Mark.LOST, Mark.EXCESS
    return marks


def _ring(marks: np.ndarray, box: tuple[slice, ...], stroke: int, mark: Mark) -> None:
    *planes, along_y, along_x = box
    radius = 0.7 * max(span.stop - span.start for span in (along_y, along_x)) + 4 * stroke
    centre = [(span.start + span.stop - 1) / 2 for span in (along_y, along_x)]
    near = tuple(
        slice(max(int(middle - radius) - stroke, 0), min(int(middle + radius) + stroke + 2, size))
        for middle, size in zip(centre, marks.shape[-2:], strict=True)
    )
    rows, columns = np.ogrid[near]
    beyond = np.hypot(rows - centre[0], columns - centre[1]) - radius
    marks[(*planes, *near)][..., (beyond >= 0) & (beyond < stroke)] = mark
