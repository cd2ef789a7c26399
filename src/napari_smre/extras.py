"""Optional libraries, and how to get one that is missing or too old."""

import importlib
from functools import cache
from importlib import metadata
from types import ModuleType

from packaging.requirements import Requirement


class MissingExtra(ValueError):
    """Its text continues a sentence such as "Cannot read FILE: ..."."""


def require(module: str, extra: str) -> ModuleType:
    """Import a library that the extra brings, or say how to get it."""
    advice = f'it needs the optional extra "{extra}". Install that with: {install_command(extra)}'
    if is_outdated(extra):  # it would fail in ways that look like a damaged file
        raise MissingExtra(advice)
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(advice) from error


def install_command(extra: str) -> str:
    """It names the extra's libraries, so it works wherever this package came from.

    >>> install_command("nd2").partition(">=")[0]
    'pip install "nd2'
    """
    return "pip install " + " ".join(f'"{each.name}{each.specifier}"' for each in _libraries(extra))


def is_outdated(extra: str) -> bool:
    """Whether one of its libraries is installed in a version that will not do."""
    for library in _libraries(extra):
        try:
            if not library.specifier.contains(metadata.version(library.name), prereleases=True):
                return True
        except metadata.PackageNotFoundError:
            continue
    return False


@cache
def _libraries(extra: str) -> tuple[Requirement, ...]:
    declared = map(Requirement, metadata.requires("napari-smre") or ())
    return tuple(
        each for each in declared if each.marker and each.marker.evaluate({"extra": extra})
    )
