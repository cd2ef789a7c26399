"""The light that an objective gathers from a point, by scalar diffraction."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse, special

from napari_smre import arguments

AIRY_FWHM = 0.5145  # wavelengths per aperture
AIRY_RADIUS = 0.6098  # of the first dark ring, likewise
_WAVELENGTHS_NM = (100.0, 4000.0)
_DEEPEST_NM = 1e6
_SAMPLES_PER_FWHM = 8
_MEDIA = "Air has 1, water 1.33 and oil 1.515."


@dataclass(frozen=True)
class Pupil:
    """An objective at one wavelength, looking at a point `depth_nm` below the coverslip.

    With k = 2 pi / wavelength, and s the distance from the pupil's centre in units of aperture,

        h(r, f) = | integral from 0 to NA of  J0(k s r) exp(i k W) s ds |^2,
        W = depth sqrt(n_sample^2 - s^2) - f sqrt(n^2 - s^2),

    where f is how far the objective has moved towards the sample (Gibson and Lanni, 1992). Beyond
    s = n_sample the first root is imaginary: that light leaves only a point near the coverslip.
    """

    aperture: float
    wavelength_nm: float
    index: float
    sample_index: float
    depth_nm: float

    @classmethod
    def checked(
        cls,
        aperture: float,
        wavelength_nm: float,
        index: float,
        sample_index: float | None = None,
        depth_nm: float = 0.0,
    ) -> "Pupil":
        aperture = arguments.positive("The numerical aperture", aperture)
        wavelength_nm = arguments.positive("The wavelength", wavelength_nm)
        if not _WAVELENGTHS_NM[0] <= wavelength_nm <= _WAVELENGTHS_NM[1]:
            raise ValueError(
                f"A wavelength of {wavelength_nm:g} nm is not light that a microscope sees. Give "
                "it in nanometres, such as 520 for GFP."
            )
        index = _index("The refractive index", index)
        if aperture > index:
            raise ValueError(
                f"A numerical aperture of {aperture:g} is impossible in a medium of refractive "
                f"index {index:g}. {_MEDIA}"
            )
        sample = index if sample_index is None else sample_index
        depth_nm = arguments.non_negative("The depth", depth_nm)
        if depth_nm > _DEEPEST_NM:
            raise ValueError(f"The depth is {depth_nm / 1e6:g} mm, and the limit is 1 mm.")
        sample = _index("The sample's refractive index", sample)
        return cls(aperture, wavelength_nm, index, sample, depth_nm)

    @property
    def aberrated(self) -> bool:
        return self.depth_nm > 0 and self.sample_index != self.index

    @property
    def lateral_nm(self) -> float:
        """The FWHM without aberrations."""
        return AIRY_FWHM * self.wavelength_nm / self.aperture

    @property
    def axial_nm(self) -> float:
        """About the FWHM without aberrations."""
        sag = self.index - math.sqrt(self.index**2 - self.aperture**2)
        return 0.886 * self.wavelength_nm / sag

    def intensity(self, radii_nm: np.ndarray, focus_nm: np.ndarray) -> np.ndarray:
        """h, with a row for each f and a column for each r. Without aberrations its peak is 1."""
        k, depth = 2 * np.pi / self.wavelength_nm, self.depth_nm
        travel = (
            np.abs(focus_nm).max() + depth if self.aberrated else np.abs(focus_nm - depth).max()
        )
        s, weights = self._nodes(k * (np.abs(radii_nm).max() + travel))
        in_sample = depth * np.emath.sqrt(self.sample_index**2 - s**2)
        paths = in_sample - np.outer(focus_nm, np.sqrt(self.index**2 - s**2))
        waves = np.exp(1j * k * paths) * weights * (2 / self.aperture**2)
        rings = special.j0(k * np.outer(s, radii_nm))
        return (waves.real @ rings) ** 2 + (waves.imag @ rings) ** 2

    def _nodes(self, radians_per_aperture: float) -> tuple[np.ndarray, np.ndarray]:
        """Gauss's rule for s ds, in variables that keep the roots smooth."""
        lower = min(self.index, self.sample_index) if self.aberrated else self.index
        widest = math.asin(min(self.aperture / lower, 1))
        angles, weights = _gauss(widest, radians_per_aperture * self.index * widest)
        s, weights = lower * np.sin(angles), lower**2 * weights * np.sin(angles) * np.cos(angles)
        if self.aperture <= lower:
            return s, weights
        most = math.sqrt(self.aperture**2 - lower**2)
        roots, more = _gauss(most, radians_per_aperture * most)
        return np.append(s, np.hypot(lower, roots)), np.append(weights, more * roots)

    @cached_property
    def focus_nm(self) -> float:
        """The f at which the point is brightest."""
        if not self.aberrated:
            return self.depth_nm
        # Each ring of the pupil has a focus of its own. The brightest lies among the inner ones.
        s = np.array([0, min(self.aperture, 0.9 * self.sample_index, 0.9 * self.index)])
        foci = self.depth_nm * np.sqrt((self.index**2 - s**2) / (self.sample_index**2 - s**2))
        step = self.axial_nm / 4
        count = min(int(abs(foci[1] - foci[0]) / step), 400)
        trials = foci[0] + math.copysign(step, foci[1] - foci[0]) * np.arange(-8, count + 9)
        best = trials[self.intensity(np.zeros(1), trials).argmax()]
        found = optimize.minimize_scalar(
            lambda f: -self.intensity(np.zeros(1), np.array([f])).item(),
            bounds=(best - step, best + step),
        )
        return float(found.x)


