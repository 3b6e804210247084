"""The part of `solve` that is a schedule's own."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from hetbeam.api.duals import dual_suffix
from hetbeam.api.results import load_into_model
from hetbeam.api.schedule_results import schedule_result_of
from hetbeam.errors import InputError
from hetbeam.interrupts import held
from hetbeam.network.result import Stop
from hetbeam.network.schedule_result import ScheduleResult
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.run.schedule import ScheduleRun


def solve_schedule(
    run: ScheduleRun, method: str, given: Any, explain: bool, expected: set[str]
) -> ScheduleResult:
    """If `given` is a model, the plan is loaded into it. The `expected` solvers should get some work."""
    # Imported here, so that one network never waits for the schedules' searches and their solvers.
    from hetbeam.api.schedule_explaining import explain_schedule
    from hetbeam.methods.schedules import ScheduleRoute

    route = ScheduleRoute(method)
    try:
        route.follow(run)
    except KeyboardInterrupt:
        run.stop(Stop.INTERRUPTED)
    run.note_idle(expected)
    with held():  # the search is over, so Ctrl-C could only lose its result
        result = schedule_result_of(run, route.method)
        if isinstance(given, BlockData):
            if plan := run.ledger.plan:
                load_into_model(given, plan.problem.original, plan.problem.values(plan.x))
            if (suffix := dual_suffix(given)) is not None:
                suffix.clear()
                run.note("'dual' stays empty: it is filled for one network, not for a schedule.")
    if result.status == "infeasible" and explain:
        result.explanation = explain_schedule(run)
    return result


def start_of(problem: ScheduleProblem, names: Collection[str] | None) -> np.ndarray | None:
    """The same stations in every period, or else the model's last plan."""
    stations = problem.schedule.station_names
    if names is None:
        values = [problem.program.variables[j].value for j in problem.active.ravel()]
        return None if None in values else np.reshape(values, problem.active.shape) > 0.5
    return np.tile(named_stations(stations, names), (len(problem.active), 1))


def named_stations(stations: tuple[str, ...], names: Iterable[str]) -> np.ndarray:
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in stations:
            raise InputError(
                f"start names {name!r}, which is no station: list the stations that begin awake."
            )
    return np.array([name in names for name in stations])
