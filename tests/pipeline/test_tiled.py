import os
import tracemalloc
from functools import cache

import dask.array as da
import distributed
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_smre as smre
from napari_smre import simulation
from napari_smre.api.memory import bytes_needed
from napari_smre.io import write_image
from napari_smre.pipeline import stages
from napari_smre.pipeline.sample import SAMPLE_PIXELS, sample_plan
from napari_smre.pipeline.tiling import Tiling, plan_tiles

PSF = smre.GaussianPSF(fwhm_nm=150, pixel_size_nm=50)
PHOTONS = smre.PoissonNoise()


@cache
def recording():
    rng = np.random.default_rng(0)
    return simulation.record(simulation.microtubules((160, 176), rng), PSF, rng)


@cache
def tiled():
    return smre.deconvolve_tiled(recording(), PSF, noise=PHOTONS, tile_shape=88).compute()


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.fixture
def calls(monkeypatch):
    """Replaces the solver by the identity, and collects what it was given."""
    collected = []

    class Unchanged:
        cancelled, iterations, notes = False, 1, ()

        def __init__(self, pixels, psf, **given):
            self.image = pixels.astype("f4")
            collected.append(given | {"psf": psf})

    monkeypatch.setattr(stages, "deconvolve", Unchanged)
    return collected


@given(st.lists(st.tuples(*[st.integers(1, n) for n in (70, 30, 16)]), min_size=2, max_size=3))
def test_the_weights_of_any_tiling_add_up_to_one(axes):
    shape, sides, halo = zip(*axes, strict=True)
    tiling = Tiling.of(shape, sides, halo)
    weights, cores = np.zeros(shape), np.zeros(shape)
    for tile in tiling:
        assert np.all(np.less_equal(cores[tile.outer].shape, tiling.largest))
        weights[tile.kept] += tile.faded(np.ones(shape)[tile.outer])
        cores[tile.core] += 1
    assert np.allclose(weights, 1)
    assert (cores == 1).all()


@pytest.mark.parametrize(
    ("shape", "psf", "tile_shape"),
    [
        ((2, 131, 97), PSF, 33),
        ((100, 5), None, 20),
        ((50, 49, 61), smre.GaussianPSF((100, 100, 100), 50), (16, 20, 20)),
    ],
)
def test_the_graph_puts_every_pixel_back_in_its_place(calls, shape, psf, tile_shape):
    data = np.random.default_rng(0).random(shape)
    result = smre.deconvolve_tiled(
        da.from_array(data, 17), psf, noise=PHOTONS, tile_shape=tile_shape
    )
    assert np.allclose(result.compute(), data, atol=1e-6)
    assert len(calls) == result.npartitions > 2


def test_tiles_match_the_whole_and_show_no_seams():
    whole = smre.deconvolve(recording(), PSF, noise=PHOTONS).image
    assert tiled().dtype == np.float32
    assert distance(tiled(), whole) < 0.06
    assert tiled().sum() == pytest.approx(whole.sum(), rel=0.01)
    steps = np.abs(np.diff(tiled() - whole, axis=0)).mean(axis=1)
    assert steps[79] < 2 * np.median(steps[60:100])


def test_all_tiles_of_a_channel_share_one_noise_estimate_and_the_whole_shape(calls):
    channels = np.stack([recording() * 3.0, recording() * 7.0])
    psfs = [PSF, PSF.scaled(1.2)]
    smre.deconvolve_tiled(channels, psfs, channel_axis=0, tile_shape=60).compute()
    assert {call["whole_shape"] for call in calls} == {(160, 176)}
    for psf, gain in zip(psfs, (3, 7), strict=True):
        (noise,) = {call["noise"] for call in calls if call["psf"] == psf}
        assert noise.gain == pytest.approx(gain, rel=0.05)


def test_nothing_is_read_until_needed_and_then_only_nearby(calls):
    read = []

    def chunk(block, block_id):
        read.append(block_id)
        return block

    huge = da.ones((30_000, 30_000), "u2", chunks=1000).map_blocks(
        chunk, meta=np.ones((0, 0), "u2")
    )
    result = smre.deconvolve_tiled(huge, PSF, noise=PHOTONS)
    assert not read
    assert np.allclose(result[:10, :10].compute(), 1)
    assert len(read) <= 9


