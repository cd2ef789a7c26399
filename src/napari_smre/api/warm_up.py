"""What can be done before there is an image: compiling the kernels, and calibrating."""

from collections.abc import Callable

import numpy as np

from napari_smre.api.check import check
from napari_smre.api.confirm import confirm
from napari_smre.api.deconvolve import deconvolve
from napari_smre.api.options import Options
from napari_smre.api.refine import refine
from napari_smre.model.noise import PoissonNoise
from napari_smre.model.psf import GaussianPSF


def warm_up(*, stop: Callable[[], bool] = lambda: False) -> None:
    """Compile the kernels and calibrate the default tests, so that the first solve starts at once.

    Both are kept on disk: only the first call after installing takes long. It ends early once
    `stop` returns True.
    """
    truth = np.full((96, 96), 5.0)
    truth[40:50, 40:50] = 30
    photons = np.random.default_rng(0).poisson(truth)
    psf, brief = GaussianPSF(fwhm_nm=100, pixel_size_nm=50), Options(max_iterations=100)
    result = deconvolve(photons, psf, options=brief, progress=lambda _: stop(), warn=False)
    if not stop():
        check(photons, truth / 2, psf, noise=PoissonNoise()).worst_regions()
    if not stop():
        refine(result, progress=lambda _: stop())
    if not stop():
        confirm(photons, result, psf, progress=lambda _: stop())
