"""The splits d = grad u and s = u: total variation, and non-negativity.

Each split x = A u is kept as one variable, z = x + (its scaled multiplier), from which both
follow: x = prox(z). An over-relaxed iteration is z += extrapolation (A u - x), and the u step then
needs A^T (2 x - z).
"""

import copy

import numpy as np

from napari_smre.compute.threads import Single, kernel
from napari_smre.model.grid import Grid

_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)


class Smoothness:
    """With penalties `rho_d` and `rho_s`. A `rho_s` of 0 leaves u free in sign."""

    def __init__(self, grid: Grid, u: np.ndarray, rho_d: float, rho_s: float) -> None:
        self.grid, self.rho_d, self.rho_s = grid, rho_d, rho_s
        self.z_d = np.stack([grid.slopes[a] * (np.roll(u, -1, a) - u) for a in grid.axes])
        self.z_s = u.copy()
        self.kept = np.ones_like(u)  # d = kept x z_d: the prox of the length shrinks it

    def copy(self) -> "Smoothness":
        other = copy.copy(self)
        other.z_d, other.z_s, other.kept = self.z_d.copy(), self.z_s.copy(), self.kept.copy()
        return other

    def rescale(self, rho_d: float, rho_s: float) -> None:
        """Change the penalties, keeping the variables and their multipliers."""
        if (rho_d, rho_s) != (self.rho_d, self.rho_s):
            factors = np.float32(self.rho_d / rho_d), np.float32(self.rho_s / rho_s if rho_s else 1)
            geometry = (*self.grid.links, *self.grid.signed_plane)
            _rescale(self.z_d, self.kept, self.z_s, *geometry, *factors)
        self.rho_d, self.rho_s = rho_d, rho_s

    def curvature(self) -> np.ndarray:
        """rho_d grad^T grad + rho_s, in Fourier space."""
        total = np.float32(self.rho_s)
        for axis, size in enumerate(self.grid.shape):
            waves = np.arange(size // 2 + 1 if axis == 2 else size)
            along = self.rho_d * (2 * self.grid.slopes[axis] * np.sin(np.pi * waves / size)) ** 2
            total = total + along.astype(np.float32).reshape(-1, *[1] * (2 - axis))
        return np.asarray(total)

    def update(self, u: np.ndarray, extrapolation: float, unit: float) -> np.ndarray:
        """Take in the new u, and return its share of the next right-hand side, over `unit`."""
        geometry = (self.grid.slopes, *self.grid.links)
        rho_d, rho_s = np.float32(self.rho_d / unit), np.float32(self.rho_s / unit)
        shrinkage = np.float32(1 / self.rho_d)
        _update_gradient(u, self.z_d, self.kept, *geometry, np.float32(extrapolation), shrinkage)
        right_side = np.empty_like(u)
        _right_side(
            u,
            self.z_d,
            self.kept,
            self.z_s,
            *geometry,
            *self.grid.signed_plane,
            np.float32(extrapolation),
            rho_d,
            rho_s,
            right_side,
        )
        return right_side


@kernel
def _move_split(
    z: np.ndarray,
    kept: np.ndarray,
    link: np.ndarray,
    here: np.ndarray,
    there: np.ndarray,
    slope: Single,
    extrapolation: Single,
    length: np.ndarray,
) -> None:
    """One row of one component. Where the link is cut, the prox leaves it alone: d = z."""
    for x in range(len(z)):
        d = z[x] * (_ONE + link[x] * (kept[x] - _ONE))
        z[x] += extrapolation * (slope * (there[x] - here[x]) - d)
        length[x] += link[x] * z[x] * z[x]


@kernel
def _update_gradient(
    u: np.ndarray,
    z_d: np.ndarray,
    kept: np.ndarray,
    slopes: np.ndarray,
    link_z: np.ndarray,
    link_y: np.ndarray,
    link_x: np.ndarray,
    extrapolation: Single,
    shrinkage: Single,
) -> None:
    nz, ny, nx = u.shape
    length, right = np.empty(nx, np.float32), np.empty(nx, np.float32)
    links = np.zeros((2, nx), np.float32)  # a cut row and a whole one
    links[1] = 1
    for z in range(nz):
        for y in range(ny):
            row, share = u[z, y], kept[z, y]
            for x in range(nx - 1):
                right[x] = row[x + 1]
            right[nx - 1] = row[0]
            length[:] = 1e-30
            _move_split(z_d[-1, z, y], share, link_x, row, right, slopes[2], extrapolation, length)
            below, link = u[z, (y + 1) % ny], links[int(link_y[y])]
            _move_split(z_d[-2, z, y], share, link, row, below, slopes[1], extrapolation, length)
            if nz > 1:
                behind, link = u[(z + 1) % nz, y], links[int(link_z[z])]
                _move_split(
                    z_d[0, z, y], share, link, row, behind, slopes[0], extrapolation, length
                )
            for x in range(nx):
                share[x] = max(_ONE - shrinkage / np.sqrt(length[x]), _ZERO)


@kernel
def _add_reflected(
    out: np.ndarray, weight: Single, z: np.ndarray, kept: np.ndarray, link: Single
) -> None:
    """out += weight (2 d - z)."""
    for x in range(len(out)):
        out[x] += weight * z[x] * (_ONE + _TWO * link * (kept[x] - _ONE))


@kernel
def _right_side(
    u: np.ndarray,
    z_d: np.ndarray,
    kept: np.ndarray,
    z_s: np.ndarray,
    slopes: np.ndarray,
    link_z: np.ndarray,
    link_y: np.ndarray,
    link_x: np.ndarray,
    height: int,
    width: int,
    extrapolation: Single,
    rho_d: Single,
    rho_s: Single,
    right_side: np.ndarray,
) -> None:
    """Update z_s, and set right_side = rho_d grad^T (2 d - z_d) + rho_s (2 s - z_s)."""
    nz, ny, nx = u.shape
    wz, wy, wx = rho_d * slopes[0], rho_d * slopes[1], rho_d * slopes[2]
    flux = np.empty(nx + 1, np.float32)
    for z in range(nz):
        for y in range(ny):
            out, row, sign, share, along = (
                right_side[z, y],
                u[z, y],
                z_s[z, y],
                kept[z, y],
                z_d[-1, z, y],
            )
            for x in range(nx):
                flux[x + 1] = wx * along[x] * (_ONE + _TWO * link_x[x] * (share[x] - _ONE))
            flux[0] = flux[nx]
            for x in range(nx):
                out[x] = flux[x] - flux[x + 1]
            if rho_s > 0:
                signed = width if y < height else 0
                for x in range(signed):
                    sign[x] += extrapolation * (row[x] - max(sign[x], _ZERO))
                    out[x] += rho_s * abs(sign[x])
                for x in range(signed, nx):
                    sign[x] += extrapolation * (row[x] - sign[x])
                    out[x] += rho_s * sign[x]
            _add_reflected(out, -wy, z_d[-2, z, y], share, link_y[y])
            _add_reflected(out, wy, z_d[-2, z, y - 1], kept[z, y - 1], link_y[y - 1])
            if nz > 1:
                _add_reflected(out, -wz, z_d[0, z, y], share, link_z[z])
                _add_reflected(out, wz, z_d[0, z - 1, y], kept[z - 1, y], link_z[z - 1])


@kernel
def _rescale(
    z_d: np.ndarray,
    kept: np.ndarray,
    z_s: np.ndarray,
    link_z: np.ndarray,
    link_y: np.ndarray,
    link_x: np.ndarray,
    height: int,
    width: int,
    factor_d: Single,
    factor_s: Single,
) -> None:
    """Multiply z - prox(z) by a factor."""
    nz, ny, nx = kept.shape
    for z in range(nz):
        for y in range(ny):
            for x in range(nx):
                growth = (_ONE - kept[z, y, x]) * (factor_d - _ONE)
                kept[z, y, x] /= _ONE + growth
                z_d[-1, z, y, x] *= _ONE + growth * link_x[x]
                z_d[-2, z, y, x] *= _ONE + growth * link_y[y]
                if nz > 1:
                    z_d[0, z, y, x] *= _ONE + growth * link_z[z]
                if z_s[z, y, x] < 0 and y < height and x < width:
                    z_s[z, y, x] *= factor_s
