"""The estimator, from an image in its own units to a result."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_smre.api import inputs
from napari_smre.api.assembly import Request, assemble
from napari_smre.api.axes import Frame, Layout
from napari_smre.api.memory import require_memory
from napari_smre.api.options import Options
from napari_smre.api.preparation import Preparation, design_for, prepare
from napari_smre.api.results import Iterate, Result, SMREWarning, Solution
from napari_smre.model.camera import CameraMaps
from napari_smre.model.noise import Noise
from napari_smre.model.psf import PSF
from napari_smre.solvers import fast
from napari_smre.solvers.step import Step
from napari_smre.solvers.unsmoothed import first_guess
from napari_smre.solvers.volume.picture import first_pictures

Progress = Callable[[Iterate], object]
DEFAULTS = Options()


def deconvolve(
    image: Any,
    psf: PSF | Sequence[PSF | None] | None,
    *,
    alpha: float = 0.9,
    noise: Noise | Sequence[Noise | None] | None = None,
    camera: CameraMaps | Sequence[CameraMaps | None] | None = None,
    observed: Any = None,
    options: Options = DEFAULTS,
    start: Result | None = None,
    progress: Progress | None = None,
    channel_axis: int | None = None,
    warn: bool = True,
    whole_shape: Sequence[int] | None = None,
) -> Result:
    """Find the smoothest object whose blurred image differs from the data only as noise would.

    Parameters
    ----------
    image
        The raw recording, (..., y, x), or (..., z, y, x) with a 3D PSF. Leading axes are solved
        apart. NaN pixels are ignored. It is never changed.
    psf
        The blur. None means no blur: denoising and inpainting.
    alpha
        The probability with which the result is no rougher than the true object.
    noise
        A `PoissonNoise` or `GaussianNoise`. None estimates a `PoissonNoise` from the image.
    camera
        `CameraMaps`: a flat field, a dark frame, or maps of gain and variance.
    observed
        False on pixels to ignore. It is broadcast to the image's shape.
    options
        Variations of the estimator.
    start
        An earlier result of the same shape to continue from, for any alpha or PSF.
    progress
        Called with an `Iterate` after each iteration. If it returns True or raises
        StopIteration, the solve stops and the result is marked as cancelled.
    channel_axis
        A leading axis along which each index has its own noise model. `psf` and `noise` may then
        be sequences. Without it, all planes share one estimate of the noise.
    warn
        Whether an unconverged result, or a wrong model, raises an `SMREWarning`. The result's
        `notes` tell of both in any case.
    whole_shape
        If the image is cut out of a larger plane or volume, the shape of that. The thresholds are
        then those of the whole.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_smre as smre
    >>> photons = np.random.default_rng(0).poisson(20, (48, 48))
    >>> psf = smre.GaussianPSF(fwhm_nm=200, pixel_size_nm=50)
    >>> result = smre.deconvolve(photons, psf, noise=smre.PoissonNoise())
    >>> result.converged, bool(result.image.std() < 0.1 * photons.std())
    (True, True)
    """
    alpha, options = inputs.checked_alpha(alpha), inputs.checked_options(options)
    layout = inputs.layout_of(image, psf, channel_axis, is_tile=whole_shape is not None)
    design = design_for(options, inputs.checked_whole_shape(whole_shape, layout))
    if progress is not None and not callable(progress):
        raise TypeError("progress must be a function that takes an Iterate, or None.")
    earlier = _earlier_solutions(start, layout)
    require_memory(layout.shape, layout.per_channel("psf", psf), options)
    image = inputs.numeric("image", image)
    usable = inputs.usable_pixels(image, observed)

    request = Request(image, layout, alpha, options, design)
    known = [None if before is None else before.preparation for before in earlier]
    preparations = prepare(layout, image, usable, psf, noise, camera, options, known)
    solutions: list[Solution] = []
    reporter = _Reporter(request, progress)
    frames = zip(layout.all_frames(), preparations, earlier, strict=True)
    for (frame, _), preparation, before in frames:
        for solution in _solutions(request, preparation, before):
            if reporter.stops(solution, frame, len(solutions)):
                break
        # The solver's state outweighs the result, so a stack keeps none.
        solutions.append(solution if len(earlier) == 1 else solution.without_state())
    result, serious = assemble(request, solutions, cancelled=reporter.cancelled)
    for note in serious if warn else ():
        warnings.warn(note, SMREWarning, stacklevel=2)
    return result


def _earlier_solutions(start: Any, layout: Layout) -> Sequence[Solution | None]:
    count = layout.frame_count * layout.channel_count
    if start is None:
        return [None] * count
    if not isinstance(start, Result):
        raise TypeError(f"start must be an earlier result, not {type(start).__name__}.")
    if start.image.shape != layout.shape or len(start.solutions) != count:
        raise ValueError(
            f"start must come from an image of the same shape, solved in as many dimensions. It "
            f"has the shape {start.image.shape}, and the image has {layout.shape}."
        )
    return start.solutions


def _solutions(
    request: Request, preparation: Preparation, before: Solution | None
) -> Iterator[Solution]:
    """One frame's solution as it stands: before the solve, and after each iteration."""
    problem, options = preparation.problem, request.options
    criterion = request.design.criterion(problem, request.alpha)
    start = _carried_over(before, preparation)
    step = start or Step(first_guess(problem), False, math.inf)
    solution = Solution(preparation, step, criterion.pixel_weights, criterion.thresholds, 0)
    if not problem.observed.any():  # a blank frame in a stack: nothing is proved to be there
        yield replace(solution, step=Step(np.zeros_like(step.u), True, 0.0))
        return
    yield solution
    if start is None and problem.blur.cone is not None:  # something to look at, and to start from
        for u in first_pictures(problem):
            yield (solution := replace(solution, step=Step(u, False, math.inf)))
        start = solution.step
    del step
    if options.relax:
        for _ in preparation.fit_unsmoothed(request.design):
            yield solution
        criterion = request.design.criterion(
            problem, request.alpha, preparation.pixel_weights(criterion)
        )
    del solution  # it would keep the first guess in memory
    # For Gaussian noise, J(sigma w) = sigma (TV(w) + gamma sigma sum w^2).
    gamma = options.gamma * (1.0 if problem.poisson else problem.noise.unit)
    steps = _solver(options)(criterion, gamma=gamma, tolerance=options.tolerance, start=start)
    for iteration, step in zip(range(1, options.max_iterations + 1), steps, strict=False):
        yield Solution(preparation, step, criterion.pixel_weights, criterion.thresholds, iteration)
        if step.converged:
            return


