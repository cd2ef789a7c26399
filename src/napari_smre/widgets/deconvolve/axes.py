"""How the axes of a stack are read, and correcting that."""

from functools import partial
from typing import Any

from napari_smre.widgets.deconvolve.section import Section
from napari_smre.widgets.qt.fields import Choice
from napari_smre.widgets.qt.text import Text
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session

_OTHER = "?"
_LETTERS = {
    "time": "T",
    "channels": "C",
    "z (depth)": "Z",
    "y": "Y",
    "x": "X",
    "positions": "P",
    "other": _OTHER,
}
_SPARE_LETTERS = "QRUVWABDEFG"


class AxesSection(Section):
    """The boxes go by the layers' axes, as napari's sliders do."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._reading = self.add("", Text("layout"))
        self._boxes: list[Choice] = []

    def describe(self, recording: OpenRecording) -> None:
        raw, reading = recording.raw, recording.layout.describe()
        shape, axes = raw.shape[raw.is_split :], raw.axes[raw.is_split :]
        self._reading.say(f"{reading[0].upper()}{reading[1:]}.")
        for axis in range(len(self._boxes), len(shape)):
            tooltip = "What this axis is. If another axis has that meaning, the two swap."
            box = self.follow(Choice(f"axis_{axis}", tooltip, _LETTERS), partial(_assign, axis))
            self._boxes.append(self.add(f"Axis {axis}", box))
        for axis, box in enumerate(self._boxes):
            self.reveal(box, axis < len(shape))
            if axis < len(shape):
                caption: Any = self.rows.labelForField(box)
                caption.setText(f"Axis {axis} ({shape[axis]})")
                box.put(axes[axis] if axes[axis] in _LETTERS.values() else _OTHER)


def _assign(axis: int, recording: OpenRecording, letter: str) -> None:
    raw = recording.raw
    letters, axis = list(raw.axes), axis + raw.is_split
    if letter == _OTHER:
        letter = next(spare for spare in _SPARE_LETTERS if spare not in letters)
    if letter in letters:
        letters[letters.index(letter)] = letters[axis]
    letters[axis] = letter
    # An image needs two axes in space, and layers that are channels stay so.
    if len(set(letters) & set("ZYX")) >= 2 and (letters[0] == "C" or not raw.is_split):
        recording.draft.axes = "".join(letters)
        recording.forget_pixels()
