"""`solve`: read the model, run a method, and report what was verified."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterable, Mapping
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from hetbeam.api.building import read_any
from hetbeam.api.duals import load_duals
from hetbeam.api.explaining import explain as explain_infeasibility
from hetbeam.api.extending import Extension
from hetbeam.api.results import load_into_model, result_of
from hetbeam.api.schedules import named_stations, solve_schedule, start_of
from hetbeam.errors import InputError
from hetbeam.interrupts import held
from hetbeam.methods.routing import Route
from hetbeam.methods.table import METHODS
from hetbeam.network.result import Result, Step, Stop
from hetbeam.network.schedule_result import ScheduleResult
from hetbeam.problem.problem import Problem
from hetbeam.run.budget import Budget
from hetbeam.run.roles import Roles
from hetbeam.run.run import DEFAULT_GAP, Run, Settings
from hetbeam.run.schedule import ScheduleRun
from hetbeam.solvers.registry import Registry, load_registry


def solve(
    problem: Any,
    *,
    method: str = "auto",
    solver: str | None = None,
    master: str | None = None,
    subproblem: str | None = None,
    cuts: str = "perspective",
    extend: Extension | Iterable[Extension] = (),
    uncertainty: float | None = None,
    gap: float | None = None,
    abs_gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
    seed: int = 0,
    start: Collection[str] | None = None,
    options: Mapping[str, Any] | None = None,
    solver_options: Mapping[str, Any] | None = None,
    solvers_file: str | Path | None = None,
    tuning: bool = True,
    log: bool = False,
    master_model: Any = None,
    subproblem_model: Any = None,
    explain: bool = True,
    progress: Callable[[Step], None] | None = None,
) -> Result | ScheduleResult:
    """Find the plan of least power, verify it, and bound how far it can be from the optimum.

    Infeasibility is a status, not an exception. At a limit or Ctrl-C, the best verified plan comes back.

    Args:
        problem: A `Network`, a `Schedule`, a file of either, or a model from `build`. A model gets the plan
            loaded into it.
        method: `auto`, `tree`, `benders`, `monolithic`, `subgradient`, a baseline, or one you registered.
        solver: A solver, which fills every role that it can.
        master: The solver of Benders' master.
        subproblem: The solver of each pattern's convex problem.
        cuts: `perspective` or `paper`, for Benders.
        extend: Files, functions `extend(model, network)` or names of shipped extensions, which edit the
            model first. Their edits stay in a model that you give. If a later call gives one again, it is
            taken back and applied afresh.
        uncertainty: Each user's error radius, as a share of their channel's norm.
        gap: Stop at this relative gap. It is 1e-4, unless only `abs_gap` is given.
        abs_gap: Stop at this gap in the objective's units, which are W unless it was edited.
        time_limit: Seconds, model building included.
        max_iterations: The most nodes in branch and bound, or else convex solves.
        threads: How many the tree or a solver may use.
        seed: For solvers, and for methods that draw at random.
        start: Names of the stations to try first. A model that was solved before starts from its last plan.
        options: The method's own options.
        solver_options: Native options, as `{solver: {option: value}}` or `{"solver:option": value}`.
            The solver can be left out if only one is named.
        solvers_file: A YAML file that adds to solvers.yaml, or changes its entries.
        tuning: Whether solvers get the settings in solvers.yaml. If not, they run at their own defaults.
        log: Whether solvers print their own logs.
        master_model: An edited result of `hetbeam.models.build_master`.
        subproblem_model: An edited result of `hetbeam.models.build_subproblem`.
        explain: Whether to diagnose an infeasible problem, which takes further solves.
        progress: Called with each step of the history.

    Returns:
        A `Result`, or a `ScheduleResult` for a schedule.

    Raises:
        InputError: A file, an argument or an edit is wrong.
        Refusal: This method or solver cannot take the model. The message names the component.
    """
    started = time.perf_counter()
    _check_choice("method", method, ["auto", *METHODS])
    _check_choice("cuts", cuts, ["perspective", "paper"])
    _check_numbers(Real, 0, gap=gap, abs_gap=abs_gap, time_limit=time_limit, uncertainty=uncertainty)
    _check_numbers(Integral, 1, max_iterations=max_iterations, threads=threads)
    _check_numbers(Integral, 0, seed=seed)
    _check_switches(tuning=tuning, log=log)
    if not isinstance(options or {}, Mapping):
        raise InputError(f"options is {options!r}: give a mapping from options to values.")
    budget = Budget(
        inf if time_limit is None else float(time_limit), max_iterations and int(max_iterations), started
    )
    roles = Roles(load_registry(solvers_file, tuning, log), solver, master, subproblem)
    named = {chosen.name for chosen in roles.named.values()}
    tuned = _apply_native_options(roles.registry, solver_options or {}, named)

    in_parts = master_model is not None or subproblem_model is not None or cuts == "paper"
    # Another's solver gets the model's own rows. Otherwise the route builds them if its method needs them.
    needs_beams = in_parts or any(s.adapter not in ("kernel", "arrow") for s in roles.named.values())
    with PauseGC():  # the collector would scan the growing model again and again
        read = read_any(problem, extend, uncertainty, needs_beams)
    if gap is None:
        gap = DEFAULT_GAP if abs_gap is None else 0.0
    settings = Settings(
        gap=float(gap),
        abs_gap=float(abs_gap or 0.0),
        cuts=cuts,
        threads=threads and int(threads),
        seed=int(seed) % 2**31,
        start=_start(read, start) if isinstance(read, Problem) else start_of(read, start),
        options=options or {},
        master_model=master_model,
        subproblem_model=subproblem_model,
        progress=_negating(progress) if progress and read.is_maximised else progress,
    )
    result: Result | ScheduleResult
    if isinstance(read, Problem):
        result = _solve_network(Run(read, settings, roles, budget), method, problem, explain, tuned | named)
    else:
        result = solve_schedule(
            ScheduleRun(read, settings, roles, budget), method, problem, explain, tuned | named
        )
    result.uncertainty, result.seconds = uncertainty and float(uncertainty), budget.elapsed
    return result


def _solve_network(run: Run, method: str, problem: Any, explain: bool, expected: set[str]) -> Result:
    """If `problem` is a model, the plan is loaded into it. The `expected` solvers should get some work."""
    read, route = run.problem, Route(method)
    try:
        if (read.lower > read.upper).any():
            run.ledger.raise_bound(inf)
        else:
            route.follow(run)
    except KeyboardInterrupt:
        run.stop(Stop.INTERRUPTED)
    run.note_idle(expected)

    with held():  # the search is over, so Ctrl-C could only lose its result
        result = result_of(run, route.method)
        if run.ledger.plan and isinstance(problem, BlockData):
            load_into_model(problem, read.original, run.ledger.plan.values)
    if isinstance(problem, BlockData):
        load_duals(problem, run)
    if result.status == "infeasible" and explain:
        result.explanation, result.target_drop_db = explain_infeasibility(run, route)
    return result


def _negating(progress: Callable[[Step], None]) -> Callable[[Step], None]:
    return lambda step: progress(step.negated())


def _check_choice(field: str, value: str, choices: list[str]) -> None:
    if value not in choices:
        raise InputError(f"{field} is {value!r}: use one of {', '.join(choices)}.")


def _check_switches(**values: Any) -> None:
    for field, value in values.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{field} is {value!r}: give True or False.")


def _check_numbers(kind: type, least: int, **values: Any) -> None:
    for field, value in values.items():
        number: Any = value
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, kind) or not number >= least
        ):
            number = "whole number" if kind is Integral else "number"
            raise InputError(f"{field} is {value!r}: give a {number} of {least} or more.")


def _apply_native_options(registry: Registry, options: Mapping[str, Any], named: set[str]) -> set[str]:
    """Return the solvers that got any."""
    if not isinstance(options, Mapping):
        raise InputError(f"solver_options is {options!r}: give a mapping from options to values.")
    tuned = set()
    for key, value in options.items():
        if not isinstance(value, Mapping):
            owner, _, option = str(key).rpartition(":")
            if not owner and len(named) != 1:
                raise InputError(f"Say which solver the option {key!r} is for, as in 'scip:{key}'.")
            key, value = owner or next(iter(named)), {option: value}
        name = registry.named(key).name
        registry[name] = registry[name].with_options(value)
        tuned.add(name)
    return tuned


def _start(problem: Problem, names: Collection[str] | None) -> np.ndarray | None:
    stations = problem.network.station_names
    if names is None:
        values = [problem.program.variables[j].value for j in problem.radio.form.active]
        return None if None in values else np.array(values) > 0.5
    return named_stations(stations, names)
