from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from napari_smre.model.noise import PoissonNoise
from napari_smre.model.problem import Problem
from napari_smre.model.psf import GaussianPSF
from napari_smre.solvers.refinement import Frame, choice, width
from napari_smre.solvers.refinement.crops import trial_on
from napari_smre.solvers.refinement.fit import fit
from napari_smre.solvers.refinement.priors import LINES


def frame_of(data, observed):
    problem = Problem.of(data[None], observed[None], GaussianPSF(3, 1), PoissonNoise(), False)
    return Frame(problem, problem.grid.extend(problem.data), observed[None].astype(np.float32))


@given(st.integers(1, 6), st.integers(0, 99))
def test_the_blend_is_the_best_one_with_sum_one(count, seed):
    rng = np.random.default_rng(seed)
    rows, target = rng.normal(size=(count, 40)), rng.normal(size=40)

    def cost(weights):
        return np.sum((weights @ rows - target) ** 2) + choice._EVENNESS * weights @ weights

    total = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    best = minimize(cost, np.ones(count) / count, bounds=[(0, 1)] * count, constraints=total)
    assert choice.convex_weights(rows, target) == pytest.approx(best.x, abs=2e-3)


def search_on_curve(knee, steepness):
    """Held-out losses of predictions that go wrong in proportion to the excess width."""
    noise, pattern = np.random.default_rng(0).normal(size=(2, 20_000))
    return width.search(
        lambda factors: [(noise + steepness * max(f - knee, 0) * pattern) ** 2 for f in factors]
    )


@pytest.mark.parametrize("knee", [0.6, 0.72, 0.85])
def test_the_width_follows_the_knee_of_the_losses(knee):
    found = search_on_curve(knee, 3.0)
    assert found.proved
    assert found.place == pytest.approx(knee, rel=0.04)
    assert 0.8 * knee < found.factor(caution=1) < found.factor(caution=0) < knee


@pytest.mark.parametrize(("knee", "steepness"), [(1.0, 3.0), (1.3, 3.0), (0.7, 0.02), (0.7, 0.0)])
def test_the_given_width_stands_without_evidence_against_it(knee, steepness):
    found = search_on_curve(knee, steepness)
    assert found.factor(caution=0) == 1
    assert not found.proved


def test_a_gentle_slope_without_a_knee_proves_nothing():
    noise = np.random.default_rng(0).normal(size=20_000)
    found = width.search(lambda factors: [noise**2 + 0.05 * np.log(f) for f in factors])
    assert not found.proved
    assert 0.75 < found.factor(caution=1) < 1


def test_lines_are_told_from_round_objects():
    _, y, x = np.indices((1, 64, 64), np.float32)
    line, body = (
        np.exp(-((y - 0.4 * x - 20) ** 2) / 8),
        np.exp(-((y - 30) ** 2 + (x - 30) ** 2) / 8),
    )
    seen = (np.abs(y - 32) < 26) & (np.abs(x - 32) < 26)
    assert [width.roundness(u, seen) for u in (line, body, 0 * line)] == [0, 1, 0]


def test_spots_on_darkness_are_told_from_spots_on_haze():
    spots = np.tile([0.0, 0, 0, 30], 5)
    assert [width.darkness(spots + haze, np.full(20, haze)) for haze in (0.5, 30)] == [1, 0]


def test_round_objects_call_for_caution_unless_they_are_like_beads():
    assert width.caution(roundness=1, darkness=1, sparse_share=1) == 0
    assert width.caution(roundness=1, darkness=0, sparse_share=1) == 1
    assert width.caution(roundness=1, darkness=1, sparse_share=0.5) == 1
    assert width.caution(roundness=0, darkness=1, sparse_share=0.5) == 0


def test_the_trial_takes_the_crop_with_structure_and_holds_out_observed_pixels_only():
    data, observed = np.ones((400, 400)), np.ones((400, 400), bool)
    data[300:380:8, 20:100] = 77
    observed[:, ::7] = False
    trial = trial_on([frame_of(data, observed)], False)
    assert (trial.data == 77).any()
    assert trial.patch.weight[trial.held].all()
    assert trial.held.sum() / trial.patch.weight.sum() == pytest.approx(0.2, abs=0.01)


def test_dropping_the_allowance_restores_the_weights_of_the_noise_model():
    data = np.random.default_rng(0).poisson(5.0, (30, 30))
    frame = frame_of(data, np.ones(data.shape, bool))
    frame.problem.weights[:, :10] = 0.5  # as under a flat field
    allowed = replace(frame, pixel_weights=frame.problem.weights * np.float32(0.1))
    weight = trial_on([allowed], False).without_allowance().patch.weight
    assert set(np.unique(weight)) == {0, 0.5, 1}


def test_a_trial_fit_does_not_see_the_held_out_pixels():
    data = np.random.default_rng(0).poisson(5.0, (30, 30))
    trial = trial_on([frame_of(data, np.ones(data.shape, bool))], False)
    training, fits = trial.training, []
    for value in (0, 1000):
        training.data[trial.held] = value
        fits.append(fit(training, trial.psf, LINES, lambda _: None).u)
    np.testing.assert_array_equal(*fits)
