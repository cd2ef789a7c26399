import pickle
import subprocess
import sys

import numpy as np
import pytest
from exact_optima import total_variation
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from benchmarks.quality.scenes import SCENES
from napari_smre.api import memory, warm_up
from napari_smre.simulation import microtubules, record

PHOTONS = smre.PoissonNoise()
PSF = smre.GaussianPSF(200, 50)


@pytest.fixture(scope="module")
def truth():
    return microtubules((96, 100), np.random.default_rng(0), brightness=80, background=1)


@pytest.fixture(scope="module")
def photons(truth):
    return record(truth, PSF, np.random.default_rng(1))


@pytest.fixture(scope="module")
def result(photons):
    return smre.deconvolve(photons, PSF, noise=PHOTONS)


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def test_the_result_is_smoother_than_the_truth_and_nearer_to_it_than_the_data(
    truth, photons, result
):
    assert result.converged
    assert result.image.dtype == np.float32
    assert result.image.min() >= 0
    assert result.statistic <= 1.01 * result.threshold
    assert total_variation(result.image) < total_variation(truth)
    assert distance(result.image, truth) < distance(photons, truth)
    assert result.image.sum() == pytest.approx(truth.sum(), rel=0.03)
    assert not result.misfit.any()
    inner = np.s_[8:-8, 8:-8]
    blurred = gaussian_filter(result.image, PSF.sigma_px)
    np.testing.assert_allclose(result.fitted[inner], blurred[inner], atol=1e-3)


def test_a_dim_image_keeps_its_light_only_with_the_light_test():
    rng = np.random.default_rng(0)
    dim = record(microtubules((128, 128), rng, count=3, brightness=8, background=0.05), PSF, rng)
    ratios = [
        smre.deconvolve(dim, PSF, noise=PHOTONS, options=smre.Options(light=light)).image.sum()
        / dim.sum()
        for light in (True, False)
    ]
    assert ratios[0] == pytest.approx(1, abs=0.06)
    assert ratios[1] > 1.2


def test_a_warm_start_is_quicker_gives_the_same_picture_and_spoils_nothing(photons, result):
    cold = smre.deconvolve(photons, PSF, alpha=0.7, noise=PHOTONS)
    warm, again = (
        smre.deconvolve(photons, PSF, alpha=0.7, noise=PHOTONS, start=result) for _ in range(2)
    )
    assert warm.converged
    assert warm.iterations < 0.6 * cold.iterations
    assert distance(warm.image, cold.image) < 0.05
    assert total_variation(warm.image) > total_variation(result.image)
    np.testing.assert_array_equal(warm.image, again.image)


def test_dragging_alpha_to_and_fro_ends_where_a_fresh_solve_does():
    rng, psf = np.random.default_rng(0), smre.GaussianPSF(400, 50)
    photons = record(microtubules((160, 160), rng, brightness=300), psf, rng)
    fresh = dragged = smre.deconvolve(photons, psf, noise=PHOTONS)
    for alpha in (0.8, 0.7, 0.5, 0.3, 0.9, 0.88, 0.86, 0.84, 0.6, 0.2, 0.4, 0.9):
        dragged = smre.deconvolve(photons, psf, alpha=alpha, noise=PHOTONS, start=dragged)
    assert total_variation(dragged.image) == pytest.approx(total_variation(fresh.image), rel=0.02)


