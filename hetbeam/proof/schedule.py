"""Turn every draw's beams into a schedule's plan, or say what is wrong with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetbeam.conic.parts import rows_of
from hetbeam.conic.program import key_of
from hetbeam.network import physics
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.verification import Plan, bound_faults, row_faults, verified


@dataclass(frozen=True)
class SchedulePlan:
    """Beams for every draw that were verified against a model."""

    objective: float
    active: np.ndarray  # bool, periods × stations
    draws: list[Plan]
    x: np.ndarray  # a value for each of the problem's columns
    problem: ScheduleProblem


def verified_schedule(
    problem: ScheduleProblem, x: np.ndarray, beams: Sequence[np.ndarray]
) -> SchedulePlan | list[str]:
    """The plan with these beams for each draw and the other variables as in x, or its faults."""
    if not np.isfinite(x).all():
        return ["the values are not all finite"]
    plans, faults = [], list[str]()
    for draw, own in zip(problem.draws, beams, strict=True):
        found = verified(draw.problem, x[draw.columns], own)
        if isinstance(found, Plan):
            plans.append(found)
        else:
            faults += [f"{draw.name}: {fault}" for fault in found]
    return faults or linked(problem, x, plans)


def with_draws(problem: ScheduleProblem, x: np.ndarray, plans: Sequence[Plan]) -> np.ndarray:
    """x with each draw's own columns as its plan has them. So `radiated` is the beams' true power."""
    x, stations = x.copy(), problem.active.shape[1]
    for draw, plan in zip(problem.draws, plans, strict=True):
        x[draw.columns[stations:]] = [plan.values[key] for key in draw.problem.keys[stations:]]
    return x


def linked(problem: ScheduleProblem, x: np.ndarray, plans: Sequence[Plan]) -> SchedulePlan | list[str]:
    """Check the links between draws whose plans are verified already, each against its own problem."""
    program, x = problem.program, with_draws(problem, x, plans)
    active, waking = x[problem.active] > 0.5, list(problem.waking)
    faults = [
        f"{draw.name}: other stations are awake than in its period"
        for draw, plan in zip(problem.draws, plans, strict=True)
        if (plan.active != active[draw.period]).any()
    ]
    lower, upper = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    columns = problem.link_columns
    lower[columns], upper[columns] = program.lower[columns], program.upper[columns]
    faults += bound_faults(program, x, lower, upper, abs(x))
    values = program.A @ x + program.b
    slack = values[rows_of(waking)]
    faults += [f"'{waking[i].name}' is broken" for i in np.flatnonzero(slack < -physics.TOLERANCE)]
    if not faults:  # Pyomo's rows are slow to check, so begin with the one that looks worst
        rows = [cone.rows.start for cone in problem.added]
        worst = [problem.added[i] for i in np.argsort(values[rows])[:1]]
        faults = row_faults(program, x, worst) or row_faults(program, x, problem.added)
    if problem.original and not faults:
        standard = [
            key_of(cone.source)
            for draw in problem.draws
            for rows in draw.problem.radio.standard.values()
            for cone in rows.values()
        ]
        faults = problem.original.faults(problem.values(x), standard)
    return faults or SchedulePlan(problem.objective_at(x), active, list(plans), x, problem)
