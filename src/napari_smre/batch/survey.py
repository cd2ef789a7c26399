"""What is decided once for a whole channel, from a sample: its noise and how to refine it.

If each piece decided for itself, films would flicker and tiles would differ in sharpness.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from napari_smre.api.axes import Frame, Layout
from napari_smre.api.tiled.sample import noise_from, sample_plan
from napari_smre.api.tiled.tiling import Box, Tiling
from napari_smre.model.noise import Noise
from napari_smre.model.noise_estimation import NoiseAnalysis

Crop = tuple[np.ndarray, np.ndarray | None]  # pixels, and which are observed

_CROP_SIDES = {2: (320, 320), 3: (48, 128, 128)}
_CROPS = 3
_CANDIDATES = 64
_CANDIDATE_FRAMES = 4


@dataclass(frozen=True)
class Source:
    """A recording that is read piece by piece."""

    data: Any
    observed: Any
    layout: Layout

    def crop(self, frame: Frame, box: Box) -> Crop:
        seen = None if self.observed is None else self.layout.take(self.observed, frame, box)
        return self.layout.take(self.data, frame, box), seen

    def noise(self, channel: int, kind: Noise | None) -> tuple[Noise, NoiseAnalysis | None]:
        """An estimate of that kind: from neighbouring frames, or from the middle volume."""
        layout = self.layout
        count, shape = layout.frame_count, layout.frame_shape
        if len(shape) == 3:
            depths, boxes = sample_plan(shape)
            frames, boxes = slice(count // 2, count // 2 + 1), [(depths, *box) for box in boxes]
        else:
            frames, boxes = sample_plan((count, *shape))
        chosen = list(islice(layout.frames(channel), frames.start, frames.stop))

        def crops(array: Any) -> list[np.ndarray]:
            stacks = (np.stack([layout.take(array, f, box) for f in chosen]) for box in boxes)
            return [stack.reshape(-1, *stack.shape[-2:]) for stack in stacks]

        seen = None if self.observed is None else crops(self.observed)
        return noise_from(kind, crops(self.data), seen)

    def telling_crops(self, channel: int) -> list[Crop]:
        """A few crops with much contrast, and none without an observed pixel."""
        best: list[tuple[float, Crop]] = []
        for pixels, observed in self._candidates(channel):
            values = pixels[np.isfinite(pixels) & (True if observed is None else observed)]
            if values.size:
                # Percentiles, so that a hot pixel does not win.
                low, high = np.percentile(values.astype(float), (5, 99.5))
                best.append((high - low, (pixels, observed)))
                best = sorted(best, key=lambda entry: -entry[0])[:_CROPS]
        return [crop for _, crop in best]

    def _candidates(self, channel: int) -> Iterator[Crop]:
        shape, count = self.layout.frame_shape, self.layout.frame_count
        tiling = Tiling.of(shape, _CROP_SIDES[len(shape)], (1,) * len(shape))
        frames = min(count, max(_CANDIDATES // len(tiling), _CANDIDATE_FRAMES))
        tiles = min(len(tiling), _CANDIDATES // frames)
        counts = [len(sizes) for sizes in tiling.cores]
        for frame in islice(
            self.layout.frames(channel), count // frames // 2, None, count // frames
        ):
            for number in np.linspace(0, len(tiling) - 1, tiles).astype(int):
                yield self.crop(frame, tiling.tile(np.unravel_index(number, counts)).core)
