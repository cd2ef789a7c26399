"""The estimator's variations, among them all of the paper's."""

from dataclasses import asdict
from functools import partial
from typing import Any

from napari_smre.api.options import BOUNDARIES, LARGEST_SIDE, SOLVERS, WINDOW_SYSTEMS, Options
from napari_smre.widgets.deconvolve.section import Section, in_draft
from napari_smre.widgets.qt.fields import Choice, Number, Tick, button
from napari_smre.widgets.qt.layouts import row
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session

_TOOLTIPS = {
    "refine": "After the SMRE, also compute the refined picture.",
    "confirm": "Also test which details of the picture the photons confirm.",
    "windows": "The regions in which the result must agree with the data: all squares up to a "
    "size, a pyramid of halvings (dyadic), or only the whole image (global).",
    "min_side": "The smallest square that is tested.",
    "max_side": "The largest square that is tested. Automatic is 20 pixels, and 8 in 3D.",
    "light": "Also require each region to keep its amount of light. Dim images need this.",
    "relax": "Set aside hot, dead and saturated pixels, and allow for more noise where nothing "
    "fits the data. Without this, such places grow artefacts.",
    "gamma": "The weight of a penalty on the squared brightness. It removes light.",
    "boundary": "Open: light may come from outside the image. Wrap: the image repeats itself.",
    "shift": "Added to the model under the square root of the Poisson residual. The paper has 0.",
    "calibration": "Whether the threshold is set for this image's noise, or for Gaussian noise "
    "whatever the data, as in the paper.",
    "threshold": "A fixed threshold q for the test, in place of the one that alpha gives.",
    "solver": "The paper's algorithms find the same result, but suit only small images.",
    "tolerance": "How closely the result must meet the test before the solver stops.",
    "max_iterations": "The solver gives up after this many iterations, and says so.",
}


class MethodSection(Section):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        for name in ("refine", "confirm"):
            self.bind("", Tick(name, f"Also {name}", _TOOLTIPS[name]), in_draft)
        default, paper = (partial(self.edit, _use, x) for x in (Options(), Options.paper()))
        presets = (
            button("preset_default", "Defaults", "The recommended settings.", default),
            button("preset_paper", "As in the paper", "The paper's own estimator.", paper),
        )
        self.add("", row(*presets))
        side: dict[str, Any] = {"most": LARGEST_SIDE, "whole": True}
        self._choice("Windows", "windows", WINDOW_SYSTEMS)
        self._sides = [
            self._number("Smallest", "min_side", least=1, **side),
            self._number("Largest", "max_side", unset="automatic", **side),
        ]
        for name, text in (("light", "Keep the light"), ("relax", "Allow for defects and misfit")):
            self.bind("", Tick(name, text, _TOOLTIPS[name]), _in_options)
        self._number("Gamma", "gamma")
        self._choice("Boundary", "boundary", BOUNDARIES)
        self._number("Shift", "shift")
        self._choice("Calibration", "calibration", ("matched", "gaussian"))
        self._number("Threshold", "threshold", unset="from alpha")
        self._choice("Solver", "solver", SOLVERS)
        self._number("Tolerance", "tolerance", least=1e-6, most=0.5)
        self._number("Iterations", "max_iterations", least=1, whole=True)

    def describe(self, recording: OpenRecording) -> None:
        for field in self._sides:
            self.reveal(field, recording.draft.options["windows"] == "squares")

    def _number(self, label: str, name: str, **more: Any) -> Any:
        return self.bind(label, Number(name, _TOOLTIPS[name], **more), _in_options)

    def _choice(self, label: str, name: str, values: tuple[str, ...]) -> None:
        self.bind(label, Choice(name, _TOOLTIPS[name], {x: x for x in values}), _in_options)


def _in_options(recording: OpenRecording) -> dict[str, Any]:
    return recording.draft.options


def _use(recording: OpenRecording, preset: Options) -> None:
    recording.draft.options = asdict(preset)
