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

from hetbeam.display.plot_style import finish, label_axes, literal, picture, say
from hetbeam.display.plots import plot
from hetbeam.experiments.line_styles import Styles, styles_of
from hetbeam.experiments.rows import Row
from hetbeam.experiments.store import Store
from hetbeam.experiments.study import Study
from hetbeam.files.writing import PathLike

MAX_PANELS = 24
NO_EXCESS = 1e-6  # in per cent
LINEAR_SHARE = 1e-3  # of the best plan's power: nearer than about this, a distance from it is drawn linearly
_MEASURES = {
    "power": ("power_w", "Mean total power (W)"),
    "excess": ("excess_pct", "Mean excess over {} (% of total power)"),
    "iterations": ("iterations", "Mean iterations"),
    "seconds": ("seconds", "Mean time (s)"),
}
_AXES = {  # in the order in which they are chosen for the x axis
    "sinr_db": "SINR target (dB)",
    "stations": "Stations",
    "users": "Users",
    "noise_dbm": "Noise (dBm)",
    "uncertainty": "Uncertainty (share of the channel's norm)",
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
    if kind == "excess":
        quantity = quantity.format(_baseline(summary))
    styles = styles_of(study.methods)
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
            _dots(axes, panel, column, quantity, styles)
            continue
        label_axes(axes, _AXES.get(x, x), quantity, literal(title))
        _lines(axes, panel, x, column, styles)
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
    note += ", paired draw by draw" * (kind == "excess")
    note += ", with 95% confidence" * (most > 1)
    note += f". The first {MAX_PANELS} of {len(panels)} panels" * (len(panels) > MAX_PANELS)
    figure.supxlabel(note, size="small", color="0.3")
    figure.suptitle(literal(study.file.title, 90))
    return figure


def _baseline(summary: list[Row]) -> str:
    """What the excess is over: the one entry that has none anywhere, if there is just one."""
    above = {
        row["label"] for row in summary if row["excess_pct"] is None or abs(row["excess_pct"]) > NO_EXCESS
    }
    level = {row["label"] for row in summary} - above
    return f"“{literal(level.pop(), 20)}”" if len(level) == 1 else "the optimum"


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


def _lines(axes: Axes, panel: list[Row], x: str, column: str, styles: Styles) -> None:
    values = list(dict.fromkeys(row[x] for row in panel))
    numeric = all(isinstance(value, int | float) for value in values)
    places = {value: value if numeric else index for index, value in enumerate(values)}
    if len(values) <= 12 or not numeric:
        axes.set_xticks(list(places.values()), [literal(_shown(value), 20) for value in values])
    for label in dict.fromkeys(row["label"] for row in panel):
        rows = sorted((row for row in panel if row["label"] == label), key=lambda row: places[row[x]])
        at = [places[row[x]] for row in rows]
        mean, low, high = _with_interval(rows, column)
        style = styles[label]
        axes.plot(at, mean, label=literal(label, 40) + " (no data)" * bool(np.isnan(mean).all()), **style)
        axes.fill_between(at, low, high, color=style["color"], alpha=0.12, linewidth=0)
    if all(row[column] is None for row in panel):
        say(axes, "No draw has a proven optimum" if column == "excess_pct" else "No draw was solved")


def _dots(axes: Axes, panel: list[Row], column: str, quantity: str, styles: Styles) -> None:
    label_axes(axes, quantity, "")
    mean, low, high = _with_interval(panel, column)
    reach = np.nan_to_num([mean - low, high - mean])
    for index, row in enumerate(panel):
        axes.errorbar(mean[index], index, xerr=reach[:, [index]], capsize=3, **styles[row["label"]])
    axes.set_yticks(range(len(panel)), [literal(row["label"], 40) for row in panel])
    axes.set_ylim(len(panel) - 0.5, -0.5)


def _with_interval(rows: list[Row], column: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The means and their intervals' ends, cut off at 0, which Student's passes with few draws."""
    mean, half = np.array([[row[name] for row in rows] for name in (column, f"{column}_ci95")], dtype=float)
    return mean, np.maximum(mean - half, np.minimum(mean, 0)), mean + half


def _convergence(study: Study, store: Store) -> Figure:
    """The first draw at the first point, as distances from its best plan, on a scale that opens up near 0."""
    histories = {
        label: np.array(history, dtype=float).reshape(-1, 4).T
        for label, (_, history) in zip(study.methods, store.histories(), strict=False)
    }
    ends = [objective[-1] for *_, objective in histories.values() if np.isfinite(objective[-1:]).any()]
    best = min(ends, default=0.0)
    figure = picture(10, 5)
    plans, bounds = figure.subplots(1, 2, sharex=True)
    origin = f"Watts above {best:.5g} W" if ends else "Total power (W)"
    label_axes(plans, "Iteration", origin, "Best plan so far")
    label_axes(bounds, "Iteration", origin, "Lower bound")
    plans.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    styles = styles_of(study.methods)
    for label, (iteration, _, bound, objective) in histories.items():
        end = f"{iteration[-1]:,.0f} iterations" if len(iteration) else "no history"
        style = styles[label] | {"drawstyle": "steps-post", "markevery": [-1] if len(iteration) else None}
        plans.plot(iteration, objective - best, label=f"{literal(label, 40)}: {end}", **style)
        bounds.plot(iteration, bound - best, **style)
    if best:
        linear_up_to = 10 ** math.floor(math.log10(LINEAR_SHARE * abs(best)))
        for axes in (plans, bounds):
            axes.set_yscale("symlog", linthresh=linear_up_to, linscale=0.5)
            axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    figure.legend(handles=plans.lines, loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    figure.suptitle(literal(study.file.title, 90))
    return figure


def draw_profile(ratios: dict[str, list[float]], styles: Styles, path: PathLike) -> Figure:
    """Dolan and Moré's performance profile, from each label's times over the fastest. Unsolved is inf."""
    figure = picture(8.5, 4.6)
    axes = figure.add_subplot()
    label_axes(axes, "Time, as a multiple of the fastest", "Runs proven within that time (%)")
    end = 2 * max((ratio for row in ratios.values() for ratio in row if ratio < math.inf), default=1)
    for label, row in ratios.items():
        at = np.array([1, *sorted(ratio for ratio in row if 1 < ratio < math.inf), end])
        share = 100 * (np.array(row) <= at[:, None]).mean(axis=1)
        axes.plot(at, share, drawstyle="steps-post", label=literal(label, 40), **styles[label])
    axes.set_xscale("log", base=2 if end < 100 else 10)
    axes.xaxis.set_major_formatter(LogFormatter(base=2 if end < 100 else 10))
    axes.set_ylim(-3, 103)
    figure.legend(handles=axes.lines, loc="outside right center", frameon=False, fontsize="small")
    return finish(figure, path)
