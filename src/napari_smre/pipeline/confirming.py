"""The confirmation's outputs: its marks, the table of spots, and a figure for a lab book."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from napari_smre.api.axes import Frame, Layout
from napari_smre.pipeline import stages
from napari_smre.pipeline.csv_file import write_table
from napari_smre.pipeline.output import Made, Output
from napari_smre.pipeline.stages import TileRun
from napari_smre.statistics.confirmation.marks import Tally

_FRAME_COLUMNS = {"C": "channel", "S": "channel", "T": "time_point", "Z": "plane", "P": "position"}
_PICTURES = {"estimate": "Estimate", "refined": "Refined picture", "image": "SMRE"}


@dataclass(frozen=True)
class TileDetails:
    """Positions count from the frame's corner."""

    frame: Frame
    tally: Tally
    spots: dict[str, np.ndarray]
    unconfirmed_spots: np.ndarray


def _details(run: TileRun) -> list[TileDetails]:
    found, layout = run[stages.confirmation], run.layout
    origin = [cut.start for cut in run.tile.outer]
    spots = found.spot_table(run.core, origin, _pixel_sizes(layout))
    # The table names the axes of a plain array, and a vertical section has others.
    letters = dict(zip("zyx"[-len(layout.solved) :], layout.solved.lower(), strict=True))
    spots = {letters[k[0]] + k[1:] if k[1] == "_" else k: column for k, column in spots.items()}
    doubtful = found.unconfirmed_spots + origin
    low, high = np.transpose([(cut.start - 0.5, cut.stop - 0.5) for cut in run.tile.core])
    own = doubtful[np.all((low <= doubtful) & (doubtful < high), axis=1)]
    return [TileDetails(run.frame, found.tally(run.core), spots, own)]


def _pixel_sizes(layout: Layout) -> list[float] | None:
    known = layout.pixel_size_nm
    return [known[axis] for axis in layout.solved] if known.keys() >= {*layout.solved} else None


def sentence(details: list[TileDetails] | None, alpha: float) -> str:
    """Sums up a channel's "details"."""
    if not details:
        return ""
    text = sum((each.tally for each in details), Tally()).sentence(alpha)
    frames = len({tuple(each.frame.values()) for each in details})
    return text if frames == 1 else f"In {frames:,} frames, each tested by itself: {text}"


def spot_rows(details: list[TileDetails]) -> Iterator[dict[str, Any]]:
    """Channels, time points and planes count from 1, and positions from 0."""
    for each in details:
        frame = {_FRAME_COLUMNS.get(a, f"frame_{a}"): k + 1 for a, k in each.frame.items()}
        for values in zip(*each.spots.values(), strict=True):
            yield frame | dict(zip(each.spots, np.round(values, 2).tolist(), strict=True))


def _write_spots(path: Path, made: Made) -> None:
    details = [each for channel in made.values["details"] for each in channel or ()]
    columns = [_FRAME_COLUMNS.get(a, f"frame_{a}") for a in details[0].frame] if details else []
    columns += dict.fromkeys(name for each in details for name in each.spots)
    write_table(path, columns, spot_rows(details), overwrite=True)


def figure(made: Made) -> Image.Image:
    """A row for each channel. Of a series, the middle frame is shown."""
    from napari_smre.figures.lab_book import lab_book_figure  # it loads matplotlib

    layout, values, rows = made.layout, made.values, []
    shown = next(name for name in _PICTURES if values.get(name) is not None)
    names = made.channel_names if len(made.channel_names) == layout.channel_count else ()
    for channel, details in enumerate(values["details"]):
        frame = next(islice(layout.frames(channel), layout.frame_count // 2, None))
        own = [each for each in details or () if layout.frame_count == 1 or each.frame == frame]
        place = [f"{_FRAME_COLUMNS.get(a, a)} {k + 1}".replace("_", " ") for a, k in frame.items()]
        spots = [[each.spots[f"{axis}_px"] for axis in layout.solved.lower()] for each in own]
        doubtful = [each.unconfirmed_spots for each in own]
        rows.append(
            lab_book_figure(
                *(layout.view(values[name], frame) for name in ("raw", shown, "confirmation")),
                summary=sentence(own, made.alpha),
                title=", ".join([*names[channel : channel + 1], *place]),
                pixel_size_nm=_pixel_sizes(layout),
                spots=np.hstack(spots).T - made.origin if own else None,
                unconfirmed_spots=np.vstack(doubtful) - made.origin if own else None,
                picture_name=_PICTURES[shown],
            )
        )
    return Image.fromarray(np.vstack([np.asarray(row) for row in rows]))


def _asked(settings: Any) -> bool:
    return settings.confirm


OUTPUTS = (
    Output(
        "confirmation",
        "map",
        stages.scan,
        lambda run: run[stages.confirmation].labels,
        suffix="_confirmation",
        role="confirmation",
        wanted=_asked,
    ),
    Output(
        "details", "total", stages.scan, _details, "_spots.csv", "spots", _asked, write=_write_spots
    ),
    Output(
        "figure",
        "total",
        stages.scan,
        lambda run: None,
        suffix="_figure.png",
        wanted=_asked,
        write=lambda path, made: figure(made).save(path, "PNG"),
    ),
)
