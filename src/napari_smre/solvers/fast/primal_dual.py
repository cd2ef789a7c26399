"""Chambolle and Pock's method, over-relaxed, with step sizes that follow the light.

With y the multiplier of Ku and p that of grad u, an iteration is

    u' = max(u - tau (K^T y + grad^T p), 0) / (1 + 2 gamma tau)
    y' = sigma_y (z - v),  where v is the projection of  z = K (2 u' - u) + y / sigma_y
    p' = p + sigma_p grad (2 u' - u),  cut to length 1

and then each variable moves `_RELAXATION` times its way. For any heights a > 0 and any weights A
and B, Schur's test shows that these steps are short enough to converge:

    sigma_y = A / Ka,   sigma_p <= B / a,   1 / tau = K^T A / a + 2 (sum of the adjoining sigma_p).

With a the height of the object above its darkest place, a peak moves by thousands of photons while
the black beside it moves by a fraction of one. And u is never negative: ADMM's is, a little, and
clipping it adds light that a black background forbids.
"""

import copy
from collections.abc import Iterator
from itertools import count

import numpy as np

from napari_smre.compute.threads import Single, in_parts, kernel, together
from napari_smre.model.blur import smooth
from napari_smre.solvers.fast.iteration import SEARCH_EVERY
from napari_smre.solvers.fast.projection import Projection
from napari_smre.solvers.fast.stopping import CHECK_EVERY, StoppingRule
from napari_smre.statistics.criterion import Criterion

_RELAXATION = np.float32(1.8)
_FIRST_WEIGHTS = np.array([8.0, 3.0])  # A at a signal-to-noise ratio of 1, and B
_RISE, _MOST_RISES = np.array([2.0, 1.15]), 16
_ADAPT_EVERY = 2 * CHECK_EVERY
_LULL = 2.0  # the weights rise while the cost wanders by less than so many times what is allowed
_PATIENCE = 10.0  # and in any case after this many iterations, over the root of the tolerance
_RESUMED_RISES = 2
_UNOBSERVED_WEIGHT = np.float32(1e-3)
_NEGLIGIBLE = np.float32(1e-12)  # what fades further would reach the denormals, which are slow
_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)


