"""Read a schedule's model: its present data, and one program in which a period has one `active`."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hetbeam.conic.parts import part_of
from hetbeam.conic.program import Program
from hetbeam.errors import InputError, Refusal
from hetbeam.network.schedule import Period, Schedule
from hetbeam.problem.parameters import current_network, current_values


def current_schedule(model: Any) -> Schedule:
    """An edit may give each draw its own caps and costs, which a new `Schedule` would refuse."""
    built: Schedule = model.schedule
    names = [period.name for period in built.periods]
    for name, members in (("periods", names), ("stations", built.station_names)):
        if list(getattr(model, name, members)) != list(members):
            raise InputError(f"The set '{name}' was changed, but the rows are built: change the schedule.")
    periods = []
    for period, hours in zip(built.periods, current_values(model, "hours", names).tolist(), strict=True):
        networks = [current_network(block) for block in blocks_of(model, period) if period.networks]
        periods.append(Period(period.name, hours, tuple(networks)))
    schedule = copy(built)
    wake_wh = current_values(model, "wake_energy", built.station_names)
    vars(schedule).update(periods=tuple(periods), wake_wh=wake_wh)
    return schedule


def blocks_of(model: Any, period: Period) -> list[Any]:
    """Its draws, or its idle block if it has none."""
    name = "draw" if period.networks else "idle"
    keys: list[Any] = [(period.name, d) for d in range(len(period.networks))] or [period.name]
    blocks = members(model, name, keys)
    for block in blocks:
        if not block.active:
            raise Refusal(
                f"'{block.name}' is deactivated, but 'energy' counts on it. Take it out of the schedule, "
                "or deactivate its 'sinr' to drop its users."
            )
    return blocks


def members(block: Any, name: str, keys: list[Any]) -> list[Any]:
    component = block.component(name)
    if component is None or not all(key in component for key in keys):
        where = "The model" if block.parent_block() is None else f"'{block.name}'"
        raise InputError(f"{where} has lost '{name}' or a member of it, which every method needs.")
    return [component[key] for key in keys]


def with_one_pattern(
    program: Program, active: np.ndarray, blocks: list[list[Any]], stations: tuple[str, ...]
) -> tuple[Program, np.ndarray]:
    """Merge each block's `active` into its period's, and drop `same_pattern`. Also give each new place."""
    cone_of = {id(cone.source): cone for cone in program.cones}
    target, dropped = np.arange(len(program.cost)), set()
    for t, of_period in enumerate(blocks):
        for block in of_period:
            rows = block.component("same_pattern") or {}
            for s, variable, j in zip(
                stations, members(block, "active", [*stations]), active[t], strict=True
            ):
                own = program.column_of[id(variable)]
                cone = cone_of.get(id(rows[s])) if s in rows else None
                if cone is None or cone.kind != "zero" or not _equates(program, cone.rows.start, own, j):
                    raise Refusal(
                        f"'{block.name}.same_pattern[{s}]' is missing or changed, but one pattern must serve "
                        "all draws of a period. For a pattern of its own, give the draw its own period."
                    )
                target[own] = j
                dropped.add(cone)
    kept, place = np.unique(target, return_inverse=True)
    merged = part_of(program, [cone for cone in program.cones if cone not in dropped], kept, place)
    np.maximum.at(merged.lower, place, program.lower)
    np.minimum.at(merged.upper, place, program.upper)
    np.logical_or.at(merged.integer, place, program.integer)
    whole = merged.integer
    merged.lower[whole], merged.upper[whole] = np.ceil(merged.lower[whole]), np.floor(merged.upper[whole])
    nonconic = [
        row if row.epigraph is None else replace(row, epigraph=int(place[row.epigraph]))
        for row in program.nonconic
    ]
    column_of = {key: int(place[j]) for key, j in program.column_of.items()}
    cost = np.bincount(place, program.cost)
    return replace(merged, cost=cost, offset=program.offset, nonconic=nonconic, column_of=column_of), place


def with_fixed_as_numbers(program: Program, columns: np.ndarray) -> Program:
    """Take the fixed ones of these columns out of the rows and the cost, so that they tie no draws."""
    is_fixed = np.zeros(len(program.cost), dtype=bool)
    for j in columns[program.lower[columns] == program.upper[columns]]:
        is_fixed[j] = getattr(program.variables[j], "fixed", False)
    values = np.where(is_fixed, program.lower, 0.0)
    A, is_changed = program.A.copy(), abs(program.A) @ is_fixed > 0
    A.data[is_fixed[A.indices]] = 0
    A.eliminate_zeros()
    return replace(
        program,
        A=A,
        b=program.b + program.A @ values,
        cost=np.where(is_fixed, 0.0, program.cost),
        offset=program.offset + program.cost @ values,
        integer_terms={row: terms for row, terms in program.integer_terms.items() if not is_changed[row]},
    )


def _equates(program: Program, row: int, one: int, other: int) -> bool:
    columns, coefficients = program.terms_of(row)
    return set(columns.tolist()) == {one, other} and not (coefficients.sum() or program.b[row])
