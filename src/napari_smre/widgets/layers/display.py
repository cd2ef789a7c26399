"""Which layers of a recording are visible. That is derived anew after every change, never patched.

Each channel shows exactly one picture: the wanted one if it is there for what the sliders point
at, else the SMRE, else the raw data.
"""

import math
from dataclasses import dataclass, field

from napari.layers import Image, Layer

from napari_smre.widgets.background.content import (
    CONFIRMATION,
    RAW,
    RECONSTRUCTION,
    REFINED,
    RESIDUALS,
    SPOTS,
    VIOLATIONS,
    Content,
)
from napari_smre.widgets.layers.contrast import MatchedContrast
from napari_smre.widgets.layers.looks import LOOKS, PICTURES
from napari_smre.widgets.layers.outputs import OutputLayers, set_if_other
from napari_smre.widgets.layers.raw import RawLayers

FOREIGN = "foreign"  # the view of a layer that is not ours
USUAL_MARKS = {RAW: CONFIRMATION, RECONSTRUCTION: VIOLATIONS, REFINED: CONFIRMATION}


@dataclass
class Inspection:
    """Marks on one view, by role, in place of the usual ones."""

    view: str
    contents: dict[str, Content] = field(default_factory=dict)


class Display:
    """
    Attributes
    ----------
    view
        The role of the picture that is wanted, or `RAW`, or `FOREIGN` for the layer `foreign`.
    marks
        By view, the role of the marks that are switched on.
    channel
        The one whose marks are shown.
    hidden
        Raw layers of the channels that the user has switched off, and the spots if they are.
    busy
        While new results are on their way, outdated ones stay on screen, under that name.
    """

    def __init__(self, raw: RawLayers) -> None:
        self.raw, self.outputs, self.contrast = raw, OutputLayers(raw), MatchedContrast()
        self.contents: dict[tuple[int, str], Content] = {}
        self.outdated: set[Content] = set()
        self.view, self._before_raw = REFINED, REFINED
        self.marks: dict[str, str | None] = {RECONSTRUCTION: VIOLATIONS}
        self.channel = 0
        self.hidden: set[Layer] = set()
        self.foreign: Image | None = None
        self.inspection: Inspection | None = None
        self.busy = self.arranging = False

    def take(self, content: Content) -> None:
        self.contents[content.channel, content.role] = content
        self.outdated.discard(content)
        self.contrast.include(content)

    def outdate(self, but: tuple[str, ...] = ()) -> None:
        inspected = self.inspection.contents.values() if self.inspection else ()
        known = {*self.contents.values(), *self.outputs.held.values(), *inspected}
        self.outdated = {c for c in known if c.role not in but or c in self.outdated}

    @property
    def has_pictures(self) -> bool:
        return bool(self.contents) or self.foreign is not None

    def current(self) -> list[Content]:
        return [content for content in self.contents.values() if content not in self.outdated]

    def owns(self, layer: Layer) -> bool:
        return layer in self.raw.layers or layer in self.outputs.held or layer is self.foreign

    def release(self) -> None:
        """Leave the layers so that they need no more arranging."""
        whole = math.prod(self.raw.shape[self.raw.is_split :])
        if any(math.prod(map(len, content.ranges)) < whole for content in self.current()):
            self.choose_view(RAW)
            self.arrange()

    def choose_view(self, view: str) -> None:
        if self.view != RAW:
            self._before_raw = self.view
        self.view = view
        if self.hidden.issuperset(self.raw.layers):
            self.hidden -= set(self.raw.layers)

    def switch_off(self) -> None:
        self.hidden.update(self.raw.layers)
        self.arrange()

    def flip(self) -> None:
        self.choose_view(self._before_raw if self.view == RAW else RAW)

    def picture(self, channel: int, view: str | None = None) -> Content | None:
        """The one on screen, unless that is the raw or a foreign layer."""
        if (view := view or self.view) not in PICTURES:
            return None
        candidates = (self.contents.get((channel, role)) for role in (view, RECONSTRUCTION))
        in_sight = [content for content in candidates if content and self._is_shown(content)]
        return min(in_sight, key=self.outdated.__contains__, default=None)

    @property
    def view_on_screen(self) -> str:
        return RAW if self.view == RAW else self.judged_view

    @property
    def judged_view(self) -> str:
        """That on screen, or behind the raw image the one to which it flips."""
        view = self._before_raw if self.view == RAW else self.view
        picture = self.picture(self.channel, view)
        return picture.role if picture else FOREIGN if view == FOREIGN else RAW

    def marks_for_view(self, role: str | None) -> Content | None:
        """Those that belong to the picture on screen, whether or not they are switched on."""
        view, content = self.view_on_screen, None
        on_raw_too = role in (CONFIRMATION, SPOTS)
        if self.inspection and self.inspection.view == (self.judged_view if on_raw_too else view):
            content = self.inspection.contents.get(role or "")
        if content is None and USUAL_MARKS.get(view) == (CONFIRMATION if role == SPOTS else role):
            content = self.contents.get((self.channel, role or ""))
        is_off = self.raw.layer_of(self.channel) in self.hidden
        fits = content and content.channel == self.channel and self._is_shown(content)
        return content if fits and not is_off else None

    def arrange(self) -> None:
        """Bring the layers in line with the contents, the view and the sliders."""
        layers = self.raw.viewer.layers
        if self.arranging or any(layer not in layers for layer in self.raw.layers):
            return
        self.arranging = True
        try:
            in_view = self.raw.channels_in_view()
            self.channel = self.channel if self.channel in in_view else in_view[0]
            for channel in in_view:
                self._arrange_channel(channel)
            self._arrange_marks()
            self._name_layers()
            if self.foreign is not None:
                set_if_other(self.foreign, "visible", self.view == FOREIGN)
                self.outputs.lift(self.foreign)
        finally:
            self.arranging = False

    def follow_eye(self, layer: Layer) -> None:
        """The user clicked a layer's eye: that chooses a view, or switches something off."""
        role = self.outputs.held[layer].role if layer in self.outputs.held else RAW
        raw = layer if layer in self.raw.layers else self.outputs.owner(layer)
        if self.foreign is not None and layer is self.foreign:
            self.choose_view(FOREIGN if layer.visible else RAW)
        elif raw is None:
            self._follow_eye_of_marks(layer, role)
        elif layer.visible:
            self.hidden.discard(raw)
            if self.has_pictures:
                self.choose_view(role)
        elif role == RAW or len(set(self.raw.layers) - self.hidden) > 1:
            self.hidden.add(raw)
            others = [k for k, x in enumerate(self.raw.layers) if x not in self.hidden]
            if self.raw.layer_of(self.channel) is raw and others:
                self.channel = others[0]
        else:
            self.choose_view(RAW)

    def follow_look(self, layer: Image, name: str) -> None:
        """The user changed the contrast, the colours or the gamma of one picture."""
        if (raw := layer if layer in self.raw.layers else self.outputs.owner(layer)) is None:
            return
        if name == "contrast_limits":
            self.contrast.choose(self.raw.channels_in_view()[self.raw.layers.index(raw)], layer)
            return
        for other in (raw, *self.outputs.pictures(raw)):
            if getattr(other, name) != getattr(layer, name):
                setattr(other, name, getattr(layer, name))

    def forget(self, removed: Layer) -> None:
        """A deleted output comes back only with the next result."""
        if (content := self.outputs.held.get(removed)) is not None:
            for channel, role in list(self.contents):
                if self.outputs.get(role, channel) is removed:
                    del self.contents[channel, role]
            if self.inspection is not None:
                self.inspection.contents.pop(content.role, None)
        if removed is self.foreign:
            self.foreign = self.inspection = None
            self.view = REFINED if self.view == FOREIGN else self.view
            self._before_raw = REFINED
        self.hidden.discard(removed)
        self.outputs.forget(removed)

    def _follow_eye_of_marks(self, layer: Layer, role: str) -> None:
        view = self.view_on_screen
        if role in (SPOTS, RESIDUALS):
            (self.hidden.discard if layer.visible else self.hidden.add)(layer)
            if role == RESIDUALS or not layer.visible:
                return
            role = CONFIRMATION
        if layer.visible and self.marks_for_view(role) is None:
            view = RECONSTRUCTION if role == VIOLATIONS else REFINED
            self.choose_view(view)
        self.marks[view] = role if layer.visible else None

    def _arrange_channel(self, channel: int) -> None:
        raw, picture = self.raw.layer_of(channel), self.picture(channel)
        for role in PICTURES:
            if content := self.contents.get((channel, role)):
                self.outputs.write(content)
        group = [raw, *self.outputs.pictures(raw)]
        self.contrast.apply(channel, group)
        shown = [self.outputs.get(picture.role, channel)] if picture else []
        if not (picture and self._fills_canvas(picture)):
            shown.append(raw)
        if raw in self.hidden or self.view == FOREIGN:
            shown = []
        for layer in group:
            set_if_other(layer, "visible", layer in shown)
        selection = self.raw.viewer.layers.selection
        if shown and selection.active in group and selection.active is not shown[0]:
            selection.active = shown[0]  # napari's status bar reads its values

    def _arrange_marks(self) -> None:
        wanted = self.marks.get(self.view_on_screen)
        switched_on = {wanted, RESIDUALS, SPOTS if wanted == CONFIRMATION else None}
        for role in (role for role in LOOKS if role not in PICTURES):
            for_view = self.marks_for_view(role)
            if content := for_view or self.contents.get((self.channel, role)):
                self.outputs.write(content)
            if (layer := self.outputs.get(role, self.channel)) is not None:
                LOOKS[role].adapt(layer, self.raw.viewer.dims.ndisplay)
                is_on = role in switched_on and layer not in self.hidden
                set_if_other(layer, "visible", is_on and for_view is not None)

    def _name_layers(self) -> None:
        for layer, content in self.outputs.held.items():
            self.outputs.state(layer, outdated=content in self.outdated, abandoned=not self.busy)

    def _is_shown(self, content: Content) -> bool:
        """Whether it is good enough, and more than a line or a plane of what is in view."""
        if content in self.outdated and not self.busy:
            return False
        position, displayed = self.raw.position(content.channel), self.raw.displayed_axes()
        return len(position) == len(content.ranges) and all(
            len(span) > 1 or size == 1 if axis in displayed else position[axis] in span
            for axis, (span, size) in enumerate(zip(content.ranges, self.raw.shape, strict=True))
        )

    def _fills_canvas(self, content: Content) -> bool:
        return all(len(content.ranges[k]) == self.raw.shape[k] for k in self.raw.displayed_axes())
