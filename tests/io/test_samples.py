import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from napari_smre.io import samples

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("sample", [samples.CONFOCAL, samples.STED])
def test_a_sample_is_poisson_counts_of_its_blurred_truth(sample):
    sigma = sample.fwhm_nm / 2.35482 / samples.PIXEL_SIZE_NM
    mean = gaussian_filter(sample.truth(), sigma, mode="nearest")
    residual = (sample.recording() - mean) / np.sqrt(mean)
    assert residual.shape == (798, 798)
    assert (residual.mean(), residual.var()) == pytest.approx((0, 1), abs=0.01)
    size = smre.read_image(ROOT / "sample_images" / sample.file).pixel_size_nm["X"]
    assert 798 * size == pytest.approx(18_000, rel=1e-4)


def test_the_script_makes_the_truth_that_is_shipped():
    script = runpy.run_path(str(ROOT / "scripts" / "make_samples.py"))
    images = script["simulate"]() | script["simulate_stack"]()
    assert set(images) == {path.name for path in (ROOT / "sample_images").glob("*.tif")}
    np.testing.assert_allclose(images[samples.TRUTH_FILE], samples.CONFOCAL.truth(), atol=1)
    (truth, _, _), (_, settings, _) = samples.widefield_layers()
    np.testing.assert_allclose(images[samples.STACK_TRUTH_FILE], truth, atol=1)
    assert settings["metadata"]["optics"] == (script["OPTICS"],)
    assert settings["scale"] == (250, 90, 90)
