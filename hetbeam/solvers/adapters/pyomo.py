"""Any solver that Pyomo's SolverFactory knows, such as CPLEX, Xpress or MOSEK."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition as Ended

from hetbeam.conic.pyomo_form import PyomoForm
from hetbeam.errors import Refusal
from hetbeam.solvers.adapters import Answer, Row, Session

_STATUS: dict[Any, Any] = {Ended.optimal: "optimal", Ended.globallyOptimal: "optimal"}
_STATUS |= {Ended.infeasible: "infeasible", Ended.unbounded: "unbounded", Ended.userInterrupt: "interrupted"}
_STATUS |= dict.fromkeys((Ended.maxTimeLimit, Ended.maxIterations, Ended.maxEvaluations), "stopped")


def is_available(name: str) -> bool:
    with LoggingIntercept(module="pyomo"):  # Pyomo logs a traceback for a name that it does not know
        return bool(pyo.SolverFactory(name).available(exception_flag=False))


class Adapter(Session):
    def load(self) -> None:
        self.flat = PyomoForm(self.program)
        self.flat.model.objective.expr = self.flat.form.objective
        self.backend = pyo.SolverFactory(self.solver.pyomo_name)

    def add_row(self, row: Row) -> None:
        columns = np.flatnonzero(row[0])
        self.flat.row("cut", "", self.flat.form.linear(columns, row[0][columns]), -row[1], inf)

    def run(self, options: dict[str, Any]) -> Answer:
        model = self.flat.model
        try:
            if hasattr(self.backend, "set_instance"):
                self.backend.set_instance(model)
            results = self.backend.solve(model, options=options, load_solutions=False)
        except Exception as error:  # each interface has errors of its own
            raise Refusal(f"{self.solver.name} could not take the {self.role} model: {error}") from None
        status = _STATUS.get(results.solver.termination_condition, "failed")
        x = None
        if len(results.solution) and status in ("optimal", "stopped", "interrupted"):
            with LoggingIntercept(module="pyomo"):
                model.solutions.load_from(results)
            x = np.clip([v.value or 0.0 for v in self.flat.form.x], self.program.lower, self.program.upper)
        bound = results.problem.lower_bound
        return Answer(status, x, bound=bound if isinstance(bound, int | float) else -inf)
