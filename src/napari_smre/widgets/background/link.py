"""What background work knows of the window: where to send messages, and whether to stop."""

import threading
from collections import deque
from dataclasses import dataclass
from time import monotonic
from typing import Any

from napari_smre.pipeline.workers import Cancelled

_WORDS_EVERY_S = 0.1


@dataclass(frozen=True)
class Status:
    """The line under Run. `fraction` is None where the progress is unknown."""

    text: str = ""
    warning: bool = False
    fraction: float | None = None


class Link:
    def __init__(self) -> None:
        self.messages: deque[Any] = deque()
        self._stop = threading.Event()
        self._next_words = 0.0

    def send(self, message: Any) -> None:
        self.messages.append(message)

    def report(self, text: str, fraction: float | None = None) -> bool:
        """Tell the progress, if the window has time for it. Returns whether to stop."""
        if not self.messages and monotonic() >= self._next_words:
            self._next_words = monotonic() + _WORDS_EVERY_S
            self.send(Status(text, fraction=fraction))
        return self.stopped

    def stop(self) -> None:
        self._stop.set()

    @property
    def stopped(self) -> bool:
        # Python cannot exit while a thread computes, so the main thread's end also counts.
        return self._stop.is_set() or not threading.main_thread().is_alive()

    def leave_if_stopped(self) -> None:
        if self.stopped:
            raise Cancelled


def duration_text(seconds: float) -> str:
    """
    >>> duration_text(0.42), duration_text(42), duration_text(420)
    ('0.4 s', '42 s', '7 min')
    """
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
