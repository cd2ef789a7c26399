"""The CSV table with a line for each channel of each result."""

import csv
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from napari_smre.model.noise import Noise
from napari_smre.pipeline.csv_file import inert, write_table
from napari_smre.pipeline.outcome import Outcome

Row = dict[str, Any]

NOISE_COLUMNS = ("gain", "offset", "read_noise", "sigma")
COLUMNS = (
    *("input", "result", "status", "channel", "channel_name", "alpha", "fwhm_px"),
    *NOISE_COLUMNS,
    *("iterations", "finely_marked_percent", "misfit_percent", "defective_pixels", "notes"),
)


def rows_of(outcome: Outcome, channel_names: Sequence[str] = ()) -> list[Row]:
    """All columns but the input's and the result's names."""
    named = len(channel_names) == len(outcome.channels)  # not if the settings renamed the axes
    return [
        {
            "status": "not converged" if channel.unconverged else "done",
            "channel": index + 1,
            "channel_name": channel_names[index] if named else "",
            "alpha": outcome.settings.alpha,
            "fwhm_px": " x ".join(f"{w:.2f}" for w in channel.psf.fwhm_px) if channel.psf else "",
            **noise_columns(channel.noise),
            "iterations": channel.iterations,
            "finely_marked_percent": round(100 * channel.marked / channel.pixels, 2),
            "misfit_percent": round(100 * channel.misfit / channel.pixels, 2),
            "defective_pixels": channel.defects,
            "notes": " ".join(channel.notes),
        }
        for index, channel in enumerate(outcome.channels)
    ]


def noise_columns(noise: Noise | None) -> Row:
    return {name: float(f"{x:.6g}") for name, x in vars(noise).items()} if noise else {}


class Table:
    """A batch's table on disk. It keeps the lines of earlier runs about other inputs.

    A file of that name with other columns is someone else's, or has been edited, so it is left
    alone and the name gets a number.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._columns, self.trouble = list(columns), ""
        self._rows: dict[str, list[Row]] = {}
        for number in count(1):
            self.path = path if number == 1 else path.with_stem(f"{path.stem}_{number}")
            if not self.path.exists() or self._load():
                break

    def _load(self) -> bool:
        try:
            with self.path.open(encoding="utf-8-sig", newline="") as file:
                reader = csv.DictReader(file)
                rows = list(reader)
                if reader.fieldnames != self._columns or any(None in row for row in rows):
                    return False
        except (OSError, UnicodeDecodeError, csv.Error):
            return False
        for row in rows:
            self._rows.setdefault(row["input"], []).append(row)
        return True

    def enter(self, source: str, rows: Sequence[Row]) -> None:
        """Replace the lines about this input. A failure does not displace an earlier success."""
        earlier = self._rows.get(inert(source), [])
        if rows[0]["status"] == "failed":
            rows = [*(row for row in earlier if row["status"] != "failed"), *rows]
        self._rows[inert(source)] = [{**row, "input": source} for row in rows]

    def write(self) -> None:
        """Excel locks a table that it shows. That must not end a night's batch: see `trouble`."""
        rows = (row for group in self._rows.values() for row in group)
        try:
            write_table(self.path, self._columns, rows, overwrite=True)
            self.trouble = ""
        except OSError as error:
            self.trouble = f"Cannot write {self.path}: {error}. Close it if it is open."
