"""Tying callbacks to the life of a Qt object."""

import atexit
import contextlib
from collections.abc import Callable
from typing import Any
from weakref import WeakMethod

from qtpy.QtCore import QObject

_waiting: dict[Callable[[], None], Any] = {}  # each slot, with its connection


def when_destroyed(owner: QObject, action: Callable[[], object]) -> None:
    """`action` must not refer to `owner`, which would then live for ever.

    A slot that only the owner holds is garbage with it. The collector may empty it first, and
    Qt's call to the emptied function then crashes Python. So it is held here until it has run.
    """

    def slot() -> None:
        _waiting.pop(slot, None)
        action()

    _waiting[slot] = owner.destroyed.connect(slot)


def listen(owner: QObject, emitter: Any, callback: Callable[..., Any]) -> None:
    """Connect a method to a napari event for as long as `owner` exists."""
    emitter.connect(callback, position="last")
    reference = WeakMethod(callback)

    def disconnect() -> None:
        if (method := reference()) is not None:
            emitter.disconnect(method)

    when_destroyed(owner, disconnect)


@atexit.register
def _disconnect_all() -> None:
    """As Python shuts down, this module no longer protects the slots."""
    for connection in list(_waiting.values()):
        with contextlib.suppress(TypeError, RuntimeError):
            QObject.disconnect(connection)
