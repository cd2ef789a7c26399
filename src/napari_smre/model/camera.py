"""What the user has measured about each pixel of a camera."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from napari_smre.model.noise import GaussianNoise, Noise, PoissonNoise
from napari_smre.model.response import Response

_NAMES = {
    "flat": "flat field",
    "dark": "dark frame",
    "gain": "gain map",
    "variance": "variance map",
}
_LEAST_RESPONSE = 0.02  # of the typical pixel's; below it, a pixel counts as blind
_LEAST_VARIANCE = 0.1  # of the typical pixel's; less is an accident of too few dark frames


@dataclass(frozen=True, eq=False, repr=False)
class CameraMaps:
    """Calibration images, each with the recording's (y, x) shape. Give any that you have.

    The recording itself stays raw. The result is as a camera would give it whose pixels were all
    like the typical (median) one. What the maps know replaces that part of the noise model.
    Pixels at which a map is NaN, or which see next to no light, are set aside.

    Attributes
    ----------
    flat
        The mean picture of an even sample, at any scale. If `dark` is given, it is taken off the
        flat field, unless that lies below it and so has evidently been normalised. Without `dark`,
        give the flat field with the camera's offset taken off.
    dark
        The mean of dark frames, in grey levels.
    gain
        Grey levels per photon.
    variance
        The variance of dark frames, in grey levels squared.

    Examples
    --------
    >>> maps = CameraMaps(dark=np.full((64, 64), 100), variance=np.full((64, 64), 9))
    >>> maps.crop((slice(0, 16), slice(8, 40)))
    CameraMaps(dark, variance; 16 x 32)
    """

    flat: Any = None
    dark: Any = None
    gain: Any = None
    variance: Any = None
    # The medians over the whole sensor. A crop keeps them, so that all tiles share their units.
    _typical: dict[str, float] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        for name in _NAMES:
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked(_NAMES[name], values))
        shapes = {_NAMES[name]: values.shape for name, values in self.arrays.items()}
        if not shapes:
            raise ValueError("CameraMaps needs at least one of flat, dark, gain and variance.")
        if len(set(shapes.values())) > 1:
            listed = ", ".join(f"the {name} has {shape}" for name, shape in shapes.items())
            raise ValueError(f"The camera's maps must have one shape, but {listed}.")
        if not self._typical:
            object.__setattr__(self, "_typical", self._medians())

    def _medians(self) -> dict[str, float]:
        typical = {name: _median(values) for name, values in self.arrays.items()}
        if self.flat is not None and self.dark is not None and typical["flat"] > typical["dark"]:
            typical["flat above dark"] = _median(self.flat - self.dark)
        for name in typical.keys() & {"flat", "gain", "variance"}:
            if typical[name] <= 0:
                raise ValueError(
                    f"The {_NAMES[name]} must be greater than zero, but its median is "
                    f"{typical[name]:g}."
                )
        return typical

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The maps that were given, by name."""
        return {name: values for name in _NAMES if (values := getattr(self, name)) is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.arrays.values())).shape

    @property
    def description(self) -> str:
        """For instance "flat field and dark frame"."""
        *others, last = (_NAMES[name] for name in self.arrays)
        return f"{', '.join(others)} and {last}" if others else last

    def crop(self, window: tuple[slice, ...]) -> "CameraMaps":
        """The maps for a region of the image. Only the last two slices, (y, x), count."""
        cropped = {name: values[tuple(window[-2:])] for name, values in self.arrays.items()}
        return CameraMaps(**cropped, _typical=self._typical)

    @cached_property
    def _sensitivity(self) -> np.ndarray | float:
        """Grey levels for the same light, over the typical pixel's. A flat field holds the gain."""
        if "flat above dark" in self._typical:
            return (self.flat - self.dark) / self._typical["flat above dark"]
        return self._relative("gain" if self.flat is None else "flat")

    def _relative(self, name: str) -> np.ndarray | float:
        return getattr(self, name) / self._typical[name] if name in self._typical else 1.0

    @cached_property
    def working(self) -> np.ndarray:
        """True on the pixels that the maps describe, and that see light."""
        known = np.logical_and.reduce([np.isfinite(values) for values in self.arrays.values()])
        return known & (np.minimum(self._sensitivity, self._relative("gain")) > _LEAST_RESPONSE)

    def evened(self, image: np.ndarray) -> np.ndarray:
        """The image without the pattern of dark frame and gain, to estimate its noise from."""
        if self.dark is None and self.gain is None:
            return image
        dark, zero = (0.0, 0.0) if self.dark is None else (self.dark, self._typical["dark"])
        return (image - dark) / np.where(self.working, self._relative("gain"), np.nan) + zero

    def typical_noise(self, noise: Noise) -> Noise:
        """The model of the typical pixel: `noise`, but for what the maps know better."""
        variance = self._typical.get("variance")
        if isinstance(noise, GaussianNoise):
            return noise if variance is None else GaussianNoise(variance**0.5)
        gain, offset = (
            self._typical.get("gain", noise.gain),
            self._typical.get("dark", noise.offset),
        )
        if variance is None:  # a new offset must leave the variance in the dark as it was
            variance = max(noise.read_noise**2 + noise.gain * (offset - noise.offset), 0)
        return PoissonNoise(gain, offset, variance**0.5)

    def response(self, noise: Noise) -> Response:
        """How each pixel differs from the typical one, whose model is `noise`."""

        def known(values: Any, otherwise: float) -> Any:
            if not isinstance(values, np.ndarray):
                return values
            return np.where(self.working, values, otherwise).astype(np.float32)[None]

        read = None
        if self.variance is not None:
            typical = self._typical["variance"] / noise.unit**2
            read = known(typical * np.maximum(self._relative("variance"), _LEAST_VARIANCE), typical)
        offset = 0.0 if self.dark is None else (self.dark - noise.zero) / noise.unit
        gain = known(self._relative("gain"), 1)
        return Response(known(self._sensitivity, 1), known(offset, 0), gain, read)

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(repr((self.shape, sorted(self._typical.items()))).encode())
        for values in self.arrays.values():
            digest.update(values.data)
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CameraMaps) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"CameraMaps({', '.join(self.arrays)}; {self.shape[0]} x {self.shape[1]})"


def _checked(name: str, values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"The {name} must be an array of real numbers, but it holds {array.dtype}.")
    if array.ndim < 2 or array.size == 0 or array.size != array.shape[-2] * array.shape[-1]:
        raise ValueError(
            f"The {name} must be one image, (y, x), but its shape is {array.shape}. Of a series "
            "of dark or flat frames, give the mean."
        )
    array = array.reshape(array.shape[-2:]).astype(np.float32, order="C")
    array.flags.writeable = False
    return array


def _median(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    if not finite.size:
        raise ValueError("One of the camera's maps holds nothing but NaN or infinite values.")
    return float(np.median(finite))
