"""From an image to problems: the noise model, the defects, and the fit that shows misfit.

None of it depends on alpha, so a solve that starts from an earlier result takes it over.
"""

import hashlib
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_smre.api import inputs
from napari_smre.api.axes import Layout
from napari_smre.api.options import Options
from napari_smre.model.blur import Blur
from napari_smre.model.camera import CameraMaps
from napari_smre.model.corrections import Correction, bleached, correct
from napari_smre.model.defects import Defect, find_defects
from napari_smre.model.noise import GaussianNoise, Noise
from napari_smre.model.noise_estimation import NoiseAnalysis, analyse_noise, estimate_sigma
from napari_smre.model.problem import Problem
from napari_smre.model.psf import PSF
from napari_smre.model.response import UNIFORM
from napari_smre.solvers import unsmoothed
from napari_smre.solvers.volume.optics import with_chosen_optics
from napari_smre.statistics.criterion import Criterion, Design
from napari_smre.statistics.diagnosis import Diagnosis, Fit, diagnose
from napari_smre.statistics.misfit import allow_for_misfit, passes_with_room

# The unsmoothed fit stops once it passes at this alpha, and so serves every usual one.
_STRICT_ALPHA = 0.05
_USUAL_ALPHA = 0.9


def design_for(options: Options, whole_shape: tuple[int, ...] | None = None) -> Design:
    return Design(
        system=options.windows,
        min_side=options.min_side,
        max_side=options.max_side,
        light=options.light,
        shift=options.shift,
        gaussian_calibration=options.calibration == "gaussian",
        threshold=options.threshold,
        whole_shape=whole_shape and (1,) * (3 - len(whole_shape)) + tuple(whole_shape),
    )


def fingerprint(image: np.ndarray, usable: np.ndarray) -> bytes:
    """Tells whether an earlier result was made from the same pixels."""
    digest = hashlib.sha256(repr((image.shape, image.dtype)).encode())
    digest.update(np.ascontiguousarray(image).data)
    digest.update(np.packbits(usable).data)
    return digest.digest()


@dataclass(frozen=True, eq=False)
class Detector:
    """A channel's noise model, with what was asked for and the pixels that it was found from."""

    noise: Noise
    analysis: NoiseAnalysis | None
    asked: Noise | None
    source: bytes
    camera: CameraMaps | None = None

    @classmethod
    def of(
        cls,
        image: np.ndarray,
        usable: np.ndarray,
        asked: Noise | None,
        earlier: "Detector | None" = None,
        camera: CameraMaps | None = None,
    ) -> "Detector":
        source = fingerprint(image, usable)
        if earlier and (earlier.source, earlier.asked, earlier.camera) == (source, asked, camera):
            return earlier
        noise, analysis = asked, None
        if noise is None or noise == GaussianNoise():
            evened = image if camera is None else camera.evened(image)
            if noise is None:
                analysis = analyse_noise(evened, usable)
            noise = analysis.noise if analysis else GaussianNoise(estimate_sigma(evened, usable))
        if camera is not None:
            noise = camera.typical_noise(noise)
        return cls(noise, analysis, asked, source, camera)


