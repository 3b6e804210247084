"""Networks and results as tables: plain columns, pandas frames and HTML for notebooks."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from hetbeam.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from hetbeam.network.network import Network
    from hetbeam.network.result import Result
    from hetbeam.network.schedule_result import ScheduleResult

Columns = dict[str, Any]

MAIN_SHARE = 0.1  # of a user's beam power, for a station to count as one of its main servers
HTML_ROWS = 20


def network_of(result: Result) -> Network:
    if result.network is None:
        raise InputError(
            "A result read from a file does not hold its network: set result.network = hetbeam.load(...)."
        )
    return result.network


def link_power_w(network: Network, beams: np.ndarray) -> np.ndarray:
    """Stations × users: what each station radiates for each user."""
    return np.add.reduceat(abs(beams) ** 2, np.cumsum(network.antennas) - network.antennas)


def main_servers(network: Network, beams: np.ndarray) -> list[dict[int, float]]:
    """For each user, the stations that radiate most of its beam, with their shares, largest first."""
    servers = []
    for power in link_power_w(network, beams).T:
        share = power / (power.sum() or 1.0)
        main = np.flatnonzero((share > 0) & (share >= min(MAIN_SHARE, share.max())))
        servers.append({int(l): float(share[l]) for l in main[np.argsort(-share[main], kind="stable")]})
    return servers


def station_columns(network: Network, result: Result | None = None) -> Columns:
    """The stations as given, or what the result's plan makes of them."""
    columns: Columns = {"station": network.station_names}
    if network.station_cells is not None:
        columns["cell"] = network.station_cells
    if result is None or result.beams is None:
        fields = ("antennas", "max_power_w", "active_w", "sleep_w", "efficiency")
        columns |= {field: getattr(network, field) for field in fields}
        return columns | _positions(network.station_positions_m)
    awake = np.isin(network.station_names, result.active)
    radiated = link_power_w(network, result.beams).sum(axis=1)
    drawn = np.where(awake, network.active_w + radiated / network.efficiency, network.sleep_w)
    columns |= {"active": awake, "radiated_w": radiated, "max_power_w": network.max_power_w}
    columns["drawn_w"] = drawn if result.drawn_w is None else result.drawn_w
    return columns | _prices("price_per_cap_w", result.prices.get("max_power_w"), network.station_names)


def user_columns(network: Network, result: Result | None = None) -> Columns:
    """The users as given, or how the result's plan serves them."""
    columns: Columns = {"user": network.user_names}
    if network.user_cells is not None:
        columns["cell"] = network.user_cells
    columns["target_db"] = network.sinr_db
    if result is None or result.beams is None:
        columns["noise_dbm"] = network.noise_dbm
        if network.error_radius.any():
            columns["error_radius"] = network.error_radius
        return columns | _positions(network.user_positions_m)
    if result.sinr_db is not None:
        columns["sinr_db"] = result.sinr_db
    columns["beam_power_w"] = (abs(result.beams) ** 2).sum(axis=0)
    columns["served_by"] = [
        tuple(network.station_names[l] for l in servers) for servers in main_servers(network, result.beams)
    ]
    return columns | _prices("price_per_db", result.prices.get("sinr_db"), network.user_names)


def _positions(positions: np.ndarray | None) -> Columns:
    return {} if positions is None else {"x_m": positions[:, 0], "y_m": positions[:, 1]}


def _prices(column: str, prices: dict[str, float] | None, names: tuple[str, ...]) -> Columns:
    return {column: np.array([prices.get(name) for name in names], dtype=float)} if prices else {}


def history_columns(result: Result | ScheduleResult) -> Columns:
    steps = result.history
    columns: Columns = {"iteration": [step.iteration for step in steps]}
    for field in ("seconds", "bound", "objective"):
        columns[field] = np.array([getattr(step, field) for step in steps], dtype=float)
    columns["active"] = [None if step.active is None else tuple(step.active) for step in steps]
    columns["cut"] = [step.cut and step.cut.get("kind") for step in steps]
    return columns


def frame(columns: Columns) -> pd.DataFrame:
    """A pandas table, indexed by the first column."""
    import pandas as pd

    return pd.DataFrame(columns).set_index(next(iter(columns)))


