"""`verify`: check a stored or returned result against a network or a schedule, from its beams."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hetbeam.api.building import read_any
from hetbeam.api.extending import Extension
from hetbeam.conic.program import Program, name_of
from hetbeam.errors import InputError
from hetbeam.files.results import load_result
from hetbeam.files.text import naming
from hetbeam.network import physics
from hetbeam.network.network import Network
from hetbeam.network.result import Result
from hetbeam.network.schedule import Schedule, quoted, wakes
from hetbeam.network.schedule_result import DrawResult, PeriodResult, ScheduleResult
from hetbeam.problem.problem import Problem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.schedule import SchedulePlan, verified_schedule
from hetbeam.proof.verification import Plan, verified

SAME_DB = 1e-3  # another tool's file may round its SINRs
SAME_POWER_W = 1e-12
SAME_BOUND = 1e-4  # another tool's bound is as inexact as its solver


def verify(
    problem: Any,
    result: Result | ScheduleResult | str | Path,
    *,
    extend: Extension | Iterable[Extension] = (),
    uncertainty: float | None = None,
) -> list[str]:
    """Check a plan from its beams: every target, cap and added row. This says nothing of its optimality.

    In a schedule that is every draw of every period, and the energy with its waking.

    Args:
        problem: A `Network`, a `Schedule`, a file of either, or a built model.
        result: A `Result`, a `ScheduleResult`, or a result file.
        extend: The extensions that the plan must also meet, as in `solve`.
        uncertainty: As in `solve`. The default is what the result was solved for.

    Returns:
        A sentence for each fault. An empty list means that the plan holds.
    """
    stated = result if isinstance(result, Result | ScheduleResult) else load_result(result)
    where = "The result" if stated is result else str(result)
    if stated.beams is None if isinstance(stated, Result) else not stated.periods:
        raise InputError(f"{where} has no beams to verify: its status is {stated.status}.")
    if uncertainty is None and isinstance(problem, Network | Schedule | str | Path):
        uncertainty = stated.uncertainty
    read = read_any(problem, extend, uncertainty, needs_beams=False)
    as_solved = uncertainty == stated.uncertainty  # or else the SINRs differ rightly
    with naming(where):
        if isinstance(read, Problem) and isinstance(stated, Result):
            faults = _network_faults(read, stated, as_solved)
        elif isinstance(read, ScheduleProblem) and isinstance(stated, ScheduleResult):
            faults = _schedule_faults(read, stated, as_solved)
        elif isinstance(stated, Result):
            raise InputError("it is the plan of one network, not of a schedule. Give what was solved.")
        else:
            raise InputError("it is the plan of a schedule, not of one network. Give what was solved.")
    return faults or _impossible_bound(stated)


def _network_faults(read: Problem, result: Result, as_solved: bool) -> list[str]:
    network, beams = read.network, _fitting(read.network, result, "network")
    x = np.clip(0.0, read.lower, read.upper)
    x[read.radio.form.active] = active = _pattern(network.station_names, result.active, "network")
    x[read.radio.form.radiated] = physics.radiated_w(network, beams)
    _restore(
        x, read.program, read.stored_columns, np.arange(len(x)) >= len(read.radio.form.variables), result
    )
    found = verified(read, x, beams)
    faults = [] if isinstance(found, Plan) else found
    faults += _misstated(result, power_w=physics.drawn_w(network, active, beams).sum())
    if isinstance(found, Plan):
        faults += _misstated_objective(read, result, found.objective)
    return faults or (_misstated_sinr(read, result, beams) if as_solved else [])


def _schedule_faults(read: ScheduleProblem, result: ScheduleResult, as_solved: bool) -> list[str]:
    schedule, active = read.schedule, _patterns(read.schedule, result)
    x, is_stored = read.point(active), read.is_new.copy()
    beams, misstated = [], list[str]()
    powers: list[list[float]] = [[] for _ in active]
    for draw in read.draws:
        network, stated = draw.problem.network, result.periods[draw.period].draws[draw.number]
        with naming(draw.name):
            beams.append(own := _fitting(network, stated, "schedule"))
        x[draw.radiated] = physics.radiated_w(network, own)
        is_stored[draw.columns[draw.problem.stored_columns]] = True
        powers[draw.period].append(power_w := physics.drawn_w(network, active[draw.period], own).sum())
        wrong = _misstated(stated, power_w=power_w) or _misstated_radiation(network, stated, power_w)
        wrong = wrong or (_misstated_sinr(draw.problem, stated, own) if as_solved else [])
        misstated += [f"{draw.name}: {fault}" for fault in wrong]
    _restore(x, read.program, np.flatnonzero(is_stored).tolist(), read.is_new, result)
    found = verified_schedule(read, x, beams)
    if not isinstance(found, SchedulePlan):
        return found

    energy_wh = waking_wh = (wakes(active, schedule.cyclic) @ schedule.wake_wh).sum()
    for t, (period, planned) in enumerate(zip(schedule.periods, result.periods, strict=True)):
        power_w = float(np.mean(powers[t] or read.standing_w(t, active[t])))
        energy_wh += period.hours * power_w
        wrong = _misstated(planned, power_w=power_w)
        if abs(planned.hours - period.hours) > physics.TOLERANCE * period.hours:
            wrong.append(f"hours is {planned.hours:.8g}, but {period.hours:.8g} in the schedule")
        misstated += [f"period {period.name!r}: {fault}" for fault in wrong]
    misstated += _misstated(result, waking_wh=waking_wh, energy_wh=energy_wh)
    return misstated + _misstated_objective(read, result, found.objective)


def _patterns(schedule: Schedule, result: ScheduleResult) -> np.ndarray:
    """Periods × stations, once the result is seen to have this schedule's periods and draws."""
    doubt = "Is it this schedule's result?"
    if len(result.periods) != len(schedule.periods):
        raise InputError(f"its periods number {len(result.periods)}, not {len(schedule.periods)}. {doubt}")
    patterns = []
    for period, planned in zip(schedule.periods, result.periods, strict=True):
        with naming(f"period {period.name!r}"):
            if planned.name not in ("", period.name):
                raise InputError(f"{quoted(planned.name, [period.name])} stands in its place. {doubt}")
            if len(planned.draws) != len(period.networks):
                raise InputError(
                    f"its draws number {len(planned.draws)}, not {len(period.networks)}. {doubt}"
                )
            patterns.append(_pattern(schedule.station_names, planned.active, "schedule"))
    return np.array(patterns)


