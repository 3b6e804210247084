"""Prices on waking that make the periods independent, and the bound that they give at once.

For any 0 ≤ λ ≤ wake, waking costs at least Σₜ λₜ·(aₜ − aₜ₋₁). So each period may be solved alone, with
λₜ − λₜ₊₁ added to its cost on `active`. Here the bound of `tree/coverage.py` stands in for each draw. It is
linear in a, so the draws' bounds add. Subgradient steps improve λ and that bound's own multipliers together.
"""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.tree.coverage import CASES, MARGIN, Cover, cheapest_pattern
from hetbeam.kernel.pattern import antennas_needed
from hetbeam.kernel.problem import KernelProblem
from hetbeam.run.budget import Budget

STEPS = 500
FIRST_STEP, LAST_STEP = 0.3, 0.003  # of λ, as shares of the wake cost
MEMORY = 0.8  # of the direction


class WakePrices:
    """Arrays are periods × stations, or have a case on the total of antennas between those two axes."""

    def __init__(
        self,
        draws: list[list[KernelProblem]],
        antennas: np.ndarray,
        wake: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> None:
        self.antennas, self.wake, self.lower, self.upper = antennas, wake, lower, upper
        unit = np.gcd.reduce(antennas)
        needed = np.array([max((antennas_needed(d).sum() for d in own), default=0) for own in draws])
        self.least = unit * (np.ceil(np.maximum(needed, lower @ antennas) / unit)[:, None] + CASES)
        self.most = np.column_stack([self.least[:, 1:] - unit, np.full(len(draws), np.inf)])
        self.covers = [[Cover(draw).copies(len(CASES)) for draw in own] for own in draws]
        self.constants, self.savings = (
            np.zeros(self.least.shape),
            np.zeros((*self.least.shape, len(antennas))),
        )
        self.visits = np.zeros(self.least.shape)
        self.prices = wake / 2  # λ
        self.shares = np.zeros(wake.shape)  # how often each station woke lately

    def bound(self, costs: np.ndarray) -> float:
        """On the sum of the periods' least costs, with these costs on `active` and free waking."""
        return float(self._cheapest(costs[:, None] - self.savings)[0].min(axis=1).sum())

    @np.errstate(all="ignore")
    def climb(self, on_active: np.ndarray, budget: Budget) -> None:
        """The steps shrink so as to end with the budget, if not before."""
        direction, times = np.zeros(self.wake.shape), np.arange(len(self.wake))
        for number in range(STEPS):
            if budget.remaining <= 0:
                return
            progress = max(number / STEPS, budget.elapsed / budget.seconds)
            step = FIRST_STEP * (LAST_STEP / FIRST_STEP) ** progress
            costs = on_active + self.prices - np.roll(self.prices, -1, axis=0)
            values, patterns = self._cheapest(costs[:, None] - self.savings)
            cases = values.argmin(axis=1)
            a = patterns[times, cases]
            for t, case in enumerate(cases):
                self.visits[t, case] += 1
                pace = max(step, 0.5 * 0.95 ** self.visits[t, case])
                for covers in self.covers[t]:
                    covers[case].move(a[t], pace)
                cuts = [covers[case].cut() for covers in self.covers[t]]
                self.constants[t, case] = sum(constant for constant, _ in cuts)
                self.savings[t, case] = sum(saving for _, saving in cuts)
            self.shares += (a - self.shares) / min(number + 1, 50)
            direction = MEMORY * direction + (1 - MEMORY) * (a - np.roll(a, 1, axis=0))
            self.prices = np.clip(self.prices + step * self.wake * direction, 0, self.wake)

    def _cheapest(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each case, the least of constant + rates·a over fractional patterns, and that pattern."""
        lower, upper = self.lower[:, None], self.upper[:, None]
        a = cheapest_pattern(rates, self.antennas, lower, upper, self.least, self.most)
        values = (
            self.constants
            + (a * rates).sum(axis=2)
            - MARGIN * (abs(self.constants) + (a * abs(rates)).sum(axis=2))
        )
        values[~np.isfinite(values)] = -np.inf  # an overflow proves nothing
        return np.where(self.least <= (self.upper @ self.antennas)[:, None], values, np.inf), a
