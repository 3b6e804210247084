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

from collections.abc import Iterator

import numpy as np

from hetbeam.kernel.pattern import antennas_needed
from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.uplink import by_station, squared

STEPS = 200
CASES = (0, 1, 2, 3, 4, 6, 9, 14)  # where each range of antenna totals starts, in steps above the least total


def coverage_bounds(problem: KernelProblem, lower: np.ndarray, upper: np.ndarray) -> Iterator[float]:
    """Valid bounds on the cost, one after each short step, by cases on the total of antennas."""
    cover = _Cover(problem, lower, upper)
    unit = max(1, int(np.gcd.reduce(cover.antennas)))
    starts = [unit * (-(-int(antennas_needed(problem).sum()) // unit) + case) for case in CASES]
    settled = np.inf  # the least bound of the cases so far
    for least, after in zip(starts, [*starts[1:], np.inf], strict=True):
        if cover.wake_cost(least) >= settled:
            return
        best, beyond = cover.wake_cost(least), cover.wake_cost(after)
        for step in range(STEPS):
            best = max(best, cover.improve(least, after - unit, 0.5 * 0.975**step))
            yield min(settled, best, beyond)
        settled = min(settled, best)


class _Cover:
    def __init__(self, problem: KernelProblem, lower: np.ndarray, upper: np.ndarray) -> None:
        usable = problem.cap > 0
        serves = usable[:, None] & (problem.station_cell[:, None] == problem.user_cell)
        self.gain = (serves * by_station(problem, squared(problem.channel)) / problem.price[:, None])[upper]
        self.antennas, self.cost, self.fixed = (
            (problem.antennas * usable)[upper],
            problem.wake_cost[upper],
            lower[upper],
        )
        self.beta = problem.target / (1 + problem.target)
        self.most_noise = self.beta / (1 + problem.target)
        strongest = self.gain.max(axis=0, initial=0.0)
        self.level = np.where(strongest > 0, strongest / 10, 1.0)  # G
        self.omega = float(np.median(self.beta**2 / (self.level * self.most_noise**2))) * 100

    def wake_cost(self, least: float) -> float:
        """A bound on the wake costs alone, with at least so many antennas."""
        if least > self.antennas.sum():
            return np.inf
        return float(self.cost @ self._choose(self.cost, least, np.inf))

    def improve(self, least: float, most: float, step: float) -> float:
        """The bound for a total of antennas from `least` to `most`. Then move G and ω by `step`, in logs."""
        if most < self.antennas @ self.fixed:
            return np.inf
        spare = most - self.beta.sum()
        omega = self.omega if most < np.inf else 0.0
        top = np.maximum(self.gain, self.level)
        share, noise, own_noise = self.gain / top, self._noise(top, omega), self._noise(self.level, omega)
        v = 2 * self.beta**2 / (self.level * own_noise) + omega * own_noise
        net = self.cost - (share * (v - self.beta**2 / (top * noise) - omega * noise)).sum(axis=1)
        a = self._choose(net, least, most)
        self.level = self.level * np.exp(step * np.clip(a @ share - 1, -1, 1))
        if omega:
            self.omega *= np.clip((a @ (share * noise)).sum() / spare, 1 / 3, 3) ** step
        return float((1 - 1e-12) * v.sum() + net @ a - (omega * spare if omega else 0.0))

    def _noise(self, gain: np.ndarray, omega: float) -> np.ndarray:
        """The n at which F is attained."""
        return np.minimum(self.most_noise, self.beta / np.sqrt(gain * omega)) if omega else self.most_noise

    def _choose(self, net: np.ndarray, least: float, most: float) -> np.ndarray:
        """The fractional pattern of least net cost, with its total of antennas in the range."""
        a = (self.fixed | ((self.antennas == 0) & (net < 0))).astype(float)
        free = np.flatnonzero(~self.fixed & (self.antennas > 0))
        free = free[np.argsort(net[free] / self.antennas[free])]
        sizes, used = self.antennas[free], self.antennas @ self.fixed
        total = np.clip(sizes @ (net[free] < 0), least - used, most - used)
        a[free] = np.clip((total - np.cumsum(sizes)) / sizes + 1, 0, 1)
        return a
