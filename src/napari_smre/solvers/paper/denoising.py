"""The u step: denoising by total variation, with a step size tau that may vary with the pixel.

    argmin  sum (u - f)^2 / (2 tau)  +  sum |grad u|  +  gamma sum u^2      (and u >= 0)

It is solved in the dual, where |grad u| is the largest <xi, grad u> with |xi| <= 1. Given xi,
u = (f - tau grad^T xi) / (1 + 2 gamma tau), cut off at zero if need be. xi ascends along grad u
and is projected back (Chambolle's method, with Beck and Teboulle's momentum).
"""

import numpy as np

from napari_smre.compute.threads import kernel
from napari_smre.model.grid import Grid

_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)


class Denoiser:
    """`xi`, with a component for each of (z, y, x), is updated in place from call to call."""

    def __init__(self, grid: Grid, xi: np.ndarray, gamma: float, non_negative: bool) -> None:
        self.xi = xi
        self._gamma, self._non_negative = np.float32(gamma), non_negative
        slopes = grid.slopes * (np.array(grid.shape) > 1)
        wz, wy, wx = (slope * link for slope, link in zip(slopes, grid.links, strict=True))
        self._weights = wz, wy, wx
        self._slope_sum = np.float32(max(slopes.sum(), 1))

    def __call__(self, f: np.ndarray, tau: np.ndarray, steps: int) -> np.ndarray:
        u, ahead = np.empty_like(f), self.xi.copy()
        model = (f, tau, self._gamma, self._non_negative)
        for step in range(steps):
            _object_of(ahead, *model, *self._weights, u)
            momentum = np.float32(step / (step + 3))
            _ascend(self.xi, ahead, u, tau, self._slope_sum, momentum, *self._weights)
        _object_of(self.xi, *model, *self._weights, u)
        return u


@kernel
def _object_of(
    xi: np.ndarray,
    f: np.ndarray,
    tau: np.ndarray,
    gamma: np.float32,
    non_negative: bool,
    wz: np.ndarray,
    wy: np.ndarray,
    wx: np.ndarray,
    u: np.ndarray,
) -> None:
    """The u that belongs to xi. The index -1 closes the periodic grid."""
    nz, ny, nx = u.shape
    for z in range(nz):
        for y in range(ny):
            for x in range(nx):
                adjoint = wz[z - 1] * xi[0, z - 1, y, x] - wz[z] * xi[0, z, y, x]
                adjoint += wy[y - 1] * xi[1, z, y - 1, x] - wy[y] * xi[1, z, y, x]
                adjoint += wx[x - 1] * xi[2, z, y, x - 1] - wx[x] * xi[2, z, y, x]
                t = tau[z, y, x]
                value = (f[z, y, x] - t * adjoint) / (_ONE + _TWO * gamma * t)
                u[z, y, x] = max(value, _ZERO) if non_negative else value


@kernel
def _ascend(
    xi: np.ndarray,
    ahead: np.ndarray,
    u: np.ndarray,
    tau: np.ndarray,
    slope_sum: np.float32,
    momentum: np.float32,
    wz: np.ndarray,
    wy: np.ndarray,
    wx: np.ndarray,
) -> None:
    """One projected step from `ahead`, at the rate that Gershgorin's theorem allows."""
    nz, ny, nx = u.shape
    for z in range(nz):
        for y in range(ny):
            z1, y1 = (z + 1) % nz, (y + 1) % ny
            for x in range(nx):
                x1 = x + 1 if x + 1 < nx else 0
                reach = tau[z, y, x] + max(tau[z1, y, x], tau[z, y1, x], tau[z, y, x1])
                rate = _ONE / (_TWO * slope_sum * reach)
                a = ahead[0, z, y, x] + rate * wz[z] * (u[z1, y, x] - u[z, y, x])
                b = ahead[1, z, y, x] + rate * wy[y] * (u[z, y1, x] - u[z, y, x])
                c = ahead[2, z, y, x] + rate * wx[x] * (u[z, y, x1] - u[z, y, x])
                shrink = _ONE / np.sqrt(max(a * a + b * b + c * c, _ONE))
                for axis, new in enumerate((shrink * a, shrink * b, shrink * c)):
                    ahead[axis, z, y, x] = new + momentum * (new - xi[axis, z, y, x])
                    xi[axis, z, y, x] = new
