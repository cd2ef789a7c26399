"""How each pixel answers to light, where pixels differ.

In working units, a pixel on which the blurred object puts the light L reads on average

    factor x L + offset,   with the variance   excess x (gain x factor x L + read_variance).

So (value - offset) / factor has the mean L, and the tests and solvers need only one weight a pixel
to know its variance. Without read noise that weight is factor / gain, and the weighted Poisson
likelihood is exactly that of the recorded counts.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

Map = np.ndarray | float  # broadcasts to (z, y, x)
_LEAST_VARIANCE = 0.1  # photons; it keeps the weights finite in the dark


@dataclass(frozen=True, eq=False)
class Response:
    """The defaults describe a detector whose pixels are all alike.

    `read_variance` is None where it is that of the noise model. A pixel that reads `floor` says
    only that it would have read no more.
    """

    factor: Map = 1.0
    offset: Map = 0.0
    gain: Map = 1.0
    read_variance: np.ndarray | None = None
    excess: Map = 1.0
    floor: float | None = None

    def levelled(self, working: np.ndarray) -> np.ndarray:
        """Values whose mean is the light. Where there is nothing to do, the array itself."""
        if not _is(self.offset, 0):
            working = working - np.asarray(self.offset, np.float32)
        return working if _is(self.factor, 1) else working / np.asarray(self.factor, np.float32)

    def recorded(self, light: np.ndarray) -> np.ndarray:
        """The inverse of `levelled`, cut off at the floor."""
        if not (_is(self.factor, 1) and _is(self.offset, 0)):
            light = (light * self.factor + self.offset).astype(np.float32, copy=False)
        return light if self.floor is None else np.maximum(light, np.float32(self.floor))

    def shift(self, read_variance: float) -> float:
        """The read variance, in photons of levelled data, that serves for nearly all pixels.

        It goes under the root that evens out the noise. Too little would lengthen the noise's
        lower tail where a pixel gets little light, and the truth would fail the tests there.
        """
        read = read_variance if self.read_variance is None else self.read_variance
        shifts = np.ravel(np.divide(read, np.multiply(self.gain, self.factor)))
        return float(np.quantile(shifts[:: len(shifts) // 100_000 + 1], 0.95))

    def weights(self, data: np.ndarray, read_variance: float, poisson: bool) -> np.ndarray | None:
        """light + `shift`, or 1 for Gaussian noise, over the true variance of levelled `data`.

        None where that is 1. It depends on the light only through the share of the read noise,
        for which the mean of a few neighbours is near enough.
        """
        if _is(self.factor, 1) and _is(self.gain, 1) and self.read_variance is None:
            if _is(self.excess, 1):
                return None
            return np.broadcast_to(1 / self.excess, data.shape).astype(np.float32)
        read = read_variance if self.read_variance is None else self.read_variance
        if not poisson:
            weights = np.square(self.factor) / read
        elif not np.any(read):
            weights = np.divide(self.factor, self.gain)
        else:
            light = np.maximum(ndimage.uniform_filter(data, (1, 5, 5)), _LEAST_VARIANCE)
            true = light * np.divide(self.gain, self.factor) + read / np.square(self.factor)
            weights = (light + self.shift(read_variance)) / true
        return np.broadcast_to(weights / self.excess, data.shape).astype(np.float32)

    def exposed(self, factor: Map) -> "Response":
        """With `factor` times the light."""
        return replace(self, factor=self.factor * factor)

    def shifted(self, offset: Map) -> "Response":
        return replace(self, offset=self.offset + offset)

    def noisier(self, excess: Map) -> "Response":
        return replace(self, excess=self.excess * excess)


def _is(values: Map, number: float) -> bool:
    return not isinstance(values, np.ndarray) and values == number


UNIFORM = Response()
