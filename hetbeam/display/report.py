"""Results for people at a terminal."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hetbeam.network import schedule_tables, tables
from hetbeam.network.network import Network
from hetbeam.network.result import Result, Step
from hetbeam.network.schedule_result import ScheduleResult

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 40
MAX_PERIODS = 48
MAX_NAMES = 12
MAX_SERVERS = 3
LIVE_AFTER_S = 1.0
PLAIN_LINE_EVERY_S = 5.0

_STATUS = {
    "optimal": ("green", "verified from its beams, and proven best within the gap"),
    "feasible": ("yellow", "verified from its beams, but not proven best"),
    "infeasible": ("red", "proven: no plan meets every constraint"),
    "unknown": ("red", "no plan was found, and there is no proof that none exists"),
}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def plain(text: object, style: str = "") -> Text:
    """Text that is shown as it is: never as markup, and never as an order to the terminal."""
    return Text(_CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text)), style=style)


def console(*, stderr: bool = False) -> Console:
    """A console that does not squeeze tables when the output goes to a file."""
    made = Console(stderr=stderr, highlight=False, markup=False, emoji=False)
    if not made.is_terminal and not made.is_jupyter:
        made.width = 200
    return made


def text_table(headers: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[str] = ()) -> Table:
    """A table whose first column, and those in `left`, hold words. The others hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        words = header == headers[0] or header in left
        table.add_column(plain(header), justify="left" if words else "right", overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else plain(cell) for cell in row))
    return table


def number(value: float | None, form: str = ".4g") -> str:
    return "" if value is None or math.isnan(value) else format(value, form)


def print_result(result: Result | ScheduleResult) -> None:
    """Print the plan, and then its totals, so that they stay on the screen."""
    out = console()
    if isinstance(result, ScheduleResult):
        figures, prices = schedule_tables.headline(result), {}
        if result.periods:
            _print_periods(out, result)
    else:
        figures, prices = tables.headline(result), result.prices.get("rows", {})
        if result.network is not None and result.beams is not None:
            _print_stations(out, result.network, result)
            _print_users(out, result.network, result)
    for heading, values in (
        (("Added row", "Objective per unit of its right side"), prices),
        (("Added variable", "Value"), result.values),
    ):
        if values:
            names = sorted(values, key=lambda name: not values[name])
            rows = [(name, number(values[name])) for name in names[:MAX_ROWS]]
            _print_table(out, text_table(heading, rows), len(names) - MAX_ROWS, "more")
    colour, meaning = _STATUS[result.status]
    for label, text in figures.items():
        shown = plain(text, f"bold {colour}") + Text(f" ({meaning})") if label == "Status" else plain(text)
        out.print(Text.assemble((f"{label:<13}", "bold"), shown), soft_wrap=True)
    for lines in (result.explanation, result.notes):
        if lines:
            out.print()
        for line in lines:
            out.print(plain(line), soft_wrap=True)


def _print_table(out: Console, table: Table, hidden: int, what: str) -> None:
    out.print(table)
    if hidden > 0:
        out.print(f"... and {hidden:,} {what}. --json lists everything.", soft_wrap=True)
    out.print()


def _print_periods(out: Console, result: ScheduleResult) -> None:
    data = schedule_tables.plan_columns(result)
    columns = {
        "Period": data["period"],
        "Hours": _numbers(data["hours"]),
        "Draws": data["draws"],
        "Users": _numbers(data["users"]),
        "Power W": _numbers(data["power_w"], ".3f"),
        "Awake": data["awake"],
        "Stations": [
            ", ".join(n if len(n) <= MAX_NAMES else [*n[:MAX_NAMES], "..."]) for n in data["stations"]
        ],
    }
    shown = np.arange(len(result.periods))[:MAX_PERIODS]
    _print_table(out, _picked(columns, shown), len(result.periods) - len(shown), "later periods")


def print_evaluation(table: pd.DataFrame) -> None:
    """Print what `evaluate` returns, and its means over time."""
    out, hours = console(), table.hours.to_numpy()
    columns = {
        "Period": list(table.index),
        "Hours": _numbers(hours),
        "Draws": list(table.draws),
        "Failed": list(table.failed),
        "Undecided": list(table.undecided) if table.undecided.any() else None,
        "Power W": _numbers(table.power_w, ".3f"),
        "Planned W": _numbers(table.planned_w, ".3f"),
    }
    shown = np.arange(len(table))[:MAX_PERIODS]
    _print_table(out, _picked(columns, shown), len(table) - len(shown), "later periods")
    share, power, planned = (
        np.average(table[c], weights=hours) for c in ("failed_share", "power_w", "planned_w")
    )
    lines = {"Failed": f"{table.failed.sum():,} of {table.draws.sum():,} draws, or {share:.2%} of the time"}
    if table.undecided.any():
        lines["Undecided"] = (
            f"{table.undecided.sum():,} more, with neither verified beams nor a proof of failure"
        )
    if not math.isnan(power):
        against = "" if math.isnan(planned) else f", against {planned:.6g} W as planned"
        lines["Mean power"] = f"{power:.6g} W in the draws that were served{against}"
    for label, text in lines.items():
        out.print(Text.assemble((f"{label:<13}", "bold"), text), soft_wrap=True)


