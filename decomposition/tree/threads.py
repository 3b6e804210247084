"""Branch and bound over the stations, with the duality kernel's cuts as bounds."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from hetbeam.decomposition.tree.compiled.moves import compile_moves
from hetbeam.decomposition.tree.frontier import Pool
from hetbeam.decomposition.tree.rows import Rules, make_rows
from hetbeam.decomposition.tree.worker import HEAD_START_S, TURN_S, Worker
from hetbeam.kernel.problem import KernelProblem, PatternSolution

REPORT_EVERY_S = 0.25


@dataclass(frozen=True)
class TreeOutcome:
    active: np.ndarray | None
    solution: PatternSolution | None
    objective: float  # inf without a plan
    bound: float  # on every allowed pattern; inf exactly when none is feasible
    nodes: int
    stopped: str | None  # "time", "iterations" or "interrupt"


def search(
    problem: KernelProblem,
    *,
    lower: np.ndarray,
    upper: np.ndarray,
    rules: Rules | None = None,
    gap: float = 1e-4,
    abs_gap: float = 0.0,
    deadline: float | None = None,
    max_nodes: int | None = None,
    threads: int | None = None,
    seed: int = 0,
    start: np.ndarray | None = None,
    report: Callable[[int, float, float], None] | None = None,
) -> TreeOutcome:
    """Find the pattern a of least cost with lower ≤ a ≤ upper and, for rules = (A, lo, hi), lo ≤ Aa ≤ hi.

    It stops when objective − bound ≤ max(abs_gap, gap·|objective|), or at `deadline`, a value of
    `time.perf_counter`. `report(nodes, bound, objective)` is called from the calling thread.
    """
    pool = Pool(problem, make_rows(problem, rules), gap, abs_gap)
    run = _Run(pool, np.asarray(lower) > 0.5, np.asarray(upper) > 0.5, deadline, max_nodes, seed)
    try:
        run.begin(start)
        run.lead(threads or _cores(), report)
    except KeyboardInterrupt:
        run.stopped = "interrupt"
    finally:
        run.end()
    if run.failure is not None:
        raise run.failure
    objective, active, solution = pool.best
    bound = pool.bound
    if report is not None:
        report(pool.nodes, bound, objective)
    stopped = None if pool.finished and run.stopped != "interrupt" else run.stopped
    return TreeOutcome(active, solution, objective, bound, pool.nodes, stopped)


class _Run:
    """The threads of one search, and its limits."""

    def __init__(
        self,
        pool: Pool,
        lower: np.ndarray,
        upper: np.ndarray,
        deadline: float | None,
        max_nodes: int | None,
        seed: int,
    ) -> None:
        # Waking never raises the amplifier power, so a station that costs nothing and breaks no row wakes.
        rows, groups = pool.rows, pool.rows.group.max() + 1
        harmless = (rows.matrix >= 0).all(axis=0) & (rows.most >= rows.matrix.sum(axis=1))[:groups][
            rows.group
        ]
        self.lower, self.upper = lower | (upper & harmless & (pool.problem.wake_cost <= 0)), upper
        self.pool, self.seed = pool, seed
        self.deadline = np.inf if deadline is None else deadline
        self.max_nodes = sys.maxsize if max_nodes is None else int(max_nodes)
        self.stopped: str | None = None
        self.failure: Exception | None = None
        self.over = threading.Event()
        self.threads: list[threading.Thread] = []
        self.cleanup = ExitStack()

    def begin(self, start: np.ndarray | None) -> None:
        """Try the given pattern and, where that is quick, all the stations. Then open the root."""
        pool = self.pool
        self.first = Worker(0, pool, self.lower, self.upper, self.seed, self.deadline)
        if len(pool.problem.target) > 32:
            self._quieten_blas()
        least = np.inf if (self.lower & ~self.upper).any() else 0.0
        if start is not None and not least:
            pool.offer((np.asarray(start, bool) | self.lower) & self.upper)
            pool.plunging = pool.objective == np.inf
        if self.first.evaluation_s < TURN_S and not least:
            least = pool.offer(self.upper).bound
        pool.give_back(0, self.first.root(least), np.inf, 0)
        compile_moves()

    def lead(self, threads: int, report: Callable[[int, float, float], None] | None) -> None:
        """Work on the calling thread, report, and call in the other threads once the problem proves hard."""
        pool, next_report, alone = self.pool, 0.0, True
        while self._take_turn(self.first):
            if report is not None and time.perf_counter() >= next_report:
                report(pool.nodes, pool.bound, pool.objective)
                next_report = time.perf_counter() + REPORT_EVERY_S
            if alone and self.first.tree_s > HEAD_START_S and not pool.finished:
                alone = False
                self._quieten_blas()
                for number in range(1, threads):
                    thread = threading.Thread(target=self._follow, args=(number,), daemon=True)
                    thread.start()
                    self.threads.append(thread)

    def end(self) -> None:
        self.over.set()
        with self.cleanup:
            for thread in self.threads:
                thread.join()

    def _follow(self, number: int) -> None:
        try:
            worker = Worker(number, self.pool, self.lower, self.upper, self.seed, self.deadline)
            while self._take_turn(worker):
                worker.guide = worker.guide or self.first.guide
        except Exception as failure:  # raised again on the calling thread
            self.failure = failure
            self.over.set()

    def _take_turn(self, worker: Worker) -> bool:
        """One turn of a worker. False once the search is over."""
        pool = self.pool
        if self.over.is_set() or pool.finished:
            return False
        if time.perf_counter() + worker.evaluation_s / 2 >= self.deadline or pool.nodes >= self.max_nodes:
            self.stopped = self.stopped or ("iterations" if pool.nodes >= self.max_nodes else "time")
            return False
        if not worker.turn(self.max_nodes - pool.nodes):
            self.over.wait(TURN_S / 10)
        return True

    def _quieten_blas(self) -> None:
        """BLAS's own threads would fight the workers for the cores."""
        from threadpoolctl import threadpool_limits

        self.cleanup.enter_context(threadpool_limits(1, "blas"))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
