"""From the state of a run to its Result, and back into the Pyomo model."""

from __future__ import annotations

from dataclasses import replace
from math import inf, isfinite
from typing import Any

import numpy as np

from hetbeam.conic.program import key_of, name_of
from hetbeam.decomposition.oracles.robust_solver import RobustSolver
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.methods.table import EXACT
from hetbeam.models.cloning import variables_in
from hetbeam.network import physics
from hetbeam.network.result import Result, Step, Stop, negated
from hetbeam.network.schedule_result import ScheduleResult
from hetbeam.problem.original import Original, Values
from hetbeam.problem.problem import Problem
from hetbeam.proof.plain_bounds import box_bound
from hetbeam.proof.verification import BrokenRow, Plan
from hetbeam.run.run import BaseRun, Run


def result_of(run: Run, method: str) -> Result:
    for note in run.problem.original.notes if run.problem.original else ():
        run.note(note)
    result = _minimised_result(run, method)
    if result.status == "unknown" and (row := _nonconvex_on_beams(run.problem)):
        run.note(
            f"'{row}' is not convex in the beams. A received power is linear in their covariances: "
            'write the row on build(network, form="covariances").'
        )
    return negated(result) if run.problem.is_maximised else result


def _nonconvex_on_beams(problem: Problem) -> str | None:
    form = problem.radio.form
    beams = {id(form.variables[j]) for j in form.amplitudes} if problem.program.nonconic else set()
    for row in problem.program.nonconic:
        if any(id(variable) in beams for variable in variables_in(row.body)):
            return name_of(row.source)
    return None


def _minimised_result(run: Run, method: str) -> Result:
    ledger, plan = run.ledger, run.ledger.plan
    if ledger.bound == -inf and (method in EXACT or run.stopped):
        ledger.raise_bound(box_bound(run.problem))
    result = Result("unknown", method, run.roles.used, network=run.problem.network)
    account_of(result, run, method in EXACT)
    if not (ledger.is_closed or ledger.was_refuted):
        if ledger.faults:
            run.note(_doubt(run))
        elif result.stop_reason is Stop.STALLED and not run.stopped:  # or else the method has said why
            run.note(_why_stalled(run.problem))
    if plan:
        _describe(result, run, plan)
    return result


def account_of(result: Result | ScheduleResult, run: BaseRun, is_exact: bool) -> None:
    """Fill in the status, the bounds and the effort. Notes that the run gets later reach the result too."""
    ledger = run.ledger
    result.iterations, result.stop_reason = run.budget.iterations, _stop_reason(run, is_exact)
    if ledger.was_refuted and not ledger.is_closed:
        run.note("The solver's bound was above a verified plan, so it was discarded.")
    result.notes = run.notes
    used = [record for solver in run.roles.registry.values() for record in solver.records.values()]
    used.sort(key=lambda record: record.role)
    result.solver_records = [run.claim] if run.claim else [replace(record) for record in used]
    result.history = [_within(step, ledger.bound) for step in run.history]

    bound = min(ledger.bound, ledger.objective)
    result.bound = float(bound) if isfinite(bound) else None
    if ledger.plan is None:
        result.status = "infeasible" if ledger.is_infeasible else "unknown"
        return
    result.status, result.objective = "optimal" if ledger.is_closed else "feasible", ledger.objective
    if result.bound is not None:
        result.gap = (ledger.objective - result.bound) / (ledger.span or 1)


def _stop_reason(run: BaseRun, is_exact: bool) -> Stop:
    if run.ledger.is_closed:
        return Stop.PROVED
    if is_exact:
        run.at_limit()  # a search may end at a limit without asking
    return run.stopped or (Stop.STALLED if is_exact else Stop.FINISHED)


def _within(step: Step, bound: float) -> Step:
    """A bound that was later withdrawn does not stay in the history."""
    if step.bound is None or step.bound <= bound:
        return step
    return replace(step, bound=bound if bound > -inf else None)


def _describe(result: Result, run: Run, plan: Plan) -> None:
    problem, network = run.problem, run.problem.network
    result.active, result.beams = run.names(plan.active), plan.beams
    result.radiated_w = physics.radiated_w(network, plan.beams)
    result.drawn_w = physics.drawn_w(network, plan.active, plan.beams)
    result.power_w = float(result.drawn_w.sum())
    result.sinr_db = physics.decibels(physics.sinr(network, plan.beams))
    if changed := [cone for cone in problem.added if key_of(cone.source)[0] == "sinr"]:
        run.note(
            f"'{changed[0].name}' is changed, but sinr_db is still computed from the channel and the noise."
        )
    result.all_on_power_w = all_on_power(run)
    result.prices, result.ranks = plan.prices, plan.ranks
    for j in problem.stored_columns:
        variable, key = problem.program.variables[j], problem.keys[j]
        if key in plan.values and not isinstance(variable, str):
            result.values[variable.name] = plan.values[key]


def _why_stalled(problem: Problem) -> str:
    if (problem.program.cost[problem.radio.form.radiated] < 0).any():
        return (
            f"The gap stays open: '{problem.objective.name}' rewards 'radiated'. The bound lets that exceed "
            "the beams' power, and a plan does not."
        )
    return "The gap stays open: the solvers' answers were too inexact to prove more. Try another solver."


def _doubt(run: Run) -> str:
    problem, fault = run.problem, run.ledger.faults[0]
    note = f"A pattern that might be better failed verification: {fault}."
    for cone in problem.added:
        on_radiated = np.isin(problem.program.columns_in(cone), problem.radio.form.radiated).any()
        if on_radiated and isinstance(fault, BrokenRow) and fault.name == cone.name:
            return (
                f"{note} A row cannot be met by slack in 'radiated', which is reset to the beams' true power."
            )
    return note


def all_on_power(run: Run) -> float | None:
    problem, shortcuts = run.problem, run.problem.shortcuts
    beams = run.ledger.all_awake.beams if run.ledger.all_awake else None
    awake = np.ones(len(problem.radio.capped), dtype=bool)
    if beams is None and shortcuts.relaxation and not shortcuts.kernel_obstacle:
        beams = solve_pattern(shortcuts.relaxation, awake).beams
    elif beams is None and shortcuts.relaxation and not shortcuts.edit_obstacle:
        solver = RobustSolver(
            run.side_run(problem, run.budget.child()), problem.network, problem.radio.served
        )
        beams = None if run.stopped is Stop.INTERRUPTED else solver.all_awake_beams(shortcuts.relaxation)
    return None if beams is None else float(physics.drawn_w(problem.network, awake, beams).sum())


def load_into_model(model: Any, original: Original | None, values: Values) -> None:
    values = original.own_values(values) if original else values
    components = {name: model.find_component(name) for name in {name for name, _ in values}}
    for (name, index), value in values.items():
        if components[name] is not None and not components[name][index].fixed:
            components[name][index].set_value(value, skip_validation=True)
