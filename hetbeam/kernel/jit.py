"""How the kernel and the search are compiled, and kept on disk."""

from __future__ import annotations

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

from hetbeam.kernel.cache import DiskCache, interruptible

_MARKS = (b"kernel.jit", b"numba", b"NamedTuple")  # of a file that compiled code may depend on

# Without numba's runtime, compiled code counts no references and cannot allocate.
_njit: Any = partial(numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. Its machine code is cached within its caller's."""
    return _njit(function, no_cpython_wrapper=True)


def merged(function: Callable[..., Any]) -> Any:
    """Compile a function within its one caller: numba optimises a callee anew at every level above it."""
    return _njit(function, inline="always")


def inlined(function: Callable[..., Any]) -> Any:
    """As `compiled`, for a function so short that calling it would cost more than running it."""
    return _njit(function, no_cpython_wrapper=True, forceinline=True)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk.

    numba notices an edit only in the function's own file. So the name that it is cached under carries
    a checksum of every file that it can call into.
    """
    function.__qualname__ += f"_{_checksum(Path(inspect.getfile(function)).parent):08x}"
    dispatcher = _njit(function)
    if dispatcher is not function:  # with NUMBA_DISABLE_JIT, it stays plain Python
        dispatcher.compile = interruptible(dispatcher.compile)
        with suppress(RuntimeError):  # no folder can be written
            dispatcher._cache = DiskCache(function)
    return dispatcher


def is_cached(function: Any) -> bool:
    """Whether an entry point can run with no compilation: it is in memory, or on disk for this processor."""
    if inspect.isfunction(function) or function.signatures:
        return True
    return isinstance(function._cache, DiskCache) and function._cache.covers(function.targetctx.codegen())


@cache
def _checksum(folder: Path) -> int:
    files = sorted(folder.glob("*.py")) + sorted(Path(__file__).parent.glob("*.py"))
    sources = [file.read_bytes() for file in files]
    with_machine_code = [source for source in sources if any(mark in source for mark in _MARKS)]
    return zlib.crc32(numba.__version__.encode() + b"".join(with_machine_code))