def test_a_tile_without_observed_pixels_is_dark():
    observed = np.arange(176) < 40
    noise = smre.PoissonNoise(offset=100)
    data = recording()[:40] + 100
    result = smre.deconvolve_tiled(
        data, PSF, noise=noise, observed=observed, tile_shape=88
    ).compute()
    assert result[:, :40].sum() == pytest.approx(data[:, :40].sum(), rel=0.01)
    assert (result[:, 112:] == 100).all()


def test_an_unconverged_tile_is_reported():
    options = smre.Options(max_iterations=2)
    with pytest.warns(smre.SMREWarning, match=r"tile that starts at \(0, 0\)"):
        smre.deconvolve_tiled(recording(), PSF, noise=PHOTONS, options=options).compute()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"alpha": 90}, "alpha"),
        ({"tile_shape": 0}, "tile"),
        ({"tile_shape": (9, 9, 9)}, "tile_shape"),
        ({"tile_shape": 50, "options": smre.Options(boundary="wrap")}, "boundary"),
        ({"psf": smre.GaussianPSF((100, 100, 100), 50)}, r"\(7, 7, 7\).*\(160, 176\)"),
        ({"psf": np.ones((3, 3))}, "PSF"),
        ({"observed": np.full((160, 176), 2)}, "observed"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        smre.deconvolve_tiled(recording(), **{"psf": PSF} | change)


@pytest.mark.parametrize(
    ("psf", "most"),
    [
        (smre.GaussianPSF((600, 230, 230), (200, 65, 65)), 320),
        (smre.WidefieldPSF(1.4, 520, 1.515, (250, 130, 130), bleaching=0), 520),
    ],
)
def test_the_memory_estimate_covers_a_stack_and_its_padding_is_modest(psf, most):
    data = np.random.default_rng(0).poisson(5, (33, 129, 129)).astype("u2")
    given = {"noise": PHOTONS, "options": smre.Options(max_iterations=6), "warn": False}
    smre.deconvolve(data[:8, :16, :16], psf, **given)  # compiling takes memory too
    tracemalloc.start()
    try:
        smre.deconvolve(data, psf, **given)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= bytes_needed(data.shape, psf) <= min(2.5 * peak, most * data.size)


def test_tiles_shrink_to_the_memory_or_are_refused():
    options = smre.Options()
    memory = bytes_needed((300, 300), PSF, options)
    tiling = plan_tiles((5000, 5000), PSF, options, memory)
    assert memory / 4 < bytes_needed(tiling.largest, PSF, options) <= memory
    with pytest.raises(ValueError, match="GB are free"):
        plan_tiles((5000, 5000), PSF, options, 1000)


@given(st.tuples(st.integers(1, 500), st.integers(1, 50_000), st.integers(1, 50_000)))
def test_the_noise_sample_is_bounded_and_lies_inside(shape):
    planes, boxes = sample_plan(shape)
    whole = np.broadcast_to(0, shape)
    (crop,) = {whole[(planes, *box)].shape for box in boxes}
    assert 0 < len(boxes) * np.prod(crop) <= SAMPLE_PIXELS


def test_a_cluster_that_loses_a_worker_writes_the_same_ome_zarr(tmp_path):
    write_image(tmp_path / "in.ome.zarr", da.from_array(recording(), 64), "YX")
    lost = tmp_path / "lost"

    def end_the_first_worker_here(block):
        try:
            lost.touch(exist_ok=False)
        except FileExistsError:
            return block
        os._exit(1)  # with solved tiles in its memory

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=50,
        local_directory=tmp_path,
    )
    with cluster, distributed.Client(cluster) as client:
        first = set(client.nthreads())
        assert all(address.startswith("tcp://127.0.0.1:") for address in first)
        data = smre.read_image(tmp_path / "in.ome.zarr").data
        result = smre.deconvolve_tiled(data, PSF, noise=PHOTONS, tile_shape=88)
        result = result.map_blocks(end_the_first_worker_here, meta=result._meta)
        write_image(tmp_path / "out.ome.zarr", result, "YX")
        assert len(first & set(client.nthreads())) == 1
    assert np.array_equal(smre.read_image(tmp_path / "out.ome.zarr").data.compute(), tiled())
