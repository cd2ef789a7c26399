import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_smre.model.psf import GaussianPSF
from napari_smre.solvers.refinement.binning import BinnedPSF, bins_for, block_means, interpolated

bins = st.tuples(st.integers(1, 3), st.integers(1, 5), st.integers(1, 5))


def wave(shape, bins):
    """The same slow wave, taken at the centres of blocks."""
    z, y, x = ((np.indices(shape).T + 0.5) * bins).T
    return np.sin(0.1 * z + 0.15 * y - 0.12 * x).astype(np.float32)


@given(bins)
def test_blocks_and_their_pixels_are_not_shifted_against_each_other(bins):
    coarse, fine = wave((12, 12, 13), bins), wave(np.multiply((12, 12, 13), bins), (1, 1, 1))
    np.testing.assert_allclose(block_means(fine, bins), coarse, atol=0.05)
    inside = tuple(slice(4 * count, -4 * count) for count in bins)
    np.testing.assert_allclose(interpolated(coarse, bins)[inside], fine[inside], atol=0.03)


@given(st.floats(1.5, 12), st.floats(1, 2))
def test_a_binned_psf_has_the_width_of_the_psf_and_the_block(sigma, stretch):
    psf = GaussianPSF((2.3548 * sigma * stretch, 2.3548 * sigma), 1)
    _, *counts = bins_for((0, *psf.sigma_px))
    binned = BinnedPSF(psf, tuple(counts))
    np.testing.assert_allclose(binned.kernel, np.outer(*binned.profiles), atol=1e-9)
    for profile, width, count in zip(binned.profiles, psf.sigma_px, counts, strict=True):
        variance = profile @ (count * (np.arange(len(profile)) - len(profile) // 2)) ** 2
        assert variance == pytest.approx(width**2 + (count**2 - 1) / 12, rel=0.03)
        assert width / count > 1.49
