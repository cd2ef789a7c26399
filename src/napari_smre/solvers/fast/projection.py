"""The split v = Ku: the projection onto the images that pass both tests, done in the dual.

With the root linearised at a recent v, a pixel's squared residual is h (v - c)^2. Let W be the
sum of the energy multipliers over the pixel, and P that of the light multipliers. The point
nearest to z is then

    v = c + (z - c - pixel_weights P) / (1 + h W).

The multipliers are not solved for: each takes one step per iteration, from where it was.

Under a penalty that differs from pixel to pixel, the same holds for v times the penalty's root.
"""

import copy
from collections.abc import Callable

import numpy as np

from napari_smre.compute.threads import Single, in_parts, kernel
from napari_smre.solvers.fast.active_windows import ActiveWindows
from napari_smre.solvers.fast.light_pyramid import LightPyramid
from napari_smre.statistics.criterion import Criterion

_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)
_LEAST_ROOT = np.float32(1e-3)
_UNSCALED = np.zeros((0, 0, 0), np.float32)


class Projection:
    """Holds z = v + (its scaled multiplier) and v on the grid, with penalty `rho`.

    After `set_scale`, it holds both times that scale.
    """

    def __init__(self, criterion: Criterion, v: np.ndarray, rho: float) -> None:
        self.rho, self.z, self.v = rho, v.copy(), v
        inner = v[criterion.problem.grid.inner]
        self.root = np.sqrt(np.maximum(inner + np.float32(criterion.energy.shift), 0.01))
        self.windows = ActiveWindows(inner.shape)
        self.pyramid = None if criterion.light is None else LightPyramid(criterion.light)
        self._scale = _UNSCALED

    def copy(self) -> "Projection":
        other = copy.copy(self)
        other.z, other.v, other.root = self.z.copy(), self.v.copy(), self.root.copy()
        other.windows = self.windows.copy()
        other.pyramid = None if self.pyramid is None else self.pyramid.copy()
        return other

    def adopt(self, criterion: Criterion) -> None:
        """Take on new thresholds and pixel_weights, for the same windows."""
        self.windows.adopt(criterion)
        if self.pyramid is not None:
            self.pyramid.adopt(criterion)

    def set_scale(self, scale: np.ndarray) -> None:
        """Multiply each pixel's penalty by scale^2, keeping v and the windows' multipliers."""
        self.v = self.unscaled * scale
        self._scale = scale

    @property
    def unscaled(self) -> np.ndarray:
        """v itself."""
        return self.v / self._scale if self._scale.size else self.v

    def urge(
        self, criterion: Criterion, blurred: np.ndarray, tolerance: float, reach: float
    ) -> bool:
        """If Ku fails by less than `reach` in score, urge the windows that lag; True if any do."""
        thresholds = criterion.thresholds
        slack = thresholds.loosened(tolerance).energy - thresholds.energy
        lags = self.windows.lags(criterion, blurred[criterion.problem.grid.inner])
        worst = lags.max(initial=0)
        if worst < reach:
            self.windows.urge(lags, slack / 2)
        return bool(slack < worst < reach)

    def rescale(self, rho: float) -> np.ndarray:
        """Change the penalty, keeping v and the multipliers. Returns 2 v - z."""
        factor = self.rho / rho
        multiplier = self.z - self.v
        multiplier *= np.float32(factor)
        np.add(self.v, multiplier, out=self.z)
        self.windows.rescale(factor)
        if self.pyramid is not None:
            self.pyramid.rescale(factor)
        self.rho = rho
        return np.subtract(self.v, multiplier, out=multiplier)

    def update(
        self,
        criterion: Criterion,
        blurred: np.ndarray,
        extrapolation: float,
        search: bool,
        scratch: np.ndarray,
    ) -> np.ndarray:
        """Take in the new Ku, and return 2 v - z. With `search`, look for new violators.

        `scratch` is room for three images: allocating them anew would cost a tenth of the time.
        """
        test, problem = criterion.energy, criterion.problem
        model = (test.target, np.float32(test.shift), problem.poisson)
        centre, excess, weight = scratch
        cover, reflected = self.windows.cover, np.empty_like(self.z)
        point = self.z, self.v, blurred, np.float32(extrapolation), self._scale
        self._on_rows(
            _linearise, *point, self.root, test.pixel_weights, *model, centre, excess, weight
        )
        if self.pyramid is not None:
            shares = test.pixel_weights
            if self._scale.size:
                shares = shares / self._scale[problem.grid.inner]
            self.pyramid.sweep(shares, centre, excess, weight, cover)
        # New windows wait for the next iteration, unless there were none: z would pass as it is.
        for _ in range(1 + (search and not len(self.windows.keys))):
            self.windows.sweep(excess, weight)
            self._on_rows(_settle, self.z, centre, excess, weight, cover, self.v, reflected)
            if search:
                self.windows.renew(criterion, self.unscaled[problem.grid.inner])
                search = False
        return reflected

    def _on_rows(self, function: Callable[..., None], *args: object) -> None:
        depth, height, _ = self.z.shape
        in_parts(function, depth * height, *args, pixels=self.z.size)


