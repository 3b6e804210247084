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

from hetbeam.api.building import read_problem
from hetbeam.api.explaining import explain as explain_infeasibility
from hetbeam.api.extending import Extension
from hetbeam.api.results import load_into_model, result_of
from hetbeam.errors import InputError
from hetbeam.methods.routing import Route
from hetbeam.methods.table import METHODS, NEED_BEAMS
from hetbeam.network.result import Result, Step
from hetbeam.problem.problem import Structure
from hetbeam.run.run import Run, Settings
from hetbeam.solvers.registry import Registry, load_registry

DEFAULT_GAP = 1e-4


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
    master_model: Any = None,
    subproblem_model: Any = None,
    explain: bool = True,
    progress: Callable[[Step], None] | None = None,
) -> Result:
    """Solve a network, a network file or a built model. A model also gets the values loaded into it.

    Infeasibility is a status, not an exception. At a limit or Ctrl-C, the best verified plan comes back.

    method: `auto`, `tree`, `benders`, `monolithic`, `subgradient`, a baseline, or one that you registered.
    solver: fills every role that it can. `master` and `subproblem` name one role each.
    cuts: `perspective` or `paper`, for Benders.
    extend: files or functions `extend(model, network)` that edit the model first.
    uncertainty: each user's error radius, as a fraction of their channel's norm.
    gap, abs_gap: stop when either is met. `gap` is 1e-4 unless only `abs_gap` (in W) is given.
    time_limit: seconds, model building included.
    start: names of the stations to try first. A model that was solved before starts from its last plan.
    options: the method's own options.
    solver_options: native options, as {solver: {option: value}}, or flat for the one named solver.
    master_model, subproblem_model: edited results of `hetbeam.models.build_master` and `build_subproblem`.
    explain: whether to diagnose an infeasible problem, which takes further solves.
    progress: called with each step of the history.
    """
    started = time.perf_counter()
    _check_choice("method", method, ["auto", *METHODS])
    _check_choice("cuts", cuts, ["perspective", "paper"])
    _check_numbers(Real, 0, gap=gap, abs_gap=abs_gap, time_limit=time_limit, uncertainty=uncertainty)
    _check_numbers(Integral, 1, max_iterations=max_iterations, threads=threads)
    _check_numbers(Integral, 0, seed=seed)
    registry = load_registry(solvers_file)
    named = {registry.named(name).name for name in (solver, master, subproblem) if name is not None}
    tuned = _apply_native_options(registry, solver_options or {}, named)

    in_parts = master_model is not None or subproblem_model is not None or cuts == "paper"
    leaves_the_tree = method == "auto" and bool(named or options)
    needs_beams = method in NEED_BEAMS or in_parts or leaves_the_tree or bool(named - {"kernel"})
    with PauseGC():  # the collector would scan the growing model again and again
        structure = read_problem(problem, extend, uncertainty, needs_beams)
    settings = Settings(
        registry,
        solver=solver,
        master=master,
        subproblem=subproblem,
        cuts=cuts,
        gap=gap if gap is not None else DEFAULT_GAP if abs_gap is None else 0.0,
        abs_gap=abs_gap or 0.0,
        deadline=inf if time_limit is None else started + time_limit,
        max_iterations=max_iterations,
        threads=threads,
        seed=seed % 2**31,
        start=_start(structure, start),
        options=options or {},
        progress=progress,
    )
    run, route = Run(structure, settings, started), Route(method, master_model, subproblem_model)
    try:
        if (structure.lower > structure.upper).any():
            run.raise_bound(inf)
        else:
            route.follow(run)
    except KeyboardInterrupt:
        run.note("Interrupted.")
    for name in sorted((tuned | named) - set(run.solvers.values())):
        run.note(f"{name} had nothing to do in this solve.")

    result = result_of(run, route.method)
    result.uncertainty = uncertainty
    if run.plan and problem is structure.model:
        load_into_model(structure.model, run.plan)
    if result.status == "infeasible" and explain:
        result.explanation, result.target_drop_db = explain_infeasibility(run, route)
    result.seconds = time.perf_counter() - started
    return result


def _check_choice(field: str, value: str, choices: list[str]) -> None:
    if value not in choices:
        raise InputError(f"{field} is {value!r}: use one of {', '.join(choices)}.")


def _check_numbers(kind: type, least: int, **values: Any) -> None:
    for field, value in values.items():
        number: Any = value
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, kind) or not number >= least
        ):
            raise InputError(
                f"{field} is {value!r}: give a {'whole ' * (kind is Integral)}number of {least} or more."
            )


def _apply_native_options(registry: Registry, options: Mapping[str, Any], named: set[str]) -> set[str]:
    """Return the solvers that got any."""
    tuned = set()
    for key, value in options.items():
        if not isinstance(value, Mapping):
            if len(named) != 1:
                raise InputError(
                    f"Say which solver the option {key!r} is for, as in --solver-option scip:{key}={value}."
                )
            key, value = next(iter(named)), {key: value}
        name = registry.named(key).name
        registry[name] = registry[name].with_options(value)
        tuned.add(name)
    return tuned


def _start(structure: Structure, names: Collection[str] | None) -> np.ndarray | None:
    stations = structure.network.station_names
    if names is None:
        values = [structure.program.variables[j].value for j in structure.layout.active]
        return None if None in values else np.array(values) > 0.5
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in stations:
            raise InputError(
                f"start names {name!r}, which is no station: list the stations that begin awake."
            )
    return np.array([name in names for name in stations])
