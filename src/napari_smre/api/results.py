"""What `deconvolve` returns, and what it shows to `progress` on the way."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_smre.api.options import Options
from napari_smre.api.preparation import Preparation
from napari_smre.model.corrections import Correction
from napari_smre.model.noise import Noise
from napari_smre.model.problem import Problem
from napari_smre.solvers.step import Step
from napari_smre.statistics.criterion import Thresholds
from napari_smre.statistics.diagnosis import Diagnosis


class SMREWarning(UserWarning):
    """A result that should not be taken at face value: unconverged, or under a wrong model."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """One plane's estimate as the solvers hold it: on the grid, in working units."""

    preparation: Preparation
    step: Step
    pixel_weights: np.ndarray
    thresholds: Thresholds
    iterations: int

    @property
    def problem(self) -> Problem:
        return self.preparation.problem

    @property
    def u(self) -> np.ndarray:
        return self.step.u

    def without_state(self) -> "Solution":
        return replace(self, step=replace(self.step, state=None))


@dataclass(frozen=True, eq=False)
class Result:
    """A statistical multiresolution estimate. All arrays have the input's shape.

    Attributes
    ----------
    image
        The estimate: float32, in the input's units, offset included. Empty regions are dark.
    fitted
        The estimate blurred again, to be compared with the input.
    converged
        Whether the stopping rule was met, in every plane.
    cancelled
        Whether `progress` stopped the solve. Planes that were not reached hold smoothed data.
    iterations
        The most that a plane took.
    statistic, threshold
        The largest score of the energy test, and the q that it is held to.
    misfit
        True where no object explains the data. There the promise of alpha does not hold.
    observed
        True on the pixels that were tested: not masked, missing or defective.
    defects
        A `Defect` code for each pixel.
    noise, psf
        The models that were used. With a `channel_axis`, tuples with one per channel.
    camera
        The `CameraMaps` that were given, else None. A tuple like `noise`.
    noise_analysis
        The evidence for an estimated noise model, else None. A tuple like `noise`.
    corrections
        What the model was extended for, such as stripes or flicker, channel by channel.
    diagnosis
        The likely cause, if misfit is widespread.
    notes
        What the user should know about this result, in plain sentences. The most serious come
        first, and each has a `level`.
    solutions
        The package's own record of each plane. Its contents are not part of the interface.
    """

    image: np.ndarray = field(repr=False)
    fitted: np.ndarray = field(repr=False)
    converged: bool
    cancelled: bool
    iterations: int
    statistic: float
    threshold: float
    misfit: np.ndarray = field(repr=False)
    observed: np.ndarray = field(repr=False)
    defects: np.ndarray = field(repr=False)
    alpha: float
    noise: Any
    psf: Any
    options: Options = field(repr=False)
    channel_axis: int | None = field(repr=False)
    noise_analysis: Any = field(repr=False)
    diagnosis: Diagnosis | None = field(repr=False)
    notes: tuple[str, ...]
    solutions: tuple[Solution, ...] = field(repr=False)
    corrections: tuple[Correction, ...] = field(default=(), repr=False)
    camera: Any = field(default=None, repr=False)

    def without_state(self) -> "Result":
        """The same result in less memory. As a `start`, it saves fewer iterations."""
        return replace(self, solutions=tuple(s.without_state() for s in self.solutions))


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a solve stands.

    Attributes
    ----------
    iteration
        Within the current plane; 0 while it is being prepared.
    plane, planes
        Which of the independent planes is being solved, counted from 0, and how many there are.
    fraction
        An estimate of the share of all work that is done. It never falls.
    """

    iteration: int
    plane: int
    planes: int
    fraction: float
    _estimate: Callable[[], np.ndarray] = field(repr=False)
    _noise: Noise = field(repr=False)
    _snapshot: Callable[[], Result] = field(repr=False)

    @property
    def image(self) -> np.ndarray:
        """The current plane's estimate, in the input's units."""
        return self._noise.from_working(self._estimate())

    def snapshot(self) -> Result:
        """The current plane as a result, which `check` can judge."""
        return self._snapshot()
