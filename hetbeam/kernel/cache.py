"""The cache of machine code on disk, and Ctrl-C while it is filled. Both use numba's internals."""

from __future__ import annotations

import logging
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core import event
from numba.core.caching import FunctionCache

from hetbeam.interrupts import Interruption, postponed

_DAMAGE = (OSError, EOFError, pickle.UnpicklingError)  # what an unreadable or cut-off file raises


class DiskCache(FunctionCache):
    """A cache that is full or damaged costs a compilation, and never the solve."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _DAMAGE:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _DAMAGE as error:
            _warn_once(getattr(error, "strerror", None) or "it is damaged")

    def covers(self, codegen: Any) -> bool:
        """Whether it holds code for this processor. A cluster's nodes share one folder, but may differ."""
        try:
            index = self._cache_file._load_index()
        except _DAMAGE:
            return False
        return any(
            processor == codegen.magic_tuple() and os.path.exists(os.path.join(self.cache_path, name))
            for (_, processor, _), name in index.items()
        )


@cache
def _warn_once(reason: str) -> None:
    logging.getLogger("hetbeam").warning(
        "The compiled code could not be kept (%s), so the next run compiles again. "
        "Set NUMBA_CACHE_DIR to a folder with room.",
        reason,
    )


def interruptible(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Raise Ctrl-C between the compiler's passes. Within one, LLVM's callbacks may swallow it."""

    def compile_until_interrupted(signature: Any) -> Any:
        with postponed() as interruption, event.install_listener("numba:run_pass", _Stop(interruption)):
            return compile_for(signature)

    return compile_until_interrupted


class _Stop(event.Listener):
    def __init__(self, interruption: Interruption) -> None:
        self.interruption = interruption

    def on_start(self, event: Any) -> None:
        if self.interruption:
            raise KeyboardInterrupt

    def on_end(self, event: Any) -> None:
        """The next pass will look."""
