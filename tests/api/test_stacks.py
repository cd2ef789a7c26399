"""Widefield stacks, against the simulated truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from napari_smre import simulation
from napari_smre.solvers.volume.background import even_background

PSF = smre.WidefieldPSF(1.3, 520, 1.515, (400, 130, 130))
DEEP = replace(PSF, sample_index=1.33, depth_nm=2500)
PHOTONS, ONCE = smre.PoissonNoise(), smre.Options(max_iterations=1)
INNER = np.s_[2:-2, 8:-8, 8:-8]


@cache
def recording(psf=PSF, width=40, count=30, background=5, photons=5e4):
    """Spots, some of them outside the stack."""
    rng, field = np.random.default_rng(0), np.zeros((20, 56, width + 16))
    field[tuple(rng.integers(0, field.shape, (count, 3)).T)] = photons
    field = gaussian_filter(field, 0.8)
    mean = simulation.hazy(field, psf, 16)[INNER] + background
    return field[INNER], simulation.record(mean, None, rng)


@cache
def solved():
    return smre.deconvolve(recording()[1], PSF, noise=PHOTONS)


def error(picture, truth):
    return np.linalg.norm(picture - truth) / np.linalg.norm(truth)


def test_the_haze_goes_back_to_where_it_came_from():
    truth, data = recording()
    refined = smre.refine(solved()).image
    assert solved().converged
    assert solved().image.min() >= 0
    assert error(refined, truth) < 0.3 < 0.8 < error(data, truth)
    assert refined.sum() == pytest.approx(truth.sum(), rel=0.15)


def test_the_smre_passes_its_test_and_is_no_rougher_than_the_object():
    def roughness(u):
        slopes = np.gradient(u.astype(float), *np.divide(PSF.spacing_nm, 130))
        return np.linalg.norm(slopes, axis=0).sum()

    truth, data = recording()
    report = smre.check(data, solved(), PSF, noise=PHOTONS, alpha=0.95)
    assert not report.mask.any()
    assert roughness(solved().image) < roughness(truth)


def test_a_check_under_the_chosen_psf_does_not_prepare_the_stack_again(monkeypatch):
    result = solved()
    monkeypatch.delattr("napari_smre.api.preparation.with_chosen_optics")
    for psf in (PSF, result.psf):
        assert smre.check(recording()[1], result, psf).passed


def test_sound_optics_are_left_as_they_are():
    assert solved().psf == replace(PSF, effective_aperture=1.3, bleaching=0.0)


@pytest.mark.parametrize(("way", "varies"), [("into sample", False), ("towards coverslip", True)])
def test_the_data_choose_the_direction_of_z_and_whether_the_psf_varies(way, varies):
    data = recording(replace(DEEP, z_direction=way, varies=varies), photons=5e5)[1]
    chosen = smre.deconvolve(data, DEEP, noise=PHOTONS, options=ONCE, warn=False).psf
    assert (chosen.z_direction, chosen.varies) == (way, varies)


def test_each_plane_has_the_psf_of_its_own_depth():
    psf = replace(DEEP, z_direction="towards coverslip", varies=True)
    first, last = (psf.at_plane(planes).pupils[0] for planes in (-5, 5))
    assert first.focus_nm - last.focus_nm == pytest.approx(10 * 400, rel=0.1)
    assert psf.at_plane(100).depth_nm == 0


def test_light_that_wraps_around_onto_a_dark_border_does_not_stall_the_solve():
    psf = smre.WidefieldPSF(1.4, 520, 1.515, (400, 90, 90), effective_aperture=1.4, bleaching=0)
    field = np.zeros((24, 64, 64))
    field[6:18, 20:50, 10:40] = 3000
    data = simulation.record(simulation.hazy(field, psf, 24) + 5, None, np.random.default_rng(0))
    options = smre.Options(max_iterations=150)
    assert smre.deconvolve(data, psf, noise=PHOTONS, options=options, warn=False).converged


@pytest.mark.parametrize(("count", "least", "most"), [(2, 70, 102), (400, 0, 0)])
def test_an_even_background_is_taken_off_only_where_empty_places_show_it(count, least, most):
    data = recording(count=count, background=100)[1]
    psf = replace(PSF, effective_aperture=1.3, bleaching=0.0)
    result = smre.deconvolve(data, psf, noise=PHOTONS, options=ONCE, warn=False)
    assert least <= even_background(result.solutions[0].problem, 0.0) <= most


def test_tiles_hold_all_planes_and_show_no_seams():
    data = recording(width=96, count=60)[1]
    whole = smre.deconvolve(data, PSF, noise=PHOTONS).image
    tiled = smre.deconvolve_tiled(data, PSF, noise=PHOTONS, tile_shape=(8, 40, 48))
    assert tiled.numblocks == (1, 1, 2)
    assert error(tiled.compute(), whole) < 0.1
