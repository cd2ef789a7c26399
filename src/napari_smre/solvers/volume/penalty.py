"""The penalty of the widefield fit: a quadratic form in t, the root of the object.

    (slope |grad t|^2  +  bend (Laplacian t)^2  +  grad t' M grad t  +  darkness t^2) / level

The first two terms hold everywhere. The others hold in the stack, and follow an earlier fit, the
guide. With C the local mean of its (grad t)(grad t)', and N = (1 + C / (floor + isotropy tr C))^-1,
M = steering N^2 / (1 + tr C / 0.3)^yielding: stiff along a filament or a membrane and on the
background, and soft across.

The last term pushes light out of the places where the guide is dark, and so out of the stack.
"""

import numpy as np

from napari_smre.compute.threads import Single, in_parts, kernel
from napari_smre.model.blur import smooth
from napari_smre.model.grid import Grid
from napari_smre.solvers.volume.priors import Prior

_RIM = (2, 4, 4)  # voxels around the stack that are steered too
_STEEP = np.float32(0.3)
_ENTRIES = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
_ONE, _TWO, _QUARTER = np.float32(1), np.float32(2), np.float32(0.25)


class Penalty:
    """On a grid where the PSF is `fwhm_px` wide, for an object of about `level` photons a voxel."""

    def __init__(self, grid: Grid, fwhm_px: np.ndarray, prior: Prior, level: float) -> None:
        self._grid, self._prior, self._level = grid, prior, level
        # Lengths and derivatives are per lateral FWHM, and the sum is per volume of the PSF. So an
        # object's penalty does not depend on how finely it is sampled.
        self._slopes = (fwhm_px[-1] * grid.aspect[-1] / np.array(grid.aspect)).astype(np.float32)
        self._weight = float(2 / np.prod(fwhm_px) / level)
        self._along = np.square(self._slopes) * np.array([prior.axial, 1, 1], np.float32)
        self._box = tuple(n + 2 * rim for n, rim in zip(grid.image_shape, _RIM, strict=True))
        self._matrix: np.ndarray | None = None

    def follow(self, guide: np.ndarray) -> None:
        prior, reach = self._prior, self._prior.reach * self._slopes
        box = np.abs(self._cut(guide)) / np.float32(self._level**0.5)
        gradient = np.zeros((3, *self._box), np.float32)
        self._on_planes(_gradient, len(box) - 1, box, self._slopes, gradient)
        matrix = np.empty((len(_ENTRIES), *self._box), np.float32)
        for entry, (a, b) in zip(matrix, _ENTRIES, strict=True):
            entry[...] = smooth(gradient[a] * gradient[b], reach)
        del gradient
        scale = np.exp(np.float32(-prior.yielding) * np.log1p(matrix[:3].sum(0) / _STEEP))
        shaping = map(np.float32, (prior.floor, prior.isotropy, prior.steering * self._weight))
        self._on_planes(_stiffness, len(box), matrix, *shaping)
        matrix *= scale
        matrix[:, -1] = matrix[:, :, -1] = matrix[..., -1] = 0
        brightness = smooth(box * box, reach) / np.float32(prior.dark_level)
        self._darkness = np.float32(prior.darkness * self._weight) / (1 + brightness)
        self._matrix = matrix

    def curvature(self) -> np.ndarray:
        """About the diagonal of the form."""
        prior, total = self._prior, 2 * self._along.sum()
        level = self._weight * (prior.slope * total + prior.bend * 1.25 * total**2)
        diagonal = np.full(self._grid.shape, level, np.float32)
        if self._matrix is not None:
            steered = sum(m * s * s / 2 for m, s in zip(self._matrix, self._slopes, strict=False))
            self._paste(steered + self._darkness, diagonal)
        return diagonal

    def half_gradient(self, t: np.ndarray) -> np.ndarray:
        """Its inner product with t is the penalty."""
        prior, first, out = self._prior, np.empty_like(t), np.empty_like(t)
        self._on_planes(_laplacian, len(t), t, np.float32(0), self._along, first)
        slope, bend = np.float32(prior.slope * self._weight), np.float32(prior.bend * self._weight)
        self._on_planes(_laplacian, len(t), first, slope, bend * self._along, out)
        del first
        if self._matrix is not None:
            box, flux = self._cut(t), np.zeros((3, *self._box), np.float32)
            self._on_planes(_gradient, len(box) - 1, box, self._slopes, flux)
            self._on_planes(_flux, len(box), self._matrix, self._slopes, flux)
            box *= self._darkness
            self._on_planes(_add_divergence, len(box), flux, box)
            self._paste(box, out)
        return out

    def _cut(self, values: np.ndarray) -> np.ndarray:
        box = np.zeros(self._box, np.float32)
        self._on_planes(_exchange, len(box), values, box, _RIM, False)
        return box

    def _paste(self, box: np.ndarray, values: np.ndarray) -> None:
        self._on_planes(_exchange, len(box), values, box, _RIM, True)

    def _on_planes(self, function: Single, count: int, *args: object) -> None:
        in_parts(function, count, *args, pixels=self._grid.size)


@kernel
def _exchange(
    start: int, stop: int, grid: np.ndarray, box: np.ndarray, rim: tuple[int, ...], back: bool
) -> None:
    """Add the stack and its rim to the box, or the box `back` to the grid."""
    for z in range(start, stop):
        for y in range(box.shape[1]):
            row, cut = grid[z - rim[0], y - rim[1]], box[z, y]
            for there, here in ((row[-rim[2] :], cut[: rim[2]]), (row, cut[rim[2] :])):
                source, target = (here, there) if back else (there, here)
                for x in range(len(here)):
                    target[x] += source[x]


