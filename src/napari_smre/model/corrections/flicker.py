"""Planes of a stack that are brighter or dimmer as a whole, as under an unsteady lamp.

Each plane is summed over the cells of a coarse lattice. In a cell c, the sum in plane z is

    (1 + a[z]) x specimen[z, c] + b[z] x pixels[c] + noise.

The specimen is smooth along z and has its own strength in each cell, while a and b are rough and
the same in all. Generalised least squares tells them apart. b is there because the offset is never
known exactly: light that was taken for offset flickers too.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from napari_smre.model.problem import Problem

_WIDEST_SIGMA = 1.0  # planes; so a PSF that was given too wide does not turn detail into flicker
_MOST_CELLS = 16  # along y and along x
_MOST_WORK = 2e7  # cells x planes^3
_LEAST_PHOTONS = 50  # in a cell of one plane, on average
_LEAST_FLICKER = 0.004
_CERTAIN = 3.5  # standard errors
_STRENGTHS = np.r_[0, np.geomspace(0.3, 1e7, 24)]  # of the specimen, over the noise
_BRIGHTEST_FLASH = 1.6  # times the usual plane
_LIKELIER = 5.0  # in chi-squared
_THICK_LAYER = 2.5  # planes
_WIDEST_PRIOR = 0.15**2


def find_flicker(problem: Problem, sigma: float) -> tuple[np.ndarray, np.ndarray] | None:
    """A factor and an offset for each plane.

    `sigma` is the least width, in planes, that the blur gives to anything in the specimen.
    """
    live = np.flatnonzero(problem.observed.any(axis=(1, 2)))
    if len(live) < 5:
        return None
    # Fourth differences of five planes in a row, which keep the variance of independent numbers.
    rough = np.diff(np.eye(len(live)), 4, axis=0)[live[4:] - live[:-4] == 4] / 70**0.5
    if len(rough) < 2:
        return None
    means, pixels = _cell_means(problem, live)
    if len(pixels) < 4 or (level := float(np.average(means.mean(0), weights=pixels))) <= 0:
        return None
    light = np.maximum(means.mean(0), 0) + problem.read_variance + 0.1
    noise = (light if problem.poisson else 1) / pixels
    sigma = min(sigma, _WIDEST_SIGMA)
    cells = _Cells(means, noise, level, *_specimen_modes(live, sigma), rough)
    growth, lift, error, growth_error = cells.fit(np.full(2, _WIDEST_PRIOR), rounds=3)
    profile = np.exp(growth) + lift
    if _size(rough @ profile) < max(_CERTAIN * error, _LEAST_FLICKER):
        return None
    # A flat layer of the specimen is the same in all cells too, unless cones spread it out.
    if problem.psf is not None and problem.psf.has_cone:
        sigma = max(sigma, _THICK_LAYER)
    evidence = _white_share(profile, live, sigma, max(error, _LEAST_FLICKER / 4))[1]
    # But it adds its light, where a lamp multiplies that of bright and dim cells alike.
    is_spread = _is_spread(rough @ profile)
    is_lamp = is_spread and _size(rough @ growth) > _CERTAIN * growth_error
    if not is_spread and np.max(profile) > _BRIGHTEST_FLASH * np.median(profile):
        return None  # a thin specimen, under a PSF that was given too deep
    if evidence < _LIKELIER and not (
        is_lamp or _is_white(rough @ profile) or _zigzags(profile, error)
    ):
        return None

    # The finest waves are free of the specimen. They tell how b follows a, and how strong both are.
    fine_growth, fine_lift = rough @ np.exp(growth), rough @ lift
    hidden = np.mean(fine_growth * fine_lift) / (_size(fine_growth) ** 2 + 4 * error**2)
    hidden = float(np.clip(hidden, -0.8, 5))
    priors = np.square([_size(fine_growth), _size(fine_lift - hidden * fine_growth)]) + 1e-7
    growth, lift, error, _ = replace(cells, means=means + hidden * level).fit(priors, rounds=5)
    if is_lamp:  # a few flickering planes can look like a wave by chance
        sigma = max(sigma, _THICK_LAYER)
    white = _white_share((1 + hidden) * growth + lift, live, sigma, error)[0]
    factors, offsets = np.ones(len(problem.data)), np.zeros(len(problem.data))
    factors[live] = np.exp(white @ growth)
    offsets[live] = level * (white @ lift + hidden * (factors[live] - 1))
    return factors, offsets


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _cell_means(problem: Problem, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each live plane in each cell that is mostly observed, and the cells' sizes."""
    data = problem.data
    photons = max(float(data.mean()), 0) * data[0].size
    most = min(np.sqrt(photons / _LEAST_PHOTONS), np.sqrt(_MOST_WORK / len(live) ** 3))
    cells = int(np.clip(most, 3, _MOST_CELLS))
    rows, columns = (np.arange(0, size, max(-(-size // cells), 3)) for size in data.shape[1:])

    def sums(plane: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.add.reduceat(plane, columns, 1, float), rows, 0).ravel()

    pixels = sums(np.ones(data.shape[1:]))
    seen = np.mean([sums(problem.observed[z]) for z in live], 0) / pixels
    kept = (seen >= 0.8 * seen.max()) & (pixels >= 4)
    return np.array([sums(data[z]) / pixels for z in live])[:, kept], pixels[kept]


def _specimen_modes(planes: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The waves along z, but for the constant, with a blurred specimen's power in each."""
    distances = np.subtract.outer(planes, planes) / max(sigma, 0.3)
    varying = linalg.null_space(np.ones((1, len(planes))))
    covariance = np.exp(-(distances**2) / 4) + np.exp(-(distances**2) / 36)
    power, modes = np.linalg.eigh(varying.T @ covariance @ varying)
    return np.maximum(power, 1e-7), varying @ modes


@dataclass(frozen=True)
class _Cells:
    """`means` is (plane, cell), `noise` the variance of each cell, and `level` their average."""

    means: np.ndarray
    noise: np.ndarray
    level: float
    power: np.ndarray
    modes: np.ndarray
    rough: np.ndarray

    def fit(self, priors: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray, float, float]:
        """log(1 + a) and b / level, and the error of the roughness of their sum and of the first.

        It takes Gauss-Newton steps. `priors` holds the variance of each of the two.
        """
        modes, noise = self.modes, self.noise
        variances = 1 + _STRENGTHS[:, None] * self.power
        unknowns, stiffness = np.zeros((2, len(self.power))), np.repeat(1 / priors, len(self.power))
        for _ in range(rounds):
            growth, lift = unknowns @ modes.T
            factor = np.exp(growth)[:, None]
            steady = (self.means - self.level * lift[:, None]) / factor
            amplitudes = modes.T @ steady
            costs = (amplitudes**2 / noise).T @ (1 / variances.T) + np.log(variances).sum(1)
            precision = 1 / (variances[costs.argmin(1)].T * noise)
            smooth = steady - modes @ (precision * noise * amplitudes)
            lifted = modes.T @ (modes * self.level / factor)
            normal, right = np.diag(stiffness), -stiffness * unknowns.ravel()
            for light, amplitude, weights in zip(smooth.T, amplitudes.T, precision.T, strict=True):
                design = np.hstack([(modes.T * light) @ modes, lifted])
                normal += design.T @ (weights[:, None] * design)
                right += design.T @ (weights * amplitude)
            covariance = np.linalg.inv(normal)
            unknowns += np.clip(covariance @ right, -1, 1).reshape(2, -1)
        growth, lift = unknowns @ modes.T
        parts = (np.kron(shares, self.rough @ modes) for shares in ([1, 1], [1, 0]))
        both, first = (float(np.mean(np.diag(r @ covariance @ r.T))) ** 0.5 for r in parts)
        return growth, lift, both, first


def _is_white(rough: np.ndarray) -> bool:
    """Fourth differences of independent numbers alternate."""
    alternates = np.mean(rough[1:] * rough[:-1]) < -0.6 * np.mean(rough**2)
    return bool(alternates and _is_spread(rough))


def _is_spread(rough: np.ndarray) -> bool:
    """Whether they are about as large everywhere, and not only at one layer."""
    return bool(len(rough) >= 8 and np.median(rough**2) > 0.15 * np.mean(rough**2))


def _zigzags(profile: np.ndarray, error: float) -> bool:
    """Independent numbers turn at two planes in three, and a specimen once or twice a layer."""
    steps = np.diff(profile)
    ways = np.sign(steps[np.abs(steps) > 4 * error])
    return bool(np.count_nonzero(np.diff(ways)) >= max(4, 0.35 * len(profile)))


def _white_share(
    profile: np.ndarray, planes: np.ndarray, sigma: float, error: float
) -> tuple[np.ndarray, float]:
    """The likeliest split of a profile into flicker and a specimen that is blurred, or smoother.

    It gives the matrix that keeps the flicker, and the chi-squared that is gained by having any.
    """
    whites = np.geomspace(error, 1, 30)[:, None, None] ** 2
    fits = []
    for width in (sigma, 2 * sigma, 4 * sigma):
        power, modes = _specimen_modes(planes, width)
        variances = whites + np.geomspace(1e-9, 1e3, 50)[:, None] * power
        costs = ((profile @ modes) ** 2 / variances + np.log(variances)).sum(2)
        best = np.unravel_index(costs.argmin(), costs.shape)
        kept = whites[best[0], 0] / variances[best]
        fits.append((costs.min(), costs[0].min(), (modes * kept) @ modes.T))
    least, _, matrix = min(fits, key=lambda fit: fit[0])
    return matrix, float(min(fit[1] for fit in fits) - least)
