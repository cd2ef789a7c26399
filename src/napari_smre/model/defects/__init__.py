"""Pixels that do not report the light that fell on them. They are set aside as unobserved."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from napari_smre.model.defects.empty import find_empty
from napari_smre.model.defects.evidence import Evidence
from napari_smre.model.defects.lines import find_dark_rows, find_stuck_rows
from napari_smre.model.defects.outliers import find_outliers
from napari_smre.model.defects.saturation import saturation_level
from napari_smre.model.noise import Noise, PoissonNoise
from napari_smre.model.notes import Level, Note
from napari_smre.model.psf import PSF

_FAR_BELOW = 7.0  # standard deviations under the offset, where no sound pixel reads
_MOST_STRAYS = 0.01  # the share of pixels that heavy-tailed read noise may put there
_MOST_FAR_BELOW = 0.3  # with more, the offset is wrong


class Defect(IntEnum):
    """Why a pixel was set aside.

    >>> Defect(2).label
    'hot pixel'
    """

    NONE = 0
    MISSING = 1
    HOT = 2
    DEAD = 3
    DEAD_LINE = 4
    SATURATED = 5
    EMPTY = 6
    RIM = 7

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS = {
    Defect.NONE: "sound pixel",
    Defect.MISSING: "missing pixel",
    Defect.HOT: "hot pixel",
    Defect.DEAD: "dead pixel",
    Defect.DEAD_LINE: "dead line",
    Defect.SATURATED: "saturated pixel",
    Defect.EMPTY: "empty region",
    Defect.RIM: "rim of an empty region",
}


def find_defects(
    values: np.ndarray,
    observed: np.ndarray,
    noise: Noise,
    psf: PSF | None,
    pattern: np.ndarray | float = 0.0,
    striped: bool = False,
) -> np.ndarray:
    """The `Defect` of each pixel of (z, y, x) values in the image's units, as uint8.

    Pixels that are not `observed` are neither judged nor used to judge others. `pattern` is by how
    much the offset of each (y, x) is known to differ from that of `noise`. In a `striped` image, a
    dark line is not a dead one.
    """
    codes = np.zeros(values.shape, np.uint8)
    evidence = Evidence.of(noise, psf)
    codes[~np.isfinite(values)] = Defect.MISSING
    if (found := find_empty(values, observed & (codes == 0), noise, evidence)) is not None:
        codes[found[0]], codes[found[1]] = Defect.EMPTY, Defect.RIM
    for plane, seen, marks in zip(values, observed, codes, strict=True):
        if (seen := seen & (marks == Defect.NONE)).any():
            _mark_plane(
                marks,
                noise.to_working(plane - pattern if np.ndim(pattern) else plane),
                seen,
                evidence,
                striped,
            )
    # Hot pixels are left out first, as they may lie above the level at which the rest is clipped.
    sound = observed & (codes == Defect.NONE)
    photon = noise.gain if isinstance(noise, PoissonNoise) else 0.0
    if (ceiling := saturation_level(values[sound], photon)) is not None:
        codes[sound & (values == ceiling)] = Defect.SATURATED
    return codes


def _mark_plane(
    marks: np.ndarray, plane: np.ndarray, observed: np.ndarray, evidence: Evidence, striped: bool
) -> None:
    sound = observed & np.isfinite(plane)
    plane[~sound] = 0
    np.clip(plane, -1e15, 1e15, out=plane)  # so that sums and squares stay finite

    def mark(where: np.ndarray, defect: Defect) -> None:
        marks[where & sound] = defect
        sound[where] = False

    def mark_lines(find: Callable[[np.ndarray, np.ndarray, Evidence], np.ndarray]) -> None:
        mark(find(plane, sound, evidence) | find(plane.T, sound.T, evidence).T, Defect.DEAD_LINE)

    # Each step leaves out what would mislead the next: a hot pixel, the sum of its row.
    mark_lines(find_stuck_rows)
    hot, dead = find_outliers(plane, sound, evidence)
    mark(hot, Defect.HOT)
    below = sound & (plane < -_FAR_BELOW * np.sqrt(evidence.read_variance + 1)) & evidence.poisson
    if _are_apart(plane, below, sound):
        dead |= below
    elif np.mean(below) > _MOST_STRAYS:
        return  # the offset is too high, so nothing can be said about dark pixels
    if not striped:
        mark_lines(find_dark_rows)
    mark(dead, Defect.DEAD)


def _are_apart(plane: np.ndarray, below: np.ndarray, sound: np.ndarray) -> bool:
    """Whether pixels far below the offset are dead, and not the tail of a background that is."""
    count = np.count_nonzero(below)
    if not 0 < count <= _MOST_FAR_BELOW * np.count_nonzero(sound):
        return False
    depth = np.median(plane[below])
    return bool(np.count_nonzero(sound & ~below & (plane < depth / 2)) <= count / 10)


def describe_defects(codes: np.ndarray, image: np.ndarray, noise: Noise) -> tuple[Note, ...]:
    """Sentences that count the defects, and the values below zero or below the offset."""
    counts = {defect: int(np.count_nonzero(codes == defect)) for defect in list(Defect)[1:]}
    empty, rim = counts.pop(Defect.EMPTY), counts.pop(Defect.RIM)
    notes = []
    if listed := ", ".join(_counted(defect, count) for defect, count in counts.items() if count):
        notes.append(
            Note(f"Set aside, and filled in from their surroundings: {listed}.", Level.INFO)
        )
    if empty:
        with_rim = f", with {rim:,} interpolated pixels at its rim," * bool(rim)
        text = (
            f"An empty region of {empty:,} pixels, as stitching or deskewing leaves it, was set "
            f"aside{with_rim} and stays dark."
        )
        notes.append(Note(text, Level.INFO))
    if counts[Defect.SATURATED]:
        level = float(image.flat[int(np.argmax(codes == Defect.SATURATED))])
        text = (
            f"The image is clipped at {level:g}. Do not measure brightness in or next to the "
            "saturated parts."
        )
        notes.append(Note(text, Level.WARNING))
    if counts[Defect.HOT] + counts[Defect.DEAD] > max(0.003 * codes.size, 20):
        text = (
            "There are many hot or dead pixels for a sensor. Look at where they lie: on the "
            "specimen, they are detail that the PSF and the noise model do not allow."
        )
        notes.append(Note(text, Level.ADVICE))
    if isinstance(noise, PoissonNoise):
        notes += _describe_low_values(codes == Defect.NONE, image, noise)
    return tuple(notes)


def _counted(defect: Defect, count: int) -> str:
    pixels = "pixel" if count == 1 else "pixels"
    if defect == Defect.DEAD_LINE:
        return f"{count:,} {pixels} in dead lines"
    return f"{count:,} {defect.label.replace('pixel', pixels)}"


def _describe_low_values(sound: np.ndarray, image: np.ndarray, noise: PoissonNoise) -> list[Note]:
    floor = np.float64(noise.offset - 4 * noise.read_noise - noise.gain)
    below = int(np.count_nonzero(sound & (image < floor)))
    if below > 0.01 * image.size:
        text = (
            f"{below:,} pixels lie further below the offset of {noise.offset:g} than the read "
            f"noise of {noise.read_noise:.3g} explains, so dark parts will come out too bright. "
            "Lower the offset, raise the read noise, or have them estimated."
        )
        return [Note(text, Level.WARNING)]
    if negative := int(np.count_nonzero(sound & (image < 0))):
        text = (
            f"{negative:,} {'pixel is' if negative == 1 else 'pixels are'} negative, as after "
            "subtracting an offset. That is taken for noise."
        )
        return [Note(text, Level.INFO)]
    return []
