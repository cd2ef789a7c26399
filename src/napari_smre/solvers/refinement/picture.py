"""Apply a recipe to a whole frame, in tiles that fit into the processor's cache."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from napari_smre.model.grid import margins
from napari_smre.solvers.refinement.binning import bins_for
from napari_smre.solvers.refinement.blend import blend
from napari_smre.solvers.refinement.choice import Recipe
from napari_smre.solvers.refinement.fit import Fit, fit, light_factor
from napari_smre.solvers.refinement.flat import FlatGrid
from napari_smre.solvers.refinement.imaging import Imaging
from napari_smre.solvers.refinement.patch import Frame, Window, cut, shape_with_margin
from napari_smre.solvers.refinement.work import Work

CACHED_TILE = 180_000  # voxels: a step on a larger one waits for the memory
LARGEST_TILE = 3_000_000  # a fit holds some seventy arrays of that size
_OVERLAP = 8  # pixels beyond the PSF's reach, for that of the steering


@dataclass(frozen=True)
class _Tile:
    """The `core` of the frame that a tile provides, and the larger `window` that it sees."""

    core: Window
    window: Window

    def kept(self, inner: Window) -> Window:
        """Where the core lies in a patch that has the window at `inner`."""
        return tuple(
            slice(i.start + c.start - w.start, i.start + c.stop - w.start)
            for i, c, w in zip(inner, self.core, self.window, strict=True)
        )


def refined_picture(
    frame: Frame, recipe: Recipe, work: Work, preview: Callable[[np.ndarray], None] | None = None
) -> Fit:
    """The refined object and its blurred image, on the image's pixels and in working units.

    `preview` is given the first fit's object, which is ready after a sixth of the work.
    """
    problem, psf = frame.problem, recipe.psf
    if recipe.psf_too_wide:  # the misfit was that of a PSF which is no longer used
        frame = frame.without_allowance()
    tiles, (first_prior, *others) = list(_tiles(frame)), recipe.shares
    sizes = [shape_with_margin([s.stop - s.start for s in t.window], problem) for t in tiles]
    work.expect(
        sum(math.prod(size) * prior.steps(size) for size in sizes for prior in recipe.shares)
    )
    largest = max(map(math.prod, sizes))
    u, fitted = np.empty_like(problem.data), np.empty_like(problem.data)

    def begin(tile: _Tile) -> Fit:
        patch, inner = cut(frame, tile.window, recipe.signed)
        first = fit(patch, psf, first_prior, work.tick)
        if preview is not None:
            u[tile.core] = patch.on_pixels(first.u)[tile.kept(inner)]
        return first

    def finish(begun: tuple[_Tile, Fit]) -> None:
        tile, first = begun
        patch, inner = cut(frame, tile.window, recipe.signed)
        patch = replace(patch, start=first.u)
        fits = [first, *work.each(lambda prior: fit(patch, psf, prior, work.tick), others, largest)]
        by_prior = dict(zip(recipe.shares, fits, strict=True))
        blended = patch.on_pixels(blend(patch, by_prior, list(recipe.shares.values())))
        flat = FlatGrid(blended.shape, np.multiply(patch.flat.reach, patch.bins).tolist())
        blurred = flat.view(Imaging(flat, psf)(flat.of(blended), flat.zeros()))
        u[tile.core], fitted[tile.core] = blended[tile.kept(inner)], blurred[tile.kept(inner)]

    firsts = work.each(begin, tiles, largest)
    if preview is not None:
        preview(u)
    work.each(finish, list(zip(tiles, firsts, strict=True)), largest)
    if problem.poisson:
        factor = light_factor(problem.data, fitted, frame.pixel_weights)
        u *= factor
        fitted *= factor
    return Fit(u, fitted if recipe.signed else np.maximum(fitted, 0, out=fitted))


def _tiles(frame: Frame) -> Iterator[_Tile]:
    problem = frame.problem
    shape = problem.grid.image_shape
    bins = np.array(bins_for(problem.sigma_px))
    steering = np.round(_OVERLAP * bins[2] / np.array(problem.grid.aspect)).astype(int)
    reach = ((margins(problem.psf) + steering) * np.greater(shape, 1)).tolist()
    counts = [1, 1, 1]
    while (size := math.prod(sides := np.divide(shape, counts))) > min(
        CACHED_TILE * math.prod(bins), LARGEST_TILE
    ):
        axis = int(np.argmax(sides / np.maximum(reach, 1)))
        # The cache is worth a little overlap, and the memory much.
        if sides[axis] < (4 if size > LARGEST_TILE else 24) * max(reach[axis], 1):
            break
        counts[axis] += 1
    spans = []
    for size, count, overlap in zip(shape, counts, reach, strict=True):
        ends = [size * i // count for i in range(count + 1)]
        low, high = (-overlap, size + overlap) if frame.periodic else (0, size)
        spans.append(
            [
                (slice(start, stop), slice(max(start - overlap, low), min(stop + overlap, high)))
                for start, stop in itertools.pairwise(ends)
            ]
        )
    for tile in itertools.product(*spans):
        yield _Tile(*zip(*tile, strict=True))
