"""The notes on a recording, the most serious first, and the one click that the data speak for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from qtpy.QtWidgets import QPushButton

from napari_smre.model.noise import PoissonNoise
from napari_smre.model.notes import Level, level_of
from napari_smre.pipeline import stages
from napari_smre.pipeline.psf_kinds import GaussianWidths
from napari_smre.widgets.draft import Draft, Values, noise_values, psf_values
from napari_smre.widgets.qt.layouts import Fold, column
from napari_smre.widgets.qt.text import Text
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session


class NotesFold(Fold):
    def __init__(self, session: Session) -> None:
        self._warnings, self._others = Text("warnings"), Text("notes")
        super().__init__("notes_fold", "Notes", column(self._warnings, self._others))
        self._session = session
        session.changed.connect(self._refresh)

    def _refresh(self) -> None:
        notes = self._session.chosen.notes if self._session.chosen else ()
        warnings = [note for note in notes if level_of(note) >= Level.WARNING]
        self._warnings.say("\n\n".join(warnings), warning=True)
        self._others.say("\n\n".join(notes[len(warnings) :]))
        hints = sum(level_of(note) == Level.ADVICE for note in notes)
        counts = ((len(warnings), "warning"), (hints, "hint"))
        counted = ", ".join(f"{count} {word}{'s' * (count > 1)}" for count, word in counts if count)
        self.entitle(f"Notes: {counted}" if counted else "Notes", alert=bool(warnings))
        self.setVisible(bool(notes))


class SuggestionButton(QPushButton):
    """It takes a value that fits the data better, or leads back to the results for all frames."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.setObjectName("suggestion")
        self._session = session
        self._action: Callable[[], None] | None = None
        self.clicked.connect(self._accept)
        session.changed.connect(self._refresh)

    def _refresh(self) -> None:
        recording, label, self._action = self._session.chosen, "", None
        if recording is not None and not self._session.runner.applying:
            if recording.applied is not None and not recording.shows_applied:
                label, self._action = (
                    "Back to the results for all",
                    partial(self._return, recording),
                )
            elif suggestion := _suggestion(recording):
                label, self._action = suggestion[0], partial(self._take, recording, *suggestion[1:])
        self.setText(label)
        self.setVisible(bool(label))

    def _accept(self) -> None:
        if self._action is not None:
            self._action()

    def _return(self, recording: OpenRecording) -> None:
        if (applied := recording.applied) is not None:
            recording.draft, recording.settings = Draft.of(applied.asked), applied.asked
            self._session.runner.show_applied(recording)

    def _take(self, recording: OpenRecording, attribute: str, values: Values) -> None:
        """It holds for its own channel only."""
        recording.draft.separate_channels(recording.layout.channel_count)
        setattr(recording.channel, attribute, values)
        self._session.edited()


def _suggestion(recording: OpenRecording) -> tuple[str, str, Values] | None:
    """A label, and which values of the channel's draft to replace by what."""
    run, resolved = recording.runs.get(recording.display.channel), recording.resolved
    if run is None or resolved is None or stages.smre not in run:
        return None
    diagnosis, noise = run[stages.smre].diagnosis, run[stages.smre].noise
    if diagnosis and diagnosis.gain and isinstance(noise, PoissonNoise):
        gain = float(f"{diagnosis.gain:.3g}")
        return f"Use a gain of {gain:g}", "noise", noise_values(replace(noise, gain=gain))
    factor = diagnosis.fwhm_factor if diagnosis else None
    if not factor and stages.refined in run and run[stages.refined].psf_too_wide:
        factor = run[stages.refined].fwhm_factor
    psf = resolved.settings.channel(recording.display.channel).psf
    if not (factor and isinstance(psf, GaussianWidths)):
        return None
    values = psf_values(psf)
    values |= {name: round(x * factor) for name, x in values.items() if "fwhm" in name and x}
    return f"Use a FWHM of {values['fwhm_nm']} nm", "psf", values
