"""Branch and price, for periods that any linear rows tie together."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.draws import Periods
from hetbeam.decomposition.schedules.mixtures import Mixture
from hetbeam.decomposition.schedules.polish import Polish
from hetbeam.decomposition.schedules.prices import Priced, Pricing
from hetbeam.errors import Refusal
from hetbeam.run.schedule import ScheduleRun

WHOLE = 1e-6
SHARE_OF_GAP = 0.1  # a node is priced until its bound is this near, as a share of what it lacks to be pruned
RELIABLE = 2  # trials of a variable's branches, after which their mean stands for them
MOST_TRIALS = 6  # at one node


@dataclass(order=True)
class _Node:
    bound: float
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    y: np.ndarray = field(compare=False)


def branch_and_price(run: ScheduleRun, periods: Periods) -> None:
    _Search(run, periods).solve()


class _Search:
    def __init__(self, run: ScheduleRun, periods: Periods) -> None:
        self.run, self.periods, self.pricing = run, periods, Pricing(run)
        program = self.pricing.links.program
        self.integers = np.flatnonzero(program.integer)
        self.open = [_Node(run.ledger.proven_bound, program.lower, program.upper, np.zeros(len(program.b)))]
        self.closed = inf  # the least bound of the nodes that are no longer open
        self.rises = np.zeros((2, len(program.cost)))  # down and up: the sum of rises for each unit moved
        self.trials = np.zeros(len(program.cost))

    def solve(self) -> None:
        run, ledger = self.run, self.run.ledger
        node: _Node | None = None
        while (node or self.open) and not ledger.is_closed and not run.at_limit():
            node = node or heapq.heappop(self.open)
            before = ledger.objective, ledger.bound
            children = self._expand(node)
            run.budget.iterations += 1
            # Dive while that may still find a much better plan. Otherwise take the least bound.
            least = min(other.bound for other in [*self.open[:1], node])
            is_diving = (
                children and children[0].bound <= least + 0.5 * (ledger.objective - least)
            ) or not ledger.plan
            node = children.pop(0) if children and is_diving else None
            for child in children:
                heapq.heappush(self.open, child)
            ledger.raise_bound(min([self.closed, *(n.bound for n in (node, *self.open[:1]) if n)]))
            if before != (ledger.objective, ledger.bound):
                run.record()

    def _expand(self, node: _Node) -> list[_Node]:
        """The node's children, the likelier first."""
        pricing, priced = self.pricing, Priced(node.bound, node.y)
        is_root, slack = not (self.open or self.run.budget.iterations), self._slack(node.bound)
        while priced.bound < pricing.cutoff:
            priced = pricing.settle(node.lower, node.upper, priced, slack, is_root)
            mixture = priced.mixture
            if mixture is None or priced.bound >= pricing.cutoff or self.run.budget.remaining <= 0:
                break
            is_whole = not len(self._fractional(mixture))
            if is_whole and not mixture.is_broken:
                self._offer(mixture)
            finer = self._slack(mixture.value)
            if finer < 0.5 * slack:
                slack = finer
            elif children := self._children(node, priced, mixture):
                return children
            else:
                break
        is_empty = priced.bound >= pricing.cutoff > pricing.links.ceiling
        self.closed = min(self.closed, inf if is_empty else priced.bound)
        return []

    def _slack(self, value: float) -> float:
        ledger, problem = self.run.ledger, self.run.problem
        if value == -inf:
            return 0.01 * (ledger.span if ledger.plan else problem.least_term)
        span = abs(value - problem.floor)
        room = min(ledger.cutoff - value, 0.01 * span)
        return max(SHARE_OF_GAP * room, 0.5 * ledger.tolerance)

    def _fractional(self, mixture: Mixture) -> np.ndarray:
        x = mixture.x[self.integers]
        return self.integers[abs(x - np.round(x)) > WHOLE]

    def _children(self, node: _Node, priced: Priced, mixture: Mixture) -> list[_Node]:
        if len(fractional := self._fractional(mixture)):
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

    def _offer(self, mixture: Mixture) -> None:
        links, problem, ledger = self.pricing.links, self.run.problem, self.run.ledger
        if mixture.value >= ledger.objective - 0.1 * ledger.tolerance:
            return
        x = np.clip(0.0, problem.program.lower, problem.program.upper)
        x[links.columns] = np.where(links.program.integer, np.round(mixture.x), mixture.x)
        prices = problem.program.cost.copy()
        prices[links.shared] = links.priced(mixture.y, links.program.lower, links.program.upper)[1][
            links.is_shared
        ]
        self.periods.offer(x[problem.active] > 0.5, x, prices if len(links.shared) else None)
        # Prices need not single out the beams that the links want, as when a battery is just full.
        if len(links.shared) and mixture.value < ledger.objective - 0.5 * ledger.tolerance and self._polish:
            ledger.offer(self._polish.solve(x[problem.program.integer]).plan)

    @cached_property
    def _polish(self) -> Polish | None:
        try:
            return Polish(self.run)
        except Refusal:  # the beams are too many to build
            return None


def _sides(node: _Node, column: int, below: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The bounds with this column at most `below`, and with it above."""
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[column], upper[column] = below + 1, below
    return [(node.lower, upper), (lower, node.upper)]
