"""Saving results and settings, the methods paragraph, and applying the settings to a folder."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox, QPushButton

from napari_smre.pipeline.outcome import Outcome
from napari_smre.pipeline.saving import output_paths, save_outcome
from napari_smre.pipeline.settings import Settings
from napari_smre.widgets.background.applying import apply_to_folder
from napari_smre.widgets.background.link import Link
from napari_smre.widgets.background.worker import Worker
from napari_smre.widgets.deconvolve.section import Section
from napari_smre.widgets.layers.description import path_of
from napari_smre.widgets.on_screen import outcome_on_screen
from napari_smre.widgets.qt.fields import button
from napari_smre.widgets.qt.layouts import row
from napari_smre.widgets.qt.text import Text, explain
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session

_RESULTS = "OME-TIFF (*.ome.tif);;OME-Zarr (*.ome.zarr)"
_SETTINGS = "Settings (*.json)"


class MethodsButton(QPushButton):
    """Copies the paragraph on the results that are on screen, or `paragraph` if that is set."""

    def __init__(self, session: Session, text: Text) -> None:
        super().__init__("Copy methods")
        self.setObjectName("copy_methods")
        explain(self, "Copy a paragraph for your paper, with all settings and the citation.")
        self._session, self._text, self.paragraph = session, text, ""
        self._worker = Worker(self)
        self._worker.sent.connect(self._copy)
        self._worker.ended.connect(self._complain)
        self.clicked.connect(self._write)
        session.changed.connect(self.refresh)

    def refresh(self) -> None:
        self.setEnabled(bool(self.paragraph or _outcome(self._session)))

    def _write(self) -> None:
        if self.paragraph:
            self._copy(self.paragraph)
        elif outcome := _outcome(self._session):
            self._worker.start(partial(_write_methods, outcome))

    def _copy(self, paragraph: str) -> None:
        if (clipboard := QApplication.clipboard()) is not None:
            clipboard.setText(paragraph)
            self._text.say("The methods paragraph is on the clipboard.")

    def _complain(self, complaint: str) -> None:
        if complaint:
            self._text.say(complaint, warning=True)


class SavingSection(Section):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._text = Text("saving_text")
        tooltip = "Write the pictures, the marks, the table of spots and a summary."
        self._results = button("save_results", "Save results…", tooltip, self._ask_results)
        self.add("", row(self._results, MethodsButton(session, self._text)))
        tooltip = "Deconvolve every recording in a folder with these settings, into another folder."
        self.add("", button("apply_folder", "Apply to a folder…", tooltip, self._ask_folders))
        tooltip = "Write all settings to a file, for other images or for “smre deconvolve”."
        save = button("save_settings", "Save…", tooltip, self._ask_save_settings)
        load = button("load_settings", "Load…", "Use saved settings.", self._ask_load_settings)
        self.add("Settings", row(save, load))
        self.add("", self._text)
        self._worker = Worker(self)
        self._worker.sent.connect(self._text.say)
        self._worker.ended.connect(self._end)

    def describe(self, recording: OpenRecording) -> None:
        self._results.setEnabled(bool(_outcome(self.session)) and not self._worker.busy)

    def save_results(self, path: Path) -> None:
        """Those on screen: of the frame in view, or of all. Existing files are asked about."""
        recording, outcome = self.session.chosen, _outcome(self.session)
        if recording is None or outcome is None or (settings := recording.settings) is None:
            return
        paths = output_paths(path, settings.refine, settings.confirm)
        raw = path_of(recording.raw.layers[0])
        if raw and raw.resolve() in [each.resolve() for each in paths]:
            self._text.say("That is the raw recording. Choose another name.", warning=True)
            return
        existing = [each.name for each in paths if each.exists()]
        if not existing or self._may_replace(existing):
            about = {"source": str(raw or recording.raw.name), "overwrite": bool(existing)}
            is_all = recording.shows_applied or recording.layout.frame_count == 1
            remark = "" if is_all else " They hold the frame in view only: see “Apply to all”."
            about["acquisition"] = recording.raw.acquisition
            self._worker.start(partial(_save, outcome, path, about, remark))
            self._text.say("Saving…")
            self.refresh()

    def save_settings(self, path: Path) -> None:
        if (recording := self.session.chosen) is not None:
            done = f"Saved the settings as {path.name}."
            self._attempt(lambda: recording.draft.settings().save(path), done)

    def load_settings(self, path: Path) -> None:
        if (recording := self.session.chosen) is not None:
            done = f"Loaded the settings from {path.name}."
            self._attempt(lambda: recording.adopt(Settings.load(path)), done)
            self.session.edited()

    def apply_to_folder(self, inputs: Path, results: Path) -> None:
        def start(recording: OpenRecording) -> None:
            work = partial(apply_to_folder, inputs, results, recording.draft.settings())
            self.session.runner.apply(recording, work)

        if self.session.chosen is not None:
            self._attempt(partial(start, self.session.chosen), "")

    def _attempt(self, action: Callable[[], None], done: str) -> None:
        try:
            action()
            self._text.say(done)
        except (ValueError, TypeError, OSError) as refusal:
            self._text.say(str(refusal), warning=True)

    def _end(self, complaint: str) -> None:
        if complaint:
            self._text.say(complaint, warning=True)
        self.refresh()

    def _proposal(self, ending: str) -> Path:
        """A name beside the raw file."""
        if self.session.chosen is None:
            return Path()
        raw = self.session.chosen.raw
        stem = re.sub(r"[^\w.-]+", "_", raw.name.removesuffix(".ome")).strip("._")
        return (path_of(raw.layers[0]) or Path()).parent / f"{stem}{ending}"

    def _ask_results(self) -> None:
        name, kind = QFileDialog.getSaveFileName(
            self,
            "Save results",
            str(self._proposal("_smre.ome.tif")),
            _RESULTS,
            options=QFileDialog.Option.DontConfirmOverwrite,  # asked for all files at once
        )
        if name and "Zarr" in kind and not name.endswith(".zarr"):
            name = name.removesuffix(".ome.tif") + ".ome.zarr"
        if name:
            self.save_results(Path(name))

    def _ask_save_settings(self) -> None:
        proposal = str(self._proposal("_settings.json"))
        if name := QFileDialog.getSaveFileName(self, "Save settings", proposal, _SETTINGS)[0]:
            self.save_settings(Path(name))

    def _ask_load_settings(self) -> None:
        folder = str(self._proposal("_").parent)
        if name := QFileDialog.getOpenFileName(self, "Load settings", folder, _SETTINGS)[0]:
            self.load_settings(Path(name))

    def _ask_folders(self) -> None:
        ask, beside = QFileDialog.getExistingDirectory, str(self._proposal("_").parent)
        inputs = ask(self, "The folder of raw recordings", beside)
        if inputs and (results := ask(self, "The folder for the results", inputs)):
            self.apply_to_folder(Path(inputs), Path(results))

    def _may_replace(self, names: list[str]) -> bool:
        # Qt would take a file name for rich text only if it stood on the first line.
        question = "Replace these files?\n\n" + "\n".join(names)
        answer = QMessageBox.question(self, "Save results", question)
        return answer == QMessageBox.StandardButton.Yes


def _outcome(session: Session) -> Callable[[], Outcome] | None:
    recording = session.chosen
    return None if recording is None or recording.display.busy else outcome_on_screen(recording)


def _write_methods(outcome: Callable[[], Outcome], link: Link) -> None:
    made = outcome()
    link.send(made.methods_paragraph(refined=made.refined is not None))


def _save(
    outcome: Callable[[], Outcome], path: Path, about: dict[str, Any], remark: str, link: Link
) -> None:
    main, *others = save_outcome(outcome(), path, **about)
    link.send(f"Saved {main.name}, and {len(others)} more files beside it.{remark}")
