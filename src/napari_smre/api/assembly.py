"""From the solutions of the frames to one result, with what the user should be told."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_smre.api.axes import Layout
from napari_smre.api.notes import by_channel
from napari_smre.api.options import Options
from napari_smre.api.results import Result, Solution
from napari_smre.model.defects import describe_defects
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.notes import Level, Note, ranked
from napari_smre.model.optics import psf_advice
from napari_smre.model.problem import Problem
from napari_smre.statistics.criterion import Design
from napari_smre.statistics.diagnosis import Diagnosis

WIDESPREAD_MISFIT = 0.1
_NOTABLE_MISFIT = 0.001


@dataclass(frozen=True, eq=False)
class Request:
    """A call of `deconvolve`, once its arguments are checked."""

    image: np.ndarray
    layout: Layout
    alpha: float
    options: Options
    design: Design


def misfit_of(problem: Problem | np.ndarray, pixel_weights: np.ndarray) -> np.ndarray:
    return pixel_weights < (problem.weights if isinstance(problem, Problem) else problem)


def assemble(
    request: Request, solutions: Sequence[Solution], *, cancelled: bool, final: bool = True
) -> tuple[Result, list[str]]:
    """The result, and those of its notes that deserve a warning. Only a final one has notes."""
    layout = request.layout
    image, fitted = np.empty(layout.shape, np.float32), np.empty(layout.shape, np.float32)
    misfit, observed = np.empty(layout.shape, bool), np.empty(layout.shape, bool)
    defects, statistics = np.empty(layout.shape, np.uint8), []
    first_of_channel: dict[int, Solution] = {}
    for (frame, channel), solution in zip(layout.all_frames(), solutions, strict=True):
        problem = solution.problem
        blurred = problem.blur(solution.u)[problem.grid.inner]
        criterion = request.design.criterion(problem, request.alpha, solution.pixel_weights)
        statistics.append(criterion.energy.statistic(blurred))
        for whole, values in (
            (image, problem.noise.from_working(solution.u[problem.grid.inner])),
            (fitted, problem.as_recorded(blurred)),
            (misfit, misfit_of(problem, solution.pixel_weights)),
            (observed, problem.observed),
            (defects, solution.preparation.defects),
        ):
            layout.volume(whole, frame)[...] = values
        first_of_channel.setdefault(channel, solution)

    channels = list(first_of_channel.values())
    worst = int(
        np.argmax([s - x.thresholds.energy for s, x in zip(statistics, solutions, strict=True)])
    )
    converged = all(solution.step.converged for solution in solutions)
    cancelled = cancelled and not converged
    diagnosis, serious, notes = None, [], []
    if cancelled:
        notes.append("The solve was stopped early, so this picture is unfinished.")
    elif final:
        diagnosis, serious = _diagnosis(solutions), _unconverged(request, solutions)
        share = float(misfit.sum() / max(observed.sum(), 1))
        if diagnosis is not None or share > WIDESPREAD_MISFIT:
            serious.append(
                f"{_misfit_note(share)} {diagnosis.message if diagnosis else ''}".strip()
            )
        elif share > _NOTABLE_MISFIT:
            notes.append(_misfit_note(share))
        for solution in channels:
            if isinstance(psf := solution.problem.psf, MeasuredPSF):
                serious += psf.cautions
        advice = [
            note for note in _channel_notes(request, channels, defects) if note not in serious
        ]
        notes = [*(Note(note, Level.SERIOUS) for note in serious), *advice, *notes]
    result = Result(
        image=image,
        fitted=fitted,
        converged=converged,
        cancelled=cancelled,
        iterations=max(solution.iterations for solution in solutions),
        statistic=statistics[worst],
        threshold=solutions[worst].thresholds.energy,
        misfit=misfit,
        observed=observed,
        defects=defects,
        alpha=request.alpha,
        noise=layout.as_given([channel.problem.noise for channel in channels]),
        psf=layout.as_given([channel.problem.psf for channel in channels]),
        options=request.options,
        channel_axis=layout.channel_axis,
        noise_analysis=layout.as_given([c.preparation.detector.analysis for c in channels]),
        camera=layout.as_given([c.preparation.detector.camera for c in channels]),
        diagnosis=diagnosis,
        notes=ranked(notes),
        solutions=tuple(solutions),
    )
    return result, serious


def _misfit_note(share: float) -> str:
    return (
        f"In {share:.1%} of the image no object explains the data under this PSF and noise model. "
        "Those places are marked as misfit, and there the promise of alpha does not hold."
    )


def _unconverged(request: Request, solutions: Sequence[Solution]) -> list[str]:
    unfinished = sum(not solution.step.converged for solution in solutions)
    if not unfinished:
        return []
    where = f" in {unfinished} of {len(solutions)} planes" if len(solutions) > 1 else ""
    advice = "Raise max_iterations, or check the FWHM and the noise model."
    if not request.options.relax:
        advice += " With the allowance for misfit switched off, there may be no solution at all."
    limit = request.options.max_iterations
    return [f"The solver did not converge{where} within {limit} iterations. {advice}"]


def _diagnosis(solutions: Sequence[Solution]) -> Diagnosis | None:
    """That of the plane with the most misfit, if it is widespread there."""

    def share(solution: Solution) -> float:
        observed = solution.problem.observed
        return float(
            misfit_of(solution.problem, solution.pixel_weights).sum() / max(observed.sum(), 1)
        )

    worst = max(solutions, key=share)
    if share(worst) <= WIDESPREAD_MISFIT:
        return None
    return worst.preparation.diagnosis(misfit_of(worst.problem, worst.pixel_weights))


def _channel_notes(
    request: Request, channels: Sequence[Solution], defects: np.ndarray
) -> list[str]:
    """About the PSF, the noise estimate and the defects."""
    notes = []
    for channel, solution in enumerate(channels):
        detector, psf = solution.preparation.detector, solution.problem.psf
        codes, values = (
            request.layout.channel(array, channel) for array in (defects, request.image)
        )
        own = (
            *(() if psf is None else psf_advice(psf)),
            *(() if detector.analysis is None else detector.analysis.notes),
            *describe_defects(codes, values, detector.noise),
        )
        notes.append(own)
    return list(by_channel(notes))
