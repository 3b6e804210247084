"""One step of the uplink iteration for many coherent patterns at once, and the bounds that cuts give.

The step works on Gram matrices, which is quick and may lose digits. It only proposes multipliers:
each cut is worked out from those and the channel, so a poor step gives a weak cut and never a wrong one.
Every array has a row for each pattern, or for each cut.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hetbeam.kernel.problem import KernelProblem, PowerCut
from hetbeam.kernel.uplink import ROUNDING, squared

MARGIN = 1e-12  # relative, taken off a cut's constant: above the rounding of the sums that evaluate it


class Step(NamedTuple):
    c: np.ndarray  # each row is a cut c ≤ Σₗ gₗ‖Wₗ‖
    g: np.ndarray
    q: np.ndarray  # the uplink powers for the next step
    weight: np.ndarray  # and the stations' 1/(price + μ)
    change: np.ndarray  # the largest relative change in those two


class Batch:
    def __init__(self, problem: KernelProblem) -> None:
        self.problem = problem
        channel, users = problem.channel, len(problem.target)
        station = np.repeat(np.arange(len(problem.cap)), problem.antennas)
        self._of_station = 1.0 * (station[:, None] == np.arange(len(problem.cap)))
        self._serves = problem.station_cell[station, None] == problem.user_cell
        products = (channel.conj()[:, :, None] * channel[:, None, :]).reshape(len(channel), -1)
        self._grams = self._of_station.T @ products.view(float)
        self._gains = self._of_station.T @ (squared(channel) * self._serves)
        self._identity = np.eye(users)
        self._cells = [
            (problem.station_cell == cell, problem.user_cell == cell)
            for cell in set(problem.user_cell.tolist())
        ]

    def first_powers(self, weight: np.ndarray) -> np.ndarray:
        """What each user would need without interference."""
        return self.problem.target / (weight @ self._gains)

    def step(self, q: np.ndarray, weight: np.ndarray) -> Step:
        """The formulas are those of `Uplink`. It may raise LinAlgError."""
        problem, target, identity = self.problem, self.problem.target, self._identity
        root = np.sqrt(q)[:, :, None]
        inverse = self._inverse(root * root.mT, weight)
        leak = squared(inverse).mT * (1 - identity)
        error = inverse.diagonal(axis1=1, axis2=2).real
        noise = error * (1 - error) - leak.sum(axis=2)
        growth = _solve(identity * ((1 - error) ** 2 / target)[:, None] - leak, noise)
        has_powers = (growth > 0).all(axis=1, keepdims=True)
        growth = np.where(has_powers, growth, target * error / (1 - error))
        p = _solve(identity * (target * error**2)[:, None] - leak.mT, q)
        c, g = self._cuts(2 * root * inverse * np.sqrt(p)[:, None])
        # A station radiates (g·weight/2)², and the weight falls until that is within its cap.
        capped = np.fmin(1 / problem.price, 2 * np.sqrt(problem.cap) / g)
        moved = np.where((weight > 0) & (c > 0)[:, None], capped, weight)
        change = np.maximum(abs(growth - 1).max(axis=1), (abs(moved - weight) * problem.price).max(axis=1))
        return Step(c, g, q * growth, moved, change)

    def _inverse(self, scale: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """M, with column k from the cell of user k."""
        inverse = np.zeros(scale.shape, complex)
        for stations, users in self._cells:
            gram = ((weight * stations) @ self._grams).view(complex).reshape(scale.shape)
            np.copyto(inverse, np.linalg.inv(gram * scale + self._identity), where=users)
        return inverse

    def _cuts(self, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `cut_of`, with all rounding taken against the cut. Multipliers outside their cone give 0 ≤ 0."""
        channel, power = self.problem.channel, squared(duals)
        own = (1 - 100 * ROUNDING) * self.problem.target * power.diagonal(axis1=1, axis2=2)
        c = np.sqrt(own - (power * (1 - self._identity)).sum(axis=2)).sum(axis=1)
        product = abs(channel @ duals) + ROUNDING * (abs(channel) @ np.sqrt(power))
        g = np.sqrt((product**2 * self._serves).sum(axis=2) @ self._of_station)
        is_cut = np.isfinite(c + g.sum(axis=1))
        return np.where(is_cut, c, 0.0), np.where(is_cut[:, None], g, 0.0)


def least_power(problem: KernelProblem, c: np.ndarray, g: np.ndarray, awake: np.ndarray) -> np.ndarray:
    """For each pattern, the best bound on θ from any of the cuts. It is inf if one excludes the pattern."""
    amplitude, c = np.sqrt(problem.cap), (1 - MARGIN) * c
    if not (c > 0).any():
        return np.zeros(len(awake))
    c, g = c[c > 0, None], g[c > 0]
    best = np.minimum(g / (2 * problem.price), amplitude)
    uncapped = 1 / (((g / c) ** 2 * (amplitude > 0) / problem.price) @ awake.T).min(axis=0)
    capped = (c - (best * (g - problem.price * best)) @ awake.T).max(axis=0)
    reach = ((g / c * amplitude) @ awake.T).min(axis=0)
    return np.where(reach < 1 - 10 * MARGIN, np.inf, np.fmax(uncapped, capped))


def least_noncoherent_power(problem: KernelProblem, cut: PowerCut, awake: np.ndarray) -> np.ndarray:
    """The same from the cut of a non-coherent network."""
    charges, c = np.where(awake * problem.cap > 0, cut.charges, 0.0), (1 - MARGIN) * cut.c
    uncapped = np.fmax(c / (charges / problem.price).max(axis=1), 0.0)
    return np.where(c > (1 + 10 * MARGIN) * (charges * problem.cap).sum(axis=1), np.inf, uncapped)


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, right[:, :, None])[:, :, 0]
