"""The peaks and gaps that a line crosses.

The line is drawn after looking at the data. It is tested with the frame's own windows and
threshold, so any number of lines fall under the one promise.
"""

from dataclasses import dataclass

import numpy as np

from napari_smre.statistics.confirmation.marks import Marks, Scored, ScoredLines
from napari_smre.statistics.confirmation.rings import Rings
from napari_smre.statistics.confirmation.scores import Light, Taps, paired_score
from napari_smre.statistics.confirmation.windows import (
    CREST_WIDTHS,
    DIRECTIONS,
    FLANK,
    LINE_WIDTHS,
    STRIDES,
    Bank,
    Thresholds,
)

_NEAR = 0.75  # sigmas between a mark and the peak or dip that it speaks for
_MOST_TURN = 0.3 * DIRECTIONS  # between the line and the way across a mark


@dataclass(frozen=True, eq=False)
class Line:
    """One sample for each pixel along the axis that it mostly follows."""

    points: np.ndarray  # [sample, axis], in whole pixels
    step: np.ndarray  # from one sample to the next
    strip: np.ndarray  # [sample, pixel, axis]: the pixels beside each sample, in its plane
    bank: Bank

    @classmethod
    def between(cls, ends: np.ndarray, shape: tuple[int, ...], bank: Bank) -> "Line":
        """As far as it lies within the frame."""
        span = ends[1] - ends[0]
        axis = int(np.abs(span).argmax())
        step = span / (abs(span[axis]) or 1)
        first, last = np.clip(np.rint(ends[:, axis]), -1, shape[axis])
        travelled = (first - ends[0, axis]) * step[axis] + np.arange(abs(last - first) + 1)
        points = np.rint(ends[0] + travelled[:, None] * step).astype(np.int64)
        points = points[((points >= 0) & (points < shape)).all(1)]
        if len(points) < 3:
            raise ValueError("The line must cross at least three pixels of the image.")
        sideways = np.array([0, step[2], -step[1]] if step[1:].any() else [0, 0, 1])
        sideways = sideways / np.abs(sideways).max()
        half = round(np.linalg.norm(sideways * bank.sigma) / (sideways @ sideways))
        offsets = np.rint(np.arange(-half, half + 1)[:, None] * sideways).astype(np.int64)
        return cls(points, step, np.clip(points[:, None] + offsets, 0, np.array(shape) - 1), bank)

    @property
    def _pace(self) -> np.ndarray:
        """`step` in sigmas."""
        return self.step / np.maximum(self.bank.sigma, 0.5)

    @property
    def _direction(self) -> float | None:
        """As an index, or None for a line that mostly follows z."""
        dz, dy, dx = self._pace
        return None if abs(dz) > np.hypot(dy, dx) else np.arctan2(dy, dx) / np.pi * DIRECTIONS

    def confirmed(
        self,
        peaks: np.ndarray,
        dips: np.ndarray,
        light: Light,
        marks: Marks,
        rings: Rings,
        thresholds: Thresholds,
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each of the picture's peaks, and for each dip between two of them."""
        spacings = np.diff(peaks) * np.linalg.norm(self._pace)
        room = np.minimum(np.append(spacings, np.inf), np.append(np.inf, spacings))[: len(peaks)]
        sure = self._scores(peaks, 1, 0.75 * room, light, rings) > thresholds.lines
        sure |= self._meets(peaks, marks.crests.above(thresholds.lines))
        sure |= self._meets(peaks, marks.spots.above(thresholds.spots))
        apart = self._scores(dips, -1, 0.75 * spacings, light, rings) > thresholds.lines
        apart |= self._meets(dips, marks.valleys.above(thresholds.lines))
        # Two confirmed peaks each fall towards the other, so there is a gap however wide it is.
        return sure, apart | (sure[:-1] & sure[1:] & (spacings > 2 * FLANK * CREST_WIDTHS[-1]))

    def _meets(self, samples: np.ndarray, details: Scored) -> np.ndarray:
        if isinstance(details, ScoredLines):
            if self._direction is None:
                return np.zeros(len(samples), bool)
            turn = (details.across - self._direction) % DIRECTIONS
            details = details.only(np.minimum(turn, DIRECTIONS - turn) <= _MOST_TURN)
        reach = np.maximum(_NEAR * np.array(self.bank.sigma), 1)
        near = (
            (np.abs(details.where - point) <= reach).all(1).any() for point in self.points[samples]
        )
        return np.fromiter(near, bool, len(samples))

    def _scores(
        self, samples: np.ndarray, sign: int, room: np.ndarray, light: Light, rings: Rings
    ) -> np.ndarray:
        """The best of the smallest round windows, and of those that fit into `room` sigmas."""
        direction, scores = self._direction, np.zeros(len(samples))
        nearest = round((direction or 0) / STRIDES[0]) * STRIDES[0] % DIRECTIONS
        # With no tap counted as whole, each is summed from the pixels.
        taps = Taps(light.values, light.variance, np.zeros(light.values.shape, bool))
        allowances = rings.at(self.points[samples])
        for width in CREST_WIDTHS if sign > 0 else LINE_WIDTHS:
            size = self.bank.sizes[width]
            step = np.array([size.step_z, 0, 0] if direction is None else [0, *size.steps[nearest]])
            fits = (FLANK * width <= room) | (width <= CREST_WIDTHS[0])
            for n in np.flatnonzero(fits):
                z, y, x = self.points[samples[n]].tolist()
                window = z, y, x, nearest
                sides = (
                    sign
                    * paired_score(
                        light,
                        taps,
                        size,
                        window,
                        0,
                        tuple(side.tolist()),
                        sign * allowances[n],
                    )
                    for side in (step, -step)
                )
                scores[n] = max(scores[n], min(sides))
        return scores