def _print_stations(out: Console, network: Network, result: Result) -> None:
    data = tables.station_columns(network, result)
    awake = data["active"]
    shown, what = np.arange(len(awake)), ""
    if len(awake) > MAX_ROWS:
        shown = np.flatnonzero(awake)
        shown = np.sort(shown[np.argsort(-data["drawn_w"][shown], kind="stable")[:MAX_ROWS]])
        rest_w = data["drawn_w"].sum() - data["drawn_w"][shown].sum()
        what = f"more ({awake.sum() - len(shown):,} awake, {(~awake).sum():,} asleep), drawing {rest_w:.6g} W"
    columns = {
        "Station": data["station"],
        "Cell": data.get("cell"),
        "State": [Text("awake", "green") if on else Text("asleep", "dim") for on in awake],
        "Radiated W": _numbers(data["radiated_w"]),
        "Cap W": _numbers(data["max_power_w"]),
        "Drawn W": _numbers(data["drawn_w"], ".5g"),
        "Price per W of cap": _numbers(data.get("price_per_cap_w")),
    }
    _print_table(out, _picked(columns, shown), len(awake) - len(shown), what)


def _print_users(out: Console, network: Network, result: Result) -> None:
    assert result.beams is not None
    data = tables.user_columns(network, result)
    shown = np.sort(np.argsort(-data["beam_power_w"], kind="stable")[:MAX_ROWS])
    served_by = [
        ", ".join(f"{network.station_names[l]} {share:.0%}" for l, share in list(main.items())[:MAX_SERVERS])
        for main in tables.main_servers(network, result.beams)
    ]
    columns = {
        "User": data["user"],
        "Cell": data.get("cell"),
        "Target dB": _numbers(data["target_db"], "z.2f"),
        "Worst SINR dB" if network.error_radius.any() else "SINR dB": _numbers(data.get("sinr_db"), "z.2f"),
        "Beam W": _numbers(data["beam_power_w"]),
        "Price per dB" if tables.is_objective_edited(result) else "W per dB": _numbers(
            data.get("price_per_db"), ".3g"
        ),
        "Served by": served_by,
    }
    _print_table(out, _picked(columns, shown), len(served_by) - len(shown), "users with weaker beams")


def _numbers(values: np.ndarray | None, form: str = ".4g") -> list[str] | None:
    return None if values is None else [number(value, form) for value in values]


def _picked(columns: dict, rows: np.ndarray) -> Table:
    present = {header: cells for header, cells in columns.items() if cells is not None}
    picked = ([cells[row] for cells in present.values()] for row in rows)
    return text_table(list(present), picked, left=("Cell", "State", "Served by", "Stations"))


@contextmanager
def live_bounds() -> Iterator[Callable[[Step], None]]:
    """Yield a `progress` callback that shows the bounds on standard error once a solve grows long."""
    errors = console(stderr=True)
    due = time.monotonic()
    live = None

    def progress(step: Step) -> None:
        nonlocal due, live
        if step.seconds < LIVE_AFTER_S or time.monotonic() < due:
            return
        line = Text(_progress_line(step))
        if not errors.is_terminal or errors.is_dumb_terminal:
            errors.print(line, soft_wrap=True)
            due = time.monotonic() + PLAIN_LINE_EVERY_S
            return
        if live is None:
            from rich.live import Live

            # Solvers capture the standard streams themselves, so no thread may draw in between.
            quiet = {"auto_refresh": False, "redirect_stdout": False, "redirect_stderr": False}
            live = stack.enter_context(Live(console=errors, transient=True, **quiet))  # type: ignore[arg-type]
        live.update(line, refresh=True)
        due = time.monotonic() + 0.1

    with ExitStack() as stack:
        yield progress


def _progress_line(step: Step) -> str:
    best, bound = (v if v is not None and math.isfinite(v) else None for v in (step.objective, step.bound))
    parts = [f"{step.seconds:.1f} s", f"iteration {step.iteration:,}"]
    parts.append("no plan yet" if best is None else f"best {best:.6g}")
    if bound is not None:
        parts.append(f"bound {bound:.6g}")
    if best is not None and bound is not None:
        parts.append(f"apart {abs(best - bound):.3g}")
    return "  ".join(parts)
