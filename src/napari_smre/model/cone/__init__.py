"""The operator K of a widefield stack, in which every plane lights every other.

A convolution along z would need a grid twice as deep as the stack. Instead each plane is taken to
Fourier space by itself. There, K is one small real matrix for each lateral frequency k,

    (K u)[z](k) = sum over j of T(k)[z, j] u[j](k),

from the planes j of the grid to the planes z of the stack. Outside the stack the object is taken
to be constant over slabs of growing thickness, so that a few planes stand for all light from there.

A point's light is shared among the planes of the stack: u counts the photons that it sends there.
"""

from collections.abc import Iterable
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np
from scipy import fft

from napari_smre.compute.lanes import LANES
from napari_smre.compute.threads import cores_for, in_parts
from napari_smre.model.cone import matrices
from napari_smre.model.grid import Grid
from napari_smre.model.optics import OpticalPSF
from napari_smre.model.psf import gaussian_profile

# The frames of a film share one table, which lives as long as any of them.
_tables: WeakValueDictionary[tuple[Grid, OpticalPSF], np.ndarray] = WeakValueDictionary()


class Cone:
    """K and its adjoint, between the planes of the grid and those of the stack."""

    def __init__(self, grid: Grid, psf: OpticalPSF) -> None:
        self.grid, self.psf = grid, psf

    def forward(self, u: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """K u, on the first rows and columns of each plane of the stack, as `shape` says."""
        return self.planes(self._mixed(self.spectra(u), self.rows), shape)

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        """K^T v, for planes of the stack of any size. They are filled up with zeros."""
        return self.planes(self._mixed(self.spectra(v), self.rows.T.copy()), self.grid.shape)

    def softened(self, sigma_px: Iterable[float]) -> "Cone":
        """K G, with G the Gaussian that `blur.smooth` applies along y and x."""
        factors = []
        for sigma, size, count in zip(
            sigma_px, self.grid.shape[1:], self.table.shape, strict=False
        ):
            profile = gaussian_profile(sigma)
            phases = np.outer(np.arange(count * LANES), np.arange(len(profile)) - len(profile) // 2)
            factors.append((np.cos(2 * np.pi / size * phases) @ profile).astype(np.float32))
        other = Cone(self.grid, self.psf)
        both = np.outer(factors[0][: len(self.table)], factors[1])
        other.table = self.table * both.reshape(len(both), -1, 1, LANES)
        return other

    def spectra(self, planes: np.ndarray) -> np.ndarray:
        _, height, width = self.grid.shape
        workers = cores_for(planes.size)
        spectra = fft.rfft(planes.astype(np.float32, copy=False), width, workers=workers)
        return fft.fft(spectra, height, axis=1, overwrite_x=True, workers=workers)

    def planes(self, spectra: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The inverse of `spectra`, cut to the height and width of `shape`. It overwrites them."""
        workers = cores_for(spectra.size)
        rows = fft.ifft(spectra, axis=1, overwrite_x=True, workers=workers)[:, : shape[1]]
        return fft.irfft(rows, self.grid.shape[2], workers=workers)[..., : shape[2]]

    def _mixed(self, spectra: np.ndarray, rows: np.ndarray) -> np.ndarray:
        out = np.empty((len(rows), *spectra.shape[1:]), np.complex64)
        arrays = self.table, rows, spectra.view(np.float32), out.view(np.float32)
        in_parts(matrices.multiply, len(self.table), *arrays, pixels=self.grid.size)
        return out

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct (first, last + 1) defocus that an entry of T sums over, and each one's."""
        z = np.arange(self.grid.image_shape[0])[:, None]
        first, end = self.grid.depths
        spans = np.stack([z - end + 1, z - first + 1], axis=-1)
        distinct, rows = np.unique(spans.reshape(-1, 2), axis=0, return_inverse=True)
        return distinct, rows.reshape(spans.shape[:2])

    @property
    def rows(self) -> np.ndarray:
        """T(k)[z, j] is row `rows[z, j]` of the table."""
        return self._spans[1]

    @cached_property
    def table(self) -> np.ndarray:
        """The entries of T, as [ky, group of kx, row, kx in the group]. T is even in ky and kx."""
        if (table := _tables.get((self.grid, self.psf))) is not None:
            return table
        (depth, _, _), (_, height, width) = self.grid.image_shape, self.grid.shape
        spans = self._spans[0] - (lowest := self._spans[0].min())
        light = self.psf.quadrants(lowest + np.arange(spans.max()), (height // 2, width // 2))
        light = fft.dctn(light, type=1, axes=(1, 2), overwrite_x=True)
        light /= depth * light[-lowest, 0, 0]
        light = np.pad(light, [(1, 0), (0, 0), (0, -light.shape[2] % LANES)])
        sums = np.cumsum(light, axis=0, out=light).reshape(*light.shape[:2], -1, LANES)
        table = np.empty((*sums.shape[1:3], len(spans), LANES), np.float32)
        for row, (first, end) in enumerate(spans):
            table[:, :, row] = sums[end] - sums[first]
        _tables[self.grid, self.psf] = table
        return table
