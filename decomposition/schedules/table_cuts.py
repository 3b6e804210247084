"""What is known of one draw at every pattern, in a form that bounds many patterns in one product."""

from __future__ import annotations

from functools import cached_property
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.table_kernel import PairCuts
from hetbeam.problem.problem import Problem
from hetbeam.proof.certificates import UNLIMITED, Certificate, Cuts
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.stations import station_minimum

SINGLE_ERROR = 1e-5  # of a sum of positive terms in single precision: 24 of them lose 2e-6 at most
SINGLE_RANGE = (1e-30, 1e30)
DOUBLE_ERROR = 2e-14  # of each term of a linear cut
CAPS_MATTER = 1.001  # a linear cut is kept if it passes the reciprocal one by this factor
BLOCK_ENTRIES = 2**18  # cuts × patterns in one product


class DrawCuts:
    """Bounds on θ: the draw's share of the objective, less its cost on `active`.

    A reciprocal cut is θ ≥ 1/(row·a). A linear row acts on (a, 1 − a, 1), so that it stays exact at its own
    pattern beside a huge coefficient. It is at most θ, or for a limit, at most 0 at a feasible pattern.
    """

    def __init__(self, problem: Problem) -> None:
        shortcuts, stations = problem.shortcuts, len(problem.integers)
        self.cost = problem.program.cost[problem.integers]
        self.kernel = shortcuts.relaxation if shortcuts.objective_fits_kernel else None
        self.is_exact = self.kernel is not None and self.kernel.coherent and not shortcuts.kernel_obstacle
        # Then waking a station only widens the beams' choice.
        self.is_monotone = not shortcuts.edit_obstacle and len(problem.added) == len(problem.rules.cones)
        self.floor = -inf if self.kernel is None else 0.0
        self.reciprocal = np.zeros((0, stations), np.float32)
        self.linear = self.limits = np.zeros((0, 2 * stations + 1))

    def add_pairs(self, found: PairCuts, awake: np.ndarray, enough: np.ndarray) -> None:
        """Linear cuts are slow to apply. One is kept if caps bind and the reciprocal cut is not `enough`."""
        assert self.kernel is not None
        price, cap = self.kernel.price, self.kernel.cap
        is_cut = found.c > 0
        found, awake, enough = found[is_cut], awake[is_cut], enough[is_cut]
        with np.errstate(over="ignore"):
            rows = (found.g / found.c[:, None]) ** 2 * ((1 + SINGLE_ERROR) * (cap > 0) / price)
        usable = np.maximum(rows[rows.max(axis=1) < SINGLE_RANGE[1]], SINGLE_RANGE[0])
        self.reciprocal = np.concatenate([self.reciprocal, usable], dtype=np.float32)
        uncapped = 1 / np.maximum((rows * awake).sum(axis=1), SINGLE_RANGE[0])
        is_capped = (found.bounds > CAPS_MATTER * uncapped) & (uncapped < enough)
        if is_capped.any():
            short, served = (found[is_capped & (np.isinf(found.bounds) == is_short)] for is_short in (1, 0))
            optimality = Cuts(served.c, station_minimum(served.g, price, cap)[0])
            self._add(optimality, Cuts(short.c, -short.g * np.sqrt(cap)))

    def add_outcome(self, outcome: Outcome, awake: np.ndarray) -> None:
        """Of the many multiples of each cut, keep those that are best within two changes of the pattern."""
        certificate = outcome.certificate
        if outcome.bound == inf and self.is_monotone:
            certificate += Certificate.wake_another(awake, len(awake))
        cuts = certificate.optimality
        cuts = Cuts(cuts.values - cuts.centres @ self.cost, cuts.coefficients - self.cost, cuts.centres)
        if self.is_exact:  # the kernel's own cuts say as much
            cuts = cuts[[]]
        elif len(cuts):
            flips = np.eye(len(awake) + 1, len(awake), dtype=bool)
            near = awake ^ (flips[:, None] | flips).reshape(-1, len(awake))
            far = np.tri(len(awake) + 1, len(awake), -1, dtype=bool)
            probes = Patterns(np.concatenate([near, awake | far, awake & far]))
            cuts = cuts[np.unique((_rows_of(cuts) @ probes.both).argmax(axis=0))]
        self._add(cuts, certificate.feasibility[certificate.feasibility.heights > 0])

    def _add(self, optimality: Cuts, feasibility: Cuts) -> None:
        self.linear = np.concatenate([self.linear, _rows_of(optimality)])
        self.limits = np.concatenate([self.limits, _rows_of(feasibility)])

    def apply(self, patterns: Patterns, bounds: np.ndarray, seen: np.ndarray, most: int) -> bool:
        """Raise `bounds` by `most` more cuts of each kind. `seen` counts them. Say if there were any."""
        kinds: list[np.ndarray] = [self.reciprocal, self.linear, self.limits]
        reciprocal, linear, limits = (rows[n : n + most] for rows, n in zip(kinds, seen, strict=True))
        counts = [len(reciprocal), len(linear), len(limits)]
        if not any(counts):
            return False
        seen += counts
        width = max(64, BLOCK_ENTRIES // max(counts))
        for start in range(0, len(bounds), width):
            part = slice(start, start + width)
            own = bounds[part]
            if len(reciprocal):
                supply = np.maximum((reciprocal @ patterns.single[:, part]).min(axis=0), SINGLE_RANGE[0])
                np.maximum(own, 1 / supply, out=own)
            if len(linear):
                best = (linear @ patterns.both[:, part]).max(axis=0)
                np.maximum(own, best, out=own, where=best > -1e-6 * UNLIMITED)
            if len(limits):
                own[(limits @ patterns.both[:, part]).max(axis=0) > 0] = inf
        return True


class Patterns:
    """Some patterns, as the columns that cuts act on."""

    def __init__(self, awake: np.ndarray) -> None:
        self.awake = awake

    @cached_property
    def single(self) -> np.ndarray:
        return self.awake.astype(np.float32).T

    @cached_property
    def both(self) -> np.ndarray:
        return np.column_stack([self.awake, ~self.awake, np.ones(len(self.awake))]).T


def _rows_of(cuts: Cuts) -> np.ndarray:
    """Each entry is lowered by what rounding could add to it."""
    rows = np.column_stack(
        [cuts.coefficients * (1 - cuts.centres), -cuts.coefficients * cuts.centres, cuts.values]
    )
    return rows - DOUBLE_ERROR * abs(rows)
