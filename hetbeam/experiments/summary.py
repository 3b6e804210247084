"""Means over draws. At each point, methods are compared on the same draws: those that all of them solved."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

from hetbeam.experiments.rows import Row
from hetbeam.experiments.study import Study

MEASURES = ("power_w", "excess_pct", "excess_above_floor_pct", "awake", "iterations", "seconds")
# One method that nearly always fails would leave the others no draws in common. So a method stays out of
# a point's comparison unless it solved this share of the draws that anybody solved.
LEAST_SHARE = 0.5


@dataclass
class _Mean:
    """Welford's running mean and variance."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, value: float | None) -> None:
        if value is not None:
            self.count += 1
            step = value - self.mean
            self.mean += step / self.count
            self.squares += step * (value - self.mean)

    def value(self) -> float | None:
        return self.mean if self.count else None

    def half_width(self) -> float | None:
        """Of the 95 % confidence interval, by Student's t."""
        from scipy.special import stdtrit

        if self.count < 2:
            return None
        return float(stdtrit(self.count - 1, 0.975)) * math.sqrt(self.squares / (self.count - 1) / self.count)


def summarise(study: Study, read_rows: Callable[[], Iterable[tuple[int, Row]]]) -> list[Row]:
    """A row for each point and method. It reads the rows twice, and keeps only one draw's at a time."""
    counts: dict[tuple[int, str], Counter] = defaultdict(Counter)
    solvable: Counter = Counter()
    for point, rows in _cases(study, read_rows()):
        solvable[point] += any(map(_solved, rows.values()))
        for label, row in rows.items():
            fate = "solved" if _solved(row) else "infeasible" if row["status"] == "infeasible" else "failed"
            counts[point, label].update(["draws", fate] + ["optimal"] * (row["status"] == "optimal"))

    means: dict[tuple[int, str], dict[str, _Mean]] = defaultdict(lambda: defaultdict(_Mean))
    for point, rows in _cases(study, read_rows()):
        rivals = [label for label in rows if counts[point, label]["solved"] >= LEAST_SHARE * solvable[point]]
        shared = all(_solved(rows[label]) for label in rivals)
        proven = [row for row in rows.values() if row["status"] == "optimal"]
        best = min(proven, key=lambda row: row["objective"], default=None)
        for label, row in rows.items():
            measured = row | _excess(row, best)
            means[point, label]["own_excess_pct"].add(measured["excess_pct"])
            for name in MEASURES if shared and label in rivals else ():
                means[point, label][name].add(measured[name])

    return [
        values | {"label": label} | _columns(counts[point, label], means[point, label])
        for point, values in enumerate(study.points)
        for label in study.methods
    ]


def _cases(study: Study, rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, dict[str, Row]]]:
    """For each network that every method has finished: its point, and the rows by label."""
    for (_, point), group in groupby(rows, key=lambda pair: study.place(pair[0])[:2]):
        found = [row for _, row in group]
        if len(found) == len(study.methods):
            yield point, dict(zip(study.methods, found, strict=True))


def _solved(row: Row) -> bool:
    return row["status"] in ("optimal", "feasible")


def _excess(row: Row, best: Row | None) -> Row:
    if best is None or not _solved(row):
        return {"excess_pct": None, "excess_above_floor_pct": None}
    extra = 100 * (row["objective"] - best["objective"])
    whole, above_floor = abs(best["objective"]), abs(best["objective"] - (best["floor_w"] or 0))
    return {
        "excess_pct": extra / whole if whole else None,
        "excess_above_floor_pct": extra / above_floor if above_floor else None,
    }


def _columns(count: Counter, means: dict[str, _Mean]) -> Row:
    columns: Row = {name: count[name] for name in ("draws", "solved", "optimal", "infeasible", "failed")}
    columns |= {"compared": means["power_w"].count, "compared_with_optimum": means["excess_pct"].count}
    for name in MEASURES:
        columns |= {name: means[name].value(), f"{name}_ci95": means[name].half_width()}
    return columns | {"own_excess_pct": means["own_excess_pct"].value()}
