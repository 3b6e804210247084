"""One adapter for each solver interface. Each module defines `Adapter`, a `Session`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any, Literal

import numpy as np

from hetbeam.conic.program import Program
from hetbeam.conic.recovery import recover_duals
from hetbeam.errors import InputError
from hetbeam.solvers.registry import Limit, Role, Solver

Row = tuple[np.ndarray, float]  # coefficients·x + constant ≥ 0


@dataclass(frozen=True)
class Answer:
    """What a solver claims. Nothing in it is trusted until it has been checked."""

    status: Literal["optimal", "infeasible", "unbounded", "stopped", "interrupted", "failed"]
    x: np.ndarray | None = None
    y: np.ndarray | None = None  # in the dual cones, with Aᵀy = cost; a ray when infeasible
    bound: float = -inf  # of a search over integers, without the program's offset
    nodes: int = 0


class Session(ABC):
    """A program held by a solver, which can take more rows and be solved again."""

    def __init__(self, program: Program, solver: Solver, role: Role) -> None:
        self.program, self.solver, self.role = program, solver, role
        self.on_node: Callable[[int, float, float], None] | None = None  # nodes, bound, best objective
        self.lazy_rows: Callable[[np.ndarray], list[Row]] | None = (
            None  # the rows that an integer point breaks
        )
        self.load()

    def load(self) -> None:  # noqa: B027 (only a persistent solver needs it)
        """Hand the program to the solver."""

    def add_row(self, row: Row) -> None:
        self.program = self.program.with_inequalities(row[0][None], row[1], ["cut"])

    def solve(self, limits: Mapping[Limit, Any]) -> Answer:
        answer = self.run(self.solver.native_options(self.role, limits))
        if self.role == "subproblem" and answer.y is None and answer.x is not None:
            return replace(answer, y=recover_duals(self.program, answer.x))
        return answer

    @abstractmethod
    def run(self, options: dict[str, Any]) -> Answer:
        """Solve with these native options."""

    def bad_option(self, key: str, value: Any) -> InputError:
        return InputError(f"{self.solver.name} rejects the option {key} = {value!r}: check it in its manual.")
