"""The layers of one recording: a single one, or one for each channel."""

import math
from itertools import takewhile
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_smre.api.axes import Frame, Layout
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.layers.description import PER_CHANNEL, describe, path_of


class ChannelStack:
    """Arrays of one shape as a single one, without a copy. The first index must be a number."""

    def __init__(self, arrays: list[Any]) -> None:
        self._arrays = arrays
        self.shape = (len(arrays), *arrays[0].shape)
        self.ndim = len(self.shape)
        self.dtype = np.result_type(*(array.dtype for array in arrays))

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        return self._arrays[index[0]][index[1:]]


class RawLayers:
    """With a layer for each channel, the recording has one axis more than they: the first."""

    def __init__(self, viewer: ViewerModel, layer: Image) -> None:
        self.viewer, self.layers = viewer, [layer]
        self._earlier: dict[str, Any] = {}
        self.read()

    def read(self, axes: str | None = None) -> None:
        """Look at the layers again. `axes` are the user's, for the whole recording."""
        own_axes = axes and axes[self.is_split :]
        self._each = [describe(layer, own_axes, self._earlier) for layer in self.layers]
        self.description = first = self._each[0]
        self.shape = (len(self.layers),) * self.is_split + geometry.shape(self.layers[0])
        self.axes = first.axes
        if self.is_split:
            spare = next(letter for letter in "ZTQR" if letter not in first.axes)
            self.axes = "C" + first.axes.replace("C", spare)
        if first.pixel_size_nm:
            self._earlier = {"shape": self.shape, "pixel_size_nm": first.pixel_size_nm}

    def is_channel(self, layer: Image) -> bool:
        """Whether a layer is one more channel: from the same file, on the same pixels, added."""
        first, shape = self.layers[0], geometry.shape(layer)
        alike = (
            shape == geometry.shape(first)
            and np.array_equal(layer.scale, first.scale)
            and not (layer.rgb or first.rgb or layer.source.parent)
            and path_of(layer) == path_of(first)
            and layer.metadata.get("series") == first.metadata.get("series")
            and (self.description.axes_are_guessed or "C" not in self.description.axes)
        )
        if (number := layer.metadata.get("channel")) is not None:
            return alike and all(number != x.metadata.get("channel") for x in self.layers)
        is_another_colour = all(layer.colormap.name != x.colormap.name for x in self.layers)
        return alike and layer.blending == "additive" and is_another_colour

    @property
    def is_split(self) -> bool:
        return len(self.layers) > 1

    @property
    def name(self) -> str:
        names = [layer.name for layer in self.layers]
        if not self.is_split:
            return names[0]
        words = zip(*(name.split(" ") for name in names), strict=False)
        shared = " ".join(each[0] for each in takewhile(lambda each: len(set(each)) == 1, words))
        return shared.removesuffix(" channel").removesuffix(" layer") or " + ".join(names)

    @property
    def acquisition(self) -> dict[str, Any]:
        """The channels' names, colours and optics, and what else results take over."""
        joined = {
            key: tuple(value for each in self._each for value in each.acquisition.get(key, ()))
            for key in PER_CHANNEL
        }
        if self.is_split and len(joined["channel_names"]) != len(self.layers):
            joined["channel_names"] = tuple(layer.name for layer in self.layers)
        return self.description.acquisition | joined

    def pixels(self) -> Any:
        """The whole recording, which may be lazy."""
        for layer in self.layers:
            if layer.rgb:
                raise ValueError(
                    f"“{layer.name}” is a colour picture (RGB), not a raw recording. Open the "
                    "microscope's own file, or right-click the layer and choose Split RGB."
                )
        arrays = [geometry.pixels(layer) for layer in self.layers]
        if len({tuple(array.shape) for array in arrays}) > 1:
            raise ValueError(f"The channels of “{self.name}” differ in shape.")
        return ChannelStack(arrays) if self.is_split else arrays[0]

    def layer_of(self, channel: int) -> Image:
        return self.layers[channel if self.is_split else 0]

    def position(self, channel: int) -> tuple[int, ...]:
        """What the sliders point at, along the recording's axes. They may choose the channel."""
        position = geometry.slider_position(self.viewer, self.layer_of(channel))
        return (channel,) * self.is_split + position

    def channels_in_view(self) -> list[int]:
        """One for each layer."""
        if self.is_split or "C" not in self.axes:
            return list(range(len(self.layers)))
        return [self.position(0)[self.axes.index("C")]]

    def frame_in_view(self, layout: Layout, channel: int) -> Frame:
        position = zip(layout.axes, self.position(channel), strict=True)
        return {a: channel if a == "C" else k for a, k in position if a not in layout.solved}

    def displayed_axes(self) -> list[int]:
        """Those of the recording that span the canvas."""
        axes = geometry.displayed_axes(self.viewer, self.layers[0])
        return [axis + self.is_split for axis in axes]

    def name_axes(self) -> None:
        """Label napari's sliders, and let its 3D view take z for depth rather than the channels."""
        dims, letters = self.viewer.dims, self.axes[self.is_split :]
        if self.description.axes_are_guessed or len(letters) < 3:
            return
        for layer in self.layers:
            if all(len(label) == 1 or label.startswith("-") for label in layer.axis_labels):
                geometry.place(layer, {"axis_labels": tuple(letters.lower())})
        if dims.order == tuple(range(len(letters))) and "Z" in letters[:-3]:
            dims.order = tuple(sorted(dims.order, key=lambda axis: letters[axis] in "ZYX"))

    def calibrate(self, layout: Layout) -> bool:
        """Put the voxel size onto the layers. Returns whether that changed them."""
        sizes, letters = layout.pixel_size_nm, layout.axes[self.is_split :]
        first = self.layers[0]
        steps = zip(letters, geometry.steps_nm(first), strict=True)
        if all(math.isclose(sizes[a], step or 0, rel_tol=1e-6) for a, step in steps if a in sizes):
            return False
        position = geometry.slider_position(self.viewer, first)
        for layer in self.layers:
            scale, units = np.array(layer.scale), list(layer.units)
            for axis, step in enumerate(geometry.steps_nm(layer)):
                size = sizes.get(letters[axis])
                if size and step:
                    scale[axis] *= size / step
                elif size:
                    scale[axis], units[axis] = size, "nm"
                elif letters[axis] == "Z" and not step:  # unknown, but not flat in the 3D view
                    scale[axis] = sizes.get("X", 1)
            translate = layer.translate * scale / layer.scale
            geometry.place(layer, {"units": tuple(units), "scale": scale, "translate": translate})
        geometry.move_sliders(self.viewer, first, position)
        return True
