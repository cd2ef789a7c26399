"""The course of a job: a preview, the SMRE as it forms, its overlay, then the refined picture."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from time import monotonic

from napari_smre.api.check import check
from napari_smre.api.deconvolve import deconvolve
from napari_smre.api.memory import bytes_available
from napari_smre.api.methods import methods_paragraph
from napari_smre.api.refine import Refined, refine
from napari_smre.api.report import OVERLAY_ALPHA, Report
from napari_smre.api.results import Iterate, Result
from napari_smre.model.noise_estimation import NoiseAnalysis, analyse_noise
from napari_smre.widgets.cache import Cache
from napari_smre.widgets.channel import Channel
from napari_smre.widgets.job import Job, Pixels
from napari_smre.widgets.news import (
    RECONSTRUCTION,
    REFINED,
    Judgement,
    Picture,
    Progress,
    Solved,
    contrast_of,
)

CACHE_BYTES = 2**30  # at most, and no more than a quarter of the free memory

_FIRST_PICTURE_AT = 3  # iterations; before that, a warm start has hardly moved
_PICTURE_EVERY_S = 0.3
_WORDS_EVERY_S = 0.1
_SOLVING_PER_STREAMING = 5  # in time


@dataclass(frozen=True, eq=False)
class _Answer:
    result: Result
    smre: Picture
    report: Report
    refined: Refined | None = None
    refined_picture: Picture | None = None


class Solver:
    """Runs jobs one after another, and remembers results to come back to or to start from."""

    def __init__(self) -> None:
        self.cache: Cache[_Answer] = Cache(min(CACHE_BYTES, bytes_available() // 4))
        self._latest: dict[str, tuple[Hashable, Result]] = {}

    def solve(self, job: Job, warm: bool, channel: Channel) -> None:
        """Without `warm` the solver starts afresh, and so gives what `deconvolve` gives."""
        began = monotonic()
        if not warm:
            self._latest.clear()
        channel.send(Progress("Reading the image…"))
        key, seconds = job.key(), None
        if (answer := self.cache.get(key)) is None:
            if job.preview is not None:
                self._preview(job, replace(job.pixels, part=job.preview), channel)
            answer, seconds = self._reconstruct(job, channel), monotonic() - began
            self.cache.put(key, answer)
        result, notes, analysis = answer.result, job.notes, answer.result.noise_analysis
        if job.noise is None and job.analyse is not None:
            analysis = job.analyse()
            notes += analysis.notes
        channel.send(answer.smre)
        raw_contrast = contrast_of(job.pixels.values)
        channel.send(Solved(result, answer.report, notes + result.notes, seconds, raw_contrast))
        if analysis is not None:
            channel.send(analysis)
        if job.refine:
            if answer.refined is None:
                answer = _refined(job, answer, channel)
                self.cache.put(key, answer)
            channel.send(answer.refined_picture)
            channel.send(answer.refined)

    def _reconstruct(self, job: Job, channel: Channel) -> _Answer:
        words = "Solving the rest" if job.preview else "Solving"
        result = deconvolve(
            job.pixels.values,
            job.psf,
            alpha=job.alpha,
            noise=job.resolved_noise(),
            observed=job.pixels.observed,
            options=job.options,
            start=self._start("whole", job),
            progress=Stream(job, channel, words, pictures=job.preview is None),
            warn=False,
        )
        self._keep("whole", job, result)
        channel.leave_if_stopped()
        picture = picture_of(RECONSTRUCTION, job, result, final=True)
        assert picture.judgement is not None
        return _Answer(result.without_state(), picture, picture.judgement.report)

    def _preview(self, whole: Job, crop: Pixels, channel: Channel) -> None:
        earlier = self._start("whole", whole)
        job = replace(whole, pixels=crop)
        if earlier is not None:
            job = replace(job, noise=earlier.noise)
        result = deconvolve(
            crop.values,
            job.psf,
            alpha=job.alpha,
            noise=job.resolved_noise(),
            observed=crop.observed,
            options=job.options,
            start=self._start("preview", job),
            progress=Stream(job, channel, "Solving what is in view", pictures=True),
            warn=False,
            whole_shape=whole.pixels.part.shape,
        )
        self._keep("preview", job, result)
        channel.leave_if_stopped()
        channel.send(picture_of(RECONSTRUCTION, job, result, final=False))

    def _start(self, kind: str, job: Job) -> Result | None:
        model, result = self._latest.get(kind, (None, None))
        if model != job.model():
            self._latest.pop(kind, None)  # its memory is needed now
            return None
        return result

    def _keep(self, kind: str, job: Job, result: Result) -> None:
        """Also a cancelled solve, so that dragging a slider loses no ground."""
        if result.iterations:
            self._latest[kind] = job.model(), result


class Stream:
    """The solver's `progress`: it sends words and a few iterates a second, and stops the solve."""

    def __init__(self, job: Job, channel: Channel, words: str, *, pictures: bool) -> None:
        self._job, self._channel, self._words, self._pictures = job, channel, words, pictures
        self._next_words = self._next_picture = 0.0

    def __call__(self, iterate: Iterate) -> bool:
        channel, now = self._channel, monotonic()
        if channel.stopped:
            return True
        due = self._pictures and iterate.iteration >= _FIRST_PICTURE_AT
        if due and now >= self._next_picture and not channel.messages:
            channel.send(self._picture(iterate))
            pause = max(_PICTURE_EVERY_S, _SOLVING_PER_STREAMING * (monotonic() - now))
            self._next_picture = monotonic() + pause
        elif now >= self._next_words and not channel.messages:
            if iterate.iteration:
                text = f"{self._words}: iteration {iterate.iteration}"
                channel.send(Progress(text, iterate.fraction))
            else:
                channel.send(Progress("Checking the noise and the PSF…"))
            self._next_words = now + _WORDS_EVERY_S
        return False

    def _picture(self, iterate: Iterate) -> Picture:
        if self._next_picture:
            return picture_of(RECONSTRUCTION, self._job, iterate.snapshot(), final=False)
        # The first one answers the user's hand, and does not wait for its overlay.
        return Picture.of(RECONSTRUCTION, self._job.pixels.part, iterate.image, final=False)


