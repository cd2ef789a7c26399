"""Optional libraries, and how to get one that is missing."""

import importlib
import re
from importlib.metadata import requires
from types import ModuleType


class MissingExtra(ValueError):
    """Its text continues a sentence such as "Cannot read FILE: ..."."""


def require(module: str, extra: str) -> ModuleType:
    """Import a library that the extra brings, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f'it needs the optional extra "{extra}". Install that with: {install_command(extra)}'
        ) from error


def install_command(extra: str) -> str:
    """It names the extra's libraries, so it works wherever this package came from.

    >>> install_command("nd2").partition(">=")[0]
    'pip install "nd2'
    """
    wanted = re.compile(rf"(.+?)\s*;\s*extra == ['\"]{re.escape(extra)}['\"]")
    found = filter(None, map(wanted.fullmatch, requires("napari-smre") or ()))
    return "pip install " + " ".join(f'"{match[1]}"' for match in found)
