"""What a layer and its file tell about a recording: its axes, its pixel size and its optics."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari.layers import Image

from napari_smre.api.axes import guess_axes
from napari_smre.io import read_header
from napari_smre.widgets.layers import geometry

PER_CHANNEL = ("channel_names", "channel_colours", "optics")
_ACQUISITION = (*PER_CHANNEL, "frame_interval_s", "position_nm")
_LETTERS = {"time": "T", "frame": "T", "channel": "C", "channels": "C", "position": "P"}
_BINNED = "The image has fewer pixels than it had, and may have been binned: type its pixel size."


@dataclass(frozen=True)
class Description:
    """`pixel_size_nm` holds, by axis letter, only what is known, and `size_source` says whence.

    `acquisition` is what results take over, as `Header.acquisition` gives it.
    """

    axes: str
    axes_are_guessed: bool
    pixel_size_nm: dict[str, float]
    size_source: str
    acquisition: dict[str, Any]
    notes: tuple[str, ...]


def path_of(layer: Image) -> Path | None:
    """The layer's file, also if the layer was duplicated or split off another."""
    parent = layer.source.parent and layer.source.parent()
    if name := layer.source.path or layer.metadata.get("path"):
        return Path(name)
    return path_of(parent) if parent else None


def describe(
    layer: Image, axes: str | None = None, earlier: dict[str, Any] | None = None
) -> Description:
    """`axes` are the user's. `earlier` holds a shape that the layer had, with its pixel size."""
    shape = geometry.shape(layer)
    recorded = _as_recorded(layer)
    dropped = _dropped_axis(recorded, shape)
    named = [axes, layer.metadata.get("axes"), _labelled_axes(layer)]
    named.append(recorded.get("axes", "").replace(dropped, ""))
    known = next((letters for letters in named if _names_each_axis(letters, shape)), None)
    axes = known or guess_axes(shape)
    of_file, of_layer = recorded.get("pixel_size_nm", {}), _sizes_on(layer, axes)
    sizes, notes = of_file | of_layer, tuple(recorded.get("notes", ()))
    source = "layer" if "X" in of_layer else "file"
    if "X" in of_file and math.isclose(sizes["X"], of_file["X"], rel_tol=1e-4):
        source = "file"
    if any(_seems_binned(before, shape, sizes) for before in (recorded, earlier or {})):
        sizes, notes = {}, (_BINNED, *notes)
    acquisition = {key: recorded[key] for key in _ACQUISITION if key in recorded}
    if dropped == "C":
        split_off = re.search(r"layer (\d+)", layer.name)  # as napari's “Split Stack” names them
        for key in set(PER_CHANNEL) & set(acquisition):
            first = int(split_off[1]) if split_off else len(acquisition[key])
            acquisition[key] = acquisition[key][first : first + 1]
    return Description(axes, known is None, sizes, source, acquisition, notes)


def _as_recorded(layer: Image) -> dict[str, Any]:
    """The layer as it was read. Our own reader puts all that it knows into the metadata."""
    if "series" in layer.metadata:
        return layer.metadata
    if path := path_of(layer):
        with suppress(ValueError, OSError, ImportError):  # such a file tells nothing
            header = read_header(path)
            layer.metadata["path"] = str(path)  # which napari hands on when it splits the layer
            kept = ("shape", "axes", "pixel_size_nm", "notes")
            return {key: getattr(header, key) for key in kept} | header.acquisition()
    return {}


def _dropped_axis(recorded: dict[str, Any], shape: tuple[int, ...]) -> str:
    """The letter of the axis along which the layer was split off, if it was."""
    axes, whole = recorded.get("axes", ""), tuple(recorded.get("shape", ()))
    fitting = [a for k, a in enumerate(axes) if whole[:k] + whole[k + 1 :] == shape]
    return "C" if "C" in fitting else "".join(fitting[:1])


def _sizes_on(layer: Image, axes: str) -> dict[str, float]:
    """A scale of 1 in the plane is napari's default, whichever unit was set beside it."""
    if all(scale == 1 for scale in layer.scale[-2:]):
        return {}
    steps = zip(axes, geometry.steps_nm(layer), strict=True)
    return {letter: step for letter, step in steps if step and letter in "ZYX"}


def _seems_binned(recorded: dict[str, Any], shape: tuple[int, ...], sizes: dict[str, Any]) -> bool:
    before, old_size = recorded.get("shape"), recorded.get("pixel_size_nm", {}).get("X")
    if not before or "S" in recorded.get("axes", "") or not old_size or "X" not in sizes:
        return False
    return is_resized(before, shape) and math.isclose(sizes["X"], old_size, rel_tol=1e-4)


def is_resized(before: tuple[int, ...], after: tuple[int, ...]) -> bool:
    """Whether both sides of the plane changed by one factor, as in binning but in few crops.

    >>> is_resized((101, 60), (50, 30)), is_resized((101, 60), (50, 60))
    (True, False)
    """
    along_y, along_x = (old / new for old, new in zip(before[-2:], after[-2:], strict=True))
    return along_x != 1 and math.isclose(along_y, along_x, rel_tol=0.05)


def _names_each_axis(axes: object, shape: tuple[int, ...]) -> bool:
    if not (isinstance(axes, str) and len(set(axes) & set("ZYX")) >= 2):
        return False
    return len(axes) == len(set(axes)) == len(shape)


def _labelled_axes(layer: Image) -> str | None:
    letters = [_LETTERS.get(label.lower(), label.upper()) for label in layer.axis_labels]
    return "".join(letters) if all(len(x) == 1 and x.isalpha() for x in letters) else None
