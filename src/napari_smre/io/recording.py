"""What a file holds: pixels, and what it says about them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre.model.acquisition import Optics


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a file says about one of its images.

    Attributes
    ----------
    shape, dtype
        Those of the pixels.
    axes
        One letter for each axis: T time, C channel, Z, Y and X space, S the colours of an RGB
        picture, P position. Any other letter, usually Q, marks an axis of unknown meaning.
    pixel_size_nm
        By axis letter. It holds only what the file really knows.
    channel_names
        One for each channel, or none.
    channel_colours
        As "#RRGGBB": one for each channel, or none.
    optics
        One for each channel. An image with no axis C has one channel.
    frame_interval_s
        The time from one step along T to the next, if the file knows it.
    position_nm
        Where the stage stood, by axis letter. It holds only what the file knows.
    series_names
        One for each image in the file.
    notes
        What the user should know about the reading, in sentences.
    description
        The file's free text. In a result of this package it holds the settings, as JSON.
    files
        The files over which the image is spread, if it is not all in the one that was opened.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    axes: str
    pixel_size_nm: dict[str, float] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    channel_colours: tuple[str, ...] = ()
    optics: tuple[Optics, ...] = ()
    frame_interval_s: float | None = None
    position_nm: dict[str, float] = field(default_factory=dict)
    series_names: tuple[str, ...] = ("",)
    notes: tuple[str, ...] = ()
    description: str = field(default="", repr=False)
    files: frozenset[Path] = field(default=frozenset(), repr=False)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def channel_count(self) -> int:
        return self.shape[self.axes.index("C")] if "C" in self.axes else 1

    def acquisition(self, channels: Sequence[int] | None = None) -> dict[str, Any]:
        """What a result keeps of these channels, or of all, as arguments for `write_image`."""
        kept: dict[str, Any] = {
            name: values if channels is None or not values else tuple(values[c] for c in channels)
            for name in ("channel_names", "channel_colours", "optics")
            for values in [getattr(self, name)]
        }
        return kept | {"frame_interval_s": self.frame_interval_s, "position_nm": self.position_nm}


@dataclass(frozen=True, kw_only=True)
class Recording(Header):
    """A `Header` and its pixels: `data`, a NumPy array or a lazy dask array, as stored."""

    data: Any = field(repr=False, compare=False)
