"""COPT, through coptpy."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from math import inf
from typing import Any

import coptpy
import numpy as np
from coptpy import COPT

from hetbeam.conic.quadratic import WITH_AUXILIARIES, QuadraticForm
from hetbeam.solvers.adapters import Answer, Row, Session, check_range, real
from hetbeam.solvers.output import output_to

LICENCE_ERROR = 4
CPU_HINT = "MKL_DEBUG_CPU_TYPE"
_STATUS: dict[int, Any] = {
    COPT.OPTIMAL: "optimal",
    COPT.INFEASIBLE: "infeasible",
    COPT.UNBOUNDED: "unbounded",
    COPT.INF_OR_UNB: "undecided",
    COPT.INTERRUPTED: "interrupted",
    COPT.NUMERICAL: "failed",
    COPT.UNFINISHED: "failed",
}


class Adapter(Session):
    functions: Any = None  # it takes no nonconvex rows
    cone_form = WITH_AUXILIARIES

    def load(self) -> None:
        try:
            self.copt: Any = _environment().createModel()
        except coptpy.CoptError as error:
            raise self.unlicensed(error) from None
        self.copt.setParam("Logging", int(self.solver.log))
        self.form = QuadraticForm(self.program, self)
        self.copt.setObjective(self.form.objective)
        self._watcher: _Nodes | None = None

    def variable(self, source: Any, suffix: str, lower: float, upper: float, integer: bool) -> Any:
        kind = COPT.INTEGER if integer else COPT.CONTINUOUS
        return self.copt.addVar(max(lower, -COPT.INFINITY), min(upper, COPT.INFINITY), vtype=kind)

    def total(self, terms: Sequence[Any]) -> Any:
        return coptpy.quicksum(terms)

    def row(self, source: Any, suffix: str, body: Any, lower: float, upper: float) -> Any:
        if isinstance(body, coptpy.QuadExpr):
            return self.copt.addQConstr(body <= upper)
        return self.copt.addBoundConstr(body, max(lower, -COPT.INFINITY), min(upper, COPT.INFINITY))

    def add_row(self, row: Row) -> None:
        columns = np.flatnonzero(row[0])
        self.row("cut", "", self.form.linear(columns, row[0][columns]), -float(row[1]), inf)

    def _set_option(self, key: str, value: Any) -> None:
        _, _, default, least, most = self.copt.getParamInfo(key)
        check_range(value, type(default), least, most)
        self.copt.setParam(key, value)

    def run(self, options: dict[str, Any]) -> Answer:
        model = self.copt
        self.set_options(options, self._set_option)
        if self.on_node and model.IsMIP:
            self._watcher = _Nodes(self)  # COPT does not keep it alive
            model.setCallback(self._watcher, COPT.CBCONTEXT_MIPNODE)
        try:
            with _without_cpu_hint():
                model.solve()
        except coptpy.CoptError as error:
            if error.retcode == LICENCE_ERROR:
                raise self.too_large() from None
            return Answer("failed")
        status = _STATUS.get(model.Status, "stopped")
        has_point = model.HasMipSol if model.IsMIP else model.HasLpSol
        x = np.array(model.getValues()[: len(self.program.cost)]) if has_point else None
        if not model.IsMIP:
            return Answer(status, x, bound=model.LpObjVal if status == "optimal" else -inf)
        return Answer(status, x, bound=real(model.BestBnd), nodes=model.NodeCnt)


class _Nodes(coptpy.CallbackBase):
    def __init__(self, adapter: Adapter) -> None:
        super().__init__()
        self.adapter = adapter
        self.nodes = 0  # a callback cannot ask for the count

    def callback(self) -> None:
        self.nodes += 1
        bounds = real(self.getInfo(COPT.CbInfo.BestBnd)), real(self.getInfo(COPT.CbInfo.BestObj))
        self.adapter.call_back(self.adapter.on_node, self.nodes, *bounds)
        if self.adapter.must_stop():
            self.interrupt()


@contextmanager
def _without_cpu_hint() -> Iterator[None]:
    """Gurobi sets it on some AMD processors. COPT then runs Xeon Phi code, and the process dies."""
    hint = None
    if sys.platform == "linux":
        getenv = ctypes.CDLL(None).getenv  # os.environ does not see what a library has set
        getenv.restype = ctypes.c_char_p
        hint = getenv(CPU_HINT.encode())
    if hint is not None:
        os.unsetenv(CPU_HINT)
    try:
        yield
    finally:
        if hint is not None:
            os.putenv(CPU_HINT, os.fsdecode(hint))


@cache
def _environment() -> Any:
    with open(os.devnull, "w") as nowhere, output_to(nowhere):  # no setting hides its search for a licence
        return coptpy.Envr()
