"""The energy test: in every window, the squared residuals must sum to no more than noise would.

For a window S with n observed pixels and t = sum over S of r^2, the fourth root of t is nearly
normal, with mean (n - 1/2)^(1/4) and variance 1 / (8 sqrt n). Its standardised value is the
window's score, and the largest score is the statistic.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from napari_smre.model.problem import Problem
from napari_smre.statistics.scan import ALL_OBSERVED, Scan, scan
from napari_smre.statistics.windows import Families, Family, summed_table, window_sums

ANSCOMBE_SHIFT = 0.375
NO_SCORE = -1e30  # of a window with no observed pixel


def score(energy: Any, count: Any) -> Any:
    return (np.sqrt(np.sqrt(energy)) - (count - 0.5) ** 0.25) * np.sqrt(8 * np.sqrt(count))


def bound(count: Any, threshold: Any) -> Any:
    """The energy at which a window's score reaches the threshold: the paper's 1 / c_S."""
    return np.maximum(threshold / np.sqrt(8 * np.sqrt(count)) + (count - 0.5) ** 0.25, 0) ** 4


def stabilised(photons: np.ndarray, read_variance: float = 0.0) -> np.ndarray:
    """Anscombe's transform, 2 sqrt(Y + 3/8), with the read noise's variance added to Y.

    Below zero photons it continues as a straight line: only read noise leads there, and the root
    would stretch its Gaussian tail far beyond what the calibration allows.
    """
    floor = read_variance + ANSCOMBE_SHIFT
    transformed = 2 * np.sqrt(np.maximum(photons, 0) + floor)
    if read_variance:
        transformed += np.maximum(np.minimum(photons, 0), -2 * floor) / floor**0.5
    return transformed


class EnergyTest:
    """The test on one problem.

    `pixel_weights` multiply the squared residuals: 0 where unobserved, 1 as a rule, and in
    between where misfit raises its variance. `fitted` is always Ku on the image's pixels.
    """

    def __init__(
        self, problem: Problem, families: Families, pixel_weights: np.ndarray, shift: float
    ) -> None:
        self.problem, self.families, self.pixel_weights = problem, families, pixel_weights
        self.shift = shift + problem.read_variance

    def on(self, part: Problem, pixel_weights: np.ndarray) -> "EnergyTest":
        """On a part of the image, with those of the windows that fit into it."""
        fitting = tuple(
            f for f in self.families if np.less_equal(f.size, pixel_weights.shape).all()
        )
        return EnergyTest(part, fitting, pixel_weights, self.shift - self.problem.read_variance)

    @cached_property
    def target(self) -> np.ndarray:
        """The data on the scale where noise has variance 1: the paper's X, or Y / sigma."""
        problem = self.problem
        return stabilised(problem.data, problem.read_variance) if problem.poisson else problem.data

    @cached_property
    def _count_table(self) -> np.ndarray:
        observed = self.problem.observed
        return ALL_OBSERVED if observed.all() else summed_table(observed)

    def counts(self, family: Family) -> np.ndarray | float:
        """The number of observed pixels in each window of the family."""
        if len(self._count_table):
            return window_sums(self._count_table, family)
        volumes = family.volumes(self.pixel_weights.shape)
        if len(volumes) == 1:
            return float(volumes[0][0])
        return window_sums(summed_table(self.problem.observed), family)

    def residual(self, fitted: np.ndarray) -> np.ndarray:
        """Estimate minus data, in standard deviations of the noise, before `pixel_weights`."""
        if not self.problem.poisson:
            return fitted - self.target
        residual = np.maximum(fitted, 0)
        residual += self.shift
        np.sqrt(residual, out=residual)
        residual *= 2
        residual -= self.target
        return residual

    def energies(self, fitted: np.ndarray) -> np.ndarray:
        squared = self.residual(fitted)
        squared *= squared
        squared *= self.pixel_weights
        return squared

    def scan(self, fitted: np.ndarray, threshold: float) -> Scan:
        table = summed_table(self.energies(fitted))
        return scan(table, self._count_table, self.families, threshold)

    def statistic(self, fitted: np.ndarray) -> float:
        return self.scan(fitted, -NO_SCORE).statistic

    def windows(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For keys of a scan: rows of (z0, y0, x0, z1, y1, x1), and their observed pixels."""
        shape = self.pixel_weights.shape
        family, *corner = np.unravel_index(keys, (len(self.families), *shape))
        first = np.stack(corner, axis=1)
        beyond = np.minimum(first + np.array([f.size for f in self.families])[family], shape)
        counts = (beyond - first).prod(axis=1).astype(float)
        if len(table := self._count_table):
            (z0, y0, x0), (z1, y1, x1) = first.T, beyond.T
            through, before = (
                table[z, y1, x1] - table[z, y0, x1] - table[z, y1, x0] + table[z, y0, x0]
                for z in (z1 - 1, z0 - 1)
            )
            counts = through - before * (z0 > 0)
        return np.hstack([first, beyond]), counts

    def scores(
        self, fitted: np.ndarray, families: Families
    ) -> Iterator[tuple[Family, np.ndarray, np.ndarray]]:
        """Per family: each window's score, and whether the estimate is too bright there."""
        energies = self.energies(fitted)
        table = summed_table(energies)
        signed = summed_table(np.copysign(energies, self.residual(fitted), out=energies))
        for family in families:
            counts = self.counts(family)
            energy = np.maximum(window_sums(table, family), 0)
            scores = score(energy, np.maximum(counts, 1, dtype=np.float32))
            if isinstance(counts, np.ndarray):
                scores[counts < 0.5] = NO_SCORE
            yield family, scores, window_sums(signed, family) > 0
