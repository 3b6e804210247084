"""Check a general solver's claims with certificates.

Its bound and its "infeasible" rest on its own tolerances, and on these models they are sometimes wrong.
"""

from __future__ import annotations

from contextlib import suppress
from math import inf

from hetbeam.decomposition.benders_variants import benders_obstacle, solve_by_benders
from hetbeam.decomposition.edited.relaxation import NotRelaxed
from hetbeam.decomposition.tree.method import tree, tree_obstacle
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.run.ledger import Ledger
from hetbeam.run.run import Run

GAP = 1e-6  # of the audit's own solve. A claim that is further above its plan is wrong
LEAST_SECONDS = 5.0  # an audit of "optimal" may take as long as the solver did, or this long
BRIEF = 0.1  # of the solver's time: what an audit gets after a limit, even past the deadline


def audit(run: Run, solver: str, ended: str) -> None:
    """`ended` is optimal, stopped, infeasible or failed."""
    check = _certified(run, ended)
    if used := check.roles.used.get("subproblem"):
        run.roles.used["audit"] = used
    if ended in ("infeasible", "failed"):
        _answer_instead(run, check.ledger, solver, ended)
    else:
        _check_bound(run, check.ledger, solver, ended)


def _answer_instead(run: Run, found: Ledger, solver: str, ended: str) -> None:
    run.ledger.offer(found.plan)
    run.ledger.raise_bound(found.bound)
    if not found.is_infeasible:
        instead = "The result is the audit's." if found.plan else "No certificate confirms that."
        run.note(f"{solver} ended as {ended}. {instead}")


def _check_bound(run: Run, found: Ledger, solver: str, ended: str) -> None:
    """Put the audit's bound in the solver's place wherever it can. A stopped solver keeps its own plan."""
    ledger = run.ledger
    is_refuted = found.objective < ledger.bound - GAP * found.span
    is_needless = found.is_closed and (ended == "stopped" or found.bound >= ledger.cutoff)
    if is_refuted:
        run.note(
            f"{solver}'s bound was too high: the audit found a plan below it, and gives the bound instead."
        )
    elif found.bound >= ledger.bound:
        return
    elif not is_needless:
        run.note(f"The bound is {solver}'s own: no certificate could confirm it.")
        return
    ledger.drop_claims()
    ledger.raise_bound(found.bound)
    if is_refuted and ended == "optimal":
        ledger.offer(found.plan)


def _certified(run: Run, ended: str) -> Run:
    """The same problem, solved by a method whose bounds come from checked duals."""
    problem, spent = run.problem, run.budget.elapsed
    seconds = {"stopped": BRIEF * spent, "optimal": max(spent, LEAST_SECONDS)}.get(ended, inf)
    start = run.ledger.plan.active if run.ledger.plan else None
    check = run.side_run(problem, run.budget.child(seconds, at_least=BRIEF * spent), gap=GAP, start=start)
    kernel = problem.shortcuts.relaxation
    if not tree_obstacle(problem):
        with suppress(NotRelaxed):
            tree(check)
            return check
    if not benders_obstacle(problem):
        solve_by_benders(check, screen=True, single_tree=True)
    elif kernel and solve_pattern(kernel, problem.rules.upper).status == "infeasible":
        check.ledger.raise_bound(inf)
        check.roles.used["subproblem"] = "kernel"
    return check
