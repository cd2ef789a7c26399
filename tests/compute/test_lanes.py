import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_smre.compute.lanes import LANES, first, load, positive_part, repeated, store, total


@numba.njit
def raise_and_sum(values, start, count, step):
    before = load(values, start)
    store(values, start, positive_part(before + repeated(step) * first(count)))
    return total(before * first(count) / repeated(2))


@given(st.integers(1, 20), st.data())
def test_lanes_compute_as_numpy_does_and_stay_within_their_array(size, data):
    start = data.draw(st.integers(0, size - 1))
    count = data.draw(st.integers(1, size - start))
    memory = np.random.default_rng(size).random(size + LANES, np.float32)
    expected, span = memory.copy(), slice(start, start + min(count, LANES))
    half_sum = expected[span].sum() / 2
    expected[span] = np.maximum(expected[span] - np.float32(0.5), 0)
    assert raise_and_sum(memory[:size], start, count, -0.5) == pytest.approx(half_sum)
    np.testing.assert_array_equal(memory, expected)


def test_only_contiguous_float32_is_accepted():
    for array in (np.ones(8), np.ones(16, np.float32)[::2]):
        with pytest.raises(numba.TypingError):
            raise_and_sum(array, 0, 8, 1.0)
