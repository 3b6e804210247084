"""A result as one row of a table. A row says what the method or solver did itself."""

from __future__ import annotations

from math import isfinite
from typing import Any

from hetbeam.network.result import Result, SolverRecord, negated
from hetbeam.network.tables import is_objective_edited

Row = dict[str, Any]

OUTCOME_COLUMNS = (
    *("status", "power_w", "objective", "bound", "gap", "floor_w", "all_on_power_w", "awake"),
    *("iterations", "seconds", "method", "solvers", "message"),
)
SOLVER_COLUMNS = (
    "solver_status",
    "solver_objective",
    "solver_bound",
    "solver_nodes",
    "solver_seconds",
    "verdict",
)
SET_UP_COLUMNS = ("versions", "options", "limits", "formulation", "size")
FAILURES = ("refused", "error", "crashed", "timeout")


def row_of(result: Result) -> Row:
    if result.maximised:  # tables rank by the least objective
        result = negated(result)
        result.notes = [*result.notes, "The objective is maximised, so this row holds its negative."]
    network, records = result.network, result.solver_records
    has_floor = network is not None and not is_objective_edited(result)
    row: Row = {
        name: finite(getattr(result, name))
        for name in ("power_w", "objective", "bound", "gap", "all_on_power_w")
    }
    row |= {
        "status": result.status,
        "floor_w": float(network.sleep_w.sum()) if network and has_floor else None,
        "awake": None if result.power_w is None else len(result.active),
        "iterations": int(result.iterations),
        "seconds": round(result.seconds, 6),
        "method": result.method,
        "solvers": " ".join(f"{role}={solver}" for role, solver in result.solvers.items()),
        "message": " ".join([*result.explanation, *result.notes]) or None,
        "records": records,
        "solver_nodes": sum(record.nodes for record in records) if records else None,
        "solver_seconds": round(sum(record.seconds for record in records), 6) if records else None,
    }
    if result.method != "monolithic":  # the search was the method's, and so is the claim
        claim = {f"solver_{name}": row[name] for name in ("status", "objective", "bound")}
        return row | claim | {"verdict": None}
    if not records or records[0].status is None:
        return row | _never_asked(row)
    return row | _own_answer(records[0], row)


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and isfinite(value) else None


def _own_answer(record: SolverRecord, corrected: Row) -> Row:
    """The solver's claim, cut down to what passed our checks. What our audit found adds nothing to it."""
    objective = record.verified_objective
    is_sound = record.verdict == "confirmed" or (record.verdict, record.status) == ("unconfirmed", "optimal")
    if is_sound and record.status in ("optimal", "infeasible"):
        status: str | None = record.status
    else:
        status = "unknown" if objective is None else "feasible"
    bound = None if record.verdict == "refuted" else record.bound
    gap = None
    if objective is not None and bound is not None:
        bound = min(bound, objective)
        gap = (objective - bound) / (abs(objective - (corrected["floor_w"] or 0)) or 1)
    if objective == corrected["objective"]:
        power_w = corrected["power_w"]
    else:  # another plan than the result's, whose power is known only if the objective is the power
        power_w = None if corrected["floor_w"] is None else objective
    return {
        "status": status,
        "power_w": power_w,
        "objective": objective,
        "bound": bound,
        "gap": gap,
        "awake": None if record.active is None else len(record.active),
        "message": record.objection or corrected["message"],
        "solver_status": record.status,
        "solver_objective": record.objective,
        "solver_bound": record.bound,
        "verdict": record.verdict,
    }


def _never_asked(row: Row) -> Row:
    """A limit or a proof of ours came before the solver could start."""
    if row["status"] == "infeasible":
        reason = "hetbeam proved that there is no plan before the solver ran."
    else:
        reason = row["message"]
    blank = dict.fromkeys(("power_w", "objective", "bound", "gap", "awake", *SOLVER_COLUMNS))
    return blank | {"status": "infeasible" if row["status"] == "infeasible" else "unknown", "message": reason}


def set_up_columns(records: list[SolverRecord]) -> Row:
    """What each solver was given."""

    def by_role(texts: list[str]) -> str | None:
        if len(records) <= 1:
            return texts[0] if texts else None
        return "; ".join(f"{record.role}: {text}" for record, text in zip(records, texts, strict=True))

    return {
        "versions": by_role([record.version for record in records]),
        "options": by_role([listed(record.options) for record in records]),
        "limits": by_role([listed(record.limits) for record in records]),
        "formulation": by_role([record.formulation for record in records]),
        "size": by_role([record.size for record in records]),
    }


def listed(options: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in options.items()) or "none"
