"""The operator K G on flat arrays: the grain that a fit builds its object from, then the PSF."""

from collections.abc import Sequence

import numpy as np

from napari_smre.model.blur import Blur
from napari_smre.model.grid import Grid
from napari_smre.model.psf import PSF, gaussian_profile
from napari_smre.solvers.refinement.flat import FlatGrid, SeparableFilter

_FAINTEST_TAP = 3e-4  # of the central one: four sigma, for a Gaussian


class Imaging:
    """`grain` is a Gaussian's sigma along z, y and x. No PSF means no blur."""

    def __init__(self, flat: FlatGrid, psf: PSF | None, grain: Sequence[float] = (0, 0, 0)) -> None:
        self._flat = flat
        grains = [gaussian_profile(sigma) for sigma in np.multiply(grain, np.sign(flat.strides))]
        self.grained = self._direct = SeparableFilter(flat, grains)
        self._blur = None
        if psf is None:
            return
        if psf.profiles is not None:
            profiles = (np.ones(1),) * (3 - psf.ndim) + psf.profiles
            joined = [_trimmed(np.convolve(*pair)) for pair in zip(profiles, grains, strict=True)]
            if flat.holds(joined):
                self._direct = SeparableFilter(flat, joined)
                return
        self._blur = Blur(Grid(flat.shape, flat.shape), psf)

    def __call__(self, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        view = self._flat.view(self._direct(u, out))
        if self._blur is not None:
            view[...] = self._blur(view)
        return out

    def adjoint(self, v: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Convolutions commute, so the grain may come first here too."""
        view = self._flat.view(self._direct(v, out))
        if self._blur is not None:
            view[...] = self._blur.adjoint(view)
        return out


def _trimmed(profile: np.ndarray) -> np.ndarray:
    kept = profile[profile >= _FAINTEST_TAP * profile.max()]
    return kept / kept.sum()
