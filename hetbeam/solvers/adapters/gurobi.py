"""Gurobi, through gurobipy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import copysign, inf
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from hetbeam.conic.quadratic import QuadraticForm, variable_count
from hetbeam.conic.recovery import dual_error, sharpen_duals
from hetbeam.errors import Refusal
from hetbeam.solvers.adapters import Answer, Row, Session

FREE_LICENCE_VARIABLES = 200  # once any row is quadratic
_STATUS: dict[int, Any] = {GRB.OPTIMAL: "optimal", GRB.INFEASIBLE: "infeasible", GRB.UNBOUNDED: "unbounded"}
_STATUS |= {GRB.INTERRUPTED: "interrupted", GRB.NUMERIC: "failed", GRB.INF_OR_UNBD: "failed"}


class Adapter(Session):
    functions: Any = gurobipy.nlfunc  # type: ignore[attr-defined]

    def load(self) -> None:
        self.gurobi = gurobipy.Model(env=_environment())
        self.gurobi.Params.DualReductions = 0  # tell infeasible from unbounded
        # Auxiliaries are sparser, but the paper's 7 × 6 fits the free licence only without them.
        compact = len(self.program.cost) <= FREE_LICENCE_VARIABLES < variable_count(self.program)
        self.form = QuadraticForm(self.program, self, auxiliaries=not compact)
        self.gurobi.setObjective(self.form.objective)
        self._error: BaseException | None = None  # raised in a callback, which Gurobi would swallow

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

    def run(self, options: dict[str, Any]) -> Answer:
        model = self.gurobi
        for key, value in options.items():
            try:
                setattr(model.Params, key, value)
            except (AttributeError, TypeError, ValueError, gurobipy.GurobiError):
                raise self.bad_option(key, value) from None
        model.Params.LazyConstraints = int(self.lazy_rows is not None)
        try:
            model.optimize(self._callback if self.on_node or self.lazy_rows else None)
        except gurobipy.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise Refusal(
                    f"This {self.role} model is too large for Gurobi's size-limited licence: "
                    f"{FREE_LICENCE_VARIABLES} variables, or 2000 variables and rows if it is linear. "
                    "Use --solver scip, Gurobi as --master only, or a full licence."
                ) from None
            return Answer("failed")
        if self._error:
            raise self._error
        status = _STATUS.get(model.Status, "stopped")
        x = np.array(model.getAttr("X", self.form.x)) if model.SolCount else None
        if model.IsMIP:
            return Answer(
                status, x, bound=_real(getattr(model, "ObjBound", -inf)), nodes=int(model.NodeCount)
            )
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
        try:
            if where == at.MIPSOL and self.lazy_rows and not self._error:
                for row in self.lazy_rows(np.array(model.cbGetSolution(self.form.x))):
                    model.cbLazy(self._inequality(row))
            elif where == at.MIP and self.on_node:
                bounds = _real(model.cbGet(at.MIP_OBJBND)), _real(model.cbGet(at.MIP_OBJBST))
                self.on_node(int(model.cbGet(at.MIP_NODCNT)), *bounds)
        except BaseException as error:
            self._error = error
            model.terminate()


def _real(number: float) -> float:
    return copysign(inf, number) if abs(number) >= GRB.INFINITY else number


@cache
def _environment() -> Any:
    try:
        return gurobipy.Env(params={"OutputFlag": 0})
    except gurobipy.GurobiError as error:
        raise Refusal(f"Gurobi has no usable licence ({error}). Use --solver scip.") from None
