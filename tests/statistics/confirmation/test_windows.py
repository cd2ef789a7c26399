"""Scores and thresholds against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft

from napari_smre.statistics.confirmation.scan import taps_of
from napari_smre.statistics.confirmation.scores import Light, paired_score
from napari_smre.statistics.confirmation.windows import (
    ARMS,
    DIRECTIONS,
    LINE_WIDTHS,
    STRIDES,
    bank_for,
)


def centre_of(size, shape, window, length):
    """The centre's weights on a periodic grid."""
    z, y, x, direction = window
    tap = np.zeros(shape)
    tap[: 2 * size.planes + 1, : len(size.along_y), : len(size.along_x)] = np.outer(
        size.along_y, size.along_x
    )
    corner = np.array([y - len(size.along_y) // 2, x - len(size.along_x) // 2])
    offsets = size.taps[direction, ARMS[-1] - ARMS[length] : ARMS[-1] + ARMS[length] + 1]
    return sum(np.roll(tap, (z - size.planes, *(corner + o)), (0, 1, 2)) for o in offsets)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from([0.35, 0.5, 0.8, 1.3]),
    st.integers(0, len(ARMS) - 1),
    st.integers(0, DIRECTIONS - 1),
    st.tuples(st.integers(0, 4), st.integers(5, 34), st.integers(5, 34)),
    st.sampled_from([0, 0.002, 0.1]),
)
def test_a_score_is_the_paired_contrast_over_its_noise(width, length, direction, at, missing):
    size, rng = bank_for((1.0, 1.3, 1.7), True).sizes[width], np.random.default_rng(direction)
    shape = (5, 40, 40)
    values = rng.normal(0, 30, shape).astype("f4")
    light = Light(values, np.full(shape, 900, "f4"), rng.random(shape) >= missing)
    step, window = (0, *size.steps[direction].tolist()), (*at, direction)

    def laid(array):
        return np.pad(array, ((0, 3), (0, 60), (0, 60)))

    seen = laid(light.observed)
    paired = seen & np.roll(seen, np.negative(step), (0, 1, 2))
    centre = paired * centre_of(size, seen.shape, window, length)
    weights = centre - np.roll(centre, step, (0, 1, 2))
    exact = (weights * laid(values)).sum() / (30 * np.linalg.norm(weights))
    score = paired_score(light, taps_of(light, size), size, window, length, step, 0.0)
    assert score == pytest.approx(exact, rel=0.1, abs=0.01)


def test_noise_stays_below_the_threshold_as_often_as_promised_but_not_far_below():
    bank, shape, rng = bank_for((0.0, 1.2, 1.2), False), (1, 64, 64), np.random.default_rng(0)
    windows = []
    for size in map(bank.sizes.get, LINE_WIDTHS):
        for length, stride in enumerate(STRIDES):
            for direction in range(0, DIRECTIONS, stride):
                centre = centre_of(size, shape, (0, 0, 0, direction), length)[0]
                weights = centre - np.roll(centre, size.steps[direction], (0, 1))
                windows.append((weights / np.linalg.norm(weights)).astype("f4"))
    spectra = fft.rfft2(np.array(windows))
    draws = fft.rfft2(rng.standard_normal((60, *shape[1:]), "f4"))
    largest = np.array([np.abs(fft.irfft2(spectra * draw)).max() for draw in draws])
    threshold = bank.thresholds(shape, 0.5).lines
    assert threshold - 0.4 < np.median(largest) < threshold


def test_thresholds_grow_with_alpha_and_with_the_frame():
    bank = bank_for((0.0, 2.0, 2.0), False)
    by_alpha = [bank.thresholds((1, 100, 100), alpha) for alpha in (0.001, 0.5, 0.9, 0.9999)]
    by_size = [bank.thresholds((1, side, side), 0.9) for side in (1, 10, 1000, 100_000)]
    assert (np.diff(by_alpha, axis=0) > 0).all()
    assert (np.diff(by_size, axis=0) > 0).all()
