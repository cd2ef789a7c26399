"""What the user knows about single pixels: those to ignore, and a camera's maps."""

from functools import partial
from pathlib import Path

import numpy as np
from napari.layers import Image, Labels

from napari_smre.pipeline.camera_file import read_map
from napari_smre.widgets.deconvolve.section import Section
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.layers.outputs import is_output
from napari_smre.widgets.qt.fields import Choice, button
from napari_smre.widgets.qt.layer_choice import LayerOrFile
from napari_smre.widgets.qt.layouts import row
from napari_smre.widgets.qt.text import Text
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session

_IGNORED = (
    "Pixels painted in this Labels layer, such as dust or a scratch, are left out. The result "
    "fills them in from their surroundings."
)
_MAPS = {
    "flat": ("Flat field", "The mean picture of an even sample. The recording itself stays raw."),
    "dark": ("Dark frame", "The mean of frames that were taken in darkness."),
    "gain": ("Gain map", "Each pixel's grey levels per photon, as an sCMOS camera's maker gives."),
    "variance": ("Variance map", "Each pixel's variance over frames that were taken in darkness."),
}


class DetectorSection(Section):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._ignored = Choice("ignored", _IGNORED)
        self._ignored.edited.connect(self._ignore)
        paint = button("paint", "Paint", "Add a layer on which to paint them.", self._add_layer)
        self.add("Ignore", row(self._ignored, paint))
        self._maps = {}
        for name, (label, tooltip) in _MAPS.items():
            self._maps[name] = self.add(label, LayerOrFile(f"{name}_map", tooltip, "none"))
            self._maps[name].picked.connect(partial(self.use_map, name))
        self._text = self.add("", Text("maps_text"))

    def describe(self, recording: OpenRecording) -> None:
        layers = self.session.viewer.layers
        painted = {x.name: x for x in layers if isinstance(x, Labels) and not is_output(x)}
        self._ignored.offer({"nothing": None} | painted)
        self._ignored.put(recording.ignored)
        others = [layer for layer in self.session.images if layer not in recording.raw.layers]
        for name, choice in self._maps.items():
            choice.list(others, recording.channel.maps.get(name, ("",))[0])

    def use_map(self, name: str, source: Image | Path | str | None) -> None:
        if (recording := self.session.chosen) is not None and not isinstance(source, str):
            maps = {key: known for key, known in recording.channel.maps.items() if key != name}
            try:
                if isinstance(source, Path):
                    maps[name] = source.name, read_map(source)
                elif source is not None:
                    maps[name] = source.name, geometry.pixels(source)
                recording.channel.use_maps(maps)
                self._text.say("")
            except (ValueError, TypeError, OSError) as refusal:
                self._text.say(str(refusal), warning=True)
        self.session.edited()

    def _ignore(self, painted: Labels | None) -> None:
        if self.session.chosen is not None:
            self.session.ignore(self.session.chosen, painted)

    def _add_layer(self) -> None:
        if (recording := self.session.chosen) is not None:
            layer = self.session.viewer.add_labels(
                np.zeros(recording.raw.shape[-2:], np.uint8),
                name=f"{recording.raw.name} ignored",
                opacity=0.4,
                **geometry.plane_placement(recording.raw.layers[0]),
            )
            layer.mode = "paint"
            self._ignore(layer)
