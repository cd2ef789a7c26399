"""Measuring a spot in the data: where it is, and how many photons it holds."""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from napari_smre.statistics.confirmation.windows import STRIDES, Bank, Size

_SAME_SPOT = 1.5  # sigmas. Two peaks of the recorded light are at least 2 apart
_SPOT_WIDTHS = np.geomspace(0.7, 8, 60)  # in sigmas of the PSF


def _beside(values: np.ndarray, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """[centre, offset], with the borders continued."""
    places = np.clip(centres[:, None] + offsets, 0, np.array(values.shape) - 1)
    return values[tuple(np.moveaxis(places, -1, 0))].astype(float)


def positions(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """To a fraction of a pixel: the top of a parabola along each axis of the smoothed data."""
    before, after = (_beside(values, centres, side * np.eye(3, dtype=int)) for side in (-1, 1))
    bend = 2 * values[tuple(centres.T)][:, None] - before - after
    shift = np.clip((after - before) / np.maximum(2 * bend, 1e-30), -0.5, 0.5)
    return np.clip(centres + shift, 0, np.array(values.shape) - 1)


def photons(values: np.ndarray, centres: np.ndarray, bank: Bank, size: Size) -> np.ndarray:
    """Those of the Gaussian spot that falls as the smoothed data do, to half a step and to a whole.

    Medians over the directions keep neighbours and a sloping background out. Along z the spot is
    taken to be as long as the PSF.
    """
    sigma = np.array(bank.sigma[1:])
    steps = np.concatenate([size.steps[:: STRIDES[0]], -size.steps[:: STRIDES[0]]])
    variances = _SPOT_WIDTHS**2 + size.width**2
    measured, expected = [], []
    for offsets in (np.rint(steps / 2).astype(int), steps):
        ring = _beside(values, centres, np.pad(offsets, ((0, 0), (1, 0))))
        measured.append(values[tuple(centres.T)] - np.median(ring, axis=1))
        squared = np.median(((offsets / sigma) ** 2).sum(1))
        falls = 1 - np.exp(-squared / (2 * variances))
        expected.append(falls / (2 * np.pi * variances * sigma.prod()))
    shapes = measured[0] / np.maximum(measured[1], 1e-30)
    per_photon = np.interp(-shapes, -expected[0] / expected[1], expected[1])
    if bank.sigma[0]:
        depth = 2 * size.planes + 1
        per_photon *= special.erf(depth / (8**0.5 * bank.sigma[0])) / depth
    return measured[1] / per_photon


def repeats(where: np.ndarray, merit: np.ndarray, bank: Bank) -> np.ndarray:
    """Which spots stand for the same peak of the data as one of more `merit`."""
    first, second = (
        KDTree(where / np.maximum(bank.sigma, 1)).query_pairs(_SAME_SPOT, output_type="ndarray").T
    )
    repeated = np.zeros(len(where), bool)
    repeated[np.where(merit[first] < merit[second], first, second)] = True
    return repeated
