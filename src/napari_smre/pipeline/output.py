"""What a row of the table of outputs says."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_smre.api.axes import Layout
from napari_smre.pipeline.stages import Stage, TileRun


@dataclass(frozen=True)
class Made:
    """What a file can be written from.

    `values` holds the outputs by name, and "raw". If they are a crop, `origin` is its corner.
    """

    values: Mapping[str, Any]
    layout: Layout
    alpha: float
    channel_names: Sequence[str] = ()
    origin: Any = 0


@dataclass(frozen=True)
class Output:
    """One thing that a run yields.

    Attributes
    ----------
    name
        Its name in an `Outcome`.
    kind
        A "picture" is float32, and blended between tiles. A "map" holds a code for each pixel.
        Their layers are Image and Labels. A "total" is anything that `+` adds up over a channel.
    stage, pick
        What it is computed from, and how to get it from a run.
    suffix
        What its file adds to the result's name, if it is saved.
    role
        Its layer's role in the viewer, if it has one.
    wanted
        Whether the settings ask for it.
    blank
        Its value where there is nothing to solve, if that is not darkness, zeros or None.
    write
        Writes the file of a total, whose `suffix` includes the ending.
    """

    name: str
    kind: Literal["picture", "map", "total"]
    stage: Stage
    pick: Callable[[TileRun], Any]
    suffix: str | None = None
    role: str | None = None
    wanted: Callable[[Any], bool] = lambda settings: True
    blank: Callable[[TileRun], Any] | None = None
    write: Callable[[Path, Made], object] | None = None
    code_type: Any = np.uint8

    @property
    def dtype(self) -> Any:
        return np.float32 if self.kind == "picture" else self.code_type

    def share(self, run: TileRun) -> Any:
        """A picture is faded and covers the tile's box `kept`; a map covers its `core`."""
        value = self._blank(run) if run.is_blank else self.pick(run)
        if self.kind == "picture":
            return run.tile.faded(value)
        return value[run.core].astype(self.dtype) if self.kind == "map" else value

    def _blank(self, run: TileRun) -> Any:
        if self.blank or self.kind == "total":
            return self.blank and self.blank(run)
        zeros = np.zeros(run.pixels.shape, self.dtype)
        if self.kind == "map":
            return zeros
        noise = run.setup.noise
        unchanged = run.setup.unchanged or noise is None
        return np.asarray(run.pixels, np.float32) if unchanged else noise.from_working(zeros)  # type: ignore[union-attr]


def attribute(
    name: str, kind: Literal["picture", "map"], stage: Stage, of: str = "", **more: Any
) -> Output:
    """An output that is an attribute of its stage's value."""
    return Output(name, kind, stage, lambda run: getattr(run[stage], of or name), **more)
