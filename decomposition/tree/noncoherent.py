"""The tree's engine for non-coherent networks, where each user pays the need of its cheapest station."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hetbeam.decomposition.tree.compiled.dive_noncoherent import dive_noncoherent
from hetbeam.decomposition.tree.compiled.needs import make_uplink, settle, sweep
from hetbeam.decomposition.tree.compiled.node import RELAXED, make_stations
from hetbeam.decomposition.tree.engine import FLOPS, Engine, Guess
from hetbeam.decomposition.tree.rows import Rows
from hetbeam.decomposition.tree.units import Units
from hetbeam.kernel.jit import is_cached
from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.quick import user_order

UNSERVED = 1e30  # stands for the infinite need of a user who loses their only station


class NoncoherentEngine(Engine):
    headroom = 1

    def __init__(self, problem: KernelProblem, rows: Rows, units: Units) -> None:
        super().__init__(problem, rows, units)
        # Of the power rows, only the caps and the ceiling that they imply are used.
        cap = np.minimum(problem.cap, np.bincount(units.station, units.problem.cap))
        self.kernel = make_uplink(replace(problem, cap=cap))
        self.most_power = min(units.most_power, float(problem.price @ cap))
        self.stations = make_stations(problem, rows)
        users = len(problem.target)
        self.size = 2 * users
        self.scratch = np.zeros((2, users))
        sweep_s = 25 * users * ((problem.spans.rank + 1.0) ** 2).sum() / FLOPS
        self.evaluation_s = 1e-6 + sweep_s
        self.pattern_s = 2e-5 + sweep_s / 2 + (40 * users**2 + users**3) / FLOPS

    @staticmethod
    def is_compiled() -> bool:
        return all(map(is_cached, (sweep, settle, dive_noncoherent)))

    def compile_estimates(self) -> None:
        """They call nothing that a dive does not."""

    def first_powers(self, upper: np.ndarray) -> np.ndarray:
        """No pattern's uplink powers are below the needs without interference."""
        alone = (self.kernel.price[:, None] * self.kernel.alone).min(axis=0)
        return np.where(alone < np.inf, alone, 1.0)[self._place]

    def dive(
        self, stack: np.ndarray, size: int, cutoff: float, max_work: float, max_nodes: int
    ) -> tuple[int, bool, int, float, float]:
        return dive_noncoherent(
            self.kernel,
            self.stations,
            self.scratch,
            stack,
            size,
            cutoff,
            max_work,
            max_nodes,
            self.most_power,
        )

    def weights(self, record: np.ndarray) -> np.ndarray | None:
        return 1 / np.maximum(self.stations.weight, self.kernel.price) if record[RELAXED] else None

    def estimate_moves(
        self, guess: Guess, leaving: np.ndarray, joining: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """To first order: each user's change in need, times their load."""
        uplink, q = self.kernel, guess.q[user_order(self.problem)]
        price = np.where(guess.weight < 1 / uplink.price, 1 / guess.weight, uplink.price)
        settle(uplink, price * guess.active, q, np.inf)
        load, looked_at = uplink.load.copy(), guess.active.copy()
        looked_at[joining] = True
        sweep(uplink, price * looked_at, q)

        awake = np.flatnonzero(guess.active)
        needs = np.vstack([uplink.needs[awake], np.full(len(q), UNSERVED)])
        order = np.argsort(needs, axis=0, kind="stable")[:2]
        best, second = np.take_along_axis(needs, order, axis=0)
        in_reach = uplink.alone[joining] <= uplink.cap[joining, None]
        offered = np.vstack([np.where(in_reach, uplink.needs[joining], UNSERVED), np.full(len(q), UNSERVED)])
        stays, moves = np.minimum(offered, best), np.minimum(offered, second)
        orphans = np.append(leaving, -1)[:, None] == awake[order[0]]
        # A full station's users pay its μ, which they no longer do once it sleeps.
        refund = np.append(((price - uplink.price) * uplink.cap)[leaving], 0.0)
        return (stays - best) @ load + (orphans * load) @ (moves - stays).T + refund[:, None]
