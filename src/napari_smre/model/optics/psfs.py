"""The PSFs of widefield and confocal microscopes."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

from napari_smre import arguments
from napari_smre.model.measured_psf.sampling import trimmed
from napari_smre.model.optics.diffraction import AIRY_RADIUS, Pupil, over_pixels, through_pinhole
from napari_smre.model.psf import NARROWEST_FWHM_PX, PSF, WIDEST_FWHM_PX, Lengths

Z_DIRECTIONS = ("auto", "into sample", "towards coverslip")

_RINGS = 8  # the focal plane holds 97.5 % of its light within as many dark rings
_DEPTHS = 4.0  # axial FWHMs on either side of the focus
_MOST_VOXELS = 30_000_000
_PINHOLES_AU = (0.01, 50.0)
_CONFOCAL_LIGHT_CUT = 0.01  # along each axis


@dataclass(frozen=True)
class OpticalPSF(PSF):
    """A PSF that is round about the z axis, and computed from the objective's pupil."""

    _: KW_ONLY
    sample_index: float | None = None
    depth_nm: float = 0.0
    z_direction: str = "auto"

    @property
    @abstractmethod
    def pupils(self) -> tuple[Pupil, ...]:
        """One for each wavelength. The first decides where the focus is."""

    @abstractmethod
    def _intensity(self, radii_nm: np.ndarray, focus_nm: np.ndarray) -> np.ndarray: ...

    def _check(self, **checked: object) -> None:
        """Keep the subclass's `checked` fields and the shared ones, or refuse them."""
        arguments.one_of("The direction of z", self.z_direction, Z_DIRECTIONS)
        pupil = self.pupils[0]
        sample_index = None if self.sample_index is None else pupil.sample_index
        checked |= {"refractive_index": pupil.index}
        checked |= {"sample_index": sample_index, "depth_nm": pupil.depth_nm}
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for width, step in zip(self.fwhm_px, self.spacing_nm, strict=True):
            if not NARROWEST_FWHM_PX <= width <= WIDEST_FWHM_PX:
                raise ValueError(
                    f"On pixels of {step:g} nm this PSF is {width:.3g} pixels wide, outside the "
                    f"range of {NARROWEST_FWHM_PX:g} to {WIDEST_FWHM_PX:g}. Is the pixel size in "
                    "nanometres?"
                )
        if (size := math.prod(2 * reach + 1 for reach in self._reach)) > _MOST_VOXELS:
            raise ValueError(
                f"On such small pixels this PSF would span {size:.2g} of them, and the limit is "
                f"{_MOST_VOXELS:.0e}. Check the pixel size, or bin the image."
            )

    @property
    @abstractmethod
    def spacing_nm(self) -> tuple[float, ...]: ...

    @property
    def lopsided(self) -> bool:
        """Whether the direction of z matters."""
        return self.ndim == 3 and self.pupils[0].aberrated

    @property
    def is_undirected(self) -> bool:
        return self.lopsided and self.z_direction == "auto"

    @property
    def leaves_choice(self) -> bool:
        return self.is_undirected

    def directed(self, z_direction: str) -> Self:
        return replace(self, z_direction=z_direction)

    @property
    def _sign(self) -> int:
        return -1 if self.z_direction == "towards coverslip" else 1

    def intensity(self, radii_nm: np.ndarray | list, depths_nm: np.ndarray | list) -> np.ndarray:
        """h(r, z) over h(0, 0), with a row for each z and a column for each radius."""
        focus = self.pupils[0].focus_nm + self._sign * np.asarray(depths_nm, float)
        return self._intensity(np.asarray(radii_nm, float), focus) / self._peak

    @cached_property
    def _peak(self) -> float:
        return self._intensity(np.zeros(1), np.array([self.pupils[0].focus_nm])).item()

    @cached_property
    def fwhm_px(self) -> tuple[float, ...]:
        pupil = self.pupils[0]
        widths = [2 * _to_half(lambda r: self.intensity([r], [0]).item(), pupil.lateral_nm)] * 2
        if len(self.spacing_nm) == 3:
            above = _to_half(lambda z: self.intensity([0], [z]).item(), pupil.axial_nm)
            below = _to_half(lambda z: self.intensity([0], [-z]).item(), pupil.axial_nm)
            widths.insert(0, above + below)
        return tuple(width / step for width, step in zip(widths, self.spacing_nm, strict=True))

    def quadrants(self, planes: np.ndarray, reach: tuple[int, ...]) -> np.ndarray:
        """The light on each pixel from 0 to `reach` along y and x, so many planes from focus."""
        radii, gather = over_pixels(reach, self.spacing_nm[-2:], self.pupils[0].lateral_nm)
        profiles = self.intensity(radii, planes * self.spacing_nm[0])
        return (gather @ profiles.T).T.reshape(len(planes), reach[0] + 1, reach[1] + 1)

    @property
    def _reach(self) -> tuple[int, ...]:
        """The half size of `kernel`, before any trimming."""
        radius = (_RINGS + 0.25) / 2 * self.pupils[0].wavelength_nm / self.pupils[0].aperture
        if self.ndim == 2:
            return tuple(math.ceil(radius / step) for step in self.spacing_nm)
        depth = _DEPTHS * self.fwhm_px[0] * self.spacing_nm[0]
        radius *= 2 if self.has_cone else 1
        sizes = zip((depth, radius, radius), self.spacing_nm, strict=True)
        return tuple(math.ceil(size / step) for size, step in sizes)

    def _weights(self, reach: tuple[int, ...]) -> np.ndarray:
        planes = np.arange(-reach[0], reach[0] + 1) if self.ndim == 3 else np.zeros(1)
        quadrants = self.quadrants(planes, reach[-2:])
        weights = np.pad(quadrants, [(0, 0), (reach[-2], 0), (reach[-1], 0)], mode="reflect")
        return _normalised(weights if self.ndim == 3 else weights[0])