@kernel
def _linearise(
    start: int,
    stop: int,
    z: np.ndarray,
    v: np.ndarray,
    blurred: np.ndarray,
    extrapolation: Single,
    scale: np.ndarray,
    root: np.ndarray,
    pixel_weights: np.ndarray,
    target: np.ndarray,
    shift: Single,
    poisson: bool,
    centre: np.ndarray,
    excess: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Take Ku into z, and linearise around y^2 = v + shift:

    2 sqrt(v + shift) - X = (v - c) / y,  with  c = y (X - y) - shift.
    """
    nz, ny, nx = root.shape
    unscaled = np.empty(nx, np.float32)
    for row in range(start, stop):
        k, j = divmod(row, z.shape[1])
        point, last, fitted = z[k, j], v[k, j], blurred[k, j]
        for x in range(len(point)):
            point[x] += extrapolation * (fitted[x] - last[x])
        if k >= nz or j >= ny:
            continue
        c, e, h, goal, share = (
            centre[k, j],
            excess[k, j],
            weight[k, j],
            target[k, j],
            pixel_weights[k, j],
        )
        if scale.size:
            factor = scale[k, j]
            for x in range(nx):
                unscaled[x] = last[x] / factor[x]
            last = unscaled
        if poisson:
            y = root[k, j]
            for x in range(nx):
                # Far below the data the true curvature is X / 2y times that of the
                # linearisation, and a full move of y would oscillate.
                damping = min(_ONE, _TWO * y[x] / (goal[x] + _LEAST_ROOT))
                move = np.sqrt(max(last[x] + shift, _ZERO)) - y[x]
                y[x] = max(y[x] + damping * max(move, -y[x] / _TWO), _LEAST_ROOT)
            for x in range(nx):
                c[x] = y[x] * (goal[x] - y[x]) - shift
                h[x] = share[x] / (y[x] * y[x])
        else:
            for x in range(nx):
                c[x], h[x] = goal[x], share[x]
        if scale.size:
            factor = scale[k, j]
            for x in range(nx):
                c[x] *= factor[x]
                h[x] /= factor[x] * factor[x]
        for x in range(nx):
            e[x] = point[x] - c[x]


@kernel
def _settle(
    start: int,
    stop: int,
    z: np.ndarray,
    centre: np.ndarray,
    excess: np.ndarray,
    weight: np.ndarray,
    cover: np.ndarray,
    v: np.ndarray,
    reflected: np.ndarray,
) -> None:
    nz, ny, nx = centre.shape
    for row in range(start, stop):
        k, j = divmod(row, z.shape[1])
        point, nearest, out, inside = z[k, j], v[k, j], reflected[k, j], 0
        if k < nz and j < ny:
            c, e, h, w, inside = centre[k, j], excess[k, j], weight[k, j], cover[k, j], nx
            for x in range(nx):
                nearest[x] = c[x] + e[x] / (_ONE + h[x] * w[x])
        margin, unmoved = nearest[inside:], point[inside:]
        for x in range(len(margin)):
            margin[x] = unmoved[x]
        for x in range(len(out)):
            out[x] = _TWO * nearest[x] - point[x]
