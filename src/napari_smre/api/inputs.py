"""Checks of what is given, by whichever way in, before any heavy work."""

from typing import Any

import numpy as np

from napari_smre import arguments
from napari_smre.api.axes import Layout
from napari_smre.api.options import Options
from napari_smre.model.noise import Noise
from napari_smre.model.psf import PSF

LOWEST_ALPHA, HIGHEST_ALPHA = 0.001, 0.9999


def checked_alpha(alpha: Any) -> float:
    alpha = arguments.finite("alpha", alpha)
    if not LOWEST_ALPHA <= alpha <= HIGHEST_ALPHA:
        raise ValueError(
            f"alpha is a probability between {LOWEST_ALPHA} and {HIGHEST_ALPHA}, such as 0.9, "
            f"but it is {alpha:g}."
        )
    return alpha


def checked_options(options: Any) -> Options:
    if not isinstance(options, Options):
        raise TypeError(f"options must be an Options object, not {type(options).__name__}.")
    return options


def shape_of(image: Any) -> tuple[int, ...]:
    """The shape, without loading a lazy array."""
    return tuple(image.shape) if hasattr(image, "shape") else np.shape(image)


def require_real(name: str, dtype: Any) -> None:
    if np.dtype(dtype).kind not in "biuf":
        raise TypeError(f"The {name} must hold real numbers, but its type is {dtype}.")


def numeric(name: str, values: Any) -> np.ndarray:
    """A read-only view of the values. The masked entries of a masked array become NaN."""
    array = np.asarray(values)
    require_real(name, array.dtype)
    if np.ma.is_masked(values):
        array = np.where(values.mask, np.nan, array)
    elif array.dtype.kind == "b":
        array = array.astype(np.uint8)
    view = array.view()
    view.flags.writeable = False
    return view


def checked_mask(observed: Any, shape: tuple[int, ...]) -> Any:
    """True and False in that shape, or None. A lazy mask is checked as it is read."""
    if observed is None:
        return None
    if hasattr(observed, "chunks"):
        import dask.array as da

        mask = da.asarray(observed).map_blocks(_true_or_false, dtype=bool)
    else:
        mask = _true_or_false(observed)
    try:
        return np.broadcast_to(mask, shape)
    except ValueError:
        raise ValueError(
            f"observed has the shape {mask.shape}, which does not fit the image's, {shape}."
        ) from None


def _true_or_false(values: Any) -> np.ndarray:
    mask = np.asarray(values)
    if mask.dtype != bool and not (mask.dtype.kind in "iuf" and np.isin(mask, (0, 1)).all()):
        raise TypeError("observed must hold True for pixels to use and False for the others.")
    return mask.astype(bool, copy=False)


def usable_pixels(image: np.ndarray, observed: Any) -> np.ndarray:
    """True where the image is finite and the user has not masked it."""
    usable = np.isfinite(image)
    if not usable.any():
        raise ValueError("Every pixel of the image is NaN or infinite, so there is nothing to fit.")
    if observed is not None:
        usable &= np.asarray(checked_mask(observed, image.shape))
        if not usable.any():
            raise ValueError("Every pixel is marked as not observed, so there is nothing to fit.")
    return usable


def layout_of(image: Any, psf: Any, channel_axis: Any, *, is_tile: bool = False) -> Layout:
    """Of a plain array, whose PSF says how many of the last axes are solved together."""
    shape = shape_of(image)
    if len(shape) < 2:
        raise ValueError(f"An image needs at least two axes, (y, x), but its shape is {shape}.")
    if 0 in shape:
        raise ValueError(f"The image has no pixels: its shape is {shape}.")
    if len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 4 and not is_tile:
        raise ValueError(
            f"The shape {shape} looks like a colour picture. Use the raw recording, or put the "
            "colours first with numpy.moveaxis(image, -1, 0) and pass channel_axis=0."
        )
    psfs = psf if isinstance(psf, list | tuple) else [psf]
    for each in psfs:
        if each is not None and not isinstance(each, PSF):
            raise TypeError(
                f"psf must be a GaussianPSF, a MeasuredPSF or None, not {type(each).__name__}. "
                "For an array, pass MeasuredPSF(array)."
            )
    ndims = {2 if each is None else each.ndim for each in psfs}
    if len(ndims) != 1:
        raise ValueError("Give one PSF for each channel, all 2D or all 3D.")
    (ndim,) = ndims
    if ndim > len(shape):
        raise ValueError(
            f"The PSF is 3D, with the shape {psfs[0].kernel.shape}, but the image is 2D, with "
            f"the shape {shape}. Use a 2D PSF, or the whole stack."
        )
    if channel_axis is not None:
        axis = arguments.whole("channel_axis", channel_axis, -len(shape), len(shape) - 1)
        channel_axis = axis % len(shape)
        if channel_axis >= len(shape) - ndim:
            raise ValueError(
                f"The last {ndim} axes of the shape {shape} are space, so channels must come "
                f"before them. Move them there with numpy.moveaxis(image, {axis}, 0)."
            )
    return Layout.trailing(shape, ndim, channel_axis)


def checked_noise(noise: Any) -> Noise | None:
    if not isinstance(noise, Noise | None):
        raise TypeError(f"noise must be a PoissonNoise, a GaussianNoise or None, not {noise!r}.")
    return noise


def noise_models(layout: Layout, noise: Any) -> tuple[Noise | None, ...]:
    return tuple(map(checked_noise, layout.per_channel("noise", noise)))


def checked_whole_shape(whole_shape: Any, layout: Layout) -> tuple[int, ...] | None:
    if whole_shape is None:
        return None
    if np.shape(whole_shape) != (len(layout.solved),):
        raise ValueError(
            f"whole_shape must be {len(layout.solved)} numbers, like the PSF's axes, but it is "
            f"{whole_shape!r}."
        )
    sizes = zip(whole_shape, layout.frame_shape, strict=True)
    return tuple(arguments.whole("Each size of whole_shape", size, own) for size, own in sizes)
