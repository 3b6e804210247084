"""Ctrl-C at a moment when an exception would lose a plan, or would be swallowed by compiled code."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

# Signals this close to the first are the same request, made by an impatient hand or by a scheduler
# that signals every process of a job. A later one means that the first was not obeyed.
GRACE_S = 10.0


class Interruption:
    """A request to stop, which is true once one has been made."""

    def __init__(self) -> None:
        self._first_at: float | None = None

    def __bool__(self) -> bool:
        return self._first_at is not None

    def record(self, number: int, frame: FrameType | None) -> None:
        """A signal handler that raises only when the request has gone unheeded."""
        if self._first_at is None:
            self._first_at = time.monotonic()
        elif time.monotonic() - self._first_at > GRACE_S:
            raise KeyboardInterrupt

    def raise_once(self, number: int, frame: FrameType | None) -> None:
        """A signal handler that raises at once, and then leaves the program time to save its work."""
        if self._first_at is None or time.monotonic() - self._first_at > GRACE_S:
            self._first_at = time.monotonic()
            raise KeyboardInterrupt


@contextmanager
def held() -> Iterator[Interruption]:
    """Within the block, Ctrl-C is recorded and not raised. The caller decides what follows.

    So is SIGTERM, if the program has a handler for it, as the command line has.
    """
    interruption = Interruption()
    handlers: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():  # no other thread gets signals
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(signal.getsignal(number)):
                handlers[number] = signal.signal(number, interruption.record)
    try:
        yield interruption
    finally:
        for held_number, handler in handlers.items():
            signal.signal(held_number, handler)


@contextmanager
def postponed() -> Iterator[Interruption]:
    """Finish the block before Ctrl-C is raised."""
    with held() as interruption:
        yield interruption
    if interruption:
        raise KeyboardInterrupt
