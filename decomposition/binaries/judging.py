"""The whole model's word on an assignment of the binaries, and what earlier words prove of others."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.binaries.problem import Box
from hetbeam.decomposition.binaries.reading import Reading
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.proof.certificates import UNLIMITED, Certificate, Cuts
from hetbeam.run.run import Run

MAX_CUTS = 2000  # of each kind. Forgetting the oldest only risks solving an assignment twice.
CUTS_KEPT = 3  # of each family, those that are highest where it was made


class ModelJudge:
    def __init__(self, run: Run, reading: Reading, oracle: Oracle) -> None:
        self.run, self.reading, self.oracle = run, reading, oracle
        self.cost = run.problem.program.cost[run.problem.integers]
        self.best: np.ndarray | None = None  # the assignment of the best plan
        self.solves = 0
        self.set_aside = inf  # the least bound of the assignments that `bound` no longer lets through
        self._cuts = Certificate.none(len(self.cost))

    @property
    def cutoff(self) -> float:
        return self.run.ledger.cutoff

    def bound(self, box: Box) -> float:
        return self._cuts.bound_between(box.lower, box.upper)

    def settle(self, assignment: np.ndarray, bound: float) -> float:
        ledger, z = self.run.ledger, assignment.astype(float)
        outcome = self.oracle.solve(z, self.cutoff)
        self.solves += 1
        ledger.enter(outcome)
        if outcome.plan and outcome.plan is ledger.plan:
            self.best = assignment
        was_missed = outcome.bound > bound + ledger.tolerance
        bound = max(bound, outcome.bound)
        if was_missed or bound < self.cutoff:
            self._cuts = _newest(self._lessons(outcome.certificate, z, bound) + self._cuts)
        return bound

    def _lessons(self, certificate: Certificate, z: np.ndarray, bound: float) -> Certificate:
        """The best cuts, and one for z's twins: the assignments that leave the beams the same problem."""
        optimality, feasibility = certificate.optimality, certificate.feasibility
        optimality = optimality[np.argsort(-optimality.at(z))[:CUTS_KEPT]]
        influential = self.reading.influential(self.run.problem.awake(z))
        falling = (2 * z - 1) * influential  # a cut with these falls by 1 with each step away from the twins
        if self.cutoff <= bound < inf:
            slopes = np.where(influential, UNLIMITED * falling, self.cost)
            return Certificate(optimality + Cuts(np.array([bound]), slopes[None], z), feasibility)
        # The twins are infeasible, or the solver left z undecided and would do no better on them.
        self.set_aside = min(self.set_aside, bound + np.minimum(self.cost * (1 - 2 * z), 0) @ ~influential)
        return Certificate(optimality, feasibility + Cuts(np.array([0.5]), falling[None], z))


def _newest(certificate: Certificate) -> Certificate:
    kinds = (certificate.optimality, certificate.feasibility)
    return Certificate(*(cuts[np.arange(min(len(cuts), MAX_CUTS))] for cuts in kinds))
