"""How the axes of a recording are read: which are solved together, and which are independent."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_NOUNS = {"T": "time points", "C": "channels", "S": "colours", "P": "positions", "Z": "planes"}
_MEANINGLESS = "QABDEFGHIJKLMNORUVW"

Frame = Mapping[str, int]  # the index along each axis that is not solved
Box = tuple[slice, ...]  # a range along each solved axis


def guess_axes(shape: Sequence[int], rgb: bool = False) -> str:
    """Letters for an array that has none. An axis of up to four entries is taken for channels.

    >>> guess_axes((2, 64, 64)), guess_axes((9, 2, 64, 64)), guess_axes((64, 64, 3), rgb=True)
    ('CYX', 'ZCYX', 'YXS')
    """
    leading = list(shape[: -3 if rgb else -2])
    labels = [""] * len(leading)
    short = [index for index, size in enumerate(leading) if 1 < size <= 4]
    if short and not rgb:
        labels[short[-1]] = "C"
    free = [index for index, label in enumerate(labels) if not label]
    for index, letter in zip(reversed(free), "ZT", strict=False):
        labels[index] = letter
    return _filled(labels) + ("YXS" if rgb else "YX")


def _filled(labels: Sequence[str]) -> str:
    """Each axis without a letter gets one that has no meaning."""
    if labels.count("") > len(_MEANINGLESS):
        raise ValueError(f"The image has more than {len(_MEANINGLESS)} axes besides space.")
    spare = iter(_MEANINGLESS)
    return "".join(label or next(spare) for label in labels)


def axis_letters(axes: Any) -> str:
    """`axes` in capitals, if it can name the axes of an image."""
    letters = axes.strip().upper() if isinstance(axes, str) else ""
    distinct = letters.isascii() and letters.isalpha() and len(set(letters)) == len(letters)
    if not distinct or len(set(letters) & set("ZYX")) < 2:
        raise ValueError(
            f"The axes must be distinct letters such as TCZYX, with at least two of Z, Y and X, "
            f"but they are {axes!r}."
        )
    return letters


@dataclass(frozen=True)
class Layout:
    """`solved` names the axes that are deconvolved together: "YX", "ZYX", or "ZX" for a section.

    One of the other axes may hold channels. Each index along the rest is a frame.
    """

    shape: tuple[int, ...]
    axes: str
    solved: str
    pixel_size_nm: dict[str, float]

    @classmethod
    def of(
        cls, shape: Sequence[int], axes: str, pixel_size_nm: Mapping[str, float], deep: bool
    ) -> "Layout":
        """Volumes if `deep` and the array has them; an unknown axis then counts as Z."""
        axes, shape = axis_letters(axes), tuple(int(size) for size in shape)
        if len(axes) != len(shape):
            raise ValueError(
                f"The axes {axes} do not fit an image of shape {shape}: give {len(shape)} letters."
            )
        if 0 in shape:
            raise ValueError(f"The image is empty: its shape is {shape}.")
        long = [axis for axis, size in zip(axes, shape, strict=True) if size > 1]
        unknown = [axis for axis in long if axis not in _NOUNS and axis not in "YX"]
        if deep and "Z" not in axes and unknown:
            return cls.of(shape, axes.replace(unknown[-1], "Z"), pixel_size_nm, deep)
        solved = "".join(axis for axis in "ZYX" if axis in long)
        if len(solved) < 2:
            solved = "".join(axis for axis in "ZYX" if axis in axes)[-2:]
        elif len(solved) == 3 and not deep:
            scanned_upright = axes.index("Y") < axes.index("Z") < axes.index("X")
            solved = "ZX" if scanned_upright else "YX"
        return cls(shape, axes, solved, dict(pixel_size_nm))

    @classmethod
    def trailing(cls, shape: Sequence[int], ndim: int, channel_axis: int | None = None) -> "Layout":
        """For a plain array, whose last `ndim` axes are solved together."""
        leading = ["C" if axis == channel_axis else "" for axis in range(len(shape) - ndim)]
        return cls(tuple(shape), _filled(leading) + "ZYX"[-ndim:], "ZYX"[-ndim:], {})

    @property
    def channel_axis(self) -> int | None:
        return next((self.axes.index(axis) for axis in "CS" if axis in self.axes), None)

    @property
    def channel_count(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def is_stack(self) -> bool:
        """Whether it has several planes along z, however they are solved."""
        return "Z" in self.axes and self.shape[self.axes.index("Z")] > 1

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """The size of what is solved together."""
        return tuple(self.shape[self.axes.index(axis)] for axis in self.solved)

    @property
    def volume_shape(self) -> tuple[int, ...]:
        """A frame's size as the solvers see it: (z, y, x), where a plane has depth 1."""
        return (1, *self.frame_shape)[-3:]

    @property
    def frame_count(self) -> int:
        """In each channel."""
        return math.prod(self.shape) // math.prod(self.frame_shape) // self.channel_count

    def frames(self, channel: int) -> Iterator[Frame]:
        """Those of one channel. Time runs fastest."""
        sizes = dict(zip(self.axes, self.shape, strict=True))
        fixed = {} if self.channel_axis is None else {self.axes[self.channel_axis]: channel}
        free = [axis for axis in self.axes if axis not in self.solved and axis not in fixed]
        free.sort(key="T".__eq__)
        for index in np.ndindex(*(sizes[axis] for axis in free)):
            yield fixed | dict(zip(free, index, strict=True))

    def all_frames(self) -> list[tuple[Frame, int]]:
        """Every frame with its channel, in the array's own order."""
        sizes = {a: n for a, n in zip(self.axes, self.shape, strict=True) if a not in self.solved}
        frames = (dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values()))
        return [(frame, self.channel_of(frame)) for frame in frames]

    def channel_of(self, frame: Frame) -> int:
        return 0 if self.channel_axis is None else frame[self.axes[self.channel_axis]]

    def channel(self, data: Any, channel: int) -> Any:
        """All of one channel, without its axis."""
        if self.channel_axis is None:
            return data
        return data[(slice(None),) * self.channel_axis + (channel,)]

    def take(
        self,
        data: Any,
        frame: Frame,
        box: Sequence[slice] | None = None,
        scheduler: str | None = "synchronous",
    ) -> np.ndarray:
        """One frame, or a box out of it, with its axes in the order of `solved`.

        Of a NumPy array it is a view. A dask array is read here, even if a cluster is connected,
        unless `scheduler` is None.
        """
        values = self.view(data, frame, box)
        if hasattr(values, "compute"):
            return np.asanyarray(values.compute(scheduler=scheduler))
        return values

    def view(self, data: Any, frame: Frame, box: Sequence[slice] | None = None) -> Any:
        """As `take`, but a dask array stays unread."""
        values = data[self._index(frame, box)]
        values = values if hasattr(values, "compute") else np.asanyarray(values)
        return values.transpose(np.argsort(self._order).tolist())

    def volume(self, array: np.ndarray, frame: Frame) -> np.ndarray:
        """A view of one frame in the shape `volume_shape`."""
        return self.take(array, frame)[(None,) * (3 - len(self.solved))]

    def put(self, data: Any, frame: Frame, box: Sequence[slice] | None, values: np.ndarray) -> None:
        data[self._index(frame, box)] = values.transpose(self._order)

    def locate(self, frame: Frame, points: np.ndarray) -> np.ndarray:
        """The array's coordinates of points that are given along the solved axes, one a row."""
        along = {**frame, **dict(zip(self.solved, np.transpose(points), strict=True))}
        return np.stack(np.broadcast_arrays(*(along[axis] for axis in self.axes)), -1, dtype=float)

    def per_channel(self, name: str, value: Any) -> tuple[Any, ...]:
        """One value for all channels, or a list of them, as one for each."""
        if not isinstance(value, list | tuple):
            return (value,) * self.channel_count
        if self.channel_axis is None:
            raise ValueError(f"With one {name} per channel, say which axis is the channel_axis.")
        if len(value) != self.channel_count:
            raise ValueError(
                f"The image has {self.channel_count} channels, but {len(value)} of {name} were "
                "given."
            )
        return tuple(value)

    def as_given(self, per_channel: Sequence[Any]) -> Any:
        """One value for an image without a channel axis, else a tuple."""
        return per_channel[0] if self.channel_axis is None else tuple(per_channel)

    def _index(self, frame: Frame, box: Sequence[slice] | None) -> tuple[Any, ...]:
        box = box or (slice(None),) * len(self.solved)
        where = {**frame, **dict(zip(self.solved, box, strict=True))}
        return tuple(where[axis] for axis in self.axes)

    @property
    def _order(self) -> list[int]:
        return [self.solved.index(axis) for axis in self.axes if axis in self.solved]

    def describe(self) -> str:
        """
        >>> Layout.of((3, 2, 5, 170, 240), "TCZYX", {}, deep=True).describe()
        '3 time points × 2 channels, each a volume of 5 × 170 × 240 (ZYX)'
        """
        counts = [
            f"{size} {_NOUNS.get(axis, 'frames')}"
            for axis, size in zip(self.axes, self.shape, strict=True)
            if axis not in self.solved and size > 1
        ]
        kind = {"ZYX": "volume", "YX": "plane"}.get(self.solved, "vertical section")
        each = f"{kind} of {' × '.join(map(str, self.frame_shape))} ({self.solved})"
        return f"{' × '.join(counts)}, each a {each}" if counts else f"one {each}"
