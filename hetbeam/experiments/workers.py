"""Where calls run: in processes on this computer, or on a Dask cluster. Each gets a sandbox."""

from __future__ import annotations

import logging
import os
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from hetbeam.errors import InputError, Refusal
from hetbeam.experiments.sandbox import Call, Failure, Sandbox

Key = TypeVar("Key")

CONNECT_TIMEOUT_S = 10


class _Pool:
    """The sandboxes of one run in this process. There are as many as there are threads that ask."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._all: list[Sandbox] = []
        self._idle: list[Sandbox] = []
        self._closed = False
        self._lock = threading.Lock()

    def run(self, call: Call) -> Any:
        with self._lock:
            if self._closed:
                return Failure("crashed", "The run was stopped.")
            if not self._idle:
                self._all.append(Sandbox(self._threads))
                self._idle.append(self._all[-1])
            sandbox = self._idle.pop()
        answer = sandbox.run(call)
        with self._lock:
            if self._closed:
                sandbox.close()
            self._idle.append(sandbox)
        return answer

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for sandbox in self._all:
                sandbox.close() if sandbox in self._idle else sandbox.stop()


_CLUSTER_POOLS: dict[str, _Pool] = {}  # on a Dask worker: by run, so that no run sees another's plugins


def _run_on_worker(run: str, threads: int, call: Call) -> Any:
    return _CLUSTER_POOLS.setdefault(run, _Pool(threads)).run(call)


def _close_on_worker(run: str) -> None:
    if pool := _CLUSTER_POOLS.pop(run, None):
        pool.close()


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Call], Any]  # gives a future
    answer: Callable[[Any], Any]  # of a finished future
    slots: Callable[[], int]

    def run(self, calls: Iterable[tuple[Key, Call]]) -> Iterator[tuple[Key, Any]]:
        """Each call's key and answer, as they finish. Few are in flight, so memory stays flat."""
        finished: SimpleQueue = SimpleQueue()
        flying: dict[Any, Key] = {}

        def collect() -> tuple[Key, Any]:
            while True:
                with suppress(Empty):
                    future = finished.get(timeout=0.5)  # an endless wait ignores Ctrl-C on Windows
                    return flying.pop(future), self.answer(future)

        for key, call in calls:
            future = self.submit(call)
            flying[future] = key
            future.add_done_callback(finished.put)
            while len(flying) >= 3 * self.slots():
                yield collect()
        while flying:
            yield collect()


@contextmanager
def open_workers(count: int | None, scheduler: str | None = None, threads: int = 1) -> Iterator[Workers]:
    """`count` local processes of `threads` threads each, or the cluster at `scheduler`."""
    if count is not None and (not isinstance(count, int) or count < 1):
        raise InputError(f"workers is {count!r}: give a whole number of 1 or more.")
    if scheduler is not None and count is not None:
        raise InputError("Give workers or a scheduler, not both: a cluster brings its own workers.")
    place = _local(count or _cores(threads), threads) if scheduler is None else _cluster(scheduler, threads)
    with place as workers:
        yield workers


def _cores(threads: int) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(cores // threads, 1)


@contextmanager
def _local(count: int, threads: int) -> Iterator[Workers]:
    pool = _Pool(threads)
    with ThreadPoolExecutor(count) as executor:
        try:
            yield Workers(
                lambda call: executor.submit(pool.run, call), lambda done: done.result(), lambda: count
            )
        finally:
            pool.close()


@contextmanager
def _cluster(address: str, threads: int) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise Refusal('A scheduler needs Dask: pip install "hetbeam[dask]".') from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start `dask scheduler`."
        ) from None
    run = uuid.uuid4().hex

    def lost(error: BaseException) -> Refusal:
        return Refusal(
            f"The cluster at {address} failed ({type(error).__name__}: {error}). Check that it is up and "
            "that its workers have this version of hetbeam, and run again: finished rows are kept."
        )

    def submit(call: Call) -> Any:
        try:
            return client.submit(_run_on_worker, run, threads, call, pure=False)
        except Exception as error:
            raise lost(error) from None

    def answer(future: Any) -> Any:
        try:
            return future.result()
        except KilledWorker:
            return Failure("crashed", "Every Dask worker that tried it died.")
        except Exception as error:
            raise lost(error) from None
        finally:
            future.release()

    def slots() -> int:
        try:
            return max(sum(client.nthreads().values()), 1)
        except Exception as error:
            raise lost(error) from None

    try:
        if not client.nthreads():
            logging.getLogger("hetbeam").warning("Waiting for a worker: run `dask worker %s`.", address)
        yield Workers(submit, answer, slots)
    finally:
        with suppress(Exception):  # the cluster may be gone, and idle sandboxes end by themselves
            client.run(_close_on_worker, run, on_error="ignore", callback_timeout=CONNECT_TIMEOUT_S)
        client.close()