@kernel
def _laplacian(
    start: int, stop: int, t: np.ndarray, own: Single, along: np.ndarray, out: np.ndarray
) -> None:
    """out = own t - the weighted, periodic Laplacian of t."""
    nz, ny, nx = t.shape
    wz, wy, wx = along[0], along[1], along[2]
    centre = own + _TWO * (wz + wy + wx)
    for z in range(start, stop):
        for y in range(ny):
            row, to = t[z, y], out[z, y]
            a, b, c, d = t[z - 1, y], t[(z + 1) % nz, y], t[z, y - 1], t[z, (y + 1) % ny]
            for x in range(nx):
                to[x] = centre * row[x] - wz * (a[x] + b[x]) - wy * (c[x] + d[x])
            middle, right = to[1:], row[2:]
            for x in range(nx - 2):
                middle[x] -= wx * (row[x] + right[x])
            to[0] -= wx * (row[-1] + row[1])
            to[-1] -= wx * (row[-2] + row[0])


@kernel
def _gradient(start: int, stop: int, t: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
    """At the corners between eight voxels, where it is as sharp along oblique lines."""
    _, ny, nx = t.shape
    wz, wy, wx = _QUARTER * slopes[0], _QUARTER * slopes[1], _QUARTER * slopes[2]
    for z in range(start, stop):
        near, far, count = t[z].reshape(-1), t[z + 1].reshape(-1), (ny - 1) * nx - 1
        a, b, c, d = near, near[1:], near[nx:], near[nx + 1 :]
        e, f, g, h = far, far[1:], far[nx:], far[nx + 1 :]
        along_z, along_y, along_x = out[0, z].ravel(), out[1, z].ravel(), out[2, z].ravel()
        for i in range(count):
            along_z[i] = wz * (e[i] + f[i] + g[i] + h[i] - a[i] - b[i] - c[i] - d[i])
        for i in range(count):
            along_y[i] = wy * (c[i] + d[i] + g[i] + h[i] - a[i] - b[i] - e[i] - f[i])
        for i in range(count):
            along_x[i] = wx * (b[i] + d[i] + f[i] + h[i] - a[i] - c[i] - e[i] - g[i])


@kernel
def _flux(start: int, stop: int, matrix: np.ndarray, slopes: np.ndarray, field: np.ndarray) -> None:
    """Multiply a field by M, and by the factors of `_gradient`."""
    wz, wy, wx = _QUARTER * slopes[0], _QUARTER * slopes[1], _QUARTER * slopes[2]
    for z in range(start, stop):
        p, q, r = field[0, z].ravel(), field[1, z].ravel(), field[2, z].ravel()
        a, b, c = matrix[0, z].ravel(), matrix[1, z].ravel(), matrix[2, z].ravel()
        d, e, f = matrix[3, z].ravel(), matrix[4, z].ravel(), matrix[5, z].ravel()
        for i in range(len(p)):
            u, v, w = p[i], q[i], r[i]
            p[i] = wz * (a[i] * u + d[i] * v + e[i] * w)
            q[i] = wy * (d[i] * u + b[i] * v + f[i] * w)
            r[i] = wx * (e[i] * u + f[i] * v + c[i] * w)


@kernel
def _add_divergence(start: int, stop: int, flux: np.ndarray, out: np.ndarray) -> None:
    """The adjoint of the differences in `_gradient`. The flux is zero on the last faces."""
    nx = out.shape[2]
    for z in range(start, stop):
        for plane, sz in ((z, -_ONE), (z - 1, _ONE)):
            p, q, r = flux[0, plane].ravel(), flux[1, plane].ravel(), flux[2, plane].ravel()
            for offset, sy, sx in (
                (0, -_ONE, -_ONE),
                (1, -_ONE, _ONE),
                (nx, _ONE, -_ONE),
                (nx + 1, _ONE, _ONE),
            ):
                to = out[z].ravel()[offset:]
                for i in range(len(to)):
                    to[i] += sz * p[i] + sy * q[i] + sx * r[i]


@kernel
def _stiffness(
    start: int, stop: int, matrix: np.ndarray, floor: Single, isotropy: Single, steering: Single
) -> None:
    """Overwrite C with M, both as [[a, d, e], [d, b, f], [e, f, c]]."""
    for z in range(start, stop):
        aa, bb, cc = matrix[0, z].ravel(), matrix[1, z].ravel(), matrix[2, z].ravel()
        dd, ee, ff = matrix[3, z].ravel(), matrix[4, z].ravel(), matrix[5, z].ravel()
        for i in range(len(aa)):
            unit = _ONE / (floor + isotropy * (aa[i] + bb[i] + cc[i]))
            a, b, c = aa[i] * unit + _ONE, bb[i] * unit + _ONE, cc[i] * unit + _ONE
            d, e, f = dd[i] * unit, ee[i] * unit, ff[i] * unit
            first, second, third = b * c - f * f, e * f - d * c, d * f - b * e
            inverse = _ONE / (a * first + d * second + e * third)
            b, c, f = (
                (a * c - e * e) * inverse,
                (a * b - d * d) * inverse,
                (d * e - a * f) * inverse,
            )
            a, d, e = first * inverse, second * inverse, third * inverse
            aa[i], dd[i] = steering * (a * a + d * d + e * e), steering * (a * d + d * b + e * f)
            bb[i], ee[i] = steering * (d * d + b * b + f * f), steering * (a * e + d * f + e * c)
            cc[i], ff[i] = steering * (e * e + f * f + c * c), steering * (d * e + b * f + f * c)
