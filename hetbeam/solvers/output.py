"""Where solvers' logs go. They write to the process's standard output, past Python's `sys.stdout`."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TextIO


@contextmanager
def output_to(stream: TextIO) -> Iterator[None]:
    """Send all that Python, solver libraries and solver programs print to a stream with a file descriptor."""
    _flush()
    saved = os.dup(1)
    os.dup2(stream.fileno(), 1)
    try:
        with redirect_stdout(stream):
            yield
    finally:
        stream.flush()
        _flush()
        os.dup2(saved, 1)
        os.close(saved)


def _flush() -> None:
    sys.stdout.flush()
    c_library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    c_library.fflush(None)
