from itertools import islice

import numpy as np
import pytest
from scipy.optimize import nnls

from napari_smre.solvers.volume import lbfgs


@pytest.mark.parametrize("start", [1.0, 1e-3])
def test_it_finds_the_non_negative_least_squares_even_from_the_dark(start):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(60, 16)).astype("f4") / 8
    target = matrix @ np.maximum(rng.normal(2, 3, 16), 0) + rng.normal(0, 0.1, 60)

    def objective(t):
        residual = matrix @ t.ravel() ** 2 - target
        return residual @ residual / 4, ((matrix.T @ residual) * t).astype("f4")

    t = np.full((1, 1, 16), start, "f4")
    costs = list(islice(lbfgs.descend(objective, t, np.full_like(t, 0.01)), 150))
    assert costs == sorted(costs, reverse=True)
    np.testing.assert_allclose(t.ravel() ** 2, nnls(matrix, target)[0], atol=0.05)
