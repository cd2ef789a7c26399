"""Noise whose strength varies from place to place at equal brightness.

Dividing by a flat field does that, and so does making up for bleaching plane by plane.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_smre.model.noise_estimation.blocks import SIDE, Blocks
from napari_smre.model.noise_estimation.curve import Curve, fit_line
from napari_smre.model.noise_estimation.sample import spread_planes

_FEWEST_BLOCKS = 64
_MOST_BLOCKS = 40_000
_LEVELS = 12  # classes of brightness
_LEAST_RANGE = 1.28  # between the noisiest twentieth of the image and the quietest
_MOST_ROUGHNESS = 1.5  # coarse over fine detail
_MOST_STRUCTURE = 2.5  # all coarser detail over the fine
_CERTAIN = 32.0  # in chi-squared
_WIDTHS = (1.0, 1.6, 2.5, 4.0, 8.0)  # of the smoothing, in blocks


@dataclass(frozen=True, eq=False)
class Lattice:
    """Blocks side by side in some planes of a stack. `places` holds their (plane, row, column)."""

    blocks: Blocks
    places: np.ndarray
    centres: tuple[np.ndarray, ...]  # along z, y and x, in pixels

    @classmethod
    def of(cls, values: np.ndarray, observed: np.ndarray) -> "Lattice | None":
        depth, height, width = values.shape
        planes = spread_planes(depth)
        step = max(SIDE, int(np.sqrt(len(planes) * height * width / _MOST_BLOCKS)))
        rows, columns = (
            np.linspace(0, size - SIDE, size // step).round().astype(int)
            for size in (height, width)
        )
        if min(len(rows), len(columns)) < 2:
            return None
        inside = np.arange(SIDE)
        index = (
            planes[:, None, None, None, None],
            (rows[:, None] + inside)[:, None, :, None],
            (columns[:, None] + inside)[:, None, :],
        )
        squares = values[index].astype(float)
        # Where most pixels are equal, as in sparse counts, a block says little about its variance.
        # Nor does one that may be saturated.
        usable = observed[index].all((-2, -1)) & np.isfinite(squares).all((-2, -1))
        usable &= (squares == squares.min((-2, -1), keepdims=True)).mean((-2, -1)) < 0.3
        usable &= (squares < squares.max(where=np.isfinite(squares), initial=-np.inf)).all((-2, -1))
        if np.count_nonzero(usable) < _FEWEST_BLOCKS:
            return None
        pixels = squares[usable].reshape(-1, SIDE**2)
        centres = planes.astype(float), rows + (SIDE - 1) / 2, columns + (SIDE - 1) / 2
        return cls(Blocks(pixels, pixels, 1.0).destriped(), np.argwhere(usable), centres)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.centres))

    def plain(self) -> np.ndarray:
        """True on the blocks whose finest detail holds neither the specimen nor a defect."""
        blocks = self.blocks
        by_level = np.array_split(np.argsort(blocks.means), _LEVELS)
        typical = np.empty(len(blocks))
        for members in by_level:
            typical[members] = np.median(blocks.fine[members])
        return (blocks.curved < _MOST_STRUCTURE * blocks.fine) & (blocks.fine < 6 * typical)

    def unevenness(self) -> np.ndarray | None:
        """The field of variance over that of equally bright blocks, if there clearly is one."""
        blocks, plain = self.blocks, self.plain()
        # In an image that was smoothed or denoised, the finest detail is no measure of the noise.
        smoothed = np.median(blocks.coarse / blocks.fine) > _MOST_ROUGHNESS
        if smoothed or np.count_nonzero(plain) < _FEWEST_BLOCKS:
            return None
        if self._field(blocks.fine[plain], plain) is None or (curve := Curve.of(blocks)) is None:
            return None
        # Classes of brightness are too coarse where few blocks are bright; a line is not.
        expected = np.maximum(fit_line(curve)(blocks.means[plain]), curve.variances.min() / 2)
        return self._field(blocks.fine[plain] / expected, plain)

    def _field(self, fine: np.ndarray, plain: np.ndarray) -> np.ndarray | None:
        means = self.blocks.means[plain]
        levels = np.array_split(np.argsort(means), min(len(means) // 16, 2 * _LEVELS))
        knots = [means[members].mean() for members in levels]

        def relative(field: np.ndarray | float) -> np.ndarray:
            evened = fine / field
            usual = [evened[members].mean() for members in levels]
            return fine / np.interp(means, knots, usual)

        ratios = relative(1.0)
        ratios = np.minimum(ratios, np.quantile(ratios, 0.995))
        field, gained = self.smoothed(ratios, plain)
        local = self.at_blocks(field)[plain]
        low, lower, higher, high = np.quantile(local, [0.05, 0.3, 0.7, 0.95])
        if gained < _CERTAIN or high < _LEAST_RANGE * low:
            return None
        # Sharp edges raise some blocks of a place, but more noise raises its quietest ones too.
        thirds = local <= lower, local >= higher
        quiet, noisy = (
            np.quantile(ratios[third], 0.25) / local[third].mean() ** 0.7 for third in thirds
        )
        if noisy < quiet:
            return None
        for _ in range(3):  # brightness and place go together, so each is refitted to the other
            field, _ = self.smoothed(relative(self.at_blocks(field)[plain]), plain)
        return field

    def at_blocks(self, field: np.ndarray) -> np.ndarray:
        return field[tuple(self.places.T)]

    def smoothed(self, ratios: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, float]:
        """A field through the ratios of the chosen blocks, and the chi-squared that it gains.

        It is the exponential of a quadratic, times what smoothing across (y, x) adds to that, at
        the width that best predicts each place from the others.
        """
        places = tuple(self.places[chosen].T)
        z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) * (n > 1) for n in self.shape), indexing="ij")
        terms = np.stack([np.ones_like(x), x, y, x * x, y * y, x * y, z, z * z], -1)
        inverse = np.linalg.pinv(terms[places])
        coefficients = inverse @ np.full(len(ratios), np.log(ratios.mean()))
        for _ in range(6):  # Fisher's scoring, for variances
            step = np.minimum(ratios / np.exp(terms[places] @ coefficients) - 1, 2)
            coefficients += inverse @ step
        field = np.exp(np.clip(terms @ coefficients, -50, 50))
        field = np.clip(field, field[places].min() / 1.1, field[places].max() * 1.2)

        def cost(expected: np.ndarray | float) -> float:
            return float(np.sum(ratios / expected + np.log(expected)))

        sums, counts = np.zeros((2, *self.shape[1:]))
        np.add.at(sums, places[1:], ratios / field[places] - 1)
        np.add.at(counts, places[1:], 1)
        best, least = np.ones(self.shape[1:]), cost(field[places])
        for width in _WIDTHS:
            near, count = (
                ndimage.gaussian_filter(a, width, mode="constant") for a in (sums, counts)
            )
            own = 1 / (2 * np.pi * width**2)
            others = 1 + (near - own * sums) / (count - own * counts + 2 * own)
            if (found := cost(field[places] * np.maximum(others, 0.1)[places[1:]])) < least:
                best, least = np.maximum(1 + near / (count + 2 * own), 0.1), found
        field = field * best
        scatter = np.var(ratios / field[places])
        return field, 2 * (cost(ratios.mean()) - least) / max(scatter, 0.05)

    def on_pixels(self, field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The field in (z, y, x), with its logarithm interpolated and continued to the borders."""
        logarithm = np.log(field)
        for axis in (2, 1, 0):
            centres, pixels = self.centres[axis], np.arange(shape[axis])
            if len(centres) > 1:
                left = np.clip(np.searchsorted(centres, pixels) - 1, 0, len(centres) - 2)
                share = (pixels - centres[left]) / np.diff(centres)[left]
                share = share.astype(np.float32).reshape(-1, *[1] * (2 - axis))
                low, high = (logarithm.astype(np.float32).take(i, axis) for i in (left, left + 1))
                logarithm = low + share * (high - low)
        return np.exp(logarithm)
