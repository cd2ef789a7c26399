"""What applying settings to a whole recording gives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from napari_smre.api import confirmation
from napari_smre.api.axes import Layout
from napari_smre.api.methods import Methods, Model, refinement_sentence
from napari_smre.api.notes import by_channel
from napari_smre.api.results import Result
from napari_smre.model.noise import Noise
from napari_smre.pipeline import confirming
from napari_smre.pipeline.gathering import Gathering
from napari_smre.pipeline.output import Made
from napari_smre.pipeline.outputs import OUTPUTS, shares
from napari_smre.pipeline.sample import needs_estimate
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.stages import TileRun
from napari_smre.pipeline.summary import ChannelSummary
from napari_smre.pipeline.tiling import Tile


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """Arrays in the recording's shape and axis order: NumPy, or dask over a scratch file if huge.

    Attributes
    ----------
    image, refined
        The SMRE and, if asked for, the refined picture: float32 in the input's units.
    mask, direction
        All windows that fail at the overlay's level, as in `Report`.
    misfit
        1 where the model does not fit the data, so that the promise does not hold.
    defects
        The `Defect` code of each pixel that was set aside.
    axes, pixel_size_nm, settings
        Those that were used.
    channels
        A `ChannelSummary` for each channel.
    raw, origin
        The recording, and its corner if it is a crop of a frame.
    more
        The other outputs, such as `outcome["overlay"]`: the few places of `mask` that are saved.
    """

    image: Any = field(repr=False)
    refined: Any = field(default=None, repr=False)
    mask: Any = field(repr=False)
    direction: Any = field(repr=False)
    misfit: Any = field(repr=False)
    defects: Any = field(repr=False)
    axes: str
    pixel_size_nm: dict[str, float]
    settings: Settings
    channels: Sequence[ChannelSummary]
    raw: Any = field(default=None, repr=False)
    origin: Any = field(default=0, repr=False)
    more: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __getitem__(self, name: str) -> Any:
        """Any output by its name in the table of outputs, or None if it was not made."""
        if name not in {output.name for output in OUTPUTS}:
            raise KeyError(f"The outputs are {', '.join(o.name for o in OUTPUTS)}, not {name!r}.")
        return self.more.get(name, getattr(self, name, None))

    @property
    def noise(self) -> tuple[Noise | None, ...]:
        return tuple(channel.noise for channel in self.channels)

    @property
    def converged(self) -> bool:
        return not any(channel.unconverged for channel in self.channels)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know, the most serious first."""
        return by_channel([channel.notes for channel in self.channels])

    @property
    def confirmed(self) -> tuple[str, ...]:
        """For each channel, a sentence on what was confirmed."""
        return tuple(confirming.sentence(d, self.settings.alpha) for d in self["details"] or ())

    def made(self, channel_names: Sequence[str] = ()) -> Made:
        values = {output.name: self[output.name] for output in OUTPUTS} | {"raw": self.raw}
        return Made(values, self.layout, self.settings.alpha, channel_names, self.origin)

    @property
    def layout(self) -> Layout:
        deep = any(channel.psf and channel.psf.ndim == 3 for channel in self.channels)
        return Layout.of(self.image.shape, self.axes, self.pixel_size_nm, deep)

    def methods_paragraph(self, refined: bool = False) -> str:
        """All settings, the version and the citation; with `refined`, for that picture too."""
        settings, shape = self.settings, self.layout.frame_shape
        models = []
        for index, channel in enumerate(self.channels):
            own = settings.channel(index)
            estimated = needs_estimate(own.noise)
            models.append(Model(channel.psf, channel.noise, estimated, own.camera, own.psf_source))
        solved = [channel for channel in self.channels if channel.noise is not None]
        if not solved:
            return "All channels were left as they were recorded."
        text = Methods(models, settings.options, shape).of_solve(
            settings.alpha,
            max(channel.iterations for channel in solved),
            self.converged,
            sum(channel.misfit for channel in solved) / sum(channel.pixels for channel in solved),
            sum(channel.ignored for channel in solved),
        )
        if any(channel.tiles * math.prod(shape) > channel.pixels for channel in solved):
            text += " The images were solved in overlapping tiles."
        factors = [channel.fwhm_factor for channel in solved]
        if refined:
            text += f" {refinement_sentence(factors)}"
        if self["confirmation"] is not None and refined == (self.refined is not None):
            text += f" {confirmation.methods_sentence(settings.alpha)}"
        return text

    @classmethod
    def of(cls, values: Mapping[str, Any], layout: Layout, settings: Settings) -> "Outcome":
        """From the outputs' values, by name."""
        own = {field.name for field in fields(cls)}
        return cls(
            **{name: value for name, value in values.items() if name in own},
            more={name: value for name, value in values.items() if name not in own},
            axes=layout.axes,
            pixel_size_nm=layout.pixel_size_nm,
            settings=settings,
        )

    @classmethod
    def from_runs(cls, runs: Sequence[TileRun], settings: Settings) -> "Outcome":
        """What one run for each channel has made so far, such as the frame that is on screen."""
        first, solved = runs[0], [run for run in runs if not run.is_blank]
        outputs = [
            output
            for output in OUTPUTS
            if output.wanted(replace(settings, refine=False, confirm=False))
            or all(output.stage in run for run in solved)
        ]
        axes = "C" * (len(runs) > 1) + first.layout.solved
        shape = (len(runs), *first.pixels.shape)[-len(axes) :]
        layout = replace(first.layout, shape=shape, axes=axes)
        gathering = Gathering(layout, outputs, None)
        whole = Tile.covering(first.core)
        for channel, run in enumerate(runs):
            gathering.add({"C": channel}, whole, shares(run, outputs, None))
        values = gathering.values() | {
            "raw": np.reshape([run.pixels for run in runs], shape),
            "origin": [cut.start for cut in first.tile.outer],
        }
        made = {"refine": "refined" in values, "confirm": "confirmation" in values}
        return cls.of(values, layout, replace(settings, **made))  # type: ignore[arg-type]

    @classmethod
    def from_result(
        cls,
        result: Result,
        axes: str,
        settings: Settings,
        *,
        pixel_size_nm: Mapping[str, float] | None = None,
        mask: np.ndarray | None = None,
        refined: np.ndarray | None = None,
    ) -> "Outcome":
        """A result of one channel in the form that `save_outcome` takes."""
        if result.channel_axis is not None:
            raise ValueError("This result has several channels. Use apply_settings for those.")
        marks = None if mask is None else np.asarray(mask, np.uint8)
        return cls(
            image=result.image,
            refined=refined,
            mask=marks,
            direction=None,
            misfit=result.misfit.astype(np.uint8),
            defects=result.defects,
            axes=axes,
            pixel_size_nm={**(pixel_size_nm or {}), **settings.pixel_size_nm},
            settings=settings,
            channels=(ChannelSummary.of(result, 0 * result.defects if marks is None else marks),),
            more={"overlay": marks},
        )
