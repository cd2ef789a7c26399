"""The refined picture: what the object most likely looks like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from napari_smre.api.inputs import layout_of
from napari_smre.api.notes import by_channel
from napari_smre.api.results import Result
from napari_smre.model.notes import Level, Note
from napari_smre.solvers import refinement
from napari_smre.solvers.refinement import Cancelled, Frame, Recipe, Work
from napari_smre.solvers.volume import picture as widefield

__all__ = ["Cancelled", "Recipe", "Refined", "choose_recipe", "refine"]

_CHOICE_VOXELS = 100_000  # refining so many takes about as long as choosing how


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
        Whether `progress` stopped the work. Frames that were not finished hold the SMRE.
    notes
        What the user should know about this picture, in plain sentences.
    recipe
        The choice that was made. Pass it to `refine` to treat other frames alike, with no new
        search. A tuple like `psf`.
    """

    image: np.ndarray = field(repr=False)
    fitted: np.ndarray = field(repr=False)
    psf: Any
    fwhm_factor: Any
    psf_too_wide: Any
    cancelled: bool
    notes: tuple[str, ...]
    recipe: Any = field(default=None, repr=False)


def choose_recipe(samples: Sequence[Result], progress: Callable[[float], object] | None) -> Recipe:
    """One way to refine all frames and tiles of a channel, from some that were solved.

    It raises `Cancelled` if `progress` returns True.
    """
    frames = [frame for result in samples for frame in _frames(result)]
    return _choose(frames, Work(progress), any(map(_has_other_fault, samples)))


def refine(
    result: Result,
    *,
    progress: Callable[[float], object] | None = None,
    preview: Callable[[np.ndarray], object] | None = None,
    recipe: Recipe | Sequence[Recipe] | None = None,
) -> Refined:
    """Fit the data again, starting from the SMRE, to show the detail that is likely but not proved.

    There is nothing to tune: the sharpness is chosen by how well trial fits predict rows of
    pixels that they have not seen. All frames of a channel share one choice, so that the frames
    of a film can be compared.

    Parameters
    ----------
    result
        What `deconvolve` returned. Its data, PSF, noise model, mask and misfit are used.
    progress
        Called often with the share of the work that is done. Returning True stops it.
    preview
        Called once for each channel, long before the end, with an array like `image`: the
        channel's first frame holds its first fit, and frames that were not reached the SMRE.
    recipe
        That of an earlier picture with the same PSF, in place of a new choice.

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
    for name, function in (("progress", progress), ("preview", preview)):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function or None, not {type(function).__name__}.")
    layout = layout_of(result.image, result.psf, result.channel_axis, is_tile=True)
    channels: dict[int, list[tuple[Any, Frame]]] = {}
    for (index, channel), frame in zip(layout.all_frames(), _frames(result), strict=True):
        channels.setdefault(channel, []).append((index, frame))

    given = _given_recipes(recipe, [members[0][1] for members in channels.values()])
    image, fitted = result.image.copy(), result.fitted.copy()

    def show(index: Any, frame: Frame, u: np.ndarray) -> None:
        if preview is not None:
            shown = image.copy()
            layout.volume(shown, index)[...] = frame.problem.as_picture(u)
            preview(shown)

    recipes: dict[int, Recipe] = {}
    all_work, cancelled = Work(progress), False
    try:
        for channel, members in channels.items():
            frames = [frame for _, frame in members]
            work = all_work.span(channel / len(channels), (channel + 1) / len(channels))
            voxels = sum(frame.smre.size for frame in frames)
            choosing = 0 if given else max(_CHOICE_VOXELS / (_CHOICE_VOXELS + voxels), 0.05)
            recipes[channel] = given.get(channel) or _choose(
                frames, work.span(0, choosing), _has_other_fault(result)
            )
            ends = np.linspace(choosing, 1, len(frames) + 1).tolist()
            for number, (index, frame) in enumerate(members):
                early = None if number else partial(show, index, frame)
                own_work = work.span(*ends[number : number + 2])
                if isinstance(own := recipes[channel], widefield.ConeRecipe):
                    refined = widefield.refined_picture(frame, own, own_work, early)
                else:
                    refined = refinement.refined_picture(frame, own, own_work, early)
                layout.volume(image, index)[...] = frame.problem.as_picture(refined.u)
                layout.volume(fitted, index)[...] = frame.problem.as_recorded(refined.fitted)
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
        recipe=layout.as_given(chosen),
    )


def _choose(frames: Sequence[Frame], work: Work, other_fault: bool) -> Recipe:
    if frames[0].problem.blur.cone is not None:
        return widefield.choose(frames, work)
    return refinement.choose(frames, work, other_fault)


def _given_recipes(recipe: Any, firsts: list[Frame]) -> dict[int, Recipe]:
    """By channel. `firsts` has one frame of each."""
    channels = len(firsts)
    if recipe is None:
        return {}
    recipes = list(recipe) if isinstance(recipe, list | tuple) else [recipe] * channels
    if len(recipes) != channels or not all(isinstance(each, Recipe) for each in recipes):
        raise TypeError(
            f"recipe must be the `recipe` of an earlier refined picture with {channels} "
            f"channel(s), or None, not {type(recipe).__name__}."
        )
    for each, frame in zip(recipes, firsts, strict=True):
        made_for, own = (psf.fwhm_px if psf else () for psf in (each.given_psf, frame.problem.psf))
        same_kind = isinstance(each, widefield.ConeRecipe) == bool(frame.problem.grid.slabs)
        if not (same_kind and len(made_for) == len(own) and np.allclose(made_for, own, rtol=0.01)):
            raise ValueError("This recipe was chosen for another PSF. Leave it out to choose anew.")
    return dict(enumerate(recipes))


def _has_other_fault(result: Result) -> bool:
    return result.diagnosis is not None and result.diagnosis.cause != "psf"


def _frames(result: Result) -> list[Frame]:
    return [Frame(each.problem, each.u, each.pixel_weights) for each in result.solutions]


def _notes(result: Result, recipes: list[Recipe], cancelled: bool) -> tuple[str, ...]:
    notes = []
    if cancelled:
        stopped = "The refinement was stopped early. Unfinished frames show the SMRE."
        notes.append(Note(stopped, Level.SERIOUS))
    if not result.converged:
        notes.append(Note("The SMRE that this picture started from had not converged."))
    narrowed = (
        "The data are sharper than the given PSF allows, so the refined picture uses {:.0%} of its "
        "width."
    )
    return *notes, *by_channel([[narrowed.format(r.fwhm_factor)] * r.psf_too_wide for r in recipes])
