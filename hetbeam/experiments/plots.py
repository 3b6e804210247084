"""The pictures of a sweep and of a comparison."""

from __future__ import annotations

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from hetbeam.display.plot_style import finish, label_axes, line_style, literal, picture, say
from hetbeam.display.plots import plot
from hetbeam.experiments.rows import Row
from hetbeam.experiments.store import Store
from hetbeam.experiments.study import Study
from hetbeam.files.writing import PathLike

MAX_PANELS = 24
_MEASURES = {
    "power": ("power_w", "Mean total power (W)"),
    "excess": ("excess_pct", "Mean excess over the optimum (% of total power)"),
    "iterations": ("iterations", "Mean iterations"),
    "seconds": ("seconds", "Mean time (s)"),
}
_AXES = {  # in the order in which they are chosen for the x axis
    "sinr_db": "SINR target (dB)",
    "stations": "Stations",
    "users": "Users",
    "noise_dbm": "Noise (dBm)",
    "uncertainty": "Uncertainty θ (share of the channel's norm)",
}


def draw(kind: str, study: Study, store: Store, summary: list[Row], path: Path) -> None:
    if kind == "layout":
        plot(study.network(0, 0), path)
    elif kind == "convergence":
        finish(_convergence(study, store), path)
    else:
        finish(_means(kind, study, summary), path)


def _means(kind: str, study: Study, summary: list[Row]) -> Figure:
    column, quantity = _MEASURES[kind]
    x, others = _axes_of(study.points)
    panels: dict[str, list[Row]] = defaultdict(list)
    for row in summary:
        panels[", ".join(f"{key} {_shown(row[key])}" for key in others)].append(row)
    shown = list(panels.items())[:MAX_PANELS]
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    figure = picture(5.2 * columns + 3, 4.2 * rows + 0.6)
    first = None
    for index, (title, panel) in enumerate(shown):
        axes = figure.add_subplot(rows, columns, index + 1, sharey=first)
        first = first or axes
        if x is None:
            _dots(axes, panel, column, quantity)
            continue
        label_axes(axes, _AXES.get(x, x), quantity, literal(title))
        _lines(axes, panel, x, column)
        values = [row[column] for row in summary if row[column]]
        if kind in ("iterations", "seconds") and values and max(values) > 30 * min(values):
            axes.set_yscale("log", nonpositive="mask")
    if first and x is not None:
        if kind == "excess" and first.get_ylim()[1] < 0.01:  # do not magnify rounding errors
            first.set_ylim(min(first.get_ylim()[0], -0.001), 0.01)
        figure.legend(handles=first.lines, loc="outside right center", frameon=False, fontsize="small")
    counts = [row["compared_with_optimum" if kind == "excess" else "compared"] for row in summary]
    least, most = min(filter(None, counts), default=0), max(counts)
    note = f"Means over {most if least == most else f'{least} to {most}'} of {study.draws} draws"
    note += ", with 95% confidence" * (most > 1)
    note += f". The first {MAX_PANELS} of {len(panels)} panels" * (len(panels) > MAX_PANELS)
    figure.supxlabel(note, size="small", color="0.3")
    figure.suptitle(literal(study.file.title, 90))
    return figure


def _axes_of(points: list[Row]) -> tuple[str | None, list[str]]:
    """The key for the x axis, and those that split the picture into panels."""

    def distinct(*keys: str) -> int:
        return len({tuple(point[key] for key in keys) for point in points})

    varied = [key for key in dict.fromkeys([*_AXES, *points[0]]) if key in points[0] and distinct(key) > 1]
    if not varied:
        return None, []
    x = max(varied, key=distinct)
    return x, [key for key in varied if distinct(x, key) > distinct(x)]


