"""The operator K of a widefield stack, in which every plane lights every other.

A convolution along z would need a grid twice as deep as the stack. Instead each plane is taken to
Fourier space by itself. There, K is one small real matrix for each lateral frequency k,

    (K u)[z](k) = sum over j of T(k)[z, j] u[j](k),

from the planes j of the grid to the planes z of the stack. Outside the stack the object is taken
to be constant over slabs of growing thickness, so that a few planes stand for all light from there.
Where the PSF varies with depth, each zone of a few planes j has its own.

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
from napari_smre.model.optics import WidefieldPSF
from napari_smre.model.psf import gaussian_profile

_MOST_ZONES, _THINNEST_ZONE = 12, 3  # planes
# The frames of a film share one table, which lives as long as any of them.
_tables: WeakValueDictionary[tuple[Grid, WidefieldPSF], np.ndarray] = WeakValueDictionary()


class Cone:
    """K and its adjoint, between the planes of the grid and those of the stack."""

    def __init__(self, grid: Grid, psf: WidefieldPSF) -> None:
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
    def _zones(self) -> tuple[list[WidefieldPSF], np.ndarray]:
        """The PSF of each zone of depth, and the zone of each plane of the grid."""
        depth = self.grid.image_shape[0]
        count = max(min(depth // _THINNEST_ZONE, _MOST_ZONES), 1) if self.psf.varies else 1
        middles = (np.arange(count) + 0.5 - count / 2) * depth / count + self.grid.shift
        zones = np.clip(self.grid.depths[0], 0, depth - 1) * count // depth
        return [self.psf.at_plane(middle) for middle in middles], zones

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct (zone, first defocus, last + 1) of the entries of T, and each entry's."""
        z = np.arange(self.grid.image_shape[0])[:, None]
        first, end = self.grid.depths
        spans = np.stack(np.broadcast_arrays(self._zones[1], z - end + 1, z - first + 1), axis=-1)
        distinct, rows = np.unique(spans.reshape(-1, 3), axis=0, return_inverse=True)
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
        spans, reach = self._spans[0], (height // 2, width // 2)
        table = np.empty((reach[0] + 1, reach[1] // LANES + 1, len(spans), LANES), np.float32)
        for zone, psf in enumerate(self._zones[0]):
            rows = np.flatnonzero(spans[:, 0] == zone)
            lowest, end = spans[rows, 1].min(), spans[rows, 2].max()
            light = psf.quadrants(np.arange(lowest, end), reach)
            light = fft.dctn(light, type=1, axes=(1, 2), overwrite_x=True)
            light /= depth * light[-lowest, 0, 0]
            light = np.pad(light, [(1, 0), (0, 0), (0, -light.shape[2] % LANES)])
            sums = np.cumsum(light, axis=0, out=light).reshape(*light.shape[:2], -1, LANES)
            for row in rows:
                table[:, :, row] = sums[spans[row, 2] - lowest] - sums[spans[row, 1] - lowest]
        _tables[self.grid, self.psf] = table
        return table