class PrimalDual:
    """All that a later solve needs to continue. It starts at `u`, whose darkest level is `base`."""

    def __init__(self, criterion: Criterion, gamma: float, u: np.ndarray, base: float) -> None:
        self.criterion, self.gamma, self.converged = criterion, gamma, False
        problem = criterion.problem
        self._base, self._rises = np.float32(base), 0
        self._u, self._blurred = u.copy(), problem.blur(u)
        self._heights = self._heights_of(u)
        self._y = np.zeros_like(u)
        self._p = np.zeros((len(problem.grid.axes), *u.shape), np.float32)
        self.projection = Projection(criterion, self._blurred.copy(), 1.0)

    def resumed(self, criterion: Criterion, u: np.ndarray) -> "PrimalDual":
        """A copy, for other thresholds or a similar PSF."""
        other = copy.copy(self)
        other.criterion, other.projection = criterion, self.projection.copy()
        other._u, other._blurred = u.copy(), criterion.problem.blur(u)
        other._y, other._p = self._y.copy(), self._p.copy()
        if criterion.problem is not self.criterion.problem:
            other.loosen()
        elif self.converged:
            other._rises = min(self._rises, _RESUMED_RISES)
        return other

    def loosen(self) -> None:
        """Let the next round start with long steps."""
        self.converged, self._rises = False, 0

    def round(self, rule: StoppingRule) -> Iterator[np.ndarray]:
        """The objects that the iteration gives while its steps follow the light, and shrink."""
        criterion, projection = self.criterion, self.projection
        projection.adopt(criterion)
        scratch = np.empty((3, *criterion.problem.grid.image_shape), np.float32)
        steps, patience = self._step_sizes(), _PATIENCE * rule.slowness / rule.tolerance**0.5
        for iteration in count(1):
            u, blurred = self._advance(*steps, iteration % SEARCH_EVERY == 1, scratch)
            is_checked = iteration % CHECK_EVERY == 0
            v = projection.unscaled if is_checked else projection.v
            self.converged = rule.is_met(iteration, u, blurred, v)
            if is_checked and self._rises:
                projection.urge(criterion, blurred, rule.tolerance, np.inf)
            del blurred, v
            yield u
            if iteration % _ADAPT_EVERY == 0 and self._rises < _MOST_RISES:
                self._rises += rule.unsettled <= _LULL or iteration >= patience
                # Halfway only: step sizes that jump would kick the object.
                self._heights = np.sqrt(self._heights * self._heights_of(u))
                steps = self._step_sizes()

    def _heights_of(self, u: np.ndarray) -> np.ndarray:
        return smooth(np.abs(u - self._base), (1, 1, 1)) + self._deviation(self._base)

    def _deviation(self, level: np.ndarray | np.float32) -> np.ndarray | np.float32:
        """Of the noise."""
        problem = self.criterion.problem
        floor = np.float32(problem.read_variance + 1)
        return np.sqrt(np.maximum(level, _ZERO) + floor) if problem.poisson else _ONE

    def _step_sizes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """tau, the root of sigma_y, and sigma_p."""
        problem, heights = self.criterion.problem, self._heights
        grid = problem.grid
        fidelity, flatness = (_FIRST_WEIGHTS * _RISE**self._rises).astype(np.float32)
        seen = np.maximum(problem.blur(heights), heights.min())
        # The higher the signal-to-noise ratio, the larger the multiplier that sharpens an edge.
        weights = fidelity * np.sqrt(seen / self._deviation(seen + self._base))
        weights[~grid.embed(problem.observed)] = _UNOBSERVED_WEIGHT
        scale = np.sqrt(weights / seen)
        self.projection.set_scale(scale)
        highest = heights.copy()
        for axis in grid.axes:
            np.maximum(highest, np.roll(heights, -1, axis), out=highest)
        sigma_p = flatness / highest
        rates = np.maximum(problem.blur.adjoint(weights), 0) / heights
        for axis in grid.axes:
            rates += 2 * grid.slopes[axis] ** 2 * (sigma_p + np.roll(sigma_p, 1, axis))
        return 1 / rates, scale, sigma_p

    def _advance(
        self,
        tau: np.ndarray,
        scale: np.ndarray,
        sigma_p: np.ndarray,
        search: bool,
        scratch: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns u' and K u'."""
        problem, projection = self.criterion.problem, self.projection
        grid, size = problem.grid, problem.grid.size
        rows, slopes = size // grid.shape[2], list(map(np.multiply, grid.slopes, grid.links))
        new, ahead = problem.blur.adjoint(self._y), np.empty_like(self._u)
        model = problem.poisson, np.float32(2 * self.gamma)
        in_parts(_descend, rows, self._u, new, ahead, self._p, tau, *slopes, *model, pixels=size)

        def image_side() -> np.ndarray:
            blurred = problem.blur(ahead)
            in_parts(_aim, rows, self._blurred, blurred, self._y, scale, projection.z, pixels=size)
            projection.update(self.criterion, projection.v, 0.0, search, scratch)
            in_parts(_ascend, rows, self._y, scale, projection.z, projection.v, pixels=size)
            return blurred

        def object_side() -> None:
            _flatten(self._p, ahead, sigma_p, *slopes)

        return new, together(image_side, object_side, pixels=size)[0]


@kernel
def _descend(
    start: int,
    stop: int,
    u: np.ndarray,
    new: np.ndarray,
    ahead: np.ndarray,
    p: np.ndarray,
    tau: np.ndarray,
    wz: np.ndarray,
    wy: np.ndarray,
    wx: np.ndarray,
    poisson: bool,
    decay: Single,
) -> None:
    """`new` comes as K^T y and leaves as u'; `ahead` becomes 2 u' - u."""
    nz, ny, nx = u.shape
    for row in range(start, stop):
        z, y = divmod(row, ny)
        out, old, step, far = new[z, y], u[z, y], tau[z, y], ahead[z, y]
        along, here, above = p[-1, z, y], p[-2, z, y], p[-2, z, y - 1]
        out[0] += wx[-1] * along[-1]
        for x in range(nx - 1):
            out[x + 1] += wx[x] * along[x]
        for x in range(nx):
            out[x] += wy[y - 1] * above[x] - wy[y] * here[x] - wx[x] * along[x]
        if nz > 1:
            here, above = p[0, z, y], p[0, z - 1, y]
            for x in range(nx):
                out[x] += wz[z - 1] * above[x] - wz[z] * here[x]
        for x in range(nx):
            free = (old[x] - step[x] * out[x]) / (_ONE + decay * step[x])
            out[x] = max(free, _ZERO) if poisson else free
            far[x] = _TWO * out[x] - old[x]
            old[x] += _RELAXATION * (out[x] - old[x])
            if abs(old[x]) < _NEGLIGIBLE:
                old[x] = _ZERO


@kernel
def _flatten(
    p: np.ndarray,
    ahead: np.ndarray,
    sigma: np.ndarray,
    wz: np.ndarray,
    wy: np.ndarray,
    wx: np.ndarray,
) -> None:
    nz, ny, nx = ahead.shape
    right, flat = np.empty(nx, np.float32), np.zeros(nx, np.float32)
    for z in range(nz):
        for y in range(ny):
            row, behind, below = ahead[z, y], ahead[(z + 1) % nz, y], ahead[z, (y + 1) % ny]
            for x in range(nx - 1):
                right[x] = row[x + 1]
            right[nx - 1] = row[0]
            pz, py, px, step = p[0, z, y] if nz > 1 else flat, p[-2, z, y], p[-1, z, y], sigma[z, y]
            for x in range(nx):
                qz = pz[x] + step[x] * wz[z] * (behind[x] - row[x])
                qy = py[x] + step[x] * wy[y] * (below[x] - row[x])
                qx = px[x] + step[x] * wx[x] * (right[x] - row[x])
                cut = _ONE / max(np.sqrt(qz * qz + qy * qy + qx * qx), _ONE)
                pz[x] += _RELAXATION * (cut * qz - pz[x])
                py[x] += _RELAXATION * (cut * qy - py[x])
                px[x] += _RELAXATION * (cut * qx - px[x])


@kernel
def _aim(
    start: int,
    stop: int,
    blurred: np.ndarray,
    new: np.ndarray,
    y: np.ndarray,
    scale: np.ndarray,
    z: np.ndarray,
) -> None:
    """Set z, times `scale`. `new` comes as K (2 u' - u) and leaves as K u'; `blurred` is Ku."""
    for row in range(start, stop):
        at = divmod(row, z.shape[1])
        old, out, multiplier, factor, point = blurred[at], new[at], y[at], scale[at], z[at]
        for x in range(len(out)):
            point[x] = factor[x] * out[x] + multiplier[x] / factor[x]
            out[x] = (out[x] + old[x]) / _TWO
            old[x] += _RELAXATION * (out[x] - old[x])
            if abs(old[x]) < _NEGLIGIBLE:
                old[x] = _ZERO


@kernel
def _ascend(
    start: int, stop: int, y: np.ndarray, scale: np.ndarray, z: np.ndarray, v: np.ndarray
) -> None:
    for row in range(start, stop):
        at = divmod(row, z.shape[1])
        multiplier, factor, point, nearest = y[at], scale[at], z[at], v[at]
        for x in range(len(point)):
            new = multiplier[x] + _RELAXATION * (
                factor[x] * (point[x] - nearest[x]) - multiplier[x]
            )
            multiplier[x] = new if abs(new) > _NEGLIGIBLE else _ZERO
