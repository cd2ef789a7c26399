"""Fields for one value. Each emits `edited` with a new value, and takes one quietly by `put`."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from qtpy.QtCore import QEvent, QObject, QSignalBlocker, Qt, QTimer, Signal
from qtpy.QtGui import QValidator
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QPushButton,
    QSizePolicy,
    QWidget,
)
from superqt import QLabeledDoubleSlider

from napari_smre.widgets.qt.text import explain

_ITALIC = "font-style: italic"
_UNIT = re.compile(r"(nm|[uµμ]m?|microns?)$", re.IGNORECASE)
_LEAST_BARE_NM = 5  # no blur or pixel of a light microscope is smaller, so less means micrometres


class _Manners(QObject):
    """Scrolling past a field leaves it alone, and a click on a number selects all of it."""

    def eventFilter(self, field: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not field.hasFocus():
            event.ignore()
            return True
        if event.type() == QEvent.Type.FocusIn and isinstance(field, QAbstractSpinBox):
            QTimer.singleShot(0, field.selectAll)
        return False


def _prepare(field: QWidget, name: str, tooltip: str) -> None:
    field.setObjectName(name)
    field.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    field.installEventFilter(_Manners(field))
    explain(field, tooltip)


class Number(QDoubleSpinBox):
    """A number of any magnitude, shown to four significant digits.

    With `unset`, an emptied field shows that word, and stands for None. `refused` tells why a
    typed text was not taken.
    """

    edited = Signal(object)
    refused = Signal(str)

    def __init__(
        self,
        name: str,
        tooltip: str,
        *,
        least: float = 0,
        most: float = 1e12,
        unset: str = "",
        whole: bool = False,
    ) -> None:
        super().__init__()
        self._whole = whole
        self.setDecimals(14)
        self.setRange(least, most)
        self.setSpecialValueText(unset)
        self.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        self.setKeyboardTracking(False)  # typing 230 must not solve for 2 and 23
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        _prepare(self, name, tooltip)
        self.valueChanged.connect(self._announce)

    def put(self, value: float | None, typed: bool = True) -> None:
        """A value that nobody typed is in italics."""
        if (style := "" if typed and value is not None else _ITALIC) != self.styleSheet():
            self.setStyleSheet(style)
        value = self.minimum() if value is None else value
        if not math.isclose(value, self.value(), rel_tol=1e-12):  # or half-typed text would go
            with QSignalBlocker(self):
                self.setValue(value)

    def read(self, text: str) -> float:
        if not math.isfinite(value := float(text.replace(",", "."))):
            raise ValueError(text)
        return round(value) if self._whole else value

    def textFromValue(self, value: float) -> str:
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"

    def valueFromText(self, text: str | None) -> float:
        text, unset = (text or "").removeprefix(self.prefix()).strip(), self.specialValueText()
        if text == self.textFromValue(self.value()):  # untouched: keep the digits not shown
            return self.value()
        if unset and unset.startswith(text.lower()):
            return self.minimum()
        try:
            return self.read(text)
        except ValueError:
            self.refused.emit(f"“{text}” is no number, so the value stays as it was.")
            return self.value()

    def validate(self, text: str | None, position: int) -> Any:
        return QValidator.State.Acceptable, text, position

    def stepBy(self, steps: int) -> None:
        value = self.value()
        step = 10.0 ** (math.floor(math.log10(abs(value))) - 1) if abs(value) > 1e-9 else 0.1
        self.setValue(value + steps * (max(step, 1) if self._whole else step))

    def _announce(self, value: float) -> None:
        if self.specialValueText() and value == self.minimum():
            self.edited.emit(None)
        else:
            self.edited.emit(round(value) if self._whole else float(f"{value:.12g}"))


class Length(Number):
    """A length in nm, which may be typed in nm or µm."""

    def __init__(self, name: str, tooltip: str, unset: str) -> None:
        tooltip += " Type it in nm or µm."
        super().__init__(name, tooltip, least=1e-6, most=1e9, unset=unset)

    def read(self, text: str) -> float:
        number = _UNIT.sub("", text)
        value, unit = super().read(number), text.removeprefix(number)
        in_nm = unit.lower() == "nm" or (not unit and value >= _LEAST_BARE_NM)
        return value if in_nm else 1000 * value

    def textFromValue(self, value: float) -> str:
        return f"{super().textFromValue(value)} nm"


class Choice(QComboBox):
    """One of several values, each under its label."""

    edited = Signal(object)

    def __init__(self, name: str, tooltip: str, entries: Mapping[str, Any] | None = None) -> None:
        super().__init__()
        self._entries: list[tuple[str, Any]] = []
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(5)
        _prepare(self, name, tooltip)
        self.offer(entries or {})
        self.currentIndexChanged.connect(self._announce)

    @property
    def chosen(self) -> Any:
        return self._entries[self.currentIndex()][1] if self.currentIndex() >= 0 else None

    def offer(self, entries: Mapping[str, Any]) -> None:
        """The chosen value stays, if it is still among them."""
        if list(entries.items()) != self._entries:
            chosen, self._entries = self.chosen, list(entries.items())
            with QSignalBlocker(self):
                self.clear()
                self.addItems(list(entries))
            self.put(chosen)

    def put(self, value: Any) -> None:
        values = [known for _, known in self._entries]
        with QSignalBlocker(self):
            self.setCurrentIndex(values.index(value) if value in values else 0)

    def _announce(self) -> None:
        self.edited.emit(self.chosen)


class Tick(QCheckBox):
    edited = Signal(object)

    def __init__(self, name: str, text: str, tooltip: str) -> None:
        super().__init__(text)
        _prepare(self, name, tooltip)
        self.toggled.connect(self._announce)

    def put(self, value: bool) -> None:
        with QSignalBlocker(self):
            self.setChecked(bool(value))

    def _announce(self, checked: bool) -> None:
        self.edited.emit(checked)


class Probability(QLabeledDoubleSlider):
    """A slider in steps of 0.01, so that a position can be visited again."""

    edited = Signal(object)

    def __init__(self, name: str, tooltip: str) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self._quiet = False  # blocked signals would leave its label behind
        self.setRange(0.01, 0.99)
        slider: Any = self  # superqt annotates the steps of all its sliders as whole numbers
        slider.setSingleStep(0.01)
        slider.setPageStep(0.1)
        _prepare(self, name, tooltip)
        for child in self.findChildren(QWidget):
            child.installEventFilter(_Manners(child))
        self.valueChanged.connect(self._announce)

    def put(self, value: float) -> None:
        if round(value, 2) != round(self.value(), 2):
            self._quiet = True
            self.setValue(value)
            self._quiet = False

    def _announce(self, value: float) -> None:
        if not self._quiet:
            self.edited.emit(round(value, 2))


def button(name: str, text: str, tooltip: str, action: Callable[[], Any]) -> QPushButton:
    control = QPushButton(text)
    control.setObjectName(name)
    explain(control, tooltip)
    control.pressed.connect(lambda: _commit_typing(control))
    control.clicked.connect(lambda: action())
    return control


def _commit_typing(control: QWidget) -> None:
    """On macOS a button takes no focus, which would leave a typed number uncommitted."""
    window = control.window()
    if window is not None and isinstance(field := window.focusWidget(), QAbstractSpinBox):
        field.interpretText()