def _solver(options: Options) -> Callable[..., Iterator[Step]]:
    if options.solver == "paper":
        from napari_smre.solvers import paper

        return paper.solve
    return fast.solve


def _carried_over(before: Solution | None, preparation: Preparation) -> Step | None:
    """The earlier solution as a start: whole on the same grid and in the same units."""
    if before is None:
        return None
    old, new = before.problem, preparation.problem
    if old.grid == new.grid and old.noise == new.noise:
        return replace(before.step, converged=False, distance=math.inf)
    u = new.noise.to_working(old.noise.from_working(before.u[old.grid.inner]))
    return Step(new.grid.extend(np.maximum(u, 0) if new.poisson else u), False, math.inf)


@dataclass
class _Reporter:
    """Shows solutions to `progress`, and remembers whether it asked to stop."""

    request: Request
    progress: Progress | None
    cancelled: bool = False
    fraction: float = 0.0

    def stops(self, solution: Solution, frame: Frame, number: int) -> bool:
        if self.progress is not None and not self.cancelled:
            try:
                answer = self.progress(self._iterate(solution.without_state(), frame, number))
            except StopIteration:
                answer = True
            self.cancelled = answer is True or answer is np.True_
        return self.cancelled

    def _iterate(self, solution: Solution, frame: Frame, number: int) -> Iterate:
        request, problem, step = self.request, solution.problem, solution.step
        # The distance to the stopping rule falls about geometrically, from a hundred or so.
        done = max(1 - math.log(max(step.distance, 1), 100), min(solution.iterations / 100, 0.1))
        done = 1.0 if step.converged else min(done, 0.98)
        layout = request.layout
        count, shape = layout.frame_count * layout.channel_count, layout.frame_shape
        self.fraction = max(self.fraction, (number + done) / count)

        def snapshot() -> Result:
            alone = Layout.trailing(shape, len(shape))
            single = replace(request, image=layout.take(request.image, frame), layout=alone)
            return assemble(single, [solution], cancelled=False, final=False)[0]

        return Iterate(
            solution.iterations,
            number,
            count,
            self.fraction,
            lambda: step.u[problem.grid.inner].reshape(shape),
            problem.noise,
            snapshot,
        )
