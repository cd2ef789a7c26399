from itertools import islice, product

import brute_force
import exact_optima
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from napari_smre.compute import threads
from napari_smre.compute.lanes import LANES
from napari_smre.model.problem import Problem
from napari_smre.simulation import microtubules, record
from napari_smre.solvers import fast
from napari_smre.solvers.fast import active_windows, course, iteration, projection
from napari_smre.solvers.step import cost
from napari_smre.statistics.criterion import Design
from napari_smre.statistics.energy import bound

PHOTONS = smre.PoissonNoise()
PSF = smre.GaussianPSF(200, 50)


@pytest.fixture(params=["ADMM", "primal-dual"])
def either_method(request, monkeypatch):
    monkeypatch.setattr(course, "has_wide_range", lambda *_: request.param != "ADMM")


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("name", exact_optima.NAMES)
def test_it_reaches_the_interior_point_optimum(name):
    result, excess, distance = exact_optima.solve(name, tolerance=1e-4, max_iterations=20_000)
    assert result.converged
    assert result.statistic <= 1.0002 * result.threshold
    assert abs(excess) < 1e-3
    assert distance < 0.03


def general_optimum(criterion):
    """The same problem, window by window, for a general-purpose solver."""
    problem, grid = criterion.problem, criterion.problem.grid
    units = np.eye(grid.size, dtype=np.float32).reshape(-1, *grid.shape)
    blur = np.array([problem.blur(unit)[grid.inner].ravel() for unit in units], float).T
    gradient = np.moveaxis(
        [grid.gradient(unit).reshape(len(grid.axes), -1) for unit in units], 0, 2
    )
    photons, shape = problem.data.astype(float).ravel(), grid.image_shape

    def members(families):
        rows = []
        for box in (box for family in families for box in brute_force.boxes(shape, family)):
            rows.append(np.zeros(shape))
            rows[-1][box] = problem.observed[box]
        return np.array(rows).reshape(len(rows), -1)

    squares, slabs = members(criterion.energy.families), members(criterion.light.families)
    squares = squares[squares.any(axis=1)]
    bounds = bound(squares.sum(axis=1), criterion.thresholds.energy)
    ends = [
        criterion.light.intervals(f, criterion.thresholds.light) for f in criterion.light.families
    ]
    low, high = (np.concatenate([end.ravel() for end in side]) for side in zip(*ends, strict=True))

    def variation(u):
        slopes = gradient @ u
        lengths = np.sqrt((slopes**2).sum(0) + 1e-6)
        return lengths.sum(), np.einsum("ap,apu->u", slopes / lengths, gradient)

    def room(u):
        means = np.maximum(blur @ u, 0)
        energies = squares @ brute_force.anscombe_squares(photons, means)
        return np.concatenate([bounds - energies, slabs @ means - low, high - slabs @ means])

    def room_slopes(u):
        slopes = 4 - 4 * np.sqrt((photons + 0.375) / (np.maximum(blur @ u, 0) + 0.375))
        return np.vstack([-squares * slopes, slabs, -slabs]) @ blur

    found = optimize.minimize(
        variation,
        grid.extend(problem.data).ravel() + 0.5,
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * grid.size,
        constraints={"type": "ineq", "fun": room, "jac": room_slopes},
        options={"maxiter": 150, "ftol": 1e-5},
    )
    assert room(found.x).min() > -1e-2
    return cost(found.x.reshape(grid.shape), grid)


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize(
    ("shape", "psf", "wrap"),
    [((1, 4, 7), None, False), ((3, 3, 6), smre.GaussianPSF((150, 70, 70), (100, 50, 50)), True)],
)
def test_with_the_light_test_it_agrees_with_a_general_solver(shape, psf, wrap):
    rng = np.random.default_rng(3)
    truth = np.where(np.indices(shape)[2] < 4, 0.4, 14.0)
    photons = rng.poisson(
        truth if psf is None else gaussian_filter(truth, psf.sigma_px, mode="wrap")
    )
    problem = Problem.of(photons, rng.random(shape) > 0.1, psf, PHOTONS, wrap)
    criterion = Design("dyadic").criterion(problem, 0.5)
    steps = islice(fast.solve(criterion, gamma=0, tolerance=1e-4), 5000)
    step = next(step for step in steps if step.converged)
    assert any(level.any() for level in step.state.projection.pyramid.multipliers)
    assert cost(step.u, problem.grid) == pytest.approx(general_optimum(criterion), rel=0.01)


