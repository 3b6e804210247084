"""Branch and price, for periods that any linear rows tie together."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.draws import Periods
from hetbeam.decomposition.schedules.mixtures import Mixture
from hetbeam.decomposition.schedules.prices import Priced, Pricing
from hetbeam.decomposition.schedules.rounding import Rounding
from hetbeam.run.schedule import ScheduleRun

SHARE_OF_GAP = 0.1  # a node is priced until its bound is this near, as a share of what it lacks to be pruned
RELIABLE = 2  # trials of a variable's branches, after which their mean stands for them
MOST_TRIALS = 6  # at one node
ROUNDING_SHARE = 0.3  # of the linear programs that are solved
FIRST_FIT_S = 1.0
NEARBY = 5  # dives near the best schedule, for each from a node


@dataclass(order=True)
class _Node:
    bound: float
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    y: np.ndarray = field(compare=False)


def branch_and_price(run: ScheduleRun, periods: Periods, y: np.ndarray | None = None) -> None:
    """`y` holds the first prices on the links."""
    _Search(run, periods, y).solve()


class _Search:
    def __init__(self, run: ScheduleRun, periods: Periods, y: np.ndarray | None) -> None:
        self.run, self.pricing = run, Pricing(run)
        self.rounding = Rounding(run, periods, self.pricing)
        program = self.pricing.links.program
        self.integers = np.flatnonzero(program.integer)
        y = np.zeros(len(program.b)) if y is None else y
        self.open = [_Node(run.ledger.proven_bound, program.lower, program.upper, y)]
        self.closed = inf  # the least bound of the nodes that are no longer open
        self.rises = np.zeros((2, len(program.cost)))  # down and up: the sum of rises for each unit moved
        self.trials = np.zeros(len(program.cost))
        self._next_fit = FIRST_FIT_S

    def solve(self) -> None:
        run, ledger = self.run, self.run.ledger
        while self.open and not ledger.is_closed and not run.at_limit():
            node, before = heapq.heappop(self.open), (ledger.objective, ledger.bound)
            children = self._expand(node)
            for child in children:
                heapq.heappush(self.open, child)
            run.budget.iterations += 1
            ledger.raise_bound(min([self.closed, *(least.bound for least in self.open[:1])]))
            if children and not ledger.is_closed:
                self._round(children[0])
            if before != (ledger.objective, ledger.bound):
                run.record()

    def _round(self, node: _Node) -> None:
        rounding, program = self.rounding, self.pricing.links.program
        if rounding.solves <= ROUNDING_SHARE * self.pricing.solves:
            rounding.dive(node.lower, node.upper)
            for _ in range(NEARBY):
                rounding.dive_nearby(program.lower, program.upper)

    def _expand(self, node: _Node) -> list[_Node]:
        """The node's children, the likelier first."""
        pricing, priced = self.pricing, Priced(node.bound, node.y)
        is_root, slack = not (self.open or self.run.budget.iterations), self._slack(node.bound)
        while priced.bound < pricing.cutoff:
            priced = pricing.settle(node.lower, node.upper, priced, slack, self._at_root if is_root else None)
            mixture = priced.mixture
            if mixture is None or priced.bound >= pricing.cutoff or self.run.budget.remaining <= 0:
                break
            is_whole = not len(self.pricing.fractional(mixture))
            if is_whole and not mixture.is_broken:
                self.rounding.offer(mixture)
            finer = self._slack(mixture.value)
            if finer < 0.5 * slack:
                slack = finer
            elif children := self._children(node, priced, mixture):
                if not is_whole and self.run.budget.iterations.bit_count() <= 1:  # ever more rarely
                    self.rounding.wake_to_fit(mixture)
                return children
            else:
                break
        is_empty = priced.bound >= pricing.cutoff > pricing.links.ceiling
        self.closed = min(self.closed, inf if is_empty else priced.bound)
        return []

    def _at_root(self, priced: Priced) -> None:
        """The root of a large schedule takes long, so its rounds give bounds, and now and then a plan."""
        run, before = self.run, (self.run.ledger.objective, self.run.ledger.bound)
        run.ledger.raise_bound(min(priced.bound, self.pricing.cutoff))
        if priced.mixture and run.budget.elapsed > self._next_fit:
            self.rounding.wake_to_fit(priced.mixture)
            self._next_fit = 2 * run.budget.elapsed
        if before != (run.ledger.objective, run.ledger.bound):
            run.record()

    def _slack(self, value: float) -> float:
        ledger, problem = self.run.ledger, self.run.problem
        if value == -inf:
            return 0.01 * (ledger.span if ledger.plan else problem.least_term)
        span = abs(value - problem.floor)
        room = min(ledger.cutoff - value, 0.01 * span)
        return max(SHARE_OF_GAP * room, 0.5 * ledger.tolerance)

    def _children(self, node: _Node, priced: Priced, mixture: Mixture) -> list[_Node]:
        if len(fractional := self.pricing.fractional(mixture)):
            j = self._choose(node, mixture, fractional)
            below = np.floor(mixture.x[j])
        elif len(free := self.integers[(node.lower < node.upper)[self.integers]]):
            j = free[0]  # these patterns could not be settled, but the node's others can
            below = min(np.round(mixture.x[j]), node.upper[j] - 1)
        else:
            return []
        children = [_Node(priced.bound, *bounds, priced.y) for bounds in _sides(node, j, below)]
        return children[::-1] if mixture.x[j] - below > 0.5 else children

    def _choose(self, node: _Node, mixture: Mixture, fractional: np.ndarray) -> int:
        """The variable whose two branches both raise the mixture's cost most, by trial or by experience."""
        part = mixture.x - np.floor(mixture.x)
        moves = np.array([part, 1 - part])
        room = min(self.pricing.cutoff - mixture.value, abs(mixture.value - self.run.problem.floor))

        def scores() -> np.ndarray:
            usual = (self.rises.sum(axis=1, keepdims=True) + 1e-9 * room) / (self.trials.sum() + 1)
            rates = np.where(self.trials > 0, self.rises / np.maximum(self.trials, 1), usual)
            return (rates * moves + 1e-4 * room).prod(axis=0)[fractional]

        likeliest = fractional[np.argsort(-scores(), kind="stable")]
        for j in likeliest[self.trials[likeliest] < RELIABLE][:MOST_TRIALS]:
            for side, bounds in enumerate(_sides(node, j, np.floor(mixture.x[j]))):
                tried = self.pricing.mix(*bounds)
                self.rises[side, j] += (
                    np.clip(tried.value - mixture.value if tried else inf, 0, room) / moves[side, j]
                )
            self.trials[j] += 1
        return int(fractional[scores().argmax()])


def _sides(node: _Node, column: int, below: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The bounds with this column at most `below`, and with it above."""
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[column], upper[column] = below + 1, below
    return [(node.lower, upper), (lower, node.upper)]
