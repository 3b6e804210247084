"""What a general solver said of the whole model, and our verdict on it."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, isfinite

from hetbeam.network.result import AuditVerdict, SolverRecord, Status
from hetbeam.proof.schedule import SchedulePlan
from hetbeam.proof.verification import Plan
from hetbeam.run.ledger import BaseLedger

# Of the span. A solver and our verification each allow about 1e-6 on a row, so their objectives differ.
SLACK = 1e-5


@dataclass(frozen=True)
class Claim:
    """The solver's first answer, in the objective's units. What we do to mend it is not the solver's."""

    solver: str
    ending: str  # optimal, stopped, interrupted, infeasible or failed
    objective: float = inf
    bound: float = -inf
    plan: Plan | SchedulePlan | None = None  # the best verified plan with the solver's stations awake

    @property
    def status(self) -> Status:
        if self.ending == "optimal":
            return "optimal"
        if self.ending == "infeasible":
            return "infeasible"
        return "feasible" if self.objective < inf else "unknown"

    def write_into(self, record: SolverRecord) -> None:
        record.status, record.verdict = self.status, "unconfirmed"
        record.objective = self.objective if isfinite(self.objective) else None
        record.bound = self.bound if isfinite(self.bound) else None
        record.verified_objective = self.plan.objective if self.plan else None


def assess(claim: Claim, ours: BaseLedger, audited: BaseLedger) -> tuple[AuditVerdict, str | None]:
    """A verdict, and the reason for a bad one. `ours` is the solve's ledger, and `audited` the audit's."""
    best = min(ours, audited, key=lambda ledger: ledger.objective)
    allowed = max(ours.tolerance, SLACK * best.span) if best.plan else 0.0
    counterexample = f"but a verified plan costs {best.objective:.8g}"

    if claim.ending == "failed":
        return "failed", "It ended in an error."
    if claim.ending == "infeasible":
        if best.plan:
            return "refuted", f"It claims that there is no plan, {counterexample}."
        return ("confirmed" if audited.is_infeasible else "unconfirmed"), None
    if claim.bound > best.objective + allowed:
        return "refuted", f"It claims a lower bound of {claim.bound:.8g}, {counterexample}."
    if claim.ending != "optimal":
        return ("confirmed" if audited.bound >= claim.bound - allowed else "unconfirmed"), None

    if audited.is_infeasible and not best.plan:
        return "refuted", "It claims an optimum, but a certificate shows that there is no plan."
    if claim.plan is None:
        return "inexact", "No beams that pass verification were found for its stations."
    proven = claim.bound if isfinite(claim.bound) else claim.objective  # some solvers report no bound
    if proven > best.objective + allowed:
        return "refuted", f"It claims an optimum of {proven:.8g}, {counterexample}."
    if claim.plan.objective > proven + allowed + SLACK * best.span:
        cost = claim.plan.objective
        return "inexact", f"Verified, its plan costs {cost:.8g}: not within the gap of its {proven:.8g}."
    return ("confirmed" if audited.bound >= proven - allowed else "unconfirmed"), None
