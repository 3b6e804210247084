"""The compiled search as Python sees it: one thread's arrays, and the calls that work on them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hetbeam.decomposition.tree.compiled.node import BOUND, FREE, Node, Stations, blank_record, view
from hetbeam.decomposition.tree.rows import Rows
from hetbeam.decomposition.tree.units import Units
from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.quick import user_order

FLOPS = 3e10  # for the nominal seconds in which effort is counted


@dataclass(frozen=True)
class Guess:
    """A pattern with its standard cost, but without beams."""

    active: np.ndarray
    cost: float  # as the quick kernel sees it
    q: np.ndarray
    weight: np.ndarray  # 1/(price + μ), for sleeping stations too
    record: np.ndarray  # of its leaf, which the next evaluation starts from

    def beats(self, other: Guess) -> bool:
        return bool(self.cost < other.cost - 1e-4 * other.q.mean())


class Engine(ABC):
    """There is one for each kind of transmission. The nodes, rows, threads and local moves are shared."""

    has_sieve = False
    headroom: int  # the most that one step adds to the stack
    stations: Stations
    size: int  # of a node's `q`, which starts with the users' uplink powers
    evaluation_s: float  # one unit of a dive's work
    pattern_s: float  # the same in the local search

    def __init__(self, problem: KernelProblem, rows: Rows, units: Units) -> None:
        self.problem, self.rows, self.units = problem, rows, units
        self._place = np.argsort(user_order(problem))  # of each user in the kernel

    def new_stack(self, depth: int) -> np.ndarray:
        return np.empty((self.headroom + depth, len(blank_record(self.stations, self.size))))

    def first_record(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """A node whose first evaluation will have every free station awake."""
        record = blank_record(self.stations, self.size)
        self.restart(record, np.where(upper & ~lower, FREE, lower))
        self.view(record).q[self._place] = self.first_powers(upper)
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

    @staticmethod
    @abstractmethod
    def is_compiled() -> bool: ...

    @abstractmethod
    def compile_estimates(self) -> None:
        """Compile now what only the local search calls, so that no search stalls within its time limit."""

    @abstractmethod
    def first_powers(self, upper: np.ndarray) -> np.ndarray:
        """The root's uplink powers, if these stations may wake."""

    @abstractmethod
    def dive(
        self, stack: np.ndarray, size: int, cutoff: float, max_work: float, max_nodes: int
    ) -> tuple[int, bool, int, float, float]:
        """As `compiled.dive.dive`."""

    @abstractmethod
    def weights(self, record: np.ndarray) -> np.ndarray | None:
        """Each station's 1/(price + μ) at the leaf just evaluated, with μ = 0 for those asleep.

        None if the leaf's bound is no estimate of its cost.
        """

    @abstractmethod
    def estimate_moves(
        self, guess: Guess, leaving: np.ndarray, joining: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The change in θ for each station leaving and each joining. The last row and column are for none."""
