"""Switching between the pictures, and what the one in view says."""

from functools import partial

from napari.utils.color import ColorValue
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_smre.model.notes import Level, level_of
from napari_smre.widgets.background.content import (
    CONFIRMATION,
    GLOBAL,
    RAW,
    RECONSTRUCTION,
    REFINED,
    VIOLATIONS,
    Content,
)
from napari_smre.widgets.layers.display import FOREIGN, USUAL_MARKS, Display
from napari_smre.widgets.layers.looks import LOOKS, PICTURES
from napari_smre.widgets.qt.fields import Tick, button
from napari_smre.widgets.qt.layouts import row
from napari_smre.widgets.qt.text import Legend, Text
from napari_smre.widgets.session import FLIP_KEY, Session

_CAPTIONS = {
    RAW: f"The recording as it is. The key {FLIP_KEY} flips to it.",
    RECONSTRUCTION: "The smoothest picture that the data allow.",
    REFINED: "The best estimate: measure on this one.",
    GLOBAL: "Classical total variation, for comparison.",
    FOREIGN: "The layer that Inspect is testing.",
}
_TICKS = {VIOLATIONS: "Mark where it misses the data", CONFIRMATION: "Is it real? Mark the details"}
_TOOLTIP = (
    "On the SMRE: the few places where it misses the data most. On the other "
    "pictures: which filaments, spots and gaps the photons confirm. Unconfirmed is not false."
)


class ViewBar(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        titles = {RAW: "raw"} | {role: x.title for role, x in PICTURES.items() if role != GLOBAL}
        self._buttons = {}
        for role, title in titles.items():
            name, choose = title[0].upper() + title[1:], partial(self._choose, role)
            self._buttons[role] = button(f"show_{role}", name, _CAPTIONS.get(role, ""), choose)
            self._buttons[role].setCheckable(True)
        self._caption, self._verdict, self._legend = Text("caption"), Text("verdict"), Legend()
        self._marks = Tick("show_overlay", _TICKS[CONFIRMATION], _TOOLTIP)
        self._marks.edited.connect(self._switch_marks)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        buttons = row(*self._buttons.values())
        for control in (buttons, self._caption, self._marks, self._verdict, self._legend):
            layout.addWidget(control)
        session.changed.connect(self._refresh)

    def _choose(self, role: str) -> None:
        if self._session.chosen is not None:
            self._session.chosen.display.choose_view(role)
            self._session.rearrange()

    def _switch_marks(self, on: bool) -> None:
        if self._session.chosen is not None:
            display = self._session.chosen.display
            display.marks[display.view_on_screen] = _marks_role(display) if on else None
            self._session.rearrange()

    def _refresh(self) -> None:
        recording = self._session.chosen
        if recording is None or not recording.display.has_pictures:
            for control in self._buttons.values():
                control.setEnabled(False)
                control.setChecked(False)
            self._marks.hide()
            self._caption.say("")
            self._conclude("", Level.ADVICE)
            self._legend.list({})
            return
        display = recording.display
        available = display.contents.values() if display.busy else display.current()
        view, made = display.view_on_screen, {RAW} | {x.role for x in available}
        for role, control in self._buttons.items():
            control.setEnabled(role in made or role == view)
            control.setChecked(role == view)
        self._caption.say(_caption(display))
        role = _marks_role(display)
        marks, is_on = display.marks_for_view(role), display.marks.get(view) == role
        self._marks.show()
        self._marks.setText(_TICKS[role])
        self._marks.setEnabled(marks is not None)
        self._marks.put(is_on)
        self._legend.list(legend_of(marks, display) if is_on else {})
        which = f"Channel {display.channel + 1}: " * (recording.layout.channel_count > 1)
        speaks = marks is not None and (is_on or role == CONFIRMATION)
        self._conclude(which + marks.sentence if marks and speaks else "", Level.SERIOUS)

    def _conclude(self, sentence: str, overruling: Level) -> None:
        """The gravest note takes the verdict's place if it is grave enough."""
        notes = self._session.chosen.notes if self._session.chosen else ()
        if notes and level_of(notes[0]) >= overruling and not self._session.runner.busy:
            opening = notes[0].partition(". ")[0].rstrip(".")
            self._verdict.say(f"{opening}. See “Notes”.", warning=True)
        else:
            self._verdict.say(sentence)


def legend_of(marks: Content | None, display: Display) -> dict[str, str]:
    """The colours on screen, by their meaning."""
    if marks is None:
        return {}
    look = LOOKS[marks.role]
    drawn = marks.labels.intersection(look.drawn(display.raw.viewer.dims.ndisplay))
    return {
        meaning: QColor.fromRgbF(*ColorValue(look.colours[label])[:3]).name()
        for label, meaning in look.meanings.items()
        if label in drawn
    }


def _marks_role(display: Display) -> str:
    view = display.view_on_screen
    return display.marks.get(view) or USUAL_MARKS.get(view, VIOLATIONS)


def _caption(display: Display) -> str:
    """It says so whenever the picture on screen is not the finished one that was asked for."""
    view, picture = display.view_on_screen, display.picture(display.channel)
    if view == RAW and display.view != RAW:
        if display.busy:
            return "The raw data stand in until the result is there."
        if any(content.channel == display.channel for content in display.current()):
            return "The raw data: this view needs “Apply to all”."
        return "The raw data: there is no result for this yet."
    if picture is not None and picture in display.outdated:
        return "This picture is outdated. A new one is on its way."
    if picture is not None and not (picture.final and picture.converged):
        return "This picture is unfinished."
    return _CAPTIONS.get(view, "")
