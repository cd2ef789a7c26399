"""The light test: in every window, the summed light must agree with the photons counted there.

    sqrt(deviance(sum Y, sum Ku)) - sqrt(2 log(e N / |S|))  <=  q

The second term is the allowance of a window S in an image of N pixels: small windows are many,
and so each may stray further. For each window, the test is an interval for sum Ku.
"""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from napari_smre.compute.threads import kernel, together
from napari_smre.model.problem import Problem
from napari_smre.statistics.windows import (
    Families,
    Family,
    overlapping_dyadic,
    summed_table,
    window_sums,
)

_END_SERIES = (1.0, 1.0, 1 / 3, 1 / 36, -1 / 270, 1 / 4320, 1 / 17010, -139 / 5443200, 1 / 204120)
_DARKEST = 1e-9  # keeps the logarithm finite
_PROOF = 2.5  # standard deviations; less than any window's own limit, so that there is room


class _Count(NamedTuple):
    """Per window: the photons that it holds, as a range, and the variance of their read noise."""

    least: np.ndarray
    most: np.ndarray
    read: np.ndarray | float


def allowance(family: Family, shape: tuple[int, ...]) -> float:
    return math.sqrt(2 * math.log(math.e * math.prod(shape) / family.volume(shape)))


class LightTest:
    """The test on one Poisson problem, with `pixel_weights` and `fitted` as for the energy test.

    For a tile, `whole_shape` is the shape of the image whose allowances apply.
    """

    def __init__(
        self,
        problem: Problem,
        pixel_weights: np.ndarray,
        whole_shape: tuple[int, ...] | None = None,
    ) -> None:
        self.problem, self.pixel_weights = problem, pixel_weights
        self.families = overlapping_dyadic(pixel_weights.shape, problem.grid.aspect)
        self._whole_shape = whole_shape or pixel_weights.shape

    def on(self, problem: Problem, pixel_weights: np.ndarray) -> "LightTest":
        """With the same allowances."""
        is_same = problem is self.problem and pixel_weights is self.pixel_weights
        return self if is_same else LightTest(problem, pixel_weights, self._whole_shape)

    @cached_property
    def _counted(self) -> dict[Family, _Count]:
        """Read noise, or an offset set too high, makes pixels negative, which no object can match.

        So a window counts no less than zero photons, and may always hold the light that its
        parts prove to be there: else its dark parts would forbid its bright ones.
        """
        variance, counted = self.problem.read_variance, {}
        photons, read = self.pixel_weights * self.problem.data, self.pixel_weights * variance
        proved = np.zeros_like(photons)
        cell: tuple[int, ...] = (1, 1, 1)
        for family in self.families:
            factors = [new // old for new, old in zip(family.stride, cell, strict=True)]
            photons, cell = _coarsened(photons, factors), family.stride
            least = np.maximum(_over_windows(photons), 0)
            counted[family] = _Count(least, least, 0.0)
            if variance:
                read, proved = _coarsened(read, factors), _coarsened(proved, factors)
                proved = np.maximum(proved, photons - _PROOF * np.sqrt(np.abs(photons) + read))
                most = np.maximum(least, _over_windows(proved))
                counted[family] = _Count(least, most, _over_windows(read))
        return counted

    def scores(
        self, fitted: np.ndarray, families: Families
    ) -> Iterator[tuple[Family, np.ndarray, np.ndarray]]:
        """Per family: each window's score, and whether the estimate is too bright there."""
        table = summed_table(self.pixel_weights * np.maximum(fitted, 0))
        for family in families:
            least, most, read = self._counted[family]
            light = np.maximum(window_sums(table, family), 0)
            photons, distances = np.clip(light, least, most), np.empty_like(light)
            _root_deviances((photons + read).ravel(), (light + read).ravel(), distances.ravel())
            yield family, distances - self.allowance(family), light > photons

    def allowance(self, family: Family) -> float:
        return allowance(family, self._whole_shape)

    def statistic(self, fitted: np.ndarray) -> float:
        return max(float(scores.max()) for _, scores, _ in self.scores(fitted, self.families))

    def intervals(self, family: Family, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most light, sum of weight x Ku, with which each window passes."""
        least, most, read = self._counted[family]
        limit = max(self.allowance(family) + threshold, 1e-3)
        low, high = np.empty_like(least), np.empty_like(most)
        together(
            partial(_interval_ends, (least + read).ravel(), -limit, low.ravel()),
            partial(_interval_ends, (most + read).ravel(), limit, high.ravel()),
            pixels=4 * low.size,
        )
        return low - read, high - read


def _coarsened(cells: np.ndarray, factors: list[int]) -> np.ndarray:
    """Sums over blocks of one or two cells per axis."""
    block = tuple(factors)
    return window_sums(summed_table(cells), Family(0, block, block))


def _over_windows(cells: np.ndarray) -> np.ndarray:
    return window_sums(summed_table(cells), Family(0, (2, 2, 2), (1, 1, 1)))


@kernel
def _root_deviances(photons: np.ndarray, means: np.ndarray, out: np.ndarray) -> None:
    """deviance = 2 (n log(n / m) - n + m)."""
    for i in range(len(out)):
        n, m = np.float64(photons[i]), max(np.float64(means[i]), _DARKEST)
        half = m - n + (n * np.log(n / m) if n > _DARKEST else 0.0)
        out[i] = np.sqrt(2 * max(half, 0.0))


@kernel
def _interval_ends(photons: np.ndarray, limit: float, ends: np.ndarray) -> None:
    """With m = n e^t, deviance = limit^2 reads e^t - 1 - t = c. A negative limit asks for t < 0.

    For |s| <= 1, with s = limit / sqrt(n), a series in s gives m / n to six digits. Beyond that,
    the left side is convex and the start lies outside the root, so Newton's steps never overshoot.
    """
    for i in range(len(photons)):
        n = np.float64(photons[i])
        if n < 1e-6:
            ends[i] = max(limit, 0.0) ** 2 / 2
            continue
        if limit**2 <= n:
            s, ratio = limit / np.sqrt(n), 0.0
            for coefficient in _END_SERIES[::-1]:
                ratio = ratio * s + coefficient
            ends[i] = n * ratio
            continue
        c = limit**2 / (2 * n)
        t = -np.sqrt(2 * c) - c if limit < 0 else np.log1p(np.sqrt(2 * c) + c)
        for _ in range(3):
            growth = np.expm1(t)
            t -= (growth - t - c) / growth
        ends[i] = n * np.exp(t)
