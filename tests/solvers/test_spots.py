"""Far from a very bright spot, the result must be what it would be without the spot."""

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt, gaussian_filter

import napari_smre as smre
from napari_smre.simulation import microtubules

PHOTONS, PSF = smre.PoissonNoise(), smre.GaussianPSF(150, 50)
PLACES = [(40, 50), (120, 110)]


def recordings(psf=PSF, places=PLACES, noise=PHOTONS, shape=(160, 160), photons=1e6):
    """Without and with spots, under the same noise elsewhere; the spots; what is far from them."""
    rng, spots = np.random.default_rng(0), np.zeros(shape)
    for place in places:
        spots[tuple(slice(index, index + 2) for index in place)] = photons / 2 ** len(shape)
    sigma = 0 if psf is None else psf.sigma_px
    plain = gaussian_filter(microtubules(shape, rng, background=2), sigma, mode="wrap")
    light = gaussian_filter(spots, sigma, mode="constant")
    if noise == PHOTONS:
        plain, light = rng.poisson(plain), rng.poisson(light)
    else:
        plain += rng.normal(0, noise.sigma, shape)
    return plain, plain + light, spots, distance_transform_edt(spots == 0) > 20


def roughness(image, where):
    return np.sqrt(sum(np.square(np.gradient(image.astype(float)))))[where].sum()


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"places": [(0, 80), (158, 158)]},
        {"psf": smre.GaussianPSF(300, 50), "photons": 1e5},
        {"psf": None},
        {"noise": smre.GaussianNoise(3), "photons": 1e5},
        {"options": smre.Options(windows="dyadic")},
        {"options": smre.Options(boundary="wrap")},
        {"shape": (10, 70, 120), "places": [(4, 20, 20)], "psf": smre.GaussianPSF(150, (50,) * 3)},
    ],
    ids=["usual", "borders", "wide", "denoising", "gaussian", "dyadic", "wrap", "stack"],
)
def test_the_rest_is_as_smooth_as_without_spots(case):
    options = case.get("options", smre.Options())
    plain, spotty, spots, far = recordings(**{k: v for k, v in case.items() if k != "options"})
    model = {"psf": case.get("psf", PSF), "noise": case.get("noise", PHOTONS), "options": options}
    without, result = (smre.deconvolve(image, **model) for image in (plain, spotty))
    assert result.converged
    assert roughness(result.image, far) == pytest.approx(roughness(without.image, far), rel=0.06)
    if "places" not in case:  # at a border, the light may as well come from outside
        slack = 0.1 if "noise" in case else 0.05  # only photons have a light test
        assert (result.image - without.image).sum() == pytest.approx(spots.sum(), rel=slack)


def test_spots_take_no_more_than_a_few_times_the_iterations():
    plain, spotty, _, _ = recordings()
    usual, bright = (smre.deconvolve(image, PSF, noise=PHOTONS) for image in (plain, spotty))
    assert bright.iterations <= 4 * usual.iterations


@pytest.mark.parametrize("change", [{"alpha": 0.3}, {"psf": smre.GaussianPSF(140, 50)}])
def test_a_warm_start_moves_the_spots_too(change):
    _, spotty, _, far = recordings()
    model = {"psf": PSF, "noise": PHOTONS}
    first = smre.deconvolve(spotty, **model)
    cold, warm = (smre.deconvolve(spotty, **model | change, start=s) for s in (None, first))
    assert warm.converged
    for where in (far, ~far):
        assert roughness(warm.image, where) == pytest.approx(roughness(cold.image, where), rel=0.04)


def test_a_solve_can_be_stopped_and_continued_while_it_works_on_the_spots():
    _, spotty, _, _ = recordings()
    stopped = smre.deconvolve(spotty, PSF, noise=PHOTONS, progress=lambda at: at.iteration == 3)
    assert stopped.cancelled and stopped.solutions[0].step.state is None
    again, cold = (smre.deconvolve(spotty, PSF, noise=PHOTONS, start=s) for s in (stopped, None))
    np.testing.assert_array_equal(again.image, cold.image)
