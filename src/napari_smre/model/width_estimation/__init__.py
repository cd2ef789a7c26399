"""The width of the PSF, read from how fast the image's finest detail fades."""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_smre import arguments
from napari_smre.model.psf import FWHM_PER_SIGMA
from napari_smre.model.width_estimation.fit import LINES, Fit, fitted
from napari_smre.model.width_estimation.ridges import share_of_lines
from napari_smre.model.width_estimation.spectrum import ring_spectra, sampled_squares

SMALLEST_SIDE = 32
_SIDE, _LARGER_SIDE = 256, 1024
_LOW_EDGE = 0.4  # radians a pixel; a signal that ends below it needs the larger squares
_HIGHEST_EDGE = 2.5
# Coarse detail tells of the objects, so the fit starts at this share of the signal's range, and
# further out if a bump in the spectrum spoils it.
_START, _LATER_START, _GOOD_MISFIT = 0.35, 0.5, 3.0
_LEAST_EVIDENCE = 100.0
_LEAST_RINGS = 6
_LEAST_FALL = 0.8  # σ k at the edge: the blur must at least have halved the power there
_UNUSUAL_NM = 600  # a wider blur is more often the objects' own softness, and needs more proof
_SMALL_ERROR, _LARGEST_ERROR = 0.25, 0.3  # between them, the narrow end of the interval counts
_LEAST_SUMMED, _MOST_SUMMED, _LEAST_GAIN = 4, 16, 1.5  # neighbouring planes of a dim series
_NARROWEST_PX = 1.3
_WIDEST_NM, _WIDEST_PX = 1000, 6  # no objective that blurs so much is sampled so finely

_NO_DETAIL = "it shows no fine detail above the noise"
_NO_BEND = "no detail that stands above the noise is sharp enough to show the blur"


class _Detail(NamedTuple):
    """The fit to the end of the spectrum, and the frequency at which the signal is lost."""

    fit: Fit | None
    edge: float
    on_lines: float = 0.0  # the sigma, if the detail is lines
    lines: float = 0.0  # how surely it is, from 0 to 1


def estimate_fwhm(image: Any, pixel_size_nm: float | tuple[float, ...]) -> float:
    """The lateral FWHM of the PSF in nanometres, from the image alone.

    It errs on the narrow side, which costs sharpness but invents nothing. On bright
    filaments it can be a tenth too wide. In an image of nothing but soft, round objects,
    their size cannot be told from blur.

    Parameters
    ----------
    image
        One channel of raw data, as a NumPy or dask array whose last axes are y and x. All planes
        are pooled, and the sharpest regions count. Of a large array only a sample is read.
    pixel_size_nm
        One number, or one each for (y, x) or (z, y, x).

    Raises
    ------
    ValueError
        Where the image does not tell. The message says why.

    Examples
    --------
    >>> from napari_smre import GaussianPSF, simulation
    >>> rng = np.random.default_rng(0)
    >>> truth = simulation.microtubules((200, 200), rng, brightness=200)
    >>> image = simulation.record(truth, GaussianPSF(250, 50), rng)
    >>> 190 < estimate_fwhm(image, pixel_size_nm=50) < 250
    True
    """
    sizes = arguments.lengths("pixel_size_nm", pixel_size_nm)
    height_nm, width_nm = sizes[-2:] if isinstance(sizes, tuple) else (sizes, sizes)
    image = image if hasattr(image, "dtype") else np.asarray(image)
    if np.dtype(image.dtype).kind not in "iuf":
        raise TypeError(f"The image must hold real numbers, but it holds {image.dtype}.")
    if len(image.shape) < 2 or min(image.shape[-2:]) < SMALLEST_SIDE or 0 in image.shape:
        raise _untold(
            f"its shape is {tuple(image.shape)}, and its last two axes need at least "
            f"{SMALLEST_SIDE} pixels each"
        )
    aspect, side = height_nm / width_nm, _SIDE
    detail = _finest_detail(image, side, aspect)
    if 0 < detail.edge < _LOW_EDGE and min(image.shape[-2:]) > 1.5 * _SIDE:
        side = _LARGER_SIDE
        detail = _finest_detail(image, side, aspect)
    summed = min(image.shape[-3], _MOST_SUMMED) if len(image.shape) > 2 else 1
    if _objection(detail, width_nm) in (_NO_DETAIL, _NO_BEND) and summed >= _LEAST_SUMMED:
        brighter = _finest_detail(image, side, aspect, summed)
        # Planes that differ, as when things move, would add their blur and no finer detail.
        if brighter.edge > _LEAST_GAIN * detail.edge > 0:
            detail = brighter
    fit = detail.fit
    if (objection := _objection(detail, width_nm)) or fit is None:
        raise _untold(objection)
    sigma = fit.sigma if fit.error <= _SMALL_ERROR * fit.sigma else fit.sigma - fit.error
    sigma += detail.lines * (detail.on_lines - sigma)
    return float(f"{FWHM_PER_SIGMA * sigma * width_nm:.3g}")


def _objection(detail: _Detail, pixel_nm: float) -> str:
    fit, edge, *_ = detail
    if fit is None:
        return _NO_DETAIL
    fwhm_px = FWHM_PER_SIGMA * fit.sigma
    if fwhm_px < _NARROWEST_PX and edge > 1:
        return "its detail is as fine as its pixels, which are too coarse to show the blur"
    least_fall = _LEAST_FALL * (2 if fwhm_px * pixel_nm > _UNUSUAL_NM else 1)
    if fit.sigma * edge < least_fall or fit.error > _LARGEST_ERROR * fit.sigma:
        return _NO_BEND
    if fwhm_px > _WIDEST_PX and fwhm_px * pixel_nm > _WIDEST_NM:
        return "it shows only soft objects of more than a micrometre, or is out of focus"
    return ""


def _untold(reason: str) -> ValueError:
    return ValueError(f"The FWHM cannot be read from this image: {reason}.")


def _finest_detail(image: Any, side: int, aspect: float, summed: int = 1) -> _Detail:
    squares = sampled_squares(image, side, summed)
    if not len(squares):
        return _Detail(None, 0.0)
    spectra = ring_spectra(squares, aspect)
    k, power = spectra.frequency, spectra.power
    whole = fitted(k, power.mean(0), spectra.counts * len(power))
    if whole.evidence < _LEAST_EVIDENCE or not whole.edge:
        return _Detail(None, 0.0)
    sharpest = squares
    if len(power) > 3:  # planes out of focus would widen the estimate, and empty ones add noise
        last = (k > 0.6 * whole.edge) & (k <= whole.edge)
        order = np.argsort(-power[:, last] @ spectra.counts[last])
        order = order[: max(math.ceil(len(power) / 4), 2)]
        power, sharpest = power[order], squares[order]
    mean, counts = power.mean(0), spectra.counts * len(power)
    edge = whole.edge if len(power) == len(squares) else fitted(k, mean, counts).edge
    if np.count_nonzero(k <= edge) < _LEAST_RINGS:
        return _Detail(None, edge)

    def beyond(start: float, *slopes: tuple[float, ...]) -> Fit:
        kept = k >= start * min(edge, _HIGHEST_EDGE)
        return fitted(k[kept], mean[kept], counts[kept], *slopes)

    start, fit = _START, beyond(_START)
    if fit.misfit > _GOOD_MISFIT and (later := beyond(_LATER_START)).misfit <= _GOOD_MISFIT:
        start, fit = _LATER_START, later
    lines = share_of_lines(sharpest, fit.sigma, aspect)
    return _Detail(fit, edge, beyond(start, LINES).sigma, lines)
