"""Whether the brightest details of an image are lines."""

import numpy as np
from scipy.ndimage import gaussian_filter

# Spots give 0.2, texture and noise 0.4, the rims of bodies 0.5, and filaments 0.6 to 0.8.
_ELONGATION = (0.55, 0.65)
_SKEW = (0.6, 0.9)  # of the curvature. A rim bends both ways alike, and a ridge more downwards


def share_of_lines(squares: np.ndarray, sigma: float, aspect: float) -> float:
    """0 for spots, bodies and texture, and 1 for filaments. `sigma` is the blur along x, in pixels.

    The elongation is the difference of the two curvatures over their sum: 1 on a ridge, and 0 on
    a round peak. It is averaged over the places that are curved most.
    """
    sigma = max(sigma, 1.0)
    smoothed = gaussian_filter(squares / np.ptp(squares), (0, sigma / aspect, sigma))
    along_y, along_x = np.gradient(smoothed, aspect, 1, axis=(1, 2))
    (yy, xy), xx = np.gradient(along_y, aspect, 1, axis=(1, 2)), np.gradient(along_x, axis=2)
    curvature = np.maximum(-xx - yy, 0)
    elongation = np.sum(curvature**3 * np.hypot(xx - yy, 2 * xy)) / (np.sum(curvature**4) + 1e-300)
    skew = -np.mean((xx + yy) ** 3) / (np.mean((xx + yy) ** 2) ** 1.5 + 1e-300)
    return float(np.interp(elongation, _ELONGATION, (0, 1)) * np.interp(skew, _SKEW, (0, 1)))
