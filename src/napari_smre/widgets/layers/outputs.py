"""The layers that the widgets make. Each is made once, and updated in place from then on."""

from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points

from napari_smre.widgets.background.content import Content
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.layers.looks import LOOKS, PICTURES
from napari_smre.widgets.layers.raw import RawLayers

OUTDATED, UNFINISHED = " (outdated)", " (unfinished)"


def is_output(layer: Layer) -> bool:
    return "smre" in layer.metadata


class OutputLayers:
    """Each raw layer has its own pictures. Marks of two channels could not be told apart, so the
    recording has one layer of each kind of marks.
    """

    def __init__(self, raw: RawLayers) -> None:
        self._raw = raw
        self._layers: dict[tuple[Image | None, str], Any] = {}
        self.held: dict[Layer, Content] = {}

    def get(self, role: str, channel: int) -> Any:
        return self._layers.get(self._key(role, channel))

    def owner(self, layer: Layer) -> Image | None:
        """The raw layer of a picture."""
        return next((raw for (raw, _), known in self._layers.items() if known is layer), None)

    def pictures(self, raw: Image) -> list[Image]:
        return [layer for (owner, _), layer in self._layers.items() if owner is raw]

    def forget(self, removed: Layer) -> None:
        """A deleted raw layer leaves its pictures to the user."""
        for key, layer in list(self._layers.items()):
            if removed is layer or removed is key[0]:
                del self._layers[key], self.held[layer]

    def follow_raw(self) -> None:
        for layer, content in self.held.items():
            if len(content.ranges) == len(self._raw.shape):
                geometry.place(layer, self._placement(content))

    def write(self, content: Content) -> Any:
        raw, layer = self._raw.layer_of(content.channel), self.get(content.role, content.channel)
        look, split = LOOKS[content.role], self._raw.is_split
        if layer is not None and self.held[layer] is content:
            return layer
        placement = self._placement(content)
        values = content.values
        if look.kind is Points:
            values = values[:, split:]
        elif split:
            values = values[content.channel - content.ranges[0].start]
        if layer is None:
            layer = look.kind(values, visible=False, **placement, **look.style(raw, content))
            layer.editable = look.kind is Image
            self._label(layer, content)
            self._add(layer, raw, content.role)
            self._layers[self._key(content.role, content.channel)] = layer
        else:
            geometry.place(layer, placement)
            self._label(layer, content)
            is_resized = np.shape(values) != np.shape(layer.data)
            layer.data = values
            if is_resized:  # a hidden layer would keep its old extent, unless it is moved
                layer.translate = layer.translate
            layer.editable = look.kind is Image
        if look.kind is Points:
            layer.features = content.features
        self.held[layer] = content
        return layer

    def state(self, layer: Layer, *, outdated: bool, abandoned: bool) -> None:
        """Let the name and the metadata say if the layer is not what it seems."""
        content = self.held[layer]
        unfinished = not content.converged if content.final else abandoned
        layer.metadata["smre"] |= {"outdated": outdated, "final": content.final and not outdated}
        name = layer.name.replace(OUTDATED, "").replace(UNFINISHED, "")
        name += OUTDATED if outdated else UNFINISHED * unfinished
        if name != layer.name:
            layer.name = name

    def lift(self, also: Layer | None = None) -> None:
        """Move the recording above the images that would hide it, and its marks to the top."""
        layers = self._raw.viewer.layers
        marks = [layer for (raw, _), layer in self._layers.items() if raw is None]
        own = [*self._raw.layers, *self._layers.values(), *[also] * (also is not None)]
        lowest = min(map(layers.index, own))
        above = [x for x in list(layers)[lowest:] if x not in own and _is_in_the_way(x)]
        if above:
            layers.move_multiple(sorted(map(layers.index, set(own))), layers.index(above[-1]) + 1)
        top = max(layers.index(layer) for layer in own if layer not in marks)
        if below := [index for index in map(layers.index, marks) if index < top]:
            layers.move_multiple(sorted(below), top + 1)

    def _key(self, role: str, channel: int) -> tuple[Image | None, str]:
        return self._raw.layer_of(channel) if role in PICTURES else None, role

    def _placement(self, content: Content) -> dict[str, Any]:
        origin = [span.start for span in content.ranges[self._raw.is_split :]]
        is_points = LOOKS[content.role].kind is Points
        raw = self._raw.layer_of(min(content.channel, len(self._raw.layers) - 1))
        return geometry.placement(raw, None if is_points else origin)

    def _label(self, layer: Layer, content: Content) -> None:
        state = {"role": content.role, "final": content.final, "converged": content.converged}
        layer.metadata["smre"] = content.record | state | {"channel": content.channel}

    def _add(self, layer: Layer, raw: Image, role: str) -> None:
        layers, is_picture = self._raw.viewer.layers, role in PICTURES
        layer.name = f"{raw.name if is_picture else self._raw.name} {LOOKS[role].title}"
        rank = list(LOOKS).index
        under = [raw] if is_picture else list(self._raw.layers)
        for (owner, other), known in self._layers.items():
            if rank(other) < rank(role) and (owner is raw or not is_picture):
                under.append(known)
        active = layers.selection.active
        layers.insert(max(map(layers.index, under)) + 1, layer)
        layers.selection.active = active  # the contrast slider, or the brush, stays at hand


def set_if_other(layer: Layer, name: str, value: Any) -> None:
    if not np.array_equal(getattr(layer, name), value):  # each assignment redraws
        setattr(layer, name, value)


def _is_in_the_way(layer: Layer) -> bool:
    """An opaque image, or the marks of another recording."""
    is_solid = layer.opacity == 1 and layer.blending not in ("additive", "minimum")
    is_mark = is_output(layer) and layer.metadata["smre"]["role"] in LOOKS
    return layer.visible and (is_solid if isinstance(layer, Image) else is_mark)
