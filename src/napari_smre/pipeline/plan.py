"""The one loop over channels, frames and tiles, and what is settled before it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from napari_smre.api import refine
from napari_smre.api.axes import Frame, Layout
from napari_smre.api.memory import bytes_available, bytes_needed
from napari_smre.api.preparation import checked_camera
from napari_smre.compute.threads import CORES
from napari_smre.model.camera import CameraMaps
from napari_smre.model.optics import psf_advice
from napari_smre.pipeline import automatic, stages
from napari_smre.pipeline.psf_kinds import Unchanged
from napari_smre.pipeline.sample import needs_estimate
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.stages import Setup, TileRun
from napari_smre.pipeline.tiling import TILE_PIXELS, Tile, Tiling, plan_tiles
from napari_smre.pipeline.workers import Cancelled, Progress, run_tasks

_WORKING_SHARE = 0.5  # of the free memory, for the solver
_REFINE_FACTOR = 2  # the refinement's memory over the solver's
_LARGEST_UNTILED = 16  # usual tiles. Beyond that, tiles are quicker, and memory stays flat
_COPIED_SIDE = 2048


def setup_for(source: Source, settings: Settings, channel: int) -> Setup:
    """One channel's, from settings that are `automatic.resolved`. Its frames share their noise."""
    layout, own = source.layout(settings), settings.channel(channel)
    psf, origin = settings.psf_for(layout, channel), own.psf_source
    setup = Setup(
        psf=psf,
        noise=own.noise,
        camera=fitting_camera(own.camera, layout),
        alpha=settings.alpha,
        options=settings.options,
        refine=settings.refine,
        confirm=settings.confirm,
        fit_scale=source.fit_scale,
        unchanged=isinstance(own.psf, Unchanged),
        notes=(
            *automatic.second_opinion(source, layout, channel, psf),
            *psf_advice(psf),
            *[origin] * bool(origin),
        ),
    )
    return with_noise(source, layout, channel, setup) if layout.frame_count > 1 else setup


def fitting_camera(camera: CameraMaps | None, layout: Layout) -> CameraMaps | None:
    if camera is not None and not layout.solved.endswith("YX"):
        raise ValueError(f"A camera's maps do not apply to {layout.describe()}.")
    return checked_camera(camera, layout.frame_shape)


def with_noise(source: Source, layout: Layout, channel: int, setup: Setup) -> Setup:
    """The setup with one noise model, measured on a sample if none was given."""
    if setup.unchanged or not needs_estimate(setup.noise):
        return setup
    noise, analysis = source.noise(layout, channel, setup.noise, setup.camera)
    notes = setup.notes + (analysis.notes if analysis else ())
    return replace(setup, noise=noise, analysis=analysis, notes=notes)


def with_choices(
    source: Source, layout: Layout, channel: int, setup: Setup, progress: Progress | None = None
) -> Setup:
    """The setup with what the data choose: what the PSF leaves open, and how to refine."""
    is_open = setup.psf is not None and setup.psf.leaves_choice
    if setup.unchanged or not (setup.refine or is_open):
        return setup
    results, has_cone = [], setup.psf is not None and setup.psf.has_cone
    for frame, box in source.telling_crops(layout, channel, all_planes=has_cone):
        run = TileRun.read(source, layout, setup, frame, box)
        run.watch = lambda *_: progress and progress(0.0)
        results.append(run[stages.smre])
        setup = replace(setup, psf=results[0].psf)
    if not (results and setup.refine):
        return setup
    try:
        recipe = refine.choose_recipe(results, lambda _: progress and progress(0.0))
    except refine.Cancelled:
        raise Cancelled from None
    return replace(setup, recipe=recipe)


@dataclass(frozen=True)
class Plan:
    """A setup and a tiling for each channel. `threads` tiles fit in memory at once."""

    source: Source
    settings: Settings
    layout: Layout
    setups: Sequence[Setup]
    tilings: Sequence[Tiling]
    threads: int

    @classmethod
    def of(
        cls,
        source: Source,
        settings: Settings,
        tile_shape: int | Sequence[int] | None = None,
        on_cluster: bool = False,
        progress: Progress | None = None,
    ) -> "Plan":
        settings = automatic.resolved(source, settings)
        layout = source.layout(settings)
        memory = bytes_available() * _WORKING_SHARE / (_REFINE_FACTOR if settings.refine else 1)
        setups, tilings, needed = [], [], 1
        for channel in range(layout.channel_count):
            if progress and progress(0.0):
                raise Cancelled
            setups.append(setup := setup_for(source, settings, channel))
            tilings.append(_tiling(layout.frame_shape, setup, memory, tile_shape, on_cluster))
            if not setup.unchanged:
                needed = max(needed, bytes_needed(tilings[-1].largest, setup.psf, setup.options))
        for channel, tiling in enumerate(tilings):
            if layout.frame_count * len(tiling) > 1:
                setup = with_noise(source, layout, channel, setups[channel])
                if setup.confirm and len(tiling) > 1:
                    setup = replace(setup, brightest=source.brightest(layout, channel))
                choose = partial(with_choices, source, layout, channel, setup)
                waiting = progress and (lambda _: progress(0.0))
                (setups[channel],) = run_tasks([choose], 1, 1, None, waiting)
        threads = min(max(int(memory // needed), 1), CORES)
        return cls(source, settings, layout, setups, tilings, threads)

    def __len__(self) -> int:
        return self.layout.frame_count * sum(map(len, self.tilings))

    def __iter__(self) -> Iterator[tuple[int, Frame, Tile]]:
        for channel, tiling in enumerate(self.tilings):
            for frame in self.layout.frames(channel):
                yield from ((channel, frame, tile) for tile in tiling)

    def runs(self) -> Iterator[TileRun]:
        """Each is read only when its turn comes."""
        for channel, frame, tile in self:
            yield TileRun.read(self.source, self.layout, self.setups[channel], frame, tile)


def _tiling(
    shape: tuple[int, ...],
    setup: Setup,
    memory: float,
    tile_shape: int | Sequence[int] | None,
    on_cluster: bool,
) -> Tiling:
    """One tile, unless that is too large for the memory, or would leave a cluster idle."""
    if setup.unchanged:
        return Tiling.of(shape, (1, _COPIED_SIDE, _COPIED_SIDE)[-len(shape) :], (1,) * len(shape))
    psf, options = setup.psf, setup.options
    largest = TILE_PIXELS[len(shape)] * (1 if on_cluster else _LARGEST_UNTILED)
    can_tile = options.boundary == "open" and options.windows == "squares"
    small = math.prod(shape) <= largest or not can_tile
    if tile_shape is None and small and bytes_needed(shape, psf, options) <= memory:
        tile_shape = shape
    return plan_tiles(shape, psf, options, memory, tile_shape)
