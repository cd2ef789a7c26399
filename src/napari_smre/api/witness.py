"""Which pixels may bear witness for a detail, and how much noise each is allowed."""

from dataclasses import dataclass

import numpy as np

from napari_smre.api.preparation import Preparation
from napari_smre.api.results import Solution
from napari_smre.model.defects import Defect
from napari_smre.model.noise_estimation import NoiseAnalysis
from napari_smre.model.notes import Level, Note
from napari_smre.statistics.confirmation.excess import excess_noise
from napari_smre.statistics.confirmation.scores import Light

_UNKNOWABLE = {
    "assumed": "The image is too small or too empty to measure its noise",
    "none": "The image shows next to no noise, as if it had been denoised",
    "bent": "The image's noise is not a detector's, as after denoising or adjusting for display",
}
# Noise that neighbours share is measured from the finest detail. With less than this share of it
# left there, the measure falls short. A slow amplifier spares one axis, which helps.
_LEAST_GRAIN = {"correlated": 0.25, "scan lines": 0.02}


@dataclass
class Doubts:
    """Why parts of a channel could not be judged, gathered over its frames."""

    analysis: NoiseAnalysis | None
    pixels: int = 0
    noisy: int = 0
    misfit: int = 0
    saturated: int = 0
    flaw: str | None = None

    def notes(self) -> list[str]:
        if self.flaw:
            advice = "Use the raw recording, or enter the gain and offset if you know them."
            return [Note(f"{self.flaw}, so nothing is confirmed. {advice}", Level.SERIOUS)]
        causes = (
            (self.noisy, "is noisier than the noise model allows"),
            (self.misfit, "fits no object under this PSF and noise model"),
            (self.saturated, "is saturated"),
        )
        return [*(self.analysis.notes if self.analysis else ())] + [
            Note(
                f"{self._share(count)} of the image {cause}. Nothing is confirmed there.",
                Level.SERIOUS if count > self.pixels / 2 else Level.WARNING,
            )
            for count, cause in causes
            if count
        ]

    def _share(self, count: int) -> str:
        percent = 100 * count / self.pixels
        return f"{np.format_float_positional(percent, 2, fractional=False, trim='-')} %"


def sound_light(preparation: Preparation, solution: Solution | None, doubts: Doubts) -> Light:
    """Pixels whose noise model is known to be wrong count as unobserved, and go into `doubts`."""
    problem, analysis = preparation.problem, preparation.detector.analysis or doubts.analysis
    values, sound = problem.measured, problem.observed.copy()
    # The mean of Y + read variance is the variance, also where Y is negative.
    variance = np.maximum(values + np.float32(problem.read_variance), 0)
    if not problem.poisson:
        variance[...] = 1
    np.divide(variance, problem.weights, out=variance, where=sound)
    doubts.pixels += sound.size
    doubts.saturated += int(np.count_nonzero(preparation.defects == Defect.SATURATED))

    if solution is not None and solution.problem is problem:
        misfit = solution.pixel_weights < problem.weights
        doubts.misfit += int(np.count_nonzero(misfit))
        sound &= ~misfit
    factor, noisy, grain = excess_noise(Light(values, variance, sound), min(problem.sigma_px[1:]))
    doubts.noisy += int(np.count_nonzero(noisy & sound))
    sound &= ~noisy
    variance *= factor

    if analysis is not None:
        doubts.analysis = analysis
        variance *= np.float32(analysis.window_excess)
        if flaw := _fatal_flaw(analysis, grain):
            doubts.flaw, sound[...] = flaw, False
    return Light(np.require(values, np.float32, ["C", "W"]), variance, sound)


def _fatal_flaw(analysis: NoiseAnalysis, grain: float) -> str | None:
    flaws = set(analysis.flaws)
    if "coarse" in flaws:  # rounding bends the curve of the variance, and is allowed for
        flaws.discard("bent")
    if any(grain < _LEAST_GRAIN[flaw] for flaw in flaws & _LEAST_GRAIN.keys()):
        return "The image was smoothed, enlarged or deconvolved, which hides how noisy it is"
    return next((text for flaw, text in _UNKNOWABLE.items() if flaw in flaws), None)
