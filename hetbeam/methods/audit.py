"""Check a general solver's claims with certificates.

Its bound and its "infeasible" rest on its own tolerances, and on these models they are sometimes wrong.
"""

from __future__ import annotations

import time
from dataclasses import replace
from math import inf

from hetbeam.decomposition.benders import benders
from hetbeam.decomposition.tree.method import tree
from hetbeam.errors import Refusal
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.run.run import Run, Settings

LEAST_SECONDS = 5.0  # an audit may take as long as the solver did, or this long


def audit(run: Run, solver: str, ended: str) -> None:
    """`ended` is optimal, stopped, infeasible or failed. A solver that was stopped keeps its own plan."""
    is_claim = ended in ("infeasible", "failed")
    check = _certified(run, patient=is_claim, brief=ended == "stopped")
    if check.solvers:
        run.solvers["audit"] = check.solvers["subproblem"]
    if is_claim:
        run.offer(check.plan)
        run.raise_bound(check.bound)
        if check.bound < inf:
            instead = "The result is the audit's." if check.plan else "No certificate confirms that."
            run.note(f"{solver} ended as {ended}. {instead}")
    elif check.objective < run.bound - 1e-6 * check.span:
        run.note(
            f"{solver}'s bound was too high: the audit found a plan below it, and gives the bound instead."
        )
        run.bound = check.bound
        run.offer(check.plan if ended == "optimal" else None)
    elif check.bound < run.bound:
        if check.is_closed and (ended == "stopped" or check.bound >= run.objective - run.tolerance):
            run.bound = check.bound
        else:
            run.note(f"The bound is {solver}'s own: no certificate could confirm it.")
    for step, entry in enumerate(run.history):
        if entry.bound is not None and entry.bound > run.bound:
            run.history[step] = replace(entry, bound=run.bound if run.bound > -inf else None)


def _certified(run: Run, patient: bool, brief: bool) -> Run:
    """The same problem, solved by a method whose bounds come from checked duals."""
    structure, settings = run.structure, run.settings
    spent = time.perf_counter() - run.started
    allowance = 0.1 * spent if brief else inf if patient else max(spent, LEAST_SECONDS)
    deadline = time.perf_counter() + min(allowance, max(run.remaining, 0.1 * spent))
    start = run.plan.active if run.plan else None
    check = Run(
        structure,
        Settings(settings.registry, gap=1e-6, deadline=deadline, threads=settings.threads, start=start),
    )
    try:
        if structure.tree_obstacle:
            benders(check, screen=True, single_tree=True)
        else:
            tree(check)
    except Refusal:
        check.solvers = {}
        kernel = structure.relaxation
        if kernel and solve_pattern(kernel, structure.may_wake).status == "infeasible":
            check.bound, check.solvers = inf, {"subproblem": "kernel"}
    return check
