"""Progress and cancelling, counted in voxels moved by one step, for fits that share the cores."""

import threading
from collections.abc import Callable, Sequence
from copy import copy
from typing import TypeVar

from napari_smre.compute import threads
from napari_smre.solvers.refinement.flat import LEAST_SHARED

Item = TypeVar("Item")
Value = TypeVar("Value")


class Cancelled(Exception):
    """The caller's `progress` asked to stop."""


class Work:
    """A span of the progress bar, with the number of voxel steps expected to fill it.

    Any thread may tick, but `progress` is only called on the one that made the first span.
    """

    def __init__(self, progress: Callable[[float], object] | None) -> None:
        self._progress, self._thread = progress, threading.get_ident()
        self._stopped, self._lock = threading.Event(), threading.Lock()
        self._start, self._stop, self._done, self._expected = 0.0, 1.0, 0, 1

    def span(self, start: float, stop: float) -> "Work":
        """The stretch between two shares of this one."""
        inner, length = copy(self), self._stop - self._start
        inner._start, inner._stop = self._start + start * length, self._start + stop * length
        inner._done, inner._expected = 0, 1
        return inner

    def expect(self, voxel_steps: int) -> None:
        self._expected = max(voxel_steps, 1)

    def tick(self, voxels: int) -> None:
        with self._lock:
            self._done += voxels
        if self._stopped.is_set():
            raise Cancelled
        if self._progress is not None and threading.get_ident() == self._thread:
            share = min(self._done / self._expected, 1)
            if self._progress(min(self._start + share * (self._stop - self._start), self._stop)):
                self._stopped.set()
                raise Cancelled

    def each(
        self, function: Callable[[Item], Value], items: Sequence[Item], voxels: int
    ) -> list[Value]:
        """The function's value for each item, which has it fit a patch of at most `voxels`.

        A core that is free takes the next item. Large patches go one by one, to bound the memory.
        """
        waiting, values = iter(range(len(items))), {}

        def take_turns() -> None:
            try:
                for number in waiting:
                    values[number] = function(items[number])
            except BaseException:
                for _ in waiting:  # leave nothing for the other cores to begin
                    pass
                raise

        cores = min(threads.CORES, len(items)) if items and voxels < LEAST_SHARED else 1
        threads.together(*[take_turns] * cores, pixels=LEAST_SHARED)
        self.tick(0)
        return [values[number] for number in range(len(items))]