def picture_of(role: str, job: Job, result: Result, *, final: bool) -> Picture:
    """A result, with the test against the data that its overlay shows."""
    pixels = job.pixels
    report = check(pixels.values, result, job.psf, alpha=OVERLAY_ALPHA, options=job.overlay_options)
    methods = methods_paragraph(result) if final else ""
    judgement = Judgement(report, pixels.part, job.pixel_size_nm, result.defects, methods, final)
    state = {"final": final, "converged": result.converged, "judgement": judgement}
    return Picture.of(role, pixels.part, result.image, **state)


def _refined(job: Job, answer: _Answer, channel: Channel) -> _Answer:
    next_words = 0.0

    def progress(fraction: float) -> bool:
        nonlocal next_words
        if monotonic() >= next_words:
            next_words = monotonic() + _WORDS_EVERY_S
            channel.send(Progress("The SMRE is ready. Refining…", fraction))
        return channel.stopped

    result, pixels = answer.result, job.pixels
    channel.send(Progress("The SMRE is ready. Refining…", 0.0))
    refined = refine(result, progress=progress)
    channel.leave_if_stopped()
    report = check(
        pixels.values,
        refined.image,
        refined.psf,
        alpha=OVERLAY_ALPHA,
        noise=result.noise,
        observed=pixels.observed,
        options=job.overlay_options,
    )
    methods = methods_paragraph(result, refined)
    judgement = Judgement(report, pixels.part, job.pixel_size_nm, result.defects, methods)
    state = {"final": True, "converged": True, "judgement": judgement}
    picture = Picture.of(REFINED, pixels.part, refined.image, **state)
    return replace(answer, refined=refined, refined_picture=picture)


def measure_noise(
    pixels: Pixels, analyse: Callable[[], NoiseAnalysis] | None, channel: Channel
) -> None:
    """As a job would, but without one."""
    channel.send(analyse() if analyse else analyse_noise(pixels.values, pixels.observed))
