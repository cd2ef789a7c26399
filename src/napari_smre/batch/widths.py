"""One measured width for all like files of a batch, so that their results can be compared."""

import statistics
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from threading import Lock
from typing import Any

from napari_smre.batch.inputs import Input
from napari_smre.io import read_header
from napari_smre.pipeline import automatic
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source

_MOST_MEASURED = 8  # files of a group


class SharedWidths:
    """Files are alike if they agree in pixel size, channels and optics.

    `earlier` gives the settings, as entries, of an input's finished result, if there is one.
    Their width is kept when files are added to a folder.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        settings: Settings,
        earlier: Callable[[Input], dict[str, Any] | None] = lambda _: None,
    ) -> None:
        self._inputs, self._settings, self._earlier = inputs, settings, earlier
        self._widths: dict[tuple[Input, int], float | None] = {}
        self._lock = Lock()

    def resolved(self, own: Input, source: Source) -> Settings:
        """The settings with the PSFs for this input."""
        widths = {}
        for channel in automatic.needs_image(source, self._settings):
            with self._lock:
                group = self._groups.get(own, [own])
                if len(group) > 1 and (group[0], channel) not in self._widths:
                    size = source.layout(self._settings).pixel_size_nm.get("X", 1)
                    self._widths[group[0], channel] = self._width_px(group, channel, size)
            if width := self._widths.get((group[0], channel)):
                widths[channel] = width
        return automatic.resolved(source, self._settings, widths)

    @cached_property
    def _groups(self) -> dict[Input, list[Input]]:
        groups: dict[Hashable, list[Input]] = {}
        for each in self._inputs:
            with suppress(ValueError):  # it fails with its reason in its turn
                header = read_header(each.path, series=each.series)
                layout = self._settings.layout(header.shape, header.axes, header.pixel_size_nm)
                size = f"{layout.pixel_size_nm.get('X', 0):.3g}"
                key = size, layout.channel_count, header.channel_names, header.optics
                groups.setdefault(key, []).append(each)
        return {each: group for group in groups.values() for each in group}

    def _width_px(self, group: Sequence[Input], channel: int, size_nm: float) -> float | None:
        for entries in filter(None, map(self._earlier, group)):
            psf = entries["channels"][channel]["psf"]
            return psf.get("fwhm_px") or psf["fwhm_nm"] / size_nm
        measured = list(self._measured(group[:: -(-len(group) // _MOST_MEASURED)], channel))
        return statistics.median_low(measured) if measured else None

    def _measured(self, inputs: Sequence[Input], channel: int) -> Iterator[float]:
        for each in inputs:
            with suppress(ValueError):
                source = Source.of(each.read())
                yield source.fwhm_px(source.layout(self._settings), channel)
