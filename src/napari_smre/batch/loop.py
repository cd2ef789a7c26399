"""Going through a batch's inputs, whatever happens to a single one."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass

from napari_smre.batch.inputs import Input
from napari_smre.pipeline.table import Row, Table
from napari_smre.pipeline.workers import Cancelled, Progress

_TABLE_SECONDS = 5  # between two writes of the table
FINE = ("done", "passed")


@dataclass(frozen=True)
class Finished:
    """What became of one input: its lines in the table, and what to tell the user."""

    source: Input
    rows: list[Row]
    message: str
    notes: tuple[str, ...] = ()

    @property
    def status(self) -> str:
        """The worst of its channels': "done", "passed", "failed", "not converged" and the like."""
        return max((row["status"] for row in self.rows), key=lambda status: status not in FINE)


def run_all(
    inputs: Sequence[Input],
    work: Callable[[Input, Progress], Finished],
    table: Table | None,
    *,
    progress: Progress | None = None,
    tell: Callable[[Finished], object] | None = None,
    at_once: int = 1,
) -> list[Finished]:
    """Tell of each input as it finishes, and enter it in the table.

    `progress` is called from other threads. If it returns True, `Cancelled` is raised.
    """
    stop, fractions = threading.Event(), [0.0] * len(inputs)

    def attempt(number: int, source: Input) -> Finished:
        def own_progress(fraction: float) -> bool:
            fractions[number] = max(fraction, fractions[number])
            if progress and not stop.is_set() and progress(sum(fractions) / len(inputs)):
                stop.set()
            return stop.is_set()

        try:
            if own_progress(0.0):
                raise Cancelled
            return work(source, own_progress)
        except Cancelled:
            raise
        except Exception as error:
            expected = isinstance(error, ValueError | TypeError | OSError)
            reason = str(error) if expected else f"{type(error).__name__}: {error}"
            reason = " ".join([reason, *getattr(error, "__notes__", ())])
            return Finished(source, [{"status": "failed", "notes": reason}], reason)
        finally:
            own_progress(1.0)

    results, written = [], time.monotonic()
    with ThreadPoolExecutor(at_once, "smre-file") as pool:
        try:
            for future in as_completed([pool.submit(attempt, *each) for each in enumerate(inputs)]):
                results.append(finished := future.result())
                if table:
                    table.enter(finished.source.label, finished.rows)
                    if time.monotonic() > written + _TABLE_SECONDS:
                        table.write()
                        written = time.monotonic()
                if tell:
                    tell(finished)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
            if table:
                table.write()
    return results
