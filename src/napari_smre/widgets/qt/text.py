"""Words on screen. They are always plain text, as they may hold a user's names."""

import html
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QWidget

_WARNING_STYLE = "QLabel { border-left: 3px solid #e69f00; padding-left: 4px; }"


def explain(control: QWidget, tooltip: str) -> None:
    """Set a tooltip that wraps. Qt wraps only rich text, so the text is escaped into that."""
    control.setToolTip(f"<p>{html.escape(tooltip)}</p>" if tooltip else "")


class Text(QLabel):
    """Wrapping text. Empty, it takes no room, unless it `stays` so that nothing below it moves."""

    def __init__(self, name: str, *, stays: bool = False) -> None:
        super().__init__()
        self._stays = stays
        self.setObjectName(name)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)  # a long file name must not widen the dock
        self.warning = False
        self.say("")

    def say(self, text: str, *, warning: bool = False) -> None:
        if warning != self.warning:
            self.warning = warning
            self.setStyleSheet(_WARNING_STYLE if warning else "")
        self.setText(text)
        self._claim_height()
        if not self._stays and (not text or self.parent() is not None):  # or it opens as a window
            self.setVisible(bool(text))

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._claim_height()

    def _claim_height(self) -> None:
        """In a crowded form Qt would cut the last lines off."""
        self.setMinimumHeight(0)
        if self.isVisible():
            self.setMinimumHeight(max(self.heightForWidth(self.width()), 0))


class Legend(QLabel):
    """A swatch for each of our own words."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("legend")
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)

    def list(self, colours: dict[str, str]) -> None:
        swatch = '<span style="color: {}">■</span>&nbsp;{}'
        entries = (swatch.format(c, word.replace(" ", "&nbsp;")) for word, c in colours.items())
        self.setText("&nbsp;&nbsp; ".join(entries))
        self.setVisible(bool(colours))


def length_text(pixels: float, pixel_size_nm: float | None) -> str:
    """
    >>> length_text(4, 22.56), length_text(64, 22.56), length_text(4, None)
    ('90 nm', '1.4 µm', '4 px')
    """
    if not pixel_size_nm:
        return f"{pixels:g} px"
    length = pixels * pixel_size_nm
    return f"{length:.0f} nm" if length < 999.5 else f"{length / 1000:.1f} µm"
