"""One background thread on which the latest request wins."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from napari_smre.pipeline.workers import Cancelled
from napari_smre.widgets.background.link import Link
from napari_smre.widgets.qt.lifetime import when_destroyed

Work = Callable[[Link], None]

_POLL_MS = 10


@dataclass(frozen=True)
class _End:
    complaint: str = ""


class _Queue:
    """Runs one request at a time. Of those that wait, only the latest is kept."""

    def __init__(self) -> None:
        self.link: Link | None = None
        self._waiting: tuple[Work, Link] | None = None
        self._running = False
        self._lock = threading.Lock()

    def submit(self, work: Work) -> None:
        self.stop()
        self.link = Link()
        with self._lock:
            self._waiting = work, self.link
            if not self._running:
                self._running = True
                threading.Thread(target=self._drain, name="smre-widget").start()

    def stop(self) -> None:
        if self.link is not None:
            self.link.stop()
            self.link = None

    def _drain(self) -> None:
        while True:
            with self._lock:
                waiting, self._waiting = self._waiting, None
                if waiting is None:
                    self._running = False
                    return
            work, link = waiting
            link.send(_End(_attempt(work, link)))


def _attempt(work: Work, link: Link) -> str:
    """Do the work. Return what to tell the user if it fails."""
    try:
        link.leave_if_stopped()
        work(link)
    except Cancelled:
        pass
    except (ValueError, TypeError, OSError, ImportError) as refusal:
        lacks_width = any("--fwhm-nm" in note for note in getattr(refusal, "__notes__", ()))
        return (str(refusal) or type(refusal).__name__) + " Type the FWHM." * lacks_width
    except MemoryError:
        return "The computer ran out of memory. Close other images, or crop this one."
    except Exception as error:
        if not link.stopped:
            logging.getLogger(__name__).exception("Background work failed")
        return f"This should not have happened, please report it: {type(error).__name__}: {error}"
    return ""


class Worker(QObject):
    """Runs work off the GUI thread, and emits what it sends on the GUI thread.

    Nothing is heard from work that was stopped or replaced. The thread never touches Qt, so the
    window may close at any moment: the work then stops.
    """

    sent = Signal(object)
    ended = Signal(str)  # why it failed, or nothing

    def __init__(self, parent: Any = None) -> None:
        super().__init__(parent)
        self._queue = queue = _Queue()
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._deliver)
        when_destroyed(self, queue.stop)

    @property
    def busy(self) -> bool:
        return self._queue.link is not None

    def start(self, work: Work) -> None:
        self._queue.submit(work)
        self._timer.start()

    def stop(self) -> None:
        self._queue.stop()

    def _deliver(self) -> None:
        """One message a tick, so that the window repaints and answers in between."""
        link = self._queue.link
        if link is None:
            self._timer.stop()
        elif link.messages:
            message: Any = link.messages.popleft()
            if isinstance(message, _End):
                self._queue.link = None
                self.ended.emit(message.complaint)
            else:
                self.sent.emit(message)
