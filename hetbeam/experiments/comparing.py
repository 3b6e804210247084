"""Solve networks with several methods and solvers, and check the answers against each other."""

from __future__ import annotations

import inspect
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import hetbeam
from hetbeam.display.plots import check_plot_path
from hetbeam.errors import InputError
from hetbeam.experiments.run import progress_bar
from hetbeam.experiments.store import write_csv
from hetbeam.experiments.tasks import (
    OUTCOME_COLUMNS,
    Attachment,
    Row,
    Task,
    attach_files,
    check_workers,
    outcome,
)
from hetbeam.experiments.workers import open_workers
from hetbeam.files.writing import PathLike, check_output, check_suffix

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("network", "label", "solver", *OUTCOME_COLUMNS, "disagreement")
DEFAULT_SOLVER = "default"
TOLERANCE = 1e-5  # a verified plan may miss its targets by 1e-6, and so cost a little less than a true bound


def compare(
    networks: Any,
    *,
    methods: str | Sequence[str] = "auto",
    solvers: str | Sequence[str] | None = None,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    workers: int = 1,
    progress: bool = True,
    **arguments: Any,
) -> pd.DataFrame:
    """A row for each network, method and solver. Other arguments go to every solve().

    `networks` is a Network, a built model or a path, or a list of them, or a mapping from names to them.
    The solver `default` names none. With `methods` left as it is, `solvers` defaults to all installed.
    `output` gets the table as CSV, and `plot` a performance profile.
    """
    import pandas as pd

    for name in arguments.keys() - inspect.signature(hetbeam.solve).parameters.keys():
        raise InputError(f"{name} is an argument of neither compare() nor solve(): check its spelling.")
    for name in arguments.keys() & {"method", "solver"}:
        raise InputError(f"compare() takes a list in {name}s, not {name}.")
    rows = comparison(networks, methods, solvers, arguments, output, plot, workers, progress)
    return pd.DataFrame(rows, columns=list(COLUMNS)).fillna(math.nan).infer_objects()


def comparison(
    networks: Any,
    methods: str | Sequence[str],
    solvers: str | Sequence[str] | None,
    arguments: dict[str, Any],
    output: PathLike | None,
    plot: PathLike | None,
    workers: int,
    progress: bool,
    plugins: Sequence[PathLike] = (),
) -> list[Row]:
    subjects = _named(networks)
    arguments = attach_files(arguments) | {"threads": arguments.get("threads") or 1}
    attached = tuple(map(Attachment.read, plugins))
    files = [*attached, *arguments.get("extend", ()), arguments.get("solvers_file")]
    inputs = [*filter(_is_path, subjects.values()), *(f.path for f in files if isinstance(f, Attachment))]
    for path in filter(None, (output, plot)):
        check_output(path, inputs)
    if output is not None:
        check_suffix(output, (".csv",), "a comparison")
    if plot is not None:
        check_plot_path(plot)
    subjects = {name: hetbeam.load(item) if _is_path(item) else item for name, item in subjects.items()}

    entries = _entries(methods, solvers or DEFAULT_SOLVER, arguments)
    with open_workers(workers, threads=arguments["threads"]) as pool:
        installed = check_workers(pool, entries.values(), attached)["solvers"]
        if not solvers and list(entries) == ["auto"]:
            entries = _entries(methods, [DEFAULT_SOLVER, *filter(installed.get, installed)], arguments)
        rows = {
            (name, label): {"network": name, "label": label, "solver": entries[label].get("solver")}
            for name, label in product(subjects, entries)
        }
        calls = (
            ((name, label), Task(subjects[name], entries[label], attached).call()) for name, label in rows
        )
        with progress_bar(0, len(rows), progress) as advance:
            for key, answer in pool.run(calls):
                rows[key] |= outcome(answer)
                advance()

    table = flag_disagreements(list(rows.values()))
    if output is not None:
        write_csv(output, COLUMNS, table)
    if plot is not None:
        from hetbeam.experiments.plots import draw_profile

        draw_profile(time_ratios(table), plot)
    return table


def flag_disagreements(rows: list[Row]) -> list[Row]:
    """Plans are verified, so a claim that a plan on the same network refutes is the one at fault."""
    best: dict[str, Row] = {}
    for row in sorted(
        (row for row in rows if row["objective"] is not None), key=lambda row: row["objective"]
    ):
        best.setdefault(row["network"], row)
    return [row | {"disagreement": _refutation(row, best.get(row["network"]))} for row in rows]


def _refutation(row: Row, best: Row | None) -> str | None:
    if best is None:
        return None
    plan = f"{best['label']} has a verified plan of {best['objective']:.8g}"
    if row["status"] == "infeasible":
        return f"It claims that there is no plan, but {plan}."
    slack = TOLERANCE * abs(best["objective"] - (best["floor_w"] or 0)) + 1e-9 * abs(best["objective"])
    if row["bound"] is not None and row["bound"] > best["objective"] + slack:
        return f"It claims a lower bound of {row['bound']:.8g}, but {plan}."
    return None


def time_ratios(rows: list[Row]) -> dict[str, list[float]]:
    """For each label, its time to a proof on each network over the fastest. With no proof it is inf."""
    proven = [row["status"] in ("optimal", "infeasible") and not row["disagreement"] for row in rows]
    times = [max(row["seconds"], 1e-6) if done else math.inf for row, done in zip(rows, proven, strict=True)]
    fastest: dict[str, float] = defaultdict(lambda: math.inf)
    for row, time in zip(rows, times, strict=True):
        fastest[row["network"]] = min(fastest[row["network"]], time)
    ratios = defaultdict(list)
    for row, time in zip(rows, times, strict=True):
        ratios[row["label"]].append(time / fastest[row["network"]] if time < math.inf else math.inf)
    return dict(ratios)


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _named(networks: Any) -> dict[str, Any]:
    if not isinstance(networks, Mapping):
        single = _is_path(networks) or hasattr(networks, "component") or not isinstance(networks, Iterable)
        items = enumerate([networks] if single else networks)
        networks = {os.fspath(item) if _is_path(item) else f"network {index}": item for index, item in items}
    if not networks:
        raise InputError("There is no network to compare: give at least one.")
    return {str(name): item for name, item in networks.items()}


def _entries(
    methods: str | Sequence[str], solvers: str | Sequence[str], arguments: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """The arguments of solve() under each label."""
    entries = {}
    for method, solver in product(*([n] if isinstance(n, str) else n for n in (methods or "auto", solvers))):
        if solver in (DEFAULT_SOLVER, None):
            entries[method] = arguments | {"method": method}
        else:
            entries[f"{method} ({solver})"] = arguments | {"method": method, "solver": solver}
    return entries
