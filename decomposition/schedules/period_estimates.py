"""Quick costs of a period's patterns and of the moves between them. No bound and no plan rests on these."""

from __future__ import annotations

import time
from dataclasses import dataclass
from math import inf

import numpy as np

from hetbeam.decomposition.schedules.period_quick import QuickDraw, compile_once
from hetbeam.decomposition.tree.compiled.moves import compile_moves, estimate_moves
from hetbeam.kernel.problem import KernelProblem
from hetbeam.problem.rules import Rules
from hetbeam.run.budget import Budget

TOLERANCE = 0.02  # in log SINR. The cost's error is of the second order.
CAP_STEPS = 12
CAP_ERROR = 0.01  # in a weight: a pattern whose weights still move by more seems to break a cap
LIFT = 3.0  # see `estimate_moves`
MAX_MOVES = 500_000  # entries of the arrays of moves that are kept
MAX_REMEMBERED = 20_000  # patterns


@dataclass(frozen=True)
class Moves:
    """Changes in θ from one pattern. One that seems infeasible has inf."""

    one: np.ndarray  # for each station, if it alone changes state
    two: np.ndarray  # stations × stations, if both do


class Estimates:
    """θ is the draws' amplifier cost, in the standard problems that relax them."""

    def __init__(self, kernels: list[KernelProblem], rules: Rules, budget: Budget) -> None:
        self.draws, self.rules = [QuickDraw(kernel) for kernel in kernels], rules
        self._rows = np.vstack([rules.A, rules.antennas])
        self._sides = np.r_[-rules.b - rules.slack, rules.least_antennas]
        self._known: dict[bytes, float] = {}
        self._moves: dict[bytes, Moves] = {}
        self._starts = [draw.first_powers(1.0 * rules.upper) for draw in self.draws]
        if kernels:
            compile_once(kernels[0], budget)
            started = time.perf_counter()
            compile_moves()
            if (spent := time.perf_counter() - started) > 1:
                budget.refund(spent)

    def costs(self, patterns: np.ndarray) -> np.ndarray:
        """θ of each row."""
        if len(self._known) > MAX_REMEMBERED:
            self._known.clear()
        keys = [pattern.tobytes() for pattern in patterns]
        if new := {key: i for i, key in enumerate(keys) if key not in self._known}:
            fresh = patterns[list(new.values())]
            total = np.where(self.rules.allow(fresh), 0.0, inf)
            for draw, start in zip(self.draws, self._starts, strict=True):
                hopeful = total < inf
                total[hopeful] += _solved(draw, fresh[hopeful], start)[0]
            self._known.update(zip(new, total.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def shares(self, cost: np.ndarray, upper: np.ndarray, steps: int = 15) -> np.ndarray:
        """How much of each station the continuous relaxation wakes, roughly."""
        a = 1.0 * upper[None]
        powers = [draw.first_powers(a) for draw in self.draws]
        for _ in range(steps):
            pairs = zip(self.draws, powers, strict=True)
            saving = sum((draw.cuts(a, draw.weight, q, 0.1)[1] for draw, q in pairs), 0 * a)
            with np.errstate(all="ignore"):
                a = upper * np.where(cost > 0, np.clip(a * np.sqrt(saving / cost), 1e-4, 1), 1.0)
        return a[0]

    def moves(self, pattern: np.ndarray) -> Moves:
        """From a feasible pattern. Later costs start from its uplink powers."""
        key = pattern.tobytes()
        self._moves[key] = found = self._moves.pop(key, None) or self._estimated(pattern)
        if len(self._moves) > 2 + MAX_MOVES / found.two.size:
            del self._moves[next(iter(self._moves))]
        return found

    def _estimated(self, pattern: np.ndarray) -> Moves:
        leaving, joining = np.flatnonzero(pattern), np.flatnonzero(~pattern)
        changes = np.zeros((len(leaving) + 1, len(joining) + 1))
        for d, draw in enumerate(self.draws):
            (cost,), (q,), (weight,) = _solved(draw, pattern[None], self._starts[d])
            if cost < inf:
                self._starts[d] = q
                q = q[np.argsort(draw.order)]
                with np.errstate(all="ignore"):
                    changes += estimate_moves(
                        draw.problem, pattern, weight, q, LIFT * q.mean(), leaving, joining
                    )
        changes[~np.isfinite(changes)] = inf
        one = np.zeros(len(pattern))
        one[leaving], one[joining] = changes[:-1, -1], changes[-1, :-1]
        two = np.where(pattern[:, None] | pattern, one[:, None] + one, np.minimum(one[:, None], one))
        two[np.ix_(leaving, joining)], two[np.ix_(joining, leaving)] = changes[:-1, :-1], changes[:-1, :-1].T
        for row, spare in zip(self._rows, self._rows @ pattern - self._sides, strict=True):
            step = np.where(pattern, -row, row)
            one[step < -spare] = two[step[:, None] + step < -spare] = inf
        return Moves(one, two.astype(np.float32))


def _solved(draw: QuickDraw, patterns: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each pattern's θ, uplink powers and weights."""
    a, q = 1.0 * patterns, np.tile(start, (len(patterns), 1))
    weights, costs = np.tile(draw.weight, (len(a), 1)), np.full(len(a), inf)
    most, rows = a @ (draw.problem.price * draw.problem.cap), np.arange(len(a))
    for step in range(CAP_STEPS):
        powers = q[rows]
        c, saving, weight = draw.cuts(a[rows], weights[rows], powers, TOLERANCE)
        cost, moved = c - (a[rows] * saving).sum(axis=1), abs(weight - weights[rows]) > CAP_ERROR * weight
        is_done = (c > 0) & ~moved.any(axis=1)
        costs[rows[is_done]] = cost[is_done]
        q[rows], weights[rows] = powers, weight
        rows = rows[~is_done & (cost <= most[rows]) & ((c > 0) | (step == 0))]
        if not len(rows):
            break
    return costs, q, weights
