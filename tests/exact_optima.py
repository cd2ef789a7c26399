"""Small periodic problems whose optima an interior-point method found (cvxpy with Clarabel).

Each file in optima/ holds simulated `data`, `observed`, the `solution`, its `cost` and `settings`.
scripts/make_optima.py makes the solutions.
"""

import json
from pathlib import Path

import numpy as np

import napari_smre as smre
from napari_smre.model.psf import FWHM_PER_SIGMA

FOLDER = Path(__file__).parent / "optima"
NAMES = sorted(path.stem for path in FOLDER.glob("*.npz"))


def total_variation(u):
    u = u.astype(float)
    return np.hypot(np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u).sum()


def solve(name, **options):
    """The result, its relative excess of cost, and its relative distance from the optimum."""
    with np.load(FOLDER / f"{name}.npz") as file:
        case = dict(file)
    given = json.loads(str(case["settings"]))
    poisson = given["noise"] == "poisson"
    result = smre.deconvolve(
        case["data"],
        smre.GaussianPSF(given["sigma_px"] * FWHM_PER_SIGMA, 1) if given["sigma_px"] else None,
        noise=smre.PoissonNoise() if poisson else smre.GaussianNoise(given["noise_sigma"]),
        observed=case["observed"],
        options=smre.Options(
            **{key: given[key] for key in ("windows", "max_side", "gamma", "shift")},
            threshold=given["q"],
            boundary="wrap",
            light=False,
            relax=False,
            **options,
        ),
    )
    u = result.image.astype(float)
    cost = total_variation(u) + given["gamma"] * (u**2).sum()
    distance = np.linalg.norm(u - case["solution"]) / np.linalg.norm(case["solution"])
    return result, cost / case["cost"] - 1, distance
