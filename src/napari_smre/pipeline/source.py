"""A recording that is read tile by tile, and what is measured once for each of its channels.

If each tile measured for itself, films would flicker and tiles would differ in sharpness.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from napari_smre.api import inputs
from napari_smre.api.axes import Box, Frame, Layout
from napari_smre.io import Recording
from napari_smre.model.acquisition import Optics
from napari_smre.model.camera import CameraMaps
from napari_smre.model.noise import Noise
from napari_smre.model.noise_estimation import NoiseAnalysis
from napari_smre.model.width_estimation import estimate_fwhm
from napari_smre.pipeline.sample import noise_from, sample_plan
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.tiling import Tiling
from napari_smre.statistics.confirmation.details import TOP_PERCENTILE

_CROP_SIDES = {2: (320, 320), 3: (48, 128, 128)}
_CROPS = 3
_WIDTH_PIXELS, _WIDTH_SIDE, _FEWEST_WIDTH_PLANES = 2**24, 4096, 4  # read, to find the width in
_CANDIDATES = 64
_CANDIDATE_FRAMES = 4


@dataclass(eq=False)
class Source:
    """The pixels, and what their file says. Measurements are remembered, so `data` must not change.

    Attributes
    ----------
    data
        Anything with a shape, a dtype and indexing.
    optics
        One for each channel, or none.
    observed
        False or 0 on pixels to ignore. It is broadcast to the data's shape.
    estimate, fit_scale
        Another program's picture of the same shape, to be judged in place of ours, as in `check`.
    scheduler
        Reads dask arrays. By default that is done here, so that a cluster needs no files.
    """

    data: Any
    axes: str
    pixel_size_nm: Mapping[str, float] | None = None
    optics: Sequence[Optics] = ()
    observed: Any = None
    estimate: Any = None
    fit_scale: bool = False
    scheduler: str | None = "synchronous"
    measured: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        inputs.require_real("image", self.data.dtype)
        self.observed = inputs.checked_mask(self.observed, tuple(self.data.shape))

    @classmethod
    def of(cls, recording: Recording, **more: Any) -> "Source":
        return cls(
            recording.data, recording.axes, recording.pixel_size_nm, recording.optics, **more
        )

    def layout(self, settings: Settings) -> Layout:
        return settings.layout(self.data.shape, self.axes, self.pixel_size_nm)

    def read(self, layout: Layout, frame: Frame, box: Box) -> tuple[np.ndarray, np.ndarray | None]:
        """The pixels in a box, and which of them are observed."""
        pixels = layout.take(self.data, frame, box, self.scheduler)
        if self.observed is None:
            return pixels, None
        return pixels, layout.take(self.observed, frame, box, self.scheduler)

    def noise(
        self,
        layout: Layout,
        channel: int,
        kind: Noise | None = None,
        camera: CameraMaps | None = None,
    ) -> tuple[Noise, NoiseAnalysis | None]:
        """An estimate of that kind: from neighbouring frames, or from the middle volume."""
        key = "noise", layout.axes, layout.solved, channel, kind, camera
        if key not in self.measured:
            self.measured[key] = noise_from(kind, *self._sample(layout, channel, camera))
        return self.measured[key]

    def fwhm_px(self, layout: Layout, channel: int) -> float:
        """The lateral FWHM that the image shows. ValueError where it does not tell."""
        key = "width", layout.axes, channel
        if key not in self.measured:
            try:
                self.measured[key] = self._fwhm_px(layout, channel)
            except ValueError as error:
                self.measured[key] = str(error)
        if isinstance(found := self.measured[key], str):
            raise ValueError(found)
        return found

    def _fwhm_px(self, layout: Layout, channel: int) -> float:
        if not layout.solved.endswith("YX"):
            raise ValueError("The FWHM cannot be read from a vertical section.")
        planes = replace(layout, solved="YX")
        count, sizes = planes.frame_count, layout.pixel_size_nm
        wanted = max(_WIDTH_PIXELS // math.prod(planes.frame_shape), _FEWEST_WIDTH_PLANES)
        step = -(-count // wanted)
        frames = islice(planes.frames(channel), (count - 1) % step // 2, None, step)
        box = tuple(
            slice(max(n - _WIDTH_SIDE, 0) // 2, (n + _WIDTH_SIDE) // 2) for n in planes.frame_shape
        )
        crops = (self.read(planes, frame, box) for frame in frames)
        stack = np.stack([_with_holes(*crop) for crop in crops])
        size = sizes.get("X", 1.0)
        return estimate_fwhm(stack, (sizes.get("Y", size), size)) / size

    def brightest(self, layout: Layout, channel: int) -> float | None:
        """The level to which a display of the channel would be scaled."""
        values = np.concatenate(self._sample(layout, channel)[0], axis=None)
        values = values[np.isfinite(values)]
        return float(np.percentile(values, TOP_PERCENTILE)) if values.size else None

    def _sample(
        self, layout: Layout, channel: int, camera: CameraMaps | None = None
    ) -> tuple[list[np.ndarray], list[np.ndarray] | None]:
        """Crops of shape (count, y, x) that fit in memory, and which pixels are observed."""
        count, shape = layout.frame_count, layout.frame_shape
        if len(shape) == 3:
            depths, boxes = sample_plan(shape)
            frames, boxes = slice(count // 2, count // 2 + 1), [(depths, *box) for box in boxes]
        else:
            frames, boxes = sample_plan((count, *shape))
        chosen = list(islice(layout.frames(channel), frames.start, frames.stop))

        def crop(array: Any, box: Box) -> np.ndarray:
            taken = (layout.take(array, frame, box, self.scheduler) for frame in chosen)
            stack = np.stack([inputs.numeric("image", values) for values in taken])
            return stack.reshape(-1, *stack.shape[-2:])

        seen = None if self.observed is None else [crop(self.observed, b) > 0 for b in boxes]
        if camera is not None:
            return [camera.crop(box).evened(crop(self.data, box)) for box in boxes], seen
        return [crop(self.data, box) for box in boxes], seen

    def telling_crops(
        self, layout: Layout, channel: int, all_planes: bool = False
    ) -> list[tuple[Frame, Box]]:
        """A few crops with much contrast, and none without an observed pixel."""
        rated = []
        for frame, box in _candidates(layout, channel, all_planes):
            pixels, observed = self.read(layout, frame, box)
            values = pixels[np.isfinite(pixels) & (True if observed is None else observed)]
            if values.size:
                # Percentiles, so that a hot pixel does not win.
                low, high = np.percentile(np.asarray(values, float), (5, 99.5))
                rated.append((high - low, (frame, box)))
        return [crop for _, crop in sorted(rated, key=lambda entry: -entry[0])[:_CROPS]]


def _with_holes(pixels: np.ndarray, observed: np.ndarray | None) -> np.ndarray:
    values = inputs.numeric("image", pixels)
    return values if observed is None else np.where(observed, values, np.float32(np.nan))


def _candidates(layout: Layout, channel: int, all_planes: bool) -> Iterator[tuple[Frame, Box]]:
    shape, count = layout.frame_shape, layout.frame_count
    first, *others = _CROP_SIDES[len(shape)]
    tiling = Tiling.of(shape, (shape[0] if all_planes else first, *others), (1,) * len(shape))
    frames = min(count, max(_CANDIDATES // len(tiling), _CANDIDATE_FRAMES))
    tiles = min(len(tiling), _CANDIDATES // frames)
    counts = [len(sizes) for sizes in tiling.cores]
    for frame in islice(layout.frames(channel), count // frames // 2, None, count // frames):
        for number in np.linspace(0, len(tiling) - 1, tiles).astype(int):
            yield frame, tiling.tile(np.unravel_index(number, counts)).core
