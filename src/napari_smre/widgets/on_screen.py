"""What is on screen, in the form in which it is saved or judged."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from napari_smre.pipeline import stages
from napari_smre.pipeline.outcome import Outcome
from napari_smre.widgets.background.content import RECONSTRUCTION, REFINED
from napari_smre.widgets.background.judging import Subject
from napari_smre.widgets.layers import geometry
from napari_smre.widgets.layers.display import FOREIGN
from napari_smre.widgets.recording import OpenRecording


def outcome_on_screen(recording: OpenRecording) -> Callable[[], Outcome] | None:
    """It is put together only when it is called, in the background."""
    if recording.shows_applied and (applied := recording.applied) is not None:
        return lambda: applied.outcome
    if recording.resolved is None or set(recording.runs) != set(recording.resolved.psfs):
        return None
    settings, order = recording.resolved.settings, sorted(recording.runs)
    own = replace(settings, channels=[settings.channel(channel) for channel in order])
    return partial(Outcome.from_runs, [recording.runs[channel] for channel in order], own)


def subject_on_screen(recording: OpenRecording, fit_scale: bool = False) -> Subject | None:
    """The picture in view, once it is finished, to be judged against the frame in view."""
    display, channel = recording.display, recording.display.channel
    view, picture = display.judged_view, display.picture(channel, display.judged_view)
    if view == FOREIGN and display.foreign is not None:
        values, ranges, run = geometry.pixels(display.foreign), None, None
    elif picture is not None and picture.final and picture not in display.outdated:
        values, ranges, fit_scale = picture.values, picture.ranges, False
        is_live = view in (RECONSTRUCTION, REFINED) and not recording.shows_applied
        run = recording.runs.get(channel) if is_live else None
        if run is not None and view == REFINED and stages.refined not in run:
            run = None
        if run is None and display.busy:
            return None
    else:
        return None
    frame = recording.raw.frame_in_view(recording.layout, channel)
    key = view, id(values), run is None, frame, recording.pixels_version, fit_scale
    return Subject(recording.request(), channel, view, values, ranges, run, fit_scale, key)