def headline(result: Result) -> dict[str, str]:
    """The figures that sum a result up, as labels and text."""
    lines: dict[str, str] = {"Status": result.status}
    if result.power_w is not None:
        lines["Total power"] = f"{result.power_w:.6g} W"
        if result.network is not None:
            lines["Awake"] = f"{len(result.active)} of {len(result.network.station_names)} stations"
    lines |= closing_lines(result, result.power_w, result.all_on_power_w, "W")
    return lines | rank_line(result.ranks or [])


def closing_lines(
    result: Result | ScheduleResult, total: float | None, all_on: float | None, unit: str
) -> dict[str, str]:
    """What follows the total, which is a network's power or a schedule's energy."""
    lines: dict[str, str] = {}
    if edited := differs(result.objective, total):
        lines["Objective"] = f"{result.objective:.6g}"
    if total is not None and all_on:
        saved = round(all_on - total, 6) + 0.0
        lines["Saving"] = (
            f"{saved:.4g} {unit} ({saved / all_on:.1%}) against {all_on:.6g} {unit} with all awake"
        )
    if result.bound is not None and np.isfinite(result.bound):
        bound = f"{result.bound:.6g}" if edited else f"{result.bound:.6g} {unit}"
        gap = "" if result.gap is None else f" (gap {percent(result.gap)})"
        lines["Upper bound" if result.maximised else "Lower bound"] = bound + gap
    roles = ", ".join(f"{role}: {solver}" for role, solver in result.solvers.items())
    lines["Method"] = f"{result.method} ({roles})" if roles else result.method
    lines["Effort"] = (
        f"{result.iterations:,} iteration{'s' * (result.iterations != 1)}, {result.seconds:.2f} s"
    )
    if result.uncertainty:
        lines["Uncertainty"] = f"{result.uncertainty:g} of each channel's norm"
    return lines


def rank_line(ranks: list[int]) -> dict[str, str]:
    if higher := sum(rank > 1 for rank in ranks):
        return {"Ranks": f"{higher} of {len(ranks)} covariances above rank one, the highest {max(ranks)}"}
    return {"Ranks": "no covariance is above rank one"} if ranks else {}


def is_objective_edited(result: Result) -> bool:
    """Whether the objective is something other than the total power."""
    return differs(result.objective, result.power_w)


def differs(objective: float | None, total: float | None) -> bool:
    return objective is not None and total is not None and not np.isclose(objective, total, rtol=1e-7, atol=0)


def percent(fraction: float) -> str:
    return (
        "0%" if abs(fraction) < 1e-9 else f"{fraction:.2%}" if fraction >= 1e-4 else f"{100 * fraction:.1g}%"
    )


def network_html(network: Network) -> str:
    title = f"<p><b>{escape(repr(network))}</b>, {network.transmission} transmission</p>"
    return title + table_html(station_columns(network)) + table_html(user_columns(network))


def result_html(result: Result) -> str:
    html = lines_html(headline(result), [*result.explanation, *result.notes])
    if result.network is None or result.beams is None:
        return html
    return (
        html
        + table_html(station_columns(result.network, result))
        + table_html(user_columns(result.network, result))
    )


def lines_html(figures: dict[str, str], remarks: list[str]) -> str:
    lines = [f"<b>{label}:</b> {escape(text)}" for label, text in figures.items()]
    return f'<p class="tex2jax_ignore mathjax_ignore">{"<br>".join([*lines, *map(escape, remarks)])}</p>'


def table_html(columns: Columns, max_rows: int = HTML_ROWS) -> str:
    for listed in columns.keys() & {"served_by", "stations"}:
        columns = columns | {listed: [", ".join(names) for names in columns[listed]]}
    table = frame(columns).reset_index()
    if "active" in table and len(table) > HTML_ROWS:
        table = table.sort_values("active", ascending=False, kind="stable")
    return table.to_html(
        index=False,
        max_rows=max_rows,
        float_format="{:.4g}".format,
        na_rep="",
        border=0,
        classes="tex2jax_ignore mathjax_ignore",  # a name such as $x$ is not a formula
    )
