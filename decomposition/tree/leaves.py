"""The patterns that the relaxation could not rule out, and the judge who knows their true cost.

The tree may search a standard problem that only relaxes the true one: at every pattern, the true cost
is at least the standard cost. A leaf is a pattern whose standard cost is below the best true plan.
"""

from __future__ import annotations

import heapq
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

MAX_REMEMBERED = 500_000  # settled patterns, about 60 MB. Forgetting one only risks judging it twice.
MAX_OUTDATED = 10_000  # entries of a heap, beyond which it is cleared of them


@dataclass(frozen=True)
class Leaf:
    active: np.ndarray  # bool, for each station
    bound: float  # on the true cost: the best known so far
    uplink: np.ndarray | None = None  # about the relaxation's uplink powers, to start a solve from
    effort: int = 0  # how often the judge has seen it before
    work_s: float = 0.0  # that the next look will take, if the judge has said


@dataclass(frozen=True)
class Verdict:
    """What a judge found at one pattern. Each cut is a row (constant, then one entry for each station)."""

    bound: float  # proven, on the true cost at this pattern; inf if it is infeasible
    cost: float = inf  # of a verified plan, which the judge keeps
    final: bool = True  # False asks for another look, with more effort, should the leaf still matter
    cost_cuts: np.ndarray | None = None  # each is at most the true cost, at every pattern
    feasibility_cuts: np.ndarray | None = None  # each is at most 0 at every feasible pattern
    work_s: float = 1e-3  # roughly what this look took: a formula and no clock, so that a search repeats
    next_work_s: float = 0.0  # the same for the next look. A dear one waits for the search to catch up.
    neighbours: Iterable[np.ndarray] = ()  # patterns to try next if this plan is the best, likeliest first
    halt: bool = False  # ends the search, with its bound as it stands


# It gets the leaf and the cutoff: a bound that reaches the cutoff is as good as any higher one.
Judge = Callable[[Leaf, float], Verdict]


class Leaves:
    """Any thread may add a leaf. It counts in the bound until the one judging thread settles it."""

    def __init__(self) -> None:
        self._waiting: dict[bytes, Leaf] = {}
        self._settled: set[bytes] = set()
        self._closed = inf  # the least bound of a settled leaf
        self._by_bound: list[tuple[float, bytes]] = []  # heaps, which may hold outdated entries
        self._by_power: list[tuple[float, bytes]] = []
        self._unseen: list[tuple[float, bytes]] = []
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def bound(self) -> float:
        """On every leaf so far. It does not rely on the heaps, which an interrupt may leave incomplete."""
        with self._lock:
            return min([self._closed, *(leaf.bound for leaf in self._waiting.values())])

    def add(self, leaf: Leaf, amplifier_power: float) -> None:
        key = _key(leaf.active)
        with self._lock:
            if key not in self._waiting and key not in self._settled:
                self._waiting[key] = leaf
                heapq.heappush(self._by_bound, (leaf.bound, key))
                heapq.heappush(self._unseen, (leaf.bound, key))
                heapq.heappush(self._by_power, (amplifier_power, key))

    def find(self, active: np.ndarray) -> Leaf | None:
        """The pattern's leaf, if it is waiting."""
        return self._waiting.get(_key(active))

    def cheapest(self) -> Leaf | None:
        """The waiting leaf of least bound."""
        return self._first(self._by_bound, lambda bound, leaf: leaf.bound == bound)

    def cheapest_unseen(self) -> Leaf | None:
        """The same among those that the judge has yet to see."""
        return self._first(self._unseen, lambda _, leaf: leaf.effort == 0)

    def safest(self) -> Leaf | None:
        """The waiting leaf that needs least amplifier power, and so is the likeliest to be feasible."""
        return self._first(self._by_power, lambda _, leaf: True)

    def _first(
        self, heap: list[tuple[float, bytes]], is_current: Callable[[float, Leaf], bool]
    ) -> Leaf | None:
        with self._lock:
            while heap:
                value, key = heap[0]
                leaf = self._waiting.get(key)
                if leaf is not None and is_current(value, leaf):
                    return leaf
                heapq.heappop(heap)
        return None

    def defer(self, leaf: Leaf, bound: float, work_s: float) -> None:
        """Let a leaf wait again, with a bound that is no lower."""
        key = _key(leaf.active)
        with self._lock:
            if bound > leaf.bound:
                heapq.heappush(self._by_bound, (bound, key))
            self._waiting[key] = replace(leaf, bound=bound, effort=leaf.effort + 1, work_s=work_s)

    def settle(self, leaf: Leaf, bound: float) -> None:
        """Be done with a leaf. Its bound stays, so one that was not decided keeps the gap open."""
        key = _key(leaf.active)
        with self._lock:
            self._closed = min(self._closed, bound)
            if len(self._settled) >= MAX_REMEMBERED:
                self._settled.clear()
            self._settled.add(key)
            del self._waiting[key]
            for heap in (self._by_power, self._unseen):
                if len(heap) > 2 * len(self._waiting) + MAX_OUTDATED:
                    heap[:] = sorted(entry for entry in heap if entry[1] in self._waiting)

    def discard_from(self, cutoff: float) -> None:
        with self._lock:
            hopeless = [leaf for leaf in self._waiting.values() if leaf.bound >= cutoff]
        for leaf in hopeless:
            self.settle(leaf, leaf.bound)


def _key(active: np.ndarray) -> bytes:
    return np.packbits(active).tobytes()