@dataclass(frozen=True)
class WidefieldPSF(OpticalPSF):
    """The PSF of a widefield microscope, by scalar diffraction, averaged over each pixel.

    Every plane of a stack receives all the light of a point. `kernel` is the core of that cone,
    four axial FWHMs deep; a stack is deconvolved with the whole of it, `kernel_for(shape)`.

    Parameters
    ----------
    numerical_aperture
        As engraved on the objective.
    wavelength_nm
        Of the emitted light.
    refractive_index
        Of the immersion medium: 1 for air, 1.33 for water, 1.515 for oil.
    pixel_size_nm
        One number or (y, x) gives the focal plane; (z, y, x) gives a 3D PSF.
    sample_index
        The refractive index of the mounting medium. None means that of the immersion.
    depth_nm
        Of the middle of the stack below the coverslip. It matters only if the indices differ.
    z_direction
        Which way the planes run: "into sample" or "towards coverslip". With "auto" the data
        choose, and `kernel` runs into the sample.
    effective_aperture
        The aperture up to which light really arrives. It is often less than the engraved one, as
        under an oil objective on a watery sample. With None a stack's data choose it.
    bleaching
        Each plane of a stack is exp(-bleaching) times as bright as the one before. With None the
        data choose it.
    varies
        Whether each plane of a stack has the PSF of its own depth, where the indices differ. With
        None it has if that fits the data better.

    Examples
    --------
    >>> psf = WidefieldPSF(1.4, 520, 1.515, pixel_size_nm=(200, 65, 65))
    >>> psf.ndim, round(psf.fwhm_px[-1] * 65)
    (3, 191)
    """

    numerical_aperture: float
    wavelength_nm: float
    refractive_index: float
    pixel_size_nm: Lengths
    _: KW_ONLY
    effective_aperture: float | None = None
    bleaching: float | None = None
    varies: bool | None = None

    def __post_init__(self) -> None:
        pixel = arguments.lengths("The pixel size", self.pixel_size_nm)
        if self.bleaching is not None and abs(arguments.finite("Bleaching", self.bleaching)) > 0.3:
            raise ValueError(
                f"Bleaching is the share lost from one plane to the next, at most 0.3, but it is "
                f"{self.bleaching:g}."
            )
        self._check(
            wavelength_nm=self.pupils[0].wavelength_nm,
            numerical_aperture=float(self.numerical_aperture),
            pixel_size_nm=pixel,
        )

    @cached_property
    def pupils(self) -> tuple[Pupil, ...]:
        optics = self.numerical_aperture, self.wavelength_nm, self.refractive_index
        pupil = Pupil.checked(*optics, self.sample_index, self.depth_nm)
        if self.effective_aperture is None:
            return (pupil,)
        effective = arguments.positive("The effective aperture", self.effective_aperture)
        if effective > pupil.aperture:
            raise ValueError(
                f"The effective aperture of {effective:g} exceeds the objective's, which is "
                f"{pupil.aperture:g}."
            )
        return (replace(pupil, aperture=effective),)

    @property
    def spacing_nm(self) -> tuple[float, ...]:
        return _per_axis(self.pixel_size_nm)

    @property
    def has_cone(self) -> bool:
        return self.ndim == 3

    @property
    def leaves_choice(self) -> bool:
        is_open = self.has_cone and None in (self.effective_aperture, self.bleaching)
        return is_open or self.is_undirected or self.may_vary

    @property
    def may_vary(self) -> bool:
        return self.lopsided and self.varies is None

    def at_plane(self, planes: float) -> "WidefieldPSF":
        """That of a point which is in focus so many planes after the middle of the stack."""
        if not (self.varies and self.lopsided):
            return self
        moved = self._sign * planes * self.spacing_nm[0] / self.pupils[0].focus_nm
        return replace(self, depth_nm=max(self.depth_nm * (1 + moved), 0.0), varies=False)

    def _intensity(self, radii_nm: np.ndarray, focus_nm: np.ndarray) -> np.ndarray:
        return self.pupils[0].intensity(radii_nm, focus_nm)

    @cached_property
    def kernel(self) -> np.ndarray:
        return self._weights(self._reach)

    def kernel_for(self, shape: tuple[int, ...]) -> np.ndarray:
        if not self.has_cone:
            return self.kernel
        depth, height, width = shape[-3:]
        return self._weights((depth - 1, height // 2, width // 2))

    def scaled(self, factor: float) -> "WidefieldPSF":
        wavelength, depth = self.wavelength_nm * factor, self.depth_nm * factor
        return replace(self, wavelength_nm=wavelength, depth_nm=depth)


@dataclass(frozen=True)
class ConfocalPSF(OpticalPSF):
    """The PSF of a confocal microscope: the laser's focus, times what the pinhole lets through.

        h = h_excitation x (h_emission convolved with the pinhole's disc)

    The arguments are those of `WidefieldPSF`, with both wavelengths. `pinhole_au` is the pinhole's
    diameter in Airy units, of 1.22 emission wavelengths over the aperture.

    >>> psf = ConfocalPSF(1.4, 488, 520, 1.515, pinhole_au=1, pixel_size_nm=50)
    >>> round(psf.fwhm_px[-1] * 50)
    176
    """

    numerical_aperture: float
    excitation_nm: float
    emission_nm: float
    refractive_index: float
    _: KW_ONLY
    pinhole_au: float = 1.0
    pixel_size_nm: Lengths

    def __post_init__(self) -> None:
        pinhole = arguments.positive("The pinhole", self.pinhole_au)
        if not _PINHOLES_AU[0] <= pinhole <= _PINHOLES_AU[1]:
            raise ValueError(
                f"The pinhole must lie between {_PINHOLES_AU[0]:g} and {_PINHOLES_AU[1]:g} Airy "
                f"units, but it is {pinhole:g}. Is it in micrometres? The usual one is 1."
            )
        self._check(
            numerical_aperture=self.pupils[0].aperture,
            excitation_nm=self.pupils[0].wavelength_nm,
            emission_nm=self.pupils[1].wavelength_nm,
            pinhole_au=pinhole,
            pixel_size_nm=arguments.lengths("The pixel size", self.pixel_size_nm),
        )

    @cached_property
    def pupils(self) -> tuple[Pupil, ...]:
        media = self.refractive_index, self.sample_index, self.depth_nm
        wavelengths = self.excitation_nm, self.emission_nm
        return tuple(Pupil.checked(self.numerical_aperture, nm, *media) for nm in wavelengths)

    @property
    def spacing_nm(self) -> tuple[float, ...]:
        return _per_axis(self.pixel_size_nm)

    def _intensity(self, radii_nm: np.ndarray, focus_nm: np.ndarray) -> np.ndarray:
        laser, dye = self.pupils
        pinhole = self.pinhole_au * AIRY_RADIUS * dye.wavelength_nm / dye.aperture
        step = dye.lateral_nm / 40
        rings = np.arange(math.ceil((radii_nm.max() + pinhole) / step) + 1) * step
        emitted = dye.intensity(rings[1:] - step / 2, focus_nm)
        passed = emitted @ through_pinhole(radii_nm, rings, pinhole)
        return laser.intensity(radii_nm, focus_nm) * passed

    @cached_property
    def kernel(self) -> np.ndarray:
        return _normalised(trimmed(self._weights(self._reach), _CONFOCAL_LIGHT_CUT))

    def scaled(self, factor: float) -> "ConfocalPSF":
        names = ("excitation_nm", "emission_nm", "depth_nm")
        return replace(self, **{name: getattr(self, name) * factor for name in names})


def _per_axis(pixel_nm: Lengths) -> tuple[float, ...]:
    return pixel_nm if isinstance(pixel_nm, tuple) else (pixel_nm, pixel_nm)


def _normalised(weights: np.ndarray) -> np.ndarray:
    weights = weights / weights.sum()
    weights.flags.writeable = False
    return weights


def _to_half(profile: Callable[[float], float], about_nm: float) -> float:
    """The distance at which a profile first falls from 1 to a half."""
    near, far = 0.0, about_nm / 2
    while profile(far) > 0.5:
        near, far = far, far * 1.3
    return optimize.brentq(lambda nm: profile(nm) - 0.5, near, far, xtol=1e-6 * about_nm)
