import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

from napari_smre.api.axes import Layout
from napari_smre.widgets.background.content import Cutout, contrast_of
from napari_smre.widgets.background.worker import Worker
from napari_smre.widgets.layers.marks import Mark, marks_of


@given(st.data())
def test_a_cutout_is_put_back_where_it_was_taken(data):
    axes = "".join(data.draw(st.permutations("TCZYX")))
    shape = tuple(data.draw(st.integers(2, 5)) for _ in axes)
    layout = Layout.of(shape, axes, {}, deep=data.draw(st.booleans()))
    frame = data.draw(st.sampled_from([frame for frame, _ in layout.all_frames()]))
    start = data.draw(st.integers(-9, 9))
    cutout = Cutout.whole(layout, frame).cropped({"X": (start, start + 3)}, longest=4)
    array = np.arange(np.prod(shape)).reshape(shape)
    values = layout.take(array, frame, cutout.box)
    assert max(values.shape) <= 4
    np.testing.assert_array_equal(cutout.spread(values), array[np.ix_(*cutout.ranges)])
    last = tuple(size - 1 for size in values.shape)
    assert values[last] == array[tuple(cutout.locate(last)[0].astype(int))]


def test_only_the_latest_work_is_heard(qtbot):
    worker, heard, ran, began = Worker(), [], [], threading.Event()
    worker.sent.connect(heard.append)

    def stubborn(link):
        began.set()
        release.wait()
        link.send("too late")

    release = threading.Event()
    worker.start(stubborn)
    began.wait()
    worker.start(lambda link: ran.append("skipped"))
    worker.start(lambda link: link.send("latest"))
    with qtbot.waitSignal(worker.ended, timeout=20_000):
        release.set()
    assert (heard, ran, worker.busy) == (["latest"], [], False)


@pytest.mark.parametrize("error", [ValueError("why"), RuntimeError("why"), MemoryError()])
def test_any_failure_ends_in_words(qtbot, error):
    def fail(link):
        raise error

    worker = Worker()
    with qtbot.waitSignal(worker.ended, timeout=20_000) as ended:
        worker.start(fail)
    assert "why" in ended.args[0] or "memory" in ended.args[0]


def test_work_stops_when_its_widget_is_destroyed(qtbot):
    worker, links = Worker(), []
    worker.start(links.append)
    while not links:
        threading.Event().wait(0.001)
    worker.deleteLater()
    QApplication.sendPostedEvents(worker, QEvent.Type.DeferredDelete)
    assert links[0].stopped


def test_endless_work_does_not_keep_python_alive():
    code = """
from napari_smre.widgets.background.worker import _Queue
def endless(link):
    while not link.stopped: pass
_Queue().submit(endless)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


@pytest.mark.parametrize("shape", [(60, 70), (5, 60, 70)])
def test_the_marks_are_the_mask_and_the_rest_covers_little(shape):
    direction = np.zeros(shape, np.int8)
    direction[..., :3, :3], direction[..., 30:34, 40:44] = -1, 1
    marks = marks_of(direction, misfit=np.ones(shape, bool))
    np.testing.assert_array_equal(marks == Mark.LOST, direction < 0)
    np.testing.assert_array_equal(marks == Mark.EXCESS, direction > 0)
    assert {Mark.LOST_RING, Mark.EXCESS_RING, Mark.MISFIT} < set(marks.ravel())
    assert (marks > 0).mean() < 0.2


@pytest.mark.parametrize("level", [0, -3, 1e9])
def test_a_constant_picture_has_usable_contrast_limits(level):
    low, high = contrast_of(np.full((5, 5), level, np.float32))
    assert low < high
