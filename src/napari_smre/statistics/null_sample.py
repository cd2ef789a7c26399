"""Simulated values of the energy statistic on pure noise, kept on disk."""

import contextlib
import hashlib
import math
import os
import tempfile
import threading
from functools import partial
from pathlib import Path

import numpy as np
import platformdirs

from napari_smre.compute.threads import together
from napari_smre.statistics.energy import NO_SCORE
from napari_smre.statistics.scan import ALL_OBSERVED, scan
from napari_smre.statistics.tails import Tail
from napari_smre.statistics.windows import Families, summed_table

_RECIPE = 1  # raise it when the simulation changes, so that stored samples are not used
_BATCH = 100
_lock = threading.Lock()


def simulate(
    shape: tuple[int, ...], families: Families, tail: Tail, trials: int, seed: int = 0
) -> np.ndarray:
    """The sorted statistics of `trials` images of pure noise."""

    def batch(first: int) -> list[float]:
        rng = np.random.default_rng([seed, first])
        tables = (summed_table(tail.draw(rng, shape)) for _ in range(min(_BATCH, trials - first)))
        return [scan(table, ALL_OBSERVED, families, -NO_SCORE).statistic for table in tables]

    jobs = [partial(batch, first) for first in range(0, trials, _BATCH)]
    return np.sort(np.concatenate(together(*jobs, pixels=4 * math.prod(shape))))


def cache_folder() -> Path:
    return Path(os.environ.get("NAPARI_SMRE_CACHE") or platformdirs.user_cache_path("napari-smre"))


def stored_sample(
    shape: tuple[int, ...], families: Families, tail: Tail, trials: int, noise_name: str
) -> np.ndarray:
    """`simulate`, through the user's cache folder. A cache that fails only costs time."""
    key = hashlib.sha256(repr((_RECIPE, shape, families, trials, noise_name)).encode())
    path = cache_folder() / f"null-{key.hexdigest()[:20]}.npy"
    with _lock:
        with contextlib.suppress(OSError, ValueError, EOFError):
            sample = np.load(path)
            if sample.shape == (trials,) and (np.diff(sample) >= 0).all():
                return sample
        sample = simulate(shape, families, tail, trials)
        with contextlib.suppress(OSError):
            _save(path, sample)
        return sample


def _save(path: Path, sample: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(handle, "wb") as file:
        np.save(file, sample)
    Path(name).replace(path)
