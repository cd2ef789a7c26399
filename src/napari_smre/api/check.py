"""Testing any estimate against the data."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_smre import arguments
from napari_smre.api import inputs
from napari_smre.api.axes import Layout
from napari_smre.api.deconvolve import DEFAULTS
from napari_smre.api.memory import require_memory
from napari_smre.api.notes import by_channel
from napari_smre.api.options import Options
from napari_smre.api.preparation import Preparation, design_for, prepare
from napari_smre.api.report import Comparison, Evidence, Report
from napari_smre.api.results import Result, Solution
from napari_smre.model.camera import CameraMaps
from napari_smre.model.noise import Noise
from napari_smre.model.problem import BRIGHTEST, Problem, fill_unobserved
from napari_smre.model.psf import PSF
from napari_smre.solvers.unsmoothed import blurred_with_margin
from napari_smre.statistics.criterion import Criterion, Design
from napari_smre.statistics.intensity_scale import fit_intensity_scale


def check(
    image: Any,
    estimate: Any,
    psf: PSF | Sequence[PSF | None] | None,
    *,
    alpha: float = 0.9,
    noise: Noise | Sequence[Noise | None] | None = None,
    camera: CameraMaps | Sequence[CameraMaps | None] | None = None,
    observed: Any = None,
    options: Options = DEFAULTS,
    fit_scale: bool = False,
    channel_axis: int | None = None,
    whole_shape: Sequence[int] | None = None,
) -> Report:
    """Test whether an estimate, blurred by the PSF, differs from the image only as noise would.

    The true object passes with probability `alpha` or more. Parameters that `deconvolve` has too
    mean the same here.

    Parameters
    ----------
    estimate
        An array of the image's shape and units, or what `deconvolve` or `refine` returned. A
        result brings its noise model, maps and mask, unless others are given, and passes within
        the tolerance to which it was solved.
    fit_scale
        Fit a factor and a background to the estimate first, for tools that rescale their output.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_smre as smre
    >>> truth = np.full((48, 48), 20.0)
    >>> truth[20:28, 20:28] = 80
    >>> photons = np.random.default_rng(0).poisson(truth)
    >>> smre.check(photons, truth, None, noise=smre.PoissonNoise()).passed
    True
    >>> report = smre.check(photons, np.full((48, 48), 20.0), None, noise=smre.PoissonNoise())
    >>> report.passed, int(report.direction[24, 24])
    (False, -1)
    """
    alpha, options = inputs.checked_alpha(alpha), inputs.checked_options(options)
    fit_scale = arguments.flag("fit_scale", fit_scale)
    result = estimate if isinstance(estimate, Result) else None
    if result is not None:
        noise = result.noise if noise is None else noise
        camera = result.camera if camera is None else camera
        channel_axis = result.channel_axis if channel_axis is None else channel_axis
        if options == DEFAULTS:
            options = replace(options, boundary=result.options.boundary)
    layout = inputs.layout_of(image, psf, channel_axis, is_tile=whole_shape is not None)
    design = design_for(options, inputs.checked_whole_shape(whole_shape, layout))
    frames = layout.all_frames()
    require_memory(layout.shape, layout.per_channel("psf", psf), options)
    values = _checked_estimate(estimate, layout.shape)
    image = inputs.numeric("image", image)
    usable = inputs.usable_pixels(image, observed)
    known: Sequence[Solution | None] = [None] * len(frames)
    if result is not None and len(result.solutions) == len(frames):
        known = result.solutions
        if observed is None:
            usable &= result.observed | (result.defects > 0)

    earlier = [solution.preparation if solution else None for solution in known]
    preparations = list(prepare(layout, image, usable, psf, noise, camera, options, earlier))
    detectors = {c: p.detector for (_, c), p in zip(frames, preparations, strict=True)}.values()
    scales = [(1.0, 0.0)] * layout.channel_count
    if fit_scale:
        scales = [
            _channel_scale(layout, preparations, values, c) for c in range(layout.channel_count)
        ]
        known = [None] * len(frames)

    comparisons = []
    for (frame, channel), preparation, solution in zip(frames, preparations, known, strict=True):
        fitted = _blurred(
            preparation.problem, layout.volume(values, frame), scales[channel], solution
        )
        criterion = design.criterion(preparation.problem, alpha)
        pixel_weights = (
            _pixel_weights(preparation, design, criterion, fitted)
            if options.relax
            else criterion.pixel_weights
        )
        comparisons.append(Comparison(preparation.problem, pixel_weights, fitted))
    evidence = Evidence(
        layout,
        design,
        comparisons,
        noise=layout.as_given([detector.noise for detector in detectors]),
        slack=0.0 if result is None else result.options.tolerance,
        scale=layout.as_given([scale for scale, _ in scales]),
        background=layout.as_given([background for _, background in scales]),
        notes=by_channel([d.analysis.notes if d.analysis else () for d in detectors]),
    )
    return Report(evidence, alpha)


def _checked_estimate(estimate: Any, shape: tuple[int, ...]) -> np.ndarray:
    values = getattr(estimate, "image", estimate)
    if inputs.shape_of(values) != shape:
        raise ValueError(
            f"The estimate has the shape {inputs.shape_of(values)} and the image has {shape}. "
            "They must match pixel for pixel."
        )
    values = inputs.numeric("estimate", values)
    if not np.isfinite(values).all():
        raise ValueError("The estimate holds NaN or infinite values. Fill them in to test it.")
    return values


def _channel_scale(
    layout: Layout, preparations: list[Preparation], values: np.ndarray, channel: int
) -> tuple[float, float]:
    return fit_intensity_scale(
        [
            (preparation.problem, layout.volume(values, frame))
            for (frame, own), preparation in zip(layout.all_frames(), preparations, strict=True)
            if own == channel
        ]
    )


def _blurred(
    problem: Problem, values: np.ndarray, scale: tuple[float, float], solution: Solution | None
) -> np.ndarray:
    """Ku on the image's pixels. A solution knows the object beyond the borders too."""
    if solution and (solution.problem.grid, solution.problem.noise) == (
        problem.grid,
        problem.noise,
    ):
        return problem.blur(solution.u)[problem.grid.inner]
    u = problem.noise.to_working(np.multiply(values, scale[0], dtype=float) + scale[1])
    if problem.empty is not None:  # a picture is dark there, although light comes from there
        fill_unobserved(u, ~problem.empty)
    return blurred_with_margin(problem, np.clip(u, -10 * BRIGHTEST, 10 * BRIGHTEST))


def _pixel_weights(
    preparation: Preparation, design: Design, criterion: Criterion, fitted: np.ndarray
) -> np.ndarray:
    # An estimate that passes proves that there is no misfit, and spares the search for it.
    if preparation.unsmoothed is None and criterion.overshoot(fitted) > 0:
        deque(preparation.fit_unsmoothed(design), maxlen=0)
    if preparation.unsmoothed is None:
        return criterion.pixel_weights
    return preparation.pixel_weights(criterion)