def _shown(value: Any) -> str:
    return "default" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _lines(axes: Axes, panel: list[Row], x: str, column: str) -> None:
    values = list(dict.fromkeys(row[x] for row in panel))
    numeric = all(isinstance(value, int | float) for value in values)
    places = {value: value if numeric else index for index, value in enumerate(values)}
    if len(values) <= 12 or not numeric:
        axes.set_xticks(list(places.values()), [literal(_shown(value), 20) for value in values])
    for index, label in enumerate(dict.fromkeys(row["label"] for row in panel)):
        rows = sorted((row for row in panel if row["label"] == label), key=lambda row: places[row[x]])
        at = [places[row[x]] for row in rows]
        mean, low, high = _with_interval(rows, column)
        style = line_style(index)
        axes.plot(at, mean, label=literal(label, 40) + " (no data)" * bool(np.isnan(mean).all()), **style)
        axes.fill_between(at, low, high, color=style["color"], alpha=0.12, linewidth=0)
    if all(row[column] is None for row in panel):
        say(axes, "No draw has a proven optimum" if column == "excess_pct" else "No draw was solved")


def _dots(axes: Axes, panel: list[Row], column: str, quantity: str) -> None:
    label_axes(axes, quantity, "")
    mean, low, high = _with_interval(panel, column)
    reach = np.nan_to_num([mean - low, high - mean])
    for index in range(len(panel)):
        axes.errorbar(mean[index], index, xerr=reach[:, [index]], capsize=3, **line_style(index))
    axes.set_yticks(range(len(panel)), [literal(row["label"], 40) for row in panel])
    axes.set_ylim(len(panel) - 0.5, -0.5)


def _with_interval(rows: list[Row], column: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The means and their intervals' ends, cut off at 0, which Student's passes with few draws."""
    mean, half = np.array([[row[name] for row in rows] for name in (column, f"{column}_ci95")], dtype=float)
    return mean, np.maximum(mean - half, np.minimum(mean, 0)), mean + half


def _convergence(study: Study, store: Store) -> Figure:
    """The first draw at the first point."""
    figure = picture(10, 4.6)
    plans, bounds = figure.subplots(1, 2, sharex=True, sharey=True)
    label_axes(plans, "Iteration", "Total power (W)", "Best plan so far")
    label_axes(bounds, "Iteration", "", "Lower bound")
    plans.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    for index, (label, (_, history)) in enumerate(zip(study.methods, store.histories(), strict=False)):
        iteration, _, bound, objective = np.array(history, dtype=float).reshape(-1, 4).T
        end = f"{iteration[-1]:,.0f} iterations" if history else "no history"
        style = line_style(index) | {"drawstyle": "steps-post", "markevery": [-1] if history else None}
        plans.plot(iteration, objective, label=f"{literal(label, 40)}: {end}", **style)
        bounds.plot(iteration, bound, **style)
    figure.legend(handles=plans.lines, loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    figure.suptitle(literal(study.file.title, 90))
    return figure


def draw_profile(ratios: dict[str, list[float]], path: PathLike) -> Figure:
    """Dolan and Moré's performance profile, from each label's times over the fastest. Unsolved is inf."""
    figure = picture(8.5, 4.6)
    axes = figure.add_subplot()
    label_axes(axes, "Time, as a multiple of the fastest", "Networks proven within that time (%)")
    end = 2 * max((ratio for row in ratios.values() for ratio in row if ratio < math.inf), default=1)
    for index, (label, row) in enumerate(ratios.items()):
        at = np.array([1, *sorted(ratio for ratio in row if 1 < ratio < math.inf), end])
        share = 100 * (np.array(row) <= at[:, None]).mean(axis=1)
        axes.plot(at, share, drawstyle="steps-post", label=literal(label, 40), **line_style(index))
    axes.set_xscale("log", base=2 if end < 100 else 10)
    axes.xaxis.set_major_formatter(LogFormatter(base=2 if end < 100 else 10))
    axes.set_ylim(-3, 103)
    figure.legend(handles=axes.lines, loc="outside right center", frameon=False, fontsize="small")
    return finish(figure, path)
