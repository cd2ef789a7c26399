"""The unit of work: one frame or one tile, from its pixels to its share of every output."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_smre.api.check import check
from napari_smre.api.deconvolve import deconvolve
from napari_smre.api.options import Options
from napari_smre.api.refine import refine
from napari_smre.api.report import OVERLAY_ALPHA
from napari_smre.api.results import Result
from napari_smre.api.tiled.sample import needs_estimate
from napari_smre.api.tiled.tiling import Tile
from napari_smre.batch.outcome import MAPS, ChannelSummary
from napari_smre.batch.survey import Crop
from napari_smre.batch.workers import Cancelled, Progress
from napari_smre.model.defects import Defect
from napari_smre.model.noise import Noise
from napari_smre.model.psf import PSF
from napari_smre.solvers.refinement import Plane, Recipe, Work, blend, choose

_SOLVE_SHARE = 0.35  # of the time, when the refinement follows


@dataclass(frozen=True, kw_only=True)
class ChannelJob:
    """What all pieces of a channel have in common. A lone piece finds its own noise and recipe."""

    psf: PSF | None
    noise: Noise | None
    alpha: float
    options: Options
    refine: bool
    whole_shape: tuple[int, ...]
    recipe: Recipe | None = None
    notes: tuple[str, ...] = ()

    def solve(self, pixels: np.ndarray, observed: np.ndarray | None, progress: Progress) -> Result:
        result = deconvolve(
            pixels,
            self.psf,
            alpha=self.alpha,
            noise=self.noise,
            observed=observed,
            options=self.options,
            progress=lambda iterate: progress(iterate.fraction),
            warn=False,
            whole_shape=self.whole_shape,
        )
        if result.cancelled:
            raise Cancelled
        return result


@dataclass(frozen=True)
class Share:
    """Pictures are faded and cover the tile's box `kept`; maps cover its `core`."""

    summary: ChannelSummary
    pictures: dict[str, np.ndarray] = field(repr=False)
    maps: dict[str, np.ndarray] = field(repr=False)


def with_recipe(job: ChannelJob, crops: Sequence[Crop], progress: Progress | None) -> ChannelJob:
    """The job with one way to refine all its pieces, chosen on these crops."""
    report = _span(progress, 0, 0)
    planes = [_plane(job.solve(*crop, report)) for crop in crops]
    recipe = choose(planes, Work(report))
    notes = (
        "The data are sharper than the given PSF allows, so the refined picture uses "
        f"{recipe.fwhm_factor:.0%} of its width.",
    )
    return replace(job, recipe=recipe, notes=job.notes + notes * recipe.psf_too_wide)


def solve_piece(
    job: ChannelJob,
    tile: Tile,
    pixels: np.ndarray,
    observed: np.ndarray | None,
    progress: Progress | None,
) -> Share:
    seen = np.isfinite(pixels) & (True if observed is None else observed)
    if job.noise is not None and not needs_estimate(job.noise) and not seen.any():
        return _unobserved(job, job.noise, tile, pixels)
    solved = _SOLVE_SHARE if job.refine else 1.0
    result = job.solve(pixels, observed, _span(progress, 0, solved))
    overlay = check(
        pixels,
        result,
        job.psf,
        alpha=OVERLAY_ALPHA,
        options=job.options,
        whole_shape=job.whole_shape,
    )
    pictures, notes, factor = {"image": result.image}, result.notes, 1.0
    if job.recipe is not None:
        factor = job.recipe.fwhm_factor
        u = blend(_plane(result), job.recipe, Work(_span(progress, solved, 1))).u
        pictures["refined"] = result.noise.from_working(u).reshape(pixels.shape)
    elif job.refine:
        refined = refine(result, progress=_span(progress, solved, 1))
        if refined.cancelled:
            raise Cancelled
        pictures["refined"], notes = refined.image, notes + refined.notes
        factor = refined.fwhm_factor
    whole = (overlay.mask, overlay.direction, result.misfit, result.defects)
    core = tile.inside(tile.core)
    maps = {name: values[core].astype(MAPS[name]) for name, values in zip(MAPS, whole, strict=True)}
    summary = replace(
        ChannelSummary.of(result, maps, result.observed[core], notes), fwhm_factor=factor
    )
    return Share(summary, {name: tile.faded(image) for name, image in pictures.items()}, maps)


def _span(progress: Progress | None, start: float, stop: float) -> Progress:
    return lambda fraction: bool(progress and progress(start + (stop - start) * fraction))


def _plane(result: Result) -> Plane:
    (solution,) = result.solutions
    return Plane(solution.problem, solution.u, solution.pixel_weights)


def _unobserved(job: ChannelJob, noise: Noise, tile: Tile, pixels: np.ndarray) -> Share:
    """Nothing was recorded here, as between the fields of a mosaic: no light."""
    dark = tile.faded(noise.from_working(np.zeros(pixels.shape, np.float32)))
    missing = ~np.isfinite(pixels[tile.inside(tile.core)])
    maps = {name: np.zeros(missing.shape, dtype) for name, dtype in MAPS.items()}
    maps["defects"][missing] = Defect.MISSING
    summary = ChannelSummary(
        noise,
        job.psf,
        pixels=missing.size,
        defects=int(missing.sum()),
        ignored=missing.size,
        fwhm_factor=job.recipe.fwhm_factor if job.recipe else 1.0,
    )
    return Share(summary, dict.fromkeys(("image", "refined")[: 1 + job.refine], dark), maps)
