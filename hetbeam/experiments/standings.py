"""A comparison's rows held against each other: who is refuted, and who is how fast."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

from hetbeam.experiments.rows import FAILURES, Row

TOLERANCE = 1e-5  # a verified plan may miss its targets by 1e-6, and so cost a little less than a true bound
ROUND_OFF = 1e-9  # of the objective, for a plan that costs no more than the floor
LEAST_SECONDS = 1e-6  # so that every ratio is finite
# A shift keeps the quickest runs, whose times are mostly noise, from ruling a geometric mean.
SHIFT_SECONDS, SHIFT_ITERATIONS = 1.0, 10.0


def flag_disagreements(rows: list[Row], gap: float = 0.0, abs_gap: float = 0.0) -> list[Row]:
    """Plans are verified, so a claim that a plan on the same network refutes is the one at fault."""
    best: dict[str, Row] = {}
    for row in rows:
        held = best.get(row["network"])
        if row["objective"] is not None and (held is None or row["objective"] < held["objective"]):
            best[row["network"]] = row
    flagged = []
    for row in rows:
        if row["verdict"] == "refuted":  # by its own audit
            flagged.append(row | {"disagreement": row["message"]})
        elif refutation := _refutation(row, best.get(row["network"]), gap, abs_gap):
            status = "unknown" if row["objective"] is None else "feasible"
            withdrawn = {"status": status, "bound": None, "gap": None, "verdict": "refuted"}
            flagged.append(row | withdrawn | {"disagreement": refutation})
        else:
            flagged.append(row | {"disagreement": None})
    return flagged


def _refutation(row: Row, best: Row | None, gap: float, abs_gap: float) -> str | None:
    if best is None:
        return None
    plan = f"{best['label']} has a verified plan of {best['objective']:.8g}"
    if row["solver_status"] == "infeasible":
        return f"It claims that there is no plan, but {plan}."
    span = abs(best["objective"] - (best["floor_w"] or 0))
    slack = max(abs_gap, max(gap, TOLERANCE) * span) + ROUND_OFF * abs(best["objective"])
    if row["solver_bound"] is not None and row["solver_bound"] > best["objective"] + slack:
        return f"It claims a lower bound of {row['solver_bound']:.8g}, but {plan}."
    return None


def is_proven(row: Row) -> bool:
    """Whether the row's own solver or method settled the network, and nothing refutes that."""
    return row["status"] in ("optimal", "infeasible") and row["status"] == row["solver_status"]


def own_seconds(row: Row) -> float | None:
    """A general solver is charged for its own time only. A method of ours is charged for everything."""
    return row["solver_seconds"] if row["method"] == "monolithic" else row["seconds"]


def own_iterations(row: Row) -> int | None:
    return row["solver_nodes"] if row["method"] == "monolithic" else row["iterations"]


def time_ratios(rows: list[Row]) -> dict[str, list[float]]:
    """For each label, its time to a proof on each run over the fastest. With no proof it is inf."""
    times = [max(own_seconds(row) or 0, LEAST_SECONDS) if is_proven(row) else math.inf for row in rows]
    fastest: dict[tuple[str, int], float] = defaultdict(lambda: math.inf)
    for row, time in zip(rows, times, strict=True):
        fastest[_run_of(row)] = min(fastest[_run_of(row)], time)
    ratios = defaultdict(list)
    for row, time in zip(rows, times, strict=True):
        ratios[row["label"]].append(time / fastest[_run_of(row)] if time < math.inf else math.inf)
    return dict(ratios)


def standings(rows: list[Row], time_limit: float | None) -> list[Row]:
    """A row for each label. A run with no proof counts at the time limit: with no limit, there is no mean.

    Iterations are averaged over the runs that were proven by every label that proved any.
    """
    by_label: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_label[row["label"]].append(row)
    proofs = [{_run_of(row) for row in own if is_proven(row)} for own in by_label.values()]
    shared = set.intersection(*filter(None, proofs)) if any(proofs) else set()

    table: list[Row] = []
    for label, own in by_label.items():
        failed = sum(row["status"] in FAILURES or row["verdict"] == "failed" for row in own)
        times = [own_seconds(row) if is_proven(row) else time_limit for row in own]
        counts = [own_iterations(row) for row in own if is_proven(row) and _run_of(row) in shared]
        table.append(
            {
                "label": label,
                "runs": len(own),
                "proven": sum(map(is_proven, own)),
                "refuted": sum(row["verdict"] == "refuted" for row in own),
                "inexact": sum(row["verdict"] == "inexact" for row in own),
                "failed": failed,
                "seconds": shifted_geometric_mean(times, SHIFT_SECONDS) if failed < len(own) else None,
                "iterations": shifted_geometric_mean(counts, SHIFT_ITERATIONS),
            }
        )
    fastest = min((row["seconds"] for row in table if row["seconds"]), default=None)
    return [row | {"ratio": row["seconds"] / fastest if row["seconds"] else None} for row in table]


def shifted_geometric_mean(values: Sequence[float | None], shift: float) -> float | None:
    """None if there are no values, or one is missing."""
    logarithms = [math.log(value + shift) for value in values if value is not None]
    if not values or len(logarithms) < len(values):
        return None
    return math.exp(sum(logarithms) / len(logarithms)) - shift


def _run_of(row: Row) -> tuple[str, int]:
    return row["network"], row["seed"]
