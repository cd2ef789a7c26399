import numpy as np
import pytest
from scipy import stats

import napari_smre as smre
from napari_smre.model.problem import Problem
from napari_smre.statistics import null_sample, windows
from napari_smre.statistics.criterion import Design
from napari_smre.statistics.tails import GaussianTail, PoissonTail

ISOTROPIC = (1, 1, 1)


def passing_rate(design, shape, level, alpha, read_noise=0.0, trials=400):
    """How often a flat object passes, in recordings from NumPy's own Poisson generator."""
    rng, noise = np.random.default_rng(7), smre.PoissonNoise(read_noise=read_noise)
    truth, passes = np.full(shape, level, np.float32), 0
    for _ in range(trials):
        values = rng.poisson(level, shape) + rng.normal(0, read_noise, shape)
        problem = Problem.of(values, truth >= 0, None, noise, wrap=True)
        passes += design.criterion(problem, alpha).overshoot(truth) <= 0
    return passes / trials


def test_gaussian_thresholds_match_a_simulation_at_full_size():
    """Quantiles over 5000 images of Gaussian noise, squares up to 20 (see paper.md)."""
    for alpha, expected in {0.2: 4.293, 0.5: 4.478, 0.9: 4.864, 0.99: 5.329}.items():
        q = Design().thresholds((1, 341, 512), ISOTROPIC, False, alpha).energy
        assert q == pytest.approx(expected, abs=0.06 if alpha == 0.99 else 0.025)


def test_the_global_gaussian_threshold_is_the_chi_squared_quantile():
    q = Design("global").thresholds((1, 30, 40), ISOTROPIC, False, 0.8).energy
    exact = (stats.chi2.ppf(0.8, 1200) ** 0.25 - 1199.5**0.25) * (8 * 1200**0.5) ** 0.5
    assert q == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(("count", "bound"), [(1, 9.0), (4, 16.0), (25, 45.0), (400, 470.0)])
def test_poisson_tails_match_a_simulation(count, bound):
    photons = np.random.default_rng(0).poisson(6, (4_000_000 // max(count, 10), count))
    energies = ((2 * np.sqrt(6.375) - 2 * np.sqrt(photons + 0.375)) ** 2).sum(1)
    (chance,) = PoissonTail(6, 0.375).beyond(np.array([count], float), np.array([bound]))
    assert chance == pytest.approx(np.mean(energies > bound), rel=0.2)


@pytest.mark.parametrize(
    ("system", "shape", "level", "read_noise"),
    [
        ("squares", (1, 48, 60), 0.05, 0),
        ("squares", (1, 48, 60), 0.8, 0),
        ("squares", (1, 48, 60), 200, 0),
        ("squares", (1, 48, 60), 0.0, 1.3),
        ("squares", (1, 48, 60), 2.0, 3.0),
        ("squares", (8, 16, 16), 6, 0),
        ("dyadic", (1, 64, 64), 9, 0),  # where an empty pixel is just improbable enough to fail
        ("global", (1, 64, 64), 5, 0),
    ],
)
def test_the_truth_passes_at_least_as_often_as_alpha_says(system, shape, level, read_noise):
    assert passing_rate(Design(system), shape, level, 0.8, read_noise) >= 0.8 - 0.05


def test_at_the_least_favourable_level_alpha_is_not_wasted():
    assert passing_rate(Design(), (1, 48, 60), 6, 0.6) == pytest.approx(0.63, abs=0.08)


def test_the_papers_calibration_breaks_the_promise_on_poisson_data():
    paper = Design(light=False, gaussian_calibration=True)
    assert passing_rate(paper, (1, 48, 60), 6, 0.9) < 0.8


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 2), (1, 5, 7), (1, 1, 900), (1, 30000, 30000)])
def test_thresholds_rise_with_alpha_at_every_size(shape):
    levels = (0.001, 0.3, 0.9, 0.9999)
    thresholds = np.array([Design().thresholds(shape, ISOTROPIC, True, a) for a in levels])
    assert np.isfinite(thresholds).all()
    assert (np.diff(thresholds, axis=0) > 0).all()


def test_a_sample_is_stored_and_a_damaged_one_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_SMRE_CACHE", str(tmp_path / "cache"))
    job = ((1, 8, 8), windows.squares((1, 8, 8), ISOTROPIC, 1, 3), GaussianTail(), 50, "Gaussian")
    sample = null_sample.stored_sample(*job)
    (path,) = (tmp_path / "cache").iterdir()
    path.write_bytes(path.read_bytes()[:100])
    np.testing.assert_array_equal(null_sample.stored_sample(*job), sample)
    monkeypatch.delattr(null_sample, "simulate")
    np.testing.assert_array_equal(null_sample.stored_sample(*job), sample)


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NAPARI_SMRE_CACHE", str(tmp_path / "file"))
    families = windows.squares((1, 8, 8), ISOTROPIC, 1, 3)
    assert len(null_sample.stored_sample((1, 8, 8), families, GaussianTail(), 50, "")) == 50
