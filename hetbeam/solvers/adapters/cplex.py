"""CPLEX, through its Python package."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from functools import reduce
from math import inf
from typing import Any

import cplex
import numpy as np
from cplex.exceptions import CplexSolverError, error_codes
from pyomo.repn import generate_standard_repn

from hetbeam.conic.pyomo_form import PyomoForm
from hetbeam.conic.quadratic import WITH_AUXILIARIES
from hetbeam.solvers.adapters import Answer, Row, Session, check_range, real

# CPLEX's status codes, for continuous programs and then for integer ones. Any other is a limit.
_CODES: dict[Any, Sequence[int]] = {
    "optimal": (1, 101, 102, 115),
    "infeasible": (3, 103),
    "unbounded": (2, 118),
    "undecided": (4, 119),
    "interrupted": (13, 113, 114),
    "failed": (0, 109, 110, 116, 117),
}
_STATUS = {code: status for status, codes in _CODES.items() for code in codes}


class Adapter(Session):
    cone_form = WITH_AUXILIARIES

    def load(self) -> None:
        try:
            self.cplex = problem = cplex.Cplex()
        except CplexSolverError as error:
            raise self.unlicensed(error) from None
        stream = sys.stdout if self.solver.log else None
        for name in ("log", "results", "warning", "error"):
            getattr(problem, f"set_{name}_stream")(stream)
        # CPLEX has no expressions of its own, so Pyomo's stand in. The program's own columns come first.
        flat = PyomoForm(self.program)
        variables = list(flat.model.component_data_objects(flat.functions.Var))
        self._column = {id(variable): j for j, variable in enumerate(variables)}
        problem.variables.add(
            obj=np.pad(self.program.cost, (0, len(variables) - len(self.program.cost))).tolist(),
            lb=[-cplex.infinity if v.lb is None else float(v.lb) for v in variables],
            ub=[cplex.infinity if v.ub is None else float(v.ub) for v in variables],
        )
        for j in np.flatnonzero(self.program.integer).tolist():  # any type at all would make it a MIP
            is_free_binary = variables[j].bounds == (0, 1)
            problem.variables.set_types(j, "B" if is_free_binary else "I")
        for constraint in flat.model.component_data_objects(flat.functions.Constraint):
            self._add(constraint)

    def _add(self, constraint: Any) -> None:
        body = generate_standard_repn(constraint.body, quadratic=True)
        linear = cplex.SparsePair([self._column[id(v)] for v in body.linear_vars], body.linear_coefs)
        sense = "E" if constraint.equality else "G" if constraint.ub is None else "L"
        side = float((constraint.lb if constraint.ub is None else constraint.ub) - body.constant)
        if not body.quadratic_vars:
            self.cplex.linear_constraints.add([linear], sense, [side])
            return
        first, second = ([self._column[id(pair[i])] for pair in body.quadratic_vars] for i in (0, 1))
        quadratic = cplex.SparseTriple(first, second, body.quadratic_coefs)
        self.cplex.quadratic_constraints.add(linear, quadratic, sense, side)

    def add_row(self, row: Row) -> None:
        columns = np.flatnonzero(row[0])
        linear = cplex.SparsePair(columns.tolist(), row[0][columns].tolist())
        self.cplex.linear_constraints.add([linear], "G", [-float(row[1])])

    def parameter(self, key: str) -> Any:
        """`mip.tolerances.mipgap`, or with underscores as in Pyomo."""
        return reduce(getattr, re.split("[._]", key), self.cplex.parameters)

    def _set_option(self, key: str, value: Any) -> None:
        parameter = self.parameter(key)
        if parameter.type() is int:
            check_range(value, int, -inf, inf)
        parameter.set(parameter.type()(value))

    def run(self, options: dict[str, Any]) -> Answer:
        problem, is_mip = self.cplex, self.program.integer.any()
        self.set_options(options, self._set_option)
        if self.on_node and is_mip:
            self._works_alone = problem.parameters.threads.get() == 1
            where = cplex.callbacks.Context.id
            problem.set_callback(self, where.global_progress | where.local_progress)
        try:
            problem.solve()
        except CplexSolverError as error:
            if error.args[2] == error_codes.CPXERR_RESTRICTED_VERSION:
                raise self.too_large() from None
            return Answer("failed")
        solution = problem.solution
        status = status_of(problem)
        x = None
        if status != "infeasible" and solution.get_solution_type() != solution.type.none:
            x = np.array(solution.get_values()[: len(self.program.cost)])
        if not is_mip:
            return Answer(status, x, bound=solution.get_objective_value() if status == "optimal" else -inf)
        bound = real(solution.MIP.get_best_objective())
        return Answer(status, x, bound=bound, nodes=solution.progress.get_num_nodes_processed())

    def invoke(self, context: Any) -> None:
        """CPLEX's callback. This kind leaves its dynamic search on."""
        info = context.info
        # Global progress is rare. A thread's own is frequent, but its bound holds only if it works alone.
        if context.in_global_progress() or self._works_alone:
            bounds = (real(context.get_double_info(what)) for what in (info.best_bound, info.best_solution))
            self.call_back(self.on_node, context.get_long_info(info.node_count), *bounds)
        if self.must_stop():
            context.abort()


def status_of(problem: Any) -> Any:
    return _STATUS.get(problem.solution.get_status(), "stopped")
