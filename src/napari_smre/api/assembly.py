"""From the solutions of the frames to one result, with what the user should be told."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_smre.api.axes import Layout
from napari_smre.api.notes import by_channel
from napari_smre.api.options import Options
from napari_smre.api.results import Result, Solution
from napari_smre.model.corrections import Correction
from napari_smre.model.defects import describe_defects
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.notes import Level, Note, ranked
from napari_smre.model.optics import psf_advice
from napari_smre.model.problem import Problem
from napari_smre.statistics.criterion import Design
from napari_smre.statistics.diagnosis import Diagnosis

WIDESPREAD_MISFIT = 0.1
_NOTABLE_MISFIT = 0.001
_CANCELLED = "The solve was stopped early, so this picture is unfinished."


@dataclass(frozen=True, eq=False)
class Request:
    """A call of `deconvolve`, once its arguments are checked."""

    image: np.ndarray
    layout: Layout
    alpha: float
    options: Options
    design: Design


def misfit_of(problem: Problem, pixel_weights: np.ndarray) -> np.ndarray:
    return pixel_weights < problem.weights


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
            (image, problem.as_picture(solution.u[problem.grid.inner])),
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
    diagnosis, notes = None, ranked([])
    if cancelled:
        notes = ranked([Note(_CANCELLED, Level.SERIOUS)])
    elif final:
        diagnosis = _diagnosis(request, solutions)
        share = float(misfit.sum() / max(observed.sum(), 1))
        about_channels = _channel_notes(request, solutions, defects)
        notes = ranked(
            [*_unconverged(request, solutions), *_misfit_notes(share, diagnosis), *about_channels]
        )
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
        corrections=tuple(c for own in _by_cause(request, solutions) for c, _ in own.values()),
        notes=notes,
        solutions=tuple(solutions),
    )
    return result, [] if cancelled else [note for note in notes if note.level == Level.SERIOUS]


def _misfit_notes(share: float, diagnosis: Diagnosis | None) -> list[Note]:
    text = (
        f"In {share:.1%} of the image no object explains the data under this PSF and noise model. "
        "Those places are marked as misfit, and there the promise of alpha does not hold."
    )
    if diagnosis is not None:
        return [Note(f"{text} {diagnosis.message}", Level.SERIOUS)]
    if share > WIDESPREAD_MISFIT:
        return [Note(text, Level.SERIOUS)]
    level = Level.WARNING if share > 10 * _NOTABLE_MISFIT else Level.INFO
    return [Note(text, level)] if share > _NOTABLE_MISFIT else []


def _unconverged(request: Request, solutions: Sequence[Solution]) -> list[Note]:
    unfinished = sum(not solution.step.converged for solution in solutions)
    if not unfinished:
        return []
    where = f" in {unfinished} of {len(solutions)} frames" if len(solutions) > 1 else ""
    advice = "Raise max_iterations, or check the FWHM and the noise model."
    if not request.options.relax:
        advice += " With the allowance for misfit switched off, there may be no solution at all."
    limit = request.options.max_iterations
    text = f"The solver did not converge{where} within {limit} iterations. {advice}"
    return [Note(text, Level.SERIOUS)]


def _diagnosis(request: Request, solutions: Sequence[Solution]) -> Diagnosis | None:
    """That of the frame with the most misfit, if it is widespread there."""
    shares = [
        misfit_of(s.problem, s.pixel_weights).sum() / max(s.problem.observed.sum(), 1)
        for s in solutions
    ]
    worst = int(np.argmax(shares))
    if shares[worst] <= WIDESPREAD_MISFIT:
        return None
    values = request.layout.volume(request.image, request.layout.all_frames()[worst][0])
    return solutions[worst].preparation.diagnosis(values, request.design)


def _by_cause(
    request: Request, solutions: Sequence[Solution]
) -> list[dict[str, tuple[Correction, int]]]:
    """For each channel: the first correction of each kind, and in how many frames it was made."""
    channels: list[dict[str, tuple[Correction, int]]] = [
        {} for _ in range(request.layout.channel_count)
    ]
    for (_, channel), solution in zip(request.layout.all_frames(), solutions, strict=True):
        for correction in solution.preparation.corrections:
            kind = re.sub(r"[\d.]+", "", correction.message)
            first, count = channels[channel].get(kind, (correction, 0))
            channels[channel][kind] = first, count + 1
    return channels


def _channel_notes(
    request: Request, solutions: Sequence[Solution], defects: np.ndarray
) -> tuple[Note, ...]:
    """About the PSF, the noise estimate, the defects and the corrections."""
    layout, notes = request.layout, []
    of_channel = {c: s for (_, c), s in zip(layout.all_frames(), solutions, strict=True)}
    for channel, corrections in enumerate(_by_cause(request, solutions)):
        detector, psf = of_channel[channel].preparation.detector, of_channel[channel].problem.psf
        codes, values = (layout.channel(array, channel) for array in (defects, request.image))
        cautions = psf.cautions if isinstance(psf, MeasuredPSF) else ()
        own = [
            *(Note(text, Level.SERIOUS) for text in cautions),
            *(() if psf is None else psf_advice(psf)),
            *(() if detector.analysis is None else detector.analysis.notes),
            *describe_defects(codes, values, detector.noise),
        ]
        for correction, count in corrections.values():
            where = f"In {count} of {layout.frame_count} frames: " * (count < layout.frame_count)
            own.append(correction.message.prefixed(where))
        notes.append(own)
    return by_channel(notes)
