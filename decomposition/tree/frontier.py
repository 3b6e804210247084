"""What the threads of a search share: the open nodes, the best plan and the global bound."""

from __future__ import annotations

import heapq
import itertools
import threading

import numpy as np

from hetbeam.decomposition.tree.compiled.node import BOUND
from hetbeam.decomposition.tree.rows import Rows
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import KernelProblem, PatternSolution

MAX_BYTES = 2**27  # of open nodes. Beyond it the search goes depth first, which needs no more.
SMALLEST_GAP = 1e-11  # relative: closer costs cannot be told apart


class Pool:
    """Every pattern is below an open node, below a node that a worker holds, or costs at least `closed`."""

    def __init__(self, problem: KernelProblem, rows: Rows, gap: float, abs_gap: float) -> None:
        self.problem, self.rows = problem, rows
        self.gap, self.abs_gap = min(max(gap, SMALLEST_GAP), 1.0), abs_gap
        self.best: tuple[float, np.ndarray | None, PatternSolution | None] = (np.inf, None, None)
        self.nodes = 0
        self.floor = float(np.minimum(problem.wake_cost, 0).sum())  # a bound from outside the tree
        self.plunging = True  # depth first, until there is a plan worth pruning by
        # No plan costs this much, so a bound above it proves infeasibility.
        self._ceiling = 2 * float(np.abs(problem.wake_cost).sum() + problem.price @ problem.cap) + 1e-300
        self._closed = np.inf
        self._heap: list[tuple[float, int, np.ndarray]] = []
        self._recent: list[tuple[float, int, np.ndarray]] = []
        self._held = {0: -np.inf}  # the first worker holds the root
        self._serial = itertools.count()
        self._lock = threading.Lock()

    @property
    def objective(self) -> float:
        return self.best[0]

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this is of no interest."""
        if self.objective == np.inf:
            return self._ceiling
        return self.objective - 0.999 * max(self.abs_gap, self.gap * abs(self.objective))

    @property
    def bound(self) -> float:
        with self._lock:
            bound = min(self.objective, max(self.floor, min(self._closed, self._least_open())))
        return np.inf if bound >= self._ceiling else float(bound)

    @property
    def finished(self) -> bool:
        with self._lock:
            return max(self.floor, self._least_open()) >= self.cutoff

    def offer(self, active: np.ndarray, q: np.ndarray | None = None) -> PatternSolution:
        """Solve a pattern, starting from the uplink powers q, and keep it if it is allowed and the best."""
        problem = self.problem
        solution = solve_pattern(problem, active, q)
        if solution.beams is not None and self.rows.allow(active):
            amplifiers = np.repeat(problem.price, problem.antennas) @ np.abs(solution.beams) ** 2
            cost = float(amplifiers.sum() + problem.wake_cost @ active)
            with self._lock:
                if cost < self.objective:
                    self.best = (cost, active.copy(), solution)
        return solution

    def take(self, worker: int, stack: np.ndarray) -> int:
        """Move some open nodes to a worker's stack, the most promising on top. Returns their number."""
        with self._lock:
            source = self._recent or self._heap
            if not source:
                return 0
            # The nodes are held before they leave, so that an interrupt at any point loses no bound.
            self._held[worker] = self._least_waiting()
            if source is self._recent:
                taken = [source.pop()]
            else:
                taken = [heapq.heappop(source) for _ in range(min(8, 1 + len(source) // 32))]
            self._held[worker] = taken[0][0]
        for row, (_, _, record) in enumerate(reversed(taken)):
            stack[row] = record
        return len(taken)

    def give_back(self, worker: int, records: np.ndarray, closed: float, nodes: int) -> None:
        """Take over what is left of a worker's nodes. All that it discarded costs at least `closed`."""
        with self._lock:
            self._closed = min(self._closed, closed)
            self.nodes += nodes
            depth_first = self.plunging or len(self._heap) * (records[:1].nbytes + 200) > MAX_BYTES
            entries = [(float(record[BOUND]), next(self._serial), record.copy()) for record in records]
            if depth_first:
                self._recent += entries
            elif entries:
                for entry in self._recent + entries:
                    heapq.heappush(self._heap, entry)
                self._recent = []
            self._held[worker] = np.inf

    def _least_waiting(self) -> float:
        return min((entry[0] for entry in self._heap[:1] + self._recent), default=np.inf)

    def _least_open(self) -> float:
        return min(self._least_waiting(), *self._held.values())
