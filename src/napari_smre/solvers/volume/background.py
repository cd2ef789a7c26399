"""The even background of a widefield stack, where empty places show it.

Left to the object, it would turn into specks, and be carved into rings wherever the PSF is wrong.
"""

import numpy as np

from napari_smre.model.blur import smooth
from napari_smre.model.problem import Problem

_NEAR, _FAR = (0, 1.5, 1.5), (0, 4, 4)  # sigmas in pixels
_NOISE_BETWEEN = 0.0229  # the variance that white noise leaves between those two means
_EMPTY = 2.0  # times that variance, at most
_HAZE = 3.0  # at the darkest place, in times its rise from there to the darkest tenth
_FEWEST_VOXELS = 1000


def even_background(problem: Problem, lowest: float) -> float:
    """How much light above `lowest` lies evenly on the stack. In doubt, none."""
    seen = np.s_[:, ::2, ::2]
    observed = problem.observed[seen]
    if observed.sum() < _FEWEST_VOXELS:
        return 0.0
    near, far = (smooth(problem.data, sigma)[seen][observed] for sigma in (_NEAR, _FAR))
    darkest, tenth, quarter = np.quantile(far, [0.01, 0.1, 0.25])
    background = float(darkest - _HAZE * (tenth - darkest)) - lowest
    if background < (darkest - lowest) / 2:
        return 0.0
    # The haze of a thick specimen is even too, but there the darkest places hold detail.
    variance = problem.variance(np.full((1, 1, 1), max(darkest, 1), np.float32))[seen][observed]
    detail = np.mean(((near - far) ** 2 / variance)[far <= quarter]) / _NOISE_BETWEEN
    return background if detail < _EMPTY else 0.0
