"""The best plan and the best bound. Nothing else holds either, so this is where they are guarded."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from typing import Generic, TypeVar

from hetbeam.problem.problem import Problem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.schedule import SchedulePlan
from hetbeam.proof.verification import Plan, verified_again

PRECISION = 1e-7  # a relative gap this small counts as closed, so that a gap of 0 can be asked for
ROUND_OFF = 1e-13  # of the objective: a gap that no arithmetic can close
LEAST_SPAN = 1e-4  # of the objective's least term: no relative gap could close at an optimum of 0
# Verification allows 1e-6 on each row, so a plan may lie a little below a true bound. More refutes the bound.
REFUTING_GAP = 1e-4  # of the span
REFUTING_ROUND_OFF = 1e-9  # of the objective, for a span near 0

AnyProblem = TypeVar("AnyProblem", bound=Problem | ScheduleProblem)
AnyPlan = TypeVar("AnyPlan", bound=Plan | SchedulePlan)


class BaseLedger(Generic[AnyProblem, AnyPlan]):
    """A bound is *proven* by a certificate that was checked here, or *claimed* by a solver's own search.

    An infinite bound means infeasible. No bound that a verified plan refutes is ever reported.
    """

    def __init__(self, problem: AnyProblem, gap: float, abs_gap: float) -> None:
        self._problem: AnyProblem = problem
        self._gap, self._abs_gap = gap, abs_gap
        self._largest_cost = float(abs(problem.program.cost).max())
        self._plan: AnyPlan | None = None
        self._proven = [-inf]  # rising, so that the last one can be withdrawn
        self._claimed = -inf
        self._trusts_claims = True
        self.was_refuted = False  # whether a plan was found below a bound
        self.all_awake: AnyPlan | None = None  # the best plan with every station awake
        self.faults: list[str] = []  # why beams that might have been the best failed verification

    # Plans

    @property
    def plan(self) -> AnyPlan | None:
        return self._plan

    @property
    def objective(self) -> float:
        return self._plan.objective if self._plan else inf

    def offer(self, plan: AnyPlan | None) -> None:
        """Keep a plan if it is the best so far."""
        if not (plan and self._is_of_use(plan)):
            return
        if plan.active.all():
            self.all_awake = plan
        if plan.objective < self.objective:
            self._plan = plan
            self._drop_refuted_bounds()

    def _is_of_use(self, plan: AnyPlan) -> bool:
        if plan.active.all():
            return not self.all_awake or plan.objective < self.all_awake.objective
        return plan.objective < self.objective

    # Bounds

    @property
    def proven_bound(self) -> float:
        return self._proven[-1]

    @property
    def bound(self) -> float:
        return max(self.proven_bound, self._claimed)

    def raise_bound(self, bound: float) -> None:
        """Take a proven lower bound on the whole problem."""
        if bound > self.proven_bound:
            self._proven.append(float(bound))
            self._drop_refuted_bounds()

    def claim_bound(self, bound: float) -> None:
        """Take a lower bound that rests on a solver's word."""
        if self._trusts_claims and bound > self._claimed:
            self._claimed = float(bound)
            self._drop_refuted_bounds()

    def drop_claims(self) -> None:
        """Forget what the solver has claimed, and believe it no more."""
        self._claimed, self._trusts_claims = -inf, False

    def _drop_refuted_bounds(self) -> None:
        if not self._plan:
            return
        highest = self.objective + REFUTING_GAP * self.span + REFUTING_ROUND_OFF * abs(self.objective)
        if self.bound <= highest:
            return
        self.was_refuted = True
        if self._claimed > highest:
            self.drop_claims()
        while self.proven_bound > highest:
            self._proven.pop()

    # The gap

    @property
    def span(self) -> float:
        """The size that gaps are relative to."""
        span = abs(self.objective - self._problem.floor)
        if span < LEAST_SPAN * self._largest_cost:  # the likely terms take time, so ask only then
            return max(span, LEAST_SPAN * self._problem.least_term)
        return span

    @property
    def tolerance(self) -> float:
        """How far below the best plan the bound may end."""
        if not self._plan:
            return 0.0
        return max(self._abs_gap, max(self._gap, PRECISION) * self.span, ROUND_OFF * abs(self.objective))

    @property
    def cutoff(self) -> float:
        """A pattern whose bound reaches this is of no interest."""
        return self.objective - self.tolerance

    @property
    def is_closed(self) -> bool:
        """Whether the best plan is proven optimal, or the problem infeasible."""
        return self.bound >= self.cutoff

    @property
    def is_infeasible(self) -> bool:
        return self.bound == inf


class Ledger(BaseLedger[Problem, Plan]):
    """Of one network."""

    parts_are_edited = False  # if so, the objective is that of the master and the subproblem

    def offer(self, plan: Plan | None) -> None:
        """A plan from a copy must hold in the caller's own model too."""
        if plan and plan.model is not self._problem.model and self._is_of_use(plan):
            plan = self._on_own_model(plan)
        super().offer(plan)

    def _on_own_model(self, plan: Plan) -> Plan | None:
        found = verified_again(self._problem, plan)
        if not isinstance(found, Plan):
            self.faults = self.faults or found
            return None
        return replace(found, objective=plan.objective) if self.parts_are_edited else found

    def enter(self, outcome: Outcome) -> None:
        """Offer a pattern's plan. If it has none and might have been the best, remember why."""
        self.offer(outcome.plan)
        if not outcome.plan and outcome.bound < self.objective:
            self.faults = self.faults or outcome.faults
