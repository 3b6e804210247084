"""Pictures of a network, a schedule or a result. matplotlib is loaded only when one is drawn."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.writing import PathLike, check_output, check_suffix
from hetbeam.network import tables
from hetbeam.network.network import Network
from hetbeam.network.result import Result
from hetbeam.network.schedule import Schedule, sizes
from hetbeam.network.schedule_result import ScheduleResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("summary", "map", "power", "bounds", "time")
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_plot_path(path: PathLike) -> None:
    """Refuse, before any work, a path that a picture cannot be written to."""
    check_suffix(path, PLOT_SUFFIXES, "a picture")
    check_output(path)


def with_subject(result: Result | ScheduleResult, subject: Network | Schedule) -> Result | ScheduleResult:
    """A result that was read from a file, with the network or the schedule that it is for."""
    stations = set(subject.station_names)
    if isinstance(result, Result) and isinstance(subject, Network):
        if result.beams is None or (
            result.beams.shape == subject.channel.shape and stations >= {*result.active}
        ):
            return replace(result, network=subject)
    elif isinstance(result, ScheduleResult) and isinstance(subject, Schedule):
        is_same = [p.name for p in result.periods] in ([], [p.name for p in subject.periods])
        if is_same and all(stations >= {*period.active} for period in result.periods):
            return replace(result, schedule=subject)
    raise InputError(
        f"it is no result for this {type(subject).__name__.lower()}: give the file that was solved."
    )


def plot(
    subject: Result | Network | ScheduleResult | Schedule,
    path: PathLike | None = None,
    *,
    kind: str = "summary",
) -> Figure:
    """Draw a result, a network or a schedule, and write the picture to `path` if there is one.

    `kind` is `map`, `power` (by station), `bounds` (against iterations), `time` (bounds against
    seconds), or `summary`, which sets those that apply side by side. A schedule's `summary` has the
    stations, the load and the power against hours, its `power` is the last of these, and it has no `map`.
    """
    if not isinstance(subject, Result | Network | ScheduleResult | Schedule):
        raise InputError(f"plot takes a result, a Network or a Schedule, not {type(subject).__name__}.")
    if kind not in KINDS:
        raise InputError(f"kind is {kind!r}: use one of {', '.join(KINDS)}.")
    if path is not None:
        check_plot_path(path)
    from hetbeam.display import plot_result, plot_style
    from hetbeam.display.plot_map import draw_map

    if isinstance(subject, Schedule | ScheduleResult):
        return plot_style.finish(_schedule_picture(subject, kind), path)
    if isinstance(subject, Network):
        if kind not in ("summary", "map"):
            raise InputError(f"kind {kind!r} needs a result: plot what solve() returns.")
        figure = plot_style.picture(6, 5.6)
        draw_map(figure.add_subplot(), subject)
        figure.suptitle(f"{len(subject.station_names)} stations, {len(subject.user_names)} users")
        return plot_style.finish(figure, path)

    kinds = _kinds_that_apply(subject) if kind == "summary" else [kind]
    figure = plot_style.picture(6 if len(kinds) == 1 else 11, 5.6 if "map" in kinds else 4)
    mosaic = [["map", other] for other in kinds[1:]] if len(kinds) > 1 else [kinds]
    for name, axes in figure.subplot_mosaic(mosaic).items():  # type: ignore[arg-type]
        if name == "map":
            draw_map(axes, tables.network_of(subject), subject)
        elif name == "power":
            plot_result.draw_power(axes, subject)
        else:
            plot_result.draw_bounds(axes, subject, against_time=name == "time")
    figure.suptitle(plot_style.literal(_title(subject), 100))
    return plot_style.finish(figure, path)


def _schedule_picture(subject: Schedule | ScheduleResult, kind: str) -> Figure:
    from hetbeam.display import plot_result, plot_schedule, plot_style

    if kind == "map":
        raise InputError("A schedule has no map, since its users change: plot one of its networks.")
    if isinstance(subject, Schedule):
        if kind != "summary":
            raise InputError(f"kind {kind!r} needs a result: plot what solve() returns.")
        figure = plot_schedule.load_picture(subject)
    elif kind in ("bounds", "time"):
        figure = plot_style.picture(6, 4)
        plot_result.draw_bounds(figure.add_subplot(), subject, against_time=kind == "time")
    else:
        figure = (plot_schedule.power_picture if kind == "power" else plot_schedule.plan_picture)(subject)
    title = sizes(subject) if isinstance(subject, Schedule) else _schedule_title(subject)
    figure.suptitle(plot_style.literal(title, 90))
    return figure


def _schedule_title(result: ScheduleResult) -> str:
    if result.energy_wh is None:
        verdict = "Infeasible" if result.status == "infeasible" else "No plan was found"
        return ". ".join([verdict, *result.explanation[:1]])
    title = f"{result.status.capitalize()}: {result.energy_wh:.6g} Wh"
    if result.all_on_energy_wh:
        saved = 1 - result.energy_wh / result.all_on_energy_wh
        title += f", {abs(saved):.1%} {'less' if saved > -1e-6 else 'more'} than with all awake"
    return title


def _kinds_that_apply(result: Result) -> list[str]:
    if result.network is None:
        return ["bounds"]
    history = tables.history_columns(result)
    known = np.isfinite(history["bound"]) | np.isfinite(history["objective"])
    moved = len(set(np.array(history["iteration"])[known])) > 1
    return ["map"] + ["power"] * (result.beams is not None) + ["bounds"] * moved


def _title(result: Result) -> str:
    if result.power_w is not None:
        return f"{result.status.capitalize()}: {result.power_w:.5g} W, {len(result.active)} awake"
    if result.status != "infeasible":
        return "No plan was found"
    drop = result.target_drop_db
    return "Infeasible" + (f": all targets must fall by {drop:.3g} dB" if drop and np.isfinite(drop) else "")
