"""Good plans early: a short search among the assignments near a known one, again and again."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from hetbeam.decomposition.binaries.dive import Dive, Judge
from hetbeam.decomposition.binaries.problem import BinaryProblem, Box

NODES = 100  # of one short search
LEAST_GAIN = 1e-4  # relative: less is not worth a search
FIRST_LINKS = 4  # a first plan is sought on each user's strongest few links
LOOSE_BINARIES = 5  # how many of those that are no links one search may change, on average


class Improver:
    """It searches the relaxation alone, and shows the judge only what may be the best plan."""

    def __init__(self, problem: BinaryProblem, judge: Judge, seed: int, is_over: Callable[[], bool]) -> None:
        self.problem, self.judge, self.is_over = problem, judge, is_over
        self.rng = np.random.default_rng(seed)
        self.best: np.ndarray | None = None  # the assignment of the model's best plan
        self.current: np.ndarray | None = None
        self.cost = inf  # of the current assignment
        self.in_vain = self.starts = 0

        self.first_antenna = np.cumsum(problem.radio.antennas) - problem.radio.antennas
        antennas = len(problem.channel)
        gain = np.add.reduceat(abs(problem.channel.T) ** 2 * problem.usable, self.first_antenna, axis=1)
        self.strength = np.sqrt(gain / (gain.max(axis=1, keepdims=True) + 1e-300))  # users × stations
        # A link binary is an added one that closes entries of one user at one station, and demands nothing.
        self.link = np.full(len(problem.cost), -1)  # its place in `strength`, flattened
        self.closing = np.zeros(len(problem.cost), dtype=bool)  # the value at which it does
        station = np.repeat(np.arange(problem.stations), problem.radio.antennas)
        for literal in range(2 * problem.stations, 2 * len(problem.cost)):
            user, antenna = np.divmod(problem.closes[[literal]].indices, antennas)
            places = np.unique(user * problem.stations + station[antenna])
            if len(places) == 1 and not problem.demands[literal ^ 1].any():
                self.link[literal // 2], self.closing[literal // 2] = places[0], literal % 2

    def adopt(self, best: np.ndarray, cost: float) -> None:
        """Go on from the model's best plan, if that is a new one."""
        if best is not self.best:
            self.best, self.current, self.cost, self.in_vain = best, best, cost, 0

    def turn(self) -> int:
        """One short search. Returns the number of its nodes."""
        limit = NODES
        if self.current is not None and self.in_vain <= self.current[: self.problem.stations].sum():
            box = self._neighbourhood(self.current)
        elif self.best is not None:
            box, self.current, self.cost = self._kick(self.best), None, inf
        else:
            self.starts += 1
            box, limit, self.cost = self._start(), (NODES + len(self.link)) * self.starts, inf
        self.in_vain += 1
        scout, nodes = _Scout(self.judge, self.cost, self.problem.offset), 1
        if box is not None:
            dive = Dive(self.problem, box, scout)
            while dive.stack and nodes < limit and not self.is_over():
                dive.step()
                nodes += 1
        if scout.best is not None:
            cost = scout.cost
            if cost < self.judge.cutoff:
                cost = self.judge.settle(scout.best, cost)
            if cost < self.cost:
                self.current, self.cost, self.in_vain = scout.best, cost, 0
        return nodes

    def _kick(self, z: np.ndarray) -> Box | None:
        """A neighbourhood in which one awake station must sleep, so that it leads away from z."""
        box = self._neighbourhood(z)
        if box is None:
            return None
        free = np.flatnonzero(box.free[: self.problem.stations])
        return self.problem.narrowed(
            box.fixing(free, True).fixing(self.rng.permutation(free[z[free]])[:1], False)
        )

    def _start(self) -> Box | None:
        """As many stations awake as the rules allow, and each user's weak links closed."""
        problem, box = self.problem, self.problem.box
        for l in np.argsort(-self._blurred(self.strength.sum(axis=0))):
            if box.free[l]:
                box = problem.narrowed(box.fixing(l, True)) or box.fixing(l, False)
        is_weak = ~self._strongest(box.upper[: problem.stations], FIRST_LINKS + self.starts - 1)
        closed = (self.link >= 0) & is_weak.ravel()[self.link] & box.free
        return problem.narrowed(box.fixing(closed, self.closing[closed])) or problem.narrowed(box)

    def _neighbourhood(self, z: np.ndarray) -> Box | None:
        """Free one awake station, a few that could stand in for it, and the links of their users."""
        problem, rng, awake = self.problem, self.rng, z[: self.problem.stations]
        linked = np.logical_or.reduceat(problem.open_entries(Box(z, z)), self.first_antenna, axis=1)
        centre = np.argmax(awake + rng.random(len(awake)))
        likeness = self._blurred((linked * self.strength)[:, centre] @ self.strength + 1e-9)
        likeness[centre] = inf
        order = np.argsort(-likeness)
        stations = np.zeros(len(awake), dtype=bool)
        stations[order[awake[order]][: rng.integers(1, 4)]] = True
        stations[order[~awake[order]][: rng.integers(0, 3)]] = True
        links = linked | self._strongest(awake | stations, rng.integers(2, 6))
        links &= linked[:, stations].any(axis=1, keepdims=True)

        loose = (self.link < 0).sum() - len(awake)
        free = np.where(self.link >= 0, links.ravel()[self.link], rng.random(len(z)) * loose < LOOSE_BINARIES)
        free[: len(awake)] = stations
        free &= problem.box.free
        return problem.narrowed(Box(z & ~free, z | free))

    def _strongest(self, stations: np.ndarray, count: int | np.integer) -> np.ndarray:
        """Users × stations: roughly each user's strongest few among these stations."""
        order = np.argsort(-self._blurred(self.strength) * stations, axis=1)
        return (np.argsort(order, axis=1) < count) & stations

    def _blurred(self, values: np.ndarray) -> np.ndarray:
        return values * self.rng.lognormal(sigma=0.7, size=values.shape)


class _Scout:
    """A judge that takes the relaxation at its word."""

    def __init__(self, judge: Judge, cost: float, offset: float) -> None:
        self.bound, self.cost, self.offset = judge.bound, cost, offset
        self.best: np.ndarray | None = None

    @property
    def cutoff(self) -> float:
        return inf if self.cost == inf else self.cost - LEAST_GAIN * abs(self.cost - self.offset)

    def settle(self, assignment: np.ndarray, bound: float) -> float:
        self.best, self.cost = assignment, bound
        return bound
