"""Noticing that the user has painted in a Labels layer."""

from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer, Signal

from napari_smre.widgets.layers import geometry
from napari_smre.widgets.qt.lifetime import listen


class PaintWatch(QObject):
    """Emits `changed` with a layer once an edit stands in its array.

    napari announces a stroke before it writes the pixels, so the signal waits for the event loop.
    An undo or redo is announced only as a redraw, and is told from others by the painted area.
    """

    changed = Signal(object)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._areas: dict[Labels, int | None] = {}
        self._touched: dict[Labels, bool] = {}  # whether it was edited for certain
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._report)

    def watch(self, layer: Labels) -> None:
        self._areas[layer] = _painted_area(layer)
        for event in (layer.events.paint, layer.events.data, layer.events.set_data):
            listen(self, event, self._notice)

    def forget(self, layer: Any) -> None:
        self._areas.pop(layer, None)
        self._touched.pop(layer, None)

    def _notice(self, event: Any) -> None:
        if (layer := event.source) in self._areas:
            self._touched[layer] = self._touched.get(layer, False) or event.type != "set_data"
            self._timer.start()

    def _report(self) -> None:
        while self._touched:
            layer, edited = self._touched.popitem()
            before, self._areas[layer] = self._areas[layer], _painted_area(layer)
            if edited or before != self._areas[layer]:
                self.changed.emit(layer)


def _painted_area(layer: Labels) -> int | None:
    """Unknown for a lazy array, which would have to be read whole."""
    pixels = geometry.pixels(layer)
    return int(np.count_nonzero(pixels)) if isinstance(pixels, np.ndarray) else None
