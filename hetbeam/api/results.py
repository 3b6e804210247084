"""From the state of a run to its Result, and back into the Pyomo model."""

from __future__ import annotations

from math import inf, isfinite
from typing import Any

import numpy as np

from hetbeam.kernel.pattern import solve_pattern
from hetbeam.methods.table import EXACT
from hetbeam.network import physics
from hetbeam.network.result import Result
from hetbeam.proof.verification import Plan
from hetbeam.run.run import Run


def result_of(run: Run, method: str) -> Result:
    structure, plan = run.structure, run.plan
    network = structure.network
    result = Result("unknown", method, run.solvers, iterations=run.iterations, network=network)
    if run.faults and not run.is_closed:
        run.note(_doubt(run))
    elif method in EXACT and not (run.is_closed or run.at_limit() or "Interrupted." in run.notes):
        run.note(
            "The gap stays open: the solvers' answers were too inexact to prove more. Try another solver."
        )
    result.notes, result.history = run.notes, run.history
    if plan is None:
        result.status = "infeasible" if run.bound == inf else "unknown"
        result.bound = float(run.bound) if isfinite(run.bound) else None
        return result

    # Verification allows 1e-6, so a plan may be a hair below a true bound. More means a solver erred.
    if run.bound > plan.objective + 1e-4 * run.span + 1e-9 * abs(plan.objective) and run.bound < inf:
        run.note("The solver's bound was above a verified plan, so it was discarded.")
        run.bound = -inf
    result.status = "optimal" if run.is_closed else "feasible"
    result.objective, result.active, result.beams = plan.objective, run.names(plan.active), plan.beams
    if run.bound > -inf:
        result.bound = float(min(run.bound, plan.objective))
        result.gap = (plan.objective - result.bound) / (run.span or 1)
    result.radiated_w = physics.radiated_w(network, plan.beams)
    result.drawn_w = physics.drawn_w(network, plan.active, plan.beams)
    result.power_w = float(result.drawn_w.sum())
    result.sinr_db = physics.decibels(physics.sinr(network, plan.beams))
    result.all_on_power_w = _all_on_power(run)
    result.prices, result.ranks = plan.prices, plan.ranks
    for j in structure.stored_columns:
        variable, key = structure.program.variables[j], structure.keys[j]
        if key in plan.values and not isinstance(variable, str):
            result.values[variable.name] = plan.values[key]
    return result


def _doubt(run: Run) -> str:
    note = f"A pattern that might be better failed verification: {run.faults[0]}."
    program, radiated = run.structure.program, run.structure.layout.radiated
    for cone in run.structure.added:
        if f"'{cone.name}'" in run.faults[0] and np.isin(program.columns_in(cone), radiated).any():
            return (
                f"{note} A row cannot be met by slack in 'radiated', which is reset to the beams' true power."
            )
    return note


def _all_on_power(run: Run) -> float | None:
    structure = run.structure
    beams = run.all_on.beams if run.all_on else None
    awake = np.ones(len(structure.capped), dtype=bool)
    if beams is None and structure.relaxation and not structure.kernel_obstacle:
        beams = solve_pattern(structure.relaxation, awake).beams
    return None if beams is None else float(physics.drawn_w(structure.network, awake, beams).sum())


def load_into_model(model: Any, plan: Plan) -> None:
    components = {name: model.find_component(name) for name in {name for name, _ in plan.values}}
    for (name, index), value in plan.values.items():
        if components[name] is not None and not components[name][index].fixed:
            components[name][index].set_value(value, skip_validation=True)
