"""The Benders master: which stations are awake, with the cost of their beams estimated by cuts."""

from typing import Any

import pyomo.core as pyo

from hetbeam.models import split


def build_master(model: Any) -> pyo.ConcreteModel:
    """The rows of `model` that hold integers alone, and a list of cuts for Benders to fill.

    It is unbounded until a cut, or a bound that you set, holds `subproblem_cost` up.
    """
    master = split.copy_of(model, "master")
    integer_cost, _ = split.take_objective(master)
    split.keep_integer_part(master)

    master.subproblem_cost = pyo.Var()  # θ: the subproblem's optimum, bounded from below by the cuts
    master.cuts = pyo.ConstraintList()
    master.estimate = pyo.Objective(expr=integer_cost + master.subproblem_cost)

    # Rows for the master alone go here.

    return master
