"""A small plot in the colours of napari's theme."""

from collections.abc import Callable
from typing import Any

from qtpy.QtWidgets import QVBoxLayout, QWidget

_STYLE: dict[str, Any] = {
    "font.size": 8,
    "axes.facecolor": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


class Plot(QWidget):
    """It is drawn only while it is in sight, so matplotlib costs nothing until a plot is opened."""

    def __init__(self, name: str, height: int = 160) -> None:
        super().__init__()
        self.setObjectName(name)
        self.setFixedHeight(height)
        self.figure: Any = None
        self._waiting: Callable[[Any], object] | None = None

    def draw(self, paint: Callable[[Any], object]) -> None:
        """`paint` gets empty axes."""
        self._waiting = paint
        if self.isVisible():
            self._paint()

    def showEvent(self, event: Any) -> None:
        self._paint()

    def _paint(self) -> None:
        paint, self._waiting = self._waiting, None
        if paint is None:
            return
        from matplotlib import style
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
        from matplotlib.figure import Figure

        if self.figure is None:
            self.figure = Figure(layout="constrained", facecolor="none")
            layout = QVBoxLayout(self)
            layout.setContentsMargins(0, 0, 0, 0)
            layout.addWidget(FigureCanvasQTAgg(self.figure))
            self.figure.canvas.setStyleSheet("background: transparent")
        ink = self.palette().color(self.foregroundRole()).name()
        inked = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
        with style.context([_STYLE, dict.fromkeys(inked, ink)]):
            self.figure.clear()
            paint(self.figure.add_subplot())
            self.figure.canvas.draw()
