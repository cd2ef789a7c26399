"""Fitting a blurred power law over white noise to a ring spectrum.

    S(k) = A k^-p exp(-σ² k²) + N

Points have p = 0, lines 1, and bodies with sharp edges 3. Taking p to be at least 3 books some of
the blur's fall to the object, which is why σ errs on the narrow side. Soft bodies fall more
steeply still, and so p may rise: only the bend of the spectrum counts as blur. What is seen to be
lines needs less caution. It gets p = 2, which still leaves room for their own width.
"""

from dataclasses import dataclass

import numpy as np

_SIGMAS = np.geomspace(0.1, 80, 270)[:, None]  # pixels, 2.5 % apart
ANY_OBJECT, LINES = (3, 3.5, 4, 5, 6), (2,)  # the values of p that are tried
_MODEL_ERROR = 0.05  # no ring is relied on further than this, however many values it holds
_ROUNDS = 8


@dataclass(frozen=True)
class Fit:
    sigma: float
    error: float  # of sigma
    edge: float  # the frequency at which the signal sinks below the noise
    misfit: float  # the mean square of the rings' residuals, in standard errors
    evidence: float  # the log-likelihood over that of noise alone


def fitted(
    frequency: np.ndarray,
    power: np.ndarray,
    counts: np.ndarray,
    slopes: tuple[float, ...] = ANY_OBJECT,
) -> Fit:
    """By Whittle's likelihood, whose loss is the sum of counts × (log S + power / S).

    For given σ and p the model is linear in A and N. Least squares weighted by counts / S²,
    repeated, find their best values.
    """
    weights = 1 / (1 / counts + _MODEL_ERROR**2)
    power = np.maximum(power / power.max(), 1e-15)
    exponent = _SIGMAS**2 * (frequency**2 - frequency[0] ** 2)
    shape = (frequency / frequency[0]) ** -np.reshape(slopes, (-1, 1, 1))
    shape = shape * np.exp(-np.minimum(exponent, 100))
    model = np.broadcast_to(power, shape.shape)
    for _ in range(_ROUNDS):
        w = weights / model**2
        ones, along, squares = (v.sum(-1, keepdims=True) for v in (w, w * shape, w * shape**2))
        total, product = ((v @ power)[..., None] for v in (w, w * shape))
        spread = np.maximum(squares * ones - along**2, 1e-300)
        amplitude = np.maximum(product * ones - along * total, 0) / spread
        noise = np.maximum((total - amplitude * along) / ones, 1e-3 * power.min())
        model = np.sqrt(model * (amplitude * shape + noise))  # half a step, or it may swing
    signal = amplitude * shape
    ratio = power / (signal + noise)
    losses = weights * (ratio - np.log(ratio) - 1)
    loss = losses.sum(-1)
    best = np.unravel_index(loss.argmin(), loss.shape)
    telling = signal[best] > 0.1 * noise[best]
    misfit = 2 * losses[best][telling].sum() / max(telling.sum() - 2, 1)
    # Where the model misses by more than the noise, its errors grow by as much.
    belief = np.exp((loss[best] - loss.min(0)) / max(misfit, 1)) * _SIGMAS[:, 0]
    sigma = np.average(_SIGMAS[:, 0], weights=belief)
    flat = power / np.average(power, weights=weights)
    return Fit(
        sigma=float(sigma),
        error=float(np.average((_SIGMAS[:, 0] - sigma) ** 2, weights=belief) ** 0.5),
        edge=float(frequency[signal[best] > noise[best]].max(initial=0)),
        misfit=float(misfit),
        evidence=float(weights @ (flat - np.log(flat) - 1) - loss[best]),
    )