def _pattern(stations: tuple[str, ...], active: list[str], kind: str) -> np.ndarray:
    if unknown := set(active) - set(stations):
        name = quoted(min(unknown), stations)
        raise InputError(f"active names {name}, which is no station. Is it this {kind}'s result?")
    return np.isin(stations, active)


def _fitting(network: Network, stated: Result | DrawResult, kind: str) -> np.ndarray:
    beams = np.asarray(stated.beams)
    if beams.shape != network.channel.shape:
        raise InputError(
            f"beams has shape {beams.shape}, but the channel {network.channel.shape}. "
            f"Is it this {kind}'s result?"
        )
    return beams


def _restore(
    x: np.ndarray, program: Program, columns: list[int], is_new: np.ndarray, result: Result | ScheduleResult
) -> None:
    """Put into x the values that the beams and the pattern do not determine."""
    for j in columns:
        name = name_of(program.variables[j])
        if name in result.values:
            x[j] = result.values[name]
        elif is_new[j] and not isinstance(program.variables[j], str) and program.lower[j] < program.upper[j]:
            raise InputError(f"it has no value for '{name}': solve again with the same extensions.")


def _misstated(holder: Any, **recomputed: float) -> list[str]:
    """What another tool left out is None, or in a schedule's parts NaN."""
    return [
        f"{field} is {stated:.8g}, but the beams give {true:.8g}"
        for field, true in recomputed.items()
        if (stated := getattr(holder, field)) is not None
        and not (isinstance(holder, DrawResult | PeriodResult) and math.isnan(stated))
        and not abs(stated - true) <= physics.TOLERANCE * abs(true) + SAME_POWER_W
    ]


def _misstated_objective(
    read: Problem | ScheduleProblem, result: Result | ScheduleResult, minimised: float
) -> list[str]:
    true = -minimised if read.is_maximised else minimised
    hint = ". The result has added variables: give the extensions that it was solved with"
    return [fault + (hint if result.values else "") for fault in _misstated(result, objective=true)]


def _impossible_bound(result: Result | ScheduleResult) -> list[str]:
    """Whether a bound is valid takes a solve to say, unless the result's own plan beats it."""
    if result.bound is None or result.objective is None:
        return []
    excess = result.objective - result.bound if result.maximised else result.bound - result.objective
    if excess > SAME_BOUND * (1 + abs(result.objective)):
        return [f"bound is {result.bound:.8g}, but the plan's own objective is {result.objective:.8g}"]
    return []


def _misstated_sinr(read: Problem, stated: Result | DrawResult, beams: np.ndarray) -> list[str]:
    if stated.sinr_db is None or not len(stated.sinr_db):
        return []
    achieved = physics.decibels(physics.sinr(read.network, beams))
    differs = read.radio.served & ~np.isclose(stated.sinr_db, achieved, rtol=0, atol=SAME_DB)
    return _first("sinr_db", read.network.user_names, stated.sinr_db, achieved, differs)


def _misstated_radiation(network: Network, stated: DrawResult, power_w: float) -> list[str]:
    true = physics.radiated_w(network, stated.beams)
    if len(stated.radiated_w) != len(true):
        return [f"radiated_w needs {len(true)} values, one a station"] if len(stated.radiated_w) else []
    differs = ~(abs(stated.radiated_w - true) <= physics.TOLERANCE * power_w + SAME_POWER_W)
    return _first("radiated_w", network.station_names, stated.radiated_w, true, differs)


def _first(
    field: str, names: tuple[str, ...], stated: np.ndarray, true: np.ndarray, differs: np.ndarray
) -> list[str]:
    return [
        f"{field} of {names[i]} is {stated[i]:.6g}, but the beams give {true[i]:.6g}"
        for i in np.flatnonzero(differs)[:1]
    ]
