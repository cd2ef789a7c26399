"""The dock: what every run needs stays in sight, and all else is folded away."""

from napari.components import ViewerModel
from qtpy.QtWidgets import QProgressBar

from napari_smre.io.samples import PLUGIN_TITLE
from napari_smre.widgets.deconvolve.axes import AxesSection
from napari_smre.widgets.deconvolve.detector import DetectorSection
from napari_smre.widgets.deconvolve.essentials import Essentials
from napari_smre.widgets.deconvolve.method import MethodSection
from napari_smre.widgets.deconvolve.noise import NoiseSection
from napari_smre.widgets.deconvolve.notes import NotesFold, SuggestionButton
from napari_smre.widgets.deconvolve.profile import ProfileFold
from napari_smre.widgets.deconvolve.psf import PsfSection
from napari_smre.widgets.deconvolve.saving import SavingSection
from napari_smre.widgets.deconvolve.views import ViewBar
from napari_smre.widgets.qt.fields import button
from napari_smre.widgets.qt.layouts import Dock, Fold, column, row
from napari_smre.widgets.qt.text import Text
from napari_smre.widgets.session import Session

_WELCOME = f"Open an image, or try File ▸ Open Sample ▸ {PLUGIN_TITLE}."
_PROGRESS_STEPS = 1000


class DeconvolveWidget(Dock):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self.session = session = Session.join(napari_viewer)
        self._run = button("run", "Run", "Deconvolve the image, or the frame in view.", self.run)
        tooltip = "Deconvolve all planes, channels and time points with these settings."
        self._apply = button("apply_all", "Apply to all", tooltip, self.apply_to_all)
        self._cancel = button("cancel", "Cancel", "Stop computing.", session.runner.cancel)
        self._bar = QProgressBar()
        self._bar.setObjectName("progress")
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(6)
        self._status = Text("status", stays=True)
        self.psf, self.detector = PsfSection(session), DetectorSection(session)
        self.saving = SavingSection(session)
        self._axes = Fold("axes_fold", "Axes", AxesSection(session))
        head = column(
            Essentials(session),
            row(self._run, self._apply, self._cancel),
            self._bar,
            self._status,
            ViewBar(session),
            SuggestionButton(session),
        )
        self.fill(
            head,
            NotesFold(session),
            ProfileFold(session),
            Fold("saving_fold", "Save", self.saving),
            self._axes,
            Fold("psf_fold", "PSF", self.psf),
            Fold("noise_fold", "Noise and camera", column(NoiseSection(session), self.detector)),
            Fold("method_fold", "Advanced", MethodSection(session)),
        )
        session.changed.connect(self._refresh)
        session.runner.progressed.connect(self._show_status)
        session.changed.emit()

    def run(self) -> None:
        """Solve the frame in view, in all channels."""
        self.session.run()

    def apply_to_all(self) -> None:
        if self.session.chosen is not None:
            self.session.runner.apply_to_all(self.session.chosen)

    def dismiss(self) -> None:
        self.session.leave()
        super().dismiss()

    def _refresh(self) -> None:
        recording, runner = self.session.chosen, self.session.runner
        self._run.setEnabled(recording is not None and not runner.busy)
        self._cancel.setEnabled(runner.busy)
        self._apply.setEnabled(not runner.applying)
        self._apply.setVisible(recording is not None and recording.exceeds_one_run)
        self._axes.setVisible(recording is not None and recording.raw.layers[0].ndim > 2)
        if recording is not None:
            guess = " (a guess)" * recording.raw.description.axes_are_guessed
            self._axes.entitle(f"Axes: {recording.layout.axes}{guess}")
        self._show_status()

    def _show_status(self) -> None:
        status, busy = self.session.runner.status, self.session.runner.busy
        self._bar.setRange(0, 0 if busy and status.fraction is None else _PROGRESS_STEPS)
        self._bar.setValue(round((status.fraction or 0) * _PROGRESS_STEPS) if busy else 0)
        welcome = _WELCOME * (self.session.chosen is None)
        self._status.say(status.text or welcome, warning=status.warning)
        self.updateGeometry()
