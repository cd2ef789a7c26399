"""Noise that neighbouring pixels share, as after smoothing or in a slow amplifier.

The finest detail then shows only part of the noise, and coarser detail is hidden under the
specimen. But what is coarse along x and fine along y is still free of the specimen, and the
reverse. If the correlation is a product of one along y and one along x, these two give the rest.
"""

from dataclasses import dataclass

import numpy as np

from napari_smre.model.noise_estimation.blocks import SIDE, Blocks
from napari_smre.model.noise_estimation.curve import Curve

_HALF = SIDE // 2
_PLAINEST = 0.4  # the share of the blocks that is looked at
_MOST_STRUCTURE = 8.0  # over that of plain blocks
_WINDOW_SHARE = 0.8
_MEDIAN_ENERGY = 0.455  # of a standard normal number
_FEWEST_BLOCKS = 50
_LEAST_ALONG_LINES = 1.35
_LEAST_EXCESS = 0.08  # of coarse over fine detail along an axis; less does no harm


@dataclass(frozen=True)
class Correlation:
    """Variances over that of the finest detail: of one pixel, and per pixel of a window's sum."""

    pixel: float = 1.0
    window: float = 1.0
    along_lines: bool = False  # only along y or only along x, as a scanner makes it

    @property
    def allowance(self) -> float:
        """The factor on the variance with which white noise can stand in for this noise."""
        return max(self.pixel, _WINDOW_SHARE * self.window)


def measure_correlation(blocks: Blocks, curve: Curve) -> Correlation:
    if blocks.side < SIDE:
        return Correlation()
    members = np.concatenate(curve.members)
    variances = np.repeat(curve.variances, [len(m) for m in curve.members])
    spectra = (blocks.energies[members] / variances[:, None]).reshape(-1, SIDE, SIDE)
    for lines, striped in zip((spectra, spectra.swapaxes(1, 2)), blocks.striped, strict=True):
        if striped:
            lines[:, 0] = lines[:, 1]
    found = _in_plain_blocks(spectra, blocks, curve)
    bright = spectra[variances >= min(np.quantile(variances, 0.85), 2 * variances.min())]
    for turned in (bright, bright.swapaxes(1, 2)):
        scanned = _along_rows(turned, blocks)
        if scanned.window > max(1.15 * found.window, _LEAST_ALONG_LINES):
            found = scanned
    return found


def _along_rows(spectra: np.ndarray, blocks: Blocks) -> Correlation:
    """Noise that each scanned row has for itself: the dyes, the laser or the mirror fluctuate.

    It lies on the specimen, where no block is plain. But it is as strong in the finest detail
    across the rows as in coarser detail, where that of a specimen falls steeply.
    """
    if len(spectra) * blocks.share < _FEWEST_BLOCKS:
        return Correlation()
    # No block may count for much more than another, yet a median would miss uneven noise.
    outer = spectra[:, _HALF:].mean((1, 2)) + spectra[:, :, _HALF:].mean((1, 2))
    typical = (spectra / np.maximum(outer / np.median(outer), 1)[:, None, None]).mean(0)
    finest, coarser, across = typical[6:].mean(0), typical[4:6].mean(0), typical[:, 6:].mean(1)
    profile = finest / finest[_HALF:].mean()
    excess = profile[1:_HALF].mean() - 1
    error = 1.3 / np.sqrt(len(spectra) * blocks.share)
    white_across = finest[:3].mean() > 0.7 * coarser[:3].mean()
    one_way = across[1:_HALF].mean() / across[_HALF:].mean() - 1 < excess / 2
    if excess < 5 * error or not (white_across and one_way):
        return Correlation()
    profile[0] = min(profile[0], profile[1] * max(profile[1] / profile[2], 1))
    spectrum = np.tile(profile, (SIDE, 1))
    spectrum /= spectrum.ravel()[blocks.fine_band].mean()
    return Correlation(max(float(spectrum.mean()), 1), float(spectrum[:3, :3].mean()), True)


def _in_plain_blocks(spectra: np.ndarray, blocks: Blocks, curve: Curve) -> Correlation:
    structure = spectra[:, :_HALF, :_HALF].reshape(len(spectra), -1)[:, 3:].sum(1)
    # Bright blocks are let in as well: in the dark, white read noise hides that of the photons.
    plainest = np.concatenate(
        [
            part <= np.quantile(part, _PLAINEST)
            for part in np.split(structure, np.cumsum([len(m) for m in curve.members])[:-1])
        ]
    )
    plainest &= ~np.repeat(curve.structured, [len(m) for m in curve.members])
    spectra = spectra[
        plainest & (structure <= _MOST_STRUCTURE * np.quantile(structure[plainest], 0.5))
    ]
    along_y = _profile(spectra[:, :, _HALF:].mean(2), blocks.share)
    along_x = _profile(spectra[:, _HALF:, :].mean(1), blocks.share)
    spectrum = np.outer(along_y, along_x)
    spectrum /= spectrum.ravel()[blocks.fine_band].mean()
    if np.ptp(spectrum) == 0:
        return Correlation()
    # The noise cannot be more than all that is there.
    spectrum = np.minimum(spectrum, 2 * np.median(spectra, axis=0) / _MEDIAN_ENERGY)
    spectrum[0, 0] = max(spectrum[0, 1], spectrum[1, 0])
    pixel, window = max(float(spectrum.mean()), 1), max(float(spectrum[:3, :3].mean()), 1)
    return Correlation(pixel, window, bool(np.ptp(along_y) == 0 or np.ptp(along_x) == 0))


def _profile(energies: np.ndarray, share: float) -> np.ndarray:
    """The mean energy by degree along one axis, or ones unless it clearly falls."""
    profile = energies.mean(0)
    excess = energies[:, 1:_HALF].mean(1) - energies[:, _HALF:].mean(1)
    error = excess.std() / np.sqrt(len(excess) * share)
    if excess.mean() <= max(_LEAST_EXCESS * profile[_HALF:].mean(), 4 * error):
        return np.ones(SIDE)
    # Straight edges and stripes of the specimen land in degree 0, so that one is extrapolated.
    profile[0] = min(profile[0], profile[1] * max(profile[1] / profile[2], 1))
    return np.maximum(profile, 1e-6 * profile.max())
