"""Both tests with their thresholds: what an estimate must satisfy."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_smre.model.grid import Grid
from napari_smre.model.problem import Problem
from napari_smre.statistics import windows
from napari_smre.statistics.calibration import energy_threshold, light_threshold
from napari_smre.statistics.energy import ANSCOMBE_SHIFT, EnergyTest
from napari_smre.statistics.light import LightTest

# A light score is a normal deviate less an allowance of up to 5, so it gets a slack of its own.
_LIGHT_SLACK_PER_TOLERANCE = 10


class Thresholds(NamedTuple):
    """The q of each test. `light` is None where that test does not apply."""

    energy: float
    light: float | None

    def loosened(self, tolerance: float) -> "Thresholds":
        light = None if self.light is None else self.light + _LIGHT_SLACK_PER_TOLERANCE * tolerance
        return Thresholds(self.energy + max(abs(self.energy), 1.0) * tolerance, light)


@dataclass(frozen=True)
class Design:
    """Which tests apply, and how they are calibrated.

    `whole_shape` is that of the image of which the problem is a tile, if it is one.
    """

    system: str = "squares"
    min_side: int = 1
    max_side: int | None = None
    light: bool = True
    shift: float = ANSCOMBE_SHIFT
    gaussian_calibration: bool = False
    threshold: float | None = None
    whole_shape: tuple[int, ...] | None = None

    def families(self, shape: tuple[int, ...], aspect: tuple[float, ...]) -> windows.Families:
        if self.system == "squares":
            return windows.squares(shape, aspect, self.min_side, self.max_side)
        levels = windows.dyadic(shape, aspect)
        return levels if self.system == "dyadic" else levels[-1:]

    def on(self, grid: Grid) -> "Design":
        """Without the light test under a cone: no model knows the haze as exactly as it asks."""
        return replace(self, light=False) if grid.slabs else self

    def thresholds(
        self, shape: tuple[int, ...], aspect: tuple[float, ...], poisson: bool, alpha: float
    ) -> Thresholds:
        """Two tests get sqrt(alpha) each: they are nearly independent, so both pass with alpha."""
        shape = self.whole_shape or shape
        light, level = None, alpha
        if self.light and poisson:
            level = math.sqrt(alpha)
            light = light_threshold(shape, windows.overlapping_dyadic(shape, aspect), level)
        if self.threshold is not None:
            return Thresholds(self.threshold, light)
        shift = self.shift if poisson and not self.gaussian_calibration else None
        return Thresholds(
            energy_threshold(shape, self.families(shape, aspect), level, shift), light
        )

    def criterion(
        self, problem: Problem, alpha: float, pixel_weights: np.ndarray | None = None
    ) -> "Criterion":
        """The tests on a problem. Without `pixel_weights`, those of the problem apply."""
        shape, aspect = problem.grid.image_shape, problem.grid.aspect
        if pixel_weights is None:
            pixel_weights = problem.weights
        thresholds = self.on(problem.grid).thresholds(shape, aspect, problem.poisson, alpha)
        energy = EnergyTest(problem, self.families(shape, aspect), pixel_weights, self.shift)
        light = (
            None
            if thresholds.light is None
            else LightTest(problem, pixel_weights, self.whole_shape)
        )
        return Criterion(energy, light, thresholds)


@dataclass(frozen=True)
class Criterion:
    """The solvers' constraints, and the overlay's measure."""

    energy: EnergyTest
    light: LightTest | None
    thresholds: Thresholds

    @property
    def problem(self) -> Problem:
        return self.energy.problem

    @property
    def pixel_weights(self) -> np.ndarray:
        return self.energy.pixel_weights

    @property
    def tests(self) -> list[tuple[EnergyTest | LightTest, float]]:
        """Each test that applies, with its threshold."""
        tests: list[tuple[EnergyTest | LightTest, float]] = [(self.energy, self.thresholds.energy)]
        if self.light is not None and self.thresholds.light is not None:
            tests.append((self.light, self.thresholds.light))
        return tests

    def on(self, part: Problem, pixel_weights: np.ndarray) -> "Criterion":
        """The same demands on a part of the image."""
        light = None if self.light is None else self.light.on(part, pixel_weights)
        return Criterion(self.energy.on(part, pixel_weights), light, self.thresholds)

    def overshoot(self, fitted: np.ndarray, energy_statistic: float | None = None) -> float:
        """The smallest tolerance within which the fit passes; negative if it does so with room."""
        if energy_statistic is None:
            energy_statistic = self.energy.statistic(fitted)
        q = self.thresholds.energy
        overshoot = (energy_statistic - q) / max(abs(q), 1.0)
        for test, threshold in self.tests[1:]:
            excess = (test.statistic(fitted) - threshold) / _LIGHT_SLACK_PER_TOLERANCE
            overshoot = max(overshoot, excess)
        return overshoot
