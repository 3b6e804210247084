"""The best pattern of one period, under prices that stand for everything outside it."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from hetbeam.decomposition.edited.relaxation import NotRelaxed
from hetbeam.decomposition.schedules.period_costs import DrawCosts
from hetbeam.decomposition.tree.method import compile_once, tree
from hetbeam.decomposition.tree.small import is_small
from hetbeam.decomposition.tree.threads import search
from hetbeam.problem.rules import Rules
from hetbeam.run.budget import Budget
from hetbeam.run.run import Run
from hetbeam.run.schedule import ScheduleRun

if TYPE_CHECKING:
    from hetbeam.decomposition.schedules.period_estimates import Estimates

MAX_LISTED = 12  # stations, up to which an array holds every pattern
MAX_COLUMNS = 5
HEAD_START = 200  # nodes before the local search takes turns with the tree
NODES_PER_SWEEP = 300  # which gives the local search about a tenth of the time


@dataclass(frozen=True)
class Column:
    """A pattern with beams for every draw."""

    pattern: np.ndarray  # bool
    radiated: np.ndarray  # draws × stations
    other_cost: float  # of the draws' own variables besides `active` and `radiated`
    cost: float  # all told, under the prices of the call that returned it


@dataclass(frozen=True)
class Found:
    bound: float  # on the priced cost of every pattern within the bounds; inf if none is feasible
    columns: list[Column]  # best first
    nodes: int = 0


class PeriodSearch:
    """Cuts and beams are kept between calls. After a Ctrl-C, `found` is what the last call had reached."""

    def __init__(self, run: ScheduleRun, t: int) -> None:
        problem, own = run.problem, [draw.problem for draw in run.problem.draws_of(t)]
        self.run, self.antennas = run, problem.schedule.first_network.antennas
        size = len(self.antennas)
        self.rules = copy(
            own[0].rules if own else Rules(problem.program, problem.active[t], problem.added, None)
        )
        if own:  # every draw has the period's rules, but an antenna count of its own
            rows = [np.column_stack([draw.rules.antennas, draw.rules.least_antennas]) for draw in own]
            counts = np.unique(np.vstack(rows), axis=0)
            self.rules.antennas, self.rules.least_antennas = counts[:, :-1], counts[:, -1]
        self._listed = _all_patterns(size) if size <= MAX_LISTED else np.zeros((0, size))
        self._allowed = self.rules.allow(self._listed)
        self.draws = [DrawCosts(run, draw, self._listed) for draw in own]
        self._own_price = np.reshape([draw.own_price for draw in self.draws], (-1, size))
        self._price = self._own_price
        self._patterns, self._other = np.zeros((0, size), dtype=bool), np.zeros(0)  # of the columns so far
        self._radiated = np.zeros((0, len(own), size))
        self._first = 0  # the draw to solve next: taking turns spreads the cuts
        self._estimates: Estimates | None = None
        self.found = Found(-inf, [])

    def cheapest(
        self,
        on_active: np.ndarray,
        on_radiated: np.ndarray | None = None,
        lower: np.ndarray | None = None,
        upper: np.ndarray | None = None,
        cutoff: float = inf,
        tolerance: float = 0.0,
        budget: Budget | None = None,
        *,
        start: np.ndarray | None = None,
        gap: float = 0.0,
        max_nodes: float = inf,
        report: Callable[[int, float, float], None] | None = None,
    ) -> Found:
        """Minimise on_active·pattern + Σ on_radiated·radiated + the cost of the draws' other variables.

        It ends when the bound reaches `cutoff`, or is below the best column by no more than `tolerance` or
        the share `gap` of its cost. Of the budget it reads only the time. A tree tries `start` first,
        and calls `report(nodes, bound, cost)` as it goes.
        """
        self._set_price(self._own_price if on_radiated is None else on_radiated)
        self._on_active, self._cutoff, self._tolerance, self._gap = on_active, cutoff, tolerance, gap
        self._lower = self.rules.lower if lower is None else self.rules.lower | lower
        self._upper = self.rules.upper if upper is None else self.rules.upper & upper
        self._budget, self._max_nodes, self._report = budget or self.run.budget, max_nodes, report
        self._bound, self._nodes, self._best = -inf, 0, self._costs().min(initial=inf)
        try:
            if (self._lower & ~self._upper).any():
                self._bound = inf
            elif len(self._listed):
                self._search_list()
            else:
                self._search_tree(start)
        finally:
            costs = self._costs()
            columns = [
                Column(self._patterns[i].copy(), self._radiated[i].copy(), self._other[i], float(costs[i]))
                for i in costs.argsort(kind="stable")[:MAX_COLUMNS]
                if costs[i] < inf
            ]
            self.found = Found(float(min(self._bound, self._best)), columns, self._nodes)
        return self.found

    def estimates(self) -> Estimates:
        """Quick costs of patterns under the last prices, for a local search. They need numba."""
        from hetbeam.decomposition.schedules.period_estimates import Estimates

        if self._estimates is None:
            kernels = [draw.kernel or draw.relaxation for draw in self.draws]
            self._estimates = Estimates([k for k in kernels if k], self.rules, self.run.budget)
        return self._estimates

    def _set_price(self, price: np.ndarray) -> None:
        if price is not self._price and (price != self._price).any():
            self._price, self._estimates = np.array(price, dtype=float), None
            for draw, own in zip(self.draws, self._price, strict=True):
                draw.set_price(own)

    # Columns

    def _costs(self) -> np.ndarray:
        within = ((self._patterns >= self._lower) & (self._patterns <= self._upper)).all(axis=1)
        costs = self._patterns @ self._on_active + np.einsum("ndl,dl->n", self._radiated, self._price)
        return np.where(within, costs + self._other, inf)

    def _goal(self) -> float:
        """A pattern whose bound reaches this is of no interest."""
        if self._best == inf:
            return self._cutoff
        return min(self._cutoff, self._best - max(self._tolerance, self._gap * abs(self._best)))

    def _judge(self, pattern: np.ndarray) -> float:
        """A pattern's bound, after solving its draws until that reaches the goal. The kernel goes first."""
        if not self.rules.allow(pattern):
            return inf
        least, count = [draw.bound(pattern) for draw in self.draws], len(self.draws)
        total, goal, first = self._on_active @ pattern + sum(least), self._goal(), self._first
        for turn in range(2 * count):
            if total >= goal or (self._budget.remaining <= 0 and self.run.budget.remaining <= 0):
                break
            d = (first + turn) % count
            others = self._on_active @ pattern + sum(least[:d]) + sum(least[d + 1 :])
            self.draws[d].solve(pattern, turn >= count, goal - others)
            least[d] = self.draws[d].bound(pattern)
            total, self._first = others + least[d], d + (least[d] < inf)
        self._add_column(pattern)
        return float(total)

    def _add_column(self, pattern: np.ndarray) -> None:
        served = [found for draw in self.draws if (found := draw.served.get(pattern.tobytes()))]
        if len(served) < len(self.draws):
            return
        others = (self._patterns != pattern).any(axis=1)
        radiated = np.reshape([found.radiated for found in served], (1, *self._price.shape))
        self._patterns, self._radiated, self._other = (
            np.vstack([self._patterns[others], pattern]),
            np.vstack([self._radiated[others], radiated]),
            np.append(self._other[others], sum(found.other_cost for found in served)),
        )
        self._best = self._costs().min()

    # The searches

    def _is_stopped(self) -> bool:
        return self._budget.remaining <= 0 or self._nodes >= self._max_nodes

    def _search_list(self) -> None:
        """Solve the pattern of least bound, until that bound is high enough."""
        listed = self._listed
        within = listed @ (self._lower - 1.0 * ~self._upper) == self._lower.sum()
        fixed = np.where(self._allowed & within, listed @ self._on_active, inf)
        tried = np.zeros(len(listed), dtype=bool)
        while True:
            least = sum((draw.least for draw in self.draws), fixed)
            self._bound, waiting = least.min(), np.where(tried, inf, least)
            if waiting.min() >= self._goal() or self._is_stopped():
                return
            tried[number := waiting.argmin()] = True
            self._judge(listed[number] > 0.5)
            self._nodes += 1

    def _search_tree(self, start: np.ndarray | None) -> None:
        start = None if start is None else (start | self._lower) & self._upper
        if len(self.draws) == 1 and self.draws[0].is_exact:
            self._search_standard(self.draws[0], start)
        elif not (len(self.draws) == 1 and self._search_edited(self.draws[0], start)):
            self._search_draws(start)

    def _search_standard(self, draw: DrawCosts, start: np.ndarray | None) -> None:
        assert draw.kernel is not None
        rules, settings, budget = self.rules, self.run.settings, self._budget
        small = is_small(draw.kernel, int((self._upper & ~self._lower).sum()), False)
        if not small:
            compile_once(self.run.part(draw.priced(0.0, 1.0), budget), draw.kernel)
        self.run.roles.used.setdefault("subproblem", "kernel")
        found = search(
            replace(draw.kernel, wake_cost=self._on_active - draw.rebate),
            lower=1.0 * self._lower,
            upper=1.0 * self._upper,
            rules=(rules.A, -rules.b - rules.slack, np.full(len(rules.b), inf)),
            known_cost=min(self._best, self._cutoff + self._tolerance),
            gap=self._gap,
            abs_gap=self._tolerance,
            deadline=budget.deadline if budget.deadline < inf else None,
            max_nodes=int(self._max_nodes) if self._max_nodes < inf else None,
            threads=settings.threads,
            seed=settings.seed,
            start=start,
            report=self._report,
            is_small=small,
        )
        self._bound, self._nodes = found.bound, found.nodes
        if found.active is not None and found.solution is not None and found.solution.beams is not None:
            draw.keep(found.active, found.solution.beams)
            self._add_column(found.active)
        if found.stopped == "interrupt":
            raise KeyboardInterrupt

    def _search_edited(self, draw: DrawCosts, start: np.ndarray | None) -> bool:
        """As for a single network that is edited or robust. False if its tree cannot take this draw."""
        problem = draw.priced(self._on_active - draw.rebate, draw.raised_price)
        problem.rules = copy(problem.rules)
        problem.rules.lower, problem.rules.upper = self._lower, self._upper
        budget = self._budget.child()
        budget.max_iterations = int(self._max_nodes) if self._max_nodes < inf else None
        settings = replace(
            self.run.part(problem).settings, gap=self._gap, abs_gap=self._tolerance, start=start
        )
        part = Run(problem, settings, self.run.roles, budget)
        try:
            tree(part)
        except NotRelaxed:
            return False
        finally:
            self._bound, self._nodes = part.ledger.proven_bound, budget.iterations
            if plan := part.ledger.plan:
                draw.keep(plan.active, plan)
                self._add_column(plan.active)
        return True

    def _search_draws(self, start: np.ndarray | None) -> None:
        from hetbeam.decomposition.schedules.period_moves import LocalSearch
        from hetbeam.decomposition.schedules.period_tree import PeriodTree

        lower, upper, cost = self._lower, self._upper, self._on_active
        if start is not None or not self.draws:
            self._judge(lower | (upper & (cost < 0)) if start is None else start)
        estimates = self.estimates()
        nodes = PeriodTree(self.draws, self.rules, self.antennas, cost, self._judge, self._goal)
        nodes.open(lower, upper)
        local = LocalSearch(
            [estimates], cost[None], 0 * cost[None], lower[None], upper[None], self.run.settings.seed
        )
        try:
            while not (nodes.is_finished or self._is_stopped()):
                is_due = self._best == inf or nodes.nodes > HEAD_START + NODES_PER_SWEEP * local.sweeps
                if is_due and local.improve(self._budget):
                    self._judge(local.best[0])
                nodes.step()
                self._nodes = nodes.nodes
                if self._report:
                    self._report(nodes.nodes, nodes.bound, self._best)
        finally:
            self._bound = nodes.bound


@cache
def _all_patterns(size: int) -> np.ndarray:
    return 1.0 * (np.arange(2**size)[:, None] >> np.arange(size) & 1)
