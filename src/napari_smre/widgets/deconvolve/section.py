"""A form whose fields mirror the chosen recording's draft."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari_smre.widgets.draft import Values
from napari_smre.widgets.qt.layouts import Form
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session

Home = Callable[[OpenRecording], Values]


def in_draft(recording: OpenRecording) -> Values:
    return vars(recording.draft)


class Section(Form):
    """The draft holds the values, so a field's rounding never alters one that it only shows."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self._bound: list[tuple[Any, Home]] = []
        session.changed.connect(self.refresh)

    def bind(self, label: str, field: Any, home: Home) -> Any:
        """Add a row for the value that has the field's name, among those that `home` gives."""
        self._bound.append((field, home))
        return self.add(label, self.follow(field, partial(_store, home, field.objectName())))

    def follow(self, field: Any, store: Callable[[OpenRecording, Any], object]) -> Any:
        """Let `store` change the recording whenever the field is edited."""
        field.edited.connect(partial(self.edit, store))
        if hasattr(field, "refused"):
            field.refused.connect(self._complain)
        return field

    def edit(self, store: Callable[[OpenRecording, Any], object], value: Any = None) -> None:
        if self.session.chosen is not None:
            store(self.session.chosen, value)
            self.session.edited()

    def refresh(self) -> None:
        recording, runner = self.session.chosen, self.session.runner
        self.setEnabled(
            recording is not None and not (runner.applying and recording is runner.active)
        )
        if recording is not None:
            for field, home in self._bound:
                field.put(home(recording).get(field.objectName()))
            self.describe(recording)

    def describe(self, recording: OpenRecording) -> None:
        """Update the other fields, the texts, and which rows are shown."""

    def _complain(self, complaint: str) -> None:
        self.session.runner.say(complaint, warning=True)


def _store(home: Home, name: str, recording: OpenRecording, value: Any) -> None:
    home(recording)[name] = value
