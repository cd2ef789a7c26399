"""Solve the problems in tests/optima with an interior-point method, which shares nothing with ours.

    uv run --with cvxpy python scripts/make_optima.py [--write] [NAME ...]

It takes each file's simulated `data`, `observed` and `settings`, and says how far the stored
`solution` and `cost` are from its own. `--write` replaces them, or adds them to a new file.

    minimise    sum |grad u| + gamma sum u^2
    subject to  sum over S of r^2  <=  (q / sqrt(8 sqrt n) + (n - 1/2)^(1/4))^4  for each window S

n counts the observed pixels of S. The gradient and the blur K are periodic; the windows are not.
For Gaussian noise r = (Ku - Y) / sigma. For Poisson noise r = 2 sqrt(Ku + shift) - 2 sqrt(Y + 3/8),
and u >= 0. The solver is Clarabel; like cvxpy it is under the Apache licence.
"""

import argparse
import json
import sys
from itertools import product
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

FOLDER = Path(__file__).resolve().parent.parent / "tests" / "optima"
COST_TOLERANCE, IMAGE_TOLERANCE = 1e-5, 1e-2  # the minimiser need not be unique


def window_matrix(observed: np.ndarray, system: str, max_side: int) -> sparse.csr_array:
    """A row for each window that holds an observed pixel."""
    height, width = observed.shape
    if system == "squares":
        squares = [
            (y, x, side)
            for side in range(1, max_side + 1)
            for y, x in product(range(height - side + 1), range(width - side + 1))
        ]
    else:
        sides = 2 ** np.arange(int(np.ceil(np.log2(max(height, width)))) + 1)
        squares = [
            (y, x, side)
            for side in (sides if system == "dyadic" else sides[-1:])
            for y, x in product(range(0, height, side), range(0, width, side))
        ]
    rows = np.zeros((len(squares), height, width), bool)
    for row, (y, x, side) in zip(rows, squares, strict=True):
        row[y : y + side, x : x + side] = True
    rows = (rows & observed).reshape(len(rows), -1)
    return sparse.csr_array(rows[rows.any(axis=1)]).astype(float)


def optimum(data: np.ndarray, observed: np.ndarray, settings: dict) -> tuple[np.ndarray, float]:
    height, width = data.shape
    poisson = settings["noise"] == "poisson"
    u = cp.Variable(data.shape, nonneg=poisson)
    blurred, constraints = u, []
    if sigma := settings["sigma_px"]:
        down, across = (gaussian_filter1d(np.eye(n), sigma, mode="wrap") for n in data.shape)
        # One axis at a time, which keeps the matrices sparse.
        halfway, blurred = cp.Variable(data.shape), cp.Variable(data.shape)
        constraints += [halfway == down @ u, blurred == halfway @ across]
    if poisson:  # multiplied out, r^2 is convex in Ku
        root, shifted = np.sqrt(data + 3 / 8), blurred + settings["shift"]
        squared = 4 * (shifted - 2 * cp.multiply(root, cp.sqrt(shifted)) + root**2)
    else:
        squared = cp.square((blurred - data) / settings["noise_sigma"])
    windows = window_matrix(observed, settings["windows"], settings["max_side"])
    counts, energies = windows.sum(axis=1), cp.Variable(data.size)
    bounds = (settings["q"] / np.sqrt(8 * np.sqrt(counts)) + (counts - 0.5) ** 0.25) ** 4
    seen = np.flatnonzero(observed)
    constraints += [cp.vec(squared, "C")[seen] <= energies[seen], windows @ energies <= bounds]
    slopes = u[np.roll(np.arange(height), -1)] - u, u[:, np.roll(np.arange(width), -1)] - u
    cost = cp.sum(cp.norm(cp.vstack([cp.vec(slope, "C") for slope in slopes]), axis=0))
    if settings["gamma"]:
        cost += settings["gamma"] * cp.sum_squares(u)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, max_threads=1)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise RuntimeError(f"The solver ended with the status {problem.status}.")
    return u.value, float(problem.value)


def main() -> None:
    parser = argparse.ArgumentParser(description="Make or check the tests' exact optima.")
    parser.add_argument("names", nargs="*", default=sorted(p.stem for p in FOLDER.glob("*.npz")))
    parser.add_argument("--write", action="store_true", help="store the optima that are found")
    arguments, differing = parser.parse_args(), []
    for name in arguments.names:
        with np.load(path := FOLDER / f"{name}.npz") as file:
            stored = dict(file)
        settings = json.loads(str(stored["settings"]))
        solution, cost = optimum(stored["data"], stored["observed"], settings)
        if arguments.write:
            np.savez_compressed(path, **stored | {"solution": solution, "cost": cost})
            print(f"{name}: written, with cost {cost:.7g}", flush=True)
            continue
        excess = stored["cost"] / cost - 1
        distance = np.linalg.norm(stored["solution"] - solution) / np.linalg.norm(solution)
        print(f"{name}: the cost differs by {excess:.0e}, the image by {distance:.0e}", flush=True)
        if abs(excess) > COST_TOLERANCE or distance > IMAGE_TOLERANCE:
            differing.append(name)
    if differing:
        sys.exit(f"Not reproduced: {', '.join(differing)}.")


if __name__ == "__main__":
    main()
