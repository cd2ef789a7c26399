from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import correlate

from napari_smre.solvers.refinement.derivatives import banks
from napari_smre.solvers.refinement.flat import FlatGrid
from napari_smre.solvers.refinement.penalty import Penalty
from napari_smre.solvers.refinement.priors import PRIORS, Prior, Term
from napari_smre.solvers.refinement.steering import SteeredPenalty

shapes = st.tuples(st.sampled_from([1, 3, 4]), st.integers(3, 9), st.integers(3, 9))
TERM = Term(0.003, power=0.8, reach=2.0, floor=0.01)
STEERED = Prior(TERM, TERM, grain=0.5, rounds=1, alignment=0.1)


def half_gradient(penalty, t):
    flat = penalty.flat
    return flat.view(penalty.half_gradient(flat.of(t.reshape(flat.shape)), flat.zeros())).ravel()


def value(penalty, t):
    return float(t.ravel() @ half_gradient(penalty, t))


def steered(guide, prior, aspect=(1.0, 1.0, 1.0)):
    flat = FlatGrid(guide.shape)
    penalty = SteeredPenalty(flat, aspect, (0, 2, 2), prior)
    penalty.follow(flat.of(guide))
    return penalty


@given(shapes, st.booleans(), st.integers(0, 99))
def test_the_weights_between_neighbours_give_the_sum_over_filters(shape, is_steered, seed):
    rng, volume, flat = np.random.default_rng(seed), shape[0] > 1, FlatGrid(shape)
    penalty = Penalty(flat, banks((2.5, 1.0, 1.25), volume, is_steered))
    t, expected = rng.normal(size=shape), 0.0
    inside = np.s_[slice(1, -1) if volume else slice(None), 1:-1, 1:-1]
    for bank, stored in zip(penalty.banks, penalty.matrices, strict=True):
        root = rng.normal(size=(len(bank.filters),) * 2 + shape)
        matrix = np.einsum("ac...,bc...->ab...", root, root)
        if not bank.steered:
            matrix = np.multiply.outer(np.eye(len(root)), matrix[0, 0])
        responses = np.array([correlate(t, taps) for taps in bank.filters])
        expected += np.einsum("a...,ab...,b...->...", responses, matrix, responses)[inside].sum()
        flat.view(stored)[...] = [matrix[pair] for pair in bank.entries]
    penalty.assemble()
    assert value(penalty, t) == pytest.approx(expected, rel=1e-3)


@given(shapes, st.sampled_from(PRIORS), st.integers(0, 99))
def test_a_steered_penalty_is_convex_and_below_its_bound(shape, prior, seed):
    guide = np.random.default_rng(seed).exponential(size=shape) ** 3
    penalty = steered(guide, prior, (2.5, 1.0, 1.0))
    hessian = 2 * np.array([half_gradient(penalty, unit) for unit in np.eye(guide.size)], float)
    bound = np.diag(penalty.flat.view(penalty.curvature_bound()).ravel())
    slack = 1e-5 * np.abs(hessian).max()
    assert np.linalg.eigvalsh(hessian).min() >= -slack
    assert np.linalg.eigvalsh(bound - hessian).min() >= -slack


@pytest.mark.parametrize("degrees", [0, 20, 45, 90, 120])
@pytest.mark.parametrize("left_out", ["slope", "bend"])
def test_ripples_along_the_guide_cost_more_only_if_the_prior_is_aligned(degrees, left_out):
    _, y, x = np.indices((1, 40, 40))
    angles = np.radians([degrees, degrees + 90])
    across, along = (np.sin(0.6 * (y * np.cos(a) + x * np.sin(a))) for a in angles)
    aligned = replace(STEERED, **{left_out: None})
    penalty = steered(3 * across, aligned)
    assert value(penalty, along) > 30 * value(penalty, across)
    penalty = steered(3 * across, replace(aligned, alignment=None))
    assert value(penalty, along) == pytest.approx(value(penalty, across), rel=0.3)


def test_derivatives_are_taken_per_length_not_per_voxel():
    aspect = (3.0, 1.0, 1.5)
    z, y, x = (np.indices((5, 5, 5)).T * aspect).T
    ramp, bowl = 2 * x + 3 * y + 5 * z, x**2 + 2 * y**2 + 3 * z**2 + 7 * x * y

    def at_centre(bank, values):
        return [correlate(values, taps)[2, 2, 2] for taps in bank.filters]

    gradient, lateral, axial = banks(aspect, True, True)
    assert at_centre(gradient, ramp) == pytest.approx([2, 3, 5])
    assert at_centre(lateral, bowl) == pytest.approx([2, 4, 7 * np.sqrt(2)], rel=1e-5)
    assert at_centre(axial, bowl) == pytest.approx([6], rel=1e-5)
