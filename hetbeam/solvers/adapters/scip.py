"""SCIP, through PySCIPOpt."""

from __future__ import annotations

from collections.abc import Sequence
from math import copysign, inf
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT

from hetbeam.conic.quadratic import QuadraticForm
from hetbeam.solvers.adapters import Answer, Row, Session

_STATUS: dict[str, Any] = {"optimal": "optimal", "gaplimit": "optimal", "userinterrupt": "interrupted"}
_STATUS |= {"infeasible": "infeasible", "unbounded": "unbounded", "inforunbd": "failed", "unknown": "failed"}


class Adapter(Session):
    functions: Any = pyscipopt

    def load(self) -> None:
        self.scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.form = QuadraticForm(self.program, self)
        self.scip.setObjective(self.form.objective)
        if (
            self.role == "master"
        ):  # cutting planes cost these small, often solved programs more than they save
            self.scip.setSeparating(SCIP_PARAMSETTING.OFF)
            self.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        if (
            self.role == "subproblem"
        ):  # the program is convex, so the first point from its NLP solver is the optimum
            self.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
            self.scip.setParam("heuristics/subnlp/freq", 1)
            self.scip.includeEventhdlr(_Patience(self), "patience", "stops a stalled outer approximation")
        self.gave_up = False
        self.error: BaseException | None = None  # raised in a callback, which SCIP would swallow
        self._plugins: set[str] = set()

    def variable(self, source: Any, suffix: str, lower: float, upper: float, integer: bool) -> Any:
        kind = "C" if not integer else "B" if lower >= 0 and upper <= 1 else "I"
        return self.scip.addVar(
            vtype=kind, lb=None if lower == -inf else lower, ub=None if upper == inf else upper
        )

    def total(self, terms: Sequence[Any]) -> Any:
        return pyscipopt.quicksum(terms)

    def row(self, source: Any, suffix: str, body: Any, lower: float, upper: float) -> Any:
        if upper == inf:
            return self.scip.addCons(body >= lower)
        return self.scip.addCons(body <= upper if lower == -inf else lower <= (body <= upper))

    def add_row(self, row: Row) -> None:
        self.scip.freeTransform()
        self.post(row)

    def post(self, row: Row) -> None:
        columns = np.flatnonzero(row[0])
        self.scip.addCons(self.form.linear(columns, row[0][columns]) >= -row[1])

    def values(self, solution: Any) -> np.ndarray:
        return np.array([self.scip.getSolVal(solution, variable) for variable in self.form.x])

    def real(self, number: float) -> float:
        return copysign(inf, number) if self.scip.isInfinity(abs(number)) else number

    def run(self, options: dict[str, Any]) -> Answer:
        scip = self.scip
        scip.freeTransform()
        self._include_plugins()
        for key, value in options.items():
            try:
                scip.setParam(key, value)
            except (KeyError, LookupError, TypeError, ValueError):
                raise self.bad_option(key, value) from None
        scip.hideOutput("display/verblevel" not in options)
        try:
            scip.optimize()
        except Exception:  # PySCIPOpt raises a bare Exception for numerical trouble in the LP
            return Answer("failed")
        if self.error:
            raise self.error
        status: Any = "stopped" if self.gave_up else _STATUS.get(scip.getStatus(), "stopped")
        x = self.values(scip.getBestSol()) if scip.getNSols() else None
        return Answer(status, x, bound=self.real(scip.getDualbound()), nodes=scip.getNTotalNodes())

    def _include_plugins(self) -> None:
        scip = self.scip
        if self.on_node and "nodes" not in self._plugins:
            self._plugins.add("nodes")
            scip.includeEventhdlr(_Nodes(self), "nodes", "reports the bounds")
        if self.lazy_rows and "lazy" not in self._plugins:
            self._plugins.add("lazy")
            scip.includeConshdlr(
                _Lazy(self),
                "lazy",
                "Benders cuts",
                enfopriority=-(10**7),
                chckpriority=-(10**7),
                needscons=False,
            )
            # These reductions assume that every row is already known.
            scip.setPresolve(SCIP_PARAMSETTING.OFF)
            scip.setParams(
                {"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False, "misc/usesymmetry": 0}
            )

    def guarded(self, callback: Any, *arguments: Any) -> Any:
        try:
            return None if self.error or not callback else callback(*arguments)
        except BaseException as error:
            self.error = error
            self.scip.interruptSolve()


class _Nodes(pyscipopt.Eventhdlr):
    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, event: Any) -> None:
        adapter, scip = self.adapter, self.model
        bounds = adapter.real(scip.getDualbound()), adapter.real(scip.getPrimalbound())
        adapter.guarded(adapter.on_node, scip.getNTotalNodes(), *bounds)


class _Patience(pyscipopt.Eventhdlr):
    """Where the NLP solver finds no point, SCIP can add cutting planes for minutes. Phase 1 is quicker."""

    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter
        self.planes = 0

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.ROWADDEDLP, self)

    def eventexec(self, event: Any) -> None:
        self.planes += 1
        if self.planes > 500 + 2 * len(self.adapter.program.b):
            self.adapter.gave_up = True
            self.model.interruptSolve()


class _Lazy(pyscipopt.Conshdlr):
    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter
        self.waiting: list[Row] = []  # found while checking, when rows cannot be added

    def _broken(self, solution: Any) -> bool:
        rows = self.adapter.guarded(self.adapter.lazy_rows, self.adapter.values(solution))
        self.waiting += rows or []
        return bool(rows)

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.INFEASIBLE if self._broken(solution) else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *arguments: Any) -> dict[str, Any]:
        if not self._broken(None):
            return {"result": SCIP_RESULT.FEASIBLE}
        while self.waiting:
            self.adapter.post(self.waiting.pop())
        return {"result": SCIP_RESULT.CONSADDED}

    def consenfops(self, *arguments: Any) -> dict[str, Any]:
        return self.consenfolp()

    def conslock(self, constraint: Any, locktype: Any, positive: int, negative: int) -> None:
        for variable in self.adapter.form.x:
            transformed = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(transformed, locktype, positive + negative, positive + negative)
