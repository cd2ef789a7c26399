"""One image or stack as the tests and the solvers see it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt

from napari_smre.model.blur import Blur
from napari_smre.model.grid import Grid
from napari_smre.model.noise import Noise, PoissonNoise
from napari_smre.model.psf import PSF
from napari_smre.model.response import UNIFORM, Response

BRIGHTEST = 1e8  # photons or sigmas: float32 resolves the noise only up to here
_DEEPEST_READ_NOISE = 6.0  # standard deviations below the offset


@dataclass(frozen=True, eq=False)
class Problem:
    """The data in working units (photons, or multiples of sigma), with their blur and mask.

    `data` and `observed` have the grid's `image_shape`. An unobserved pixel holds a nearby
    observed value, which serves as a starting point and enters no test.

    Whatever tells pixels apart (the `response`) is taken out of `data` and kept in `weights`:

        mean = Ku,   variance = (Ku + read_variance) / weights,   or 1 / weights if Gaussian.

    A `clipped` pixel holds the value that it is expected to have had. In an `empty` one,
    nothing was recorded.
    """

    data: np.ndarray
    observed: np.ndarray
    blur: Blur
    noise: Noise
    response: Response = UNIFORM
    clipped: np.ndarray | None = None
    empty: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        observed: np.ndarray,
        psf: PSF | None,
        noise: Noise,
        wrap: bool,
        response: Response = UNIFORM,
    ) -> "Problem":
        """From (z, y, x) values in the image's units, finite wherever they are observed."""
        data = _levelled(values, observed, noise, response)
        blur = Blur(Grid.around(values.shape, psf, wrap), psf)
        return cls(data, np.ascontiguousarray(observed), blur, noise, response)

    def with_response(self, values: np.ndarray, response: Response) -> "Problem":
        """The problem of the same values, under another response."""
        data = _levelled(values, self.observed, self.noise, response)
        return replace(self, data=data, response=response)

    @property
    def grid(self) -> Grid:
        return self.blur.grid

    @property
    def psf(self) -> PSF | None:
        return self.blur.psf

    @property
    def poisson(self) -> bool:
        return isinstance(self.noise, PoissonNoise)

    @cached_property
    def read_variance(self) -> float:
        """In photons. Added to data and model alike, it makes the variance equal the mean."""
        if not isinstance(self.noise, PoissonNoise):
            return 0.0
        return self.response.shift(self.noise.read_variance)

    @cached_property
    def weights(self) -> np.ndarray:
        """float32: 0 where unobserved, 1 as a rule, and more or less with a pixel's precision."""
        read_variance = self.noise.read_variance if isinstance(self.noise, PoissonNoise) else 1.0
        weights = self.response.weights(self.data, read_variance, self.poisson)
        return self.observed.astype(np.float32) if weights is None else weights * self.observed

    def variance(self, light: np.ndarray, pixel_weights: np.ndarray | None = None) -> np.ndarray:
        """That of `data` where Ku is `light`. It is infinite on unobserved pixels."""
        weights = self.weights if pixel_weights is None else pixel_weights
        variance = np.maximum(light, 0) + np.float32(self.read_variance) if self.poisson else 1
        return np.divide(variance, weights, out=np.full_like(weights, np.inf), where=weights > 0)

    @property
    def measured(self) -> np.ndarray:
        """`data` with no guess in it: clipped pixels lie at the black level."""
        if self.clipped is None:
            return self.data
        floor = self.response.levelled(np.full_like(self.data, self.response.floor))
        return np.where(self.clipped, floor, self.data)

    def as_picture(self, u: np.ndarray) -> np.ndarray:
        """An object on the image's pixels, in the image's units. Empty regions stay dark."""
        return self.noise.from_working(u if self.empty is None else u * ~self.empty)

    def as_recorded(self, fitted: np.ndarray) -> np.ndarray:
        """Ku as the detector would have recorded it, in the image's units."""
        return self.noise.from_working(self.response.recorded(fitted))

    @cached_property
    def sigma_px(self) -> tuple[float, ...]:
        """The PSF's width along (z, y, x); 0 where it does not blur."""
        sigma = () if self.psf is None else self.psf.sigma_px
        return (0.0,) * (3 - len(sigma)) + sigma


def _levelled(
    values: np.ndarray, observed: np.ndarray, noise: Noise, response: Response
) -> np.ndarray:
    data = response.levelled(noise.to_working(values))
    fill_unobserved(data, observed)
    if (peak := float(np.abs(data).max())) > BRIGHTEST:
        raise ValueError(
            f"With this noise model the image reaches {peak:.3g} times its unit of noise, "
            f"and the limit is {BRIGHTEST:.0e}. Check the gain or sigma."
        )
    if isinstance(noise, PoissonNoise):
        read = noise.read_variance if response.read_variance is None else response.read_variance
        np.maximum(data, -_DEEPEST_READ_NOISE * read**0.5 / response.factor, out=data)
    return data


def fill_unobserved(data: np.ndarray, observed: np.ndarray) -> None:
    """Give each unobserved pixel the value of an observed one nearby."""
    seen = observed.any(axis=(1, 2))
    if not seen.any():
        data[...] = 0
        return
    for plane, mask in zip(data, observed, strict=True):  # plane by plane, to save memory
        if mask.any() and not mask.all():
            nearest = distance_transform_edt(~mask, return_distances=False, return_indices=True)
            plane[...] = plane[tuple(nearest)]
    for z in np.flatnonzero(~seen):
        others = np.flatnonzero(seen)
        data[z] = data[others[np.abs(others - z).argmin()]]
