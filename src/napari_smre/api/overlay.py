"""The overlay: the few places where a picture is furthest from the data.

All failing windows together cover most of an image, which tells nothing. The marks on screen, the
saved mask, the table and the caption all come from this one selection.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_smre.api.report import Report

PLACES = 20
_FINE_SIDE = 7  # larger windows mostly tell of a slight excess in the dark
_WIDEST_PLACE = 20
_SHARE_OF_ONE = 0.01  # of the frame, under one place
_SHARE_OF_ALL = 0.0025  # of the frame, for each place that is asked for
_MOST_SHARE = 0.25
_CANDIDATES = 20_000


@dataclass(frozen=True)
class Place:
    """`centre` and `width` are in pixels. `direction` is as in `Report`."""

    centre: tuple[float, ...]
    width: int
    direction: int


@dataclass(frozen=True, eq=False)
class Overlay:
    """Of one frame. `mask` and `direction` are as in `Report`, but 0 outside the `places`."""

    mask: np.ndarray = field(repr=False)
    direction: np.ndarray = field(repr=False)
    places: tuple[Place, ...] = ()
    sides: tuple[int, int] = (1, _FINE_SIDE)

    @classmethod
    def of(
        cls, report: Report, count: int = PLACES, sides: tuple[int, int] | None = None
    ) -> "Overlay":
        """The `count` worst places among the failing windows of these `sides`, the worst first.

        By default the windows are small, and the places cover at most 5 % of the frame. The
        windows' own scores cannot rank them: an SMRE lies at its threshold in all that hold it.
        So a place is the worse, the more residual its failing pixels add up to.
        """
        width = widest_place(report.observed.shape)
        fine, coarse = (1, min(width, _FINE_SIDE)), (1, width)
        for chosen in [sides] if sides else dict.fromkeys((fine, coarse)):
            shown = report.at(sides=chosen)
            if (signs := shown.direction).any():
                break
        failing, mask, direction = shown.mask, np.zeros(signs.shape, np.uint8), np.zeros_like(signs)
        room = np.clip(count * _SHARE_OF_ALL, _SHARE_OF_ONE, _MOST_SHARE) * mask.size
        near_a_place = np.zeros(signs.shape, bool)
        places: list[Place] = []
        for pixel in _worst_first(signs, report.residual, width):
            if near_a_place[pixel]:
                continue
            box = _box(pixel, width)
            patches = ndimage.label((signs[box] == signs[pixel]) & ~near_a_place[box])[0]
            corner = [span.start for span in box]
            own = patches == patches[tuple(np.subtract(pixel, corner))]
            room -= np.count_nonzero(own)
            if room < 0 or len(places) == count:
                break
            mask[box][own], direction[box][own] = failing[box][own], signs[pixel]
            near_a_place[_box(pixel, 2 * width + 2)] = True
            inside = np.argwhere(own) + corner
            centre, extent = inside.mean(axis=0).tolist(), int(np.ptp(inside, axis=0).max()) + 1
            places.append(Place(tuple(centre), extent, int(signs[pixel])))
        return cls(mask, direction, tuple(places), chosen)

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


def widest_place(shape: tuple[int, ...]) -> int:
    """In pixels.

    >>> widest_place((798, 798)), widest_place((64, 72)), widest_place((5, 170, 240))
    (20, 6, 12)
    """
    side = (_SHARE_OF_ONE * np.prod(shape, dtype=float)) ** (1 / len(shape))
    return int(np.clip(side, 1, _WIDEST_PLACE))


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


def _worst_first(signs: np.ndarray, residual: np.ndarray, width: int) -> Iterator[tuple[int, ...]]:
    """The failing pixels, by the residual of the failing pixels around each."""
    around = ndimage.uniform_filter(
        residual * (signs != 0), max(width // 2, 1) | 1, mode="constant"
    )
    failing = np.flatnonzero(signs)
    order = np.argsort(-(around * signs).ravel()[failing], kind="stable")[:_CANDIDATES]
    return zip(
        *(along.tolist() for along in np.unravel_index(failing[order], signs.shape)), strict=True
    )


def _box(centre: tuple[int, ...], width: int) -> tuple[slice, ...]:
    return tuple(slice(max(x - width // 2, 0), x - width // 2 + width) for x in centre)
