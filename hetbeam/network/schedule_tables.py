"""Schedules and their results as tables, as `tables.py` has them for one network."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from hetbeam.network import tables
from hetbeam.network.tables import Columns

if TYPE_CHECKING:
    from hetbeam.network.schedule import Schedule
    from hetbeam.network.schedule_result import ScheduleResult

HTML_PERIODS = 48


def period_columns(schedule: Schedule) -> Columns:
    """The periods as given. `users` is a mean over the draws."""
    users = [[len(network.user_names) for network in period.networks] for period in schedule.periods]
    return _load([p.name for p in schedule.periods], [p.hours for p in schedule.periods], users)


def plan_columns(result: ScheduleResult) -> Columns:
    """The periods, and what the plan makes of them."""
    periods = result.periods
    users = [[draw.beams.shape[1] for draw in period.draws] for period in periods]
    return _load([p.name for p in periods], [p.hours for p in periods], users) | {
        "awake": [len(period.active) for period in periods],
        "power_w": np.array([period.power_w for period in periods], dtype=float),
        "stations": [tuple(period.active) for period in periods],
    }


def _load(names: list[str], hours: list[float], users: list[list[int]]) -> Columns:
    return {
        "period": names,
        "hours": np.array(hours, dtype=float),
        "draws": [len(counts) for counts in users],
        "users": np.array([sum(counts) / max(len(counts), 1) for counts in users]),
    }


def headline(result: ScheduleResult) -> dict[str, str]:
    """The figures that sum a result up, as labels and text."""
    lines: dict[str, str] = {"Status": result.status}
    if result.energy_wh is not None:
        lines["Energy"] = f"{result.energy_wh:.6g} Wh"
        if (hours := sum(period.hours for period in result.periods)) > 0:
            lines["Energy"] += f" in {hours:.6g} h, a mean of {result.energy_wh / hours:.6g} W"
    if result.waking_wh:
        lines["Waking"] = f"{result.waking_wh:.6g} Wh of that"
    lines |= tables.closing_lines(result, result.energy_wh, result.all_on_energy_wh, "Wh")
    draws = [draw for period in result.periods for draw in period.draws]
    return lines | tables.rank_line([rank for draw in draws for rank in draw.ranks or ()])


def schedule_html(schedule: Schedule) -> str:
    title = f"<p><b>{escape(repr(schedule))}</b>{', cyclic' if schedule.cyclic else ''}</p>"
    return title + tables.table_html(period_columns(schedule), HTML_PERIODS)


def result_html(result: ScheduleResult) -> str:
    html = tables.lines_html(headline(result), [*result.explanation, *result.notes])
    return html + tables.table_html(plan_columns(result), HTML_PERIODS) if result.periods else html
