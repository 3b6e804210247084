"""Any solver that Pyomo's SolverFactory knows, such as CBC, GLPK or MOSEK."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from math import inf, isnan
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition as Ended

from hetbeam.conic.pyomo_form import PyomoForm
from hetbeam.conic.quadratic import WITH_AUXILIARIES
from hetbeam.errors import InputError, Refusal
from hetbeam.solvers.adapters import Answer, Row, Session, real
from hetbeam.solvers.solver import Limit

_STATUS: dict[Any, Any] = {Ended.optimal: "optimal", Ended.globallyOptimal: "optimal"}
_STATUS |= {Ended.infeasible: "infeasible", Ended.unbounded: "unbounded", Ended.userInterrupt: "interrupted"}
_STATUS |= {Ended.infeasibleOrUnbounded: "undecided"}
_STATUS |= dict.fromkeys((Ended.maxTimeLimit, Ended.maxIterations, Ended.maxEvaluations), "stopped")
_WITHOUT_A_POINT = (
    Ended.infeasible,
    Ended.infeasibleOrUnbounded,
    Ended.unbounded,
    Ended.intermediateNonInteger,
)
_NATIVE_ADAPTERS = {"cplex": "cplex", "gurobipy": "gurobi", "xpress": "xpress"}  # by package
CLOCK_SLACK = 0.9  # a solver's own clock may reach its limit a little before ours does
# Solver programs tell of a bad option only in their log, and CBC then goes on without it.
_REJECTION = re.compile(
    r"^(No match for|<Possible options for|.* is illegal for|.* was provided for"  # CBC
    r"|Invalid .*'|No .* specified).*",  # GLPK
    re.MULTILINE,
)


@cache
def version_of(name: str) -> str | None:
    """None if the solver is missing."""
    with LoggingIntercept(module="pyomo"):  # Pyomo logs a traceback for a name that it does not know
        backend = pyo.SolverFactory(name)
        if not backend.available(exception_flag=False):
            return None
        return ".".join(map(str, (backend.version() or ())[:3])) or "installed"


class Adapter(Session):
    cone_form = WITH_AUXILIARIES

    def load(self) -> None:
        self.flat = PyomoForm(self.program)
        self.flat.model.objective.expr = self.flat.form.objective
        self.backend = pyo.SolverFactory(self.solver.pyomo_name)

    def add_row(self, row: Row) -> None:
        columns = np.flatnonzero(row[0])
        self.flat.row("cut", "", self.flat.form.linear(columns, row[0][columns]), -row[1], inf)

    def solve(self, limits: Mapping[Limit, Any]) -> Answer:
        self._limits = limits
        return super().solve(limits)

    def run(self, options: dict[str, Any]) -> Answer:
        started = time.perf_counter()
        results = self._results(options)
        if results is None:
            return Answer("interrupted")
        x = self._point(results)
        status = _STATUS.get(results.solver.termination_condition)
        status = status or self._unnamed_status(x is not None, time.perf_counter() - started)
        bound = _number(results.problem.lower_bound)
        if bound is None or not (status == "optimal" or self.program.integer.any()):
            bound = -inf  # for a continuous program, Pyomo gives the objective of wherever the solver stopped
        nodes = _number(results.solver.statistics.branch_and_bound.number_of_created_subproblems)
        seconds = _number(getattr(results.solver, "wallclock_time", None))
        return Answer(status, x, bound=real(bound), nodes=int(nodes or 0), seconds=seconds or None)

    def _unnamed_status(self, has_point: bool, seconds: float) -> Any:
        """Pyomo has no word for many of the ways to stop, and calls them `error` or `other`."""
        native = getattr(self.backend, "_solver_model", None)
        adapter = _NATIVE_ADAPTERS.get(type(native).__module__.partition(".")[0])
        if adapter:
            return import_module(f"hetbeam.solvers.adapters.{adapter}").status_of(native)
        is_late = seconds >= CLOCK_SLACK * (self._limits.get("time_limit") or inf)
        has_node_limit = self._limits.get("node_limit") and "node_limit" in self.solver.option_names
        return "stopped" if has_point or is_late or has_node_limit else "failed"

    def _results(self, options: dict[str, Any]) -> Any:
        """None if Ctrl-C has ended a solver program."""
        model, backend = self.flat.model, self.backend
        try:
            with LoggingIntercept(module="pyomo"):
                if hasattr(backend, "set_instance"):
                    backend.set_instance(model)
                results = backend.solve(model, options=options, load_solutions=False, tee=self.solver.log)
        except Exception as error:  # each interface has errors of its own
            if self.interruption:
                return None
            self._check_log()
            raise Refusal(f"{self.solver.name} could not take the {self.role} model: {error}") from None
        self._check_log()
        return results

    def _check_log(self) -> None:
        rejection = _REJECTION.search(getattr(self.backend, "_log", None) or "")
        if rejection:
            reason = rejection[0].strip()
            raise InputError(f"{self.solver.name} rejects its options ({reason}): check its manual.")

    def _point(self, results: Any) -> np.ndarray | None:
        """Some interfaces hand over the relaxation's point when a search has found none."""
        ending = results.solver.termination_condition
        if not len(results.solution) or ending in _WITHOUT_A_POINT:
            return None
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses to load it
        with LoggingIntercept(module="pyomo"):
            self.flat.model.solutions.load_from(results)
        values = [variable.value for variable in self.flat.form.x]
        if all(value is None for value in values):
            return None
        return np.clip([value or 0.0 for value in values], self.program.lower, self.program.upper)


def _number(value: Any) -> float | None:
    """Pyomo's results hold numbers, numerals, None, and a marker for undefined."""
    try:
        return None if isnan(float(value)) else float(value)
    except (TypeError, ValueError):
        return None
