"""Cheap cuts that spare the conic solver most patterns."""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.oracles.adversary import adversary_duals
from hetbeam.decomposition.oracles.oracle import Outcome, Subproblem
from hetbeam.kernel.pattern import solve_pattern


def screen(subproblem: Subproblem, pattern: np.ndarray, room: float) -> Outcome:
    """What relaxations prove of a pattern, which must cost less than `room` to be of interest.

    The nominal problem without added rows relaxes the model, and the kernel solves it in microseconds.
    If that leaves a robust pattern open, an adversary who spreads errors over the balls does better.
    """
    structure = subproblem.structure
    assert structure.relaxation is not None
    awake = pattern[subproblem.maker.slot] > 0.5
    outcome = subproblem.kernel_outcome(solve_pattern(structure.relaxation, awake), pattern)
    network = structure.network
    if outcome.bound < room and network.error_radius.any() and network.transmission == "coherent":
        certificate = subproblem.maker.from_duals(adversary_duals(structure, awake, room), pattern)
        outcome.certificate += certificate
        outcome.bound = max(outcome.bound, certificate.bound(pattern))
    return outcome
