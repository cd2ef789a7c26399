"""A paragraph for the methods section of a publication."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from napari_smre.api.options import Options
from napari_smre.api.preparation import design_for
from napari_smre.api.results import Result
from napari_smre.model.camera import CameraMaps
from napari_smre.model.grid import Grid
from napari_smre.model.noise import GaussianNoise, Noise, PoissonNoise
from napari_smre.model.optics import OpticalPSF
from napari_smre.model.psf import PSF

CITATION = (
    "K. Frick, P. Marnitz and A. Munk, Statistical Multiresolution Estimation for Variational "
    "Imaging: With an Application in Poisson-Biophotonics, Journal of Mathematical Imaging and "
    "Vision 46, 370–387 (2013)"
)

_OPTICS = {
    "numerical_aperture": "NA {:g}",
    "wavelength_nm": "emission {:g} nm",
    "excitation_nm": "excitation {:g} nm",
    "emission_nm": "emission {:g} nm",
    "refractive_index": "immersion index {:g}",
    "pinhole_au": "pinhole {:g} AU",
    "sample_index": "sample index {:g}",
    "depth_nm": "{:g} nm below the coverslip",
    "varies": "varying with depth",
    "effective_aperture": "effective NA {:g}",
    "bleaching": "bleaching {:.2%} a plane",
}


class Model(NamedTuple):
    """Of one channel. One without `noise` was left as it is."""

    psf: PSF | None
    noise: Noise | None
    is_estimated: bool
    camera: CameraMaps | None = None
    psf_source: str = ""


@dataclass(frozen=True)
class Methods:
    """What a solve or a test was set to. `shape` is that of what was solved together."""

    models: Sequence[Model]
    options: Options
    shape: tuple[int, ...]

    def of_solve(
        self, alpha: float, iterations: int, converged: bool, misfit: float, ignored: int
    ) -> str:
        options = self.options
        cost = f" plus {options.gamma:g} times the sum of squares" if options.gamma else ""
        borders = "open" if options.boundary == "open" else "periodic"
        ending = "converged" if converged else "was stopped before it converged,"
        allowance = "No allowance was made for misfit"
        if options.relax:
            allowance = f"The variance was raised for misfit in {misfit:.1%} of the image"
        return (
            f"Images were restored by statistical multiresolution estimation {self._setup(alpha)} "
            f"Total variation{cost} was minimised with {borders} borders by the {options.solver} "
            f"solver, which {ending} after {iterations} iterations "
            f"(tolerance {options.tolerance:g}). {allowance}, and {ignored} pixels were ignored."
        )

    def of_test(self, alpha: float, fitted_scale: bool) -> str:
        scaling = " A factor and a background were fitted to the estimate first." * fitted_scale
        return (
            "The estimate was blurred again, and compared with the raw image by the tests of "
            f"statistical multiresolution estimation {self._setup(alpha)}{scaling}"
        )

    def _setup(self, alpha: float) -> str:
        sentences = [
            f"({CITATION}) with napari-smre {version('napari-smre')}, at the confidence level "
            f"alpha = {alpha:.4g}."
        ]
        for channel, (psf, noise, is_estimated, camera, origin) in enumerate(self.models, 1):
            if noise is None:
                sentences.append(f"Channel {channel} was left as it was recorded.")
                continue
            opening = f"In channel {channel}, the" if len(self.models) > 1 else "The"
            source = ", as estimated from the image" * is_estimated
            sentences.append(f"{opening} {_blur(psf)}, and the noise was {_noise(noise)}{source}.")
            sentences += [origin] * bool(origin)
            sentences += [f"The camera's {camera.description} entered the model."] if camera else []
        return " ".join([*sentences, self._tests(alpha)])

    def _tests(self, alpha: float) -> str:
        options = self.options
        psf, noise, *_ = next(model for model in self.models if model.noise is not None)
        grid = Grid.around((1,) * (3 - len(self.shape)) + self.shape, psf)
        design, poisson = design_for(options).on(grid), isinstance(noise, PoissonNoise)
        thresholds = design.thresholds(grid.image_shape, grid.aspect, poisson, alpha)
        windows = {"dyadic": "dyadic windows", "global": "the image as a whole"}.get(
            options.windows
        )
        if windows is None:
            families = design.families(grid.image_shape, grid.aspect)
            shapes = "boxes" if grid.image_shape[0] > 1 else "squares"
            windows = f"all {shapes} with sides of {families[0].side} to {families[-1].side} pixels"
        details = [f"threshold {thresholds.energy:.3f}"]
        if options.threshold is not None:
            details[0] += ", set by hand"
        if poisson:
            details.append(f"shift {options.shift:g}")
            if options.threshold is None:
                kind = "Gaussian" if options.calibration == "gaussian" else "Poisson"
                details.append(f"calibrated on {kind} noise")
        light = ""
        if thresholds.light is not None:
            light = f", and the summed light at all scales (threshold {thresholds.light:.3f})"
        return f"Squared residuals were tested on {windows} ({'; '.join(details)}){light}."


def methods_paragraph(result: Result, refined: Any = None, confirmation: Any = None) -> str:
    """Describe how a result was made, with all settings, the version and the citation.

    `refined` and `confirmation` are what `refine` and `confirm` returned, if they are shown too.
    """
    given = (result.psf, result.noise, result.noise_analysis, result.camera)
    channels = [given] if result.channel_axis is None else zip(*given, strict=True)
    models = [Model(psf, noise, found is not None, maps) for psf, noise, found, maps in channels]
    methods = Methods(models, result.options, result.solutions[0].problem.grid.image_shape)
    ending = result.iterations, result.converged, result.misfit.mean(), np.sum(~result.observed)
    text = methods.of_solve(result.alpha, *ending)
    if refined is not None:
        text += f" {refinement_sentence(refined.fwhm_factor)}"
    return text if confirmation is None else f"{text} {confirmation.methods}"


def refinement_sentence(fwhm_factors: float | Sequence[float]) -> str:
    factors = ", ".join(f"{factor:.2f}" for factor in np.atleast_1d(fwhm_factors))
    return (
        "The refined picture is a second fit, steered by that estimate and tuned on held-out "
        f"pixels, with {factors} times the given width of the PSF; it carries no statistical "
        "guarantee."
    )


def _blur(psf: PSF | None) -> str:
    if psf is None:
        return "image was taken as free of blur"
    name = type(psf).__name__
    kind = "Gaussian" if "Gaussian" in name else name.removesuffix("PSF").lower()
    if isinstance(psf, OpticalPSF):
        optics = {name: getattr(psf, name, None) for name in _OPTICS}
        if optics["effective_aperture"] == optics["numerical_aperture"]:
            del optics["effective_aperture"]
        facts = (_OPTICS[name].format(value) for name, value in optics.items() if value)
        kind += f" ({', '.join(facts)})"
    axes = "z, y, x"[-3 * psf.ndim + 2 :]
    if psf.spacing_nm is None:
        return f"PSF was {kind}, with a FWHM of {_by(psf.fwhm_px)} pixels ({axes})"
    return (
        f"PSF was {kind}, with a FWHM of {_by(np.multiply(psf.fwhm_px, psf.spacing_nm))} nm on "
        f"pixels of {_by(psf.spacing_nm)} nm ({axes})"
    )


def _by(sizes: Any) -> str:
    return " × ".join(f"{size:.4g}" for size in sizes)


def _noise(noise: Noise) -> str:
    if isinstance(noise, GaussianNoise):
        return f"Gaussian with sigma {noise.sigma:.4g}"
    return (
        f"Poisson with gain {noise.gain:.4g}, offset {noise.offset:.6g} and read noise "
        f"{noise.read_noise:.3g}"
    )
