"""Check a general solver's claim by solving again with certificates, and correct the result.

Its bound and its "infeasible" rest on its own tolerances, and on these models they are sometimes wrong.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any

from hetbeam.decomposition.benders_variants import benders_obstacle, solve_by_benders
from hetbeam.decomposition.edited.relaxation import NotRelaxed
from hetbeam.decomposition.tree.method import tree, tree_obstacle
from hetbeam.methods.claims import Claim, assess
from hetbeam.run.budget import Budget
from hetbeam.run.ledger import BaseLedger
from hetbeam.run.roles import Roles
from hetbeam.run.run import BaseRun, Run

GAP = 1e-6  # of the audit's own solve. A bound that is further above its plan is invalid
LEAST_SECONDS = 5.0  # an audit of "optimal" may take as long as the solver did, or this long
BRIEF = 0.1  # of the solver's time: what an audit gets after a limit, even past the deadline

Recheck = Callable[[Any, Budget], BaseRun]  # solves a run's problem again within a budget


def audit(run: BaseRun, claim: Claim, recheck: Recheck) -> None:
    spent = run.budget.elapsed
    budget = run.budget.child(_seconds_for(claim.ending, spent), at_least=BRIEF * spent)
    check = recheck(run, budget)
    if used := check.roles.used.get("subproblem"):
        run.roles.used["audit"] = used
    audited = check.ledger
    verdict, objection = assess(claim, run.ledger, audited)
    if run.claim:
        run.claim.verdict, run.claim.objection = verdict, objection
    if verdict in ("refuted", "inexact"):
        run.note(f"{claim.solver}'s answer is {verdict}. {objection}")

    if claim.ending in ("infeasible", "failed"):
        _answer_instead(run, claim, audited)
        return
    _replace_bound(run, claim, audited)
    # A solver that was stopped keeps its own plan and gap, since that is what the limit was set to show.
    if claim.ending == "optimal" and not run.ledger.is_closed and _improve(run.ledger, audited):
        run.note(f"The audit's answer is given, since {claim.solver}'s own does not prove the gap.")


def note_unchecked_bound(run: BaseRun, solver: str) -> None:
    if run.ledger.bound > run.ledger.proven_bound:
        run.note(f"The bound is {solver}'s own: no certificate could confirm it.")


def _answer_instead(run: BaseRun, claim: Claim, audited: BaseLedger) -> None:
    _improve(run.ledger, audited)
    if not audited.is_infeasible:
        instead = "The result is the audit's." if audited.plan else "No certificate confirms that."
        run.note(f"{claim.solver} ended as {claim.ending}. {instead}")


def _replace_bound(run: BaseRun, claim: Claim, audited: BaseLedger) -> None:
    """Give the audit's bound in the solver's place, if that is invalid or the audit's does as well."""
    ledger = run.ledger
    if audited.bound >= ledger.bound:
        return  # confirmed as it stands
    is_invalid = ledger.bound > audited.objective + GAP * audited.span
    does_as_well = audited.is_closed and (claim.ending == "stopped" or audited.bound >= ledger.cutoff)
    if is_invalid or does_as_well:
        ledger.drop_claims()
        ledger.raise_bound(audited.bound)
    else:
        note_unchecked_bound(run, claim.solver)


def _improve(ledger: BaseLedger, audited: BaseLedger) -> bool:
    """Take the audit's plan and bound. Return whether either was better."""
    is_better = audited.objective < ledger.objective or audited.bound > ledger.bound
    ledger.offer(audited.plan)
    ledger.raise_bound(audited.bound)
    return is_better


def _seconds_for(ending: str, spent: float) -> float:
    if ending == "stopped":
        return BRIEF * spent
    if ending == "optimal":
        return max(spent, LEAST_SECONDS)
    return inf  # the solver gave no answer, so the audit has to


def solve_again(run: Run, budget: Budget) -> Run:
    """The same problem, solved by a method whose bounds come from checked duals."""
    start = run.ledger.plan.active if run.ledger.plan else None
    check = run.side_run(run.problem, budget, gap=GAP, start=start)
    check.roles = Roles()  # the built-in solvers, so that no option under test reaches the check
    _certify(check)
    return check


def _certify(check: Run) -> None:
    """By the tree, or else Benders. If neither takes the model, nothing is proven."""
    problem = check.problem
    if not tree_obstacle(problem):
        with suppress(NotRelaxed):
            tree(check)
            return
    if not benders_obstacle(problem):
        solve_by_benders(check, screen=True, single_tree=True)
