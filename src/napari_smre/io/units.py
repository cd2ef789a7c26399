"""Lengths and times as files state them, and the difference between a size and a placeholder."""

import math
import re
import statistics
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

_NANOMETRES = {
    "pm": 1e-3,
    "å": 0.1,
    "angstrom": 0.1,
    "nm": 1.0,
    "nanometer": 1.0,
    "um": 1e3,
    "micron": 1e3,
    "micrometer": 1e3,
    "mm": 1e6,
    "millimeter": 1e6,
    "cm": 1e7,
    "centimeter": 1e7,
    "in": 2.54e7,
    "inch": 2.54e7,
    "m": 1e9,
    "meter": 1e9,
}
_SECONDS = {
    **dict.fromkeys(("ns", "nanosecond"), 1e-9),
    **dict.fromkeys(("us", "usec", "microsecond"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}
_MICRO_SIGNS = ("\\u00b5", "\\u03bc", "\u00c2\u00b5".lower(), "\u00b5", "\u03bc")
_SMALLEST_NM = 0.5
_LARGEST_NM = {"X": 2e4, "Y": 2e4, "Z": 2e5}  # a printer's 1200 dpi are 21 µm


def number(value: Any) -> float | None:
    """A finite number, or None. Programs on a German Windows write a decimal comma.

    >>> number(" 1.4"), number("0,207"), number("nan"), number(None)
    (1.4, 0.207, None, None)
    """
    if isinstance(value, str) and (comma := re.fullmatch(r"\s*(-?\d+),(\d+)(\.0)?\s*", value)):
        value = f"{comma[1]}.{comma[2]}"
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def to_nm(value: Any, unit: Any) -> float | None:
    """A length in nanometres, or None if the number or the unit is not understood.

    >>> to_nm("0.25", "microns"), to_nm(3, "pixel"), to_nm(3, "ms")
    (250.0, None, None)
    """
    length = _converted(value, unit, _NANOMETRES)
    return length and abs(length)


def to_seconds(value: Any, unit: Any) -> float | None:
    return _converted(value, unit, _SECONDS)


def _converted(value: Any, unit: Any, factors: Mapping[str, float]) -> float | None:
    name = str(unit).strip().lower().replace("metre", "meter")
    name = name.removesuffix("s") if len(name) > 2 else name  # "ms" is no plural of "m"
    for sign in _MICRO_SIGNS:
        name = name.replace(sign, "u")
    if (found := number(value)) is None or name not in factors:
        return None
    return number(f"{found * factors[name]:.10g}")


def position(stated: Mapping[str, tuple[Any, Any]]) -> dict[str, float]:
    """From (value, unit) by axis letter to nanometres. With no stage, programs write zeros."""
    found = {axis: _converted(*each, _NANOMETRES) for axis, each in stated.items()}
    return {axis: nm for axis, nm in found.items() if nm is not None and any(found.values())}


def even_step(values: Iterable[Any]) -> float | None:
    """The size of the step between times or places, if four in five keep to it within 20 %.

    >>> even_step([0, 2, 4.1, 6]), even_step([0, 1, 2, 60, 120]), even_step([3, 3])
    (2.0, None, None)
    """
    known = list(map(number, values))
    steps = [b - a for a, b in pairwise(known) if a is not None and b is not None]
    if not steps or not (usual := statistics.median(steps)):
        return None
    regular = [step for step in steps if abs(step / usual - 1) <= 0.2]
    if len(regular) < 0.8 * (len(known) - 1):
        return None
    return number(f"{abs(sum(regular)) / len(regular):.6g}")


def pixel_sizes(stated: Mapping[str, tuple[Any, str | None]]) -> dict[str, float]:
    """The believable ones among (value, unit) by axis letter, in nanometres.

    Software that knows no size writes one unit a pixel, or a printer's resolution. A z step of
    exactly one unit is common, and counts unless the lateral size is such a placeholder too.

    >>> pixel_sizes({"X": (0.1, "µm"), "Z": (1, "µm")})
    {'X': 100.0, 'Z': 1000.0}
    >>> pixel_sizes({"X": (1, "µm"), "Z": (1, "µm")}), pixel_sizes({"X": (1 / 72, "inch")})
    ({}, {})
    """
    sizes: dict[str, float] = {}
    for axis in "XYZ":
        value, unit = stated.get(axis, (None, None))
        size = to_nm(value, unit)
        if size is None or not _SMALLEST_NM <= size <= _LARGEST_NM[axis]:
            continue
        if size != to_nm(1, unit) or "X" in sizes:
            sizes[axis] = size
    return sizes


def as_written(nm: float) -> tuple[float, bool]:
    """A pixel size, and whether it is in µm. Exactly 1 µm would be read as a placeholder."""
    return (nm, False) if nm == 1000 else (nm / 1000, True)
