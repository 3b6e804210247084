"""SCIP, through PySCIPOpt."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT

from hetbeam.conic.quadratic import WITH_AUXILIARIES, QuadraticForm
from hetbeam.solvers.adapters import Answer, Row, Session, check_range, real

_STATUS: dict[str, Any] = {"optimal": "optimal", "gaplimit": "optimal", "userinterrupt": "interrupted"}
_STATUS |= {
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "undecided",
    "unknown": "failed",
}


class Adapter(Session):
    functions: Any = pyscipopt
    cone_form = WITH_AUXILIARIES

    def load(self) -> None:
        self.scip = pyscipopt.Model()
        self.form = QuadraticForm(self.program, self)
        self.scip.setObjective(self.form.objective)
        if self.role == "master" and any(cone.size > 1 for cone in self.program.cones):
            # With a cone, these reductions have cut off a master's optimum, and Benders trusts its bound.
            self.scip.setParam("misc/allowstrongdualreds", False)
        self.gave_up = False
        self._plugins: set[str] = set()

    def version(self) -> str:
        return f"{super().version()} (SCIP {self.scip.version()})"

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

    def _set_option(self, key: str, value: Any) -> None:
        """Besides its parameters: the emphases of SCIP's own shell, and our limit on cutting planes."""
        scip = self.scip
        emphases = {
            "heuristics/emphasis": scip.setHeuristics,
            "separating/emphasis": scip.setSeparating,
            "presolving/emphasis": scip.setPresolve,
        }
        if key in emphases:
            emphases[key](getattr(SCIP_PARAMSETTING, value.upper()))
        elif key == "hetbeam/patience":
            scip.includeEventhdlr(_Patience(self, int(value)), "patience", "stops a stalled approximation")
        else:
            kind = type(scip.getParam(key))  # PySCIPOpt would convert any value to it
            if kind is bool and value not in (True, False):
                raise ValueError(value)
            if kind is int:
                check_range(value, int, -inf, inf)
            scip.setParam(key, value)

    def run(self, options: dict[str, Any]) -> Answer:
        scip = self.scip
        scip.freeTransform()
        scip.hideOutput(not self.solver.log and "display/verblevel" not in options)
        self.set_options(options, self._set_option)
        self._include_plugins()
        try:
            scip.optimize()
        except Exception:  # PySCIPOpt raises a bare Exception for numerical trouble in the LP
            return Answer("failed")
        status: Any = "stopped" if self.gave_up else _STATUS.get(scip.getStatus(), "stopped")
        x = self.values(scip.getBestSol()) if scip.getNSols() else None
        return Answer(status, x, bound=real(scip.getDualbound()), nodes=scip.getNTotalNodes())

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

    def stop_if_asked(self) -> None:
        if self.must_stop():
            self.scip.interruptSolve()


class _Nodes(pyscipopt.Eventhdlr):
    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.NODESOLVED, self)
        self.model.catchEvent(SCIP_EVENTTYPE.ROWADDEDLP, self)  # so that a long root node hears SIGTERM

    def eventexec(self, event: Any) -> None:
        adapter, scip = self.adapter, self.model
        if event.getType() != SCIP_EVENTTYPE.ROWADDEDLP:
            bounds = real(scip.getDualbound()), real(scip.getPrimalbound())
            adapter.call_back(adapter.on_node, scip.getNTotalNodes(), *bounds)
        adapter.stop_if_asked()


class _Patience(pyscipopt.Eventhdlr):
    """Where the NLP solver finds no point, SCIP can add cutting planes for minutes. Phase 1 is quicker."""

    def __init__(self, adapter: Adapter, spare: int) -> None:
        self.adapter = adapter
        self.planes, self.most = 0, spare + 2 * len(adapter.program.b)

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.ROWADDEDLP, self)

    def eventexec(self, event: Any) -> None:
        self.planes += 1
        if self.planes > self.most:
            self.adapter.gave_up = True
            self.model.interruptSolve()


class _Lazy(pyscipopt.Conshdlr):
    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter
        self.waiting: list[Row] = []  # found while checking, when rows cannot be added

    def _broken(self, solution: Any) -> bool:
        rows = self.adapter.call_back(self.adapter.lazy_rows, self.adapter.values(solution))
        self.adapter.stop_if_asked()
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

    def consenfops(
        self, constraints: Any, useful: int, is_infeasible: bool, is_below_bound: bool
    ) -> dict[str, Any]:
        """With no LP solution, SCIP offers each variable's best bound. No new row would move that point."""
        if is_below_bound:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        if is_infeasible:
            return {"result": SCIP_RESULT.INFEASIBLE}
        return self.consenfolp()

    def conslock(self, constraint: Any, locktype: Any, positive: int, negative: int) -> None:
        for variable in self.adapter.form.x:
            transformed = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(transformed, locktype, positive + negative, positive + negative)
