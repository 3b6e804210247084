"""Sweeps and comparisons for people at a terminal."""

from __future__ import annotations

from hetbeam.display.report import console, number, plain, text_table
from hetbeam.experiments.rows import FAILURES, Row
from hetbeam.experiments.standings import own_iterations
from hetbeam.experiments.study import Study

MAX_SUMMARY_ROWS = 80
STANDINGS_HEADERS = ("Method", "Proven", "Refuted", "Inexact", "Failed", "Time s", "Ratio", "Iterations")


def print_summary(study: Study, summary: list[Row], troubles: dict[str, str]) -> None:
    out = console()
    varied = [key for key in study.points[0] if len({point[key] for point in study.points}) > 1]
    headers = ["Method", *varied, "No plan", "Compared", "Power W", "Excess %", "Iterations", "Time s"]
    rows = [
        [
            row["label"],
            *(number(row[key]) if isinstance(row[key], float) else row[key] for key in varied),
            f"{row['draws'] - row['solved']}/{row['draws']}",
            row["compared"],
            number(row["power_w"], ".5g"),
            number(row["excess_pct"], "z.2f"),
            number(row["iterations"], ".1f"),
            number(row["seconds"], ".3f"),
        ]
        for row in summary[:MAX_SUMMARY_ROWS]
    ]
    if study.file.title:
        out.print(plain(study.file.title, "bold"), soft_wrap=True)
    out.print(text_table(headers, rows))
    if len(summary) > MAX_SUMMARY_ROWS:
        out.print(f"... and {len(summary) - MAX_SUMMARY_ROWS:,} more rows, in summary.csv.")
    if any(row["solved"] and not row["compared"] for row in summary):
        out.print(
            "A method with no mean solved too few of the same draws. See own_excess_pct in summary.csv."
        )
    for label, message in troubles.items():
        out.print(plain(f"{label}: {message}", "yellow"), soft_wrap=True)


def print_comparison(rows: list[Row]) -> None:
    out = console()
    has_seeds = len({row["seed"] for row in rows}) > 1
    columns = {
        "Network": [row["network"] for row in rows],
        "Method": [row["label"] for row in rows],
        "Seed": [row["seed"] for row in rows],
        "Status": [_status(row) for row in rows],
        "Objective": [number(row["objective"], ".7g") for row in rows],
        "Bound": [number(row["solver_bound"], ".7g") for row in rows],
        "Iterations": [number(own_iterations(row), ",") for row in rows],
        "Solver s": [number(row["solver_seconds"], ".3f") for row in rows],
        "Total s": [number(row["seconds"], ".3f") for row in rows],
        "Audit": [row["verdict"] or "" for row in rows],
        "Ran": [_what_ran(row) for row in rows],
    }
    if not has_seeds:
        del columns["Seed"]
    cells = zip(*columns.values(), strict=True)
    out.print(text_table(list(columns), cells, left=("Method", "Status", "Audit", "Ran")))
    messages = (row for row in rows if row["message"] and row["message"] != row["disagreement"])
    for line in dict.fromkeys(f"{row['label']}: {row['message']}" for row in messages):
        out.print(plain(line, "yellow"), soft_wrap=True)
    for row in rows:
        if row["disagreement"]:
            line = f"Disagreement on {row['network']}, {row['label']}: {row['disagreement']}"
            out.print(plain(line, "bold red"), soft_wrap=True)
    answered = any(row["status"] not in FAILURES for row in rows)
    if answered and not any(row["disagreement"] for row in rows):
        out.print("No answer contradicts another.")


def print_standings(standings: list[Row], conditions: str) -> None:
    out = console()
    out.print()
    out.print(text_table(STANDINGS_HEADERS, map(standings_cells, standings)))
    out.print(plain(conditions), soft_wrap=True)


def standings_cells(row: Row) -> list[str]:
    counts = [str(row[key]) for key in ("refuted", "inexact", "failed")]
    means = [number(row["seconds"], ".3f"), number(row["ratio"], ".1f"), number(row["iterations"], ".0f")]
    return [row["label"], f"{row['proven']}/{row['runs']}", *counts, *means]


def _status(row: Row) -> object:
    if row["disagreement"]:
        return plain(f"claims {row['solver_status']} (!)", "bold red")
    return row["status"]


def _what_ran(row: Row) -> str:
    solvers = dict.fromkeys(pair.partition("=")[2] for pair in (row["solvers"] or "").split())
    return f"{row['method']}: {', '.join(solvers)}" if solvers else row["method"] or ""
