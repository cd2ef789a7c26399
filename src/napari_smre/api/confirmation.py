"""What `confirm` returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_smre.api import inputs
from napari_smre.api.axes import Frame, Layout
from napari_smre.model.noise import Noise
from napari_smre.model.psf import PSF
from napari_smre.statistics.confirmation.marks import CONFIRMED, GAP, UNCONFIRMED, Marks, Tally
from napari_smre.statistics.confirmation.rings import Rings
from napari_smre.statistics.confirmation.scores import Light
from napari_smre.statistics.confirmation.windows import Bank, Thresholds

if TYPE_CHECKING:
    from napari_smre.api.line_profile import Profile


@dataclass(frozen=True, eq=False)
class ScannedFrame:
    marks: Marks
    light: Light
    bank: Bank
    rings: Rings
    psf: PSF | None
    noise: Noise


@dataclass(frozen=True, eq=False)
class Findings:
    """All that does not depend on alpha. After a stop, the last frames are missing."""

    layout: Layout
    whole_shape: tuple[int, ...]
    frames: list[ScannedFrame]
    picture: np.ndarray
    fitted: np.ndarray | None
    notes: tuple[str, ...]
    cancelled: bool


def methods_sentence(alpha: float) -> str:
    """For a paper's methods."""
    return (
        "Filaments, spots and gaps in the picture were tested against the raw photon counts with "
        "a multiscale scan of centre-against-flank windows. The threshold was set such that, with "
        f"a probability of at least {100 * alpha:.4g} %, no confirmed detail in a frame is due to "
        "noise."
    )


