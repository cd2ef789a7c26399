"""A channel's colour as "#RRGGBB". An unknown one is the empty text."""

import re
from collections.abc import Iterable
from typing import Any

from napari_smre.io.units import number

NAMED = {
    "green": "#00FF00",
    "magenta": "#FF00FF",
    "cyan": "#00FFFF",
    "yellow": "#FFFF00",
    "red": "#FF0000",
    "blue": "#0000FF",
    "gray": "#FFFFFF",
}
WHITE = NAMED["gray"]


def from_text(text: Any) -> str:
    """A name, or hexadecimal digits. Of eight digits the first two are the opacity.

    >>> from_text("Green"), from_text("#FFff7e00"), from_text("Glow")
    ('#00FF00', '#FF7E00', '')
    """
    text = str(text).strip().lower().replace("grey", "gray")
    digits = re.fullmatch(r"#?(?:[0-9a-f]{2})?([0-9a-f]{6})", text)
    return f"#{digits[1].upper()}" if digits else NAMED.get(text, "")


def from_levels(levels: Iterable[Any], full: float = 255) -> str:
    """Red, green and blue, each between 0 and `full`."""
    known = [x for level in levels if (x := number(level)) is not None and 0 <= x <= full]
    return "#" + "".join(f"{round(255 * x / full):02X}" for x in known) if len(known) == 3 else ""


def by_default(count: int) -> tuple[str, ...]:
    """For showing channels whose file names no colours."""
    palette = [colour for colour in NAMED.values() if colour != WHITE] if count > 1 else [WHITE]
    return tuple(palette[channel % len(palette)] for channel in range(count))
