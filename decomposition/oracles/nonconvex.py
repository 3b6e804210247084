"""A pattern of a nonconvex model, on a general solver. No cuts come of it, and its bound is a claim."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.conic.reduction import Reduction
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.problem.problem import Problem
from hetbeam.problem.restriction import Restriction
from hetbeam.problem.scaling import substitution
from hetbeam.proof.certificates import Certificate
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.verification import variants_of, verified
from hetbeam.run.ledger import PRECISION
from hetbeam.run.run import Run
from hetbeam.solvers.registry import Solver

# A solver may take for ever to close a nonconvex gap. So a pattern gets as long as the run has taken,
# and this long even past the deadline: a plan found just in time must still be verified.
LEAST_SECONDS = 5.0


class NonconvexOracle(Oracle):
    def __init__(self, problem: Problem, run: Run, solver: Solver) -> None:
        super().__init__(problem, run)
        self.solver = solver

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        problem, program, radio, run = self.problem, self.problem.program, self.problem.radio, self.run
        outcome = Outcome(Certificate.none(len(pattern)))
        reduction = Reduction(program, substitution(radio, program, *Restriction(problem).at(pattern)))
        if reduction.ray is not None:
            outcome.bound = inf
            return outcome
        reduced = reduction.program
        limits = run.limits(
            run.budget.child(max(run.budget.elapsed, LEAST_SECONDS), LEAST_SECONDS), gap=PRECISION
        )
        answer = self.solver.open(reduced, "monolithic").solve(limits)
        if answer.x is not None:
            x = reduction.primal(np.clip(answer.x, reduced.lower, reduced.upper))
            for raw in radio.form.candidates(x, run.settings.seed)[0]:
                for beams in variants_of(radio, raw):
                    outcome.take(verified(problem, x, beams))
        if answer.status == "interrupted":
            run.ledger.enter(outcome)
            raise KeyboardInterrupt
        if answer.status in ("optimal", "stopped"):
            outcome.bound = (answer.bound + reduced.offset) * reduction.substitution.cost_unit
        return outcome

    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray | None, float]:
        """Without duals, nothing is proven."""
        return None, -inf
