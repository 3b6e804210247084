"""The one way to solve a pattern: its best beams, and what its duals prove of the other patterns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from math import inf

import numpy as np

from hetbeam.errors import Refusal
from hetbeam.problem.problem import Problem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.cuts import CutMaker
from hetbeam.proof.outcome import Outcome
from hetbeam.run.run import Run


class Oracle(ABC):
    """`problem` is the run's own, or its Benders subproblem. A caller enters each outcome in the ledger."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.paper = run.settings.cuts == "paper"
        self.maker = CutMaker(problem)

    @abstractmethod
    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        """Once the pattern's bound reaches `cutoff`, no more work on it is needed, and no plan."""

    @abstractmethod
    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray | None, float]:
        """Minimise Σ weightₗ·radiatedₗ with no caps: the powers, if found, and a proven lower bound.

        It takes every station that may be awake, and needs an objective that fits the kernel.
        """


def unbounded(problem: Problem | ScheduleProblem) -> Refusal:
    return Refusal(
        f"The objective '{problem.objective.name}' seems to have no minimum: bound the variables in it."
    )
