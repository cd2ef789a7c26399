"""The finite differences that the penalties are made of."""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

_HERE = np.array([0.0, 1.0, 0.0])
_STEP = np.array([0.0, -1.0, 1.0])
_HALFWAY = np.array([0.0, 0.5, 0.5])
_CENTRAL = np.array([-0.5, 0.0, 0.5])
_BEND = np.array([1.0, -2.0, 1.0])
_SPREAD = np.array([1.0, 10.0, 1.0]) / 12  # brings xx and yy nearer to the accuracy of xy
_ENTRIES = ((0, 0), (1, 1), (0, 1), (2, 2), (0, 2), (1, 2))


@dataclass(frozen=True, eq=False)
class Bank:
    """Up to three filters of 3 x 3 x 3 taps, which are derivatives of one order.

    A symmetric matrix weighs their responses. Unless it is `steered`, that is a single number.
    """

    filters: np.ndarray
    order: int
    steered: bool

    @property
    def entries(self) -> tuple[tuple[int, int], ...]:
        """Those of the matrix that are stored."""
        count = len(self.filters) if self.steered else 1
        return _ENTRIES[: count * (count + 1) // 2]

    def product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """What each entry of the matrix M is multiplied by in a' M b."""
        if not self.steered:
            return np.array([a @ b])
        return np.array([a[i] * b[j] + a[j] * b[i] * (i != j) for i, j in self.entries])


@lru_cache(16)
def banks(aspect: tuple[float, ...], volume: bool, steered: bool) -> tuple[Bank, ...]:
    """The gradient, the lateral Hessian and, in a volume, the bend along z: all per length."""
    z, y, x = 1 / np.array(aspect)
    # All components are taken at the same corner of the voxel, so oblique lines stay sharp.
    depth = _HALFWAY if volume else _HERE
    gradient = [x * _filter(depth, _HALFWAY, _STEP), y * _filter(depth, _STEP, _HALFWAY)]
    gradient += [z * _filter(_STEP, _HALFWAY, _HALFWAY)] * volume
    # xx, yy and sqrt(2) xy, whose squares sum to the same in every orientation.
    hessian = [
        x * x * _filter(_HERE, _SPREAD, _BEND),
        y * y * _filter(_HERE, _BEND, _SPREAD),
        x * y * np.sqrt(2) * _filter(_HERE, _CENTRAL, _CENTRAL),
    ]
    axial = Bank(np.array([z * z * _filter(_BEND, _HERE, _HERE)]), 2, steered=False)
    lateral = (Bank(np.array(gradient), 1, steered), Bank(np.array(hessian), 2, steered))
    return lateral + (axial,) * volume


def _filter(*profiles: np.ndarray) -> np.ndarray:
    return reduce(np.multiply.outer, profiles)
