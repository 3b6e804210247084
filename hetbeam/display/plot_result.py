"""The charts of one result: power by station, and bounds as the solve went on."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hetbeam.display.plot_style import BLUE, GREY, ORANGE, RED, label_axes, legend_above, literal, say
from hetbeam.network import tables
from hetbeam.network.result import Result
from hetbeam.network.schedule_result import ScheduleResult

MAX_BARS = 40


def draw_power(axes: Axes, result: Result) -> None:
    network = tables.network_of(result)
    label_axes(axes, "Station", "Power drawn (W)")
    axes.grid(False, axis="x")
    if result.beams is None:
        say(axes, "There is no plan")
        return
    data = tables.station_columns(network, result)
    shown = np.arange(len(data["active"]))
    if len(shown) > MAX_BARS:
        axes.set_xlabel(f"Station: the {MAX_BARS} of {len(shown):,} that draw most")
        shown = np.argsort(-data["drawn_w"], kind="stable")[:MAX_BARS]
    awake, drawn = data["active"][shown], data["drawn_w"][shown]
    amplifier = (data["radiated_w"] / network.efficiency)[shown]
    fixed, at = drawn - amplifier, np.arange(len(shown))
    if awake.any():
        axes.bar(at[awake], fixed[awake], color=BLUE, label="Awake")
        tops = axes.bar(at[awake], amplifier[awake], bottom=fixed[awake], color=ORANGE, label="Amplifier")
        for bar in tops:
            bar.sticky_edges.y.clear()  # or a thin one would pin the axis to its base
    if not awake.all():
        axes.bar(at[~awake], drawn[~awake], color="white", ec=GREY, hatch="//", label="Asleep")
    names = [literal(network.station_names[l], 18) for l in shown]
    crowded = len(names) * max(map(len, names)) > 45
    axes.set_xticks(at, names, rotation=90 if crowded else 0, size=7 if len(names) > 20 else 9)
    legend_above(axes)


def draw_bounds(axes: Axes, result: Result | ScheduleResult, *, against_time: bool) -> None:
    history = tables.history_columns(result)
    if isinstance(result, ScheduleResult):
        quantity = "Objective" if tables.differs(result.objective, result.energy_wh) else "Energy (Wh)"
    else:
        quantity = "Objective" if tables.is_objective_edited(result) else "Total power (W)"
    label_axes(axes, "Time (s)" if against_time else "Iteration", quantity)
    if not against_time:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    at = history["seconds" if against_time else "iteration"]
    for field, label, colour, dashes, marker in (
        ("objective", "Best plan", BLUE, "-", "o"),
        ("bound", "Lower bound", RED, "--", "s"),
    ):
        if np.isfinite(history[field]).any():
            style = {"marker": marker if len(at) <= 60 else "", "markersize": 3.5, "drawstyle": "steps-post"}
            axes.plot(at, history[field], color=colour, linestyle=dashes, label=label, **style)  # type: ignore[arg-type]
    if axes.lines:
        legend_above(axes)
    else:
        say(axes, "No bounds were recorded")
