"""From the state of a schedule's run to its result."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from hetbeam.api.results import account_of, all_on_power
from hetbeam.conic.implied import implied_bounds
from hetbeam.network import physics
from hetbeam.network.result import Stop, negated_account
from hetbeam.network.schedule import wakes
from hetbeam.network.schedule_result import DrawResult, PeriodResult, ScheduleResult
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.schedule import SchedulePlan
from hetbeam.run.schedule import ScheduleRun


def schedule_result_of(run: ScheduleRun, method: str) -> ScheduleResult:
    ledger, problem = run.ledger, run.problem
    if ledger.bound == -inf:
        ledger.raise_bound(_box_bound(problem))
    result = ScheduleResult("unknown", method, run.roles.used, schedule=problem.schedule)
    account_of(result, run, is_exact=True)
    if result.stop_reason is Stop.STALLED and not ledger.was_refuted:
        if ledger.faults:
            run.note(f"A pattern that might be better failed verification: {ledger.faults[0]}.")
        elif not run.stopped:
            run.note("The gap stays open: the solvers' answers were too inexact to prove more.")
    if plan := ledger.plan:
        result.periods = _periods(run, plan)
        result.waking_wh = float(
            (wakes(plan.active, problem.schedule.cyclic) @ problem.schedule.wake_wh).sum()
        )
        result.energy_wh = _running_wh(result.periods) + result.waking_wh
        result.all_on_energy_wh = _all_on_energy(run)
        result.values = _new_values(plan)
    return negated_account(result) if problem.is_maximised else result


def _all_on_energy(run: ScheduleRun) -> float | None:
    """If an edit keeps stations from all being awake, each draw still has a power with all awake."""
    problem, total = run.problem, 0.0
    if run.ledger.all_awake:
        return _running_wh(_periods(run, run.ledger.all_awake))
    awake = np.ones(problem.active.shape[1], dtype=bool)
    for t, period in enumerate(problem.schedule.periods):
        powers = []
        for draw in problem.draws_of(t):
            part = run.part(draw.problem)
            part.stopped = run.stopped
            if (power := all_on_power(part)) is None:
                return None
            powers.append(power)
        total += period.hours * float(np.mean(powers or problem.standing_w(t, awake)))
    return total


def _box_bound(problem: ScheduleProblem) -> float:
    """The least objective within the bounds that the links imply for each variable."""
    program = problem.program
    lower, upper = implied_bounds(replace(program, nonconic=[]), problem.added, problem.box())
    costed = np.flatnonzero(program.cost)
    cost = program.cost[costed]
    return float(program.offset + cost @ np.where(cost > 0, lower[costed], upper[costed]))


def _periods(run: ScheduleRun, plan: SchedulePlan) -> list[PeriodResult]:
    problem = plan.problem
    draws: list[list[DrawResult]] = [[] for _ in plan.active]
    for draw, own in zip(problem.draws, plan.draws, strict=True):
        network, beams = draw.problem.network, own.beams
        power_w = float(physics.drawn_w(network, own.active, beams).sum())
        sinr_db = physics.decibels(physics.sinr(network, beams))
        draws[draw.period].append(
            DrawResult(beams, power_w, sinr_db, physics.radiated_w(network, beams), own.ranks)
        )
    periods = []
    for t, (period, awake) in enumerate(zip(problem.schedule.periods, plan.active, strict=True)):
        power_w = float(np.mean([draw.power_w for draw in draws[t]] or problem.standing_w(t, awake)))
        periods.append(PeriodResult(period.name, period.hours, run.names(awake), power_w, draws[t]))
    return periods


def _running_wh(periods: list[PeriodResult]) -> float:
    return sum(period.hours * period.power_w for period in periods)


def _new_values(plan: SchedulePlan) -> dict[str, float]:
    """Of the variables that the beams and the patterns do not determine."""
    problem = plan.problem
    is_stored = problem.is_new.copy()
    for draw in problem.draws:
        is_stored[draw.columns[draw.problem.stored_columns]] = True
    variables = [(problem.program.variables[j], plan.x[j]) for j in np.flatnonzero(is_stored)]
    return {variable.name: float(value) for variable, value in variables if not isinstance(variable, str)}
