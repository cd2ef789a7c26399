"""What to measure the noise on: single frames or their differences, with stripes taken out."""

import math

import numpy as np

from napari_smre.model.defects.stripes import find_stripes
from napari_smre.model.noise import PoissonNoise
from napari_smre.model.noise_estimation.blocks import Blocks
from napari_smre.model.noise_estimation.correlation import Correlation, measure_correlation
from napari_smre.model.noise_estimation.curve import Curve
from napari_smre.model.noise_estimation.sample import Sample, recorded_plane


def best_evidence(
    sample: Sample, single: Blocks, curve: Curve
) -> tuple[Blocks, Curve, Correlation]:
    """Differences of frames where those are true repeats, as no structure can pass for noise."""
    alone = single, curve, measure_correlation(single, curve)
    paired = sample.differences(1)
    if paired is None or (paired_curve := Curve.of(paired)) is None:
        return alone
    # Frames that were averaged over time, or repeated, differ less from the next than the third.
    later = sample.differences(2)
    blended = later is not None and later.fine.mean() > 1.25 * paired.fine.mean()
    if blended or np.mean(paired.fine > 0) < 0.9 * np.mean(single.fine > 0):
        return alone
    # A faint pattern that is fixed in the sensor is noise too, to the solve of a single plane.
    together = np.interp(curve.means, paired_curve.means, paired_curve.variances)
    if 1.03 < np.median(curve.variances / together) < 1.2:
        return alone
    return paired, paired_curve, measure_correlation(paired, paired_curve)


def destriped(
    image: np.ndarray, observed: np.ndarray | None, noise: PoissonNoise
) -> tuple[np.ndarray, np.ndarray] | None:
    """Some planes without their stripes, if they have any: those pass for light without noise."""
    middle = tuple(slice(max(size // 2 - 256, 0), size // 2 + 256) for size in image.shape[-2:])
    count = math.prod(image.shape[:-2])
    planes: list[np.ndarray] = []
    masks: list[np.ndarray] = []
    for number in dict.fromkeys([count // 2, count // 4, 3 * count // 4]):
        pixels, usable = (a[middle] for a in recorded_plane(image, observed, number))
        plane, found = np.where(usable, noise.to_working(pixels), 0).clip(-1e9, 1e9), False
        for lines, weights in ((plane, usable), (plane.T, usable.T)):
            stripes = find_stripes(lines, weights.astype(np.float32), noise.read_variance, 1.0)
            if stripes is not None:
                lines[...] = stripes.removed(lines)
                found = True
        if not (found or planes):
            return None
        planes.append(plane.astype(float) * noise.gain + noise.offset)
        masks.append(usable)
    return np.array(planes), np.array(masks)
