"""Compiled kernels that release the GIL, and two ways to run them on several cores.

numba's own `parallel=True` is avoided: under its workqueue layer, two threads in such kernels
abort the process, and napari runs one to draw labels. How work is shared out never changes a
result.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Single = Any  # a float32 scalar: a Python float would make a kernel compute in float64

_USABLE = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
CORES = min(_USABLE or 1, 8)  # beyond that, memory is the bottleneck
_LEAST_PIXELS = 40_000  # below that, handing work over costs more than it saves
# No rounding is left to the compiler. It picks a loop's vector or scalar version by where the
# arrays happen to lie in memory, and with full fastmath the two give different results.
_FINITE = {"nnan", "ninf", "nsz"}
_pool = ThreadPoolExecutor(max(CORES - 1, 1), thread_name_prefix="smre")


def kernel(function: Function) -> Function:
    """Compile a function. Kernels that call each other must share a file, or the cache goes stale.

    Kernels assume finite numbers.
    """
    compiled = numba.njit(function, nogil=True, cache=True, fastmath=_FINITE, error_model="numpy")
    return cast(Function, compiled)


def cores_for(pixels: int) -> int:
    return 1 if pixels < _LEAST_PIXELS else CORES


def together(*jobs: Callable[[], Any], pixels: int) -> list[Any]:
    """Run independent jobs, each on about `pixels` pixels, and return their results in order."""
    if cores_for(pixels) == 1:
        return [job() for job in jobs]
    futures = [_pool.submit(job) for job in jobs[1:]]
    results = [jobs[0]()]
    # A job that no thread has picked up runs here, so nested calls cannot deadlock.
    for job, future in zip(jobs[1:], futures, strict=True):
        results.append(job() if future.cancel() else future.result())
    return results


def in_parts(function: Callable[..., Any], count: int, *args: Any, pixels: int) -> list[Any]:
    """Call `function(start, stop, *args)` on consecutive parts of `range(count)`, one per core."""
    parts = max(min(cores_for(pixels), count), 1)
    ends = [count * part // parts for part in range(parts + 1)]
    jobs = [partial(function, ends[part], ends[part + 1], *args) for part in range(parts)]
    return together(*jobs, pixels=pixels)
