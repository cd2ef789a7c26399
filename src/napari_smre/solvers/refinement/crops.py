"""The crops on which the fits are tried, and the rows in them that the fits may not see."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from napari_smre.model.blur import smooth
from napari_smre.solvers.refinement.binning import bins_for
from napari_smre.solvers.refinement.patch import (
    Frame,
    Window,
    cut,
    mosaic,
    shape_with_margin,
    side_by_side,
)
from napari_smre.solvers.refinement.trial import Trial

EVERY = 5  # one row in so many is held out
_FOLDS = (2, 0, 3)  # which one, when a small image is used more than once
_IMAGE_CROP, _IMAGE_BUDGET = (1, 100, 100), 55_000  # pixels, with their margins
_STACK_CROP, _STACK_BUDGET = (18, 48, 48), 100_000
_SHARE_OF_ALL, _LARGEST_BUDGET = 0.12, 600_000  # a long run can afford more evidence
_MOST_FRAMES = 8


def trial_on(frames: Sequence[Frame], signed: bool) -> Trial:
    """The most informative crops of some frames, side by side, and their held-out pixels.

    Whole rows are held out, since the noise along a scan line is often correlated.
    """
    problem = frames[0].problem
    image_shape = np.min([frame.problem.grid.image_shape for frame in frames], axis=0).tolist()
    volume = problem.grid.shape[0] > 1
    largest, budget = (_STACK_CROP, _STACK_BUDGET) if volume else (_IMAGE_CROP, _IMAGE_BUDGET)
    bins = bins_for(problem.sigma_px)
    affordable = round(_SHARE_OF_ALL * sum(frame.smre.size for frame in frames) / math.prod(bins))
    budget = min(max(budget, affordable), _LARGEST_BUDGET)
    sides = np.multiply(largest, bins).tolist()
    shape = tuple(n // max(round(n / side), 1) for n, side in zip(image_shape, sides, strict=True))
    slots = max(round(budget / math.prod(shape_with_margin(shape, problem))), 1)
    sample = frames[:: math.ceil(len(frames) / _MOST_FRAMES)]
    crops = [(score, frame, window) for frame in sample for score, window in _scored(frame, shape)]
    crops.sort(key=lambda crop: -crop[0])
    # An empty crop says less than other rows of a good one.
    crops = [crop for crop in crops if crop[0] >= 0.1 * crops[0][0]]
    patches, held, full_weights = [], [], []
    for fold, (_, frame, window) in itertools.islice(itertools.product(_FOLDS, crops), slots):
        patch, _ = cut(frame, window, signed)
        z, y = np.indices(patch.data.shape[:2])
        rows = (y + 2 * z) % EVERY == fold
        patches.append(patch)
        full_weights.append(cut(frame.without_allowance(), window, signed)[0].weight)
        held.append(rows[..., None] & (patch.weight > 0))
    return Trial(mosaic(patches), side_by_side(held), side_by_side(full_weights))


def _scored(frame: Frame, shape: tuple[int, ...]) -> list[tuple[float, Window]]:
    """Windows that tile the image, each with the amount of structure that the SMRE found in it."""
    problem, grid = frame.problem, frame.problem.grid
    level = problem.blur(frame.smre)
    if problem.poisson:
        level = np.sqrt(np.maximum(level, 0) + np.float32(problem.read_variance + 0.1))
    level -= smooth(level, [max(sigma, 1.0) for sigma in problem.sigma_px])
    structure = np.abs(level[grid.inner]) * frame.pixel_weights
    spans = [
        [slice(start, start + side) for start in range(0, size - side + 1, side)]
        for size, side in zip(grid.image_shape, shape, strict=True)
    ]
    return [
        (
            float(structure[window].sum(dtype=float) + 1e-6 * frame.pixel_weights[window].sum()),
            window,
        )
        for window in itertools.product(*spans)
    ]
