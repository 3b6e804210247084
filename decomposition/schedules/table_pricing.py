"""Bound many patterns of one period: by the cuts that are known, and then by the kernel."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from hetbeam.decomposition.schedules.table_cuts import DrawCuts, Patterns
from hetbeam.decomposition.schedules.table_kernel import Stack
from hetbeam.kernel.problem import KernelProblem

FIRST_CUTS = 16  # of each draw: most patterns fall to the first few, and are spared the rest
LEAST_PAIRS = 192  # in a call of the kernel: with fewer, numpy's overhead is most of its time
ALL_CUTS = 2**30


class Pricing:
    """The cuts of a period's draws, and the kernels that make more."""

    def __init__(self, draws: list[DrawCuts], rng: np.random.Generator) -> None:
        self.draws, self.rng = draws, rng
        self.pairs = 0  # of a draw and a pattern, priced so far
        kinds: dict[tuple[int, int], dict[int, KernelProblem]] = defaultdict(dict)
        for number, draw in enumerate(draws):
            if draw.kernel is not None:
                kinds[Stack.kind(draw.kernel)][number] = draw.kernel
        self.stacks = [(np.array([*kind]), Stack([*kind.values()])) for kind in kinds.values()]

    def price(self, awake: np.ndarray, values: np.ndarray, room: np.ndarray) -> None:
        """Raise `values`, as draws × patterns, a few draws at a time, until a pattern's sum fills its `room`.

        The draws come in a random order, so that all of them gather cuts.
        """
        least = 1
        for numbers, stack in self.stacks:
            order = self.rng.permutation(len(numbers))
            while len(order) and len(alive := np.flatnonzero(total_of(values) < room)):
                count = max(least, LEAST_PAIRS // len(alive))
                block, order, least = order[:count], order[count:], 2 * count
                members, patterns = np.repeat(block, len(alive)), np.tile(alive, len(block))
                known = values[numbers[members], patterns]
                with np.errstate(invalid="ignore"):
                    enough = known + (room - total_of(values))[patterns]
                found = stack.cuts(members, awake[patterns], enough)
                values[numbers[members], patterns] = np.maximum(known, found.bounds)
                self.pairs += len(members)
                for i, number in enumerate(numbers[block]):
                    own = slice(i * len(alive), (i + 1) * len(alive))
                    self.draws[number].add_pairs(found[own], awake[alive], enough[own])


class Sheet:
    """A bound for each draw at each of some patterns, and how many of the draws' cuts it includes."""

    def __init__(self, draws: list[DrawCuts], places: np.ndarray, awake: np.ndarray) -> None:
        self.draws, self.places, self.patterns = draws, places, Patterns(awake)
        self.values = np.repeat([draw.floor for draw in draws], len(places)).reshape(len(draws), len(places))
        self.seen, self.step = np.zeros((len(draws), 3), dtype=int), FIRST_CUTS

    def advance(self, step: int | None = None) -> bool:
        """Apply some more cuts, and say if there were any."""
        step, self.step = step or self.step, min(2 * self.step, ALL_CUTS)
        draws = zip(self.draws, self.values, self.seen, strict=True)
        return sum(draw.apply(self.patterns, values, seen, step) for draw, values, seen in draws) > 0

    def keep(self, kept: np.ndarray) -> None:
        if not kept.all():
            self.places, self.values = self.places[kept], self.values.compress(kept, axis=1)
            self.patterns = Patterns(self.patterns.awake[kept])


def total_of(values: np.ndarray) -> np.ndarray:
    """The sum over the draws. One infeasible draw outweighs another of which nothing is known."""
    with np.errstate(invalid="ignore"):
        total = values.sum(axis=0)
    return np.where(np.isnan(total), np.inf, total)
