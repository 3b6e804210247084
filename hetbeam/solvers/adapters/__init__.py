"""One adapter for each solver interface. Each module defines `Adapter`, a `Session`."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from math import copysign, inf
from typing import Any, Literal

import numpy as np

from hetbeam.conic.program import Program
from hetbeam.conic.recovery import recover_duals
from hetbeam.errors import InputError, Refusal
from hetbeam.interrupts import Interruption, held
from hetbeam.network.result import SolverRecord
from hetbeam.solvers.solver import Limit, Role, Solver

INFINITY = 1e20  # the least of the numbers that solvers write for it

Row = tuple[np.ndarray, float]  # coefficients·x + constant ≥ 0


@dataclass(frozen=True)
class Answer:
    """What a solver claims. Nothing in it is trusted until it has been checked."""

    # Only an adapter says `undecided`, for "infeasible or unbounded". `Session.solve` settles it.
    status: Literal["optimal", "infeasible", "unbounded", "undecided", "stopped", "interrupted", "failed"]
    x: np.ndarray | None = None
    y: np.ndarray | None = None  # in the dual cones, with Aᵀy = cost; a ray when infeasible
    bound: float = -inf  # of a search over integers, without the program's offset
    nodes: int = 0
    seconds: float | None = None  # an adapter gives it only where its `run` does more than call the solver


class OverLicence(Refusal):
    """The model is over the size that the solver's licence allows."""


class Session(ABC):
    """A program held by a solver, which can take more rows and be solved again."""

    cone_form = "native cones"  # how the solver is given them, for the record

    def __init__(self, program: Program, solver: Solver, role: Role) -> None:
        self.program, self.solver, self.role = program, solver, role
        self.on_node: Callable[[int, float, float], None] | None = None  # nodes, bound, best objective
        self.lazy_rows: Callable[[np.ndarray], list[Row]] | None = None  # those that an integer point breaks
        self.interruption = Interruption()
        self._error: BaseException | None = None  # raised in a callback, where a solver would swallow it
        self._callback_seconds = 0.0
        self._set: dict[str, Any] = {}
        self._passed_over: set[str] = set()
        self.load()

    def load(self) -> None:  # noqa: B027 (only a persistent solver needs it)
        """Hand the program to the solver."""

    def add_row(self, row: Row) -> None:
        self.program = self.program.with_inequalities(row[0][None], row[1], ["cut"])

    @abstractmethod
    def run(self, options: dict[str, Any]) -> Answer:
        """Solve with these native options."""

    def version(self) -> str:
        return f"{self.solver.provider} {self.solver.version()}"

    def solve(self, limits: Mapping[Limit, Any]) -> Answer:
        options = self.solver.native_options(self.role, limits)
        answer = self._timed_run(options)
        if answer.status == "undecided" and self.solver.if_undecided:
            answer = self._timed_run(options | self.solver.if_undecided)
        if answer.status == "undecided":
            return replace(answer, status="failed")
        if self.role == "subproblem" and answer.y is None and answer.x is not None:
            return replace(answer, y=recover_duals(self.program, answer.x))
        return answer

    def _timed_run(self, options: dict[str, Any]) -> Answer:
        self._error, self._callback_seconds = None, 0.0
        started = time.perf_counter()
        # A search over integers has a plan to lose, so Ctrl-C asks it to stop, and raises nothing.
        with held() if self.program.integer.any() else nullcontext(Interruption()) as self.interruption:
            answer = self.run(options)
        if answer.seconds is None:
            answer = replace(answer, seconds=time.perf_counter() - started - self._callback_seconds)
        self._count(answer, options)
        if self.interruption or isinstance(self._error, KeyboardInterrupt):
            return replace(answer, status="interrupted")
        if self._error is not None:
            raise self._error
        return answer

    def _count(self, answer: Answer, options: dict[str, Any]) -> None:
        records = self.solver.records
        if self.role not in records:
            records[self.role] = self._new_record(options)
        record = records[self.role]
        record.calls += 1
        record.nodes += max(int(answer.nodes), 0)
        record.seconds += answer.seconds or 0.0

    def _new_record(self, given: dict[str, Any]) -> SolverRecord:
        program, solver = self.program, self.solver
        cones = sum(cone.size > 1 for cone in program.cones)
        size = f"{len(program.cost)} variables ({program.integer.sum()} integer)"
        size += f", {len(program.cones) - cones} linear rows, {cones} cones"
        if program.nonconic:
            size += f", {len(program.nonconic)} nonlinear rows"
        standing = solver.native_options(self.role, {})
        options = {key: value for key, value in given.items() if standing.get(key) == value}
        limits = {key: value for key, value in given.items() if key not in options}
        for key in self._passed_over:
            options.pop(key, None)
        form = self.cone_form if cones else "linear"
        return SolverRecord(solver.name, self.role, self.version(), form, size, options, limits)

    # For adapters

    def set_options(self, options: Mapping[str, Any], setter: Callable[[str, Any], object]) -> None:
        """Call `setter` on each option that has changed. It raises if the solver rejects one."""
        for key, value in options.items():
            if key in self._set and self._set[key] == value:
                continue
            self._set[key] = value
            try:
                setter(key, value)
            except Exception:  # each solver has errors of its own
                if not self.solver.is_tuning(self.role, key):
                    raise self.bad_option(key, value) from None
                self._passed_over.add(key)

    def bad_option(self, key: str, value: Any) -> InputError:
        return InputError(f"{self.solver.name} rejects the option {key} = {value!r}: check it in its manual.")

    def call_back(self, function: Callable[..., Any] | None, *arguments: Any) -> Any:
        """Call our code from within the solver. An error is kept, and raised once the solver has returned."""
        if function is None or self._error is not None:
            return None
        started = time.perf_counter()
        try:
            return function(*arguments)
        except BaseException as error:
            self._error = error
            return None
        finally:
            self._callback_seconds += time.perf_counter() - started

    def must_stop(self) -> bool:
        """Every callback ends by asking this."""
        return bool(self.interruption) or self._error is not None

    def too_large(self) -> OverLicence:
        others = 'solver="scip"' if self.role == "monolithic" else f"another {self.role} solver"
        return OverLicence(
            f"This {self.role} model is too large for {self.solver.name}'s size-limited licence: "
            f"{self.solver.free_licence}. Use {others}, or a full licence."
        )

    def unlicensed(self, error: Exception) -> Refusal:
        reason = " ".join(str(error).split()).rstrip(".")
        return Refusal(
            f"{self.solver.name} has no usable licence ({reason}). Renew yours, or get a fresh free one with "
            f'`pip install --upgrade {self.solver.provider}`. Or use solver="scip".'
        )


def real(number: float) -> float:
    """A solver's number, with its stand-in for infinity made infinite."""
    return copysign(inf, number) if abs(number) >= INFINITY else number


def check_range(value: Any, kind: type, least: Any, most: Any) -> None:
    """For a solver that would silently round or clip an option's value."""
    if kind is not str and not (least <= value <= most and (kind is float or value == int(value))):
        raise ValueError(value)
