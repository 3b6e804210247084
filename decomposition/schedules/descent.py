"""A quick schedule and a quick bound, for branch and price to start from.

A local search proposes patterns. It sees only waking, each period's rules and the standard problems that
relax the draws. So a proposal gets more stations wherever the model's other rows ask for them.
"""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.descent_prices import WakePrices
from hetbeam.decomposition.schedules.draws import Periods
from hetbeam.decomposition.schedules.links import Links
from hetbeam.decomposition.schedules.period import PeriodSearch
from hetbeam.decomposition.schedules.rounding import cheapest_within

MIN_STATIONS = 17  # with fewer, branch and price needs no help
MAX_PROVABLE = 60  # stations. With more, a tree adds nothing to the bound, so the local search keeps the time
SEARCH_SHARE = 0.3  # of the time left, if branch and price is to have the rest
CLIMB_SHARE = 0.25  # of the descent's time
CHECK_SHARE = 0.1  # of the time, for verifying
PATIENCE = 100  # kicks without a gain, for each period


def descend(periods: Periods) -> np.ndarray | None:
    """Put a schedule and a bound in the ledger. Return prices on the links, or None if it does not apply."""
    run, problem = periods.run, periods.problem
    if problem.active.shape[1] < MIN_STATIONS or len((links := Links(problem)).shared):
        return None
    searches = [PeriodSearch(run, t) for t in range(len(problem.active))]
    if any(draw.kernel is None for search in searches for draw in search.draws):
        return None
    return _Descent(periods, links, searches).solve()


class _Descent:
    def __init__(self, periods: Periods, links: Links, searches: list[PeriodSearch]) -> None:
        self.periods, self.run, self.links, self.searches = periods, periods.run, links, searches
        problem = self.problem = periods.problem
        self.rows = np.full(problem.active.shape, -1)  # the link that makes each `wakes` count a waking
        for row, cone in enumerate(links.cones):
            if cone in problem.waking and problem.is_least_waking(cone):
                self.rows[problem.wakes == problem.waking[cone]] = row
        self.on_active = problem.program.cost[problem.active]
        self.wake = np.maximum(problem.wake_cost, 0) * (self.rows >= 0)
        self.lower = np.array([search.rules.lower for search in searches])
        self.upper = np.array([search.rules.upper for search in searches])
        kernels = [[draw.kernel for draw in search.draws if draw.kernel] for search in searches]
        self.prices = WakePrices(kernels, searches[0].antennas, self.wake, self.lower, self.upper)
        self.check_s, self.next_check = 0.0, 0.0  # how long verifying took, and when it is due again

    def solve(self) -> np.ndarray:
        self._bound()
        if not self._is_over():
            self._search()
        return self._bound()

    def _is_over(self) -> bool:
        return self.run.ledger.is_closed or self.run.at_limit()

    def _bound(self) -> np.ndarray:
        """Enter what the present prices prove, and return them as prices on the links."""
        program, y = self.links.program, np.zeros(len(self.links.cones))
        y[self.rows[self.rows >= 0]] = self.prices.prices[self.rows >= 0]
        constant, costs = self.links.priced(y, program.lower, program.upper)
        rebates = np.array([sum((d.rebate for d in s.draws), 0.0 * s.antennas) for s in self.searches])
        self.run.ledger.raise_bound(constant + self.prices.bound(costs[self.problem.active] - rebates))
        self.run.record()
        return y

    def _search(self) -> None:
        from hetbeam.decomposition.schedules.period_moves import LocalSearch  # numba takes a while to import

        run, estimates = self.run, [search.estimates() for search in self.searches]
        share = SEARCH_SHARE if self.wake.shape[1] <= MAX_PROVABLE else 1.0
        budget = run.budget.child(share * run.budget.remaining)
        local = LocalSearch(estimates, self.on_active, self.wake, self.lower, self.upper, run.settings.seed)
        if local.improve(run.budget.child(run.budget.remaining / 4)):
            self._offer(local.best)
        self.prices.climb(self.on_active, budget.child(CLIMB_SHARE * budget.remaining))
        self._bound()
        checked, kicks, last_gain = local.best, 0, 0
        budget.seconds -= self.check_s
        while budget.remaining > 0 and not self._is_over():
            if local.improve(budget) if kicks else local.restart(self.prices.shares, budget):
                last_gain = kicks
            kicks += 1
            if kicks > 2 * last_gain + PATIENCE * len(estimates) and (share < 1 or budget.seconds == inf):
                break
            if local.best is not checked and run.budget.elapsed >= self.next_check:
                self._offer(checked := local.best)
        if local.best is not checked:
            self._offer(local.best)

    def _offer(self, proposal: np.ndarray) -> None:
        run, started = self.run, self.run.budget.elapsed
        patterns = np.array([self._served(t, pattern) for t, pattern in enumerate(proposal)])
        if self.problem.path_obstacle:
            self._offer_within_links(patterns)
        else:
            self.periods.offer(patterns)
        run.record()
        self.check_s = run.budget.elapsed - started
        self.next_check = started + self.check_s / CHECK_SHARE

    def _served(self, t: int, pattern: np.ndarray) -> np.ndarray:
        """If an edit makes the draws dearer than they seemed, wake 1, 2, 4, ... more while that pays."""
        if all(draw.is_exact for draw in self.searches[t].draws):
            return pattern
        estimates = self.searches[t].estimates()
        gains = estimates.moves(pattern).one + self.on_active[t]
        order = [l for l in gains.argsort(kind="stable") if self.upper[t, l] and not pattern[l]]
        best, least, count = self.upper[t], inf, 0
        while count < len(order) and self.run.budget.remaining > 0:
            wider = pattern | np.isin(np.arange(len(pattern)), order[:count])
            if least <= estimates.costs(wider[None])[0] + self.on_active[t] @ wider and least < inf:
                break
            cost = sum(o.plan.objective if o.plan else inf for o in self.periods.solve(t, wider))
            if cost < least:
                best, least = wider, cost
            elif least < inf:
                break
            count = max(1, 2 * count)
        return best if order else pattern

    def _offer_within_links(self, patterns: np.ndarray) -> None:
        program, problem = self.links.program, self.problem
        lower = program.lower.copy()
        lower[problem.active] = patterns
        if (found := cheapest_within(self.run, replace(program, lower=lower))) is not None:
            x = np.zeros(len(problem.program.cost))
            x[self.links.columns] = np.round(found)
            self.periods.offer(x[problem.active] > 0.5, x)
