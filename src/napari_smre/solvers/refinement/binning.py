"""Larger voxels for a PSF that is sampled far more finely than it needs.

The fits then take a fraction of the time, and converge in fewer steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from napari_smre.model.psf import PSF

Bins = tuple[int, ...]
FINEST_SIGMA = 1.5  # voxels: what is left of a PSF's sigma after binning, at least
_LOBES = 4  # of the Lanczos kernel that restores the pixels


def bins_for(sigma_px: Sequence[float]) -> Bins:
    """How many pixels along z, y and x go into one voxel of a fit."""
    lateral = min(sigma_px[1:])
    return tuple(max(int(sigma / FINEST_SIGMA), 1) for sigma in (sigma_px[0], lateral, lateral))


def block_means(values: np.ndarray, bins: Bins) -> np.ndarray:
    """Of an array whose sides are multiples of the bins."""
    for axis, count in enumerate(bins):
        if count > 1:
            blocks = np.moveaxis(values, axis, 0)
            total = sum((blocks[first::count] for first in range(1, count)), blocks[::count])
            values = np.moveaxis(total / np.float32(count), 0, axis)
    return np.ascontiguousarray(values)


@dataclass(frozen=True, eq=False)
class BinnedPSF(PSF):
    """From the centre of one block to the mean over another. `bins` are for the PSF's own axes."""

    psf: PSF
    bins: Bins

    @property
    def kernel(self) -> np.ndarray:
        return _binned(self.psf.kernel, self.bins)

    @property
    def profiles(self) -> tuple[np.ndarray, ...] | None:
        profiles = self.psf.profiles
        return profiles and tuple(
            _binned(p, (n,)) for p, n in zip(profiles, self.bins, strict=True)
        )

    @property
    def fwhm_px(self) -> tuple[float, ...]:
        return tuple(np.divide(self.psf.fwhm_px, self.bins).tolist())

    @property
    def spacing_nm(self) -> tuple[float, ...] | None:
        spacing = self.psf.spacing_nm
        return spacing and tuple(np.multiply(spacing, self.bins).tolist())

    def scaled(self, factor: float) -> "BinnedPSF":
        return BinnedPSF(self.psf.scaled(factor), self.bins)


def _binned(kernel: np.ndarray, bins: Bins) -> np.ndarray:
    for axis, count in enumerate(bins):
        if count > 1:
            widths = [(count * (a == axis),) * 2 for a in range(kernel.ndim)]
            # An even block has no pixel at its centre, so half of one counts at each end.
            block = np.minimum((count + 1) / 2 - np.abs(np.arange(-count, count + 1)), 1).clip(0)
            kernel = convolve1d(np.pad(kernel, widths), block, axis)
            centre = kernel.shape[axis] // 2
            kernel = kernel.take(np.arange(centre % count, 2 * centre + 1, count), axis)
    return kernel / kernel.sum()


def interpolated(values: np.ndarray, bins: Bins) -> np.ndarray:
    """From the centres of the blocks to those of their pixels."""
    for axis, count in enumerate(bins):
        if count > 1:
            phases = []
            for place in (np.arange(count) + 0.5) / count - 0.5:
                distances = np.arange(-_LOBES, _LOBES + 1) + place
                taps = np.sinc(distances) * np.sinc(distances / (_LOBES + 0.5))
                phases.append(convolve1d(values, taps / taps.sum(), axis, mode="nearest"))
            shape = np.multiply(values.shape, np.where(np.arange(3) == axis, count, 1))
            values = np.stack(phases, axis + 1).reshape(shape)
    return values
