"""What became of a channel, added up over its frames and tiles."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from napari_smre.api.results import Result
from napari_smre.model.noise import Noise
from napari_smre.model.notes import Note, level_of, ranked
from napari_smre.model.psf import PSF

_FIGURES = re.compile(r"[\d.,]*\d")


@dataclass(frozen=True)
class Notes:
    """The notes of many tiles. Those that differ only in their figures count as one.

    >>> (Notes.of(["3 are hot.", "Dim."]) + Notes.of(["12 are hot.", "Dim."])).sentences
    ('In 2 of 2 frames or tiles, for instance: 3 are hot.', 'Dim.')
    """

    tiles: int = 0
    # By wording: the first such note, how many there were, and whether all were alike.
    found: Mapping[str, tuple[str, int, bool]] = field(default_factory=dict)

    @classmethod
    def of(cls, notes: Iterable[str]) -> "Notes":
        return cls(1, {_FIGURES.sub("", note): (note, 1, True) for note in notes})

    def __add__(self, other: "Notes") -> "Notes":
        found = dict(self.found)
        for wording, (note, count, alike) in other.found.items():
            first, before, were_alike = found.get(wording, (note, 0, True))
            found[wording] = first, before + count, alike and were_alike and note == first
        return Notes(self.tiles + other.tiles, found)

    @property
    def sentences(self) -> tuple[Note, ...]:
        def worded(note: str, count: int, alike: bool) -> str:
            if alike and count == self.tiles:
                return note
            where = f"In {count} of {self.tiles} frames or tiles{'' if alike else ', for instance'}"
            return Note(f"{where}: {note}", level_of(note))

        return ranked(worded(*entry) for entry in self.found.values())


@dataclass(frozen=True)
class ChannelSummary:
    """`tiles` and `unconverged` count frames and tiles.

    `marked` (by the overlay), `misfit`, `defects` and `ignored` (which includes the defects) count
    pixels, and `places` the overlay's marks. `iterations` is the most that a tile took, and
    `diagnosis` the first that any had. `fwhm_factor` is that of the refined picture.
    A channel that was left as it is has no `noise`.
    """

    noise: Noise | None
    psf: PSF | None
    pixels: int
    tiles: int = 1
    unconverged: int = 0
    iterations: int = 0
    marked: int = 0
    places: int = 0
    misfit: int = 0
    defects: int = 0
    ignored: int = 0
    fwhm_factor: float = 1.0
    diagnosis: str = ""
    shared_notes: tuple[str, ...] = ()
    tile_notes: Notes = field(default_factory=Notes)

    @classmethod
    def of(
        cls, result: Result, marks: np.ndarray, core: tuple[slice, ...] = ()
    ) -> "ChannelSummary":
        return cls(
            result.noise,
            result.psf,
            pixels=marks[core].size,
            unconverged=int(not result.converged),
            iterations=result.iterations,
            marked=int(np.count_nonzero(marks[core])),
            places=int(ndimage.label(marks[core])[1]),
            misfit=int(np.count_nonzero(result.misfit[core])),
            defects=int(np.count_nonzero(result.defects[core])),
            ignored=int(np.count_nonzero(~result.observed[core])),
            diagnosis=result.diagnosis.message if result.diagnosis else "",
            tile_notes=Notes.of(result.notes),
        )

    def __add__(self, other: "ChannelSummary") -> "ChannelSummary":
        sums = (
            "pixels",
            "tiles",
            "unconverged",
            "marked",
            "places",
            "misfit",
            "defects",
            "ignored",
        )
        return replace(
            self,
            iterations=max(self.iterations, other.iterations),
            fwhm_factor=min(self.fwhm_factor, other.fwhm_factor),
            diagnosis=self.diagnosis or other.diagnosis,
            **{name: getattr(self, name) + getattr(other, name) for name in (*sums, "tile_notes")},
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        return ranked((*self.tile_notes.sentences, *self.shared_notes))

    @property
    def pieces(self) -> int:
        """Another name for `tiles`."""
        return self.tiles
