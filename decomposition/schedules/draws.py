"""Solve the draws of a period under one pattern, and turn a pattern for each period into a plan."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.oracles.choice import cut_obstacle, open_oracle
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.problem.draws import Draw, DrawProblem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.schedule import SchedulePlan, linked
from hetbeam.proof.verification import Plan
from hetbeam.run.schedule import ScheduleRun

KEPT_PATTERNS = 16  # of each period: an outcome holds beams and many cuts


def draw_obstacle(problem: ScheduleProblem) -> str | None:
    """Why a pattern of `active` does not leave convex draws whose duals give cuts."""
    for draw in problem.draws:
        if len(added := draw.problem.integers[problem.active.shape[1] :]):
            return f"'{draw.problem.program.variables[added[0]].name}' is a new integer variable of one draw"
        if obstacle := cut_obstacle(draw.problem):
            return f"in {draw.name}, {obstacle}"
    return None


def fastest_oracle(problem: DrawProblem, run: ScheduleRun) -> Oracle:
    """It builds the beams in Pyomo only if it needs them."""
    shortcuts = problem.shortcuts
    is_standard = not shortcuts.edit_obstacle and (shortcuts.fits_robust_solver or not shortcuts.is_robust)
    problem = problem if is_standard else problem.with_beams()
    return open_oracle(problem, run.part(problem), fastest=True)


class Periods:
    """For a problem with no `draw_obstacle`. A pattern is a bool for each station."""

    def __init__(self, run: ScheduleRun) -> None:
        self.run, self.problem = run, run.problem
        self._oracles: dict[Draw, Oracle] = {}
        self._solved: list[dict[bytes, list[Outcome]]] = [{} for _ in self.problem.active]

    def oracle(self, draw: Draw) -> Oracle:
        if draw not in self._oracles:
            self._oracles[draw] = fastest_oracle(draw.problem, self.run)
        return self._oracles[draw]

    def solve(self, period: int, pattern: np.ndarray) -> list[Outcome]:
        """The draws' outcomes in order, up to the first that is infeasible."""
        solved, key = self._solved[period], np.asarray(pattern, dtype=bool).tobytes()
        outcomes = solved.pop(key, None)
        if outcomes is None:
            outcomes = []
            for draw in self.problem.draws_of(period):
                outcomes.append(self.oracle(draw).solve(np.asarray(pattern, dtype=float)))
                if outcomes[-1].bound == inf:
                    break
        solved[key] = outcomes
        if len(solved) > KEPT_PATTERNS:
            del solved[next(iter(solved))]
        return outcomes

    def plans(self, patterns: np.ndarray) -> list[Plan] | None:
        """Each draw's own best under its period's pattern, if all have one."""
        plans = []
        for period, pattern in enumerate(patterns):
            for draw, outcome in zip(
                self.problem.draws_of(period), self.solve(period, pattern), strict=False
            ):
                if not outcome.plan:
                    ledger = self.run.ledger
                    if outcome.bound < inf and not ledger.faults:
                        ledger.faults = [f"{draw.name}: {fault}" for fault in outcome.faults]
                    return None
                plans.append(outcome.plan)
        return plans

    def offer(self, patterns: np.ndarray) -> SchedulePlan | None:
        """Verify the schedule with these patterns, and put it in the ledger. New link variables stay at 0."""
        if (plans := self.plans(patterns)) is None:
            return None
        found = linked(self.problem, self.problem.point(patterns), plans)
        if not isinstance(found, SchedulePlan):
            return None
        self.run.ledger.offer(found)
        return found
