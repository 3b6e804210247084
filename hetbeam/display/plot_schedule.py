"""The charts of a schedule, all against hours: who is awake, the load and the power."""

from __future__ import annotations

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hetbeam.display.plot_style import BLUE, GREEN, GREY, RED, label_axes, legend_above, literal, picture, say
from hetbeam.errors import InputError
from hetbeam.network import schedule_tables
from hetbeam.network.schedule import Schedule
from hetbeam.network.schedule_result import ScheduleResult
from hetbeam.network.tables import Columns

ASLEEP = "0.93"
MAX_STATION_LABELS = 40
MAX_PERIOD_LABELS = 48
LETTERS_ACROSS = 110  # how many small letters fit along the time axis


def load_picture(schedule: Schedule) -> Figure:
    figure = picture(9, 3.2)
    axes, periods = figure.add_subplot(), schedule_tables.period_columns(schedule)
    _draw_load(axes, periods)
    _name_periods(axes, periods)
    return figure


def power_picture(result: ScheduleResult) -> Figure:
    figure = picture(9, 3.6)
    _draw_power(figure.add_subplot(), result)
    return figure


def plan_picture(result: ScheduleResult) -> Figure:
    if not result.periods:
        return power_picture(result) if result.schedule is None else load_picture(result.schedule)
    stations, periods = _stations(result), _plan(result)
    height = float(np.clip(0.2 * len(stations), 1, 6))
    figure = picture(9, height + 4.2)
    grid, load, power = figure.subplots(3, sharex=True, height_ratios=[height, 0.9, 1.5])
    _draw_stations(grid, periods, stations)
    if result.schedule is None:
        grid.set_ylabel("Station that is ever awake")
    _name_periods(grid, periods)
    _draw_load(load, periods)
    load.set_xlabel("")
    _draw_power(power, result)
    figure.align_ylabels()
    return figure


def _plan(result: ScheduleResult) -> Columns:
    periods = schedule_tables.plan_columns(result)
    if not (periods["hours"] > 0).all():  # another tool's file may lack them
        raise InputError("The result does not say how long its periods last: give each its hours.")
    return periods


def _edges(periods: Columns) -> np.ndarray:
    return np.r_[0, np.cumsum(periods["hours"])]


def _stations(result: ScheduleResult) -> list[str]:
    """A result that was read from a file knows only the stations that are ever awake."""
    if result.schedule is not None:
        return list(result.schedule.station_names)
    names = {name for period in result.periods for name in period.active}
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(12), name), name))


def _draw_stations(axes: Axes, periods: Columns, stations: list[str]) -> None:
    awake = np.array([np.isin(stations, active) for active in periods["stations"]]).T
    across = periods["hours"].sum() / periods["hours"].min()
    line = 0.6 if max(len(stations), round(across)) <= MAX_PERIOD_LABELS else 0  # it would hide a thin cell
    if stations:
        colours = ListedColormap([ASLEEP, BLUE])
        rows = np.arange(len(stations) + 1) - 0.5
        axes.pcolormesh(_edges(periods), rows, awake, cmap=colours, vmin=0, vmax=1, ec="white", lw=line)
    shown = range(0, len(stations), -(-len(stations) // MAX_STATION_LABELS) or 1)
    axes.set_yticks(shown, [literal(stations[l], 18) for l in shown], size=7 if len(shown) > 20 else 9)
    axes.set_ylabel("Station")
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    keys = [Patch(color=BLUE, label="Awake"), Patch(color=ASLEEP, label="Asleep")]
    axes.legend(
        handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize="small"
    )


def _name_periods(axes: Axes, periods: Columns) -> None:
    """Above the chart. A name that would run into the one before it is left out."""
    edges = _edges(periods)
    middles, shown = (edges[1:] + edges[:-1]) / 2, [0]
    for t, middle in enumerate(middles):
        if middle - middles[shown[-1]] > 0.99 * edges[-1] / MAX_PERIOD_LABELS:
            shown.append(t)
    names = [literal(periods["period"][t], 18) for t in shown]
    halves = np.array([len(name) + 1 for name in names]) / 2 / LETTERS_ACROSS * edges[-1]
    crowded = (halves[1:] + halves[:-1] > np.diff(middles[shown])).any()
    top = axes.secondary_xaxis("top")
    top.set_xticks(middles[shown], names, size=8, rotation=90 if crowded else 0)
    top.tick_params(length=0)
    top.spines[:].set_visible(False)


def _against_hours(axes: Axes, edges: np.ndarray, quantity: str) -> None:
    label_axes(axes, "Time (h)", quantity)
    axes.set_xlim(0, edges[-1])
    axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 3, 5, 6, 10]))


def _draw_load(axes: Axes, periods: Columns) -> None:
    _against_hours(axes, _edges(periods), "Users")
    axes.stairs(periods["users"], _edges(periods), fill=True, color=GREEN, alpha=0.5)
    axes.set_ylim(0, 1.1 * max(periods["users"].max(), 1))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def _draw_power(axes: Axes, result: ScheduleResult) -> None:
    if not result.periods:
        label_axes(axes, "Time (h)", "Power (W)")
        say(axes, "There is no plan")
        return
    periods = _plan(result)
    edges = _edges(periods)
    _against_hours(axes, edges, "Power (W)")
    axes.stairs(periods["power_w"], edges, baseline=None, color=BLUE, lw=1.8, label="Plan", zorder=3)
    dots = [
        (start + period.hours * (d + 0.5) / len(period.draws), draw.power_w)
        for start, period in zip(edges[:-1], result.periods, strict=True)
        for d, draw in enumerate(period.draws)
        if len(period.draws) > 1
    ]
    if dots:
        axes.plot(*np.transpose(dots), ".", color=BLUE, alpha=0.4, markersize=4, label="Each draw")
    if result.all_on_energy_wh:
        axes.axhline(result.all_on_energy_wh / edges[-1], color=RED, ls="--", label="All awake, on average")
    if result.schedule is not None:
        axes.axhline(result.schedule.first_network.sleep_w.sum(), color=GREY, ls=":", label="All asleep")
    legend_above(axes)
