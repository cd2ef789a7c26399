"""Forms, rows, folding sections, and the dock that holds them."""

from typing import Any, TypeVar

from qtpy.QtCore import QEvent, QSize
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import (
    QBoxLayout,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

Control = TypeVar("Control", bound=QWidget)

_HEADER = "text-align: left; background: transparent; font-weight: bold"
_LEAST_SCROLLED = 48  # pixels


class Form(QWidget):
    """Labelled rows, each of which can be hidden."""

    def __init__(self) -> None:
        super().__init__()
        self.rows = QFormLayout(self)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setSpacing(4)
        self.rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, label: str, control: Control) -> Control:
        """Without a label, the control takes the whole width."""
        if label:
            caption = QLabel(label)
            caption.setToolTip(control.toolTip())
            vertical = control.sizePolicy().verticalPolicy()
            control.setSizePolicy(QSizePolicy.Policy.Expanding, vertical)
            control.setMinimumWidth(100)
            self.rows.addRow(caption, control)
        else:
            self.rows.addRow(control)
        return control

    def reveal(self, control: QWidget, visible: bool) -> None:
        if self.rows.isRowVisible(control) != visible:
            self.rows.setRowVisible(control, visible)


def row(*controls: QWidget) -> QWidget:
    return _filled(QHBoxLayout(), controls)


def column(*controls: QWidget) -> QWidget:
    return _filled(QVBoxLayout(), controls)


def _filled(layout: QBoxLayout, controls: tuple[QWidget, ...]) -> QWidget:
    box = QWidget()
    box.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for control in controls:
        layout.addWidget(control)
    return box


class Fold(QCollapsible):
    """A section that starts folded away. Open, it grows and shrinks with its content."""

    def __init__(self, name: str, title: str, content: QWidget) -> None:
        super().__init__()
        self.setObjectName(name)
        self.setDuration(0)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        header, layout, inner = self.toggleButton(), self.layout(), self.content().layout()
        assert layout is not None and inner is not None
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        inner.setContentsMargins(4, 0, 0, 6)
        inner.addWidget(content)
        header.setIconSize(QSize(0, 0))  # superqt's arrows are black, whatever the theme
        header.setStyleSheet(_HEADER)
        self.toggled.connect(self._follow)
        self._title = title
        self._follow()

    def entitle(self, title: str, alert: bool | None = None) -> None:
        self._title = title
        style = _HEADER + "; color: #e69f00" * bool(alert)
        if alert is not None and style != self.toggleButton().styleSheet():
            self.toggleButton().setStyleSheet(style)
        self.setText(f"{'▾' if self.isExpanded() else '▸'} {title}")

    def _follow(self) -> None:
        self.toggleButton().setIcon(QIcon())
        self.content().setMaximumHeight(2**20)  # superqt fixes the height at which it opened
        self.content().setVisible(self.isExpanded())
        self.entitle(self._title)


class Dock(QWidget):
    """A dock's content. Its head is always in sight, and the rest scrolls below."""

    def fill(self, head: QWidget, *rest: QWidget) -> None:
        self._head, self._rest, self._scroll = head, column(*rest), QScrollArea()
        inner: Any = self._rest.layout()
        inner.setSpacing(1)
        inner.addStretch()
        self._scroll.setWidget(self._rest)
        self._scroll.setWidgetResizable(True)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        self._scroll.setMinimumHeight(_LEAST_SCROLLED)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(4)
        layout.addWidget(head)
        layout.addWidget(self._scroll, stretch=1)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def dismiss(self) -> None:
        """napari only lets go of a closed dock's widget, which would go on following the viewer."""
        self.deleteLater()

    def changeEvent(self, event: Any) -> None:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.dismiss()
        super().changeEvent(event)

    def minimumSizeHint(self) -> QSize:
        """Qt's docks do not ask how tall wrapped text is, and would cut the head off."""
        bar: Any = self._scroll.verticalScrollBar()
        rest = self._rest.minimumSizeHint().width() + bar.sizeHint().width()
        width = max(self._head.minimumSizeHint().width(), rest, 300)
        head = self._head.heightForWidth(max(self._head.width(), width))
        height = max(head, self._head.minimumSizeHint().height())
        return QSize(width + 12, height + _LEAST_SCROLLED + 12)

    def sizeHint(self) -> QSize:
        return QSize(340, 600)
