"""A pattern solved by uplink-downlink duality, with no conic solver."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from hetbeam.decomposition.oracles import prices
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import PatternSolution, PowerCut
from hetbeam.network import physics
from hetbeam.problem.forms.rank_one import rank_faults
from hetbeam.problem.problem import Problem
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.verification import Plan, row_faults, verified
from hetbeam.run.run import Run

NO_CAP = 1e30


class RelaxationOracle(Oracle):
    """Bounds and cuts from the standard problem that relaxes the model, and no plans.

    The model's objective must fit the kernel.
    """

    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, run)
        assert problem.shortcuts.relaxation is not None
        self.kernel = problem.shortcuts.relaxation

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        return self.outcome_of(solve_pattern(self.kernel, self.problem.awake(pattern)), pattern)

    def outcome_of(self, solution: PatternSolution, pattern: np.ndarray) -> Outcome:
        cut, size = solution.power_cut, 1.0
        c = solution.c if cut is None else cut.c
        if solution.status != "solved" and c:  # a ray has no size of its own
            size = self.run.problem.objective_scale / c
        if cut is None:
            certificate = self.maker.from_kernel(size * c, size * solution.g, pattern, self.paper)
        else:
            certificate = self.maker.from_charges(PowerCut(size * c, size * cut.charges), pattern, self.paper)
        program = self.problem.program
        fixed_cost = program.offset + program.cost[self.problem.integers] @ pattern
        return Outcome(certificate, solution.bound + fixed_cost)

    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray | None, float]:
        uncapped = replace(self.kernel, price=weights, cap=np.where(self.kernel.cap > 0, NO_CAP, 0.0))
        solution = solve_pattern(uncapped, self.problem.rules.upper)
        if solution.beams is None:
            return None, solution.bound
        return physics.radiated_w(self.problem.network, solution.beams), solution.bound


class KernelOracle(RelaxationOracle):
    """For a model with no `kernel_obstacle`: there the relaxation's beams are the model's."""

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        problem = self.problem
        solution = solve_pattern(self.kernel, problem.awake(pattern))
        outcome = self.outcome_of(solution, pattern)
        if solution.beams is not None and outcome.bound < cutoff:
            outcome.take(kernel_plan(problem, solution, pattern))
        # Any added rows are rules on the pattern alone.
        if not outcome.plan and row_faults(problem.program, problem.point(pattern), problem.added):
            outcome.bound = inf
        return outcome


def kernel_plan(problem: Problem, solution: PatternSolution, pattern: np.ndarray) -> Plan | list[str]:
    beams = np.zeros(problem.network.channel.shape, dtype=complex)
    beams[:, problem.radio.served] = solution.beams
    found = verified(problem, problem.point(pattern), beams)
    if not isinstance(found, Plan):
        return rank_faults(solution.ranks) or found
    priced = prices.from_kernel(problem.radio, solution, beams)
    return replace(found, prices=priced, ranks=ranks_of(problem, solution))


def ranks_of(problem: Problem, solution: PatternSolution) -> list[int] | None:
    """The non-coherent kernel gives beams, which are covariances of rank one."""
    if solution.ranks is None and problem.radio.is_semidefinite:
        return problem.radio.served.astype(int).tolist()
    return solution.ranks
