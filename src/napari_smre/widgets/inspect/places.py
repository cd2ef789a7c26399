"""Where a picture departs from the data: which places are marked, their list, and their sizes."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QListWidget
from superqt import QRangeSlider

from napari_smre.api.overlay import PLACES
from napari_smre.api.report import OVERLAY_ALPHA
from napari_smre.widgets.background.judging import Findings, Style
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.qt.fields import Number, Probability, Tick
from napari_smre.widgets.qt.layouts import Form
from napari_smre.widgets.qt.plot import Plot
from napari_smre.widgets.qt.text import Text, explain, length_text
from napari_smre.widgets.session import Session

_LEVEL = (
    "How sure a mark must be. At 0.37, pure noise gives about one false mark in an image; at 0.9, "
    "one in ten images. Moving it needs no new solve."
)
_RESIDUALS = (
    "Show the blurred picture minus the data, in standard deviations of the noise. For a good "
    "picture that looks like pure noise."
)
_CONTEXT = 8, 80  # shown around a place: times its width, and at least so many pixels
_MOST_PLACES = 200


class Places(Form):
    restyled = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.marking = Style(OVERLAY_ALPHA, PLACES)
        self._findings: Findings | None = None
        self._list = self.add("", QListWidget())
        self._list.setObjectName("regions")
        self._list.setFixedHeight(100)
        self._list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        explain(self._list, "The marked places, the worst first. Click one to go there.")
        self._list.currentRowChanged.connect(self._go_to_current)
        self._list.clicked.connect(self._go_to_current)
        tooltip = "The most places that are marked."
        count = Number("count", tooltip, least=1, most=_MOST_PLACES, whole=True)
        level, residuals = Probability("level", _LEVEL), Tick("residuals", "Residuals", _RESIDUALS)
        self.add("At most", count)
        self.add("Level", level)
        self._sizes: Any = QRangeSlider(Qt.Orientation.Horizontal)
        self._sizes.setObjectName("sizes")
        explain(self._sizes, "Only failing windows of these sizes are marked.")
        self._sizes.valueChanged.connect(self._choose_sizes)
        self.add("Sizes", self._sizes)
        self._sizes_text = self.add("", Text("sizes_text"))
        self._plot = self.add("", Plot("share_plot", height=140))
        self.add("", residuals)
        for field in (count, level, residuals):
            field.put(getattr(self.marking, field.objectName()))
            field.edited.connect(partial(self._restyle, field.objectName()))

    def present(self, findings: Findings | None) -> None:
        self._findings = findings
        with QSignalBlocker(self._list):
            self._list.clear()
        self.reveal(self._list, bool(findings and findings.overlay.places))
        self.reveal(self._plot, findings is not None)
        if findings is None:
            return
        pixel_nm, sides = findings.cutout.layout.pixel_size_nm.get("X"), sorted(findings.shares)
        for place in findings.overlay.places:
            y, x = findings.cutout.locate(place.centre)[0, -2:].round().astype(int)
            kind = "too much" if place.direction > 0 else "too little"
            self._list.addItem(f"{kind}, {length_text(place.width, pixel_nm)}, at x {x}, y {y}")
        first = min(int(np.searchsorted(sides, findings.overlay.sides[0])), len(sides) - 1)
        last = max(int(np.searchsorted(sides, findings.overlay.sides[1], "right")) - 1, first)
        if self.marking.sides is None or self._sizes.maximum() != len(sides) - 1:
            with QSignalBlocker(self._sizes):
                self._sizes.setRange(0, max(len(sides) - 1, 1))
                self._sizes.setValue((first, last))
        span = (length_text(sides[index], pixel_nm) for index in (first, last))
        self._sizes_text.say("Windows from {} to {} are marked.".format(*span))
        self._plot.draw(
            partial(_draw_shares, findings.shares, (sides[first], sides[last]), pixel_nm)
        )

    def _restyle(self, name: str, value: Any) -> None:
        self.marking = Style(**vars(self.marking) | {name: value})
        self.restyled.emit()

    def _choose_sizes(self, ends: tuple[int, int]) -> None:
        if self._findings is not None:
            sides = sorted(self._findings.shares)
            self._restyle("sides", tuple(sides[min(end, len(sides) - 1)] for end in ends))

    def _go_to_current(self) -> None:
        findings, recording, index = self._findings, self._session.chosen, self._list.currentRow()
        if findings and recording and 0 <= index < len(findings.overlay.places):
            place, cutout, raw = findings.overlay.places[index], findings.cutout, recording.raw
            position = cutout.locate(place.centre)[0, raw.is_split :]
            width = min(max(_CONTEXT[0] * place.width, _CONTEXT[1]), max(cutout.shape))
            geometry.look_at(raw.viewer, raw.layer_of(cutout.channel), position.tolist(), width)


def _draw_shares(
    shares: dict[int, float], marked: tuple[int, int], pixel_nm: float | None, axes: Any
) -> None:
    sides, unit = np.array(sorted(shares)), pixel_nm or 1.0
    axes.axvspan(*np.multiply(marked, unit), color="#909090", alpha=0.25, lw=0)
    axes.semilogx(sides * unit, [100 * shares[side] for side in sides], ".", color="#e69f00")
    size = "nm" if pixel_nm else "pixels"
    axes.set(xlabel=f"window size ({size})", ylabel="% of area failing", ylim=(0, None))
