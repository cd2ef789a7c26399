"""Putting the tiles' shares together, in memory or in scratch files."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre.api.axes import Frame, Layout
from napari_smre.api.memory import bytes_available
from napari_smre.io.scratch import ScratchArray, require_disk_space
from napari_smre.pipeline.output import Output
from napari_smre.pipeline.tiling import Tile

_MEMORY_SHARE = 0.25  # of the free memory; larger outputs go to scratch files
_LARGEST_IN_MEMORY = 2**30  # bytes; so do those beyond this


class Gathering:
    """An array in the layout's shape for each picture and map, and totals for each channel."""

    def __init__(self, layout: Layout, outputs: Sequence[Output], scratch: Path | None) -> None:
        self._layout, self._outputs = layout, outputs
        dtypes = {output.name: output.dtype for output in outputs if output.kind != "total"}
        size = math.prod(layout.shape) * sum(np.dtype(each).itemsize for each in dtypes.values())
        in_memory = size <= min(_LARGEST_IN_MEMORY, _MEMORY_SHARE * bytes_available())
        if not in_memory:
            require_disk_space(scratch, 2 * size)  # saving it takes as much again
        self._values: dict[str, Any] = {
            output.name: [None] * layout.channel_count for output in outputs
        }
        for name, dtype in dtypes.items():
            given = layout.shape, dtype
            self._values[name] = np.zeros(*given) if in_memory else ScratchArray(*given, scratch)

    def add(self, frame: Frame, tile: Tile, shares: Mapping[str, Any]) -> None:
        layout, channel = self._layout, self._layout.channel_of(frame)
        for output in self._outputs:
            whole, share = self._values[output.name], shares[output.name]
            if output.kind == "picture":
                layout.put(whole, frame, tile.kept, layout.take(whole, frame, tile.kept) + share)
            elif output.kind == "map":
                layout.put(whole, frame, tile.core, share)
            elif whole[channel] is None:
                whole[channel] = share
            elif share is not None:
                whole[channel] += share

    def values(self) -> dict[str, Any]:
        """By the outputs' names: NumPy or dask arrays, and tuples with a total for each channel."""
        chunks = tuple(1024 if a in self._layout.solved[-2:] else 1 for a in self._layout.axes)

        def finished(value: Any) -> Any:
            if isinstance(value, ScratchArray):
                return value.lazily(chunks)
            return tuple(value) if isinstance(value, list) else value

        return {name: finished(value) for name, value in self._values.items()}
