"""`confirm` on simulated samples, whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal

import napari_smre as smre
from napari_smre import simulation
from napari_smre.model.notes import Level
from napari_smre.statistics.confirmation.marks import Tally

SIGMA = 2.0
FWHM = 2.3548 * SIGMA
PSF = smre.GaussianPSF(fwhm_nm=50 * FWHM, pixel_size_nm=50)
PHOTONS = smre.PoissonNoise()
Y, X = np.indices((96, 96))


def blurred(values, sigma=SIGMA):
    return ndimage.gaussian_filter(values.astype(float), sigma, mode="nearest")


def speckled(data, iterations=20):
    """Richardson-Lucy, which turns noise into details."""
    u = np.full(data.shape, data.mean() + 1e-3)
    for _ in range(iterations):
        u *= blurred(data / np.maximum(blurred(u), 1e-9))
    return u


def points(centres, photons, shape=(96, 96)):
    grid = np.indices(shape)
    squared = [sum((g - c) ** 2 for g, c in zip(grid, centre, strict=True)) for centre in centres]
    return sum(photons * bump / bump.sum() for bump in np.exp(-np.array(squared)))


def filament(photons, slope=0.3, row=30):
    distance = (Y - row - slope * X) / np.hypot(1, slope)
    return photons * np.exp(-(distance**2)) / np.sqrt(np.pi)


def recorded(truth, seed=0, background=2):
    return np.random.default_rng(seed).poisson(blurred(truth) + background)


def confirmed(data, picture, psf=PSF, **more):
    return smre.confirm(data, picture, psf, **{"noise": PHOTONS} | more)


def claims(found):
    return bool(found.confirmed.any() or found.gaps.any() or len(found.spots))


@pytest.mark.parametrize(
    "mean",
    [0.1 + 0 * X, 5000 + 0 * X, 1 + 40 * X + 25 * Y, blurred(3 + 50 * ((X + Y // 3) // 16))],
    ids=["dark", "bright", "ramp", "stairs"],
)
@pytest.mark.parametrize("masked", [False, True])
def test_an_object_without_crests_gets_no_mark(mean, masked):
    rng = np.random.default_rng(1)
    observed = (np.hypot(Y - 40, X - 50) > 12) & (rng.random(X.shape) > 0.05) if masked else None
    recordings = rng.poisson(mean, (3, *X.shape))
    pictures = rng.normal(size=recordings.shape), np.array([speckled(d) for d in recordings])
    found = [confirmed(recordings, picture, observed=observed) for picture in pictures]
    assert found[0].unconfirmed.mean() > 0.1
    assert not any(map(claims, found))


def test_a_filament_is_marked_thinly_up_to_the_borders_and_an_invented_one_is_not_confirmed():
    real, invented = filament(30), filament(30, -0.1, 85)
    found = confirmed(recorded(real), real + invented)
    assert (found.confirmed.sum(0) == 1).mean() > 0.95
    assert found.confirmed[:, [0, -1]].sum() == 2
    assert (real[found.confirmed] > 0.3 * real.max()).all()
    assert (found.unconfirmed & (invented > 1)).any(0).mean() > 0.95
    assert found.tally().length == pytest.approx(96 * np.hypot(1, 0.3), rel=0.08)
    assert 0.45 < found.tally().share < 0.55


def test_a_filament_does_not_lend_its_score_to_an_invented_continuation():
    found = confirmed(recorded(filament(40) * (X < 48)), filament(40))
    assert found.confirmed[:, :44].any(0).all()
    assert not found.confirmed[:, 53:].any()


def test_a_row_of_spots_does_not_confirm_a_line_through_them():
    spots = points([(48, x) for x in (8, 34, 60, 86)], 300)
    found = confirmed(recorded(spots), filament(10, 0, 48))
    assert found.confirmed[ndimage.distance_transform_edt(spots < 20) > FWHM].sum() <= 2
    assert found.tally().share < 0.3


def test_a_filament_that_the_picture_splits_lengthwise_is_confirmed_as_no_pair():
    picture = filament(1, 0, 45) + filament(1, 0, 51)
    found = confirmed(recorded(blurred(filament(200, 0, 48))), picture)
    assert not claims(found)


@pytest.mark.parametrize("photons", [60, 20_000])
@pytest.mark.parametrize("slope", [0, 0.2, 0.66])
def test_beads_on_an_even_filament_are_not_confirmed(photons, slope):
    beads = [(20 + slope * x, x) for x in range(10, 90, 12)]
    found = confirmed(recorded(filament(photons, slope, 20)), points(beads, 1))
    assert len(found.spots) == 0
    assert len(found.unconfirmed_spots) == len(beads)


def test_spots_are_counted_once_placed_and_weighed_and_grow_no_arms():
    centres = np.array([(y + 0.3, x - 0.4) for y in (18, 48, 78) for x in (18, 48, 78)])
    data = recorded(points(centres, 1000))
    found = confirmed(data, speckled(data))
    order = np.lexsort(np.round(found.spots.T[::-1] / 30 - 0.6))
    assert np.abs(found.spots[order] - centres).max() < 0.5
    assert found.spot_photons == pytest.approx(1000, rel=0.2)
    assert found.spot_photons.mean() == pytest.approx(1000, rel=0.05)
    assert (found.spot_scores > found.thresholds.spots).all()
    assert found.tally().length == 0
    table = found.spot_table(origin=(10, 0))
    assert list(table) == ["y_px", "x_px", "y_nm", "x_nm", "photons", "score"]
    assert table["y_nm"] == pytest.approx(50 * (found.spots[:, 0] + 10))


@pytest.mark.parametrize("angle", [0, 0.5, 0.8, 2.0])
def test_two_spots_have_a_gap_and_a_rod_has_none(angle):
    half = 0.75 * FWHM * np.array([np.sin(angle), np.cos(angle)])
    pair = points([48 - half, 48 + half], 6000)
    rod = points([48 + t * half for t in np.linspace(-1.5, 1.5, 12)], 1000)
    two, one = confirmed(recorded(pair), pair), confirmed(recorded(rod), pair)
    assert two.gaps[47:50, 47:50].any()
    assert two.spot_photons == pytest.approx([6000, 6000], rel=0.3)
    assert not one.gaps.any()
    assert len(one.spots) <= 1

    across = two.profile(48 - 4 * half, 48 + 4 * half)
    assert across.verdict.startswith("Two objects")
    assert np.diff(across.distance[across.peaks]) == pytest.approx(1.5 * FWHM * 50, abs=75)
    along = one.profile(48 - 4 * half, 48 + 4 * half)
    assert "no gap" in along.verdict
    assert len(along.unconfirmed_peaks) == 2


def test_the_band_of_a_profile_holds_the_true_light_and_any_units_are_brought_to_photons():
    truth, camera = filament(60) + 3, smre.PoissonNoise(gain=3, offset=100)
    held = []
    for seed in range(20):
        found = confirmed(3 * recorded(truth, seed, 0) + 100, truth / 500, noise=camera)
        profile = found.profile((-20, 40), (200, 40))
        light = blurred(truth)[:, 38:43].mean(1)
        held.append(((profile.low <= light) & (light <= profile.high)).all())
    assert np.mean(held) >= 0.75
    assert (profile.high - profile.low).mean() < 7
    assert profile.rescaled
    assert profile.blurred == pytest.approx(light, rel=0.1)
    assert profile.verdict.startswith("One peak is confirmed")
    with pytest.raises(ValueError, match="at least three pixels"):
        found.profile((200, 0), (300, 0))


def test_alpha_only_moves_the_threshold():
    data = recorded(filament(5) + points([(80, 20), (15, 70)], 130))
    picture = speckled(data, 10)
    found = confirmed(data, picture)
    loose, strict = found.at(0.05), found.at(0.9999)
    assert not (strict.confirmed & ~found.confirmed | found.confirmed & ~loose.confirmed).any()
    assert strict.confirmed.sum() < loose.confirmed.sum()
    assert np.array_equal(loose.labels, confirmed(data, picture, alpha=0.05).labels)
    assert "99.99 %" in strict.methods


def test_the_units_of_the_picture_do_not_matter_and_nothing_is_altered():
    data = recorded(filament(20))
    picture = speckled(data)
    data.flags.writeable = picture.flags.writeable = False
    labels = confirmed(data, picture).labels
    for other in (picture * 2.0**-150, picture * 2.0**150, np.asfortranarray(picture)):
        assert np.array_equal(confirmed(data, other).labels, labels)
    assert not confirmed(data, np.full(data.shape, 7)).labels.any()


def test_tallies_of_boxes_add_up_and_a_tile_has_the_threshold_of_the_whole():
    truth = filament(30) + points([(80, 20), (12, 70)], 500)
    data = recorded(truth)
    found = confirmed(data, truth)
    halves = found.tally(np.s_[:, :50]) + found.tally(np.s_[:, 50:]) + Tally()
    assert halves.spots == 2
    assert halves.length == pytest.approx(found.tally().length)
    tile = confirmed(data[:, :60], truth[:, :60], whole_shape=data.shape)
    assert tile.thresholds == found.thresholds > confirmed(data[:, :60], truth[:, :60]).thresholds
    assert np.array_equal(tile.labels[:, :40], found.labels[:, :40])


def test_speckle_in_the_dark_is_not_marked_in_a_frame_or_in_its_tiles():
    data = recorded(filament(5000, 0, 10))
    picture = speckled(data)
    assert not confirmed(data, picture).labels[30:].any()
    assert confirmed(data[30:], picture[30:]).unconfirmed.any()
    assert not confirmed(data[30:], picture[30:], brightest=data.max()).labels.any()


def test_channels_and_time_points_are_tested_apart():
    truth = np.zeros((2, 2, 96, 96))
    truth[1, 0] = points([(30, 60)], 800)
    data = np.array([[recorded(frame) for frame in moment] for moment in truth])
    data[:, 1] *= 4
    picture = np.broadcast_to(truth[1, 0], truth.shape)
    noise = [PHOTONS, smre.PoissonNoise(gain=4)]
    found = confirmed(data, picture, [PSF, PSF.scaled(0.8)], noise=noise, channel_axis=1)
    assert found.spots.round().tolist() == [[1, 0, 30, 60]]
    assert found.summary.startswith("1 of 4 spots")
    assert len(found.profile((1, 0, 30, 40), (1, 0, 30, 80)).peaks) == 1
    assert len(found.profile((0, 0, 30, 40), (0, 0, 30, 80)).peaks) == 0
    assert "each of the 4 frames" in found.notes[0]

    shares = []
    stopped = confirmed(data, picture, progress=lambda done: shares.append(done) or done > 0.3)
    assert stopped.cancelled
    assert shares == sorted(shares)
    assert stopped.labels[0, 0].any()
    assert not stopped.labels[1].any()


def test_where_the_image_is_noisier_than_its_model_nothing_is_confirmed_and_a_note_says_so():
    truth, rng = filament(100), np.random.default_rng(0)
    data = recorded(truth, background=20) + (X >= 60) * rng.normal(0, 12, X.shape)
    found = confirmed(data, truth, options=smre.Options(relax=False))
    assert found.confirmed[:, :30].any(0).all()
    assert not found.confirmed[:, 60:].any()
    assert "noisier than the noise model" in found.notes[0]

    found = confirmed(5 * recorded(truth), truth)
    assert not claims(found)
    assert found.notes[0].level == Level.SERIOUS


@pytest.mark.parametrize(
    "process",
    [
        lambda data: blurred(data, 1),
        lambda data: blurred(data, (0, 2)),
        lambda data: ndimage.zoom(data[::3, ::3] * 1.0, 3),
    ],
    ids=["smoothed", "smoothed rows", "enlarged"],
)
def test_an_image_without_a_detectors_noise_confirms_nothing_by_any_way_in(process):
    clean = process(recorded(filament(100), background=5 + X / 2))
    for noise in (None, smre.analyse_noise(clean)):
        found = smre.confirm(clean, clean, PSF, noise=noise)
        assert not claims(found)
        assert "nothing is confirmed" in found.notes[0]


def test_the_edge_of_an_empty_region_is_no_crest():
    data = recorded(0 * X, background=20 + X) * (X < 60)
    picture = (20 + X) * (X < 60)
    assert not confirmed(data, picture).labels.any()


def test_a_result_brings_its_noise_model_and_its_misfit():
    truth = filament(60)[16:64, :48]
    data = 4 * recorded(truth, background=10)
    data[30:33, 5:8] += 1200  # too sharp for the PSF, and no hot pixel
    result = smre.deconvolve(data, PSF, noise=smre.PoissonNoise(gain=4))
    found = smre.confirm(data, data, PSF, solved=result)
    doubted = result.misfit | ~result.observed
    assert doubted[31, 6]
    assert not found.confirmed[doubted].any()
    assert found.confirmed[:, 30:].any()
    assert smre.confirm(data, result, PSF).confirmed.any()


def test_in_a_stack_a_filament_is_one_line_and_a_tube_along_z_is_no_spot():
    psf = smre.GaussianPSF(fwhm_nm=(500, 200, 200), pixel_size_nm=(125, 50, 50))
    truth = points([(5, 50, 15)], 1500, (20, 64, 64))
    truth[12, 20], truth[:, 50, 45] = 80, 400
    mean = ndimage.gaussian_filter(truth, psf.sigma_px, mode="nearest") + 1
    picture = truth.copy()
    picture[10, 50, 45] *= 3
    picture[3, 20] = 80  # the right place, at the wrong depth
    found = confirmed(np.random.default_rng(0).poisson(mean), picture, psf)
    assert found.spots.round().tolist() == [[5, 50, 15]]
    assert found.spot_photons == pytest.approx([1500], rel=0.2)
    assert found.confirmed[12, 20].all()
    assert found.confirmed[:, :40].sum() == 64
    assert found.unconfirmed[3, 20].all()
    assert len(found.profile((0, 50, 15), (19, 50, 15)).peaks) == 1


@pytest.mark.parametrize(
    ("pixel_nm", "depth_nm"), [((200, 65, 65), 4000), (45, 0)], ids=["stack", "plane"]
)
def test_the_rings_and_cones_of_a_bright_bead_are_not_confirmed(pixel_nm, depth_nm):
    psf = smre.WidefieldPSF(1.2, 520, 1.515, pixel_nm)
    lens = replace(psf, sample_index=1.33, depth_nm=depth_nm)  # the model does not know of it
    shape = (21, 65, 65)[-psf.ndim :]
    truth, middle = np.zeros(shape), np.array(shape) // 2
    truth[tuple(middle)] = 1e7
    mean = np.maximum(signal.fftconvolve(truth, lens.kernel_for(shape), "same"), 0) + 10
    data = np.random.default_rng(0).poisson(mean)
    picture = np.log(mean)  # it shows every ring
    found = confirmed(data, picture, psf)
    assert found.spots.round().tolist() == [middle.tolist()]
    assert np.abs(np.argwhere(found.confirmed | found.gaps) - middle).max() <= 2
    unaware = smre.GaussianPSF(tuple(psf.fwhm_px), (1,) * psf.ndim)
    assert confirmed(data, picture, unaware).tally().length > 20


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 2), (9, 9)])
def test_a_tiny_image_is_answered(shape):
    data = np.random.default_rng(0).poisson(20, shape)
    for psf in (PSF, None):
        found = confirmed(data, data, psf)
        assert found.labels.shape == shape
        assert found.spots.shape == (0, 2)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"estimate": np.ones((5, 5))}, ValueError, "pixel for pixel"),
        ({"estimate": np.full(X.shape, np.nan)}, ValueError, "NaN"),
        ({"alpha": 90}, ValueError, "probability"),
        ({"solved": X}, TypeError, "deconvolve returned"),
        ({"progress": 1}, TypeError, "function"),
        ({"noise": "poisson"}, TypeError, "PoissonNoise"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, error, words):
    with pytest.raises(error, match=words):
        smre.confirm(**{"image": X, "estimate": X, "psf": PSF} | changes)


@pytest.mark.parametrize("climb", [0.4, 0.7])
def test_a_filament_that_climbs_through_the_planes_is_no_row_of_spots(climb):
    psf, truth = smre.GaussianPSF((500, 200, 200), (250, 65, 65)), np.zeros((24, 40, 64))
    z, y, x = np.indices(truth.shape)
    truth += 3000 * np.exp(-((z - 12 - climb * (x - 32)) ** 2) / 0.8 - (y - 12) ** 2 / 2)
    truth[12, 30, 32] = 20_000
    data = simulation.record(truth + 2, psf, np.random.default_rng(0))
    found = smre.confirm(data, truth, psf, noise=smre.PoissonNoise())
    inside = found.spots[np.abs(found.spots[:, 0] - 12) < 9]
    np.testing.assert_allclose(inside, [[12, 30, 32]], atol=0.5)
    assert not (np.abs(found.unconfirmed_spots[:, 0] - 12) < 9).any()
