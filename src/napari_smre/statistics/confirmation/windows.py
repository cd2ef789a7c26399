"""The windows that compare a centre with a flank, and the threshold that bounds them all.

A centre is a row of Gaussian taps, over a few planes. Its flank is the same shape one step away,
so the window is w(x) = C(x) - C(x - step), and its score is z = <w, Y> / sqrt(<w^2, Var Y>).
Where centre and flank get the same light, each photon falls into either as by the toss of a coin.
So z has tails no heavier than a normal number's, however few the photons are.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

# The widths of a tap, in sigmas of the PSF.
CREST_WIDTHS = (0.5, 0.8, 1.3, 2.1)
GAP_WIDTHS = (0.35, 0.5, 0.8)  # between objects further apart, nobody asks "two, or one?"
SPOT_WIDTHS = (*CREST_WIDTHS, 3.4)
LINE_WIDTHS = tuple(sorted({*CREST_WIDTHS, *GAP_WIDTHS}))
WIDTHS = tuple(sorted({*LINE_WIDTHS, *SPOT_WIDTHS}))
FLANK = 3.2  # widths from the centre
DIRECTIONS = 32  # in half a turn
ARMS = (0, 1, 2, 4, 7)  # taps on either side of the middle one. With none, the window is round
STRIDES = (4, 2, 2, 2, 1)  # a short window needs only every so many of the directions
_FOR_SPOTS = 0.2  # their share of the risk
_TAP_SPACING = 2.0  # widths
_TAP_RADIUS = 3.0
NARROWEST_SIGMA_PX = 1.2  # below it, the pixels limit the detail and not the PSF


class Size(NamedTuple):
    """All windows of one width, as the kernels take them. Offsets are whole pixels, (y, x)."""

    along_y: np.ndarray  # a tap's profile, with sum 1
    along_x: np.ndarray
    taps: np.ndarray  # [direction, tap, axis], with the middle one in the middle
    steps: np.ndarray  # [direction, axis], from the centre to the flank
    overlap: np.ndarray  # [length, direction]: |w|^2 over what it would be if no taps overlapped
    planes: int  # on either side of the middle one
    step_z: int
    width: float


class Thresholds(NamedTuple):
    lines: float  # crests and gaps
    spots: float


@dataclass(frozen=True, eq=False)
class Bank:
    """The windows for one PSF. They are fixed before any data are seen."""

    sigma: tuple[float, ...]  # the unit of length along (z, y, x), in pixels; z is 0 in a plane
    sizes: dict[float, Size]  # by width, ascending
    roughness: np.ndarray  # [window, axis]: the variance of a score's change to the next pixel
    signs: np.ndarray  # [window]: 2 if it serves crests and gaps, 1 if only gaps

    def thresholds(self, shape: tuple[int, ...], alpha: float) -> Thresholds:
        """What no false detail's score exceeds, in a frame of that shape, with probability alpha.

        If false marks are expected in `rate` places, there is none with probability exp(-rate).

        Lines: the error of a window's score lies beyond t at N P(Z > t) pixels a sign. These come
        in clumps: along an axis of roughness r, the share erf(t sqrt(r / 8)) of them begins one.
        Counting as if no two windows shared a clump errs on the safe side.

        Spots: a false one has some flank that is not darker, and needs an error above t on that
        very flank. So each width has only one chance a pixel.
        """
        slopes, sizes, rate = np.sqrt(self.roughness / 8), np.array(shape), -math.log(alpha)

        def excess(t: float) -> float:
            clumps = (1 + (sizes - 1) * special.erf(t * slopes)).prod(1) @ self.signs
            return math.log(clumps * special.ndtr(-t) / ((1 - _FOR_SPOTS) * rate))

        each_spot = min(_FOR_SPOTS * rate / (len(SPOT_WIDTHS) * math.prod(shape)), 0.1)
        return Thresholds(
            optimize.brentq(excess, 0.5, 12, xtol=1e-4), -float(special.ndtri(each_spot))
        )


@lru_cache(maxsize=16)
def bank_for(sigma_px: tuple[float, ...], is_stack: bool) -> Bank:
    """For a PSF of that width along (z, y, x)."""
    sigma_y, sigma_x = (max(sigma, NARROWEST_SIGMA_PX) for sigma in sigma_px[1:])
    sigma_z = max(sigma_px[0], 0.5) if is_stack else 0.0
    planes = int(sigma_z + 0.3)
    step_z = max(2 * planes + 1, round(2.5 * sigma_z), 2) if is_stack else 0
    made = {width: _size(width, np.array([sigma_y, sigma_x]), planes, step_z) for width in WIDTHS}
    roughness = [made[width][1] for width in LINE_WIDTHS]
    signs = np.repeat([1 + (w in CREST_WIDTHS) for w in LINE_WIDTHS], list(map(len, roughness)))
    sizes = {width: size for width, (size, _) in made.items()}
    return Bank((sigma_z, sigma_y, sigma_x), sizes, np.concatenate(roughness), signs)


def _size(width: float, sigma: np.ndarray, planes: int, step_z: int) -> tuple[Size, np.ndarray]:
    """With the roughness of each window."""
    angles = np.pi * np.arange(DIRECTIONS) / DIRECTIONS
    across = np.stack([np.sin(angles), np.cos(angles)], 1) * width * sigma
    along = np.stack([np.cos(angles), -np.sin(angles)], 1) * width * sigma
    places = _TAP_SPACING * np.arange(-ARMS[-1], ARMS[-1] + 1)
    taps = np.rint(places[:, None] * along[:, None]).astype(np.int64)
    steps = np.rint(FLANK * across).astype(np.int64)
    profiles = [_tap(width * each) for each in sigma]

    overlap, roughness = np.empty((len(ARMS), DIRECTIONS)), []
    along_z = 2 / (2 * planes + 1)
    for length, (arm, stride) in enumerate(zip(ARMS, STRIDES, strict=True)):
        centre = taps[:, ARMS[-1] - arm : ARMS[-1] + arm + 1]
        overlap[length], lateral = _moments(centre, steps, profiles)
        # On whole pixels, neighbouring directions may give the same small window.
        places = np.concatenate([steps[:, None], centre], 1)[::stride]
        distinct = np.unique(places, axis=0, return_index=True)[1]
        roughness += [(along_z, *pair) for pair in lateral[::stride][distinct]]
    if step_z:  # the round window whose flank lies above it
        roughness.append((2 * along_z, *roughness[0][1:]))
    size = Size(profiles[0], profiles[1], taps, steps, overlap, planes, step_z, width)
    return size, np.array(roughness)


def _tap(sigma: float) -> np.ndarray:
    radius = round(_TAP_RADIUS * sigma)
    profile = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return (profile / profile.sum()).astype(np.float32)


def _moments(
    centre: np.ndarray, steps: np.ndarray, profiles: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """For each direction the overlap, and the roughness along the window's two principal axes."""
    places = np.concatenate([centre, centre + steps[:, None]], 1)
    signs = np.repeat([1, -1], centre.shape[1])
    apart = places[:, :, None] - places[:, None]
    tables = [np.append(np.correlate(p, p, "full")[len(p) - 1 :] / (p @ p), 0) for p in profiles]

    def covariance(*lag: int) -> np.ndarray:
        shared = [
            table.take(np.abs(apart[..., axis] + lag[axis]), mode="clip")
            for axis, table in enumerate(tables)
        ]
        return (shared[0] * shared[1]) @ signs @ signs

    variance = covariance(0, 0)
    yy, xx = (2 - 2 * covariance(*lag) / variance for lag in ((1, 0), (0, 1)))
    yx = (covariance(1, -1) - covariance(1, 1)) / (2 * variance)
    spread = np.hypot((yy - xx) / 2, yx)
    principal = np.stack([(yy + xx) / 2 + spread, (yy + xx) / 2 - spread], 1)
    return variance / len(signs), np.maximum(principal, 1e-6)
