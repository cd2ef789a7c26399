"""Asking the data which details of a picture are real."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_smre import arguments
from napari_smre.api import inputs
from napari_smre.api.axes import Layout
from napari_smre.api.check import _checked_estimate
from napari_smre.api.confirmation import Confirmation, Findings, ScannedFrame
from napari_smre.api.deconvolve import DEFAULTS
from napari_smre.api.memory import bytes_available
from napari_smre.api.notes import by_channel
from napari_smre.api.options import Options
from napari_smre.api.preparation import Preparation, prepare
from napari_smre.api.results import Result, Solution
from napari_smre.api.witness import Doubts, sound_light
from napari_smre.model.camera import CameraMaps
from napari_smre.model.noise import Noise
from napari_smre.model.noise_estimation import NoiseAnalysis
from napari_smre.model.notes import Level, Note
from napari_smre.model.psf import PSF
from napari_smre.statistics.confirmation.details import TOP_PERCENTILE
from napari_smre.statistics.confirmation.rings import rings_in
from napari_smre.statistics.confirmation.scan import scan
from napari_smre.statistics.confirmation.windows import WIDTHS, bank_for

_WORKING_BYTES, _KEPT_BYTES = 80, 20  # per pixel: of the frame in hand, and of every frame
_BESIDE_EMPTY = 2.0  # sigmas
_STAGES = len(WIDTHS) + 1


def confirm(
    image: Any,
    estimate: Any,
    psf: PSF | Sequence[PSF | None] | None,
    *,
    alpha: float = 0.9,
    noise: Noise | NoiseAnalysis | Sequence[Noise | NoiseAnalysis | None] | None = None,
    observed: Any = None,
    channel_axis: int | None = None,
    camera: CameraMaps | Sequence[CameraMaps | None] | None = None,
    options: Options = DEFAULTS,
    solved: Result | None = None,
    whole_shape: Sequence[int] | None = None,
    brightest: float | None = None,
    progress: Callable[[float], object] | None = None,
) -> Confirmation:
    """Find the filaments, spots and gaps of a picture that the recorded photons bear out.

    With probability `alpha` or more, every confirmed mark in a frame is right, all at once. The
    picture may have been made from the same image, by any method. Parameters that `deconvolve` has
    too mean the same here.

    Parameters
    ----------
    estimate
        The picture: an array of the image's shape, in any units, or what `deconvolve` or `refine`
        returned.
    noise
        It may also be what `analyse_noise` returned, whose doubts are then heeded.
    solved
        What `deconvolve` returned for this image, if that is not the estimate itself. It brings its
        noise model and mask, unless others are given, and the places of misfit.
    whole_shape, brightest
        For a tile: the shape of the whole frame, and the 99.9th percentile of its values.
    progress
        Called now and then with the share of the work that is done. Returning True stops it.

    Examples
    --------
    A picture with two spots, of which the sample has only the first:

    >>> import napari_smre as smre
    >>> from napari_smre.simulation import record
    >>> psf, truth = smre.GaussianPSF(fwhm_nm=200, pixel_size_nm=50), np.full((64, 64), 2.0)
    >>> truth[20, 20] = 400
    >>> photons = record(truth, psf, np.random.default_rng(0))
    >>> picture = truth.copy()
    >>> picture[40, 44] = 400
    >>> found = confirm(photons, picture, psf, noise=smre.PoissonNoise())
    >>> found.summary
    '1 of 2 spots is confirmed at 90 %.'
    >>> found.spots.round(), found.unconfirmed_spots
    (array([[20., 20.]]), array([[40., 44.]]))
    """
    alpha, options = inputs.checked_alpha(alpha), inputs.checked_options(options)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function or None, not {type(progress).__name__}.")
    if brightest is not None:
        brightest = arguments.finite("brightest", brightest)
    solved = estimate if solved is None and isinstance(estimate, Result) else solved
    if solved is not None:
        _require_same_image(solved, inputs.shape_of(image))
        noise = solved.noise if noise is None else noise
        camera = solved.camera if camera is None else camera
        channel_axis = solved.channel_axis if channel_axis is None else channel_axis
        options = solved.options if options == DEFAULTS else options
    layout = inputs.layout_of(image, psf, channel_axis, is_tile=whole_shape is not None)
    whole = (1, *(inputs.checked_whole_shape(whole_shape, layout) or layout.frame_shape))[-3:]
    _require_memory(layout.shape, layout.frame_shape)
    pictures = _checked_estimate(estimate, layout.shape)
    image = inputs.numeric("image", image)
    usable, frames = inputs.usable_pixels(image, observed), layout.all_frames()
    known: Sequence[Solution | None] = [None] * len(frames)
    if solved is not None and len(solved.solutions) == len(frames):
        known = solved.solutions
        if observed is None:
            usable &= solved.observed | (solved.defects > 0)

    earlier = [solution.preparation if solution else None for solution in known]
    models, analyses = _noise_models(layout, noise, solved)
    preparations = prepare(
        layout, image, usable, psf, layout.as_given(models), camera, options, earlier
    )
    scanned: list[ScannedFrame] = []
    doubts = [Doubts(analysis) for analysis in analyses]
    for (frame, channel), preparation, solution in zip(frames, preparations, known, strict=True):
        picture = layout.volume(pictures, frame)
        stages = _scanned(preparation, solution, picture, whole, brightest, doubts[channel])
        if (done := _finished(stages, progress, len(scanned), len(frames))) is None:
            break
        scanned.append(done)

    notes = [*by_channel([each.notes() for each in doubts])]
    if cancelled := len(scanned) < len(frames):
        notes.insert(0, Note("Stopped early: unfinished frames have no marks.", Level.WARNING))
    if len(frames) > 1:
        text = f"The confidence level holds for each of the {len(frames):,} frames by itself."
        notes.append(Note(text, Level.INFO))
    fitted = getattr(estimate, "fitted", None)
    findings = Findings(layout, whole, scanned, pictures, fitted, tuple(notes), cancelled)
    return Confirmation(findings, alpha)


def _noise_models(
    layout: Layout, noise: Any, solved: Result | None
) -> tuple[list[Any], list[NoiseAnalysis | None]]:
    """For each channel the model, and the analysis that it came from if there is one."""
    given = layout.per_channel("noise", noise)
    earlier = layout.per_channel("noise", solved and solved.noise_analysis)
    analyses = [
        own if isinstance(own, NoiseAnalysis) else other if other and other.noise == own else None
        for own, other in zip(given, earlier, strict=True)
    ]
    return [each.noise if isinstance(each, NoiseAnalysis) else each for each in given], analyses


def _scanned(
    preparation: Preparation,
    solution: Solution | None,
    picture: np.ndarray,
    whole: tuple[int, ...],
    brightest: float | None,
    doubts: Doubts,
) -> Generator[None, None, ScannedFrame]:
    problem = preparation.problem
    bank = bank_for(problem.sigma_px, whole[0] > 1)
    light = sound_light(preparation, solution, doubts)
    rings = rings_in(light, problem.psf, bank)
    yield
    dimness = 1.0
    if brightest is not None:
        low, top = np.percentile(light.values, [1, TOP_PERCENTILE])
        dimness = max(
            (problem.noise.to_working(np.array([brightest]))[0] - low) / max(top - low, 1), 1
        )
    limits = [bank.thresholds(whole, a) for a in (inputs.LOWEST_ALPHA, inputs.HIGHEST_ALPHA)]
    marks = yield from scan(light, _normalised(picture), bank, rings, limits, float(dimness))
    if problem.empty is not None:  # a picture drops to black there, which looks like a crest
        box = [2 * math.ceil(_BESIDE_EMPTY * sigma) + 1 for sigma in bank.sigma]
        marks = marks.clear_of(ndimage.maximum_filter(problem.empty, box))
    return ScannedFrame(marks, light, bank, rings, problem.psf, problem.noise)


def _normalised(picture: np.ndarray) -> np.ndarray:
    """Within -1 and 1, so that float32 serves for any units."""
    largest = max(abs(float(picture.min())), abs(float(picture.max()))) or 1.0
    return np.divide(picture, largest, dtype=float).astype(np.float32, order="C")


def _finished(
    stages: Generator[None, None, ScannedFrame],
    progress: Callable[[float], object] | None,
    done: int,
    count: int,
) -> ScannedFrame | None:
    """None if `progress` stopped it."""
    stage = 0
    while True:
        try:
            next(stages)
        except StopIteration as end:
            return end.value
        stage += 1
        if progress is not None and progress((done + stage / _STAGES) / count):
            return None


def _require_same_image(solved: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(solved, Result):
        raise TypeError(f"solved must be what deconvolve returned, not {type(solved).__name__}.")
    if solved.image.shape != shape:
        raise ValueError(
            f"The result has the shape {solved.image.shape} and the image has {shape}. They must "
            "match pixel for pixel."
        )


def _require_memory(shape: tuple[int, ...], frame_shape: tuple[int, ...]) -> None:
    needed = _WORKING_BYTES * math.prod(frame_shape) + _KEPT_BYTES * math.prod(shape)
    if needed > (available := bytes_available()):
        raise ValueError(
            f"Confirming an image of the shape {shape} needs about {needed / 1e9:.1f} GB of "
            f"memory, and {available / 1e9:.1f} GB are free. Crop it, or use the command `smre`, "
            "which works in tiles."
        )
