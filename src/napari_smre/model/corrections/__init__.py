"""What the lamp, the detector or an earlier program did to a recording, where it can be modelled.

Each correction changes the problem's `Response`, and only on clear evidence. So a clean recording
comes back as the very problem that it was.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_smre.model.corrections import black_level
from napari_smre.model.corrections.bleaching import fading_factors
from napari_smre.model.corrections.blinking import find_blinking
from napari_smre.model.corrections.flicker import find_flicker
from napari_smre.model.defects.stripes import find_stripes, sampled_rows
from napari_smre.model.noise_estimation.field import Lattice
from napari_smre.model.notes import Level, Note
from napari_smre.model.problem import Problem
from napari_smre.model.response import Response

_NARROWER = 0.8  # the true PSF may be that much narrower than the user thinks


@dataclass(frozen=True)
class Correction:
    """Something in the recording that the model was extended for.

    Attributes
    ----------
    cause
        "stripes", "flicker", "bleaching", "blinking", "black level" or "uneven noise".
    message
        The same for the user, with its size.
    """

    cause: str
    message: Note


Corrected = tuple[Response, Correction] | None


def correct(problem: Problem, values: np.ndarray) -> tuple[Problem, tuple[Correction, ...]]:
    """The problem of these (z, y, x) values, with all that they show in its model."""
    made: list[Correction] = []
    floor = black_level.find_floor(values, problem.observed, problem.noise)
    finders: list[Callable[[Problem], Corrected]] = [_columns, _rows, _flicker]
    for find in finders:
        if (found := find(problem)) is not None:
            problem = problem.with_response(values, found[0])
            made.append(found[1])
    # Clipping, and what is left of stripes, also change the variance from place to place.
    striped = any(correction.cause == "stripes" for correction in made)
    if floor is None and not striped and (found := _blinking(problem) or _uneven_noise(problem)):
        problem = replace(problem, response=found[0])
        made.append(found[1])
    if floor is not None:
        clipped = problem.observed & (values == floor)
        level = float(problem.noise.to_working(np.array([floor]))[0])
        problem = replace(problem, response=replace(problem.response, floor=level))
        problem = black_level.completed(problem, clipped)
        text = (
            f"The black level cuts off {clipped.sum() / problem.observed.sum():.0%} of the pixels "
            f"at {floor:g}. They are read as at most that, so the picture below {floor:g} is a "
            "guess. Record with a higher offset, and subtract a background only afterwards."
        )
        made.append(Correction("black level", Note(text, Level.WARNING)))
    return problem, tuple(made)


def bleached(problem: Problem, values: np.ndarray, rate: float) -> tuple[Problem, Correction]:
    """With light that falls by the factor exp(-rate) from each plane to the next."""
    factors = fading_factors(rate, len(values))
    dim, bright = ("last", "first") if rate > 0 else ("first", "last")
    text = (
        f"The {dim} plane is {1 - factors.min() / factors.max():.0%} dimmer than the {bright}, as "
        "by bleaching. The picture shows every plane as bright as the middle one was recorded."
    )
    response = problem.response.exposed(factors)
    return problem.with_response(values, response), Correction("bleaching", Note(text, Level.INFO))


def _columns(problem: Problem) -> Corrected:
    return _lines(problem, "columns", lambda array: array)


def _rows(problem: Problem) -> Corrected:
    return _lines(problem, "rows", lambda array: array.swapaxes(1, 2))


def _lines(problem: Problem, name: str, turned: Callable[[np.ndarray], np.ndarray]) -> Corrected:
    """Stripes that each plane has for itself, or else that all share."""
    data, weights = turned(problem.data), turned(problem.weights)
    model = (
        problem.read_variance if problem.poisson else None,
        _NARROWER * problem.sigma_px[2 if name == "columns" else 1],
    )
    depth, height, width = data.shape
    offsets, factors = (
        np.zeros((depth, 1, width), np.float32),
        np.ones((depth, 1, width), np.float32),
    )

    def find(planes: np.ndarray) -> bool:
        # The rows come in their order across all planes, so that each half is another place.
        y, z = np.divmod(
            np.arange(height * len(planes))[sampled_rows(height * len(planes))], len(planes)
        )
        z = planes[z]
        levelled = (data[z, y] - offsets[z, 0]) / factors[z, 0]
        if (stripes := find_stripes(levelled, weights[z, y], *model)) is not None:
            if stripes.scaling:
                factors[planes] *= 1 + stripes.values
            else:
                offsets[planes] += factors[planes] * stripes.values
        return stripes is not None

    planes = np.arange(depth)[:, None]
    shared = depth > 1 and find(planes[:, 0])
    own = find(planes[depth // 2])
    if own:
        for plane in np.delete(planes, depth // 2, 0):
            find(plane)
    if not (shared or own):
        return None
    response, sizes = problem.response, []
    if offsets.any():
        response = response.shifted(response.factor * turned(offsets))
        sizes.append(f"in offset by {float(offsets.std()) * problem.noise.unit:.2g} grey levels")
    if (factors != 1).any():
        response = response.exposed(turned(factors))
        sizes.append(f"in brightness by {float(factors.std()):.1%}")
    text = f"The {name} differ {' and '.join(sizes)}. These stripes were measured and removed."
    return response, Correction("stripes", Note(text, Level.INFO))


def _flicker(problem: Problem) -> Corrected:
    if (found := find_flicker(problem, _NARROWER * problem.sigma_px[0])) is None:
        return None
    factors, offsets = (values.astype(np.float32)[:, None, None] for values in found)
    size = np.std(factors + offsets / problem.data.mean())
    text = (
        f"The brightness flickers by {size:.1%} from plane to plane. Each plane has its own "
        "factor in the model, so the picture shows the stack under a steady lamp."
    )
    response = problem.response.shifted(problem.response.factor * offsets).exposed(factors)
    return response, Correction("flicker", Note(text, Level.INFO))


def _blinking(problem: Problem) -> Corrected:
    if (excess := find_blinking(problem)) is None:
        return None
    text = (
        f"Bright parts vary from line to line up to {excess.max():.0f} times as much as photons "
        "do, as when dyes blink. That is allowed for as noise, so they come out smoother."
    )
    return problem.response.noisier(excess), Correction("blinking", Note(text, Level.ADVICE))


def _uneven_noise(problem: Problem) -> Corrected:
    """The noise model is kept as the least that the noisiest tenth of the image may have."""
    if (lattice := Lattice.of(problem.data, problem.observed)) is None:
        return None
    blocks, plain = lattice.blocks, lattice.plain()
    places = tuple(c[p].astype(int) for c, p in zip(lattice.centres, lattice.places.T, strict=True))
    weights = problem.weights[places].astype(float)
    lattice = replace(lattice, blocks=blocks.scaled(weights))
    if lattice.unevenness() is None:
        return None
    expected = np.maximum(blocks.means + problem.read_variance, 0.5) if problem.poisson else 1
    field, _ = lattice.smoothed((lattice.blocks.fine / expected)[plain], plain)
    low, high = np.quantile(lattice.at_blocks(field), [0.02, 0.9])
    excess = lattice.on_pixels(field * 1.05 / min(high, 1), problem.data.shape)
    text = (
        f"At equal brightness the noise has {high / low:.1f} times the variance in some places "
        "that it has in others, as after a flat-field correction. The model follows that. It is "
        "more exact with the raw recording and the flat field given apart."
    )
    return problem.response.noisier(excess), Correction("uneven noise", Note(text, Level.ADVICE))
