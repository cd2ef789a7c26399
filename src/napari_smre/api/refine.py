"""The refined picture: what the object most likely looks like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_smre.api.inputs import layout_of
from napari_smre.api.notes import by_channel
from napari_smre.api.results import Result
from napari_smre.solvers.refinement import Cancelled, Plane, Recipe, Work, blend, choose

_CHOICE_VOXELS = 1_000_000  # blending so many takes about as long as choosing how


@dataclass(frozen=True, eq=False)
class Refined:
    """A detailed estimate. Unlike the SMRE, it carries no promise.

    Attributes
    ----------
    image
        The estimate: float32, in the input's shape and units, offset included.
    fitted
        The estimate blurred by `psf`, to be compared with the input.
    psf
        The PSF that was used: the given one, or a narrower one. With a `channel_axis`, a tuple.
    fwhm_factor
        Its width over that of the given PSF, at most 1. A tuple like `psf`.
    psf_too_wide
        Whether the data show that the given PSF is too wide. If not, a factor below 1 is only
        a precaution. A tuple like `psf`.
    cancelled
        Whether `progress` stopped the work. Planes that were not finished hold the SMRE.
    notes
        What the user should know about this picture, in plain sentences.
    """

    image: np.ndarray = field(repr=False)
    fitted: np.ndarray = field(repr=False)
    psf: Any
    fwhm_factor: Any
    psf_too_wide: Any
    cancelled: bool
    notes: tuple[str, ...]


def choose_recipe(samples: Sequence[Result], progress: Callable[[float], object] | None) -> Recipe:
    """One way to refine all frames and tiles of a channel, from some that were solved.

    It raises `Cancelled` if `progress` returns True.
    """
    solutions = [solution for result in samples for solution in result.solutions]
    return choose([Plane(s.problem, s.u, s.pixel_weights) for s in solutions], Work(progress))


def refine(
    result: Result,
    *,
    progress: Callable[[float], object] | None = None,
    recipe: Recipe | None = None,
) -> Refined:
    """Fit the data again, steered by the SMRE, to show the detail that is likely but not proved.

    There is nothing to tune: the sharpness is chosen by how well trial fits predict rows of
    pixels that they have not seen. All planes of a channel share one choice, so that the frames
    of a film can be compared.

    Parameters
    ----------
    result
        What `deconvolve` returned. Its data, PSF, noise model, mask and misfit are used.
    progress
        Called often with the share of the work that is done. Returning True stops it.
    recipe
        From `choose_recipe`, in place of a choice made on this result alone.

    Examples
    --------
    >>> import napari_smre as smre
    >>> from napari_smre.simulation import microtubules, record
    >>> rng, psf = np.random.default_rng(0), smre.GaussianPSF(fwhm_nm=200, pixel_size_nm=50)
    >>> truth = microtubules((64, 64), rng)
    >>> result = smre.deconvolve(record(truth, psf, rng), psf, noise=smre.PoissonNoise())
    >>> refined = refine(result)
    >>> bool(np.linalg.norm(refined.image - truth) < np.linalg.norm(result.image - truth))
    True
    """
    if not isinstance(result, Result):
        raise TypeError(
            f"refine takes what deconvolve returned, not {type(result).__name__}: "
            "call refine(deconvolve(image, psf))."
        )
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function or None, not {type(progress).__name__}.")
    layout = layout_of(result.image, result.psf, result.channel_axis, is_tile=True)
    channels: dict[int, list[tuple[Any, Plane]]] = {}
    for (frame, channel), solution in zip(layout.all_frames(), result.solutions, strict=True):
        plane = Plane(solution.problem, solution.u, solution.pixel_weights)
        channels.setdefault(channel, []).append((frame, plane))

    image, fitted = result.image.copy(), result.fitted.copy()
    recipes: dict[int, Recipe] = {}
    cancelled = False
    try:
        for channel, members in channels.items():
            work = Work(progress, channel / len(channels), (channel + 1) / len(channels))
            planes = [plane for _, plane in members]
            choosing = _CHOICE_VOXELS / (_CHOICE_VOXELS + len(planes) * planes[0].pilot.size)
            choosing = 0 if recipe else choosing
            recipes[channel] = recipe or choose(planes, work.part(0, choosing))
            ends = np.linspace(choosing, 1, len(planes) + 1).tolist()
            for number, (frame, plane) in enumerate(members):
                refined = blend(plane, recipes[channel], work.part(*ends[number : number + 2]))
                layout.volume(image, frame)[...] = plane.problem.noise.from_working(refined.u)
                layout.volume(fitted, frame)[...] = plane.problem.noise.from_working(refined.fitted)
    except Cancelled:
        cancelled = True

    chosen = [
        recipes.get(channel) or Recipe.undecided(members[0][1].problem.psf)
        for channel, members in channels.items()
    ]
    return Refined(
        image=image,
        fitted=fitted,
        psf=layout.as_given([recipe.psf for recipe in chosen]),
        fwhm_factor=layout.as_given([recipe.fwhm_factor for recipe in chosen]),
        psf_too_wide=layout.as_given([recipe.psf_too_wide for recipe in chosen]),
        cancelled=cancelled,
        notes=_notes(result, chosen, cancelled),
    )


def _notes(result: Result, recipes: list[Recipe], cancelled: bool) -> tuple[str, ...]:
    notes = []
    if cancelled:
        notes.append("The refinement was stopped early. Unfinished planes show the SMRE.")
    if not result.converged:
        notes.append("The SMRE that steered this picture had not converged.")
    narrowed = (
        "The data are sharper than the given PSF allows, so the refined picture uses {:.0%} of its "
        "width."
    )
    return *notes, *by_channel([[narrowed.format(r.fwhm_factor)] * r.psf_too_wide for r in recipes])
