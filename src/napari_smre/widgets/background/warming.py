"""Compiling the kernels while the user is still opening a file."""

import threading
from contextlib import suppress
from importlib import import_module

from napari_smre.api.warm_up import warm_up
from napari_smre.widgets.background.link import Link

WARMING_UP = "Getting ready. The first time after installing, this takes up to a minute."

is_warm = threading.Event()


def warm(link: Link) -> None:
    with suppress(ImportError):
        import_module("pandas")  # else napari does, on the GUI thread, for the first overlay
    warm_up(stop=lambda: link.stopped)
    link.leave_if_stopped()
    is_warm.set()
