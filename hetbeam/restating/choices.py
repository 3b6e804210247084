"""Logical constraints, disjunctions and special ordered sets, as rows on binaries."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import Any

import pyomo.core as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import unique_component_name
from pyomo.gdp import Disjunct

from hetbeam.conic.assembly import bounds_of
from hetbeam.conic.implied import implied_bounds
from hetbeam.conic.program import key_of
from hetbeam.errors import Refusal
from hetbeam.models.cloning import variables_in
from hetbeam.models.container import schedule_of
from hetbeam.problem.original import disjunctions_of, members_of
from hetbeam.problem.problem import Problem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.restating.copy import Copy


def _transform(name: str, copy: Copy, target: Any) -> None:
    from pyomo.environ import TransformationFactory  # this loads Pyomo's plugins, which takes a while

    TransformationFactory(name).apply_to(copy.model, targets=[target])


def restate_logic(copy: Copy) -> None:
    """Pyomo's normal form adds no binary for a plain rule, so the tree can take one on `active`."""
    rules = list(copy.every(pyo.LogicalConstraint))
    if not rules:
        return
    booleans = list(copy.every(pyo.BooleanVar))
    for rule in rules:
        with _refusing(rule):
            _transform("core.logical_to_linear", copy, rule)
    held = copy.add("fixed_booleans", pyo.ConstraintList())
    for boolean in booleans:
        if (binary := boolean.get_associated_binary()) is not None:
            copy.original.stand_ins[key_of(boolean)] = key_of(binary)
            copy.original.booleans.add(key_of(boolean))
            if boolean.fixed:  # Pyomo does not pass that on to a binary that the user associated
                held.add(binary == int(bool(boolean.value)))


def restate_disjunctions_and_sets(copy: Copy) -> None:
    disjunctions, sets = disjunctions_of(copy.model), list(copy.every(pyo.SOSConstraint))
    if not (disjunctions or sets):
        return
    bounds = _Bounds(copy.model)
    for ordered in sets:
        _restate_set(ordered, bounds)
    for disjunction in disjunctions:
        _restate_disjunction(copy, disjunction, bounds)


class _Bounds:
    """Those that the model's other rows imply. A big M comes from them, so none is guessed."""

    def __init__(self, model: Any) -> None:
        problem = (ScheduleProblem if schedule_of(model) else Problem)(model, rows_alone=True)
        self._column_of = problem.program.column_of
        self._lower, self._upper = implied_bounds(problem.program, problem.added, problem.box())

    def of(self, variable: Any) -> tuple[float, float]:
        j = self._column_of.get(id(variable))
        if j is None or self._lower[j] > self._upper[j]:  # if they cross, the solve will find no plan
            return bounds_of(variable)
        return float(self._lower[j]), float(self._upper[j])


def _restate_set(ordered: Any, bounds: _Bounds) -> None:
    """One binary for each window of neighbours. A member is 0 unless the chosen window holds it."""
    members, level = members_of(ordered), ordered.level
    ordered.deactivate()
    if len(members) <= level:
        return
    block = pyo.Block(concrete=True)
    name = f"{ordered.parent_component().local_name}_as_binaries"
    ordered.parent_block().add_component(unique_component_name(ordered.parent_block(), name), block)
    block.window = pyo.Var(range(len(members) - level + 1), within=pyo.Binary)
    block.rows = pyo.ConstraintList()
    block.rows.add(sum(block.window.values()) == 1)
    for place, variable in enumerate(members):
        lower, upper = bounds.of(variable)
        if lower == -inf or upper == inf:
            raise Refusal(f"'{variable.name}' in '{ordered.name}' has no bounds: give it both.")
        is_open = sum(block.window[first] for first in block.window if first <= place < first + level)
        block.rows.add(variable <= max(upper, 0) * is_open)
        if lower < 0:
            block.rows.add(variable >= lower * is_open)


def _restate_disjunction(copy: Copy, disjunction: Any, bounds: _Bounds) -> None:
    """By Pyomo's big-M transformation, which reads the variables' own bounds and any `BigM` suffix."""
    inside = (pyo.Block, Disjunct)
    rows = (
        row
        for part in disjunction.disjuncts
        for row in part.component_data_objects(pyo.Constraint, active=True, descend_into=inside)
    )
    variables = {id(v): v for row in rows for v in variables_in(row.expr)}.values()
    stated = [variable.bounds for variable in variables]
    for variable in variables:
        variable.bounds = tuple(None if abs(side) == inf else side for side in bounds.of(variable))
    with _refusing(disjunction):
        _transform("gdp.bigm", copy, disjunction)
    for variable, own in zip(variables, stated, strict=True):  # a bound on a beam would count as an edit
        variable.bounds = own


@contextmanager
def _refusing(component: Any) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, KeyError, NotImplementedError, PyomoException, TypeError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise Refusal(f"Pyomo cannot write '{component.name}' as rows on binaries: {reason}") from None
