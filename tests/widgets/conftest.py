"""Widgets on a viewer without a window, driven through their controls' object names."""

import gc
import threading

import npe2
import numpy as np
import pytest
from napari.components import ViewerModel
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QWidget

from napari_smre import GaussianPSF, simulation
from napari_smre.api.warm_up import warm_up
from napari_smre.widgets.background import warming
from napari_smre.widgets.background.solving import _Sender
from napari_smre.widgets.background.worker import Worker
from napari_smre.widgets.deconvolve import DeconvolveWidget
from napari_smre.widgets.inspect import InspectWidget

PATIENCE_MS = 60_000


def let_threads_finish():
    for thread in threading.enumerate():
        if thread.name == "smre-widget":
            thread.join(PATIENCE_MS / 1000)


class User:
    """`user["run"]` is the control of that name."""

    def __init__(self, qtbot, viewer, widget):
        self.qtbot, self.viewer, self.widget = qtbot, viewer, widget

    def __getitem__(self, name):
        control = self.widget.findChild(QWidget, name)
        assert control is not None, name
        return control

    @property
    def runner(self):
        return self.widget.session.runner

    @property
    def recording(self):
        return self.widget.session.chosen

    @property
    def visible(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    @property
    def notes(self):
        return self["warnings"].text() + self["notes"].text()

    def type(self, name, text):
        self[name].lineEdit().setText(text)
        self[name].interpretText()

    def set(self, **values):
        for name, value in values.items():
            control = self[name]
            if isinstance(control, QComboBox):
                assert control.findText(value) >= 0, value
                control.setCurrentIndex(control.findText(value))
            elif isinstance(control, QAbstractButton):
                control.setChecked(value)
            else:
                control.setValue(value)

    def click(self, name):
        assert self[name].isEnabled(), name
        self[name].click()

    def sees(self, name):
        return self[name].isVisibleTo(self.widget)

    def until(self, holds):
        self.qtbot.waitUntil(lambda: bool(holds()), timeout=PATIENCE_MS)

    def wait(self):
        """Until all background work has been delivered."""
        workers = self.widget.findChildren(Worker) + self.widget.session.findChildren(Worker)
        for _ in range(2):  # the end of one work may start another
            QApplication.processEvents()
            self.until(lambda: not any(worker.busy for worker in workers))

    def run(self, button="run"):
        self.click(button)
        self.wait()


@pytest.fixture(scope="session", autouse=True)
def _orderly_end(qapp):
    """Destroy what the tests leave while Qt and the display still run, not as Python shuts down."""
    yield
    for widget in qapp.topLevelWidgets():
        if widget.parent() is None:
            widget.deleteLater()
    for _ in range(2):
        qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        gc.collect()


@pytest.fixture(scope="session")
def _compiled():
    warm_up()
    warming.is_warm.set()
    npe2.PluginManager.instance().discover()  # which only a window does by itself


@pytest.fixture
def viewer(_compiled):
    yield ViewerModel()
    let_threads_finish()


@pytest.fixture
def user(qtbot, viewer):
    user = User(qtbot, viewer, DeconvolveWidget(viewer))
    qtbot.addWidget(user.widget)
    yield user
    user.runner.cancel()


@pytest.fixture
def inspector(qtbot, viewer):
    inspector = User(qtbot, viewer, InspectWidget(viewer))
    qtbot.addWidget(inspector.widget)
    return inspector


@pytest.fixture(scope="session")
def psf():
    return GaussianPSF(fwhm_nm=150, pixel_size_nm=50)


@pytest.fixture(scope="session")
def truth():
    return simulation.microtubules((64, 72), np.random.default_rng(0), brightness=80, background=2)


@pytest.fixture
def counts(truth, psf):
    return simulation.record(truth, psf, np.random.default_rng(1)).astype(np.uint16)


@pytest.fixture
def cell(user, viewer, counts):
    """A recording in the Deconvolve widget, ready to run as far as the SMRE."""
    layer = viewer.add_image(counts, name="cell", scale=(0.05, 0.05), units="um")
    user.set(fwhm_nm=150, refine=False, confirm=False)
    return layer


@pytest.fixture
def gate(monkeypatch):
    """Holds each solve after its first streamed picture, until it is stopped or `gate.set()`."""
    opened, watch = threading.Event(), _Sender._watch

    def held(self, *progress):
        stop = watch(self, *progress)
        while self._next_picture and not (opened.wait(0.005) or self._link.stopped):
            pass
        return stop or self._link.stopped

    monkeypatch.setattr(_Sender, "_watch", held)
    yield opened
    opened.set()
