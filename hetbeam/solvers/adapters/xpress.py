"""FICO Xpress, through its Python package."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
import xpress
from xpress import SolStatus, SolveStatus, StopType

from hetbeam.conic.quadratic import WITH_AUXILIARIES, QuadraticForm
from hetbeam.solvers.adapters import Answer, Row, Session, real

TOO_LARGE = "?120 "  # how the error for the licence's size limit begins
_COMPLETED: dict[Any, Any] = {
    SolStatus.OPTIMAL: "optimal",
    SolStatus.FEASIBLE: "stopped",
    SolStatus.INFEASIBLE: "infeasible",
    SolStatus.UNBOUNDED: "unbounded",
}


class Adapter(Session):
    functions: Any = xpress
    cone_form = WITH_AUXILIARIES

    def load(self) -> None:
        try:
            with warnings.catch_warnings(action="ignore", category=xpress.LicenseWarning):
                self.xpress = xpress.problem()
        except Exception as error:  # its type differs between versions
            raise self.unlicensed(error) from None
        self.xpress.controls.outputlog = int(self.solver.log)
        self.form = QuadraticForm(self.program, self)
        self.xpress.setObjective(self.form.objective)
        self._is_watched = False

    def variable(self, source: Any, suffix: str, lower: float, upper: float, integer: bool) -> Any:
        kind = xpress.integer if integer else xpress.continuous
        return self.xpress.addVariable(lb=_finite(lower), ub=_finite(upper), vartype=kind)

    def total(self, terms: Sequence[Any]) -> Any:
        return xpress.Sum(terms)

    def row(self, source: Any, suffix: str, body: Any, lower: float, upper: float) -> Any:
        return self.xpress.addConstraint(xpress.constraint(body=body, lb=_finite(lower), ub=_finite(upper)))

    def add_row(self, row: Row) -> None:
        columns = np.flatnonzero(row[0])
        self.row("cut", "", self.form.linear(columns, row[0][columns]), -float(row[1]), inf)

    def _set_option(self, key: str, value: Any) -> None:
        self.xpress.setControl(key, value)
        if self.xpress.getControl(key) != value:  # an integer overflows silently
            raise ValueError(value)

    def run(self, options: dict[str, Any]) -> Answer:
        problem = self.xpress
        self.set_options(options, self._set_option)
        if self.on_node and not self._is_watched:
            self._is_watched = True
            problem.addNewnodeCallback(self._callback)
        try:
            _, found = problem.optimize()
        except xpress.SolverError as error:
            if TOO_LARGE in str(error):
                raise self.too_large() from None
            if problem.attributes.stopstatus == StopType.LICENSELOST:
                raise self.unlicensed(error) from None
            return Answer("failed")
        status = status_of(problem)
        has_point = found in (SolStatus.OPTIMAL, SolStatus.FEASIBLE)
        x = np.array(problem.getSolution(self.form.x)) if has_point else None
        if not self.program.integer.any():
            return Answer(status, x, bound=problem.attributes.objval if status == "optimal" else -inf)
        return Answer(status, x, bound=real(problem.attributes.bestbound), nodes=problem.attributes.nodes)

    def _callback(self, problem: Any, *details: Any) -> None:
        state = problem.attributes
        self.call_back(self.on_node, state.nodes, real(state.bestbound), real(state.mipbestobjval))
        if self.must_stop():
            problem.interrupt()


def _finite(bound: float) -> float:
    return min(max(bound, -xpress.infinity), xpress.infinity)


def status_of(problem: Any) -> Any:
    state = problem.attributes
    if state.solvestatus == SolveStatus.COMPLETED:
        return _COMPLETED.get(state.solstatus, "failed")
    if state.solvestatus != SolveStatus.STOPPED:
        return "failed"
    return {StopType.MIPGAP: "optimal", StopType.CTRLC: "interrupted"}.get(state.stopstatus, "stopped")
