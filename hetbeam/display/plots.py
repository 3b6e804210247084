"""Pictures of a network or a result. matplotlib is loaded only when one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.writing import PathLike, check_output, check_suffix
from hetbeam.network import tables
from hetbeam.network.network import Network
from hetbeam.network.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("summary", "map", "power", "bounds", "time")
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_plot_path(path: PathLike) -> None:
    """Refuse, before any work, a path that a picture cannot be written to."""
    check_suffix(path, PLOT_SUFFIXES, "a picture")
    check_output(path)


def plot(subject: Result | Network, path: PathLike | None = None, *, kind: str = "summary") -> Figure:
    """Draw a result or a network, and write the picture to `path` if there is one.

    `kind` is `map`, `power` (by station), `bounds` (against iterations), `time` (bounds against
    seconds), or `summary`, which sets those that apply side by side.
    """
    if not isinstance(subject, Result | Network):
        raise InputError(f"plot takes a Result or a Network, not {type(subject).__name__}.")
    if kind not in KINDS:
        raise InputError(f"kind is {kind!r}: use one of {', '.join(KINDS)}.")
    if path is not None:
        check_plot_path(path)
    from hetbeam.display import plot_result, plot_style
    from hetbeam.display.plot_map import draw_map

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
