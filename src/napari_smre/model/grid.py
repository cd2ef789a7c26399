"""The periodic grid on which the object lives: the image, followed by an unobserved margin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from napari_smre.model.psf import PSF

_LIGHT_BEYOND_MARGIN = 0.003  # three sigma, for a Gaussian
# Around a widefield stack: planes outside each end, and FWHMs beside each edge.
_SLABS = (1, 1, 2, 4, 8, 16)
_CONE_MARGIN_FWHM, _CONE_MARGIN_PX = 12, (12, 40)


@dataclass(frozen=True)
class Grid:
    """Everything is (z, y, x); an image has depth 1.

    The image starts at index 0 on each axis. As the grid is periodic, the margin behind it also
    lies before it. `aspect` is the size of a voxel along each axis, over its smallest size.
    With `slabs`, the planes of the margin stand for so many each, counted away from the stack.
    The middle of a crop lies `shift` planes after that of its stack.
    """

    image_shape: tuple[int, ...]
    shape: tuple[int, ...]
    aspect: tuple[float, ...] = (1.0, 1.0, 1.0)
    slabs: tuple[int, ...] = ()
    shift: float = 0.0

    @classmethod
    def around(cls, image_shape: tuple[int, ...], psf: PSF | None, wrap: bool = False) -> "Grid":
        """The grid for an image: with `wrap` the image itself, else with room for outside light."""
        aspect = [1.0, 1.0, 1.0]
        if psf is not None and psf.spacing_nm is not None:
            aspect[-psf.ndim :] = [step / min(psf.spacing_nm) for step in psf.spacing_nm]
        widths = (0, 0, 0) if wrap else margins(psf)
        if psf is not None and psf.has_cone and not wrap:
            halves = (
                -(-size // 2) + w for size, w in zip(image_shape[1:], widths[1:], strict=True)
            )
            plane = (2 * fft.next_fast_len(half, real=True) for half in halves)
            shape = (image_shape[0] + 2 * len(_SLABS), *plane)
            return cls(tuple(image_shape), shape, tuple(aspect), _SLABS)
        shape = tuple(
            fft.next_fast_len(size + 2 * margin, real=True) if margin else size
            for size, margin in zip(image_shape, widths, strict=True)
        )
        return cls(tuple(image_shape), shape, tuple(aspect))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def inner(self) -> tuple[slice, ...]:
        """Where the image lies."""
        return tuple(slice(size) for size in self.image_shape)

    @cached_property
    def depths(self) -> tuple[np.ndarray, np.ndarray]:
        """For each plane of a grid with slabs, the first z that it stands for, and the last + 1."""
        depth, reach = self.image_shape[0], np.cumsum(self.slabs)
        first = np.concatenate([np.arange(depth), depth + reach - self.slabs, -reach[::-1]])
        return first, first + np.array((1,) * depth + self.slabs + self.slabs[::-1])

    @property
    def flat_light(self) -> float:
        """About K1. Under a cone it exceeds 1, as the slabs add their light."""
        return 1 + 2 * sum(self.slabs) / self.image_shape[0]

    @property
    def signed_plane(self) -> tuple[int, int]:
        """The height and width within which the object cannot be negative.

        A cone wraps around the grid. Beside the stack, the object may cancel that false light.
        """
        _, height, width = self.image_shape if self.slabs else self.shape
        return height, width

    @cached_property
    def axes(self) -> tuple[int, ...]:
        return (0, 1, 2) if self.shape[0] > 1 else (1, 2)

    @cached_property
    def slopes(self) -> np.ndarray:
        """The factor of the forward difference along each axis."""
        return 1 / np.array(self.aspect, np.float32)

    @cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Per axis, 1 where the step from an index to the next counts as roughness.

        The step in the middle of the margin does not: it would tie opposite borders together.
        """
        links = tuple(np.ones(size, np.float32) for size in self.shape)
        for link, inside in zip(links, self.image_shape, strict=True):
            if len(link) > inside:
                link[(inside + len(link)) // 2 - 1] = 0
        return links[0], links[1], links[2]

    def embed(self, image: np.ndarray) -> np.ndarray:
        """The image on the grid, with zeros in the margin."""
        embedded = np.zeros(self.shape, image.dtype)
        embedded[self.inner] = image
        return embedded

    def extend(self, image: np.ndarray) -> np.ndarray:
        """The image on the grid, with each border continued to the middle of the margin."""
        for axis, (inside, size) in enumerate(zip(self.image_shape, self.shape, strict=True)):
            index = np.arange(size)
            nearest = np.where(index < (inside + size) // 2, np.minimum(index, inside - 1), 0)
            image = image.take(nearest, axis)
        return image

    def gradient(self, u: np.ndarray) -> np.ndarray:
        """Forward differences along `axes`, stacked along a new first axis."""
        return np.stack([self._weight(a) * (np.roll(u, -1, a) - u) for a in self.axes])

    def gradient_adjoint(self, field: np.ndarray) -> np.ndarray:
        total = np.zeros(self.shape, field.dtype)
        for axis, component in zip(self.axes, field, strict=True):
            weighted = self._weight(axis) * component
            total += np.roll(weighted, 1, axis) - weighted
        return total

    def _weight(self, axis: int) -> np.ndarray:
        return (self.slopes[axis] * self.links[axis]).reshape(-1, *[1] * (2 - axis))

    def transform(self, u: np.ndarray) -> np.ndarray:
        return fft.rfftn(u, axes=self.axes)

    def transform_back(self, spectrum: np.ndarray) -> np.ndarray:
        """The inverse of `transform`. It overwrites the spectrum, which spares a copy."""
        spectrum = fft.ifftn(spectrum, axes=self.axes[:-1], overwrite_x=True)
        return fft.irfft(spectrum, self.shape[2], overwrite_x=True)


def margins(psf: PSF | None) -> tuple[int, ...]:
    """Per axis, how far outside the image an object still sends light into it."""
    if psf is None:
        return (0, 1, 1)
    if psf.has_cone:  # it has no end, but what comes from further away is smooth
        sides = np.clip(_CONE_MARGIN_FWHM * np.array(psf.fwhm_px[1:]), *_CONE_MARGIN_PX)
        return (len(_SLABS), *sides.round().astype(int).tolist())
    profiles = psf.profiles
    if profiles is None:
        weights, axes = psf.kernel, set(range(psf.ndim))
        profiles = tuple(weights.sum(tuple(axes - {axis})) for axis in range(psf.ndim))
    widths = []
    for profile in profiles:
        beyond = np.cumsum((profile + profile[::-1])[: len(profile) // 2])
        widths.append(int(np.count_nonzero(beyond > _LIGHT_BEYOND_MARGIN)) + 2)
    return (0,) * (3 - psf.ndim) + tuple(widths)
