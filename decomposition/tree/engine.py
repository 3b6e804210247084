"""The compiled search as Python sees it: one thread's arrays, and the calls that work on them."""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.tree.compiled.dive import HEADROOM, dive
from hetbeam.decomposition.tree.compiled.enumeration import make_screen
from hetbeam.decomposition.tree.compiled.node import BOUND, FREE, Node, blank_record, make_stations, view
from hetbeam.decomposition.tree.compiled.pricing import make_pricing
from hetbeam.decomposition.tree.rows import Rows
from hetbeam.decomposition.tree.units import Units
from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.quick import make_kernel, user_order
from hetbeam.kernel.uplink import by_station, squared

FLOPS = 3e10  # for the nominal seconds in which effort is counted


class Engine:
    def __init__(self, problem: KernelProblem, rows: Rows, units: Units) -> None:
        self.problem, self.rows, self.units = problem, rows, units
        self.kernel = make_kernel(units.problem, units.receivers)
        self.stations = make_stations(problem, rows, units)
        self.pricing = make_pricing(units, problem.wake_cost)
        self.screen = make_screen(problem, rows.group, units)
        self.size = size = len(problem.target) + len(units.owner)
        self.inversion_s = 24 * len(self.kernel.grams) * size**3 / FLOPS
        self.evaluation_s = 5e-6 + self.inversion_s + 12 * len(problem.channel) * size**2 / FLOPS
        self._place = np.argsort(user_order(problem))  # of each user in the kernel

    def new_stack(self, depth: int) -> np.ndarray:
        return np.empty((HEADROOM + depth, len(blank_record(self.stations, self.size))))

    def first_record(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """A node whose first evaluation will have every free station awake."""
        problem, record = self.problem, blank_record(self.stations, self.size)
        self.restart(record, np.where(upper & ~lower, FREE, lower))
        gain = (upper / problem.price) @ by_station(problem, squared(problem.channel))
        self.view(record).q[self._place] = problem.target / np.where(gain > 0, gain, 1.0)
        return record

    def restart(self, record: np.ndarray, state: np.ndarray) -> None:
        """Make a record stand for other patterns. It keeps its uplink powers and duals, as a start."""
        node = self.view(record)
        node.head[:], node.multiplier[:], node.pace[:] = 0, 0, 0
        node.head[BOUND], node.state[:] = -np.inf, state
        node.a[:], node.pull[:] = 1.0, np.abs(self.problem.wake_cost) + 1e-200
        node.least[:], node.most[:] = self.rows.least, self.rows.most

    def view(self, record: np.ndarray) -> Node:
        return view(record, self.stations)

    def uplink(self, record: np.ndarray) -> np.ndarray:
        """The record's uplink powers, in the problem's order of users."""
        return record[-self.size :][self._place]

    def weights(self) -> np.ndarray:
        """Each station's 1/(price + μ) in the last evaluation of a leaf, with μ = 0 for those asleep."""
        stations, station = self.stations, self.units.station
        weight = np.where(stations.weight < 0, (stations.amplitude > 0) / stations.price, stations.weight)
        return np.bincount(station, weight) / np.bincount(station)

    def dive(
        self, stack: np.ndarray, size: int, cutoff: float, max_work: float, max_nodes: int
    ) -> tuple[int, bool, int, float, float]:
        return dive(
            self.kernel, self.stations, self.pricing, self.screen, stack, size, cutoff, max_work, max_nodes
        )
