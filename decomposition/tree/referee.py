"""Which leaf the judge sees next, and when. All of this runs on the thread that called the search."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hetbeam.decomposition.tree.frontier import Frontier
from hetbeam.decomposition.tree.leaves import Judge, Leaf
from hetbeam.kernel.pattern import solve_pattern

GUESSING_SHARE = 0.25  # of all work may go to leaves that are likely to be feasible, rather than cheap
CUT_TEST_S = 5e-5
OFFER_S = 1e-3  # to solve one pattern's relaxation


class Referee:
    """Leaves go by least bound, since a better plan may make the others needless.

    The cheapest leaves are often infeasible, though, and the tree prunes nothing without a plan. So
    until there is one, a rejected leaf is tried again with more stations awake: a climb.
    """

    def __init__(self, frontier: Frontier, judge: Judge, upper: np.ndarray, deadline: float) -> None:
        self.frontier, self.leaves, self.judge = frontier, frontier.leaves, judge
        self.upper, self.deadline = upper, deadline
        self.ordered_s = self.guessing_s = 0.0  # nominal seconds, as a worker counts them
        self.dearest_s = 0.0
        self.longest_s = 0.0  # by the clock
        self.pursued: np.ndarray | None = None  # a pattern that is judged to the end before any other
        self.climbed = 0  # steps of the present climb
        self.neighbours: Iterator[np.ndarray] = iter(())  # of the best plan, as the judge suggested them
        self.halted = False
        self.rejected = 0  # leaves, while there was no plan

    def pursue(self, active: np.ndarray) -> None:
        self.frontier.offer(active)
        self.pursued = active if self.leaves.find(active) else None

    def is_due(self, search_s: float) -> bool:
        """Whether to judge now, when the search has worked for so long. The two share the time equally."""
        if self.pursued is not None:
            return True
        is_late = time.perf_counter() + 2 * self.longest_s >= self.deadline
        return is_late or self.ordered_s + self.guessing_s <= search_s

    def turn(self, search_s: float, is_idle: bool = False) -> bool:
        """Have one leaf looked at. False if none waits, or if the search should first catch up."""
        if self.pursued is not None and (leaf := self.leaves.find(self.pursued)):
            self.guessing_s += self._examine(leaf)
            return True
        self.pursued = None
        spare_s = GUESSING_SHARE * (self.ordered_s + search_s) - self.guessing_s
        if spare_s > 0 and (neighbour := next(self.neighbours, None)) is not None:
            self.frontier.offer(neighbour)
            leaf = self.leaves.find(neighbour)
            self.guessing_s += OFFER_S + (self._examine(leaf) if leaf and not leaf.effort else 0.0)
            return True
        leaf = self.leaves.safest()
        if leaf and self.ordered_s and max(self.dearest_s, leaf.work_s) < spare_s:
            self.guessing_s += self._examine(leaf)
            return True
        leaf = self.leaves.cheapest()
        if leaf and not is_idle and leaf.work_s > max(0.0, search_s - self.ordered_s - self.guessing_s):
            leaf = self.leaves.cheapest_unseen()
        if leaf:
            self.ordered_s += self._examine(leaf)
        return leaf is not None

    def _examine(self, leaf: Leaf) -> float:
        """Test the stored cuts and then ask the judge. Returns the work that it took."""
        frontier = self.frontier
        bound = max(leaf.bound, frontier.cuts.bound(leaf.active))
        if bound >= frontier.cutoff:
            self._settle(leaf, bound)
            return CUT_TEST_S
        began = time.perf_counter()
        verdict = self.judge(replace(leaf, bound=bound), frontier.cutoff)
        self.longest_s = max(self.longest_s, time.perf_counter() - began)
        self.dearest_s = max(self.dearest_s, verdict.work_s)
        bound, self.halted = max(bound, verdict.bound), verdict.halt
        improved = frontier.keep(verdict.cost, leaf.active)
        frontier.cuts.add(verdict, leaf.active, frontier.cutoff)
        if verdict.final or bound >= frontier.cutoff:
            self._settle(leaf, bound)
        else:
            self.leaves.defer(leaf, bound, verdict.next_work_s)
            if frontier.objective == np.inf and not self.rejected:
                self.pursued = leaf.active
        if improved:
            frontier.plunging, self.pursued = False, None
            self.neighbours = iter(verdict.neighbours)
            self.leaves.discard_from(frontier.cutoff)
        return CUT_TEST_S + verdict.work_s

    def _settle(self, leaf: Leaf, bound: float) -> None:
        self.leaves.settle(leaf, bound)
        if self.frontier.objective < np.inf:
            return
        if self.pursued is None or not self.climbed:
            self.rejected, self.climbed = self.rejected + 1, 0
            if self.rejected & (self.rejected - 1):  # ever more rarely, since there may be no plan at all
                return
        self._climb(leaf)

    def _climb(self, leaf: Leaf) -> None:
        """Wake the stations that the relaxation's cut values most: 1, 1, 2, 4 and so on."""
        problem, active = self.frontier.problem, leaf.active.copy()
        g = solve_pattern(problem, active, leaf.uplink).g
        wanted, woken = 2 ** max(0, self.climbed - 1), 0
        for l in np.argsort(-(g**2) / problem.price, kind="stable"):
            if woken < wanted and self.upper[l] and not active[l]:
                active[l] = True
                if self.frontier.rows.allow(active):
                    woken += 1
                else:
                    active[l] = False
        self.pursued = None
        if woken:
            self.pursue(active)
        self.climbed = 0 if self.pursued is None else self.climbed + 1
