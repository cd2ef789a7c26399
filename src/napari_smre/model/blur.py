"""The operator K: convolution with a PSF on a grid."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from napari_smre.compute.threads import in_parts, kernel
from napari_smre.model.cone import Cone
from napari_smre.model.grid import Grid
from napari_smre.model.optics import WidefieldPSF
from napari_smre.model.psf import PSF, gaussian_profile

_PAIRS = 3
_MOST_DIRECT_TAPS = 200  # with more, two FFTs are faster


class Blur:
    """K and its adjoint, for float32 arrays of the grid's shape. No PSF means no blur.

    It is a periodic convolution, unless the grid has slabs. Then it is the `cone`, and K u is zero
    in the planes outside the stack.
    """

    def __init__(self, grid: Grid, psf: PSF | None) -> None:
        self.grid, self.psf = grid, psf
        self.cone = Cone(grid, psf) if grid.slabs and isinstance(psf, WidefieldPSF) else None
        profiles = () if psf is None else psf.profiles
        self._profiles = (
            None if profiles is None else (np.ones(1),) * (3 - len(profiles)) + profiles
        )
        # The weights of its separable form, summed over the axes.
        self.taps = math.inf if self._profiles is None else sum(map(len, self._profiles))
        self._direct = self._profiles if self.taps <= _MOST_DIRECT_TAPS else None

    @cached_property
    def otf(self) -> np.ndarray:
        """K in Fourier space: float32 for a symmetric PSF, else complex64. A cone has none."""
        assert self.cone is None
        shape = self.grid.shape
        if self.psf is not None and self._profiles is None:
            weights = self.psf.kernel[(None,) * (3 - self.psf.ndim)]
            return self.grid.transform(_wrapped(weights, shape).astype(np.float32))
        along_z, along_y, along_x = (
            fft.fft(_wrapped(profile, (size,))).real.astype(np.float32)
            for profile, size in zip(self._profiles or (), shape, strict=True)
        )
        return along_z[:, None, None] * along_y[:, None] * along_x[: shape[2] // 2 + 1]

    def __call__(self, u: np.ndarray) -> np.ndarray:
        if self.cone is not None:
            outside = len(u) - self.grid.image_shape[0]
            return np.pad(self.cone.forward(u, u.shape), [(0, outside), (0, 0), (0, 0)])
        if self._direct is not None:
            return convolve(u, self._direct)
        return self._multiply(u, self.otf)

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        if self.cone is not None:
            return self.cone.adjoint(v[: self.grid.image_shape[0]])
        return self(v) if self._profiles is not None else self._multiply(v, self.otf.conj())

    def _multiply(self, u: np.ndarray, factor: np.ndarray) -> np.ndarray:
        spectrum = self.grid.transform(u.astype(np.float32, copy=False))
        spectrum *= factor
        return self.grid.transform_back(spectrum)


def smooth(u: np.ndarray, sigma: Iterable[float]) -> np.ndarray:
    """A periodic Gaussian filter on a (z, y, x) array."""
    widths = [s if size > 1 else 0.0 for s, size in zip(sigma, u.shape, strict=True)]
    return convolve(u, [gaussian_profile(width) for width in widths])


def convolve(u: np.ndarray, profiles: Sequence[np.ndarray]) -> np.ndarray:
    """Periodic convolution of a (z, y, x) array with one symmetric profile per axis."""
    u = np.require(u, np.float32, ["C", "W"])
    along_z, along_y, along_x = map(_half, profiles)
    rows = u.shape[0] * u.shape[1]
    if len(along_z) > 1:
        source, u = u, np.empty_like(u)
        in_parts(_convolve_z, rows, source, along_z, u, pixels=u.size)
    out = np.empty_like(u)
    in_parts(_convolve_yx, rows, u, along_y, along_x, out, pixels=u.size)
    return out


def _half(profile: np.ndarray) -> np.ndarray:
    """The centre and one side, filled up with zeros to whole groups of taps."""
    reach = len(profile) // 2
    half = np.zeros(1 + reach + -reach % _PAIRS, np.float32)
    half[: reach + 1] = profile[reach:]
    return half


def _wrapped(weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Centred weights laid on a periodic grid, with their centre at index 0."""
    index = [(np.arange(n) - n // 2) % size for n, size in zip(weights.shape, shape, strict=True)]
    laid = np.zeros(shape)
    np.add.at(laid, np.ix_(*index), weights)
    return laid


@kernel
def _set_scaled(total: np.ndarray, weight: float, row: np.ndarray) -> None:
    for x in range(len(total)):
        total[x] = weight * row[x]


@kernel
def _add_taps(
    total: np.ndarray, half: np.ndarray, source: np.ndarray, behind: np.ndarray, ahead: np.ndarray
) -> None:
    """total += the sum over k >= 1 of half[k] (source[behind[k]:] + source[ahead[k]:]).

    Three pairs at a time: with one, storing the total takes as long as the arithmetic.
    """
    for k in range(1, len(half), _PAIRS):
        a, b, c = source[behind[k] :], source[behind[k + 1] :], source[behind[k + 2] :]
        d, e, f = source[ahead[k] :], source[ahead[k + 1] :], source[ahead[k + 2] :]
        first, second, third = half[k], half[k + 1], half[k + 2]
        for x in range(len(total)):
            total[x] += first * (a[x] + d[x]) + second * (b[x] + e[x]) + third * (c[x] + f[x])


@kernel
def _convolve_z(start: int, stop: int, u: np.ndarray, half: np.ndarray, out: np.ndarray) -> None:
    nz, ny, nx = u.shape
    flat, behind, ahead = (
        u.reshape(-1),
        np.empty(len(half), np.int64),
        np.empty(len(half), np.int64),
    )
    for row in range(start, stop):
        y, z = divmod(row, nz)  # z runs fastest, so that the rows in use stay in the cache
        for k in range(len(half)):
            behind[k], ahead[k] = ((z - k) % nz * ny + y) * nx, ((z + k) % nz * ny + y) * nx
        _set_scaled(out[z, y], half[0], u[z, y])
        _add_taps(out[z, y], half, flat, behind, ahead)


@kernel
def _convolve_yx(
    start: int, stop: int, u: np.ndarray, half_y: np.ndarray, half_x: np.ndarray, out: np.ndarray
) -> None:
    _, ny, nx = u.shape
    flat, above, below = (
        u.reshape(-1),
        np.empty(len(half_y), np.int64),
        np.empty(len(half_y), np.int64),
    )
    reach = len(half_x) - 1
    left, right = np.arange(reach, -1, -1), np.arange(reach, 2 * reach + 1)
    padded = np.empty(nx + 2 * reach, np.float32)
    line = padded[reach : reach + nx]
    for row in range(start, stop):
        z, y = divmod(row, ny)
        for k in range(len(half_y)):
            above[k], below[k] = (z * ny + (y - k) % ny) * nx, (z * ny + (y + k) % ny) * nx
        _set_scaled(line, half_y[0], u[z, y])
        _add_taps(line, half_y, flat, above, below)
        for k in range(reach):
            padded[k] = line[(k - reach) % nx]
            padded[reach + nx + k] = line[k % nx]
        _set_scaled(out[z, y], half_x[0], line)
        _add_taps(out[z, y], half_x, padded, left, right)