@pytest.mark.parametrize("name", ["Filaments, confocal", "Rings"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_leap_of_alpha_ends_where_a_fresh_solve_does(name, seed):
    photons, psf = SCENES[name].record((160, 160), seed)[1], SCENES[name].psf()
    low, high = (smre.deconvolve(photons, psf, alpha=a, noise=PHOTONS) for a in (0.1, 0.99))
    for start, fresh in ((low, high), (high, low)):
        leapt = smre.deconvolve(photons, psf, alpha=fresh.alpha, noise=PHOTONS, start=start)
        assert total_variation(leapt.image) < 1.03 * total_variation(fresh.image)


def test_a_narrower_psf_on_a_bright_image_ends_where_a_fresh_solve_does():
    rng, psf = np.random.default_rng(1), smre.GaussianPSF(400, 50)
    photons = record(microtubules((192, 192), rng, brightness=5000), psf, rng)
    start = smre.deconvolve(photons, psf, noise=PHOTONS)
    warm, fresh = (
        smre.deconvolve(photons, psf.scaled(0.95), noise=PHOTONS, start=s) for s in (start, None)
    )
    assert total_variation(warm.image) < 1.03 * total_variation(fresh.image)


@pytest.mark.parametrize(
    "change",
    [
        {"psf": smre.GaussianPSF(120, 50)},
        {"psf": smre.GaussianPSF(195, 50)},
        {"noise": smre.PoissonNoise(gain=2)},
        {"noise": smre.GaussianNoise(4)},
        {"options": smre.Options(windows="dyadic")},
        {"observed": np.arange(100) % 7 > 0},
        {"flip": True},
    ],
)
def test_a_start_from_another_problem_leads_to_this_ones_solution(photons, result, change):
    call = {"psf": PSF, "noise": PHOTONS, "warn": False} | change
    image = photons[::-1] if call.pop("flip", False) else photons
    warm, cold = smre.deconvolve(image, **call, start=result), smre.deconvolve(image, **call)
    assert warm.converged
    assert distance(warm.image, cold.image) < 0.08


def test_progress_sees_every_iteration_and_the_last_is_the_result(photons, result):
    seen = []
    watched = smre.deconvolve(photons, PSF, noise=PHOTONS, progress=seen.append)
    np.testing.assert_array_equal(watched.image, result.image)
    np.testing.assert_array_equal(seen[-1].image, result.image)
    assert [i.iteration for i in seen if i.iteration] == list(range(1, result.iterations + 1))
    fractions = [i.fraction for i in seen]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    early = seen[-result.iterations].snapshot()
    assert not early.converged
    assert not smre.check(photons, early, PSF).passed


def stop_by_raising(iterate):
    if iterate.iteration == 7:
        raise StopIteration


@pytest.mark.parametrize("stop", [lambda iterate: iterate.iteration == 7, stop_by_raising])
def test_a_stopped_solve_says_so_and_can_be_continued(photons, result, stop):
    stopped = smre.deconvolve(photons, PSF, noise=PHOTONS, progress=stop)
    assert (stopped.cancelled, stopped.converged, stopped.iterations) == (True, False, 7)
    continued = smre.deconvolve(photons, PSF, noise=PHOTONS, start=stopped)
    assert distance(continued.image, result.image) < 0.05


def test_not_converging_is_reported(photons):
    with pytest.warns(smre.SMREWarning, match="did not converge within 5 iterations"):
        short = smre.deconvolve(photons, PSF, noise=PHOTONS, options=smre.Options(max_iterations=5))
    assert not short.converged
    assert "did not converge" in short.notes[0]


def test_units_come_back_as_they_went_in(photons, result):
    camera = smre.PoissonNoise(gain=3, offset=100)
    scaled = smre.deconvolve((3 * photons + 100).astype(np.uint16), PSF, noise=camera)
    np.testing.assert_allclose(scaled.image, 3 * result.image + 100, rtol=1e-5)


def test_masked_pixels_have_no_say(photons):
    observed = np.ones(photons.shape, bool)
    observed[40:50, 30:60] = False
    images = [
        smre.deconvolve(image, PSF, noise=PHOTONS, observed=mask).image
        for image, mask in (
            (np.where(observed, photons, 9999.0), observed),
            (np.where(observed, photons, np.nan), None),
            (np.ma.masked_array(photons, ~observed), None),
        )
    ]
    np.testing.assert_array_equal(images[0], images[1])
    np.testing.assert_array_equal(images[0], images[2])


def test_an_infeasible_problem_gives_misfit_and_no_invented_spots(truth, photons):
    blinking = photons.copy()
    blinking[20:40:2, 20:40] *= 4  # stripes that no blurred object can make
    found = smre.deconvolve(blinking, PSF, noise=PHOTONS, warn=False)
    assert found.converged
    assert found.misfit[20:40, 20:40].mean() > 0.5
    assert not found.misfit[70:, 70:].any()
    assert found.image.max() < 4 * truth.max()
    assert any("misfit" in note for note in found.notes)


def test_a_very_bright_image_is_not_called_misfit(truth):
    bright = record(300 * truth, PSF, np.random.default_rng(2))
    found = smre.deconvolve(bright, PSF, noise=PHOTONS)
    assert found.converged
    assert found.misfit.mean() < 0.02


def test_gaussian_denoising_with_an_estimated_sigma_may_go_below_zero():
    steps = np.where(np.indices((64, 64))[1] < 32, -1.0, 1.0)
    noisy = steps + np.random.default_rng(0).normal(0, 0.3, steps.shape)
    found = smre.deconvolve(noisy, None, noise=smre.GaussianNoise())
    assert found.noise.sigma == pytest.approx(0.3, rel=0.1)
    assert distance(found.image, steps) < 0.15


def test_planes_and_channels_are_solved_apart(photons, result):
    narrow, camera = smre.GaussianPSF(120, 50), smre.PoissonNoise(gain=5)
    blank = np.full(photons.shape, np.nan)
    stack = np.array([[photons, 5 * photons[::-1]], [0 * photons, blank]])
    found = smre.deconvolve(stack, [PSF, narrow], noise=[PHOTONS, camera], channel_axis=1)
    alone = smre.deconvolve(stack[0, 1], narrow, noise=camera)
    np.testing.assert_array_equal(found.image[0], [result.image, alone.image])
    assert found.image[1].max() < 1e-3
    assert (found.noise, found.psf) == ((PHOTONS, camera), (PSF, narrow))


def test_a_stack_is_sharpened_along_z_with_no_ghost_on_the_far_face():
    psf = smre.GaussianPSF((500, 150, 150), (150, 50, 50))
    truth = np.full((16, 32, 32), 0.5)
    truth[:3, 10:20, 10:20] = 200
    data = record(truth, psf, np.random.default_rng(0))
    found = smre.deconvolve(data, psf, noise=PHOTONS)
    assert found.converged
    assert distance(found.image, truth) < 0.6 * distance(data, truth)
    assert found.image[-4:].max() < 2


@given(
    arrays.arrays(
        st.sampled_from(["u1", ">u2", "i4", "f2", "f8", "?"]).map(np.dtype),
        arrays.array_shapes(min_dims=2, max_dims=2, max_side=8),
        elements=st.integers(0, 1),
    ),
    st.integers(1, 200),
)
def test_any_small_image_gives_a_sound_result(image, factor):
    image = image if image.dtype == bool else (image * factor).astype(image.dtype)
    image.flags.writeable = False
    found = smre.deconvolve(image, PSF, noise=PHOTONS, warn=False)
    assert found.image.shape == image.shape
    assert np.isfinite(found.image).all()
    assert found.image.min() >= 0
    assert found.converged


ONES = np.ones((20, 20))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ({"image": ONES[0]}, "at least two axes"),
        ({"image": ONES[:0]}, "no pixels"),
        ({"image": ONES + 0j}, "real numbers"),
        ({"image": ONES * np.nan}, "NaN"),
        ({"image": np.ones((20, 20, 3))}, "colour picture"),
        ({"image": ONES * 1e30}, "Check the gain"),
        ({"psf": np.ones((5, 5))}, r"MeasuredPSF\(array\)"),
        ({"psf": smre.GaussianPSF((99, 50, 50), 50)}, r"shape \(7, 5, 5\).*shape \(20, 20\)"),
        ({"psf": [PSF, PSF]}, "channel_axis"),
        ({"channel_axis": 1}, "before them"),
        ({"alpha": 90}, "probability"),
        ({"noise": "poisson"}, "PoissonNoise"),
        ({"observed": np.ones((3, 3), bool)}, "does not fit"),
        ({"observed": ONES < 0}, "not observed"),
        ({"observed": ONES * 7}, "True for pixels to use"),
        ({"options": {"light": False}}, "Options object"),
        ({"start": ONES}, "earlier result"),
        ({"progress": True}, "function"),
    ],
)
def test_bad_input_is_refused_in_a_sentence(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        smre.deconvolve(**{"image": ONES, "psf": PSF, "noise": PHOTONS} | call)


@pytest.mark.parametrize(
    "bad",
    [
        {"windows": "circles"},
        {"max_side": 0},
        {"max_side": 2.5},
        {"min_side": 9, "max_side": 4},
        {"light": "no"},
        {"gamma": -1},
        {"tolerance": 1},
        {"threshold": np.inf},
    ],
)
def test_bad_options_are_refused_by_name(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        smre.Options(**bad)


def test_a_job_too_large_is_refused_before_the_image_is_loaded(monkeypatch):
    class Lazy:
        shape = (20_000, 20_000)

        def __array__(self, *_, **__):
            raise AssertionError("loaded")

    monkeypatch.setattr(memory, "bytes_available", lambda: 8 * 10**9)
    with pytest.raises(ValueError, match=r"GB of memory.*tiles"):
        smre.deconvolve(Lazy(), PSF)


def test_a_result_survives_pickling(photons, result):
    copied = pickle.loads(pickle.dumps(result))
    first, second = (
        smre.deconvolve(photons, PSF, noise=PHOTONS, start=s) for s in (result, copied)
    )
    np.testing.assert_array_equal(first.image, second.image)
    assert second.iterations < result.iterations


def test_the_methods_paragraph_holds_the_settings(result):
    text = smre.methods_paragraph(result)
    for part in (
        "alpha = 0.9",
        "200 × 200 nm",
        "50 × 50 nm",
        "gain 1,",
        "1 to 20",
        "Munk",
        "0.1.0",
    ):
        assert part in text


def test_the_library_loads_neither_qt_nor_napari_nor_dask():
    code = (
        "import sys, napari_smre as smre; [getattr(smre, name) for name in smre.__all__];"
        "print(*{'qtpy', 'PyQt6', 'PySide6', 'napari', 'dask'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == ""


def test_warming_up_ends_as_soon_as_it_is_stopped(monkeypatch):
    reached = []
    monkeypatch.setattr(warm_up, "refine", lambda *_, **__: reached.append("refine"))
    smre.warm_up(stop=lambda: True)
    assert reached == []
    smre.warm_up()
    assert reached == ["refine"]
