"""What `check` returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_smre import arguments
from napari_smre.api.assembly import WIDESPREAD_MISFIT, misfit_of
from napari_smre.api.axes import Layout
from napari_smre.api.inputs import checked_alpha
from napari_smre.model.problem import Problem
from napari_smre.statistics.criterion import Criterion, Design
from napari_smre.statistics.violations import Violations, Window, find_violations

OVERLAY_ALPHA = 1 / math.e  # at this level, pure noise gives about one false region per image


@dataclass(frozen=True)
class Region:
    """A failing window.

    Attributes
    ----------
    centre
        In pixels, along every axis of the image.
    side
        In pixels.
    excess
        By how many standard deviations its score exceeds the threshold.
    direction
        -1 where the estimate has too little light, 1 where it has too much.
    """

    centre: tuple[float, ...]
    side: int
    excess: float
    direction: int


@dataclass(frozen=True, eq=False)
class Comparison:
    """One frame's data, and the blurred estimate in the same working units."""

    problem: Problem
    pixel_weights: np.ndarray
    fitted: np.ndarray


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a report rests on, at any level. A solver's own result passes within `slack`."""

    layout: Layout
    design: Design
    comparisons: Sequence[Comparison]
    noise: Any
    slack: float = 0.0
    scale: Any = 1.0
    background: Any = 0.0
    notes: tuple[str, ...] = ()


class Report:
    """How an estimate compares with the data. Arrays have the image's shape.

    Attributes
    ----------
    passed
        Whether every window of both tests passes, whichever sides are shown.
    statistic, threshold
        The largest score of the energy test, and the q that it is held to.
    alpha
        The level of the tests.
    noise
        The noise model, as given or estimated. With a `channel_axis`, a tuple.
    scale, background
        With `fit_scale`, the estimate was judged as scale x estimate + background.
    notes
        What the user should know about the comparison, in plain sentences.
    """

    def __init__(
        self, evidence: Evidence, alpha: float, shown: tuple[float, float] = (1, math.inf)
    ) -> None:
        self._evidence, self._shown, self.alpha = evidence, shown, alpha
        self.scale, self.background = evidence.scale, evidence.background
        self.noise, self.notes = evidence.noise, evidence.notes
        self._found: list[Violations] | None = None
        self.passed, self.statistic, self.threshold = True, -math.inf, 0.0
        for comparison in evidence.comparisons:
            criterion = self._criterion(comparison)
            statistic = criterion.energy.statistic(comparison.fitted)
            self.passed &= criterion.overshoot(comparison.fitted, statistic) <= evidence.slack
            if statistic - criterion.thresholds.energy > self.statistic - self.threshold:
                self.statistic, self.threshold = statistic, criterion.thresholds.energy
        self._sides = sorted({f.side for test, _ in criterion.tests for f in test.families})

    def __repr__(self) -> str:
        figures = f"statistic={self.statistic:.3f}, threshold={self.threshold:.3f}"
        return f"Report(passed={self.passed}, {figures}, alpha={self.alpha:.3g})"

    def at(self, alpha: float | None = None, sides: tuple[float, float] | None = None) -> "Report":
        """The report at another level, or showing only sides from `sides[0]` to `sides[1]` pixels.

        What is left out stays as it is. Nothing is solved again.
        """
        if sides is not None:
            if np.shape(sides) != (2,) or not arguments.finite("A side", sides[0]) <= sides[1]:
                raise ValueError(f"sides must be (smallest, largest), but it is {sides!r}.")
            sides = (float(sides[0]), float(sides[1]))
        alpha = self.alpha if alpha is None else checked_alpha(alpha)
        return Report(self._evidence, alpha, sides or self._shown)

    @property
    def sides(self) -> tuple[int, ...]:
        """All window sides that were tested, in pixels."""
        return tuple(self._sides)

    @property
    def mask(self) -> np.ndarray:
        """uint8: 0, or the side of the smallest failing window over the pixel, 255 at most."""
        return self._joined([found.mask for found in self._violations()])

    @property
    def direction(self) -> np.ndarray:
        """int8: -1 for too little light (lost structure), 1 for too much (smeared or invented)."""
        return self._joined([found.direction for found in self._violations()])

    @property
    def observed(self) -> np.ndarray:
        """True on the pixels that were tested."""
        return self._joined([c.problem.observed for c in self._evidence.comparisons])

    @property
    def misfit(self) -> np.ndarray:
        """True where no object at all explains the data, so that the tests were eased."""
        comparisons = self._evidence.comparisons
        return self._joined([misfit_of(c.problem, c.pixel_weights) for c in comparisons])

    @property
    def residual(self) -> np.ndarray:
        """The blurred estimate minus the data, in standard deviations; 0 where unobserved."""
        return self._joined(
            [
                self._criterion(c).energy.residual(c.fitted) * c.problem.observed
                for c in self._evidence.comparisons
            ]
        )

    @property
    def failing_share(self) -> dict[int, float]:
        """For each side shown, the share of the image under failing windows of that side."""
        shares: dict[int, float] = {}
        for found in self._violations():
            for side, pixels in found.covered.items():
                shares[side] = shares.get(side, 0) + pixels / math.prod(self._evidence.layout.shape)
        return shares

    def worst_regions(self, count: int = 10) -> list[Region]:
        """The worst failing windows that do not overlap, worst first."""
        count = arguments.whole("count", count, 0)
        layout, regions = self._evidence.layout, []
        for (frame, _), found in zip(layout.all_frames(), self._violations(), strict=True):
            chosen: list[Window] = []
            for window in found.worst:
                if len(chosen) < count and not any(map(window.overlaps, chosen)):
                    chosen.append(window)
            for window in chosen:
                centre = (np.add(window.first, window.beyond) - 1)[-len(layout.solved) :] / 2
                place = tuple(layout.locate(frame, centre).tolist())
                regions.append(Region(place, window.side, window.excess, window.direction))
        return sorted(regions, key=lambda region: -region.excess)[:count]

    @property
    def verdict(self) -> str:
        """The outcome in one sentence."""
        misfit = float(self.misfit.mean())
        if misfit > WIDESPREAD_MISFIT:
            return (
                f"No picture at all explains {misfit:.0%} of these data, so check the PSF and the "
                "noise model before judging this one."
            )
        if self.passed:
            return "This picture agrees with the data: it differs from them only as noise would."
        direction = self.direction
        dim, bright = float(np.mean(direction < 0)), float(np.mean(direction > 0))
        if not dim + bright:
            return (
                "This picture departs from the data, but only at window sizes that are not shown."
            )
        share = f"{dim + bright:.1%}" if dim + bright >= 0.001 else "less than 0.1%"
        how = "with too little light in some places and too much in others"
        if dim > 2 * bright:
            how = "mostly with too little light, which means lost structure"
        elif bright > 2 * dim:
            how = "mostly with too much light, which means smeared or invented structure"
        return f"This picture departs from the data in {share} of the image, {how}."

    def _criterion(self, comparison: Comparison) -> Criterion:
        return self._evidence.design.criterion(
            comparison.problem, self.alpha, comparison.pixel_weights
        )

    def _violations(self) -> list[Violations]:
        if self._found is None:
            self._found = [
                find_violations(self._loosened(self._criterion(c)), c.fitted, self._shown)
                for c in self._evidence.comparisons
            ]
        return self._found

    def _loosened(self, criterion: Criterion) -> Criterion:
        return replace(criterion, thresholds=criterion.thresholds.loosened(self._evidence.slack))

    def _joined(self, frames: list[np.ndarray]) -> np.ndarray:
        return np.stack(frames).reshape(self._evidence.layout.shape)
