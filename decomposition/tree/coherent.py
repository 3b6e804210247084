"""The engine for coherent networks: the duality kernel's cuts, the power rows' prices and the sieve."""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.tree.compiled.dive import HEADROOM, dive
from hetbeam.decomposition.tree.compiled.moves import compile_moves, estimate_moves
from hetbeam.decomposition.tree.compiled.node import make_stations
from hetbeam.decomposition.tree.compiled.pricing import make_pricing
from hetbeam.decomposition.tree.compiled.sieve import make_sieve
from hetbeam.decomposition.tree.engine import FLOPS, Engine, Guess
from hetbeam.decomposition.tree.rows import Rows
from hetbeam.decomposition.tree.units import Units
from hetbeam.kernel.jit import is_cached
from hetbeam.kernel.pattern import is_compiled
from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.quick import make_kernel
from hetbeam.kernel.uplink import by_station, squared

LIFT = 12.0  # the most that the estimates add to each uplink power, over the mean


class CoherentEngine(Engine):
    headroom = HEADROOM

    def __init__(self, problem: KernelProblem, rows: Rows, units: Units) -> None:
        super().__init__(problem, rows, units)
        self.kernel = make_kernel(units.problem, units.receivers)
        self.stations = make_stations(problem, rows, units)
        self.pricing = make_pricing(units, problem.wake_cost)
        self.size = size = len(problem.target) + len(units.owner)
        inversion_s = 24 * len(self.kernel.grams) * size**3 / FLOPS
        self.evaluation_s = 5e-6 + inversion_s + 12 * len(problem.channel) * size**2 / FLOPS
        self.pattern_s = 5e-5 + inversion_s
        self.sieve = make_sieve(problem, rows.group, units, self.evaluation_s)
        self.has_sieve = len(self.sieve.first_pair) > 0

    @staticmethod
    def is_compiled() -> bool:
        return is_compiled() and is_cached(dive)  # Ctrl-C may have come between the two

    def compile_estimates(self) -> None:
        compile_moves()

    def first_powers(self, upper: np.ndarray) -> np.ndarray:
        problem = self.problem
        gain = (upper / problem.price) @ by_station(problem, squared(problem.channel))
        return problem.target / np.where(gain > 0, gain, 1.0)

    def weights(self, record: np.ndarray) -> np.ndarray | None:
        stations, station = self.stations, self.units.station
        weight = np.where(stations.weight < 0, (stations.amplitude > 0) / stations.price, stations.weight)
        return np.bincount(station, weight) / np.bincount(station)

    def dive(
        self, stack: np.ndarray, size: int, cutoff: float, max_work: float, max_nodes: int
    ) -> tuple[int, bool, int, float, float]:
        return dive(
            self.kernel, self.stations, self.pricing, self.sieve, stack, size, cutoff, max_work, max_nodes
        )

    def estimate_moves(
        self, guess: Guess, leaving: np.ndarray, joining: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        lift = guess.q.mean() * rng.uniform(LIFT / 3, LIFT)
        return estimate_moves(self.problem, guess.active, guess.weight, guess.q, lift, leaving, joining)
