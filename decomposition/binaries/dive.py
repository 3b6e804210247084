"""Depth-first branch and bound over the binaries of one box."""

from __future__ import annotations

from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from hetbeam.decomposition.binaries.needs import Uplink, least_needs
from hetbeam.decomposition.binaries.options import Options
from hetbeam.decomposition.binaries.problem import BinaryProblem, Box

ROUNDING = 1e-9  # relative: more than the error in a sum of powers
WORTH_REPEATING = 0.8  # a node is bounded again if fewer than this share of its options survive


class Judge(Protocol):
    """What knows the whole model. The relaxation only says where to ask it."""

    @property
    def cutoff(self) -> float:
        """Whatever costs this much is of no interest."""

    def bound(self, box: Box) -> float:
        """What earlier answers prove of every assignment in the box."""

    def settle(self, assignment: np.ndarray, bound: float) -> float:
        """Solve for the beams, and keep the plan if it is the best. Returns a bound that is no lower."""


class Node(NamedTuple):
    bound: float
    alive: np.ndarray  # the options that are left
    q: np.ndarray  # below the uplink powers of every assignment of them


class Dive:
    def __init__(
        self, problem: BinaryProblem, box: Box, judge: Judge, aim: float = inf, least_amplifiers: float = 0.0
    ) -> None:
        """With an `aim`, it is content to prove that nothing costs less than that."""
        self.problem, self.judge, self.aim = problem, judge, aim
        self.least_amplifiers, self.most_amplifiers = least_amplifiers, problem.most_amplifier_power(box)
        self.options = options = Options(problem, box)
        self.channel = problem.channel[options.antennas]
        self.stack = [Node(-inf, np.arange(len(options.group)), np.zeros(options.users))]
        self.closed = inf  # the least bound of all that was discarded

    @property
    def bound(self) -> float:
        return min([self.closed, *(node.bound for node in self.stack)])

    @property
    def cutoff(self) -> float:
        return min(self.aim, self.judge.cutoff)

    def step(self) -> None:
        """Discard, settle or split the newest node. It stays on the stack until then, so `bound` holds."""
        with np.errstate(all="ignore"):  # a need may be infinite, and a step that overflows is not taken
            children = self._children(self.stack[-1])
        self.stack[-1:] = children

    def _children(self, node: Node) -> list[Node]:
        options, judge = self.options, self.judge
        bound, q = node.bound, node.q
        alive = options.within_rules(node.alive)
        while True:
            if alive is None:
                return []
            box = options.hull(alive)
            bound = max(bound, judge.bound(box))
            if bound >= self.cutoff:
                return self._discard(bound)
            q, bounds = self._option_bounds(alive, box, q)
            bounds = np.maximum(bounds, bound)
            bound, survives = bounds.min(), bounds < self.cutoff
            self._discard(bounds[~survives].min(initial=inf))
            each_has_a_choice = np.logical_or.reduceat(survives, options.starts(alive)).all()
            if survives.mean() > WORTH_REPEATING and each_has_a_choice:
                break
            alive = options.within_rules(alive[survives])
        if not box.free.any():
            return self._discard(judge.settle(box.lower, bound))
        return self._split(alive[survives], bounds[survives], q)

    def _discard(self, bound: float) -> list[Node]:
        self.closed = min(self.closed, float(bound))
        return []

    def _option_bounds(self, alive: np.ndarray, box: Box, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A higher q, and for each option a bound on the assignments that take it."""
        options = self.options
        group, starts, cost = options.group[alive], options.starts(alive), options.cost[alive]

        def least_totals(values: np.ndarray) -> np.ndarray:
            least = np.minimum.reduceat(values, starts)
            return least.sum() + (values - least[group])

        on_binaries = options.fixed_cost + least_totals(cost)
        if self.least_amplifiers and not options.acts.any():  # then the uplink would only repeat that
            return q, on_binaries + self.least_amplifiers
        budget = min(self.cutoff - on_binaries.min(), 2 * self.most_amplifiers)
        q, of_users = least_needs(self._uplink(alive[group < options.users], box), q, budget)
        need = np.append(of_users, np.zeros(len(alive) - len(of_users)))
        bounds = np.maximum(
            options.fixed_cost + least_totals(cost + need), on_binaries + self.least_amplifiers
        )
        return q, np.where(least_totals(need) <= (1 + ROUNDING) * self.most_amplifiers, bounds, inf)

    def _uplink(self, of_users: np.ndarray, box: Box) -> Uplink:
        options, problem = self.options, self.problem
        user = options.group[of_users]
        listens = options.listens[of_users] & problem.open_entries(box)[:, options.antennas][user]
        target = np.maximum(options.target[of_users], problem.targets(box)[user])
        return Uplink(self.channel, user, target, listens)

    def _split(self, alive: np.ndarray, bounds: np.ndarray, q: np.ndarray) -> list[Node]:
        """Branch on one binary, and return the better child last."""
        options = self.options
        setting, starts = options.setting[alive], options.starts(alive)
        at_zero, at_one = (
            np.minimum.reduceat(np.where(setting == value, bounds[:, None], inf), starts) for value in (0, 1)
        )
        free = np.isfinite(at_zero + at_one)
        if not free.any():
            return [Node(bounds.min(), alive, q)]
        # The bound is blind to what a binary outside the users' groups closes until it is fixed.
        shared = np.arange(len(free))[:, None] >= options.users
        candidates = next(c for c in (free & options.acts & shared, free & options.acts, free) if c.any())
        group, slot = np.unravel_index(np.where(candidates, at_zero + at_one, -inf).argmax(), free.shape)
        others = options.group[alive] != group
        zero = Node(at_zero[group, slot], alive[others | ~setting[:, slot]], q)
        one = Node(at_one[group, slot], alive[others | setting[:, slot]], q)
        return [one, zero] if zero.bound < one.bound else [zero, one]
