"""One noise model for a whole channel, from a sample that fits in memory."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from napari_smre.api.axes import Box
from napari_smre.model.noise import GaussianNoise, Noise
from napari_smre.model.noise_estimation import NoiseAnalysis, analyse_noise, estimate_sigma

SAMPLE_PIXELS = 2**22
_CROP_SIDE = 256
_MOST_PLANES = 16
_FEWEST_PLANES = 4  # neighbours in time or depth, if there are any: repeats are the best evidence


def needs_estimate(noise: Noise | None) -> bool:
    return noise is None or noise == GaussianNoise()


def sample_plan(shape: Sequence[int]) -> tuple[slice, list[Box]]:
    """For planes of shape (count, y, x): which to take, and crops of equal size spread over them.

    All that fits the sample is taken whole.
    """
    count, height, width = shape
    planes = max(SAMPLE_PIXELS // (height * width), _FEWEST_PLANES)
    if planes < count:
        planes = min(planes, _MOST_PLANES)
    planes = min(planes, count)
    middle = slice((count - planes) // 2, (count + planes) // 2)
    if planes * height * width <= SAMPLE_PIXELS:
        return middle, [(slice(0, height), slice(0, width))]
    rows, columns = min(_CROP_SIDE, height), min(_CROP_SIDE, width)
    crops = SAMPLE_PIXELS // (planes * rows * columns)
    down = int(np.clip(round(math.sqrt(crops * height / width)), 1, min(height // rows, crops)))
    across = min(crops // down, width // columns)
    return middle, list(product(_spread(height, rows, down), _spread(width, columns, across)))


def _spread(size: int, side: int, count: int) -> list[slice]:
    starts = ((2 * k + 1) * size // (2 * count) - side // 2 for k in range(count))
    return [slice(start, start + side) for start in np.clip(list(starts), 0, size - side).tolist()]


def noise_from(
    noise: Noise | None, crops: Sequence[np.ndarray], observed: Sequence[np.ndarray] | None
) -> tuple[Noise, NoiseAnalysis | None]:
    """The estimate of the kind that `noise` asks for. Crops are (count, y, x)."""
    sample = np.concatenate(crops, axis=-1)
    seen = np.isfinite(sample)
    if observed is not None:
        seen &= np.concatenate(observed, axis=-1)
    width = crops[0].shape[-1]
    seen[..., width::width] = False  # where two crops meet is no edge in the object
    if not seen.any():
        raise ValueError(
            "No observed pixel was found to estimate the noise from. Give the noise model, or "
            "crop the image to its observed part."
        )
    if noise is not None:
        return GaussianNoise(estimate_sigma(sample, seen)), None
    analysis = analyse_noise(sample, seen)
    return analysis.noise, analysis
