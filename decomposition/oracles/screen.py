"""Cheap cuts that spare the conic solver most patterns."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.oracles.adversary import adversary_duals
from hetbeam.decomposition.oracles.kernel import RelaxationOracle
from hetbeam.problem.problem import Problem
from hetbeam.proof.outcome import Outcome
from hetbeam.run.run import Run


class Screen(RelaxationOracle):
    """The nominal problem without added rows relaxes the model, and the kernel solves it in microseconds.

    If that leaves a robust pattern open, an adversary who picks the channels' errors does better.
    """

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        self.run.roles.used["screen"] = "kernel"
        outcome, network = super().solve(pattern), self.problem.network
        if outcome.bound < cutoff and network.error_radius.any() and network.transmission == "coherent":
            y = adversary_duals(self.problem, self.problem.awake(pattern), cutoff)
            certificate = self.maker.from_duals(y, pattern)
            outcome.certificate += certificate
            outcome.bound = max(outcome.bound, certificate.bound(pattern))
        return outcome


def screen_for(problem: Problem, run: Run) -> Screen | None:
    """None if the model has no relaxation, or if the kernel will solve it outright."""
    shortcuts = problem.shortcuts
    # An SDP is worth sparing even where the kernel could stand in for the solver that was named.
    is_sdp = problem.radio.form.is_semidefinite and any(
        s.adapter != "kernel" for s in run.roles.named.values()
    )
    if (shortcuts.kernel_obstacle or is_sdp) and shortcuts.relaxation and shortcuts.objective_fits_kernel:
        return Screen(problem, run)
    return None
