"""One draw of a schedule, as a problem that the methods for a single network can take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hetbeam.conic.program import Program
from hetbeam.models import misocp, semidefinite
from hetbeam.problem.forms import Form
from hetbeam.problem.problem import Problem
from hetbeam.problem.shortcuts import Shortcuts


class DrawProblem(Problem):
    """The rows that concern this draw alone, with its share of the schedule's objective as the cost."""

    def __init__(
        self, form: Form, program: Program, objective: Any, built: Callable[[], DrawProblem]
    ) -> None:
        self.model, self.original, self._built = form.block, None, built
        self._analyse(form, program, objective)

    def with_cost(self, cost: np.ndarray) -> DrawProblem:
        """The same rows under other prices."""
        other = object.__new__(DrawProblem)
        for name in (
            "model",
            "original",
            "_built",
            "objective",
            "lower",
            "upper",
            "radio",
            "added",
            "integers",
        ):
            setattr(other, name, getattr(self, name))
        other.program = replace(self.program, cost=cost)
        other.shortcuts = Shortcuts(other.program, self.radio, self.added, self.objective.name)
        return other

    def with_beams(self) -> DrawProblem:
        if self.radio.form.has_beams:
            return self
        built, cost = self._built(), dict(zip(self.keys, self.program.cost, strict=True))
        return built.with_cost(np.array([cost.get(key, 0.0) for key in built.keys]))

    def as_one_network(self) -> Any:
        """The block is tied to its schedule, so this is the standard model of its network, without edits."""
        if self.radio.is_semidefinite:
            return semidefinite.build_semidefinite(self.network)
        return misocp.build_misocp(self.network)

    def objective_at(self, x: np.ndarray) -> float:
        return float(self.program.cost @ x)


@dataclass(frozen=True, eq=False)
class Draw:
    period: int
    number: int  # within the period
    name: str  # for messages
    problem: DrawProblem
    columns: np.ndarray  # for each column of its problem, that of the whole schedule

    @property
    def radiated(self) -> np.ndarray:
        """The whole schedule's columns."""
        return self.columns[self.problem.radio.form.radiated]
