"""Sweeps and comparisons for people at a terminal."""

from __future__ import annotations

from hetbeam.display.report import console, number, plain, text_table
from hetbeam.experiments.study import Study
from hetbeam.experiments.tasks import FAILURES, Row

MAX_SUMMARY_ROWS = 80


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
    headers = ["Network", "Method", "Status", "Objective", "Bound", "Iterations", "Time s", "Ran"]
    cells = [
        [
            row["network"],
            row["label"],
            plain(f"{row['status']} (!)", "bold red") if row["disagreement"] else row["status"],
            number(row["objective"], ".7g"),
            number(row["bound"], ".7g"),
            number(row["iterations"], ","),
            number(row["seconds"], ".3f"),
            _what_ran(row),
        ]
        for row in rows
    ]
    out.print(text_table(headers, cells, left=("Method", "Status", "Ran")))
    for line in dict.fromkeys(f"{row['label']}: {row['message']}" for row in rows if row["message"]):
        out.print(plain(line, "yellow"), soft_wrap=True)
    for row in rows:
        if row["disagreement"]:
            line = f"Disagreement on {row['network']}, {row['label']}: {row['disagreement']}"
            out.print(plain(line, "bold red"), soft_wrap=True)
    answered = any(row["status"] not in FAILURES for row in rows)
    if answered and not any(row["disagreement"] for row in rows):
        out.print("No answer contradicts another.")


def _what_ran(row: Row) -> str:
    solvers = dict.fromkeys(pair.partition("=")[2] for pair in (row["solvers"] or "").split())
    return f"{row['method']}: {', '.join(solvers)}" if solvers else row["method"] or ""
