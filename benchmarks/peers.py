"""hetbeam beside general solvers, on the textbook model and ours."""

from __future__ import annotations

import time
from statistics import median
from typing import Any

from common import Table, case, seconds, timed, warm_up
from start_up import first_and_again
from textbook import solve_textbook

import hetbeam

LIMIT_S = 40
SMALL, LARGE = ("core-paper-15db", "core-paper-greedy-trap"), "size-19x12-0"


def peers() -> Table:
    warm_up()
    warm_up(master="highs", subproblem="clarabel")
    rows = []
    for name in (*SMALL, LARGE):
        network = case(name)
        result, ours = timed(network, repeats=7)
        row = {"Network": f"`{name}`", "`solve()`": seconds(ours), "HiGHS + Clarabel": "not run"}
        references = [ours]
        if name in SMALL:
            references.append(timed(network, repeats=3, master="highs", subproblem="clarabel")[1])
            row["HiGHS + Clarabel"] = seconds(references[1])
        rows.append(row | {"Textbook, SCIP": _on_the_textbook_model(result, "scip", references)})
    return rows


def own_model() -> Table:
    warm_up()
    rows = []
    for name in (*SMALL, LARGE):
        network = case(name)
        ours = median(_processor_timed(network)[1] for _ in range(7))
        row = {"Network": f"`{name}`", "`solve()`": seconds(ours)}
        for solver, label in (("scip", "SCIP"), ("cplex", "CPLEX"), ("copt", "COPT")):
            row[label] = _on_our_model(network, solver, ours)
        rows.append(row)
    return rows


def gurobi() -> Table:
    """Its free licence forbids publishing these, so they are printed and never stored."""
    warm_up()
    rows = []
    for name in SMALL:
        network = case(name)
        result, ours = hetbeam.solve(network), median(_processor_timed(network)[1] for _ in range(7))
        row = {"Network": f"`{name}`", "`solve()`": seconds(ours)}
        row["Textbook model"] = _on_the_textbook_model(result, "gurobi", [ours])
        again = first_and_again(network)[1]
        row["Solving again"] = f"{1e3 * again:.1f} ms"
        rows.append(row | {"Our model (× first, × again)": _on_our_model(network, "gurobi", ours, again)})
    return rows


def _on_the_textbook_model(result: hetbeam.Result, solver: str, references: list[float]) -> str:
    answers = [solve_textbook(result.network, solver, form, LIMIT_S) for form in (False, True)]
    right = [a for a in answers if a.proven and abs(a.power_w / result.power_w - 1) < 1e-3]
    if not right:
        found = any(answer.power_w for answer in answers)
        return f"{'no right proof' if found else 'no plan'} in {LIMIT_S} s"
    best = min(right, key=lambda answer: answer.seconds)
    ratios = ", ".join(f"{best.seconds / reference:.0f}×" for reference in references)
    return f"{seconds(best.seconds)} ({ratios}), beams {'verify' if best.verified else 'fail'}"


def _processor_timed(network: hetbeam.Network, **arguments: Any) -> tuple[hetbeam.Result, float]:
    """On one thread, so that other work on the machine changes little."""
    started = time.process_time()
    result = hetbeam.solve(network, threads=1, **arguments)
    return result, time.process_time() - started


def _on_our_model(network: hetbeam.Network, solver: str, *ours: float) -> str:
    """The solver's own share of the processor time, with no building, polish or audit."""
    try:
        result, spent = _processor_timed(network, solver=solver, time_limit=LIMIT_S)
    except hetbeam.Refusal:
        return "over the free licence"
    [record] = result.solver_records
    own = spent * record.seconds / result.seconds
    if record.status != "optimal":
        return f"{'no proof' if record.verified_objective else 'no plan'} in {LIMIT_S} s"
    verdict = "" if record.verdict == "confirmed" else f", {record.verdict}"
    ratios = ", ".join(f"{own / reference:.0f}×" for reference in ours)
    return f"{seconds(own)} ({ratios}){verdict}"
