"""How many recordings get a false mark, of objects on which any mark would be false."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

import napari_smre as smre
from benchmarks.common import table, write_section
from benchmarks.confirmation.samples import PHOTONS, PSF, arcs, blurred, filaments, richardson_lucy

RECORDINGS, ALPHAS = 100, (0.9, 0.5)
Y, X = np.indices((96, 96))
RAMP = 2 + 0.3 * X + 0.1 * Y
# On every step one flank is truly darker, so noise has only the other to fake.
STAIRS = blurred(5 + 20 * ((X + 0.3 * Y) // 20))
STACK_PSF = smre.GaussianPSF(fwhm_nm=(500, 200, 200), pixel_size_nm=(200, 50, 50))

Recording = tuple[np.ndarray, dict[str, Any]]  # and the arguments of `confirm`
Recorder = Callable[[np.random.Generator], Recording]


def counted(mean: np.ndarray, **arguments: Any) -> Recorder:
    return lambda rng: (rng.poisson(mean), {"noise": PHOTONS} | arguments)


def masked(rng: np.random.Generator) -> Recording:
    observed = (np.hypot(Y - 40, X - 55) > 15) & (rng.random(X.shape) > 0.05)
    return counted(100 * RAMP, observed=observed)(rng)


def camera(rng: np.random.Generator) -> Recording:
    frame = 2.2 * rng.poisson(RAMP) + 100 + rng.normal(0, 3, X.shape)
    frame[tuple(rng.integers(0, 96, (2, 4)))] += 900
    return frame.round(), {}


def multiplier(rng: np.random.Generator) -> Recording:
    electrons = rng.gamma(rng.poisson(RAMP / 4), 30)
    return (electrons + 500 + rng.normal(0, 10, X.shape)).round(), {}


def amplifier(rng: np.random.Generator) -> Recording:
    return (ndimage.convolve1d(8.0 * rng.poisson(RAMP), [0.15, 0.7, 0.15]) + 20).round(), {}


def even_filaments(rng: np.random.Generator) -> Recording:
    return counted(blurred(100 * filaments(arcs(96, rng))) + 2)(rng)


RECORDERS: dict[str, Recorder] = {
    "Flat, 0.1 photons a pixel": counted(0.1 + 0 * X),
    "Flat, 30 photons": counted(30 + 0 * X),
    "Flat, 5000 photons": counted(5000 + 0 * X),
    "Stairs, 5 to 125 photons": counted(STAIRS),
    "Ramp, 200 to 4000 photons, with a hole and 5 % of the pixels masked": masked,
    "Stairs in a stack of 10 planes": counted(np.stack([STAIRS[:48, :48]] * 10), psf=STACK_PSF),
    "Ramp, camera with hot pixels, noise estimated": camera,
    "Ramp, EMCCD, noise estimated": multiplier,
    "Ramp, analogue detector that smears along the line, noise estimated": amplifier,
    "Even filaments, counting false spots only": even_filaments,
}


def measure() -> None:
    rows = []
    for seed, (name, record) in enumerate(RECORDERS.items()):
        rng, marked, refused = np.random.default_rng(seed), np.zeros(len(ALPHAS), int), 0
        for _ in range(RECORDINGS):
            data, arguments = record(rng)
            psf = arguments.pop("psf", PSF)
            picture = richardson_lucy(data - data.min(), 20, psf)
            found = smre.confirm(data, picture, psf, **arguments)
            refused += any("othing is confirmed" in note for note in found.notes)
            for column, alpha in enumerate(ALPHAS):
                tally = found.at(alpha).tally()
                lines = record is not even_filaments and tally.length + tally.gap_length > 0
                marked[column] += lines or tally.spots > 0
        rows.append([name, *marked, refused])
    allowed = ["**Allowed**", *(f"**{RECORDINGS * (1 - alpha):.0f}**" for alpha in ALPHAS), ""]
    header = [f"Of {RECORDINGS} recordings", *(f"Marked at {alpha}" for alpha in ALPHAS)]
    write_section(
        "confirmation",
        "false-marks",
        table([*header, "Not judged, in part or whole"], [*rows, allowed]),
    )
