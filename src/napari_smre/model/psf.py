"""What every point spread function offers, and the Gaussian one."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce

import numpy as np

from napari_smre import arguments

FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
NARROWEST_FWHM_PX = 0.02
WIDEST_FWHM_PX = 200.0

Lengths = float | tuple[float, ...]


class PSF(ABC):
    """A blur on the pixels of an image (two axes) or the voxels of a stack (three)."""

    @property
    @abstractmethod
    def kernel(self) -> np.ndarray:
        """The weights: odd in size, centred, non-negative, with sum 1."""

    @property
    @abstractmethod
    def fwhm_px(self) -> tuple[float, ...]:
        """The full width at half maximum along each axis, in pixels."""

    @property
    @abstractmethod
    def spacing_nm(self) -> tuple[float, ...] | None:
        """The pixel size along each axis, if known."""

    @abstractmethod
    def scaled(self, factor: float) -> "PSF":
        """The same shape, `factor` times as wide."""

    @property
    def ndim(self) -> int:
        return len(self.fwhm_px)

    @property
    def sigma_px(self) -> tuple[float, ...]:
        """The standard deviations of the Gaussian that is as wide."""
        return tuple(width / FWHM_PER_SIGMA for width in self.fwhm_px)

    @property
    def profiles(self) -> tuple[np.ndarray, ...] | None:
        """One symmetric profile per axis, if the kernel is their product."""
        return None

    @property
    def has_cone(self) -> bool:
        """Whether every plane of a stack gets all the light of a point, as in a widefield one."""
        return False

    @property
    def leaves_choice(self) -> bool:
        """Whether the data have a say in it. A result's `psf` holds what they chose."""
        return False

    def kernel_for(self, shape: tuple[int, ...]) -> np.ndarray:
        """The weights that act on an image of that shape. Only a cone's exceed `kernel`."""
        return self.kernel

    def xz_section(self) -> np.ndarray:
        """The (z, x) plane through the centre of a 3D PSF, on its voxels, with a peak of 1."""
        if self.ndim != 3:
            raise ValueError("Only a PSF with a z step has an XZ section.")
        plane = self.kernel[:, self.kernel.shape[1] // 2]
        return plane / max(plane.max(), 1e-300)


@dataclass(frozen=True)
class GaussianPSF(PSF):
    """The sampled, normalised Gaussian that `scipy.ndimage.gaussian_filter` applies.

    Sizes are in nanometres. Single numbers give a 2D PSF; tuples give one value per axis, in the
    order (y, x) or (z, y, x).

    >>> GaussianPSF(fwhm_nm=250, pixel_size_nm=50).fwhm_px
    (5.0, 5.0)
    >>> GaussianPSF(fwhm_nm=(600, 250, 250), pixel_size_nm=(200, 50, 50)).ndim
    3
    """

    fwhm_nm: Lengths
    pixel_size_nm: Lengths

    def __post_init__(self) -> None:
        fwhm = arguments.lengths("The FWHM", self.fwhm_nm)
        pixel = arguments.lengths("The pixel size", self.pixel_size_nm)
        if isinstance(fwhm, tuple) and isinstance(pixel, tuple) and len(fwhm) != len(pixel):
            raise ValueError(
                f"The FWHM has {len(fwhm)} values and the pixel size has {len(pixel)}: "
                "give both for the same axes."
            )
        object.__setattr__(self, "fwhm_nm", fwhm)
        object.__setattr__(self, "pixel_size_nm", pixel)
        sizes = zip(self._per_axis(fwhm), self.spacing_nm, strict=True)
        for width, step in sizes:
            if not NARROWEST_FWHM_PX <= width / step <= WIDEST_FWHM_PX:
                suspect = "pixel size" if width > step else "FWHM"
                raise ValueError(
                    f"A FWHM of {width:g} nm on pixels of {step:g} nm is {width / step:.3g} "
                    f"pixels wide, outside the range of {NARROWEST_FWHM_PX:g} to "
                    f"{WIDEST_FWHM_PX:g}. Is the {suspect} in micrometres? Give both in nanometres."
                )

    def _per_axis(self, value: Lengths) -> tuple[float, ...]:
        ndim = max(np.size(self.fwhm_nm), np.size(self.pixel_size_nm), 2)
        return value if isinstance(value, tuple) else (value,) * ndim

    @property
    def spacing_nm(self) -> tuple[float, ...]:
        return self._per_axis(self.pixel_size_nm)

    @property
    def fwhm_px(self) -> tuple[float, ...]:
        return tuple(np.divide(self._per_axis(self.fwhm_nm), self.spacing_nm).tolist())

    @property
    def profiles(self) -> tuple[np.ndarray, ...]:
        return tuple(gaussian_profile(sigma) for sigma in self.sigma_px)

    @property
    def kernel(self) -> np.ndarray:
        return reduce(np.multiply.outer, self.profiles)

    def scaled(self, factor: float) -> "GaussianPSF":
        fwhm = self.fwhm_nm
        wider = tuple(f * factor for f in fwhm) if isinstance(fwhm, tuple) else fwhm * factor
        return GaussianPSF(wider, self.pixel_size_nm)


def gaussian_profile(sigma: float) -> np.ndarray:
    """A normalised Gaussian, cut off at four sigma. Sigma 0 gives the identity."""
    radius = int(4 * sigma + 0.5)
    if radius == 0:
        return np.ones(1)
    profile = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return profile / profile.sum()
