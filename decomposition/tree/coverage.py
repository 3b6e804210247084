"""A bound for large networks, where the relaxation hands every user a sliver of its nearest station.

Let gₖ be user k's gain Σₗ aₗ‖hₗₖ‖²/priceₗ and βₖ = γₖ/(1 + γₖ). In the dual uplink, user k's receiver
picks up noise nₖ ≤ βₖ/(1 + γₖ) and needs the power qₖ ≥ βₖ²/(gₖnₖ), and Σnₖ is at most the spare
antennas δ = Σₗ Nₗaₗ − Σβₖ. So for any ω ≥ 0,

    θ ≥ Σₖ Fₖ(gₖ) − ωδ,    Fₖ(g) = min over n of βₖ²/(gn) + ωn.

Each F is convex and falls. Replace it below some level G by its tangent, which meets g = 0 at v. Then
v − F is concave and 0 at 0, so F(Σ gₗ) ≥ v − Σ (v − F(gₗ)): a bound that is linear in a, as in
facility location. Any G and ω are valid, and subgradient steps improve them.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from hetbeam.kernel.pattern import antennas_needed
from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.uplink import by_station, squared

STEPS = 200
CASES = (0, 1, 2, 3, 4, 6, 9, 14)  # where each range of antenna totals starts, in steps above the least total
LEAST_SPARE = 1e-9  # antennas
MARGIN = 1e-12  # relative: above the rounding of a bound's sums


def coverage_bounds(problem: KernelProblem, lower: np.ndarray, upper: np.ndarray) -> Iterator[float]:
    """Valid bounds on the cost, one after each short step, by cases on the total of antennas."""
    cover, cost = Cover(problem), problem.wake_cost
    antennas = cover.antennas * upper

    def least_of(rates: np.ndarray, least: float, most: float) -> tuple[float, np.ndarray]:
        """Of rates·a over the fractional patterns with so many antennas, and the pattern that attains it."""
        a = cheapest_pattern(rates, antennas, lower, upper, least, most)
        if least > antennas.sum() or most < antennas @ lower:
            return np.inf, a
        return float(rates @ a - MARGIN * abs(rates) @ a), a

    unit = max(1, int(np.gcd.reduce(antennas)))
    starts = [unit * (-(-int(antennas_needed(problem).sum()) // unit) + case) for case in CASES]
    settled = np.inf  # the least bound of the cases so far
    for least, after in zip(starts, [*starts[1:], np.inf], strict=True):
        best, beyond = (least_of(cost, total, np.inf)[0] for total in (least, after))
        if best >= settled:
            return
        for step in range(STEPS):
            constant, saving = cover.cut()
            value, a = least_of(cost - saving, least, after - unit)
            best = max(best, (1 - MARGIN) * constant + value)
            cover.move(a, 0.5 * 0.975**step)
            yield min(settled, best, beyond)
        settled = min(settled, best)


def cheapest_pattern(
    rates: np.ndarray,
    antennas: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    least: float | np.ndarray,
    most: float | np.ndarray,
) -> np.ndarray:
    """The fractional pattern a of least rates·a, with `least` to `most` antennas if its limits allow that.

    Stations are on the last axis. Any axes before it hold separate problems.
    """
    free, used = upper & ~lower & (antennas > 0), lower @ antennas
    total = np.asarray(np.clip((free & (rates < 0)) @ antennas, least - used, most - used))
    divisors = np.maximum(antennas, 1)  # a station without antennas is not free, and sorts last
    order = np.argsort(np.where(free, rates / divisors, np.inf), axis=-1)
    sizes, a = divisors[order], np.empty(rates.shape)
    shares = np.clip((total[..., None] - sizes.cumsum(axis=-1)) / sizes + 1, 0, 1)
    np.put_along_axis(a, order, shares, axis=-1)
    return np.where(free, a, lower | (upper & (rates < 0)))


class Cover:
    """The multipliers G and ω for one network, and their cut."""

    def __init__(self, problem: KernelProblem) -> None:
        usable = problem.cap > 0
        serves = usable[:, None] & (problem.station_cell[:, None] == problem.user_cell)
        self.gain = serves * by_station(problem, squared(problem.channel)) / problem.price[:, None]
        self.antennas, self.beta = problem.antennas * usable, problem.target / (1 + problem.target)
        self.most_noise = self.beta / (1 + problem.target)
        strongest = self.gain.max(axis=0, initial=0.0)
        self.level = np.where(strongest > 0, strongest / 10, 1.0)  # G
        self.omega = float(np.median(self.beta**2 / (self.level * self.most_noise**2))) * 100

    def copies(self, count: int) -> list[Cover]:
        """They share the gains, and move on their own."""
        return [copy.copy(self) for _ in range(count)]

    def cut(self) -> tuple[float, np.ndarray]:
        """The c and s of θ ≥ c − s·a. Few links are above their user's level, and the rest are linear."""
        beta, level, omega = self.beta, self.level, self.omega
        noise = self._noise(level, slice(None))
        slope = beta**2 / (level**2 * noise)
        v = 2 * level * slope + omega * noise
        is_strong = self.gain > level
        l, k = np.divmod(np.flatnonzero(is_strong), len(beta))
        noise = self._noise(self.gain[l, k], k)
        strong = v[k] - beta[k] ** 2 / (self.gain[l, k] * noise) - omega * noise
        saving = np.where(is_strong, 0.0, self.gain) @ slope + np.bincount(l, strong, len(self.gain))
        return float(v.sum() + omega * beta.sum()), saving + omega * self.antennas

    def move(self, a: np.ndarray, step: float) -> None:
        """Move G and ω by `step` in logs, to suit the fractional pattern a."""
        gain, weight = self.gain[a > 0], a[a > 0]
        top = np.maximum(gain, self.level)
        share, spare = gain / top, max(self.antennas @ a - self.beta.sum(), LEAST_SPARE)
        picked_up = (weight @ (share * self._noise(top, slice(None)))).sum()
        self.level = self.level * np.exp(step * np.clip(weight @ share - 1, -1, 1))
        self.omega *= np.clip(picked_up / spare, 1 / 3, 3) ** step

    def _noise(self, gain: np.ndarray, users: slice | np.ndarray) -> np.ndarray:
        """The n at which F is attained."""
        return np.minimum(self.most_noise[users], self.beta[users] / np.sqrt(gain * self.omega))
