"""A widefield stack that fades from plane to plane. Its PSF holds the rate."""

import numpy as np


def fading_factors(rate: float, planes: int) -> np.ndarray:
    """How bright each plane is, over the middle one, as (z, 1, 1)."""
    return np.exp(rate * ((planes - 1) / 2 - np.arange(planes))).astype(np.float32)[:, None, None]
