"""The overlay: the few places where a picture is furthest from the data.

All failing windows together cover most of an image, which tells nothing. The marks on screen, the
saved mask, the table and the caption all come from this one selection.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_smre.api.report import Region, Report

PLACES = 20
_LARGEST_SIDE = 20
_SHARE_OF_ONE = 0.01  # of the frame, under one window
_SHARE_OF_ALL = 0.0025  # of the frame, for each place that is asked for
_MOST_SHARE = 0.25
_CANDIDATES_PER_PLACE = 5


@dataclass(frozen=True, eq=False)
class Overlay:
    """Of one frame. `mask` and `direction` are as in `Report`, but 0 outside the `places`."""

    mask: np.ndarray = field(repr=False)
    direction: np.ndarray = field(repr=False)
    places: tuple[Region, ...] = ()

    @classmethod
    def of(
        cls, report: Report, count: int = PLACES, sides: tuple[int, int] | None = None
    ) -> "Overlay":
        """The `count` worst failing windows that do not touch, among those of these `sides`.

        By default the windows are small, and together cover at most 5 % of the frame.
        """
        shape = report.observed.shape
        shown = report.at(sides=sides or (1, largest_side(shape)))
        failing = shown.mask > 0
        mask, direction = np.zeros(shape, np.uint8), np.zeros(shape, np.int8)
        room = min(count * _SHARE_OF_ALL, _MOST_SHARE) * mask.size
        places: list[Region] = []
        for region in shown.worst_regions(_CANDIDATES_PER_PLACE * count):
            box = _box(region, margin=0)
            window = failing[box]
            area = np.count_nonzero(window)
            if area > room or mask[_box(region, margin=2)].any():
                continue
            mask[box] = window * np.uint8(min(region.side, 255))
            direction[box] = window * np.int8(region.direction)
            room -= area
            places.append(region)
            if len(places) == count:
                break
        return cls(mask, direction, tuple(places))

    @cached_property
    def count(self) -> int:
        """The number of separate marks."""
        return int(ndimage.label(self.mask)[1])

    @property
    def share(self) -> float:
        return np.count_nonzero(self.mask) / self.mask.size

    @property
    def sentence(self) -> str:
        return overlay_sentence(self.count, self.share)


def largest_side(shape: tuple[int, ...]) -> int:
    """Of the windows that are marked by default.

    >>> largest_side((798, 798)), largest_side((64, 72)), largest_side((5, 170, 240))
    (20, 6, 12)
    """
    side = (_SHARE_OF_ONE * np.prod(shape, dtype=float)) ** (1 / len(shape))
    return int(np.clip(side, 1, _LARGEST_SIDE))


def overlay_sentence(count: int, share: float) -> str:
    """
    >>> overlay_sentence(20, 0.0123)
    'The 20 places where it is furthest from the data are marked (1.23 % of the image).'
    """
    if not count:
        return "No small place departs from the data."
    places = "place" if count == 1 else f"{count} places"
    verb = "is" if count == 1 else "are"
    percent = f"{100 * share:.2f}" if share >= 0.00005 else "under 0.01"
    return (
        f"The {places} where it is furthest from the data {verb} marked ({percent} % of the image)."
    )


def _box(region: Region, margin: int) -> tuple[slice, ...]:
    starts = (int(np.ceil(centre - region.side / 2)) for centre in region.centre)
    return tuple(slice(max(x - margin, 0), x + region.side + margin) for x in starts)
