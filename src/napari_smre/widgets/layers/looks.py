"""How the layer of each role looks. An output that has no entry here gets napari's defaults."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points
from napari.utils import CyclicLabelColormap
from napari.utils.color import ColorValue

from napari_smre.figures import colours as confirmation
from napari_smre.pipeline.outputs import OUTPUTS
from napari_smre.widgets.background.content import (
    CONFIRMATION,
    GLOBAL,
    RECONSTRUCTION,
    RESIDUALS,
    SPOTS,
    VIOLATIONS,
    Content,
)
from napari_smre.widgets.layers import marks

_ON_TOP = "translucent_no_depth"
_KINDS = {"picture": Image, "map": Labels}


def _like_raw(raw: Image, content: Content) -> dict[str, Any]:
    taken = ("colormap", "gamma", "blending", "opacity", "rendering", "interpolation2d")
    own = {"rgb": False, "contrast_limits": content.contrast}
    return own | {name: getattr(raw, name) for name in taken}


def _as_residuals(raw: Image, content: Content) -> dict[str, Any]:
    lost, excess = (marks.COLOURS[mark][:3] for mark in (marks.Mark.LOST, marks.Mark.EXCESS))
    colormap = {"name": "lost-excess", "colors": [lost, (0, 0, 0), excess]}
    return {"rgb": False, "contrast_limits": (-4, 4), "colormap": colormap, "blending": _ON_TOP}


def _as_labels(raw: Image, content: Content) -> dict[str, Any]:
    meanings = LOOKS[content.role].meanings
    features = {"meaning": [meanings.get(k, "") for k in range(max(meanings, default=0) + 1)]}
    return {"features": features, "opacity": 0.8, "blending": _ON_TOP}


def _as_rings(raw: Image, content: Content) -> dict[str, Any]:
    return {
        "ndim": raw.ndim,
        "size": 9,
        "face_color": "transparent",
        "border_color": confirmation.CONFIRMED,
        "border_width": 0.08,
        "blending": _ON_TOP,
    }


@dataclass(frozen=True)
class Look:
    """`colours` and `meanings` go by label. In the 3D view only the labels `in_3d` are drawn."""

    kind: Any
    title: str
    style: Callable[[Image, Content], dict[str, Any]]
    colours: Mapping[int, Any] = field(default_factory=dict)
    meanings: Mapping[int, str] = field(default_factory=dict)
    in_3d: Collection[int] = ()

    def drawn(self, ndisplay: int) -> Collection[int]:
        return self.in_3d if ndisplay == 3 else self.colours

    def adapt(self, layer: Any, ndisplay: int) -> None:
        if self.colours and layer.colormap.name != (name := f"{self.title} in {ndisplay}D"):
            table = np.zeros((max(self.colours) + 1, 4))
            for label in self.drawn(ndisplay):
                table[label] = ColorValue(self.colours[label])
            # A DirectLabelColormap would freeze the window for seconds, while napari compiles.
            layer.colormap = CyclicLabelColormap(colors=table, name=name)


_OWN = {
    RECONSTRUCTION: Look(Image, "SMRE", _like_raw),
    VIOLATIONS: Look(Labels, "overlay", _as_labels, marks.COLOURS, marks.MEANINGS, marks.IN_3D),
    CONFIRMATION: Look(
        Labels, "confirmation", _as_labels, confirmation.MARK_COLOURS, confirmation.MARK_NAMES, (1,)
    ),
    SPOTS: Look(Points, "spots", _as_rings),
}


def _looks(*kinds: str) -> dict[str, Look]:
    plain = {Image: _like_raw, Labels: _as_labels}
    return {
        role: _OWN.get(role) or Look(_KINDS[output.kind], role, plain[_KINDS[output.kind]])
        for output in OUTPUTS
        if (role := output.role) and output.kind in kinds
    }


PICTURES = {GLOBAL: Look(Image, "global", _like_raw)} | _looks("picture")
# From bottom to top.
LOOKS = PICTURES | {RESIDUALS: Look(Image, "residuals", _as_residuals)} | _looks("map", "total")
