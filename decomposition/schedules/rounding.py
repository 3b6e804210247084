"""From a mixture of patterns to a verified schedule."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from hetbeam.conic.program import Program
from hetbeam.decomposition.schedules.draws import Periods
from hetbeam.decomposition.schedules.mixtures import Mixture
from hetbeam.decomposition.schedules.polish import Polish
from hetbeam.decomposition.schedules.prices import Pricing
from hetbeam.errors import Refusal
from hetbeam.run.schedule import ScheduleRun

WORTH_A_PLAN = 0.05  # of the open gap: a smaller gain does not pay for verifying it yet
FIT_SHARE = 0.1  # of the time so far, for one integer program of the links
NOISE = 0.3  # added to the values that a dive rounds, so that dives differ


def cheapest_within(run: ScheduleRun, links: Program) -> np.ndarray | None:
    """The best point of the links' integer program that a solver finds in a short time."""
    solver = run.roles.registry.choose("master", links.needs()).for_our_own_use()
    budget = run.budget.child(max(FIT_SHARE * run.budget.elapsed, 1.0))
    return run.ask(solver.open(links, "master"), budget).x


class Rounding:
    def __init__(self, run: ScheduleRun, periods: Periods, pricing: Pricing) -> None:
        self.run, self.periods, self.pricing = run, periods, pricing
        self.rng = np.random.default_rng(run.settings.seed)
        self.solves = 0  # of the mixtures' program
        self._best: Mixture | None = None  # with whole numbers

    def dive(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Round one variable after another, among the known columns."""
        pricing, lower, upper = self.pricing, lower.copy(), upper.copy()
        noise = self.rng.uniform(0, NOISE if self._best else 0, len(lower))
        while True:
            self.solves += 1
            mixture = pricing.mix(lower, upper)
            if mixture is None or mixture.is_broken or not self._is_gain(mixture.value, WORTH_A_PLAN):
                return
            if not len(fractional := pricing.fractional(mixture)):
                return self.offer(mixture)
            part = mixture.x - np.floor(mixture.x)
            j = fractional[(part + noise)[fractional].argmax()]
            lower[j] = np.ceil(mixture.x[j])

    def dive_nearby(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Keep the best schedule's stations outside a random stretch of periods, or for some stations."""
        if self._best is None:
            return
        active = self.run.problem.active
        periods, stations = active.shape
        is_free = np.zeros(active.shape, dtype=bool)
        if self.rng.random() < 0.5:
            first, length = self.rng.integers(periods), self.rng.integers(periods // 2 + 1) + 1
            is_free[np.arange(first, first + length) % periods] = True
        else:
            is_free[:, self.rng.permutation(stations)[: self.rng.integers(2, 5)]] = True
        lower, upper, kept = lower.copy(), upper.copy(), active[~is_free]
        lower[kept] = upper[kept] = np.round(self._best.x[kept])
        self.dive(lower, upper)

    def wake_to_fit(self, mixture: Mixture) -> None:
        """Take each period's nearest column, and wake what else the links ask for. That spoils no beams."""
        run, program = self.run, self.pricing.links.program
        lower, unseen = program.lower.copy(), 0.0
        for pool in self.pricing.pools:
            i = pool.nearest(mixture.x)
            lower[pool.places], unseen = pool.values[i], unseen + pool.costs[i]
        upper = np.where(self.pricing.links.is_shared, lower, program.upper)
        x = cheapest_within(run, replace(program, lower=lower, upper=upper))
        if x is not None:
            self.offer(replace(mixture, value=program.cost @ x + program.offset + unseen, x=x))

    def offer(self, mixture: Mixture) -> None:
        """Find the beams of a mixture whose integers are whole."""
        links, problem, ledger = self.pricing.links, self.run.problem, self.run.ledger
        if not self._is_gain(mixture.value, 0.0):
            return
        if not self._best or mixture.value < self._best.value:
            self._best = mixture
        x, prices = np.zeros(len(problem.program.cost)), problem.program.cost.copy()
        x[links.columns] = np.round(mixture.x)
        _, on_links = links.priced(mixture.y, links.program.lower, links.program.upper)
        prices[links.shared] = on_links[links.is_shared]
        plan = self.periods.offer(x[problem.active] > 0.5, x, prices if len(links.shared) else None)
        self.pricing.add_plan(plan)
        # Prices need not single out the beams that the links want, as when a battery is just full.
        if len(links.shared) and self._is_gain(mixture.value, WORTH_A_PLAN) and self._polish:
            ledger.offer(self._polish.solve(x[problem.program.integer]).plan)

    def _is_gain(self, value: float, share: float) -> bool:
        ledger = self.run.ledger
        if not ledger.plan:
            return True
        gap = min(ledger.objective - ledger.bound, ledger.span)
        return ledger.objective - value > max(share * gap if share else 0, 0.1 * ledger.tolerance)

    @cached_property
    def _polish(self) -> Polish | None:
        try:
            return Polish(self.run)
        except Refusal:  # the beams are too many to build
            return None
