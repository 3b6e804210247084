"""Solve the draws of a period under one pattern, and turn a pattern for each period into a plan."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

import numpy as np

from hetbeam.decomposition.oracles.choice import cut_obstacle, open_oracle
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.decomposition.schedules.polish import completions
from hetbeam.problem.draws import Draw, DrawProblem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.schedule import SchedulePlan, linked
from hetbeam.proof.verification import Plan
from hetbeam.run.schedule import ScheduleRun

KEPT_PATTERNS = 16  # of each period: an outcome holds beams and many cuts
LEAST_PRICE = 1e-6  # of a draw's highest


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
    """For a problem with no `draw_obstacle`. A pattern is a bool for each station.

    Where a link holds a draw's `radiated`, no beams are best on their own: they then save power.
    """

    def __init__(self, run: ScheduleRun) -> None:
        self.run, self.problem = run, run.problem
        self._oracles: dict[Draw, Oracle] = {}
        self._solved: list[dict[bytes, list[Outcome]]] = [{} for _ in self.problem.active]

    def oracle(self, draw: Draw) -> Oracle:
        if draw not in self._oracles:
            cost = self.problem.program.cost
            is_linked = np.isin(draw.radiated, self.problem.coupled).any()
            self._oracles[draw] = fastest_oracle(
                _with_prices(draw, cost) if is_linked else draw.problem, self.run
            )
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

    def plans(self, patterns: np.ndarray, prices: np.ndarray | None = None) -> list[Plan] | None:
        """Each draw's own best under its period's pattern, if all have one.

        `prices`, on the schedule's columns, stand in for the objective's on `radiated`.
        """
        plans, ledger = [], self.run.ledger
        for period, pattern in enumerate(patterns):
            draws = self.problem.draws_of(period)
            if prices is None:
                outcomes = self.solve(period, pattern)
            else:
                oracles = (fastest_oracle(_with_prices(draw, prices), self.run) for draw in draws)
                outcomes = [oracle.solve(1.0 * pattern) for oracle in oracles]
            for draw, outcome in zip(draws, outcomes, strict=False):
                if not outcome.plan:
                    if outcome.bound < inf and not ledger.faults:
                        ledger.faults = [f"{draw.name}: {fault}" for fault in outcome.faults]
                    return None
                plans.append(outcome.plan)
        return plans

    def offer(
        self, patterns: np.ndarray, x: np.ndarray | None = None, prices: np.ndarray | None = None
    ) -> SchedulePlan | None:
        """Verify the schedule with these patterns, and put it in the ledger. x has any new integers."""
        if (plans := self.plans(patterns, prices)) is None:
            return None
        problem, best = self.problem, None
        point, is_whole = problem.point(patterns), problem.is_new & problem.program.integer
        if x is not None:
            point[is_whole] = x[is_whole]
        if problem.path_obstacle:
            candidates: Iterable[SchedulePlan | list[str]] = completions(self.run, problem, point, plans)
        else:
            candidates = [linked(problem, point, plans)]
        for number, found in enumerate(candidates):
            if isinstance(found, SchedulePlan):
                best = best if best and best.objective <= found.objective else found
                if number:  # the links' variables were solved for
                    break
        self.run.ledger.offer(best)
        return best


def _with_prices(draw: Draw, prices: np.ndarray) -> DrawProblem:
    """Power that is free still costs a little, so that the beams waste none."""
    problem = draw.problem
    cost, radiated = problem.program.cost.copy(), problem.radio.form.radiated
    price = prices[draw.radiated]
    cost[radiated] = (
        np.maximum(price, LEAST_PRICE * price.max()) if price.max() > 0 else 1 / problem.network.efficiency
    )
    return problem.with_cost(cost)
