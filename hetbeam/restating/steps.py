"""Read a model as it is, or restate a copy of it first."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

from hetbeam.conic.assembly import bounds_of
from hetbeam.conic.program import key_of
from hetbeam.errors import Refusal
from hetbeam.problem.original import disjunctions_of
from hetbeam.problem.problem import Problem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.restating import choices
from hetbeam.restating.copy import Copy
from hetbeam.restating.printed import restate_printed_rows


def problem_of(model: Any) -> Problem:
    """The model itself is never changed. A problem that is read from a copy has an `original`."""
    if _is_plain(model):
        problem = Problem(model)
        if not problem.program.nonconic:
            return problem
        copy = Copy(model)
        if not restate_printed_rows(copy, problem):
            return problem
        return Problem(copy.model, copy.original)

    copy = Copy(model)
    _minimise(copy)
    choices.restate_logic(copy)
    _restate_relaxed_stations(copy)
    choices.restate_disjunctions_and_sets(copy)
    problem = Problem(copy.model, copy.original)
    if problem.program.nonconic and restate_printed_rows(copy, problem):
        return Problem(copy.model, copy.original)
    return problem


def schedule_problem_of(model: Any) -> ScheduleProblem:
    """The same for a schedule. Its `active` stays binary, and a nonconvex row stays as it was written."""
    if _is_plain(model) or _relaxed(model):
        return ScheduleProblem(model)
    copy = Copy(model)
    _minimise(copy)
    choices.restate_logic(copy)
    choices.restate_disjunctions_and_sets(copy)
    return ScheduleProblem(copy.model, copy.original)


def _is_plain(model: Any) -> bool:
    others = model.component_data_objects((pyo.LogicalConstraint, pyo.SOSConstraint), active=True)
    return not (list(others) or disjunctions_of(model) or _maximised(model) or _relaxed(model))


def _maximised(model: Any) -> list[Any]:
    objectives = model.component_data_objects(pyo.Objective, active=True)
    return [objective for objective in objectives if not objective.is_minimizing()]


def _relaxed(model: Any) -> list[Any]:
    active = model.component("active")
    return [a for a in active.values() if a.is_continuous()] if isinstance(active, pyo.Var) else []


def _minimise(copy: Copy) -> None:
    for objective in _maximised(copy.model):
        # A row may use the objective as an expression, and must keep its sign.
        copy.substitute({id(objective): objective.expr})
        objective.set_value(-objective.expr)
        objective.set_sense(pyo.minimize)
        copy.original.is_maximised = True


def _restate_relaxed_stations(copy: Copy) -> None:
    """The methods need a binary `active`. So it stays awake, and a continuous `share` takes its place."""
    relaxed = _relaxed(copy.model)
    if not relaxed:
        return
    share = copy.add("share", pyo.Var([active.index() for active in relaxed]))
    replacements = {}
    for active in relaxed:
        lower, upper = bounds_of(active)
        if lower < 0 or upper > 1:
            raise Refusal(f"'{active.name}' must stay between 0 and 1: use the domain UnitInterval.")
        active.domain = pyo.Binary
        if lower == upper and upper in (0, 1):
            continue
        own = replacements[id(active)] = share[active.index()]
        own.bounds = lower, upper
        active.bounds = 0, 1
        active.fix(1)
        copy.original.stand_ins[key_of(active)] = key_of(own)
    if replacements:
        copy.substitute(replacements)
        copy.original.notes.append(
            "'active' is continuous, so the objective is that of a relaxation. "
            "The plan and its power count every relaxed station as awake."
        )
