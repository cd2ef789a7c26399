"""A batch on the console: its progress bar, a line for each input, and its exit code."""

import sys
from collections import Counter
from collections.abc import Callable, Sequence

from tqdm import tqdm

from napari_smre.batch.inputs import Input
from napari_smre.batch.loop import FINE, Finished, run_all
from napari_smre.pipeline.table import Table
from napari_smre.pipeline.workers import Progress

_BAR = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def report_all(
    inputs: Sequence[Input],
    work: Callable[[Input, Progress], Finished],
    table: Table | None,
    *,
    quiet: bool,
    at_once: int = 1,
) -> int:
    """Run the batch, and return the exit code."""
    # The bar shows itself only on a terminal, so that a log stays readable.
    bar = tqdm(
        total=1, bar_format=_BAR, disable=quiet or None, leave=False, smoothing=0, miniters=0
    )

    def progress(fraction: float) -> None:
        with bar.get_lock():
            bar.update(max(min(fraction, 1) - bar.n, 0))

    def tell(finished: Finished) -> None:
        text = "\n  ".join([f"{finished.source.label}: {finished.message}", *finished.notes])
        if finished.status == "failed":
            tqdm.write(f"FAILED {text}", file=sys.stderr)
        elif finished.status not in FINE or not quiet:
            tqdm.write(text, file=sys.stdout)

    with bar:
        results = run_all(inputs, work, table, progress=progress, tell=tell, at_once=at_once)
    tally = Counter(finished.status for finished in results)
    if trouble := table and table.trouble:
        print(trouble, file=sys.stderr)
    if not quiet:
        counts = ", ".join(f"{count} {status}" for status, count in sorted(tally.items()))
        print(f"{counts}." + (f" Summary: {table.path}" if table and not trouble else ""))
    return 1 if tally["failed"] or trouble else 0 if set(tally) <= set(FINE) else 3
