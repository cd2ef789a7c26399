"""A measured PSF, from a layer or a file that shows beads."""

from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image

from napari_smre.api.axes import Layout
from napari_smre.io import read_image
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.widgets.background.link import Link
from napari_smre.widgets.background.worker import Worker
from napari_smre.widgets.deconvolve.section import Section
from napari_smre.widgets.draft import MEASURED, Values
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.layers.description import describe
from napari_smre.widgets.qt.fields import Length
from napari_smre.widgets.qt.layer_choice import LayerOrFile
from napari_smre.widgets.qt.text import Text
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session


class BeadsSection(Section):
    """The beads are found and averaged in the background, for the channel that is shown."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        tooltip = "An image or stack of one or more tiny beads, as it comes from the microscope."
        self._choice = self.add("Beads", LayerOrFile("beads", tooltip, "choose them"))
        self._choice.picked.connect(self.use)
        tooltip = "The pixel size of the bead image. The PSF is resampled to your image's."
        self._sizes = {
            "X": self.add("Their pixel", Length("beads_pixel_nm", tooltip, "as the image"))
        }
        tooltip = "The distance between the planes of the bead stack."
        self._sizes["Z"] = self.add(
            "Their z step", Length("beads_step_nm", tooltip, "as the image")
        )
        for axis, field in self._sizes.items():
            self.follow(field, partial(self._type_size, axis))
        self._text = self.add("", Text("beads_text"))
        self._target: tuple[OpenRecording, Values] | None = None
        self._worker = Worker(self)
        self._worker.sent.connect(self._take)
        self._worker.ended.connect(self._end)

    def use(self, beads: Image | Path | str | None) -> None:
        if (recording := self.session.chosen) is not None and isinstance(beads, Image | Path):
            recording.channel.psf |= {"beads": beads, "beads_sizes": {}}
            self._measure(recording)
        self.refresh()

    def describe(self, recording: OpenRecording) -> None:
        values = recording.channel.psf
        psf, beads = values.get(MEASURED), values.get("beads")
        name = beads.name if beads is not None else "from the settings" * (psf is not None)
        self._choice.list(self.session.images, name)
        spacing = psf and psf.spacing_nm
        found = dict(zip("XYZ", spacing[::-1], strict=False)) if spacing else {}
        typed = values.get("beads_sizes", {})
        for axis, field in self._sizes.items():
            field.put(typed.get(axis) or found.get(axis), bool(typed.get(axis)))
        self.reveal(self._sizes["Z"], psf is None or psf.ndim == 3)
        if self._worker.busy:
            self._text.say("Looking for the beads…")
        elif psf is not None:
            size = " × ".join(map(str, psf.kernel.shape))
            notes = [note for note in psf.notes if note not in psf.cautions]
            self._text.say(" ".join([f"A PSF of {size} pixels.", *notes]))
        else:
            self._text.say(values.get("beads_complaint", ""), warning=True)

    def _type_size(self, axis: str, recording: OpenRecording, size: float | None) -> None:
        values = recording.channel.psf
        if values.get("beads") is not None:
            values["beads_sizes"] = values["beads_sizes"] | {axis: size}
            self._measure(recording)

    def _measure(self, recording: OpenRecording) -> None:
        values = recording.channel.psf
        beads, self._target = values["beads"], (recording, values)
        if isinstance(beads, Image):
            own = describe(beads)
            beads = geometry.pixels(beads), own.axes + "S" * beads.rgb, own.pixel_size_nm
        typed = {axis: size for axis, size in values["beads_sizes"].items() if size}
        sizes = typed, recording.layout.pixel_size_nm
        self._worker.start(partial(_measure, beads, recording.display.channel, *sizes))

    def _take(self, psf: MeasuredPSF) -> None:
        if self._target is not None:
            self._target[1][MEASURED] = psf

    def _end(self, complaint: str) -> None:
        if self._target is not None and self._target[0] in self.session.recordings:
            recording, values = self._target
            if complaint:
                values |= {MEASURED: None, "beads_complaint": complaint}
            self.session.runner.follow_edit(recording)


def _measure(beads: Any, channel: int, typed: Values, of_image: Values, link: Link) -> None:
    """`beads` is a path, or an array with its axes and sizes. Unknown sizes are the image's."""
    if isinstance(beads, Path):
        read = read_image(beads)
        beads = read.data, read.axes, read.pixel_size_nm
    data, axes, sizes = beads
    sizes = sizes | typed | ({"Y": typed["X"]} if "X" in typed else {})
    layout = Layout.of(data.shape, axes, {}, deep=True)
    image = layout.take(data, next(layout.frames(min(channel, layout.channel_count - 1))))
    spacing = tuple((of_image | sizes).get(axis, 0) for axis in layout.solved) if sizes else ()
    if not all(spacing):
        raise ValueError("Type both the pixel size and the z step of the beads, or neither.")
    link.send(MeasuredPSF(image, spacing or None))
