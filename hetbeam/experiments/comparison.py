"""A finished comparison: its rows, its standings, the conditions that they hold under, and its files."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import Any

from hetbeam.experiments.latex import latex_tables
from hetbeam.experiments.machine import machine
from hetbeam.experiments.rows import OUTCOME_COLUMNS, SET_UP_COLUMNS, SOLVER_COLUMNS, Row, set_up_columns
from hetbeam.experiments.standings import (
    SHIFT_ITERATIONS,
    SHIFT_SECONDS,
    flag_disagreements,
    standings,
    time_ratios,
)
from hetbeam.experiments.store import write_csv
from hetbeam.files.writing import PathLike, write_text
from hetbeam.run.run import DEFAULT_GAP
from hetbeam.solvers.registry import load_registry

COLUMNS = (
    *("network", "label", "solver", *OUTCOME_COLUMNS, "disagreement", "master", "subproblem", "seed"),
    *(*SOLVER_COLUMNS, *SET_UP_COLUMNS, "machine", "log"),
)


class Comparison:
    def __init__(self, rows: list[Row], arguments: Mapping[str, Any], was_interrupted: bool = False) -> None:
        """`arguments` are those that every solve() was given."""
        self._arguments, self.was_interrupted = arguments, was_interrupted
        self._abs_gap, self._gap = arguments.get("abs_gap") or 0.0, arguments.get("gap")
        if self._gap is None:
            self._gap = DEFAULT_GAP if arguments.get("abs_gap") is None else 0.0
        limit = arguments.get("time_limit")
        self._time_limit = None if limit == inf else limit
        self._machine = machine()
        flagged = flag_disagreements(rows, self._gap, self._abs_gap)
        self.rows = [
            row | set_up_columns(row.get("records", [])) | {"machine": self._machine} for row in flagged
        ]
        self.records = [record for row in rows for record in row.get("records", [])]
        self.standings = standings(self.rows, self._time_limit)

    @property
    def conditions(self) -> str:
        """A caption for the standings."""
        networks, seeds = (len({row[key] for row in self.rows}) for key in ("network", "seed"))
        settings = [_counted(self._arguments.get("threads") or 1, "thread"), f"a gap of {self._gap:g}"]
        if self._abs_gap:
            settings[-1] += f" or {self._abs_gap:g} W"
        if self._time_limit is not None:
            settings.append(f"a limit of {self._time_limit:g} s, at which a run with no proof is counted")
        if self._arguments.get("max_iterations"):
            settings.append(f"at most {self._arguments['max_iterations']} iterations")
        tuning = "hetbeam's tuning" if self._arguments.get("tuning", True) else "their own defaults"
        sentences = [
            f"{_counted(networks, 'network')} and {_counted(seeds, 'seed')}, with {', '.join(settings)}.",
            f"Solvers run with {tuning}.",
            f"Times and iterations are geometric means, shifted by {SHIFT_SECONDS:g} s and "
            f"{SHIFT_ITERATIONS:g}. Iterations are over the runs that were proven by all who proved any.",
            "A solver on the whole model is charged its own time, and any other method all of its time.",
            f"Machine: {self._machine}.",
        ]
        if self.was_interrupted:
            sentences.append("The comparison was interrupted, so some runs are missing.")
        return " ".join(sentences)

    @property
    def terms(self) -> list[str]:
        """What the licences of the solvers that ran say against publishing their times."""
        registry = load_registry(self._arguments.get("solvers_file"))
        ran = {record.solver for record in self.records}
        terms = (solver.benchmark_terms for name, solver in registry.items() if name in ran)
        return list(dict.fromkeys(filter(None, terms)))

    def write(self, path: PathLike) -> None:
        if Path(path).suffix.lower() == ".csv":
            write_csv(path, COLUMNS, self.rows)
        else:
            write_text(path, latex_tables(self.standings, self.records, self.conditions, self.terms))

    def draw(self, path: PathLike) -> None:
        from hetbeam.experiments.line_styles import styles_of
        from hetbeam.experiments.plots import draw_profile

        entries = {row["label"]: {**self._arguments, **row} for row in self.rows}
        draw_profile(time_ratios(self.rows), styles_of(entries), path)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
