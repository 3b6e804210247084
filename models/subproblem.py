"""The Benders subproblem: the best beams for one pattern of awake stations, and its phase-1 form."""

from collections.abc import Collection
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import InequalityExpression, polynomial_degree, replace_expressions

from hetbeam.errors import InputError
from hetbeam.models import split
from hetbeam.models.cloning import variables_in
from hetbeam.models.hermitian import HermitianPSD

# Phase 1 relaxes every row but these, which beams of zero always meet.
HARD_ROWS = ("power_cap", "radiation", "phase", "covariance_psd")


def build_subproblem(model: Any, active: Collection[str] | None = None) -> pyo.ConcreteModel:
    """The rows of `model` that hold a continuous variable.

    `active` names the awake stations, and fixes them. Benders leaves it out, and sets each pattern in turn.
    """
    sub = split.copy_of(model, "subproblem")
    for row in split.rows(sub):
        if split.on_integers_alone(row):
            row.deactivate()
    _, continuous_cost = split.take_objective(sub)
    sub.subproblem_cost = pyo.Objective(expr=continuous_cost)

    # Rows for the subproblem alone go here.

    if active is not None:
        for name in active:
            if name not in sub.stations:
                raise InputError(f"active: there is no station {name!r}.")
        for s in sub.stations:
            sub.active[s].fix(int(s in active))
    return sub


def build_phase_one(subproblem: Any) -> pyo.ConcreteModel:
    """The least shortfall that makes the pattern feasible. Above 0, its duals prove infeasibility."""
    phase_one = split.copy_of(subproblem, "phase_one")
    split.take_objective(phase_one)
    soft = [row for row in split.rows(phase_one) if row.parent_component().name not in HARD_ROWS]

    relief = phase_one.relief = pyo.Block()
    shortfall = relief.shortfall = pyo.Var(within=pyo.NonNegativeReals)
    relief.least_shortfall = pyo.Objective(expr=shortfall)
    relief.imbalance = pyo.VarList()  # of each two-sided row
    relief.imbalance_limit = pyo.ConstraintList()

    for row in soft:
        # An SINR row's shortfall counts in units of its noise.
        is_sinr = row.parent_component().name == "sinr" and row.index() in phase_one.users
        noise = phase_one.noise_power[row.index()] if is_sinr else 1
        if row.ctype is HermitianPSD:
            for i in range(row.order - 1 if is_sinr else 0, row.order):
                if (i, i) in row.re:
                    row.re[i, i] = row.re[i, i].expr + noise * shortfall
        elif isinstance(row.expr, InequalityExpression):
            left, right = row.expr.args
            if polynomial_degree(right) in (0, 1):  # otherwise the row would stop being a cone
                unit = _missed_without_beams(row) if is_sinr else 1
                row.set_value(left - unit * shortfall <= right)
        else:
            imbalance = relief.imbalance.add()
            row.set_value((row.lower, row.body + imbalance, row.upper))
            relief.imbalance_limit.add(imbalance <= shortfall)
            relief.imbalance_limit.add(-shortfall <= imbalance)
    return phase_one


def _missed_without_beams(row: Any) -> float:
    """The noise amplitude in an SINR row's own units, or 1 if the row holds with every variable at 0."""
    left, right = row.expr.args
    excess = replace_expressions(left - right, {id(variable): 0 for variable in variables_in(row.expr)})
    return max(pyo.value(excess), 0) or 1
