import numpy as np
import pytest

import napari_smre as smre
from napari_smre.api.overlay import Overlay

NOISE = smre.PoissonNoise()


def report_on(estimate, truth, alpha=0.99):
    counts = np.random.default_rng(0).poisson(truth)
    psf = smre.GaussianPSF((100,) * truth.ndim, (50,) * truth.ndim)
    return smre.check(counts, estimate, psf, alpha=alpha, noise=NOISE)


@pytest.mark.parametrize("shape", [(90, 120), (12, 40, 50)])
def test_a_picture_that_is_wrong_everywhere_gets_a_few_separate_marks(shape):
    report = report_on(np.full(shape, 80.0), np.full(shape, 40.0))
    overlay = Overlay.of(report)
    assert (report.mask > 0).mean() > 0.9
    assert 0 < overlay.share <= 0.05
    assert 0 < overlay.count == len(overlay.places) <= 20
    assert set(np.unique(overlay.direction)) == {0, 1}
    np.testing.assert_array_equal(overlay.mask > 0, overlay.direction != 0)


def test_the_worst_place_comes_first_and_only_failing_pixels_are_marked():
    truth = np.full((128, 128), 30.0)
    estimate = truth.copy()
    estimate[20:24, 30:34] += 60
    estimate[90:94, 70:74] += 300
    report = report_on(estimate, truth)
    overlay = Overlay.of(report, count=1)
    assert overlay.count == 1 and overlay.mask[92, 72] and not overlay.mask[22, 32]
    assert "The place" in overlay.sentence
    both = Overlay.of(report)
    assert both.mask[22, 32] and (report.mask[both.mask > 0] > 0).all()


def test_the_truth_gets_no_mark():
    truth = np.full((64, 64), 30.0)
    assert Overlay.of(report_on(truth, truth)).sentence.startswith("No small place")