@pytest.mark.usefixtures("either_method")
def test_the_result_does_not_depend_on_the_number_of_cores(monkeypatch):
    rng = np.random.default_rng(0)
    photons = record(microtubules((200, 210), rng), PSF, rng)
    images = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "CORES", cores)
        monkeypatch.setattr(active_windows, "_FEWEST_TO_SHARE", 0)
        options = smre.Options(max_iterations=25)
        images.append(
            smre.deconvolve(photons, PSF, noise=PHOTONS, options=options, warn=False).image
        )
    np.testing.assert_array_equal(*images)


def test_small_changes_of_the_fwhm_cost_less_than_cold_solves_and_do_not_drift():
    rng = np.random.default_rng(0)
    photons = record(microtubules((130, 130), rng), PSF, rng)
    result, warm_iterations = smre.deconvolve(photons, PSF, noise=PHOTONS), []
    for fwhm in (190, 180, 190, 200, 205, 195):
        psf = smre.GaussianPSF(fwhm, 50)
        result = smre.deconvolve(photons, psf, noise=PHOTONS, start=result)
        warm_iterations.append(result.iterations)
    cold = smre.deconvolve(photons, psf, noise=PHOTONS)
    assert np.mean(warm_iterations) < 0.7 * cold.iterations
    warm_cost, cold_cost = (
        cost(r.solutions[0].u, r.solutions[0].problem.grid) for r in (result, cold)
    )
    assert warm_cost < 1.01 * cold_cost


@pytest.mark.parametrize("shape", [(100, 100), (10, 40, 40)])
def test_an_image_of_nothing_ends_flat_and_soon(shape):
    photons, psf = (
        np.random.default_rng(0).poisson(1, shape),
        smre.GaussianPSF(200, (50,) * len(shape)),
    )
    result = smre.deconvolve(photons, psf, noise=PHOTONS)
    assert result.iterations <= 60
    assert np.ptp(result.image) < 0.03


@pytest.mark.parametrize("shape", [(60, 70), (6, 30, 30)])
def test_blurring_directly_and_by_fft_give_the_same_iterates(shape, monkeypatch):
    rng, psf = np.random.default_rng(0), smre.GaussianPSF(200, (50,) * len(shape))
    photons, brief = rng.poisson(20 * rng.random(shape)), smre.Options(max_iterations=4)
    images = []
    for taps in (0, 1000):
        monkeypatch.setattr(iteration, "_MOST_TAPS", taps)
        images.append(smre.deconvolve(photons, psf, noise=PHOTONS, options=brief, warn=False).image)
    np.testing.assert_allclose(*images, atol=1e-3 * images[0].max())


@given(st.tuples(st.integers(1, 3), st.integers(1, 40), st.integers(1, 20)), st.integers(0, 99))
def test_windows_that_are_swept_at_once_touch_no_common_pixel(shape, seed):
    rng = np.random.default_rng(seed)
    starts = rng.integers(0, shape, (60, 3))
    boxes = np.hstack([starts, np.minimum(starts + rng.integers(1, 6, (60, 3)), shape)])
    turns = active_windows._turns(boxes, shape)
    assert sorted(np.concatenate(turns)) == list(range(len(boxes)))

    def touched(turn):
        return {
            np.ravel_multi_index((z, y, x), shape) + lane
            for z0, y0, x0, z1, y1, x1 in boxes[turn]
            for z, y, x in product(range(z0, z1), range(y0, y1), range(x0, x1))
            for lane in range(LANES)
        }

    assert not touched(turns[0]) & touched(turns[1])


def test_an_error_in_another_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        threads.together(lambda: 1, lambda: 1 / 0, pixels=10**6)


def test_a_kernel_rounds_as_numpy_does_wherever_its_arrays_lie():
    """With approximate division, vector and scalar loops differed, and so did repeated solves."""
    z, centre, excess, weight, cover = np.random.default_rng(0).random((5, 1, 4, 67), np.float32)
    v, reflected = np.empty_like(z), np.empty_like(z)
    projection._settle(0, 4, z, centre, excess, weight, cover, v, reflected)
    np.testing.assert_array_equal(v, centre + excess / (1 + weight * cover))
