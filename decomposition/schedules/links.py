"""A schedule's linear links as a program of their own, and what prices on them prove."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from hetbeam.conic.implied import implied_bounds
from hetbeam.conic.parts import part_of
from hetbeam.conic.program import Cone
from hetbeam.conic.repair import ROUND_OFF, repair
from hetbeam.problem.schedule import ScheduleProblem


class Links:
    """Its columns are the problem's `link_columns`, so `active` comes first, and then the `shared` powers.

    A `radiated` is shared if a link holds it or the objective rewards it.
    """

    def __init__(self, problem: ScheduleProblem) -> None:
        whole = problem.program
        radiated = np.concatenate([draw.radiated for draw in problem.draws])
        self.shared = np.union1d(problem.coupled, radiated[whole.cost[radiated] < 0]).astype(int)
        self.columns = np.r_[problem.link_columns, self.shared]
        self.place = np.full(len(whole.cost), -1)
        self.place[self.columns] = np.arange(len(self.columns))
        lower, upper = problem.box()
        lower[self.shared] = 0
        self.cones = _needed(problem)  # the rows of `program`
        program = part_of(whole, self.cones, self.columns, self.place)
        self.program = replace(
            program, offset=whole.offset, lower=lower[self.columns], upper=upper[self.columns]
        )
        self.is_equation = np.array([cone.kind == "zero" for cone in program.cones], dtype=bool)
        self.is_shared = np.arange(len(self.columns)) >= len(problem.link_columns)
        self.is_period = self.is_shared | (np.arange(len(self.columns)) < problem.active.size)

        own = [cone for draw in problem.draws for cone in draw.problem.added]
        for draw in problem.draws if own else ():
            lower[draw.columns], upper[draw.columns] = implied_bounds(
                draw.problem.program, draw.problem.added, (lower[draw.columns], upper[draw.columns])
            )
        lower, upper = implied_bounds(whole, problem.links, (lower, upper))
        self._box = lower[self.columns], upper[self.columns]
        costed = np.flatnonzero(whole.cost)
        worst = np.where(whole.cost > 0, upper, lower)[costed]
        self.ceiling = whole.offset + float(whole.cost[costed] @ worst)  # no plan costs more

    def priced(self, y: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[float, np.ndarray]:
        """Price the links into the objective: a constant, and a price for each period's column.

        For any y, no plan within the bounds costs less than the constant plus the periods' least costs.
        """
        lower, upper = np.maximum(lower, self._box[0]), np.minimum(upper, self._box[1])
        program = replace(self.program, lower=lower, upper=upper)
        y = np.where(self.is_equation, y, np.maximum(y, 0))
        rates = self._rates(y)
        is_open = ~self.is_period & (np.isinf(lower) | np.isinf(upper))
        if np.isinf(_corners(rates, lower, upper)[is_open]).any():
            y = repair(program, y, program.cost, np.flatnonzero(is_open), np.ones(len(y), dtype=bool))
            rates = self._rates(y)
        prices = np.where(self.is_shared, np.maximum(rates, 0), np.where(self.is_period, rates, 0))
        rest = rates - prices
        terms = np.r_[program.offset, -y * program.b, rest * _corners(rest, lower, upper)]
        if not np.isfinite(terms).all():
            return -inf, prices
        sizes = abs(terms).sum() + (abs(y) @ abs(program.A))[self.is_period & ~self.is_shared].sum()
        return float(terms.sum() - ROUND_OFF * sizes), prices

    def _rates(self, y: np.ndarray) -> np.ndarray:
        program = self.program
        rates = program.cost - y @ program.A
        return np.where(abs(rates) <= ROUND_OFF * (abs(program.cost) + abs(y) @ abs(program.A)), 0.0, rates)


def _needed(problem: ScheduleProblem) -> list[Cone]:
    """The links, but for the upper limits on each `wakes` that nothing would raise."""
    program = problem.program
    is_raised = program.cost < 0
    for cone in problem.added:
        columns, coefficients = program.terms_of(cone.rows.start)
        is_raised[columns[(coefficients > 0) | (cone.kind == "zero")]] = True
    is_raised |= program.lower > 0

    def is_needed(cone: Cone) -> bool:
        wakes = problem.waking.get(cone)
        return wakes is None or is_raised[wakes] or problem.is_least_waking(cone)

    return list(filter(is_needed, problem.links))


def _corners(rates: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The bound that each rate points to."""
    return np.where(rates > 0, lower, np.where(rates < 0, upper, 0.0))
