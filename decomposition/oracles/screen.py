"""Cheap cuts that spare the conic solver most patterns."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.oracles.kernel import RelaxationOracle
from hetbeam.decomposition.oracles.robust import AdversaryOracle
from hetbeam.problem.problem import Problem
from hetbeam.proof.outcome import Outcome
from hetbeam.run.run import Run


class Screen(RelaxationOracle):
    """The nominal problem without added rows relaxes the model, and the kernel solves it in microseconds."""

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        self.run.roles.used["screen"] = "kernel"
        return super().solve(pattern)


def screen_for(problem: Problem, run: Run) -> RelaxationOracle | None:
    """None if the model has no relaxation, or if the kernel will solve it outright."""
    shortcuts = problem.shortcuts
    # An SDP is worth sparing even where the kernel could stand in for the solver that was named.
    is_sdp = problem.radio.form.is_semidefinite and any(
        s.adapter != "kernel" for s in run.roles.named.values()
    )
    if (shortcuts.kernel_obstacle or is_sdp) and shortcuts.relaxation and shortcuts.objective_fits_kernel:
        return (AdversaryOracle if shortcuts.is_robust else Screen)(problem, run)
    return None
