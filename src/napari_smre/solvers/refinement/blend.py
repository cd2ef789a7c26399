"""Apply a recipe to a whole plane, in tiles if it is very large."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from napari_smre.solvers.refinement.choice import Recipe
from napari_smre.solvers.refinement.fit import Fit, fit, light_factor
from napari_smre.solvers.refinement.patch import Patch, Plane, Window, cut, shape_with_margin
from napari_smre.solvers.refinement.rungs import BASE, RUNGS
from napari_smre.solvers.refinement.work import Work

LARGEST_TILE = 5_000_000  # voxels: a fit holds some fifty arrays of that size
_OVERLAP = 12  # pixels beyond the PSF's reach, for that of the steering


def blend(plane: Plane, recipe: Recipe, work: Work) -> Fit:
    """The refined object and its blurred image, on the image's pixels and in working units."""
    problem = plane.problem
    if recipe.psf_too_wide:  # the misfit was that of a PSF which is no longer used
        plane = replace(plane, pixel_weights=problem.observed.astype(np.float32))
    u, fitted = np.empty_like(problem.data), np.empty_like(problem.data)
    tiles = list(_tiles(plane))
    for number, (core, window) in enumerate(tiles):
        patch, inner = cut(plane, window, recipe.signed)
        kept = tuple(
            slice(i.start + c.start - w.start, i.start + c.stop - w.start)
            for i, c, w in zip(inner, core, window, strict=True)
        )
        part = _blended(patch, recipe, work.part(number / len(tiles), (number + 1) / len(tiles)))
        u[core], fitted[core] = part.u[kept], part.fitted[kept]
    if problem.poisson:
        factor = light_factor(problem.data, fitted, plane.pixel_weights)
        u *= factor
        fitted *= factor
    return Fit(u, fitted if recipe.signed else np.maximum(fitted, 0, out=fitted))


def _blended(patch: Patch, recipe: Recipe, work: Work) -> Fit:
    others = [(rung, w) for rung, w in zip(RUNGS[1:], recipe.weights[1:], strict=True) if w]
    rungs = [BASE, *(rung for rung, _ in others)]
    work.expect(patch.data.size * sum(rung.length for rung in rungs))
    base = fit(patch, recipe.psf, BASE, patch.pilot, work.tick)
    u, fitted = (np.float32(recipe.weights[0]) * values for values in (base.u, base.fitted))
    for rung, weight in others:
        other = fit(patch, recipe.psf, rung, base.u, work.tick)
        u += np.float32(weight) * other.u
        fitted += np.float32(weight) * other.fitted
    return Fit(u, fitted)


def _tiles(plane: Plane) -> Iterator[tuple[Window, Window]]:
    """The part of the image that each tile provides, and the larger one that it sees."""
    problem = plane.problem
    shape = problem.grid.image_shape
    reach = [
        (padded - size) // 2 + _OVERLAP if size > 1 else 0
        for padded, size in zip(shape_with_margin(shape, problem), shape, strict=True)
    ]
    counts = [1, 1, 1]
    while math.prod(sides := [n / count for n, count in zip(shape, counts, strict=True)]) > (
        LARGEST_TILE
    ):
        axis = int(np.argmax(np.divide(sides, np.maximum(reach, 1))))
        if sides[axis] < 4 * reach[axis]:  # smaller tiles would be mostly overlap
            break
        counts[axis] += 1
    spans = []
    for size, count, overlap in zip(shape, counts, reach, strict=True):
        ends = [size * i // count for i in range(count + 1)]
        low, high = (-overlap, size + overlap) if plane.periodic else (0, size)
        spans.append(
            [
                (slice(start, stop), slice(max(start - overlap, low), min(stop + overlap, high)))
                for start, stop in itertools.pairwise(ends)
            ]
        )
    for tile in itertools.product(*spans):
        yield tuple(core for core, _ in tile), tuple(window for _, window in tile)
