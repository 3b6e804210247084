"""A better bound where no proof is in reach.

The sieve closes a node or leaves its bound as it was, and it closes nodes far sooner under a lower cutoff.
So the tree first rules out every pattern below a modest aim, and then starts again with a higher one.
"""

from __future__ import annotations

from math import comb, log

import numpy as np

from hetbeam.decomposition.tree.frontier import Frontier

OUT_OF_REACH = 1e13  # patterns with as many stations as the best plan
WEAK_SHARE = 0.35  # of the amplifier power that the cutoff leaves: a bound that reaches less is weak
PATIENCE_S = 1.0  # nominal, as a worker counts them, before the first rung
FIRST_STEP = 0.03  # of the gap
GROWTH = 3.0  # in work, from one rung to the next


class Ladder:
    """Sets the frontier's `aim`, on the thread that leads the search. That must have no judge."""

    def __init__(self, frontier: Frontier, free: np.ndarray, root: np.ndarray) -> None:
        self.frontier, self.free, self.root = frontier, free, root
        self.step = 0.0  # from one aim to the next; 0 before the first
        self.began_s = self.last_rung_s = 0.0

    def follow(self, work_s: float) -> None:
        """Call this between turns, with the tree's work so far."""
        frontier = self.frontier
        if not self.step:
            if work_s > PATIENCE_S and self._is_hopeless():
                bound = frontier.bound - frontier.offset
                self.step, self.began_s = FIRST_STEP * (frontier.node_cutoff - bound), work_s
                frontier.aim = bound + self.step
        elif frontier.aim < frontier.node_cutoff and not frontier.has_open_nodes:
            rung_s = work_s - self.began_s
            growth = rung_s / self.last_rung_s if self.last_rung_s else GROWTH
            self.step *= max(log(GROWTH) / log(max(growth, GROWTH**0.5)), 0.5)
            self.began_s, self.last_rung_s = work_s, rung_s
            frontier.start_again(frontier.aim + self.step, self.root)

    def _is_hopeless(self) -> bool:
        frontier, active = self.frontier, self.frontier.best[1]
        if active is None or comb(int(self.free.sum()), int((active & self.free).sum())) < OUT_OF_REACH:
            return False
        paid = frontier.offset + frontier.problem.wake_cost @ active
        return bool(frontier.bound < min(frontier.cutoff, paid + WEAK_SHARE * (frontier.cutoff - paid)))
