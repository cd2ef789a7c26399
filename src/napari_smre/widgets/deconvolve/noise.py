"""The noise model: what was found, and overruling it."""

from functools import partial
from typing import Any

import numpy as np

from napari_smre.model.noise import GaussianNoise, Noise, PoissonNoise
from napari_smre.model.noise_estimation import NoiseAnalysis
from napari_smre.pipeline import stages
from napari_smre.widgets.background.link import Link
from napari_smre.widgets.background.request import Request
from napari_smre.widgets.background.worker import Worker
from napari_smre.widgets.deconvolve.section import Section
from napari_smre.widgets.draft import AUTOMATIC, Values, noise_values
from napari_smre.widgets.qt.fields import Choice, Number
from napari_smre.widgets.qt.plot import Plot
from napari_smre.widgets.qt.text import Text
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session

_KINDS = {"estimate it": AUTOMATIC, "Poisson, my values": "poisson", "Gaussian": "gaussian"}
_MODEL = (
    "Fluorescence has Poisson noise, which grows with the brightness. Gaussian noise is the same "
    "everywhere."
)


class NoiseSection(Section):
    """While it is unfolded, the noise is measured even before a run."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._kind = Choice("noise_kind", _MODEL, _KINDS)
        self.add("Model", self.follow(self._kind, self._choose_kind))
        fields = {
            "Gain": Number("gain", "Grey levels per detected photon.", least=1e-12),
            "Offset": Number("offset", "The grey level of darkness.", least=-1e12),
            "Read noise": Number("read_noise", "The noise in darkness, in grey levels."),
            "Sigma": Number("sigma", "The noise's standard deviation.", unset="estimate it"),
        }
        self._fields = {field.objectName(): field for field in fields.values()}
        for label, field in fields.items():
            self.add(label, self.follow(field, partial(self._type, field.objectName())))
        self._text = self.add("", Text("noise_text"))
        self._plot = self.add("", Plot("variance_plot"))
        self._worker = Worker(self)
        self._worker.sent.connect(self._take)
        self._worker.ended.connect(self._complain)
        self._asked: tuple[Any, ...] = ()
        self._analysis: NoiseAnalysis | None = None
        self._drawn: tuple[Any, ...] = ()

    def showEvent(self, event: Any) -> None:
        self.refresh()

    def describe(self, recording: OpenRecording) -> None:
        self._measure(recording)
        typed, found = recording.channel.noise, self._found(recording)
        kind, values = typed["noise_kind"], noise_values(found)
        if kind != AUTOMATIC:
            values = typed
        self._kind.put(kind)
        for name, field in self._fields.items():
            self.reveal(
                field, values["noise_kind"] == ("gaussian" if name == "sigma" else "poisson")
            )
            if name in values or name == "sigma":
                field.put(values.get(name), kind != AUTOMATIC)
        analysis = self._analysis
        self.reveal(self._plot, analysis is not None and len(analysis.means) > 0)
        if analysis is not None:
            source = f"Estimated from {analysis.method}; type to overrule it. " * (
                kind == AUTOMATIC
            )
            self._text.say(f"{source}The model's line should run through the dots.")
            sigma = found.sigma if isinstance(found, GaussianNoise) else None
            model = values | {"sigma": values.get("sigma") or sigma}
            if self._drawn != (id(analysis), model):
                self._drawn = id(analysis), model
                self._plot.draw(partial(_draw_variance, analysis, model))

    def _found(self, recording: OpenRecording) -> Noise | None:
        """The model that the result on screen was made with, else the one measured here."""
        run = recording.runs.get(recording.display.channel)
        if run is not None and stages.smre in run:
            return run[stages.smre].noise
        return self._analysis.noise if self._analysis else None

    def _choose_kind(self, recording: OpenRecording, kind: str) -> None:
        found = noise_values(self._found(recording)) if kind == "poisson" else {}
        recording.channel.noise = noise_values(PoissonNoise()) | found | {"noise_kind": kind}

    def _type(self, name: str, recording: OpenRecording, value: float | None) -> None:
        """Typing over one channel's estimate leaves the other channels' alone."""
        if recording.channel.noise["noise_kind"] == AUTOMATIC:
            recording.draft.separate_channels(recording.layout.channel_count)
            self._choose_kind(recording, "gaussian" if name == "sigma" else "poisson")
        recording.channel.noise[name] = value

    def _measure(self, recording: OpenRecording) -> None:
        channel = recording.display.channel
        wanted = recording.pixels_version, channel, recording.channel.camera, self.isVisible()
        if wanted[:-1] != self._asked[:-1]:
            self._worker.stop()
            self._analysis = None
        if wanted != self._asked and self.isVisible() and self._analysis is None:
            try:
                self._worker.start(partial(_measure, recording.request(), channel))
                self._text.say("Measuring the noise…")
            except (ValueError, TypeError):  # the head says why
                self._asked = ()
                return
        self._asked = wanted

    def _take(self, analysis: NoiseAnalysis) -> None:
        self._analysis = analysis
        self.refresh()

    def _complain(self, complaint: str) -> None:
        if complaint:
            self._text.say(complaint, warning=True)


def _measure(request: Request, channel: int, link: Link) -> None:
    source, settings = request.source, request.settings
    camera = settings.channel(channel).camera
    link.send(source.noise(source.layout(settings), channel, None, camera)[1])


def _draw_variance(analysis: NoiseAnalysis, model: Values, axes: Any) -> None:
    means = np.asarray(analysis.means, float)
    axes.plot(means, analysis.variances, ".", color="#56b4e9")
    axes.set(xlabel="mean grey level", ylabel="variance", ylim=(0, None))
    if model["noise_kind"] == "poisson":
        line = model["gain"] * np.maximum(means - model["offset"], 0) + model["read_noise"] ** 2
    else:
        line = np.full_like(means, (model["sigma"] or np.nan) ** 2)
    axes.plot(means, line, color="#e69f00")
