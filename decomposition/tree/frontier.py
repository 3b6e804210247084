"""What the threads of a search share: the open nodes, the best plan and the global bound."""

from __future__ import annotations

import heapq
import itertools
import threading
from dataclasses import dataclass

import numpy as np

from hetbeam.decomposition.tree.cut_store import CutStore
from hetbeam.decomposition.tree.leaves import Leaf, Leaves
from hetbeam.decomposition.tree.rows import Rows
from hetbeam.decomposition.tree.units import Units
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import KernelProblem, PatternSolution

BOUND = 0  # its place in a node's record, as in compiled/node.py, which a small search must not import
MAX_BYTES = 2**27  # of open nodes. Beyond it the search goes depth first, which needs no more.
MAX_LEAVES = 20_000  # that wait for the judge. Beyond it the tree waits for them.
SMALLEST_GAP = 1e-11  # relative: closer costs cannot be told apart


@dataclass(frozen=True)
class Gap:
    """How far below the best plan the bound may end."""

    relative: float  # to the plan's cost above `origin`
    absolute: float
    origin: float

    def below(self, objective: float) -> float:
        relative = min(max(self.relative, SMALLEST_GAP), 1.0)
        return objective - 0.999 * max(self.absolute, relative * abs(objective - self.origin))


class Frontier:
    """Every pattern is below an open node or a worker's node, is one of the leaves, or was discarded.

    The objective, the cutoff and the bound are true costs. A node's record holds standard costs, which
    lack the `offset`.
    """

    def __init__(
        self, problem: KernelProblem, rows: Rows, units: Units, gap: Gap, offset: float, has_judge: bool
    ) -> None:
        self.problem, self.rows, self.units, self.gap = problem, rows, units, gap
        self.offset, self.has_judge = offset, has_judge
        self.best: tuple[float, np.ndarray | None, PatternSolution | None] = (np.inf, None, None)
        self.leaves, self.cuts = Leaves(), CutStore(len(problem.cap))
        self.nodes = 0
        self.floor = float(np.minimum(problem.wake_cost, 0).sum())  # a standard bound from outside the tree
        self.aim = np.inf  # the tree discards standard costs from here up too: see `ladder.py`
        self.plunging = True  # depth first, until there is a plan worth pruning by
        # No standard plan costs this much, so a standard bound above it proves infeasibility.
        self.ceiling = 2 * float(np.abs(problem.wake_cost).sum() + problem.price @ problem.cap) + 1e-300
        self._closed = np.inf  # the least true cost of what was discarded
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
        """A pattern whose true cost reaches this is of no interest."""
        return np.inf if self.objective == np.inf else self.gap.below(self.objective)

    @property
    def node_cutoff(self) -> float:
        """The same for a standard cost."""
        return min(self.ceiling, self.cutoff - self.offset)

    @property
    def bound(self) -> float:
        with self._lock:
            bound = min(self._closed, self.true_bound(self._least_open()))
        # Read in this order, a leaf that leaves a worker's node meanwhile is still counted.
        bound = min(bound, self.leaves.bound)
        return float(min(self.objective, max(self.true_bound(self.floor), bound)))

    @property
    def has_open_nodes(self) -> bool:
        with self._lock:
            return self._least_open() < self.node_cutoff

    @property
    def finished(self) -> bool:
        if self.floor >= self.node_cutoff:
            return True
        if self.aim < self.node_cutoff or self.has_open_nodes:
            return False
        leaf = self.leaves.cheapest()
        return leaf is None or leaf.bound >= self.cutoff

    @property
    def is_crowded(self) -> bool:
        return len(self.leaves) >= MAX_LEAVES

    def true_bound(self, standard_bound: float) -> float:
        return np.inf if standard_bound >= self.ceiling else standard_bound + self.offset

    def offer(self, active: np.ndarray, q: np.ndarray | None = None) -> PatternSolution:
        """Solve a pattern from the uplink powers q. If it is allowed, it may become a plan or a leaf."""
        problem = self.problem
        solution = solve_pattern(problem, active, q)
        if not self.rows.allow(active):
            return solution
        if self.has_judge:
            self.add_leaf(active, solution.bound + problem.wake_cost @ active, solution.uplink)
        elif solution.beams is not None:
            amplifiers = np.repeat(problem.price, problem.antennas) @ np.abs(solution.beams) ** 2
            self.keep(float(amplifiers.sum() + problem.wake_cost @ active) + self.offset, active, solution)
        return solution

    def add_leaf(self, active: np.ndarray, standard_bound: float, q: np.ndarray | None) -> bool:
        """Leave an allowed pattern for the judge. False if its bound already rules it out."""
        if standard_bound >= self.node_cutoff:
            return False
        leaf = Leaf(active.copy(), float(standard_bound + self.offset), q)
        self.leaves.add(leaf, float(standard_bound - self.problem.wake_cost @ active))
        return True

    def keep(self, cost: float, active: np.ndarray, solution: PatternSolution | None = None) -> bool:
        """Make this the best plan, if it is."""
        with self._lock:
            is_better = cost < self.objective
            if is_better:
                self.best = (cost, active.copy(), solution)
        return is_better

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
        """Take over what is left of a worker's nodes. All that it discarded truly costs `closed` or more."""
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

    def start_again(self, aim: float, root: np.ndarray) -> None:
        """Keep the bound that the tree has proven, and open its root again."""
        self.floor = max(self.floor, self.bound - self.offset)
        with self._lock:
            self._heap, self._recent = [(float(root[BOUND]), next(self._serial), root)], []
            self._closed, self.aim = np.inf, aim

    def hold(self, least: float, closed: float, nodes: int) -> None:
        """As `give_back`, for a lone worker that keeps its nodes. Their standard cost is `least` or more."""
        self._closed = min(self._closed, closed)
        self.nodes += nodes
        self._held[0] = least

    def _least_waiting(self) -> float:
        return min((entry[0] for entry in self._heap[:1] + self._recent), default=np.inf)

    def _least_open(self) -> float:
        return min(self._least_waiting(), *self._held.values())
