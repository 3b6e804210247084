"""A robust pattern on our own solver. Edits that it does not know go on to a conic solver."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from hetbeam.decomposition.oracles import prices
from hetbeam.decomposition.oracles.conic import ConicOracle
from hetbeam.decomposition.oracles.kernel import NO_CAP, RelaxationOracle, kernel_plan
from hetbeam.decomposition.oracles.robust_solver import RobustSolver
from hetbeam.problem.power_rows import read_power_rows
from hetbeam.problem.problem import Problem
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.verification import row_faults
from hetbeam.run.ledger import PRECISION
from hetbeam.run.run import Run
from hetbeam.solvers.registry import Solver

QUICK_SDP_S = 0.1  # by formula: a slower SDP is solved only if the adversary leaves the pattern open
SHARE_OF_GAP = 0.5  # a pattern is settled once its plan and its bound are this share of the gap apart


class AdversaryOracle(RelaxationOracle):
    """Bounds and cuts from the nominal problem and then from the adversary, and no plans."""

    def __init__(self, problem: Problem, run: Run, solver: Solver | None = None) -> None:
        super().__init__(problem, run)
        self.robust = RobustSolver(run, problem.network, problem.radio.served, solver)
        self.power = read_power_rows(problem)

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        self.run.roles.used["screen"] = "kernel"
        return self._solve(pattern, cutoff, needs_beams=False)

    def _solve(
        self, pattern: np.ndarray, cutoff: float, sdp_seconds: float = inf, needs_beams: bool = True
    ) -> Outcome:
        """The nominal cuts are kept too, because only they say what a sleeping station is worth."""
        problem, program, awake = self.problem, self.problem.program, self.problem.awake(pattern)
        nominal = super().solve(pattern)
        if nominal.bound >= cutoff:
            return nominal
        room = cutoff - program.offset - program.cost[problem.integers] @ pattern
        solution = self.robust.solve(
            self.kernel, self.power.rows, awake, None, room, sdp_seconds, needs_beams
        )
        outcome = self.outcome_of(solution, pattern)
        outcome.bound = max(outcome.bound, nominal.bound)
        if not self.paper:
            outcome.certificate += nominal.certificate
        if solution.row_duals is not None and outcome.take(kernel_plan(problem, solution, pattern)):
            assert outcome.plan is not None
            duals = self.power.first_row_duals(solution.row_duals, awake)
            of_rows = prices.of_rows(problem, zip(self.power.cones, duals, strict=True))
            outcome.plan = replace(outcome.plan, prices=outcome.plan.prices | of_rows)
        return outcome

    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray | None, float]:
        radiated, bound = super().weighted(weights)
        if radiated is None:
            return None, bound
        uncapped = replace(self.kernel, price=weights, cap=np.where(self.kernel.cap > 0, NO_CAP, 0.0))
        robust, more = self.robust.radiated(uncapped, self.problem.rules.upper)
        return radiated if robust is None else robust, max(bound, more)


class RobustOracle(AdversaryOracle):
    """For a model that has a relaxation, and an objective that fits the kernel."""

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        problem = self.problem
        outcome = self._solve(pattern, cutoff, QUICK_SDP_S)
        if outcome.bound < cutoff and not self._is_settled(outcome):
            if not self.run.ledger.parts_are_edited:  # the SDP is slow, and Ctrl-C must lose no plan
                self.run.ledger.offer(outcome.plan)
            quick, outcome = outcome, self._solve(pattern, cutoff)
            outcome.bound = max(outcome.bound, quick.bound)
            if quick.plan:
                outcome.take(quick.plan)
        if outcome.bound >= cutoff or self._is_settled(outcome):
            return outcome
        if not problem.shortcuts.edit_obstacle:  # then any added rows are rules on the pattern alone
            if not outcome.plan and row_faults(problem.program, problem.point(pattern), problem.added):
                outcome.bound = inf
            return outcome
        if self.run.budget.remaining <= 0:
            return outcome
        exact = self._conic.solve(pattern, cutoff)
        exact.certificate += outcome.certificate
        exact.bound = max(exact.bound, outcome.bound)
        if outcome.plan:
            exact.take(outcome.plan)
        return exact

    def _is_settled(self, outcome: Outcome) -> bool:
        if outcome.plan is None:
            return False
        # In Benders the wake-up costs are the master's, but the gap is measured against them too.
        span = max(abs(outcome.plan.objective - self.problem.floor), self.run.problem.objective_scale)
        span = min(span, self.run.ledger.span)
        return (
            outcome.plan.objective - outcome.bound
            <= SHARE_OF_GAP * max(self.run.settings.gap, PRECISION) * span
        )

    @cached_property
    def _conic(self) -> ConicOracle:
        problem = self.problem.with_beams()
        solver = self.run.roles.registry.choose("subproblem", problem.program.needs())
        self.run.roles.used["fallback"] = solver.name
        return ConicOracle(problem, self.run, solver)
