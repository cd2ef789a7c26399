"""What background work sends to be shown: the content of one layer."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_smre.api.axes import Box, Frame, Layout

RAW, RECONSTRUCTION, REFINED, GLOBAL = "raw", "reconstruction", "refined", "global"
VIOLATIONS, CONFIRMATION, SPOTS, RESIDUALS = "violations", "confirmation", "spots", "residuals"

_SAMPLED_PIXELS = 250_000


@dataclass(frozen=True)
class Cutout:
    """A box in one frame of a recording."""

    layout: Layout
    frame: Frame
    box: Box

    @classmethod
    def whole(cls, layout: Layout, frame: Frame) -> "Cutout":
        return cls(layout, frame, tuple(slice(0, size) for size in layout.frame_shape))

    @property
    def channel(self) -> int:
        return self.layout.channel_of(self.frame)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.box)

    @property
    def ranges(self) -> tuple[range, ...]:
        """Along each axis of the recording."""
        spans = zip(self.layout.solved, self.box, strict=True)
        solved = {axis: range(span.start, span.stop) for axis, span in spans}
        others = {axis: range(index, index + 1) for axis, index in self.frame.items()}
        return tuple((solved | others)[axis] for axis in self.layout.axes)

    def cropped(self, view: dict[str, tuple[int, int]], longest: int) -> "Cutout":
        """What lies in `view`, a range for some axes, with at most `longest` pixels along each."""
        box = []
        for axis, span in zip(self.layout.solved, self.box, strict=True):
            start, stop = view.get(axis, (span.start, span.stop))
            length = min(max(stop - start, 1), longest, span.stop - span.start)
            start = min(max((start + stop - length) // 2, span.start), span.stop - length)
            box.append(slice(start, start + length))
        return replace(self, box=tuple(box))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """An array along the solved axes, as a view with all axes of the recording."""
        axes, solved = self.layout.axes, self.layout.solved
        ordered = values.transpose([solved.index(axis) for axis in axes if axis in solved])
        return ordered[tuple(slice(None) if axis in solved else None for axis in axes)]

    def locate(self, points: Any) -> np.ndarray:
        """The recording's coordinates of points in the box, one a row."""
        points = np.reshape(points, (-1, len(self.box))) + [span.start for span in self.box]
        return self.layout.locate(self.frame, points)


@dataclass(frozen=True, eq=False, kw_only=True)
class Content:
    """`values` fill `ranges` of the recording. For spots, they are its coordinates.

    Attributes
    ----------
    record
        Becomes the layer's `metadata["smre"]`.
    contrast
        For a picture.
    sentence, labels
        For marks: what they add up to, and which of them occur.
    features
        For spots: the columns of their table.
    """

    role: str
    channel: int
    values: Any = field(repr=False)
    ranges: tuple[range, ...]
    record: dict[str, Any] = field(default_factory=dict, repr=False)
    final: bool = True
    converged: bool = True
    contrast: tuple[float, float] | None = None
    sentence: str = ""
    labels: frozenset[int] = frozenset()
    features: dict[str, np.ndarray] | None = field(default=None, repr=False)


def sample_of(image: Any) -> np.ndarray:
    """Some of an image's pixels, from all over it unless it is lazy."""
    if not isinstance(image, np.ndarray):  # the middle of the middle plane has to do
        middle = [size // 2 for size in image.shape]
        crop = [slice(max(index - 512, 0), index + 512) for index in middle[-2:]]
        image = np.asarray(image[(*middle[:-2], *crop)])
    return image.flat[:: image.size // _SAMPLED_PIXELS | 1]


def contrast_of(image: Any) -> tuple[float, float]:
    """Contrast limits under which a few bright spots do not leave the rest dark."""
    sample = sample_of(image).astype(float)
    sample = sample[np.isfinite(sample)]
    levels = np.percentile(sample, (0.1, 99.9, 100)) if sample.size else np.zeros(3)
    low, high, peak = levels.tolist()
    high = max(high, low + 0.1 * (peak - low))  # sparse spots keep their shape
    return low, high if high > low else low + max(abs(low), 1.0)
