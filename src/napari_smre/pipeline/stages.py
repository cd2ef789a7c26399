"""The one sequence on a frame or tile: solve, check, refine, confirm.

A stage is a function of a `TileRun`. `run[stage]` computes it once, with the stages that it needs.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from napari_smre.api import inputs
from napari_smre.api import refine as refining
from napari_smre.api.axes import Box, Frame, Layout
from napari_smre.api.check import check
from napari_smre.api.confirm import confirm
from napari_smre.api.confirmation import Confirmation
from napari_smre.api.deconvolve import DEFAULTS, deconvolve
from napari_smre.api.options import Options
from napari_smre.api.overlay import Overlay
from napari_smre.api.refine import Recipe, Refined
from napari_smre.api.report import OVERLAY_ALPHA, Report
from napari_smre.api.results import Result
from napari_smre.model.camera import CameraMaps
from napari_smre.model.noise import Noise
from napari_smre.model.noise_estimation import NoiseAnalysis
from napari_smre.model.psf import PSF
from napari_smre.pipeline.sample import needs_estimate
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.tiling import Tile
from napari_smre.pipeline.workers import Cancelled

Value = TypeVar("Value")
Stage = Callable[["TileRun"], Value]
# Called with a stage, the share of it that is done, and what there is to see so far: an `Iterate`
# of the SMRE, an array of the refined picture, or None. Returning True raises `Cancelled`.
Watch = Callable[[Stage, float, Any], object]


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What all frames and tiles of a channel share. A lone one finds its own noise and recipe."""

    psf: PSF | None
    noise: Noise | None = None
    camera: CameraMaps | None = None
    alpha: float = 0.9
    options: Options = DEFAULTS
    refine: bool = False
    confirm: bool = False
    fit_scale: bool = False  # of another program's estimate
    unchanged: bool = False
    analysis: NoiseAnalysis | None = field(default=None, compare=False)  # of an estimated `noise`
    brightest: float | None = None  # over all tiles, so that a dark one marks no invisible speckle
    recipe: Recipe | None = field(default=None, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)

    @property
    def overlay_options(self) -> Options:
        """The overlay has a level of its own, and shows places even if the solver saw none."""
        windows = "squares" if self.options.windows == "global" else self.options.windows
        return replace(self.options, windows=windows, threshold=None, min_side=1)


@dataclass(eq=False)
class TileRun:
    """A frame or a box out of one, on its way through the stages. Arrays cover `tile.outer`.

    `start` is an earlier solution to continue from. After a solve, even a cancelled one, it is
    that solve's. `estimate` is another program's picture, to be judged in place of ours.
    """

    setup: Setup
    layout: Layout
    frame: Frame
    tile: Tile
    pixels: np.ndarray
    observed: np.ndarray | None = None
    estimate: np.ndarray | None = None
    start: Result | None = None
    watch: Watch | None = None
    done: dict[Stage, Any] = field(default_factory=dict)

    @classmethod
    def read(
        cls, source: Source, layout: Layout, setup: Setup, frame: Frame, tile: Tile | Box | None
    ) -> "TileRun":
        """A tile, a box that stands alone, or with None the whole frame."""
        if not isinstance(tile, Tile):
            tile = Tile.covering(tile or tuple(slice(0, size) for size in layout.frame_shape))
        run = cls(setup, layout, frame, tile, *source.read(layout, frame, tile.outer))
        if source.estimate is not None:
            run.estimate = layout.take(source.estimate, frame, tile.outer, source.scheduler)
        return run

    def __getitem__(self, stage: Stage[Value]) -> Value:
        if stage not in self.done:
            self.done[stage] = stage(self)
        return self.done[stage]

    def __contains__(self, stage: Stage) -> bool:
        return stage in self.done

    def at(self, alpha: float) -> "TileRun":
        """The run at another alpha. Only the SMRE is solved again, from where it stands."""
        judges_smre = self.estimate is None and not self.setup.refine
        lasting = (refined, refined_report, *[scan] * (not judges_smre))
        kept: dict[Stage, Any] = {stage: self.done[stage] for stage in lasting if stage in self}
        return replace(self, setup=replace(self.setup, alpha=alpha), done=kept)

    @property
    def core(self) -> Box:
        """What this run answers for, within its arrays."""
        return self.tile.inside(self.tile.core)

    @cached_property
    def is_blank(self) -> bool:
        """Whether there is nothing to solve, as between the fields of a mosaic."""
        if self.setup.unchanged or needs_estimate(self.setup.noise):
            return self.setup.unchanged  # a lone blank frame is for `deconvolve` to refuse
        seen = np.isfinite(inputs.numeric("image", self.pixels))
        return not (seen if self.observed is None else seen & self.observed).any()

    @property
    def model(self) -> dict[str, Any]:
        """The arguments that `deconvolve`, `check` and `confirm` have in common."""
        camera = self.setup.camera
        return {
            "noise": self.setup.noise,
            "camera": camera and camera.crop(self.tile.outer),
            "observed": self.observed,
            "whole_shape": self.layout.frame_shape,
        }

    def stops(self, stage: Stage, fraction: float, so_far: Any = None) -> bool:
        return bool(self.watch and self.watch(stage, fraction, so_far))

    def report_on(self, picture: Any, psf: PSF | None, noise: Noise | None, **more: Any) -> Report:
        """The test that a picture's overlay shows."""
        given: dict[str, Any] = self.model | {"noise": noise, "options": self.setup.overlay_options}
        return check(self.pixels, picture, psf, alpha=OVERLAY_ALPHA, **given, **more)