class Confirmation:
    """The details of a picture, and which of them the data confirm. Arrays have the image's shape.

    Attributes
    ----------
    alpha
        The probability with which all confirmed marks and gaps of a frame are right.
    notes
        Where and why nothing could be confirmed, in plain sentences.
    cancelled
        Whether `progress` stopped the work.
    """

    def __init__(self, findings: Findings, alpha: float) -> None:
        self._findings, self.alpha = findings, alpha
        self.notes, self.cancelled = findings.notes, findings.cancelled

    def __repr__(self) -> str:
        return f"<Confirmation: {self.summary}>"

    def at(self, alpha: float) -> "Confirmation":
        """The same at another alpha, without computing again. A higher one only confirms less."""
        return Confirmation(self._findings, inputs.checked_alpha(alpha))

    @cached_property
    def labels(self) -> np.ndarray:
        """uint8: 1 confirmed, 2 unconfirmed, 3 gap, and 0 elsewhere."""
        layout = self._findings.layout
        labels = np.zeros(layout.shape, np.uint8)
        for frame, scanned, thresholds in self._frames():
            scanned.marks.paint(layout.volume(labels, frame), thresholds)
        return labels

    @property
    def confirmed(self) -> np.ndarray:
        """The picture's crests (filaments, membranes, spots) that the data confirm."""
        return self.labels == CONFIRMED

    @property
    def unconfirmed(self) -> np.ndarray:
        """The visible crests that they do not. These need not be false."""
        return self.labels == UNCONFIRMED

    @property
    def gaps(self) -> np.ndarray:
        """The picture's valleys that the data confirm: here there are two objects, not one."""
        return self.labels == GAP

    @property
    def spots(self) -> np.ndarray:
        """One row for each confirmed spot: where the recorded light peaks, in pixels."""
        return self._spots(None)[0]

    @property
    def spot_photons(self) -> np.ndarray:
        """The photons of each above its surroundings, if it is shaped like a Gaussian."""
        return self._spots(None)[1]

    @property
    def spot_scores(self) -> np.ndarray:
        """By how many standard deviations each stands above the highest of its flanks."""
        return self._spots(None)[2]

    @property
    def unconfirmed_spots(self) -> np.ndarray:
        """One row for each visible spot of the picture that the data do not confirm."""
        layout = self._findings.layout
        located = [
            layout.locate(
                frame, scanned.marks.spots.doubtful(t.spots).where[:, -len(layout.solved) :]
            )
            for frame, scanned, t in self._frames()
        ]
        return np.concatenate([np.empty((0, len(layout.shape))), *located])

    def spot_table(
        self,
        box: Sequence[slice] | None = None,
        origin: Sequence[float] | None = None,
        pixel_size_nm: Sequence[float] | None = None,
    ) -> dict[str, np.ndarray]:
        """The confirmed spots by column: position in pixels and in nm, photons and score.

        All arguments run along the axes of a frame. `box` selects spots, `origin` is added to their
        positions, and `pixel_size_nm` replaces the PSF's. With neither there are no columns in nm.
        """
        layout, frames = self._findings.layout, self._findings.frames
        where, photons, scores = self._spots(box)
        leading = len(layout.shape) - len(layout.solved)
        table = {f"axis_{axis}": where[:, axis].astype(int) for axis in range(leading)}
        pixels = where[:, leading:] + (0 if origin is None else np.asarray(origin))
        if pixel_size_nm is None and frames and frames[0].psf is not None:
            pixel_size_nm = frames[0].psf.spacing_nm
        for unit, scale in (("px", 1), ("nm", pixel_size_nm)):
            if scale is not None:
                names = (f"{axis}_{unit}" for axis in layout.solved.lower())
                table |= dict(zip(names, (pixels * scale).T, strict=True))
        return table | {"photons": photons, "score": scores}

    def tally(self, box: Sequence[slice] | None = None) -> Tally:
        """Counts over all frames, or a `box` of each. Those of tiles can be added."""
        counts = (each.marks.tally(t, _volume_box(box)) for _, each, t in self._frames())
        return sum(counts, Tally())

    @property
    def summary(self) -> str:
        """One sentence on how much is confirmed."""
        return self.tally().sentence(self.alpha)

    @property
    def methods(self) -> str:
        """What was done, for a paper."""
        return methods_sentence(self.alpha)

    @property
    def thresholds(self) -> Thresholds:
        """The scores that `lines` and `spots` must exceed. Of channels that differ, the highest."""
        return max(self._thresholds.values(), default=Thresholds(np.inf, np.inf))

    def profile(self, start: Any, end: Any) -> "Profile":
        """Two, or one? The data and the picture along a line between two points of one frame.

        The points are in pixels, with a number for each axis of the image.
        """
        from napari_smre.api import line_profile  # it loads scipy.signal, which takes a while

        findings, layout = self._findings, self._findings.layout
        index, ends = line_profile.checked_line(start, end, layout)
        if index >= len(findings.frames):
            raise ValueError("The confirmation was stopped before it reached this frame.")
        frame, scanned, thresholds = list(self._frames())[index]
        picture = layout.volume(findings.picture, frame)
        fitted = None if findings.fitted is None else layout.volume(findings.fitted, frame)
        return line_profile.along(ends, scanned, picture, fitted, self.alpha, thresholds)

    def _frames(self) -> Iterator[tuple[Frame, ScannedFrame, Thresholds]]:
        findings = self._findings
        for (frame, _), scanned in zip(findings.layout.all_frames(), findings.frames, strict=False):
            yield frame, scanned, self._thresholds[scanned.bank]

    @cached_property
    def _thresholds(self) -> dict[Bank, Thresholds]:
        banks = {scanned.bank for scanned in self._findings.frames}
        return {bank: bank.thresholds(self._findings.whole_shape, self.alpha) for bank in banks}

    def _spots(self, box: Sequence[slice] | None) -> list[np.ndarray]:
        layout = self._findings.layout
        rows = [(np.empty((0, len(layout.shape))), np.empty(0), np.empty(0))]
        for frame, scanned, thresholds in self._frames():
            marks = scanned.marks
            spots = marks.spots.within(_volume_box(box), marks.shape).above(thresholds.spots)
            where = layout.locate(frame, spots.position[:, -len(layout.solved) :])
            rows.append((where, spots.photons, spots.score))
        return [np.concatenate(column) for column in zip(*rows, strict=True)]


def _volume_box(box: Sequence[slice] | None) -> tuple[slice, ...]:
    return (*[slice(None)] * 3, *(box or ()))[-3:]
