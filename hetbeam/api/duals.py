"""Fill a model's `dual` Suffix, with the final stations and other integers held fixed.

As in Pyomo, a dual is the objective's change for one more unit on the row's bound.
"""

from __future__ import annotations

from collections import defaultdict
from math import inf
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException

from hetbeam.conic.program import Cone, Program, key_of
from hetbeam.decomposition.oracles.choice import cut_obstacle
from hetbeam.decomposition.oracles.conic import ConicOracle
from hetbeam.errors import Refusal
from hetbeam.models.cloning import variables_in
from hetbeam.network.result import Stop
from hetbeam.problem.problem import Problem
from hetbeam.run.budget import Budget
from hetbeam.run.run import Run

GAP = 1e-7  # of the pattern's own solve


def dual_suffix(model: Any) -> Any:
    suffix = model.component("dual")
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.active and suffix.import_enabled() else None


def load_duals(model: Any, run: Run) -> None:
    """The plan's values must be in the model already. Duals of an earlier solve never stay."""
    if (suffix := dual_suffix(model)) is None:
        return
    suffix.clear()
    if not run.ledger.plan or run.stopped is Stop.INTERRUPTED:
        return
    try:
        problem, y = _solve_final_pattern(run)
    except Refusal as refusal:
        run.note(f"'dual' stays empty: {refusal}")
        return
    except KeyboardInterrupt:
        run.note("'dual' stays empty: its solve was interrupted.")
        return
    program, sign = problem.program, -1 if problem.is_maximised else 1
    rewritten = problem.original.rewritten if problem.original else {}
    cones_of = defaultdict(list)
    for cone in program.cones:
        cones_of[key_of(cone.source)].append(cone)
    column_of = {key: j for j, key in enumerate(problem.keys)}
    for row in model.component_data_objects(pyo.Constraint, active=True):
        key = key_of(row)
        cones = cones_of[rewritten.get(key, key)]  # type: ignore[index]
        if key not in rewritten and any(cone.bound_sign for cone in cones):
            dual = -sum(c.bound_sign * y[c.rows.start] / program.factors.get(c, 1.0) for c in cones)
        else:
            dual = _by_gradient(row, _force(program, cones, y), column_of)
        suffix[row] = sign * float(dual) + 0.0


def _solve_final_pattern(run: Run) -> tuple[Problem, np.ndarray]:
    """The multipliers of the plan's pattern, from a conic solver."""
    plan, problem = run.ledger.plan, run.problem.with_beams()
    assert plan is not None
    if run.ledger.parts_are_edited:
        raise Refusal("the master or the subproblem is edited.")
    if obstacle := cut_obstacle(problem):
        raise Refusal(f"{obstacle}.")
    pattern = np.array([plan.values.get(problem.keys[j], 0.0) for j in problem.integers])
    solver = run.roles.registry.choose("subproblem", problem.program.needs()).for_our_own_use()
    outcome = ConicOracle(problem, run.side_run(problem, Budget(), gap=GAP), solver).solve(pattern)
    if outcome.duals is None or outcome.bound == inf:
        raise Refusal(f"{solver.name} found no duals for the final stations.")
    return problem, outcome.duals


def _force(program: Program, cones: list[Cone], y: np.ndarray) -> np.ndarray:
    """For each continuous column, the part of its cost that these cones balance."""
    force = np.zeros(len(program.cost))
    for cone in cones:
        force += y[cone.rows] @ program.A[cone.rows]
    return np.where(program.integer, 0.0, force)


def _by_gradient(row: Any, force: np.ndarray, column_of: dict[Any, int]) -> float:
    """For a row that became a cone of another shape. Its gradient is parallel to that cone's force."""
    variables = [v for v in variables_in(row.body) if not v.fixed and key_of(v) in column_of]
    if not (force.any() and variables):
        return 0.0
    try:
        gradient = np.array(differentiate(row.body, wrt_list=variables, mode=Modes.reverse_numeric))
    except (ArithmeticError, DifferentiationException, ValueError):  # a kink, such as the tip of a cone
        return 0.0
    along = force[[column_of[key_of(variable)] for variable in variables]]
    return float(along @ along / slope) if (slope := gradient @ along) else 0.0
