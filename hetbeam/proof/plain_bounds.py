"""What can be proven of a model in a moment, before any search or after one that was stopped."""

from __future__ import annotations

from math import inf

import numpy as np
import pyomo.core as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr.visitor import replace_expressions

from hetbeam.conic.implied import implied_bounds
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.models.cloning import variables_in
from hetbeam.problem.problem import Problem


def is_plainly_infeasible(problem: Problem, awake: np.ndarray | None = None) -> bool:
    """Whether the model's relaxation has no plan on these stations, or on all that may wake.

    Waking never hurts the relaxation, so then it has none on fewer stations either.
    """
    kernel = problem.shortcuts.relaxation
    if kernel is None:
        return False
    return solve_pattern(kernel, problem.rules.upper if awake is None else awake).status == "infeasible"


def box_bound(problem: Problem) -> float:
    """The least objective within the bounds that the rows imply for each variable."""
    program = problem.program
    lower, upper = implied_bounds(program, problem.added, problem.radio.box(problem.lower, problem.upper))
    for row in program.nonconic:
        if row.epigraph is not None:
            lower[row.epigraph] = _least_of(row.body, program.column_of, lower, upper)
    costed = np.flatnonzero(program.cost)
    cost = program.cost[costed]
    return float(program.offset + cost @ np.where(cost > 0, lower[costed], upper[costed]))


def _least_of(expression: object, column_of: dict[int, int], lower: np.ndarray, upper: np.ndarray) -> float:
    """By Pyomo's interval arithmetic, on stand-ins that have these bounds."""
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

    boxes = pyo.ConcreteModel()
    boxes.x = pyo.Var(range(len(lower)), dense=False, bounds=lambda _, j: (lower[j], upper[j]))
    stand_ins = {id(variable): boxes.x[column_of[id(variable)]] for variable in variables_in(expression)}
    try:
        least = compute_bounds_on_expr(replace_expressions(expression, stand_ins))[0]
    except (ArithmeticError, PyomoException, ValueError):
        return -inf
    return -inf if least is None else least
