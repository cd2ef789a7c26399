"""The function, the settings, the dask graph, the command and the window's run agree."""

import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import napari_smre as smre
from napari_smre import simulation
from napari_smre.batch import Channel, GaussianWidths, Outcome, Settings, apply_settings
from napari_smre.cli import main
from napari_smre.io import write_image
from napari_smre.pipeline import plan, stages
from napari_smre.pipeline.source import Source

PSF = smre.GaussianPSF(150, 50)
OPTIONS = [
    smre.Options(),
    smre.Options(threshold=6, light=False),
    smre.Options(windows="global", light=False),
    smre.Options(min_side=3, max_side=6),
]


def photons(shape, seed):
    rng = np.random.default_rng(seed)
    truth = np.broadcast_to(simulation.microtubules(shape[-2:], rng), shape)
    return np.reshape(
        [simulation.record(t, PSF, rng) for t in truth.reshape(-1, *shape[-2:])], shape
    )


def settings_of(**more):
    channels = [Channel(GaussianWidths(150), more.pop("noise", smre.PoissonNoise()))]
    return Settings(channels=channels, pixel_size_nm={"X": 50}, **more)


@pytest.mark.filterwarnings("ignore::napari_smre.SMREWarning")  # the noise may be the wrong one
@settings(max_examples=8, deadline=None, phases=[Phase.generate])
@given(
    axes=st.sampled_from(["YX", "CYX", "TCYX", "CTYX"]),
    seed=st.integers(0, 9),
    alpha=st.sampled_from([0.5, 0.9]),
    options=st.sampled_from(OPTIONS),
    noise=st.sampled_from([smre.PoissonNoise(), smre.GaussianNoise(3), None]),
    mask_type=st.sampled_from([None, bool, "u1", "f4"]),
)
def test_all_ways_in_give_the_same_answer(axes, seed, alpha, options, noise, mask_type):
    data = photons((2, 2, 32, 40)[-len(axes) :], seed).astype("f4")
    observed = mask_type and (np.arange(40) != 7).astype(mask_type)
    given = {"alpha": alpha, "noise": noise, "options": options}
    more = {"observed": observed, "channel_axis": axes.index("C") if "C" in axes else None}
    chosen = settings_of(**given)

    outcome = apply_settings(data, axes, chosen, observed=observed)
    assert np.array_equal(
        outcome.image, smre.deconvolve(data, PSF, **given, **more, warn=False).image
    )
    lazy = smre.deconvolve_tiled(da.from_array(data, 16), PSF, **given, **more, tile_shape=40)
    assert np.array_equal(outcome.image, lazy.compute())

    source = Source(data, axes, observed=observed)
    layout = source.layout(chosen)
    frame, channel = layout.all_frames()[-1]
    run = stages.TileRun.read(source, layout, plan.setup_for(source, chosen, channel), frame, None)
    on_screen = Outcome.from_runs([run], chosen)
    for name in ("image", "overlay", "mask", "misfit"):
        assert np.array_equal(on_screen[name], layout.take(outcome[name], frame))

    with tempfile.TemporaryDirectory() as folder:
        holed = data if observed is None else np.where(observed, data, np.nan)
        write_image(Path(folder, "a.ome.tif"), holed, axes)
        chosen.save(Path(folder, "s.json"))
        main(["deconvolve", folder, "--settings", f"{folder}/s.json", "-o", folder, "--quiet"])
        for name, suffix in (("image", ""), ("overlay", "_mask")):
            saved = smre.read_image(Path(folder, f"a_smre{suffix}.ome.tif"))
            assert saved.axes == axes
            assert np.array_equal(saved.data, outcome[name])


def test_a_fixed_threshold_does_not_empty_the_overlay():
    chosen = settings_of(options=smre.Options(threshold=6, light=False))
    assert apply_settings(photons((48, 48), 0), "YX", chosen)["overlay"].any()


WAYS = [
    lambda image, observed: smre.deconvolve(image, PSF, observed=observed),
    lambda image, observed: smre.check(image, image.real, PSF, observed=observed),
    lambda image, observed: smre.deconvolve_tiled(image, PSF, observed=observed),
    lambda image, observed: apply_settings(image, "YX", settings_of(), observed=observed),
]


@pytest.mark.parametrize(
    ("image", "observed", "ways"),
    [
        (np.ones((24, 24)), np.full((24, 24), 2), WAYS),
        (np.ones((24, 24)), np.ones((5, 5), bool), WAYS),
        (np.ones((24, 24), complex), None, WAYS),
        (np.ones((24, 24, 3), "u1"), None, WAYS[:3]),  # settings name the axes, so colours are fine
    ],
)
def test_all_ways_in_refuse_in_the_same_words(image, observed, ways):
    messages = set()
    for way in ways:
        with pytest.raises((ValueError, TypeError)) as refusal:
            way(image, observed)
        messages.add(str(refusal.value))
    assert len(messages) == 1


def test_channels_are_counted_from_one():
    data = photons((2, 32, 32), 0).astype(float)
    data[1, 5, 5] = np.nan
    result = smre.deconvolve(data, PSF, noise=smre.PoissonNoise(), channel_axis=0)
    for notes in (result.notes, apply_settings(data, "CYX", settings_of()).notes):
        assert [note[:10] for note in notes if "NaN" in note or "missing" in note] == ["Channel 2:"]
