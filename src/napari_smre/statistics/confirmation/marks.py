"""One frame's details with their scores, from which any threshold gives the marks at once."""

from dataclasses import astuple, dataclass, fields, replace
from typing import Self

import numpy as np

from napari_smre.statistics.confirmation.windows import Thresholds

CONFIRMED, UNCONFIRMED, GAP = 1, 2, 3


@dataclass(frozen=True, eq=False)
class Scored:
    """Details, one a row. One that is not `visible` is marked only if it is confirmed."""

    where: np.ndarray  # (z, y, x), in whole pixels
    score: np.ndarray
    visible: np.ndarray

    def only(self, chosen: np.ndarray) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[chosen] for f in fields(self)})

    def above(self, threshold: float) -> Self:
        return self.only(self.score > threshold)

    def doubtful(self, threshold: float) -> Self:
        return self.only(self.visible & (self.score <= threshold))

    def within(self, box: tuple[slice, ...], shape: tuple[int, ...]) -> Self:
        ends = np.array([side.indices(size)[:2] for side, size in zip(box, shape, strict=True)])
        return self.only(np.all((self.where >= ends[:, 0]) & (self.where < ends[:, 1]), axis=1))


@dataclass(frozen=True, eq=False)
class ScoredLines(Scored):
    across: np.ndarray  # the direction, as an index
    length: np.ndarray  # of the line within each pixel


@dataclass(frozen=True, eq=False)
class ScoredSpots(Scored):
    position: np.ndarray  # of the data's peak, to a fraction of a pixel
    photons: np.ndarray

    def above(self, threshold: float) -> Self:
        """A confirmed spot lies where the data peak: the picture may have split or moved it."""
        confirmed = super().above(threshold)
        return replace(confirmed, where=np.rint(confirmed.position).astype(int))


@dataclass(frozen=True)
class Tally:
    """Counts that add up over tiles and frames. Lengths are in pixels."""

    spots: int = 0
    unconfirmed_spots: int = 0
    length: float = 0.0
    unconfirmed_length: float = 0.0
    gap_length: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def share(self) -> float:
        """Of the length of the picture's crests, how much is confirmed."""
        return self.length / (self.length + self.unconfirmed_length or 1)

    def sentence(self, alpha: float) -> str:
        """
        >>> Tally(212, 0, 840, 160).sentence(0.9)
        "212 spots and 84 % of the filaments' length are confirmed at 90 %."
        >>> Tally(1, 3).sentence(0.995)
        '1 of 4 spots is confirmed at 99.5 %.'
        >>> Tally(0, 30, 0, 500).sentence(0.9)
        "None of the picture's spots and filaments is confirmed at 90 %."
        """
        level, drawn = f"{100 * alpha:.4g} %", self.spots + self.unconfirmed_spots
        if not (drawn or self.length or self.unconfirmed_length):
            return "The picture shows no spots or filaments to confirm."
        if not (self.spots or self.length):
            return f"None of the picture's spots and filaments is confirmed at {level}."
        subjects = []
        if drawn:
            out_of = f" of {drawn:,}" if self.unconfirmed_spots else ""
            subjects.append(f"{self.spots:,}{out_of} spot{'s' * (drawn > 1)}")
        if self.length or self.unconfirmed_length:
            # Rounding must not turn some into none, or most into all.
            percent = min(max(round(100 * self.share), self.length > 0), 100 - (self.share < 1))
            subjects.append(f"{percent:d} % of the filaments' length")
        verb = "are" if len(subjects) > 1 or self.spots > 1 else "is"
        return f"{' and '.join(subjects)} {verb} confirmed at {level}."


@dataclass(frozen=True, eq=False)
class Marks:
    shape: tuple[int, ...]
    crests: ScoredLines
    valleys: ScoredLines
    spots: ScoredSpots
    dot: np.ndarray  # the offsets of the pixels that mark a spot

    def clear_of(self, blank: np.ndarray) -> "Marks":
        """Without the details that lie where `blank` is true."""
        crests, valleys, spots = self.crests, self.valleys, self.spots
        return replace(
            self,
            crests=crests.only(~blank[tuple(crests.where.T)]),
            valleys=valleys.only(~blank[tuple(valleys.where.T)]),
            spots=spots.only(~blank[tuple(spots.where.T)]),
        )

    def paint(self, labels: np.ndarray, thresholds: Thresholds) -> None:
        """Spots come last, so that an invented bead shows on a confirmed filament."""
        for label, where in (
            (GAP, self.valleys.above(thresholds.lines).where),
            (UNCONFIRMED, self.crests.doubtful(thresholds.lines).where),
            (CONFIRMED, self.crests.above(thresholds.lines).where),
            (UNCONFIRMED, self._dots(self.spots.doubtful(thresholds.spots))),
            (CONFIRMED, self._dots(self.spots.above(thresholds.spots))),
        ):
            labels[tuple(where.T)] = label

    def _dots(self, spots: ScoredSpots) -> np.ndarray:
        pixels = (spots.where[:, None] + self.dot).reshape(-1, 3)
        return np.clip(pixels, 0, np.array(self.shape) - 1)

    def tally(self, thresholds: Thresholds, box: tuple[slice, ...]) -> Tally:
        crests, spots = self.crests.within(box, self.shape), self.spots.within(box, self.shape)
        return Tally(
            len(spots.above(thresholds.spots).where),
            len(spots.doubtful(thresholds.spots).where),
            float(crests.above(thresholds.lines).length.sum()),
            float(crests.doubtful(thresholds.lines).length.sum()),
            float(self.valleys.within(box, self.shape).above(thresholds.lines).length.sum()),
        )
