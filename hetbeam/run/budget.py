"""The time and the iterations that a solve may spend."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from math import inf

from hetbeam.network.result import Stop


@dataclass
class Budget:
    seconds: float = inf
    max_iterations: int | None = None
    started: float = field(default_factory=time.perf_counter)
    iterations: int = 0  # spent so far: nodes in a tree, convex solves otherwise
    parent: Budget | None = None

    @property
    def deadline(self) -> float:
        """On the clock of time.perf_counter."""
        return self.started + self.seconds

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return self.seconds - self.elapsed

    @property
    def iterations_left(self) -> float:
        return inf if self.max_iterations is None else self.max_iterations - self.iterations

    def limit_reached(self) -> Stop | None:
        if self.remaining <= 0:
            return Stop.TIME_LIMIT
        return Stop.ITERATION_LIMIT if self.iterations_left <= 0 else None

    def child(self, seconds: float = inf, at_least: float = 0.0) -> Budget:
        """A budget for a side task: `seconds` of what is left. It gets `at_least` even past the deadline."""
        return Budget(min(seconds, max(self.remaining, at_least)), parent=self)

    def refund(self, seconds: float) -> None:
        """Give back time that should not count, such as a first compilation."""
        self.seconds += seconds
        if self.parent:
            self.parent.refund(seconds)
