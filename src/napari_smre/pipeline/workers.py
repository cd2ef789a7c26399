"""Running tasks on threads or on a cluster, in order and in bounded memory."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from napari_smre import extras

Progress = Callable[[float], bool | None]
Task = Callable[[Progress | None], Any]

_POLL_SECONDS = 0.1
_CONNECT_SECONDS = 10
_WAIT_FOR_WORKERS_SECONDS = 60


class Cancelled(Exception):
    """The progress callback asked to stop. Nothing was kept or written."""


def run_tasks(
    tasks: Iterable[Task], count: int, threads: int, client: Any, progress: Progress | None
) -> Generator[Any, None, None]:
    """Yield what each task returns. Tasks are made only shortly before their turn.

    With a dask.distributed `client` they run on its cluster, which repeats those of a lost
    worker. `progress` is only ever called in the caller's thread.
    """
    stop = threading.Event()
    fractions: dict[int, float] = {}
    running: deque[Future] = deque()
    waiting, finished = enumerate(tasks), 0

    def report(number: int, fraction: float) -> bool:
        fractions[number] = fraction
        return stop.is_set()

    with ThreadPoolExecutor(threads, "smre-task") as local:  # starts threads only when used
        remote = client and client.get_executor(pure=False)
        try:
            while finished < count:
                slots = threads if client is None else max(cluster_threads(client), 1)
                while len(running) <= 2 * slots and (entry := next(waiting, None)):
                    number, task = entry
                    if remote:
                        running.append(remote.submit(task, None))
                    else:
                        running.append(local.submit(task, partial(report, number)))
                while True:
                    done = wait([running[0]], _POLL_SECONDS).done
                    begun = sum(fractions.copy().values())
                    if progress and progress(min((finished + begun) / count, 1.0)):
                        raise Cancelled
                    if done:
                        break
                yield running.popleft().result()
                fractions.pop(finished, None)
                finished += 1
        finally:
            stop.set()
            for future in running:
                future.cancel()


def cluster_threads(client: Any) -> int:
    return sum(client.nthreads().values())


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the dask scheduler at `address` that has a worker, or None without one."""
    if address is None:
        yield None
        return
    try:
        distributed = extras.require("distributed", "cluster")
    except extras.MissingExtra as error:
        raise ValueError(f"Cannot use a cluster: {error}") from error
    with ExitStack() as stack:
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            stack.callback(client.close)
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
        except (OSError, ValueError) as error:
            raise ValueError(
                f"No dask scheduler with workers answers at {address} ({error}). Give the address "
                "that `dask scheduler` printed, and start `dask worker` with it."
            ) from error
        yield client
