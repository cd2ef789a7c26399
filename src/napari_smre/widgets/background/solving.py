"""The live view: each output of a frame as soon as it is there, and the SMRE as it forms."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any

import numpy as np
from cachetools import LRUCache

from napari_smre.api.memory import bytes_available
from napari_smre.api.overlay import Overlay
from napari_smre.api.results import Iterate
from napari_smre.model.notes import Level, Note
from napari_smre.pipeline import stages
from napari_smre.pipeline.output import Output
from napari_smre.pipeline.outputs import wanted
from napari_smre.pipeline.plan import with_noise
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source
from napari_smre.pipeline.stages import Setup, Stage, TileRun
from napari_smre.widgets.background import showing
from napari_smre.widgets.background.content import RECONSTRUCTION, REFINED, Content, Cutout
from napari_smre.widgets.background.link import Link
from napari_smre.widgets.background.request import ChannelState, Request

CACHE_BYTES = 2**30  # at most, and no more than a quarter of the free memory

_KEPT_BYTES_PER_PIXEL = 100
_FIRST_PICTURE_AT = 3  # iterations; before that, a warm start has hardly moved
_PICTURE_EVERY_S = 0.3
_SOLVING_PER_STREAMING = 5  # in time
_DOING: dict[Stage, str] = {stages.smre: "Solving", stages.refined: "Refining"}
_TOO_LARGE = Note(
    "The whole image does not fit in memory, so this is the middle of what is in view. "
    "“Apply to all” solves everything, in tiles.",
    Level.WARNING,
)


@dataclass(eq=False)
class _Shown:
    """A run, and the contents that were made of it so far, by role."""

    run: TileRun
    cutout: Cutout
    is_preview: bool
    contents: dict[str, Content] = field(default_factory=dict)


class Solver:
    """Remembers runs to come back to, and each channel's latest to start from."""

    def __init__(self) -> None:
        self._measured: object = None
        self._latest: dict[tuple[int, bool], _Shown] = {}
        self._recipes: dict[int, tuple[Setup, Any]] = {}
        self.cache: LRUCache[Hashable, _Shown] = LRUCache(
            min(CACHE_BYTES, bytes_available() // 4),
            lambda shown: _KEPT_BYTES_PER_PIXEL * math.prod(shown.cutout.shape),
        )

    def solve(self, request: Request, link: Link) -> None:
        if request.source.measured is not self._measured:  # other pixels
            self._measured = request.source.measured
            for remembered in (self._latest, self._recipes, self.cache):
                remembered.clear()
        link.report("Reading the image…")
        resolved, setups = request.resolve(link)
        outputs = [output for output in wanted(resolved.settings) if output.role]
        wholes, previews = [], []
        for channel, setup in setups.items():
            cutout = request.affordable(resolved.layout, channel, setup)
            if cutout.shape != resolved.layout.frame_shape:
                setup = with_noise(request.source, resolved.layout, channel, setup)
                setup = replace(setup, notes=(_TOO_LARGE, *setup.notes))
            wholes.append(shown := self._prepare(request.source, setup, cutout, False))
            crop = request.preview(cutout)
            if crop and stages.smre not in shown.run and not shown.run.is_blank:
                setup = with_noise(request.source, resolved.layout, channel, setup)
                previews.append((self._prepare(request.source, setup, crop, True), shown))
        sender = _Sender(link, resolved.settings, len(setups) > 1, streams_whole=not previews)
        # What needs no solve answers the user's hand first.
        ready = [(x, out) for out in outputs for x in wholes if out.stage in x.run]
        early = [
            (shown, output)
            for output in outputs
            for shown, whole in previews
            if _is_previewed(output, whole)
        ]
        rest = [(x, out) for out in outputs for x in wholes if (x, out) not in ready]
        for shown, output in (*ready, *early, *rest):
            sender.send(shown, output)
        for run, channel in ((shown.run, shown.cutout.channel) for shown in wholes):
            # A recipe holds for one PSF, and the data may have turned this one upside down.
            if stages.refined in run and run[stages.smre].psf == run.setup.psf:
                self._recipes[channel] = run.setup, run[stages.refined].recipe

    def _prepare(self, source: Source, setup: Setup, cutout: Cutout, is_preview: bool) -> _Shown:
        slot = cutout.channel, is_preview
        latest = self._latest.pop(slot, None)
        if latest is not None and _key(latest.run.setup, latest.cutout) == _key(setup, cutout):
            self._latest[slot] = latest
            return latest
        same_place = latest is not None and latest.cutout == cutout
        if latest is not None and same_place and _but_for_alpha(latest.run.setup, setup):
            shown = _Shown(latest.run.at(setup.alpha), cutout, is_preview)
            shown.contents = {k: v for k, v in latest.contents.items() if k == REFINED}
        else:
            run = TileRun.read(source, cutout.layout, setup, cutout.frame, cutout.box)
            shown = _Shown(run, cutout, is_preview)
            if latest is not None and same_place and _but_for_psf(latest.run.setup, setup):
                run.start = latest.run.start
            # The frames of a series are refined alike, which also spares them the search.
            earlier, recipe = self._recipes.get(cutout.channel, (None, None))
            if earlier is not None and _but_for_alpha(earlier, setup) and not same_place:
                run.setup = replace(setup, recipe=recipe)
        if not is_preview and (known := self.cache.pop(_key(setup, cutout), None)):
            shown.run.done = known.run.done | shown.run.done
            shown.contents = known.contents | shown.contents
        if latest is not None and not is_preview:
            self._retire(latest)
        self._latest[slot] = shown
        return shown

    def _retire(self, shown: _Shown) -> None:
        if stages.smre in shown.run and self.cache.getsizeof(shown) <= self.cache.maxsize:
            shown.run = _lightened(shown.run)
            self.cache[_key(shown.run.setup, shown.cutout)] = shown


def _lightened(run: TileRun) -> TileRun:
    """A copy without the solver's state, which is most of its memory."""
    done = dict(run.done)
    if stages.smre in run:
        done[stages.smre] = run[stages.smre].without_state()
    return replace(run, start=None, watch=None, done=done)


def _key(setup: Setup, cutout: Cutout) -> Hashable:
    return setup, cutout.layout.axes, cutout.layout.solved, cutout.ranges


def _but_for_alpha(one: Setup, other: Setup) -> bool:
    return replace(one, alpha=other.alpha) == other


def _but_for_psf(one: Setup, other: Setup) -> bool:
    return _but_for_alpha(replace(one, psf=other.psf), other)


def _is_previewed(output: Output, whole: _Shown) -> bool:
    """In a stack it is the refined picture that one waits for."""
    if output.stage is stages.refined:
        return len(whole.cutout.shape) == 3 and stages.refined not in whole.run
    return output.stage in (stages.smre, stages.overlay)


class _Sender:
    """Sends each output once it is there, and words and a few pictures a second until then."""

    def __init__(self, link: Link, settings: Settings, several: bool, streams_whole: bool) -> None:
        self._link, self._settings = link, settings
        self._several, self._streams_whole = several, streams_whole
        self._next_picture = 0.0

    def send(self, shown: _Shown, output: Output) -> None:
        run, channel = shown.run, shown.cutout.channel
        self._link.leave_if_stopped()
        self._shown, self._next_picture, run.watch = shown, 0.0, self._watch
        if not run.is_blank:
            if (role := output.role or "") not in shown.contents:
                content = showing.of_run(output, run, shown.cutout)
                shown.contents[role] = self._stamped(content, final=not shown.is_preview)
            self._link.send(shown.contents[role])
        if (run.is_blank or stages.smre in run) and not shown.is_preview:
            notes = [note for value in run.done.values() for note in getattr(value, "notes", ())]
            self._link.send(ChannelState(channel, (*notes, *run.setup.notes), _lightened(run)))

    def _stamped(self, content: Content, final: bool) -> Content:
        return replace(content, record=showing.record_of(self._settings), final=final)

    def _watch(self, stage: Stage, fraction: float, so_far: Any) -> bool:
        link, shown, began = self._link, self._shown, monotonic()
        if link.stopped:
            return True
        if isinstance(so_far, np.ndarray):
            self._stream(showing.picture(REFINED, so_far, shown.cutout))
        elif isinstance(so_far, Iterate) and self._is_due(so_far):
            self._stream(showing.picture(RECONSTRUCTION, so_far.image, shown.cutout))
            if self._next_picture:  # the first answers the user's hand, and waits for no overlay
                result = so_far.snapshot()
                report = shown.run.report_on(result, result.psf, result.noise)
                self._stream(showing.violations(Overlay.of(report), report, result, shown.cutout))
            pause = max(_PICTURE_EVERY_S, _SOLVING_PER_STREAMING * (monotonic() - began))
            self._next_picture = monotonic() + pause
        return link.report(self._words(stage, so_far), fraction)

    def _is_due(self, iterate: Iterate) -> bool:
        streams = self._shown.is_preview or self._streams_whole
        in_time = monotonic() >= self._next_picture and not self._link.messages
        return streams and in_time and iterate.iteration >= _FIRST_PICTURE_AT

    def _stream(self, content: Content) -> None:
        self._link.send(self._stamped(content, final=False))

    def _words(self, stage: Stage, so_far: Any) -> str:
        doing = _DOING.get(stage, "Confirming")
        if isinstance(so_far, Iterate) and not so_far.iteration:
            doing = "Checking the noise and the PSF of"
        what = f"channel {self._shown.cutout.channel + 1}" if self._several else "the image"
        return f"{doing} {'a preview of ' * self._shown.is_preview}{what}…"
