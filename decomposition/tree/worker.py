"""One thread's part of a search: short turns in the tree, and in the local search."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hetbeam.decomposition.tree.coherent import CoherentEngine
from hetbeam.decomposition.tree.compiled.node import AWAKE, BOUND, FREE, PATIENCE, STEPS
from hetbeam.decomposition.tree.coverage import coverage_bounds
from hetbeam.decomposition.tree.engine import Engine
from hetbeam.decomposition.tree.frontier import Frontier
from hetbeam.decomposition.tree.ladder import Ladder
from hetbeam.decomposition.tree.local import LocalSearch
from hetbeam.decomposition.tree.noncoherent import NoncoherentEngine
from hetbeam.kernel.problem import KernelProblem

# Effort is counted in nominal seconds worked out from the problem's size, never read from a clock,
# so that a search on one thread always takes the same path.
TURN_S = 0.01
HEAD_START_S = 0.03  # of the tree, which closes a small problem before anything else would pay
LEAF_S = 2e-4  # to hand one leaf over
MANY_STATIONS = 80  # beyond these a proof is unlikely, and better plans matter most


def engine_of(problem: KernelProblem) -> type[Engine]:
    return CoherentEngine if problem.coherent else NoncoherentEngine


class Worker:
    def __init__(
        self,
        number: int,
        frontier: Frontier,
        lower: np.ndarray,
        upper: np.ndarray,
        seed: int,
        deadline: float,
    ) -> None:
        problem = frontier.problem
        self.number, self.frontier, self.lower, self.upper, self.seed = number, frontier, lower, upper, seed
        self.deadline = deadline
        self.engine = engine_of(problem)(problem, frontier.rows, frontier.units)
        self.evaluation_s = self.engine.evaluation_s
        self.stack = self.engine.new_stack(96)
        self.tree_s = self.local_s = self.improved_s = 0.0
        self.large = (upper & ~lower).sum() > MANY_STATIONS
        covers = self.large and number == 0 and problem.coherent  # non-coherent nodes have a better bound
        self.coverage = coverage_bounds(problem, lower, upper) if covers else None
        self.local: LocalSearch | None = None
        self.ladder: Ladder | None = None
        self.guide: np.ndarray | None = None  # the record of a relaxation, for the local search to start from

    @property
    def work_s(self) -> float:
        return self.tree_s + self.local_s

    def wants_help(self, head_start_s: float) -> bool:
        return self.tree_s > max(HEAD_START_S, head_start_s)

    def open_root(self, least_amplifiers: float) -> None:
        record, cost = self.engine.first_record(self.lower, self.upper), self.frontier.problem.wake_cost
        record[BOUND] = (
            least_amplifiers + cost @ self.lower + np.minimum(cost, 0) @ (self.upper & ~self.lower)
        )
        record[PATIENCE] = 400 if self.large else 0
        self.frontier.give_back(0, record[None], np.inf, 0)
        self.engine.compile_estimates()
        if self.engine.has_sieve and not self.frontier.has_judge:
            self.ladder = Ladder(self.frontier, self.upper & ~self.lower, record)

    def turn(self, max_nodes: int) -> bool:
        """Work for a moment. False if there was nothing to do."""
        if self.frontier.is_crowded:
            return False
        if self.ladder is not None:
            self.ladder.follow(self.tree_s)
        if self._local_is_due():
            self._local_turn()
            return True
        if self.coverage is not None and self.local is not None:
            self._coverage_turn(self.coverage)
            return True
        size = self.frontier.take(self.number, self.stack)
        if size:
            self._tree_turn(size, max_nodes)
        return size > 0

    def _tree_turn(self, size: int, max_nodes: int) -> None:
        frontier, stack = self.frontier, self.stack
        size, cut_off = self._apply_cuts(size)
        work, nodes, closed, leaf = TURN_S / self.evaluation_s, 0, np.inf, True
        while leaf and work > 0:
            size, leaf, finished, done, discarded = self.engine.dive(
                stack, size, min(frontier.node_cutoff, frontier.aim), work, max_nodes - nodes
            )
            if leaf:
                size -= 1
                discarded = min(discarded, self._close_leaf(stack[size]))
                done += LEAF_S / self.evaluation_s if frontier.has_judge else 40
            work, nodes, closed = work - done, nodes + finished, min(closed, discarded)
            self.tree_s += done * self.evaluation_s
        if size and self.local is None:
            oldest = self.engine.view(stack[0])
            if oldest.head[STEPS] >= 16 or not oldest.head[PATIENCE]:
                self.guide = stack[0].copy()
        frontier.give_back(self.number, stack[:size], min(cut_off, frontier.true_bound(closed)), nodes)

    def _apply_cuts(self, size: int) -> tuple[int, float]:
        """Drop the stack's nodes that the judge's cuts rule out. Returns its size and their least bound."""
        if not len(self.frontier.cuts):
            return size, np.inf
        kept, closed = 0, np.inf
        for record in self.stack[:size]:
            state = self.engine.view(record).state
            bound = self.frontier.cuts.bound(state == AWAKE, state == FREE)
            if bound >= self.frontier.cutoff:
                closed = min(closed, bound)
            else:
                self.stack[kept] = record
                kept += 1
        return kept, closed

    def _coverage_turn(self, coverage: Iterator[float]) -> None:
        with np.errstate(all="ignore"):  # a bound that is not a number is never the larger
            bound = next(coverage, None)
        if bound is None:
            self.coverage = None
        elif bound > self.frontier.floor:
            self.frontier.floor = bound
        self.tree_s += 1e-8 * len(self.lower) * len(self.frontier.problem.target)

    def _close_leaf(self, record: np.ndarray) -> float:
        """Solve the leaf, or leave it to the judge. Returns the bound that the tree must still answer for."""
        frontier, leaf = self.frontier, self.engine.view(record)
        active = leaf.state == AWAKE
        q = self.engine.uplink(record)
        if frontier.has_judge:
            return np.inf if frontier.add_leaf(active, record[BOUND], q) else record[BOUND]
        solution = frontier.offer(active, q)
        frontier.plunging &= solution.beams is None
        return max(record[BOUND], solution.bound + frontier.problem.wake_cost @ active)

    def _local_is_due(self) -> bool:
        if self.guide is None or self.tree_s < HEAD_START_S or not self.frontier.has_open_nodes:
            return False
        if self.large:
            return self.local_s < 4 * self.tree_s
        return self.local_s < 0.03 * self.tree_s + min(self.tree_s, 2 * self.improved_s + HEAD_START_S)

    def _local_turn(self) -> None:
        assert self.guide is not None
        frontier = self.frontier
        if self.local is None:
            self.local = LocalSearch(
                frontier, self.engine, self.lower, self.upper, [self.seed, self.number], self.deadline
            )
        objective, evaluations = frontier.objective, self.local.evaluations
        with np.errstate(all="ignore"):  # an estimate that overflows only loses a move
            self.local.step(self.guide)
        self.local_s += (
            3e-4 + self.evaluation_s + (self.local.evaluations - evaluations) * self.engine.pattern_s
        )
        if frontier.objective < objective:
            self.improved_s = self.local_s
