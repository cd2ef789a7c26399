"""The two subproblems of the paper's solver, against answers found in other ways."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

import napari_smre as smre
from napari_smre.model.grid import Grid
from napari_smre.model.problem import Problem
from napari_smre.solvers.paper.denoising import Denoiser
from napari_smre.solvers.paper.dykstra import Dykstra, Sets
from napari_smre.solvers.step import cost
from napari_smre.statistics.criterion import Design
from napari_smre.statistics.energy import bound

Q = 1.0
GAUSSIAN = smre.GaussianNoise(1)


def criterion_of(data, pixel_weights, noise=GAUSSIAN, **design):
    problem = Problem.of(data, pixel_weights > 0, None, noise, wrap=True)
    return Design(threshold=Q, **design).criterion(problem, 0.5, pixel_weights.astype(np.float32))


def dykstra_for(criterion):
    shape = criterion.pixel_weights.shape
    return Dykstra(criterion, Sets(shape), Sets(shape))


def indicators(family, shape):
    """A row of zeros and ones for each window."""
    for position in np.ndindex(family.positions(shape)):
        first = np.multiply(position, family.stride)
        window = np.zeros(shape)
        window[tuple(map(slice, first, first + family.size))] = 1
        yield window.ravel()


def assert_nearest(r, point, criterion, fit=None):
    """The Karush-Kuhn-Tucker conditions, on windows that are listed one by one.

    r passes, and point - r is a non-negative sum of the normals of the sets that r touches.
    """
    shape, pixel_weights, r = r.shape, criterion.pixel_weights.ravel(), r.ravel().astype(float)
    windows = np.array([w for f in criterion.energy.families for w in indicators(f, shape)])
    windows = windows[windows @ pixel_weights > 0]
    room = 1 - windows @ (pixel_weights * r**2) / bound(windows @ (pixel_weights > 0), Q)
    normals = windows * pixel_weights * r
    if fit is not None:
        light, q, (slope, base) = criterion.light, criterion.thresholds.light, map(np.ravel, fit)
        sums = np.array([w for f in light.families for w in indicators(f, shape)]) * pixel_weights
        low, high = np.hstack([np.reshape(light.intervals(f, q), (2, -1)) for f in light.families])
        total = sums @ (slope * r + base)
        room = np.concatenate([room, total / low - 1, 1 - total / high])
        normals = np.vstack([normals, -sums * slope, sums * slope])
    assert room.min() > -1e-3
    touched = np.vstack([normals[room < 1e-3], np.zeros(r.size)])
    assert nnls(touched.T, point.ravel() - r)[1] < 5e-3


def test_one_window_gives_the_papers_closed_form():
    point = np.random.default_rng(0).normal(0, 5, (1, 6, 7))
    criterion = criterion_of(np.zeros(point.shape), np.ones(point.shape), system="global")
    c_G = (Q / np.sqrt(8 * np.sqrt(42)) + 41.5**0.25) ** -4
    expected = point / np.sqrt(c_G * (point**2).sum())
    np.testing.assert_allclose(dykstra_for(criterion).project(point, 0, 1), expected, rtol=1e-5)


@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from([(1, 4, 5), (1, 1, 7), (2, 3, 3)]),
    system=st.sampled_from(["squares", "dyadic"]),
    trusts=st.sampled_from([(1,), (0, 1, 1), (0, 0.05, 0.5, 1)]),
)
def test_the_projection_is_the_nearest_point_from_any_increments(seed, shape, system, trusts):
    rng = np.random.default_rng(seed)
    pixel_weights = rng.choice(trusts, shape)
    pixel_weights.flat[0] = 1
    criterion = criterion_of(np.zeros(shape), pixel_weights, system=system, max_side=3)
    dykstra = dykstra_for(criterion)
    for point in rng.normal(0, 2.5, (2, *shape)):  # the second starts from the first's increments
        assert_nearest(dykstra.project(point, 1e-5, 500), point, criterion)


@pytest.mark.parametrize("bias", [-1.5, 1.5])
def test_the_light_test_enters_the_projection(bias):
    rng = np.random.default_rng(1)
    shape = (1, 6, 7)
    data, pixel_weights = rng.poisson(9, shape), rng.choice([0, 0.5, 1, 1], shape)
    criterion = criterion_of(data, pixel_weights, smre.PoissonNoise(), max_side=2)
    fit = (rng.uniform(2, 4, shape).astype(np.float32), criterion.problem.data)
    point = rng.normal(bias, 1, shape)
    dykstra = dykstra_for(criterion)
    assert_nearest(dykstra.project(point, 1e-5, 500, fit), point, criterion, fit)
    assert len(dykstra.slabs.keys)  # some of them press


@given(
    seed=st.integers(0, 1000),
    grid=st.sampled_from(
        [
            Grid((1, 6, 7), (1, 6, 7)),
            Grid((1, 5, 4), (1, 8, 9)),
            Grid((3, 4, 4), (5, 6, 6), (2.5, 1.0, 1.0)),
        ]
    ),
    gamma=st.sampled_from([0.0, 0.3]),
    non_negative=st.booleans(),
)
def test_denoising_closes_the_duality_gap(seed, grid, gamma, non_negative):
    rng = np.random.default_rng(seed)
    f = rng.normal(0.5, 2, grid.shape).astype(np.float32)
    tau = rng.uniform(0.1, 1, grid.shape).astype(np.float32)
    xi = np.zeros((3, *grid.shape), np.float32)
    u = Denoiser(grid, xi, gamma, non_negative)(f, tau, 1500)

    assert np.linalg.norm(xi, axis=0).max() <= 1 + 1e-5
    pull = grid.gradient_adjoint(xi[list(grid.axes)])
    best = np.maximum((f / tau - pull) / (1 / tau + 2 * gamma), 0 if non_negative else -np.inf)
    lower_bound = ((best - f) ** 2 / (2 * tau) + pull * best + gamma * best**2).sum()
    reached = ((u - f) ** 2 / (2 * tau)).sum() + cost(u, grid, gamma)
    assert reached == pytest.approx(lower_bound, rel=1e-4)
    assert u.min() >= 0 or not non_negative
