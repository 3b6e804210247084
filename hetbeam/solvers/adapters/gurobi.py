"""Gurobi, through gurobipy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import inf
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from hetbeam.conic.quadratic import HEADS_ONLY, WITH_AUXILIARIES, QuadraticForm, variable_count
from hetbeam.conic.recovery import dual_error, sharpen_duals
from hetbeam.solvers.adapters import Answer, Row, Session, check_range, real

FREE_LICENCE_VARIABLES = 200  # once any row is quadratic
_STATUS: dict[int, Any] = {GRB.OPTIMAL: "optimal", GRB.INFEASIBLE: "infeasible", GRB.UNBOUNDED: "unbounded"}
_STATUS |= {GRB.INTERRUPTED: "interrupted", GRB.NUMERIC: "failed", GRB.INF_OR_UNBD: "undecided"}


class Adapter(Session):
    functions: Any = gurobipy.nlfunc  # type: ignore[attr-defined]

    def load(self) -> None:
        try:
            self.gurobi = gurobipy.Model(env=_environment())
        except gurobipy.GurobiError as error:
            raise self.unlicensed(error) from None
        if self.solver.log:
            self.gurobi.Params.OutputFlag = 1
        # Auxiliaries are sparser, but the paper's 7 × 6 fits the free licence only without them.
        only_just_fits = len(self.program.cost) <= FREE_LICENCE_VARIABLES < variable_count(self.program)
        compact = only_just_fits and is_size_limited()
        self.cone_form = HEADS_ONLY if compact else WITH_AUXILIARIES
        self.form = QuadraticForm(self.program, self, auxiliaries=not compact)
        self.gurobi.setObjective(self.form.objective)

    def variable(self, source: Any, suffix: str, lower: float, upper: float, integer: bool) -> Any:
        return self.gurobi.addVar(lower, upper, vtype=GRB.INTEGER if integer else GRB.CONTINUOUS)

    def total(self, terms: Sequence[Any]) -> Any:
        return gurobipy.quicksum(terms)

    def row(self, source: Any, suffix: str, body: Any, lower: float, upper: float) -> Any:
        if isinstance(body, gurobipy.NLExpr):
            return self.gurobi.addGenConstrNL(self.gurobi.addVar(lower, upper), body)
        if lower == upper:
            return self.gurobi.addConstr(body == lower)
        above = self.gurobi.addConstr(body >= lower) if lower > -inf else None
        return self.gurobi.addConstr(body <= upper) if upper < inf else above

    def add_row(self, row: Row) -> None:
        self.gurobi.addConstr(self._inequality(row))

    def _inequality(self, row: Row) -> Any:
        columns = np.flatnonzero(row[0])
        return self.form.linear(columns, row[0][columns]) >= -row[1]

    def _set_option(self, key: str, value: Any) -> None:
        _, kind, _, least, most, _ = self.gurobi.getParamInfo(key)
        check_range(value, kind, least, most)
        self.gurobi.setParam(key, value)

    def run(self, options: dict[str, Any]) -> Answer:
        model = self.gurobi
        self.set_options(options, self._set_option)
        model.Params.LazyConstraints = int(self.lazy_rows is not None)
        try:
            model.optimize(self._callback if self.on_node or self.lazy_rows else None)
        except gurobipy.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise self.too_large() from None
            if error.errno == GRB.Error.NO_LICENSE:
                raise self.unlicensed(error) from None
            return Answer("failed")
        status = status_of(model)
        x = np.array(model.getAttr("X", self.form.x)) if model.SolCount else None
        if model.IsMIP:
            return Answer(status, x, bound=real(getattr(model, "ObjBound", -inf)), nodes=int(model.NodeCount))
        return Answer(status, x, self._duals(x), bound=model.ObjVal if status == "optimal" else -inf)

    def _duals(self, x: np.ndarray | None) -> np.ndarray | None:
        """None where Gurobi has none, as at a cone's tip, or poor ones: they are then recovered from x."""
        if x is None or self.solver.duals != "native":
            return None
        y = np.zeros(len(self.program.b))
        values = self.program.A @ x + self.program.b
        try:
            for cone, row in zip(self.program.cones, self.form.rows, strict=True):
                v = values[cone.rows]
                if cone.size == 1:
                    y[cone.rows] = row.Pi
                elif cone.kind == "soc":  # the multiplier of ‖u‖² − t² ≤ 0, times that row's gradient
                    y[cone.rows] = -row.QCPi * np.r_[2 * v[0], -2 * v[1:]]
                else:
                    y[cone.rows] = -row.QCPi * np.r_[v[1], v[0], -2 * v[2:]]
        except (AttributeError, gurobipy.GurobiError):
            return None
        y = sharpen_duals(self.program, x, y)
        return y if dual_error(self.program, x, y) < 1e-7 else None

    def _callback(self, model: Any, where: int) -> None:
        at = GRB.Callback
        if where == at.MIPSOL and self.lazy_rows:
            self.call_back(self._add_lazy_rows, model)
        elif where == at.MIP:
            bounds = real(model.cbGet(at.MIP_OBJBND)), real(model.cbGet(at.MIP_OBJBST))
            self.call_back(self.on_node, int(model.cbGet(at.MIP_NODCNT)), *bounds)
        if self.must_stop():
            model.terminate()

    def _add_lazy_rows(self, model: Any) -> None:
        assert self.lazy_rows is not None
        for row in self.lazy_rows(np.array(model.cbGetSolution(self.form.x))):
            model.cbLazy(self._inequality(row))


def status_of(model: Any) -> Any:
    return _STATUS.get(model.Status, "stopped")


@cache
def _environment() -> Any:
    return gurobipy.Env(params={"OutputFlag": 0})


@cache
def is_size_limited() -> bool:
    """Whether the licence refuses a quadratic model that is one variable too large for the free one."""
    with gurobipy.Model(env=_environment()) as probe:
        x = probe.addVars(FREE_LICENCE_VARIABLES + 1)
        probe.addConstr(x[0] * x[0] <= 1)
        try:
            probe.optimize()
        except gurobipy.GurobiError as error:
            return error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED
    return False
