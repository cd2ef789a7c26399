"""Opening vendor formats in napari by drag and drop. TIFF is left to napari's own reader."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from napari_smre.io.formats.table import FORMATS
from napari_smre.io.metadata import colours
from napari_smre.io.reading import read_header, read_image, series_names
from napari_smre.io.recording import Recording
from napari_smre.io.writing import arranged

SUFFIXES = tuple(suffix for suffix, row in FORMATS.items() if not row.left_to_napari)
_COLORMAPS = {colour: name for name, colour in colours.NAMED.items()}
_MOST_CHANNEL_LAYERS = 8  # a spectrum is better on a slider
_LARGEST_EAGER_FILE = 2**28  # bytes

LayerData = tuple[Any, dict[str, Any], str]


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """napari's hook: a function that reads these paths, or None if they are not ours."""
    ours = all(file.suffix.lower() in SUFFIXES for file in _paths(path))
    return read_layers if ours else None


def read_layers(path: str | list[str]) -> list[LayerData]:
    """A layer for each series and channel, scaled in nanometres. The first series is visible."""
    layers: list[LayerData] = []
    for file in _paths(path):
        count = len(series_names(file))
        # A file may be compressed, or only a header beside its pixels.
        size = read_header(file).nbytes if count == 1 else file.stat().st_size
        lazy = size > _LARGEST_EAGER_FILE
        recordings, faults = {}, {}
        for series in range(count):
            try:
                recordings[series] = read_image(file, series=series, lazy=lazy)
            except ValueError as error:
                faults[series] = error
        if not recordings:
            raise faults[0]
        for series, fault in faults.items():
            warnings.warn(f"Series {series + 1} was left out. {fault}", stacklevel=2)
        for series, recording in recordings.items():
            layers.extend(_layers(file, series, recording, visible=series == min(recordings)))
    return layers


def _paths(path: str | list[str]) -> list[Path]:
    return [Path(each) for each in (path if isinstance(path, list) else [path])]


def _layers(file: Path, series: int, recording: Recording, visible: bool) -> Iterator[LayerData]:
    name = file.stem
    if len(recording.series_names) > 1:
        name += f" {recording.series_names[series] or series + 1}"
    count = recording.channel_count
    split = 1 < count <= _MOST_CHANNEL_LAYERS
    # napari shows the last two axes, so a channel axis must not stand between spatial ones.
    axes = "".join(sorted(recording.axes, key=lambda a: (a == "S", a in "ZYX", a != "C")))
    data = arranged(recording.data, recording.axes, axes)
    axes = axes.removeprefix("C") if split else axes
    sizes = recording.pixel_size_nm
    shown = axes.removesuffix("S")
    scaled = all(axis in sizes for axis in shown if axis in "ZYX")
    shades = recording.channel_colours
    if len(set(shades)) < 2:  # channels of one colour could not be told apart
        shades = colours.by_default(count)
    for channel in range(count if split else 1):
        settings: dict[str, Any] = {
            "name": name,
            "rgb": "S" in axes,
            "visible": visible,
            "axis_labels": tuple(shown.lower()),
            "metadata": {
                "axes": axes,
                "shape": data.shape[split:],
                "pixel_size_nm": dict(sizes),
                "series": series,
                "channel": channel if split else None,
                "notes": recording.notes,
                **recording.acquisition([channel] if split else None),
            },
        }
        if scaled:
            settings["scale"] = tuple(sizes.get(axis, 1.0) for axis in shown)
            settings["units"] = tuple("nm" if axis in "ZYX" else "pixel" for axis in shown)
        if split:
            label = recording.channel_names[channel] if recording.channel_names else ""
            settings["name"] += f" {label or f'channel {channel + 1}'}"
            colormap = _COLORMAPS.get(shades[channel], shades[channel])
            settings |= {"colormap": colormap, "blending": "additive"}
        yield (data[channel] if split else data), settings, "image"
