"""One contrast for all pictures of a channel, so that flipping between them is fair."""

from napari.layers import Image

from napari_smre.widgets.background.content import Content


class MatchedContrast:
    """Limits that the user has set are kept. Otherwise they span every finished picture."""

    def __init__(self) -> None:
        self._chosen: dict[int, tuple[float, float]] = {}
        self._spanned: dict[int, tuple[float, float]] = {}
        self._provisional: dict[int, tuple[float, float]] = {}

    def restart(self) -> None:
        self._provisional = self._spanned
        self._spanned = {}

    def choose(self, channel: int, layer: Image) -> None:
        low, high = layer.contrast_limits
        self._chosen[channel] = low, high

    def include(self, content: Content) -> None:
        if content.contrast is None:
            return
        if content.final:
            low, high = self._spanned.get(content.channel, content.contrast)
            limits = min(low, content.contrast[0]), max(high, content.contrast[1])
            self._spanned[content.channel] = limits
        else:
            self._provisional.setdefault(content.channel, content.contrast)

    def apply(self, channel: int, layers: list[Image]) -> None:
        limits = (self._provisional | self._spanned | self._chosen).get(channel)
        for layer in layers:
            if limits and tuple(layer.contrast_limits) != limits:
                (low, high), (least, most) = limits, layer.contrast_limits_range
                layer.contrast_limits_range = min(least, low), max(most, 3 * high - 2 * low)
                layer.contrast_limits = limits
