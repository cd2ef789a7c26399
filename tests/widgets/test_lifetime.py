import gc

from qtpy.QtCore import QObject

from napari_smre.widgets.qt.lifetime import when_destroyed


def test_the_action_runs_intact_when_the_collector_destroys_its_owner(qapp):
    calls = []
    parent = QObject()
    parent.cycle, parent.child = parent, QObject(parent)
    when_destroyed(parent.child, lambda: calls.append("destroyed"))
    del parent
    gc.collect()
    qapp.processEvents()
    assert calls == ["destroyed"]
