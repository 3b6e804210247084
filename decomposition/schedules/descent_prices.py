"""Prices on waking that make the periods independent, and the bound that they give at once.

For any 0 ≤ λ ≤ wake, waking costs at least Σₜ λₜ·(aₜ − aₜ₋₁). So each period may be solved alone, with
λₜ − λₜ₊₁ added to its cost on `active`. Here the bound of `tree/coverage.py` stands in for each draw. It is
linear in a, so the draws' bounds add. Subgradient steps improve λ and that bound's own multipliers together.
"""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.tree.coverage import CASES
from hetbeam.kernel.pattern import antennas_needed
from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.uplink import by_station, squared
from hetbeam.run.budget import Budget

MARGIN = 1e-12  # relative: above the rounding of a bound's sums
STEPS = 500
FIRST_STEP, LAST_STEP = 0.3, 0.003  # of λ, as shares of the wake cost
LEAST_SPARE = 1e-9  # antennas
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
        self.covers = [[_Cover(draw) for draw in own] for own in draws]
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
                cuts = [cover.moved(case, a[t], pace) for cover in self.covers[t]]
                self.constants[t, case] = sum(constant for constant, _ in cuts)
                self.savings[t, case] = sum(saving for _, saving in cuts)
            self.shares += (a - self.shares) / min(number + 1, 50)
            direction = MEMORY * direction + (1 - MEMORY) * (a - np.roll(a, 1, axis=0))
            self.prices = np.clip(self.prices + step * self.wake * direction, 0, self.wake)

    def _cheapest(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each case, the least of constant + rates·a over fractional patterns, and that pattern."""
        free, used = (self.upper & ~self.lower)[:, None], (self.lower @ self.antennas)[:, None]
        order = np.argsort(np.where(free, rates / self.antennas, np.inf), axis=2)
        total = np.clip((free & (rates < 0)) @ self.antennas, self.least - used, self.most - used)
        sizes, a = self.antennas[order], np.empty(rates.shape)
        np.put_along_axis(
            a, order, np.clip((total[..., None] - sizes.cumsum(axis=2)) / sizes + 1, 0, 1), axis=2
        )
        a = np.where(free, a, self.lower[:, None])
        values = (
            self.constants
            + (a * rates).sum(axis=2)
            - MARGIN * (abs(self.constants) + (a * abs(rates)).sum(axis=2))
        )
        values[~np.isfinite(values)] = -np.inf  # an overflow proves nothing
        return np.where(self.least <= (self.upper @ self.antennas)[:, None], values, np.inf), a


class _Cover:
    """One draw's multipliers G and ω, for each case. The spare antennas stay in the cut, linear in a."""

    def __init__(self, problem: KernelProblem) -> None:
        serves = (problem.cap > 0)[:, None] & (problem.station_cell[:, None] == problem.user_cell)
        self.gain = serves * by_station(problem, squared(problem.channel)) / problem.price[:, None]
        self.antennas, self.beta = problem.antennas, problem.target / (1 + problem.target)
        self.most_noise = self.beta / (1 + problem.target)
        strongest = self.gain.max(axis=0)
        level = np.where(strongest > 0, strongest / 10, 1.0)
        self.level = np.tile(level, (len(CASES), 1))
        self.omega = np.full(len(CASES), float(np.median(self.beta**2 / (level * self.most_noise**2))) * 100)

    def moved(self, case: int, a: np.ndarray, step: float) -> tuple[float, np.ndarray]:
        """Move them by `step` in logs, to suit the pattern a. Returns c and s of θ ≥ c − s·a."""
        level, omega = self.level[case], self.omega[case]
        on = a > 0
        top = np.maximum(self.gain[on], level)
        share = self.gain[on] / top
        spare = max(self.antennas @ a - self.beta.sum(), LEAST_SPARE)
        level *= np.exp(step * np.clip(a[on] @ share - 1, -1, 1))
        omega *= np.clip((a[on] @ (share * self._noise(top, omega))).sum() / spare, 1 / 3, 3) ** step
        self.omega[case] = omega
        top = np.maximum(self.gain, level)
        share, noise, own_noise = self.gain / top, self._noise(top, omega), self._noise(level, omega)
        v = 2 * self.beta**2 / (level * own_noise) + omega * own_noise
        saving = (share * (v - self.beta**2 / (top * noise) - omega * noise)).sum(axis=1)
        return v.sum() + omega * self.beta.sum(), saving + omega * self.antennas

    def _noise(self, gain: np.ndarray, omega: float) -> np.ndarray:
        return np.minimum(self.most_noise, self.beta / np.sqrt(gain * omega))