def smre(run: TileRun) -> Result:
    setup = run.setup
    result = deconvolve(
        run.pixels,
        setup.psf,
        alpha=setup.alpha,
        options=setup.options,
        start=run.start,
        progress=lambda iterate: run.stops(smre, iterate.fraction, iterate),
        warn=False,
        **run.model,
    )
    if result.iterations:
        run.start = result
    if result.cancelled:
        raise Cancelled
    return result


def smre_report(run: TileRun) -> Report:
    result = run[smre]
    return run.report_on(result, result.psf, result.noise)


def overlay(run: TileRun) -> Overlay:
    return Overlay.of(run[smre_report])


def refined(run: TileRun) -> Refined:
    unseen: list[np.ndarray] = []  # the first fit, until the next word of progress carries it
    picture = refining.refine(
        run[smre],
        progress=lambda fraction: run.stops(refined, fraction, unseen.pop() if unseen else None),
        preview=unseen.append if run.watch else None,
        recipe=run.setup.recipe,
    )
    if picture.cancelled:
        raise Cancelled
    return picture


def refined_report(run: TileRun) -> Report:
    return run.report_on(run[refined].image, run[refined].psf, run[smre].noise)


def estimate_report(run: TileRun) -> Report:
    """Another program's picture, tested at the run's alpha and with its options."""
    setup = run.setup
    return check(
        run.pixels,
        run.estimate,
        setup.psf,
        alpha=setup.alpha,
        options=setup.options,
        fit_scale=setup.fit_scale,
        **run.model,
    )


def scan(run: TileRun) -> Confirmation:
    """The scores of another program's picture, or else of our best. They serve any alpha."""
    setup = run.setup
    model: dict[str, Any] = run.model | {"noise": setup.analysis or setup.noise}
    picture: Any = run.estimate
    psf = setup.psf
    if picture is None:
        solved = run[smre]
        picture, psf = run[refined] if setup.refine else solved, solved.psf
        model["solved"] = solved
    found = confirm(
        run.pixels,
        picture,
        psf,
        alpha=setup.alpha,
        options=setup.options,
        brightest=setup.brightest,
        progress=lambda fraction: run.stops(scan, fraction),
        **model,
    )
    if found.cancelled:
        raise Cancelled
    return found


def confirmation(run: TileRun) -> Confirmation:
    return run[scan].at(run.setup.alpha)
