"""Column generation: prices on the links, and each period's best answer to them, until they agree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.links import Links
from hetbeam.decomposition.schedules.mixtures import Mixture, Mixtures, Pool
from hetbeam.decomposition.schedules.period import PeriodSearch
from hetbeam.proof.schedule import SchedulePlan
from hetbeam.run.schedule import ScheduleRun

WHOLE = 1e-6
SMOOTHING = 0.5  # the share of the best prices so far in the next ones: the program's own swing widely
FIRST_SHARE = 0.02  # of the time left, for one round of all periods. It doubles while that is too little


@dataclass(frozen=True)
class Priced:
    bound: float  # on every schedule within the bounds
    y: np.ndarray  # the prices that prove it
    mixture: Mixture | None = None


class Pricing:
    def __init__(self, run: ScheduleRun) -> None:
        self.run, self.links = run, Links(run.problem)
        periods = range(len(run.problem.active))
        self.searches = [PeriodSearch(run, t) for t in periods]
        self.pools = [Pool(run.problem, self.links, t) for t in periods]
        self._mixtures: Mixtures | None = None
        self._share = FIRST_SHARE
        self.solves = 0  # of the mixtures' program
        self.add_plan(run.ledger.plan)

    def add_plan(self, plan: SchedulePlan | None) -> None:
        """Take each of its periods as a column. A plan of the model with beams has other columns."""
        if plan and plan.problem is self.run.problem:
            for pool in self.pools:
                pool.add_plan(plan.x)

    @property
    def cutoff(self) -> float:
        """A bound that leaves nothing to find. Without a plan, that is one above any plan's cost."""
        ceiling = self.links.ceiling
        return min(self.run.ledger.cutoff, ceiling + 1e-6 * abs(ceiling) + 1e-300)

    def settle(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        known: Priced,
        slack: float,
        report: Callable[[Priced], None] | None = None,
    ) -> Priced:
        """Go on until the bound is within `slack` of the mixture's cost, or reaches the cutoff."""
        bound, best, proven = known.bound, known.y, -inf
        if self._mixtures is None or not self._has_columns(lower, upper):
            proven, _ = self._round(best, lower, upper, slack)
            bound = max(bound, proven)
            if bound >= self.cutoff or not self._has_columns(lower, upper):
                return Priced(bound, best)
        if self._mixtures is None:
            self._mixtures = Mixtures(self.links, self.pools)
        smoothing, mixture = SMOOTHING, None
        while bound < self.cutoff and self.run.budget.remaining > 0:
            if (mixture := self.mix(lower, upper)) is None:
                break
            if mixture.value - bound <= slack and mixture.value < self.cutoff and not mixture.is_broken:
                break
            y = mixture.y if proven == -inf else smoothing * best + (1 - smoothing) * mixture.y
            value, has_grown = self._round(y, lower, upper, slack)
            if value > proven:
                best, proven, bound = y, value, max(bound, value)
            if report:
                report(Priced(bound, best, mixture))
            if has_grown:
                smoothing = SMOOTHING
            elif smoothing and y is not mixture.y:
                smoothing = 0.0
            elif not (mixture.is_broken and self._mixtures.raise_penalty()):
                break
        return Priced(bound, best, mixture)

    def mix(self, lower: np.ndarray, upper: np.ndarray) -> Mixture | None:
        """From the known columns alone."""
        if self._mixtures is None or not self._has_columns(lower, upper):
            return None
        self.solves += 1
        return self._mixtures.solve(lower, upper, self.run.budget)

    def fractional(self, mixture: Mixture) -> np.ndarray:
        """The integer columns whose values are not whole."""
        return np.flatnonzero(self.links.program.integer & (abs(mixture.x - np.round(mixture.x)) > WHOLE))

    def _has_columns(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        return all(pool.least(np.zeros(len(lower)), lower, upper) < inf for pool in self.pools)

    def _round(self, y: np.ndarray, lower: np.ndarray, upper: np.ndarray, slack: float) -> tuple[float, bool]:
        """The bound that these prices prove, and whether another round could add anything."""
        total, prices = self.links.priced(y, lower, upper)
        tolerance, has_grown, was_cut_short = 0.5 * slack / len(self.pools), False, False
        seconds = self._share * self.run.budget.remaining / len(self.pools)
        for search, pool in zip(self.searches, self.pools, strict=True):
            known, active = pool.least(prices, lower, upper), pool.active
            budget = self.run.budget.child(seconds if known < inf else inf)
            found = search.cheapest(
                *(prices[active], pool.on_radiated(prices), lower[active] > 0.5, upper[active] > 0.5),
                *(known - tolerance, tolerance, budget),
            )
            if found.bound == inf:
                return inf, False
            for column in found.columns:
                has_grown |= column.cost < known and pool.add(column)
            total += found.bound
            was_cut_short |= budget.remaining <= 0
        if was_cut_short and not has_grown:
            self._share = min(2 * self._share, 1.0)
        return total, has_grown or was_cut_short
