"""Branch and bound over the stations, with the duality kernel's cuts as bounds."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hetbeam.decomposition.tree.frontier import Frontier, Gap
from hetbeam.decomposition.tree.leaves import Judge
from hetbeam.decomposition.tree.referee import Referee
from hetbeam.decomposition.tree.rows import RuleArrays, make_rows
from hetbeam.decomposition.tree.small import MOST_PATTERNS, PatternList
from hetbeam.decomposition.tree.units import make_units
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import KernelProblem, PatternSolution, PowerRows

if TYPE_CHECKING:
    from hetbeam.decomposition.tree.worker import Worker

REPORT_EVERY_S = 0.25
QUICK_S = 0.01  # nominal: a pattern that takes longer is not solved just to have a first plan
IDLE_S = 1e-3  # for which a thread with nothing to do waits
JUDGED_HEAD_START_S = 0.3  # before that, other threads would only outrun the judge and its first plans


@dataclass(frozen=True)
class TreeOutcome:
    active: np.ndarray | None
    solution: PatternSolution | None  # None under a judge, who keeps the plan
    objective: float  # inf without a plan
    bound: float  # on every allowed pattern; inf exactly when none is feasible
    nodes: int
    stopped: str | None  # "time", "iterations", "interrupt" or "judge"


def search(
    problem: KernelProblem,
    *,
    lower: np.ndarray,
    upper: np.ndarray,
    rules: RuleArrays | None = None,
    judge: Judge | None = None,
    power_rows: PowerRows | None = None,
    offset: float = 0.0,
    known_cost: float = np.inf,
    gap_origin: float = 0.0,
    gap: float = 1e-4,
    abs_gap: float = 0.0,
    deadline: float | None = None,
    max_nodes: int | None = None,
    threads: int | None = None,
    seed: int = 0,
    start: np.ndarray | None = None,
    report: Callable[[int, float, float], None] | None = None,
    is_small: bool = False,
) -> TreeOutcome:
    """Find the pattern a of least cost with lower ≤ a ≤ upper and, for rules = (A, lo, hi), lo ≤ Aa ≤ hi.

    A pattern costs `offset` plus its cost in `problem`. With a `judge`, that is only a lower bound,
    and the judge gives the true cost (see `leaves.py`). `power_rows` tighten that bound, and need a judge.
    Only a pattern below `known_cost`, that of a plan from elsewhere, is sought.

    It stops when objective − bound ≤ max(abs_gap, gap·|objective − gap_origin|), or at `deadline`, a
    value of `time.perf_counter`. `judge` and `report(nodes, bound, objective)` run on the calling thread.
    A problem that `is_small` is searched as in `small.py`, and nothing compiled is imported.
    """
    assert judge is not None or not power_rows
    power_rows = power_rows or PowerRows.none(problem)
    rows, units = make_rows(problem, rules, power_rows), make_units(problem, power_rows)
    frontier = Frontier(problem, rows, units, Gap(gap, abs_gap, gap_origin), offset, judge is not None)
    frontier.best, frontier.plunging = (known_cost, None, None), known_cost == np.inf
    run = _Search(
        frontier, judge, np.asarray(lower) > 0.5, np.asarray(upper) > 0.5, deadline, max_nodes, seed
    )
    try:
        run.begin(start, is_small)
        run.lead(threads or _cores(), report)
    except KeyboardInterrupt:
        run.stopped = "interrupt"
    finally:
        run.end()
    if run.failure is not None:
        raise run.failure
    objective, active, solution = frontier.best
    bound = frontier.bound
    if report is not None:
        report(frontier.nodes, bound, objective)
    stopped = None if frontier.finished and run.stopped != "interrupt" else run.stopped
    return TreeOutcome(active, solution, objective, bound, frontier.nodes, stopped)


class _Search:
    """The threads of one search, and its limits."""

    def __init__(
        self,
        frontier: Frontier,
        judge: Judge | None,
        lower: np.ndarray,
        upper: np.ndarray,
        deadline: float | None,
        max_nodes: int | None,
        seed: int,
    ) -> None:
        self.lower, self.upper = lower, upper
        if judge is None:
            self.lower = lower | (upper & _free_to_wake(frontier))
        self.frontier, self.seed = frontier, seed
        self.deadline = np.inf if deadline is None else deadline
        self.referee = None if judge is None else Referee(frontier, judge, upper, self.deadline)
        self.max_nodes = sys.maxsize if max_nodes is None else min(int(max_nodes), sys.maxsize)
        self.stopped: str | None = None
        self.failure: Exception | None = None
        self.over = threading.Event()
        self.threads: list[threading.Thread] = []
        self.cleanup = ExitStack()

    def _worker(self, number: int) -> Worker:
        from hetbeam.decomposition.tree.worker import Worker  # the compiler takes a while to import

        return Worker(number, self.frontier, self.lower, self.upper, self.seed, self.deadline)

    def begin(self, start: np.ndarray | None, is_small: bool) -> None:
        """Try the given pattern and, where that is quick, all the stations. Then open the root."""
        frontier = self.frontier
        self.first = PatternList(frontier, self.lower, self.upper) if is_small else self._worker(0)
        if len(frontier.problem.target) > 32:
            self._quieten_blas()
        least = np.inf if (self.lower & ~self.upper).any() else 0.0
        if start is not None:
            start = (np.asarray(start, bool) | self.lower) & self.upper
        if isinstance(self.first, PatternList) and self.referee is None and self.max_nodes >= MOST_PATTERNS:
            self.first.try_first([self.upper] if start is None else [self.upper, start])
        elif start is not None and not least:
            if self.referee is None:
                frontier.offer(start)
            else:
                self.referee.pursue(start)
            frontier.plunging = frontier.objective == np.inf
        is_known = frontier.problem.all_awake and self.upper.all()
        if (is_known or self.first.evaluation_s < QUICK_S) and not least:
            # For a judge, all the stations may be the dearest pattern of all to solve.
            solve = frontier.offer if self.referee is None else partial(solve_pattern, frontier.problem)
            least = solve(self.upper).bound
        self.first.open_root(least)

    def lead(self, threads: int, report: Callable[[int, float, float], None] | None) -> None:
        """Work on the calling thread, report, and call in the other threads once the problem proves hard."""
        frontier, next_report, alone = self.frontier, 0.0, True
        head_start_s = 0.0 if self.referee is None else JUDGED_HEAD_START_S
        while self._take_turn(self.first):
            if report is not None and time.perf_counter() >= next_report:
                report(frontier.nodes, frontier.bound, frontier.objective)
                next_report = time.perf_counter() + REPORT_EVERY_S
            if alone and self.first.wants_help(head_start_s) and not frontier.finished:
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
            worker = self._worker(number)
            while self._take_turn(worker):
                if worker.guide is None:
                    worker.guide = self.first.guide
        except Exception as failure:  # raised again on the calling thread
            self.failure = failure
            self.over.set()

    def _take_turn(self, worker: Worker | PatternList) -> bool:
        """One turn of a worker. False once the search is over."""
        frontier = self.frontier
        if self.over.is_set() or frontier.finished:
            return False
        if time.perf_counter() + worker.evaluation_s / 2 >= self.deadline or frontier.nodes >= self.max_nodes:
            self.stopped = self.stopped or ("iterations" if frontier.nodes >= self.max_nodes else "time")
            return False
        referee = self.referee if worker is self.first else None
        if referee is not None and referee.halted:
            self.stopped = "judge"
            return False
        if referee is not None and referee.is_due(worker.work_s) and referee.turn(worker.work_s):
            return True
        if worker.turn(self.max_nodes - frontier.nodes):
            return True
        if referee is None or not referee.turn(worker.work_s, is_idle=True):
            self.over.wait(IDLE_S)
        return True

    def _quieten_blas(self) -> None:
        """BLAS's own threads would fight the workers for the cores."""
        from threadpoolctl import threadpool_limits

        self.cleanup.enter_context(threadpool_limits(1, "blas"))


def _free_to_wake(frontier: Frontier) -> np.ndarray:
    """The stations that cost nothing and break no row. In the standard problem, waking them never hurts."""
    rows = frontier.rows
    has_room = rows.most >= rows.matrix.sum(axis=1)
    return (rows.matrix >= 0).all(axis=0) & has_room[rows.group] & (frontier.problem.wake_cost <= 0)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