def through_pinhole(radii_nm: np.ndarray, rings_nm: np.ndarray, pinhole_nm: float) -> np.ndarray:
    """The area of each ring, between consecutive `rings_nm`, that a pinhole of that radius covers.

    There is a column for each distance `radii_nm` of the pinhole from the rings' centre.
    """
    a, b, d = np.maximum(rings_nm, 1e-6)[:, None], pinhole_nm, np.maximum(radii_nm, 1e-6)
    first = np.arccos(np.clip((d**2 + a**2 - b**2) / (2 * d * a), -1, 1))
    second = np.arccos(np.clip((d**2 + b**2 - a**2) / (2 * d * b), -1, 1))
    lens = a**2 * (first - np.sin(2 * first) / 2) + b**2 * (second - np.sin(2 * second) / 2)
    return np.diff(lens, axis=0)


def over_pixels(
    reach: tuple[int, ...], pixel_nm: tuple[float, ...], fwhm_nm: float
) -> tuple[np.ndarray, sparse.csr_array]:
    """Radii, and the matrix that takes a profile at them to the light on each pixel.

    The pixels are those of one quadrant, from 0 to `reach` along y and x, row by row.
    """
    fine = math.ceil(_SAMPLES_PER_FWHM * max(pixel_nm) / fwhm_nm)
    within = (np.arange(fine) + 0.5) / fine - 0.5
    y, x = (
        np.add.outer(np.arange(n + 1), within) * step
        for n, step in zip(reach, pixel_nm, strict=True)
    )
    step = fwhm_nm / (2 * _SAMPLES_PER_FWHM)
    radii = np.arange(math.ceil(math.hypot(y.max(), x.max()) / step) + 2) * step
    rows = []
    for line in y:
        below, share = np.divmod(np.hypot(line[:, None, None], x) / step, 1)
        pixels = np.broadcast_to(np.arange(len(x))[:, None], below.shape).ravel()
        where = np.tile(pixels, 2), np.append(below, below + 1).astype(int)
        rows.append(sparse.csr_array((np.append(1 - share, share), where), (len(x), len(radii))))
    return radii, sparse.vstack(rows, "csr") * (math.prod(pixel_nm) / fine**2)


def _gauss(end: float, radians: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, end), for an integrand whose phase turns by so many radians."""
    panels = int(radians / 60) + 1
    nodes, weights = special.roots_legendre(32)
    starts = np.arange(panels)[:, None]
    return ((starts + (nodes + 1) / 2) * end / panels).ravel(), np.tile(
        weights * end / panels / 2, panels
    )


def _index(name: str, value: float) -> float:
    if not 1 <= (index := arguments.positive(name, value)) <= 2:
        raise ValueError(f"{name} must lie between 1 and 2, but it is {index:g}. {_MEDIA}")
    return index
