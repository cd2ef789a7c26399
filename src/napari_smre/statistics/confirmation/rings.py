"""An allowance for the rings and cones of a PSF that has more than one peak.

They are crests of the recorded light, but not of the object. So each detail must exceed, by the
threshold, the contrast that any one bright point or filament nearby could cast on its place.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_smre.compute.threads import kernel
from napari_smre.model.psf import PSF, gaussian_profile
from napari_smre.statistics.confirmation.filters import KEEP, smoothed
from napari_smre.statistics.confirmation.scores import Light
from napari_smre.statistics.confirmation.windows import CREST_WIDTHS, WIDTHS, Bank, Size

_ABERRATION = 2.0  # a real lens may cast rings so much stronger than its model's
_STRETCH = 0.2  # and so much further out or in, and deeper or shallower
_CELL = 2.0  # sigmas
_CORE = (3.0, 1.5)  # sigmas along z and sideways, within which a crest is the source itself
_HALO = 3.0  # sigmas beyond a window's flank
_STRIP = 8.0  # sigmas on either side of a cut, as far as the widest taps have weight
_FINE = 4  # radii to a cell
_SOURCE_WIDTH = CREST_WIDTHS[1]
_SURE = 4.0  # standard deviations that are taken off a source, so that noise casts no rings
_NEGLIGIBLE = 0.2  # of a tap's noise


@dataclass(frozen=True, eq=False)
class Rings:
    """The contrast that rings may have, on cells of so many pixels along (z, y, x)."""

    contrast: np.ndarray
    cell: tuple[int, ...] = (1, 1, 1)

    def at(self, where: np.ndarray) -> np.ndarray:
        cells = np.minimum(where // self.cell, np.array(self.contrast.shape) - 1)
        return self.contrast[tuple(cells.T)]


NO_RINGS = Rings(np.zeros((1, 1, 1)))


def rings_in(light: Light, psf: PSF | None, bank: Bank) -> Rings:
    if psf is None or psf.profiles is not None:  # a Gaussian
        return NO_RINGS
    cell = (1, *(round(_CELL * sigma) for sigma in bank.sigma[1:]))
    offsets, shares = _reach(psf, light.values.shape, bank, cell)
    size = bank.sizes[_SOURCE_WIDTH]
    variance = smoothed(light.variance, (KEEP, size.along_y**2, size.along_x**2))
    noise = np.sqrt(variance, out=variance)
    sources = _largest((_detail(light.values, size) - _SURE * noise), cell)
    least = _NEGLIGIBLE * float(np.median(_largest(noise, cell))) / (2 * size.planes + 1) ** 0.5
    contrast = np.zeros(sources.shape)
    _cast(sources, offsets, shares, least, contrast)
    return Rings(contrast, cell)


def _detail(values: np.ndarray, size: Size) -> np.ndarray:
    """How far a tap stands above its surroundings: the strength of a source."""
    taps = smoothed(values, (KEEP, size.along_y, size.along_x))
    around = [gaussian_profile(len(profile) / 3) for profile in (size.along_y, size.along_x)]
    return taps - smoothed(values, (KEEP, *around))


def _largest(values: np.ndarray, cell: tuple[int, ...]) -> np.ndarray:
    for axis in (1, 2):
        values = np.maximum.reduceat(values, np.arange(0, values.shape[axis], cell[axis]), axis)
    return values


@lru_cache(maxsize=8)
def _reach(
    psf: PSF, shape: tuple[int, ...], bank: Bank, cell: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Offsets in cells, and the share of a source's strength that it may cast there, descending."""
    weights = psf.kernel_for(shape[-psf.ndim :])[(None,) * (3 - psf.ndim)].astype(np.float32)
    depth = weights.shape[0] // 2
    cells = [size // 2 // side + 1 for size, side in zip(weights.shape[1:], cell[1:], strict=True)]
    y, x = np.ogrid[-cells[0] : cells[0] + 1, -cells[1] : cells[1] + 1]
    distances = np.rint(_FINE * np.hypot(y, x)).astype(int)
    radii = np.arange(distances.max() + 1) / _FINE  # in cells
    by_radius = np.zeros((len(weights), len(radii)))
    for axis in (1, 2):
        middle, reach = weights.shape[3 - axis] // 2, round(_STRIP * bank.sigma[3 - axis])
        strip = np.arange(middle - reach, middle + reach + 1)
        point, filament = (
            weights.take(strip, 3 - axis, mode="clip"),
            weights.sum(3 - axis, keepdims=True),
        )
        ripple = np.maximum(_ripple(point, axis, bank), _ripple(filament, axis, bank))
        for pixel, by_depth in enumerate(ripple.T):
            radius = abs(pixel - ripple.shape[1] // 2) / cell[axis]
            near = np.abs(radii - radius) <= 1 + _STRETCH * radius
            by_radius[:, near] = np.maximum(by_radius[:, near], by_depth[:, None])
    depths = np.abs(np.arange(-depth, depth + 1))  # the direction of z is rarely certain
    by_radius = np.stack([by_radius[np.abs(depths - d) <= _STRETCH * d].max(0) for d in depths])
    shares = by_radius[:, distances]
    offsets = np.argwhere(shares > 1e-5)
    offsets = offsets[np.argsort(-shares[tuple(offsets.T)], kind="stable")]
    return offsets - (depth, *cells), _ABERRATION * shares[tuple(offsets.T)]


def _ripple(source: np.ndarray, axis: int, bank: Bank) -> np.ndarray:
    """[z, pixel] on a cut through a source's image: the contrast of crests and of valleys."""
    padding = [(0, 0)] * 3
    padding[axis] = (int(bank.sizes[WIDTHS[-1]].steps.max()),) * 2
    source = np.pad(source, padding, mode="edge")
    strength = float(_detail(source, bank.sizes[_SOURCE_WIDTH]).max())
    ripple = np.zeros((len(source), source.shape[axis]))
    z, r = (np.abs(np.arange(n) - n // 2) for n in ripple.shape)
    in_focus = z[:, None] <= _CORE[0] * bank.sigma[0]
    core = in_focus & (r <= _CORE[1] * bank.sigma[axis])
    for size in bank.sizes.values():
        image = smoothed(source, (KEEP, size.along_y, size.along_x))
        cut = image.take(image.shape[3 - axis] // 2, 3 - axis)
        step = int(size.steps[:, axis - 1].max())
        sides = np.pad(cut, ((0, 0), (step, step)), mode="edge")
        one, other = sides[:, : -2 * step], sides[:, 2 * step :]
        crests, valleys = cut - np.maximum(one, other), np.minimum(one, other) - cut
        own = core | (in_focus & (r <= step / 2))
        if source.shape[3 - axis] > 1:  # aberration can gather all of a point's halo into rings
            halo = ~in_focus | (r >= _HALO * bank.sigma[axis] + step)
            crests = np.where(halo, cut, crests)
        ripple = np.maximum(ripple, np.maximum(np.where(own, 0, crests), valleys))
    return ripple / strength


@kernel
def _cast(
    sources: np.ndarray, offsets: np.ndarray, shares: np.ndarray, least: float, contrast: np.ndarray
) -> None:
    depth, height, width = sources.shape
    for z, y, x in np.ndindex(depth, height, width):
        for n in range(len(shares)):
            cast = sources[z, y, x] * shares[n]
            if cast <= least:
                break
            k, j, i = z + offsets[n, 0], y + offsets[n, 1], x + offsets[n, 2]
            if 0 <= k < depth and 0 <= j < height and 0 <= i < width:
                contrast[k, j, i] = max(contrast[k, j, i], cast)
