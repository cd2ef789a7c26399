"""The column of a stack on which fits are tried."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_smre.model.blur import Blur, smooth
from napari_smre.model.corrections.bleaching import fading_factors
from napari_smre.model.grid import Grid
from napari_smre.model.problem import Problem
from napari_smre.model.psf import PSF

_SIDE_FWHM, _SIDES_PX = 36, (64, 128)
_MOST_PLANES = 64


@dataclass(frozen=True, eq=False)
class Crop:
    """The place with the most structure, as a problem of its own, and how much there is."""

    problem: Problem
    pixel_weights: np.ndarray
    structure: float

    @classmethod
    def of(cls, problem: Problem, pixel_weights: np.ndarray) -> "Crop":
        psf, data = problem.psf, problem.data
        assert psf is not None
        sigma = np.maximum(problem.sigma_px, 0.8) * (0, 1, 1)
        detail = smooth(data, 1.5 * sigma)
        variance = problem.variance(np.maximum(detail, 1), pixel_weights)
        detail -= smooth(detail, 3 * sigma)
        structure = np.abs(detail, out=detail) / np.sqrt(variance, out=variance)
        rim = math.ceil(6 * sigma.max())  # the smoothing is periodic
        structure[:, :rim] = structure[:, -rim:] = structure[..., :rim] = structure[..., -rim:] = 0
        side = int(np.clip(_SIDE_FWHM * psf.fwhm_px[-1], *_SIDES_PX))
        y, x = _fullest(structure.sum(0), (side, side))
        (z,) = _fullest(structure[:, y, x].sum((1, 2)), (_MOST_PLANES,))
        data, observed, weights = (
            np.ascontiguousarray(a[z, y, x]) for a in (data, problem.observed, pixel_weights)
        )
        shift = (z.start + z.stop - len(problem.data)) / 2
        blur = Blur(replace(Grid.around(data.shape, psf), shift=shift), psf)
        cut = Problem(data, observed, blur, problem.noise)
        return cls(cut, weights, float(structure[z, y, x].sum(dtype=float)))

    def fading(self, rate: float) -> "Crop":
        """With its bleaching divided out."""
        factors = fading_factors(rate, len(self.pixel_weights))
        problem = replace(self.problem, data=self.problem.data / factors)
        return replace(self, problem=problem, pixel_weights=self.pixel_weights * factors)

    def under(self, psf: PSF) -> "Crop":
        """On the same grid, so that fits differ in the PSF alone."""
        return replace(self, problem=replace(self.problem, blur=Blur(self.problem.grid, psf)))


def _fullest(values: np.ndarray, sides: tuple[int, ...]) -> tuple[slice, ...]:
    """The box with the largest sum."""
    sizes = np.minimum(sides, values.shape)
    means = ndimage.uniform_filter(values, sizes, origin=(-(sizes // 2)).tolist())
    inside = means[tuple(map(slice, values.shape - sizes + 1))]
    starts = np.unravel_index(inside.argmax(), inside.shape)
    return tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))
