"""A child process that runs calls one at a time, so that a crash or a hang costs one call only.

It is a plain subprocess and not multiprocessing's: scripts then need no `__main__` guard, a Dask worker
may start one, and the thread limits are in place before numpy loads.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

IDLE_EXIT_S = 300  # a child that a lost client left on a cluster does not stay for ever
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


@dataclass(frozen=True)
class Call:
    """A pickled `prepare()`, which returns the function to run. The clock starts between the two."""

    payload: bytes
    kill_after_s: float | None = None


@dataclass(frozen=True)
class Failure:
    """Why a call has no answer: it was `refused`, raised an `error`, `crashed` or met its `timeout`."""

    status: str
    message: str


class Sandbox:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def run(self, call: Call) -> Any:
        """The call's answer, or a Failure. A dead child is replaced."""
        reused = self._process is not None
        with self._lock:
            if self._closed:
                return Failure("crashed", "The run was stopped.")
            process = self._process or self._start()
        assert process.stdin and process.stdout
        overdue = threading.Event()

        def kill() -> None:
            overdue.set()
            _kill(process)

        timer, started = threading.Timer(call.kill_after_s or 0, kill), False
        try:
            _send(process.stdin, call.payload)
            started = pickle.load(process.stdout)
            if call.kill_after_s:
                timer.start()
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            last_words = self._bury(process)
        finally:
            timer.cancel()
        if reused and not started:  # it died while idle, which is no fault of this call
            return self.run(call)
        if overdue.is_set():
            return Failure("timeout", f"It was killed after {call.kill_after_s:g} s.")
        return Failure(
            "crashed", f"Its process ended with {_cause(process.returncode)}. {last_words}".strip()
        )

    def stop(self) -> None:
        """End the child now, even from another thread while it runs a call."""
        with self._lock:
            self._closed = True
            if self._process is not None:
                _kill(self._process)

    def close(self) -> None:
        """End an idle child, and free what it held."""
        if self._process is not None:
            self._bury(self._process)

    def _start(self) -> subprocess.Popen[bytes]:
        limits = dict.fromkeys(THREAD_VARIABLES, str(self._threads))
        search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the child)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | limits | {"PYTHONPATH": search_path},
            # Ctrl-C must not reach a solve, which would hand back a half-finished plan as its answer.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        return self._process

    def _bury(self, process: subprocess.Popen[bytes]) -> str:
        """Reap the child, and return the last line that it printed."""
        with self._lock:
            self._process = None
        with suppress(OSError, subprocess.TimeoutExpired):
            assert process.stdin
            process.stdin.close()
            process.wait(2)
        _kill(process)
        process.wait()
        assert process.stdout
        process.stdout.close()
        with self._log as log:
            log.seek(max(log.seek(0, os.SEEK_END) - 300, 0))
            return log.read().decode(errors="replace").strip().rpartition("\n")[2]


def _kill(process: subprocess.Popen[bytes]) -> None:
    if sys.platform != "win32" and process.poll() is None:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)  # with any solver executable that it started
    process.kill()


def _cause(code: int) -> str:
    with suppress(ValueError):
        return f"signal {signal.Signals(-code).name}"
    return f"exit code {code}"


def _send(pipe: IO[bytes], value: Any) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()


def serve() -> None:
    """The child's main loop."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a solver prints must not mix with the replies
    payloads: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    scratch = tempfile.TemporaryDirectory(prefix="hetbeam-", ignore_cleanup_errors=True)
    tempfile.tempdir = scratch.name

    def leave() -> None:
        scratch.cleanup()
        os._exit(0)

    def listen() -> None:
        try:
            while True:
                payloads.put(pickle.load(requests))
        finally:
            leave()  # the parent is done or dead, so stop even in the middle of a solve

    threading.Thread(target=listen, daemon=True).start()
    with suppress(queue.Empty):
        while True:
            payload = payloads.get(timeout=IDLE_EXIT_S)
            prepared = _attempt(lambda: pickle.loads(payload)())  # noqa: B023 (it is called at once)
            _send(replies, True)
            _send(replies, prepared if isinstance(prepared, Failure) else _attempt(prepared))
    leave()


def _attempt(function: Callable[[], Any]) -> Any:
    from hetbeam.errors import HetbeamError

    try:
        return function()
    except HetbeamError as error:
        return Failure("refused", str(error))
    except (Exception, SystemExit) as error:
        return Failure("error", f"{type(error).__name__}: {error}")
