"""Algorithms 1 and 2 as a whole: against exact optima, and against the fast solver."""

from dataclasses import replace
from itertools import islice

import exact_optima
import numpy as np
import pytest

import napari_smre as smre
from napari_smre.model.problem import Problem
from napari_smre.simulation import microtubules, record
from napari_smre.solvers import paper
from napari_smre.solvers.step import cost
from napari_smre.statistics.criterion import Design

PSF = smre.GaussianPSF(3, 1)
PHOTONS = smre.PoissonNoise()
# A given threshold spares the calibration.
FAST = smre.Options(max_side=6, threshold=4.0, tolerance=1e-3, relax=False)
PAPER = replace(FAST, solver="paper")


def recording(shape=(28, 33), psf=PSF, brightness=40, noise=None):
    rng = np.random.default_rng(0)
    truth = microtubules(shape, rng, count=3, brightness=brightness, background=brightness / 40)
    return record(truth, psf, rng, noise)


def cost_of(result):
    (solution,) = result.solutions
    return cost(solution.u, solution.problem.grid)


def assert_same_optimum(image, psf, changes=None, **arguments):
    ours, theirs = (
        smre.deconvolve(image, psf, options=replace(options, **changes or {}), **arguments)
        for options in (PAPER, FAST)
    )
    assert ours.converged
    assert cost_of(ours) == pytest.approx(cost_of(theirs), rel=0.01)
    assert np.linalg.norm(ours.image - theirs.image) < 0.04 * np.linalg.norm(theirs.image)
    assert smre.check(image, ours, psf, options=ours.options).passed
    return ours


@pytest.mark.parametrize("name", exact_optima.NAMES)
def test_it_reaches_the_exact_optimum(name):
    result, excess, distance = exact_optima.solve(name, solver="paper", tolerance=1e-3)
    assert result.converged
    assert abs(excess) < 2e-3
    assert distance < 0.03


def test_the_light_test_holds_a_dim_image_to_its_photons():
    image = recording(brightness=8)
    ours, theirs, without = (
        smre.deconvolve(image, PSF, noise=PHOTONS, options=options)
        for options in (PAPER, FAST, replace(FAST, light=False))
    )
    # The images may differ: within the light's intervals, adding a constant costs nothing.
    assert cost_of(ours) == pytest.approx(cost_of(theirs), rel=0.01)
    assert cost_of(ours) > 1.1 * cost_of(without)
    assert smre.check(image, ours, PSF, options=PAPER).passed


def test_a_stack_with_deep_voxels():
    psf = smre.GaussianPSF((500, 250, 250), (250, 100, 100))
    assert_same_optimum(recording((6, 14, 15), psf, 150), psf, {"max_side": 4}, noise=PHOTONS)


def test_a_lopsided_psf_and_a_camera():
    z = np.arange(-4, 5)
    kernel = np.outer(np.exp(-(z**2) / 2), np.exp(-(z**2) / np.where(z < 0, 1, 4)))
    psf, noise = smre.MeasuredPSF(kernel), smre.PoissonNoise(gain=2, offset=10, read_noise=3)
    assert_same_optimum(recording(psf=psf, noise=noise), psf, noise=noise)


@pytest.mark.parametrize("noise", [PHOTONS, smre.GaussianNoise(6)])
def test_masked_pixels_do_not_count(noise):
    image = recording().astype(float)
    observed = np.random.default_rng(1).random(image.shape) > 0.2
    image[~observed] = 1e4
    assert_same_optimum(image, PSF, noise=noise, observed=observed)


def test_pixel_weights_ease_the_tests_where_the_model_is_wrong():
    image = recording().astype(float)
    image[10:16, 10:16] += 25 * (np.indices((6, 6)).sum(axis=0) % 2)
    result = assert_same_optimum(image, PSF, {"relax": True}, noise=PHOTONS, warn=False)
    assert result.misfit.any()


def test_a_bright_background_does_not_stop_it_early():
    """The paper's first two criteria are relative to |Y|, which a background inflates."""
    image, options = recording(), replace(PAPER, tolerance=0.01)
    plain, raised = (
        smre.deconvolve(image + level, PSF, noise=smre.GaussianNoise(3), options=options)
        for level in (0, 3000)
    )
    assert cost_of(raised) == pytest.approx(cost_of(plain), rel=0.01)


@pytest.mark.parametrize("shape", [(1, 9), (16, 16)])
@pytest.mark.parametrize("level", [0, 7])
@pytest.mark.parametrize("noise", [PHOTONS, smre.GaussianNoise(1)])
def test_a_constant_image_stays_constant(shape, level, noise):
    result = smre.deconvolve(np.full(shape, level), PSF, noise=noise, options=PAPER)
    assert result.converged
    np.testing.assert_allclose(result.image, level, atol=1e-3)


@pytest.mark.parametrize("noise", [PHOTONS, smre.GaussianNoise(1)])
def test_an_infeasible_problem_is_never_called_converged(noise):
    chequers = 200 * (np.indices((16, 16)).sum(axis=0) % 2)
    options = replace(PAPER, boundary="wrap", max_iterations=150)
    with pytest.warns(smre.SMREWarning, match="did not converge"):
        result = smre.deconvolve(chequers, smre.GaussianPSF(6, 1), noise=noise, options=options)
    assert not result.converged
    assert np.isfinite(result.image).all()


@pytest.mark.parametrize("noise", [PHOTONS, smre.GaussianNoise(6)])
def test_it_stops_only_where_the_papers_three_criteria_hold(noise):
    image = recording()[None]
    problem = Problem.of(image, np.ones(image.shape, bool), PSF, noise, wrap=False)
    criterion = Design(max_side=6, threshold=4.0).criterion(problem, 0.9)
    before = Ku = None
    for step in islice(paper.solve(criterion, gamma=0, tolerance=0.01), 3000):
        before, Ku = Ku, problem.blur(step.u)[problem.grid.inner]
        if step.converged:
            break
    assert step.converged
    assert np.linalg.norm(Ku - before) <= 1e-3 * np.linalg.norm(problem.data)
    assert step.state.criteria[1] <= 1
    assert criterion.energy.statistic(Ku) <= 1.01 * 4.0
    assert criterion.overshoot(Ku) <= 0.01


@pytest.mark.parametrize("noise", [PHOTONS, smre.GaussianNoise(6)])
def test_every_kind_of_start_leads_to_the_same_optimum(noise):
    def solve(options, start=None):
        return smre.deconvolve(recording((18, 20)), PSF, noise=noise, options=options, start=start)

    cold, other_level = solve(PAPER), solve(replace(PAPER, threshold=5.0))
    other_windows = solve(replace(PAPER, windows="dyadic"))
    for start in (other_level, other_level.without_state(), other_windows, solve(FAST)):
        warm = solve(PAPER, start)
        assert cost_of(warm) == pytest.approx(cost_of(cold), rel=5e-3)
        np.testing.assert_array_equal(solve(PAPER, start).image, warm.image)  # start is unchanged
    assert solve(PAPER, cold).iterations < cold.iterations
    assert cost_of(solve(FAST, cold)) == pytest.approx(cost_of(cold), rel=0.01)
