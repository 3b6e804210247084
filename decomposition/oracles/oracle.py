"""The subproblem's interface: the best beams for one pattern, and what its duals prove of the others."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from hetbeam.decomposition.oracles import prices
from hetbeam.errors import Refusal
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import PatternSolution
from hetbeam.network import physics
from hetbeam.problem.problem import Structure
from hetbeam.proof.cuts import Certificate, CutMaker
from hetbeam.proof.verification import Plan, row_faults, verified
from hetbeam.run.run import Run

NO_CAP = 1e30


@dataclass
class Outcome:
    certificate: Certificate
    bound: float = -inf  # proven, on the objective at this pattern; inf if it is infeasible
    plan: Plan | None = None
    faults: list[str] = field(default_factory=list)  # why the solver's beams failed verification
    duals: np.ndarray | None = None  # of the program's rows, from a conic solver


class Subproblem(ABC):
    """A pattern gives a value to each of `structure.links`: `active`, then any added integers."""

    def __init__(self, structure: Structure, run: Run) -> None:
        self.structure, self.run = structure, run
        self.paper = run.settings.cuts == "paper"
        self.maker = CutMaker(structure)
        # The largest, which is a typical objective by which to size a tolerance or an infeasibility ray.
        self.wake_cost = float(abs(run.structure.program.cost[run.structure.links]).max())

    @abstractmethod
    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        """A pattern whose bound reaches `cutoff` is not worth a second attempt."""

    @abstractmethod
    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray | None, float]:
        """Minimise Σ weightₗ·radiatedₗ with no caps: the powers, if found, and a proven lower bound.

        It takes every station that may be awake, and needs an objective that fits the kernel.
        """

    def kernel_outcome(self, solution: PatternSolution, pattern: np.ndarray) -> Outcome:
        """What the kernel's relaxation proves. It holds if the objective fits the kernel."""
        size = 1.0 if solution.status == "solved" or not solution.c else (self.wake_cost or 1) / solution.c
        certificate = self.maker.from_kernel(size * solution.c, size * solution.g, pattern, self.paper)
        program = self.structure.program
        return Outcome(
            certificate, solution.bound + program.offset + program.cost[self.structure.links] @ pattern
        )


class KernelSubproblem(Subproblem):
    def __init__(self, structure: Structure, run: Run) -> None:
        if structure.kernel_obstacle:
            raise Refusal(
                f"The kernel cannot take this model: {structure.kernel_obstacle}. Use --method auto."
            )
        super().__init__(structure, run)
        assert structure.relaxation is not None
        self.kernel = structure.relaxation

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        solution = solve_pattern(self.kernel, pattern[self.maker.slot] > 0.5)
        outcome = self.kernel_outcome(solution, pattern)
        if solution.beams is not None and outcome.bound < cutoff:
            found = kernel_plan(self.structure, solution, pattern)
            outcome.plan, outcome.faults = (found, []) if isinstance(found, Plan) else (None, found)
        if self.structure.added and not outcome.plan:  # here they are rules on the pattern alone
            x = np.zeros(len(self.structure.lower))
            x[self.structure.links] = pattern
            if row_faults(self.structure.program, x, self.structure.added):
                outcome.bound = inf
        return outcome

    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray | None, float]:
        return weighted_on_kernel(self.structure, weights)


def weighted_on_kernel(structure: Structure, weights: np.ndarray) -> tuple[np.ndarray | None, float]:
    """`Subproblem.weighted` for the model's nominal relaxation."""
    kernel = structure.relaxation
    assert kernel is not None
    uncapped = replace(kernel, price=weights, cap=np.where(kernel.cap > 0, NO_CAP, 0.0))
    solution = solve_pattern(uncapped, structure.may_wake)
    if solution.beams is None:
        return None, solution.bound
    return physics.radiated_w(structure.network, solution.beams), solution.bound


def kernel_plan(structure: Structure, solution: PatternSolution, pattern: np.ndarray) -> Plan | list[str]:
    beams = np.zeros(structure.network.channel.shape, dtype=complex)
    beams[:, structure.served] = solution.beams
    x = np.clip(0.0, structure.lower, structure.upper)
    x[structure.links] = pattern
    plan = verified(structure, x, beams)
    return (
        replace(plan, prices=prices.from_kernel(structure, solution, beams))
        if isinstance(plan, Plan)
        else plan
    )