@dataclass(eq=False)
class Preparation:
    """One frame, ready for any alpha."""

    problem: Problem
    defects: np.ndarray
    corrections: tuple[Correction, ...]
    detector: Detector
    given_psf: PSF | None  # the problem's is the one that the data chose
    recipe: tuple[object, ...]
    unsmoothed: np.ndarray | None = None  # blurred, on the image's pixels
    _statistics: list[float] = field(default_factory=list)  # of `unsmoothed`
    _diagnoses: list[Diagnosis | None] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        usable: np.ndarray,
        psf: PSF | None,
        detector: Detector,
        options: Options,
        earlier: "Preparation | None" = None,
    ) -> "Preparation":
        """From (z, y, x) values. `earlier` is the same frame's preparation in another solve."""
        model = (detector.source, detector.noise, detector.camera)
        recipe = (*model, options.relax, options.boundary, design_for(options))
        if earlier and earlier.recipe == recipe and psf in (earlier.given_psf, earlier.problem.psf):
            return replace(earlier, detector=detector)
        problem, defects, corrections = _modelled(values, usable, psf, detector, options)
        streaked = any(correction.cause in ("stripes", "blinking") for correction in corrections)
        if streaked and (defects == Defect.DEAD_LINE).any():
            problem, defects, corrections = _modelled(values, usable, psf, detector, options, True)
        problem = with_chosen_optics(problem)
        if rate := getattr(problem.psf, "bleaching", None):
            problem, bleaching = bleached(problem, values, rate)
            corrections += (bleaching,)
        return cls(problem, defects, corrections, detector, psf, recipe)

    def fit_unsmoothed(self, design: Design) -> Iterator[None]:
        """Set `unsmoothed`, if it is not there yet. It yields often, so that it can be stopped."""
        if self.unsmoothed is None:
            problem = self.problem
            for u in unsmoothed.unsmoothed_fits(design.criterion(problem, _STRICT_ALPHA)):  # noqa: B007
                yield
            self.unsmoothed = np.ascontiguousarray(problem.blur(u)[problem.grid.inner])

    def pixel_weights(self, criterion: Criterion) -> np.ndarray:
        """The criterion's, less the allowance for misfit. It needs `fit_unsmoothed` first."""
        fit = self.unsmoothed
        assert fit is not None
        if not self._statistics:
            self._statistics = [test.statistic(fit) for test, _ in criterion.tests]
        if passes_with_room(criterion, self._statistics):
            return criterion.pixel_weights
        return allow_for_misfit(criterion, fit)

    def diagnosis(self, values: np.ndarray, design: Design) -> Diagnosis | None:
        """Of the (z, y, x) values that this was prepared from. It is the same at any alpha."""

        def judged(problem: Problem, fitted: np.ndarray) -> Fit:
            weights = allow_for_misfit(design.criterion(problem, _USUAL_ALPHA), fitted)
            return Fit(problem, fitted, weights < problem.weights)

        def refit(psf: PSF) -> Fit:
            problem = replace(self.problem, blur=Blur(self.problem.grid, psf))
            fits = unsmoothed.unsmoothed_fits(design.criterion(problem, _STRICT_ALPHA))
            blurred = problem.blur(deque(fits, maxlen=1)[0])
            return judged(problem, np.ascontiguousarray(blurred[problem.grid.inner]))

        if not self._diagnoses and self.unsmoothed is not None:
            self._diagnoses.append(diagnose(judged(self.problem, self.unsmoothed), values, refit))
        return self._diagnoses[0] if self._diagnoses else None


def _modelled(
    values: np.ndarray,
    usable: np.ndarray,
    psf: PSF | None,
    detector: Detector,
    options: Options,
    striped: bool = False,
) -> tuple[Problem, np.ndarray, tuple[Correction, ...]]:
    """The problem, with the defects that were set aside and the corrections that were made."""
    noise, camera = detector.noise, detector.camera
    response = UNIFORM if camera is None else camera.response(noise)
    working = usable if camera is None else usable & camera.working
    if options.relax and working.any():
        pattern = np.squeeze(response.offset) * noise.unit
        defects = find_defects(values, working, noise, psf, pattern, striped)
    else:
        defects = np.where(np.isfinite(values), Defect.NONE, Defect.MISSING).astype(np.uint8)
    defects[usable & ~working] = Defect.DEAD
    observed = usable & (defects == Defect.NONE)
    problem = Problem.of(values, observed, psf, noise, options.boundary == "wrap", response)
    if (empty := defects == Defect.EMPTY).any():
        problem = replace(problem, empty=empty)
    if not (options.relax and observed.any()):
        return problem, defects, ()
    problem, corrections = correct(problem, values)
    return problem, defects, corrections


def prepare(
    layout: Layout,
    image: np.ndarray,
    usable: np.ndarray,
    psf: Any,
    noise: Any,
    camera: Any,
    options: Options,
    earlier: Sequence[Preparation | None] | None = None,
) -> Iterator[Preparation]:
    """One for each of `layout.all_frames()`, made when it is asked for.

    `psf`, `noise` and `camera` are as the user gave them: one for all channels, or one for each.
    """
    psfs, asked = list(layout.per_channel("psf", psf)), inputs.noise_models(layout, noise)
    cameras = [checked_camera(each, layout.shape) for each in layout.per_channel("camera", camera)]
    frames = layout.all_frames()
    detectors: dict[int, Detector] = {}
    for (frame, channel), known in zip(frames, earlier or [None] * len(frames), strict=True):
        if channel not in detectors:
            pixels = layout.channel(image, channel), layout.channel(usable, channel)
            before = known.detector if known else None
            detectors[channel] = Detector.of(*pixels, asked[channel], before, cameras[channel])
        pixels = layout.volume(image, frame), layout.volume(usable, frame)
        preparation = Preparation.of(*pixels, psfs[channel], detectors[channel], options, known)
        psfs[channel] = preparation.problem.psf  # what the first frame chose holds for the others
        yield preparation


def checked_camera(camera: Any, shape: tuple[int, ...]) -> CameraMaps | None:
    if not isinstance(camera, CameraMaps | None):
        raise TypeError(f"camera must be CameraMaps or None, not {type(camera).__name__}.")
    if camera is not None and camera.shape != shape[-2:]:
        raise ValueError(
            f"The camera's maps have the shape {camera.shape}, and the image's planes have "
            f"{shape[-2:]}. Record them with the same region and binning."
        )
    return camera
