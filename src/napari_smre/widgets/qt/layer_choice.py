"""Choosing a layer, or a file in its place."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog

from napari_smre.widgets.qt.fields import Choice

_BROWSE = object()


class LayerOrFile(Choice):
    """Emits `picked` with a layer, a path, None for the first entry, or a text for no change."""

    picked = Signal(object)

    def __init__(self, name: str, tooltip: str, nothing: str) -> None:
        super().__init__(name, tooltip, {nothing: None})
        self._nothing = nothing
        self.edited.connect(self._pick)

    def list(self, layers: Iterable[Any], in_use: str) -> None:
        """`in_use` names what was taken. It may be a file, or a layer that is gone."""
        entries: dict[str, Any] = {self._nothing: None} | {layer.name: layer for layer in layers}
        if in_use:
            entries.setdefault(in_use, in_use)
        self.offer(entries | {"a file…": _BROWSE})
        self.put(entries.get(in_use))

    def _pick(self, chosen: Any) -> None:
        if chosen is _BROWSE:
            name = QFileDialog.getOpenFileName(self, "Choose an image")[0]
            chosen = Path(name) if name else ""
        self.picked.emit(chosen)
