"""Where a layer lies in the viewer, and what of it the user is looking at."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine


def pixels(layer: Layer) -> Any:
    """The layer's array at full resolution. It may be lazy."""
    return layer.data[0] if getattr(layer, "multiscale", False) else layer.data


def shape(layer: Layer) -> tuple[int, ...]:
    """The shape at full resolution, without the colour axis of an RGB picture."""
    return tuple(int(size) for size in pixels(layer).shape[: layer.ndim])


def placement(source: Layer, origin: Sequence[int] | None = None) -> dict[str, Any]:
    """The attributes that lay an array over `source`, with its first pixel at `origin`."""
    to_physical = CompositeAffine(
        source.scale, source.translate, rotate=source.rotate, shear=source.shear
    )
    return {
        "scale": tuple(source.scale),
        "translate": tuple(to_physical(np.array(origin or [0] * source.ndim, float))),
        "rotate": np.array(source.rotate),
        "shear": np.array(source.shear),
        "affine": np.array(source.affine.affine_matrix),
        "units": tuple(source.units),
        "axis_labels": tuple(source.axis_labels),
    }


def plane_placement(source: Layer) -> dict[str, Any]:
    """The attributes that lay one plane over the last two axes of `source`."""
    whole = placement(source)
    return {key: whole[key][-2:] for key in ("scale", "translate", "units", "axis_labels")} | {
        "rotate": whole["rotate"][-2:, -2:],
        "shear": whole["shear"][-1:],
        "affine": whole["affine"][-3:, -3:],
    }


def place(layer: Layer, wanted: dict[str, Any]) -> None:
    for name, value in wanted.items():
        present = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not np.array_equal(present, value):  # each assignment redraws
            setattr(layer, name, value)


def steps_nm(layer: Layer) -> list[float | None]:
    """The size of a pixel along each axis, where the layer's unit is a length."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    steps: list[float | None] = []
    for direction, unit in zip(np.eye(layer.ndim), layer.units, strict=True):
        step: Any = float(np.linalg.norm(layer.data_to_world(direction) - origin)) * unit
        steps.append(float(f"{step.to('nm').magnitude:.9g}") if step.check("[length]") else None)
    return steps


def slider_position(viewer: ViewerModel, layer: Layer) -> tuple[int, ...]:
    """The layer's pixel that the viewer's sliders point at."""
    # While layers come and go, the viewer may have fewer axes than this one.
    point = ((0.0,) * layer.ndim + tuple(viewer.dims.point))[-layer.ndim :]
    world = np.array(point) / _to_viewer_units(viewer, layer)
    position = np.clip(np.round(layer.world_to_data(world)), 0, np.subtract(shape(layer), 1))
    return tuple(int(index) for index in position)


def move_sliders(viewer: ViewerModel, layer: Layer, position: Sequence[float]) -> np.ndarray:
    """Point the sliders at a position in the layer's pixels. Returns it in the viewer's terms."""
    world = np.array(viewer.dims.point, float)
    world[-layer.ndim :] = layer.data_to_world(position) * _to_viewer_units(viewer, layer)
    viewer.dims.point = tuple(world)
    return world


def displayed_axes(viewer: ViewerModel, layer: Layer) -> list[int]:
    missing = viewer.dims.ndim - layer.ndim
    return [axis - missing for axis in viewer.dims.displayed if axis >= missing]


def visible_ranges(viewer: ViewerModel, layer: Image) -> dict[int, tuple[int, int]]:
    """For each displayed axis, the pixels on the canvas. Nothing in a 3D view."""
    if viewer.dims.ndisplay != 2:
        return {}
    corners = np.array(layer.corner_pixels, float) + np.array([[0], [1]])
    if layer.multiscale:
        corners *= layer.downsample_factors[layer.data_level]
    axes = displayed_axes(viewer, layer)
    ranges = {axis: (int(corners[0, axis]), int(corners[1, axis])) for axis in axes}
    return {axis: span for axis, span in ranges.items() if span[1] - span[0] > 1}


def look_at(viewer: ViewerModel, layer: Layer, position: Sequence[float], width: float) -> None:
    """Centre the view on a position in the layer's pixels, with about `width` pixels in sight."""
    world, camera = move_sliders(viewer, layer, position), viewer.scene.camera
    pixel = layer.extent.step[-1] * _to_viewer_units(viewer, layer)[-1]
    camera.center = tuple(world[list(viewer.dims.displayed)])
    camera.zoom = min(viewer.canvas.size) / (width * pixel)


def _to_viewer_units(viewer: ViewerModel, layer: Layer) -> np.ndarray:
    """Among layers in nm and µm, the sliders and the camera use one of the two."""
    common: Any = viewer.layers.units
    if common is None or layer not in viewer.layers:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, common[-layer.ndim :], strict=True)
    return np.array([(1.0 * own).to(shared).magnitude for own, shared in pairs])
