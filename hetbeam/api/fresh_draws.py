"""`evaluate`: what a plan's stations cost, and how often they fail, on draws that it was not fitted to."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf, nan
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from hetbeam.api.building import read_any
from hetbeam.api.extending import Extension
from hetbeam.decomposition.schedules.draws import draw_obstacle, fastest_oracle
from hetbeam.errors import InputError, Refusal
from hetbeam.files.results import load_result
from hetbeam.network import physics, tables
from hetbeam.network.result import Result
from hetbeam.network.schedule import Schedule
from hetbeam.network.schedule_result import ScheduleResult
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.verification import bound_faults, row_faults
from hetbeam.run.schedule import ScheduleRun

if TYPE_CHECKING:
    import pandas as pd


def evaluate(
    fresh: Any,
    result: ScheduleResult | Result | str | Path,
    *,
    extend: Extension | Iterable[Extension] = (),
    uncertainty: float | None = None,
) -> pd.DataFrame:
    """Keep a plan's stations, and find the best beams for each draw of another schedule.

    Args:
        fresh: A `Schedule`, its file or its model. The result must have a period of each of its names.
        result: The plan, or its file. One network's plan is tried in every period.
        extend: The extensions that each draw must meet, as in `solve`.
        uncertainty: As in `solve`. The default is what the result was solved for.

    Returns:
        A row for each period: `hours`; `draws`; `failed`, the number that are proven to have no beams;
        `undecided`, the number with neither verified beams nor that proof; `failed_share`; `power_w`, the
        mean over the draws that were served; and `planned_w`, which the result states.

    Raises:
        Refusal: An edit ties draws together, or adds integers to them.
    """
    result = load_result(result) if isinstance(result, str | Path) else result
    if not isinstance(result, Result | ScheduleResult):
        raise InputError(f"result is a {type(result).__name__}: give what solve() returns, or its file.")
    if result.status not in ("optimal", "feasible"):
        raise InputError(f"The result has no plan to evaluate: its status is {result.status}.")
    if uncertainty is None and not isinstance(fresh, BlockData):
        uncertainty = result.uncertainty
    with PauseGC():
        problem = read_any(fresh, extend, uncertainty, needs_beams=False)
    if not isinstance(problem, ScheduleProblem):
        raise InputError("The fresh draws are one network, not a schedule: make one with draws=N.")
    patterns, planned = _plan_for(problem.schedule, result)
    _check_links(problem, patterns)
    run = ScheduleRun(problem)
    rows = [_try_period(run, t, pattern) | {"planned_w": planned[t]} for t, pattern in enumerate(patterns)]
    return tables.frame({column: [row[column] for row in rows] for column in rows[0]})


def _plan_for(schedule: Schedule, result: ScheduleResult | Result) -> tuple[np.ndarray, np.ndarray]:
    """Periods × stations, and each period's power as planned."""
    names = [period.name for period in schedule.periods]
    plans: dict[str, Any] = (
        dict.fromkeys(names, result) if isinstance(result, Result) else {p.name: p for p in result.periods}
    )
    for name in names:
        if name not in plans:
            raise InputError(
                f"The result has no period {name!r}: name the fresh periods as the planned ones."
            )
        for station in sorted(set(plans[name].active) - set(schedule.station_names)):
            raise InputError(
                f"period {name!r}: the result wakes {station!r}, which is no station of the fresh draws. "
                "Give draws of the same stations."
            )
    draws = [result] if isinstance(result, Result) else [d for p in result.periods for d in p.draws]
    counts = {len(draw.radiated_w) for draw in draws if draw.radiated_w is not None}
    for count in counts - {0, len(schedule.station_names)}:
        raise InputError(
            f"The result is of {count} stations, but the fresh draws have {len(schedule.station_names)}. "
            "Give draws of the same stations."
        )
    patterns = np.array([np.isin(schedule.station_names, plans[name].active) for name in names])
    return patterns, np.array([plans[name].power_w for name in names], dtype=float)


def _check_links(problem: ScheduleProblem, patterns: np.ndarray) -> None:
    """Rules on the stations are checked. Other links would keep a draw from being solved alone."""
    program, obstacle = problem.program, problem.obstacle or draw_obstacle(problem)
    is_open = program.lower < program.upper
    is_open[problem.active] = is_open[problem.wakes] = False
    for cone in problem.added:
        if not obstacle and is_open[program.columns_in(cone)].any():
            obstacle = f"'{cone.name}' links draws or periods by more than which stations are awake"
    if obstacle:
        raise Refusal(f"evaluate finds each draw's beams on their own, but {obstacle}. Leave that edit out.")
    x = problem.point(patterns)
    lower, upper = x.copy(), x.copy()
    columns = np.r_[problem.active, problem.wakes]
    lower[columns], upper[columns] = program.lower[columns], program.upper[columns]
    for fault in bound_faults(program, x, lower, upper, abs(x)) + row_faults(program, x, problem.added):
        raise InputError(
            f"The result's stations do not suit the edits: {fault}. Give those it was solved with."
        )


def _try_period(run: ScheduleRun, t: int, pattern: np.ndarray) -> dict[str, Any]:
    period, draws = run.problem.schedule.periods[t], run.problem.draws_of(t)
    powers, failed = [], 0
    for draw in draws:
        outcome = fastest_oracle(draw.problem, run).solve(pattern.astype(float))
        if outcome.plan:
            powers.append(physics.drawn_w(draw.problem.network, pattern, outcome.plan.beams).sum())
        elif outcome.bound == inf:
            failed += 1
    return {
        "period": period.name,
        "hours": period.hours,
        "draws": len(draws),
        "failed": failed,
        "undecided": len(draws) - len(powers) - failed,
        "failed_share": failed / max(len(draws), 1),
        "power_w": np.mean(powers) if powers else nan if draws else run.problem.standing_w(t, pattern),
    }
