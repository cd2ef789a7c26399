"""The linear system of ADMM's u step under a cone, solved exactly for each lateral frequency."""

import numpy as np

from napari_smre.compute.lanes import LANES
from napari_smre.compute.threads import in_parts
from napari_smre.model.cone import Cone, matrices


class Inverse:
    """Solves (weight K^T K + roughness grad^T grad + ridge) u = b + weight K^T v, again and again.

    The gradient is periodic, with the grid's slopes. Each solve moves on from the u before it.
    """

    def __init__(self, cone: Cone, u: np.ndarray) -> None:
        self._cone, self._columns = cone, cone.rows.T.copy()
        frequencies, planes = cone.table.shape[:2], len(u)
        self._factors = np.empty((*frequencies, planes * (planes + 1) // 2, LANES), np.float32)
        self._u = np.empty((*frequencies, planes, matrices.SHARING), np.float32)
        spectra = cone.spectra(u).view(np.float32)
        for ky, gathered in enumerate(self._u):
            matrices.gather(spectra, ky, gathered)

    def factorise(self, weight: float, roughness: float, ridge: float) -> None:
        grid, (rows, groups) = self._cone.grid, self._cone.table.shape[:2]
        along_y, along_x = (
            (2 * grid.slopes[axis] * np.sin(np.pi * np.arange(count) / grid.shape[axis])) ** 2
            for axis, count in ((1, rows), (2, groups * LANES))
        )
        diagonal = (ridge + roughness * np.add.outer(along_y, along_x)).astype(np.float32)
        self._terms = np.float32(weight), diagonal, np.float32(roughness * grid.slopes[0] ** 2)
        arrays = self._cone.table, self._columns, *self._terms, self._factors
        in_parts(matrices.factorise, rows, *arrays, pixels=grid.size)

    def solve(self, b: np.ndarray, shortfall: np.ndarray) -> None:
        """From the spectra of b and of v - Ku. They are overwritten with those of u and of Ku."""
        cone, spectra = self._cone, (b.view(np.float32), shortfall.view(np.float32))
        arrays = cone.table, cone.rows, self._columns, self._factors, *self._terms, self._u
        in_parts(matrices.correct, len(self._u), *arrays, *spectra, pixels=cone.grid.size)
