"""The inspector's background work: testing another estimate, and making the global one."""

from dataclasses import replace
from functools import partial
from typing import Any

from napari_smre.api.check import check
from napari_smre.api.deconvolve import deconvolve
from napari_smre.api.methods import Methods, Model
from napari_smre.api.report import OVERLAY_ALPHA
from napari_smre.pipeline.sample import needs_estimate
from napari_smre.widgets.channel import Channel
from napari_smre.widgets.job import Job
from napari_smre.widgets.news import GLOBAL, Judgement
from napari_smre.widgets.part import Part
from napari_smre.widgets.solving import Stream, picture_of


def judge(job: Job, estimate: Any, fit_scale: bool, channel: Channel) -> None:
    """`estimate` has the shape of the raw layer, or that of its last axes."""
    pixels, part = job.pixels, job.pixels.part
    missing = len(part.whole) - len(estimate.shape)
    if tuple(estimate.shape) != part.whole[missing:] or not 0 <= missing <= min(part.solved):
        raise ValueError(
            f"This layer has the shape {tuple(estimate.shape)}, and the raw image {part.whole}. "
            "Only an estimate on the same pixels can be tested."
        )
    solved = tuple(axis - missing for axis in part.solved)
    own_part = Part(part.whole[missing:], part.bounds[missing:], solved)
    report = check(
        pixels.values,
        own_part.take(estimate),
        job.psf,
        alpha=OVERLAY_ALPHA,
        noise=job.resolved_noise(),
        observed=pixels.observed,
        options=job.overlay_options,
        fit_scale=fit_scale,
    )
    model = Model(job.psf, report.noise, needs_estimate(job.noise))
    test_at = partial(
        Methods([model], job.overlay_options, part.shape).of_test, fitted_scale=fit_scale
    )
    channel.send(Judgement(report, part, job.pixel_size_nm, test_at=test_at))


def solve_globally(job: Job, channel: Channel) -> None:
    """The classical estimator that the paper compares with: one test, on the whole image."""
    result = deconvolve(
        job.pixels.values,
        job.psf,
        alpha=job.alpha,
        noise=job.resolved_noise(),
        observed=job.pixels.observed,
        options=replace(job.options, windows="global", light=False, threshold=None),
        progress=Stream(job, channel, "Solving with one global test", pictures=False),
        warn=False,
    )
    channel.leave_if_stopped()
    channel.send(picture_of(GLOBAL, job, result, final=True))
