"""The smooth background under spots and lines."""

import numpy as np
from scipy.ndimage import grey_opening

_BLOCKS = 5  # along the side of the opening


def opened(u: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """A smooth lower envelope of u that ignores whatever is narrower than `sides`, in voxels.

    It is a grey opening of the means of blocks, spread over the voxels again by a Gaussian.
    """
    shape, axes = u.shape, np.flatnonzero(np.greater(u.shape, 1))
    edges = [np.arange(0, n, max(round(s / _BLOCKS), 1)) for n, s in zip(shape, sides, strict=True)]
    counts = [np.diff(starts, append=n) for starts, n in zip(edges, shape, strict=True)]
    for axis in axes:
        u = np.add.reduceat(u, edges[axis], axis) / counts[axis].reshape(-1, *[1] * (2 - axis))
    u = np.maximum(grey_opening(u, np.where(np.greater(shape, 1), _BLOCKS, 1)), 0)
    for axis in axes[::-1]:
        distances = np.arange(shape[axis])[:, None] - (edges[axis] + (counts[axis] - 1) / 2)
        spread = np.exp(-np.minimum(8 * (distances / sides[axis]) ** 2, 30))
        spread = (spread / spread.sum(1, keepdims=True)).astype(np.float32)
        u = np.moveaxis(np.tensordot(spread, u.astype(np.float32), (1, axis)), 0, axis)
    return u.astype(np.float32, copy=False)
