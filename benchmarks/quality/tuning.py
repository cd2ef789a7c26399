"""The search that found the constants of `solvers/refinement/priors.py`.

Run `python -m benchmarks.quality.tuning [ROUNDS]`. It starts from the present constants and prints
better ones. Each round takes one damped Gauss-Newton step for each prior, for the constants that
they share and for those of the blend. Its scenes have other seeds, widths and light levels than
those that the benchmarks report on.

It then prints the knees that the probe finds under right PSFs and under ones 20 % too wide. The
probe and the rule in `width.py` are set so that the first lie above 1, and the second below.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np

import napari_smre as smre
from benchmarks.quality.scenes import MIXED_SCENES, SCENES, Scene, filaments, haze, pairs, points
from napari_smre.model.psf import PSF
from napari_smre.solvers.refinement import Frame, Work, priors
from napari_smre.solvers.refinement.blend import blend, local_weights
from napari_smre.solvers.refinement.choice import find_knee, held_out_shares, trial_fits
from napari_smre.solvers.refinement.crops import trial_on
from napari_smre.solvers.refinement.fit import Fit, fit
from napari_smre.solvers.refinement.patch import cut

SHAPES = {2: (104, 104), 3: (12, 36, 36)}
VARIANTS = ((0.7, 1.0), (1.0, 3.0), (1.25, 0.6))  # factors on the PSF's width and on the light
# The squared error hardly minds two spots that are joined, so they are given many examples.
DIM_PAIRS, PAIR_EXAMPLES = Scene(lambda s, r: pairs(s, r, 0.0015), (2.0, 2.0), 0.3, 1), 12
# Real noise is often a little above its model, and must not break lines into beads.
HIDDEN_GAIN = 1.15
NOISIER = ("Filaments, confocal", "Filaments, bright", "Rings", "Membranes in haze", "Organelles")
STACKS = (
    Scene(lambda s, r: filaments(s, r, 0.003) + haze(s, r, 8), (1.6, 1.6, 1.6), 40, 1),
    Scene(lambda s, r: filaments(s, r, 0.002) + 0.3 * points(s, r, 0.0004), (2.2, 1.5, 1.5), 2, 1),
)
NAMES = ("SMOOTH", "EDGES", "LINES", "SPOTS")
ON_ROOTS = 0.4  # how much the error of the roots counts: it keeps dark regions clean
RIDGE = 0.1

_TERM = ("strength", "power", "reach")
_STEERED = [
    *(f"slope.{name}" for name in _TERM),
    "bend.strength",
    "bend.power",
    "bend.floor",
    "alignment",
]
_ROUND = [f"bend.{name}" for name in (*_TERM, "floor")]
# Each group: the fits that its constants change, and their names.
GROUPS = {
    "blend": (
        (),
        [f"{prior}.{name}" for prior in NAMES[1:] for name in ("favour", "favour_on_lines")]
        + ["SHARE_WEIGHT", "RESIDUAL_REACH", "LINE_REACH", "CLEAR_EXCESS"],
    ),
    "smooth": ((0,), [f"SMOOTH.{name}" for name in (*_ROUND, "grain")]),
    "edges": ((1,), [f"EDGES.{name}" for name in (*_STEERED, "grain")]),
    "lines": ((2,), [f"LINES.{name}" for name in (*_STEERED, "grain", "haze")]),
    "spots": ((3,), [f"SPOTS.{name}" for name in (*_ROUND, "grain", "haze")]),
    "shared": (
        (1, 2, 3),
        ["DIRECTION_REACH", "FIRST_ISOTROPY", "ISOTROPY", "DAMPING", "HAZE_SIDE"],
    ),
}


def _value(owner: object, name: str) -> float:
    for step in name.split("."):
        owner = getattr(owner, step)
    return owner


def _changed(owner: object, path: list[str], value: float) -> object:
    if not path:
        return value
    return replace(owner, **{path[0]: _changed(getattr(owner, path[0]), path[1:], value)})


def _moved(name: str, units: float) -> float:
    """A unit is a large but sensible change of a constant."""
    value = _value(priors, name)
    if "favour" in name:
        return value + 2 * units
    gentle = name.endswith(("power", "grain", "haze"))
    value *= np.exp(units * (0.25 if gentle else 1))
    return float(f"{min(value, 0.95) if name.endswith('haze') else value:.3g}")


def adopt(values: dict[str, float]) -> None:
    for name, value in values.items():
        top, *path = name.split(".")
        setattr(priors, top, _changed(getattr(priors, top), path, value))
    priors.PRIORS = tuple(getattr(priors, name) for name in NAMES)


@contextmanager
def _trying(values: dict[str, float]) -> Iterator[None]:
    with mock.patch.dict(vars(priors)):
        adopt(values)
        yield


@dataclass
class Example:
    """A simulated recording, with its fits under the present constants."""

    truth: np.ndarray
    frame: Frame

    def refit(self) -> None:
        frame = self.frame
        window = tuple(slice(0, size) for size in frame.problem.data.shape)
        self.raw_patch, self.inner = cut(frame, window, False)
        trial = trial_on([frame], False)
        self.shares = held_out_shares(trial, trial_fits(trial, frame.problem.psf, Work(None)))
        first = fit(self.raw_patch, frame.problem.psf, priors.SMOOTH, lambda _: None)
        self.patch, self.fits = replace(self.raw_patch, start=first.u), [first] * len(NAMES)
        self.fits = self.fits_with((1, 2, 3))
        weights = local_weights(
            self.patch, dict(zip(priors.PRIORS, self.fits, strict=True)), self.shares
        )
        self.weights = np.average(weights, (1, 2, 3), np.square(first.u) * self.patch.weight)

    def fits_with(self, changed: tuple[int, ...]) -> list[Fit]:
        fits, psf = list(self.fits), self.frame.problem.psf
        for index in changed:
            patch = replace(self.patch if index else self.raw_patch)  # which forgets its haze
            fits[index] = fit(patch, psf, priors.PRIORS[index], lambda _: None)
        return fits

    def errors(self, fits: list[Fit]) -> np.ndarray:
        """Of the picture, and of its root."""
        by_prior = dict(zip(priors.PRIORS, fits, strict=True))
        u = self.patch.on_pixels(blend(self.patch, by_prior, self.shares))[self.inner].ravel()
        truth = self.truth.ravel()
        return np.array([u - truth, np.sqrt(u + 0.3) - np.sqrt(truth + 0.3)])


def _solved(data: np.ndarray, psf: PSF) -> Frame:
    (solution,) = smre.deconvolve(data, psf, noise=smre.PoissonNoise(), warn=False).solutions
    return Frame(solution.problem, solution.u, solution.pixel_weights)


def examples() -> list[Example]:
    rng, made = np.random.default_rng(7), []
    everyday = SCENES | MIXED_SCENES
    plan = [(scene, width, light, 1) for width, light in VARIANTS for scene in everyday.values()]
    plan += [(DIM_PAIRS, 1, 1, 1)] * PAIR_EXAMPLES
    plan += [(everyday[name], 1, 1, HIDDEN_GAIN) for name in NOISIER]
    plan += [(stack, 1, 1, gain) for stack in STACKS for gain in (1, HIDDEN_GAIN)]
    for seed, (scene, width, light, gain) in enumerate(plan, 300):
        scene = scene.varied(width * rng.uniform(0.9, 1.1), light * np.exp(rng.uniform(-0.5, 0.5)))
        truth, data = scene.record(SHAPES[len(scene.sigma_px)], seed)
        made.append(Example(gain * truth, _solved(gain * data, scene.psf())))
    return made


def _cost(errors: np.ndarray) -> float:
    """In dB."""
    return float(10 * np.log10(np.mean(errors**2, axis=1)) @ (1, ON_ROOTS))


def improve(made: list[Example], changed: tuple[int, ...], names: list[str]) -> float:
    """One step on some constants, if it lowers the mean cost, which is returned."""
    normal, slope, costs = np.zeros((len(names),) * 2), np.zeros(len(names)), []
    for example in made:
        errors, columns = example.errors(example.fits), []
        costs.append(_cost(errors))
        if changed and max(example.weights[index] for index in changed) < 0.1:
            continue  # the fit hardly shows in this picture
        for name in names:
            with _trying({name: _moved(name, 0.15)}):
                columns.append((example.errors(example.fits_with(changed)) - errors) / 0.15)
        scale = np.sqrt(np.divide((1, ON_ROOTS), np.sum(errors**2, axis=1)))[:, None]
        jacobian = (np.array(columns) * scale).reshape(len(names), -1)
        normal += jacobian @ jacobian.T
        slope += jacobian @ (errors * scale).ravel()
    for stretch, ridge in ((1.6, RIDGE), (1, 5 * RIDGE)):
        step = -stretch * np.linalg.solve(normal + ridge * np.eye(len(names)), slope)
        values = {name: _moved(name, x) for name, x in zip(names, step.clip(-1, 1), strict=True)}
        with _trying(values):
            fits = [example.fits_with(changed) for example in made]
            cost = np.mean([_cost(e.errors(own)) for e, own in zip(made, fits, strict=True)])
        if cost < np.mean(costs):
            adopt(values)
            for example, own in zip(made, fits, strict=True):
                example.fits = own
            return float(cost)
    return float(np.mean(costs))


def search(made: list[Example], rounds: int, groups: tuple[str, ...] = tuple(GROUPS)) -> None:
    for _ in range(rounds):
        for example in made:
            example.refit()
        for group in groups:
            print(f"{group}: {improve(made, *GROUPS[group]):.3f} dB", flush=True)
    for _, names in GROUPS.values():
        print(*(f"{name} = {_value(priors, name):.3g}" for name in names), sep="\n")


def print_knees() -> None:
    for seed, (name, scene) in enumerate((SCENES | MIXED_SCENES).items(), 500):
        knees, data = [], scene.record((160, 160), seed)[1]
        for psf in (scene.psf(), scene.psf(1.2)):
            trial = trial_on([_solved(data, psf)], False).without_allowance()
            first = fit(trial.training, psf, priors.SMOOTH, lambda _: None)
            knees.append(find_knee(trial.starting_at(first.u), psf, Work(None)).place)
        print(f"{name}: {knees[0]:.2f}, {knees[1]:.2f}")


if __name__ == "__main__":
    search(examples(), int(sys.argv[1]) if sys.argv[1:] else 3)
    print_knees()
