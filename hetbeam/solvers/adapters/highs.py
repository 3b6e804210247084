"""HiGHS: mixed-integer linear programs."""

from __future__ import annotations

from math import inf
from typing import Any, ClassVar

import highspy
import numpy as np

from hetbeam.solvers.adapters import Answer, Row, Session

_Status = highspy.HighsModelStatus


class Adapter(Session):
    _threads: ClassVar[int | None] = None

    def load(self) -> None:
        program, A = self.program, self.program.A
        self.highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", self.solver.log)
        columns = np.arange(len(program.cost), dtype=np.int32)
        highs.addVars(len(columns), program.lower, program.upper)
        highs.changeColsCost(len(columns), columns, program.cost)
        highs.changeColsIntegrality(len(columns), columns, program.integer.astype(np.uint8))
        upper = np.where([cone.kind == "zero" for cone in program.cones], -program.b, inf)
        highs.addRows(len(upper), -program.b, upper, A.nnz, A.indptr[:-1], A.indices, A.data)

    def add_row(self, row: Row) -> None:
        columns = np.flatnonzero(row[0]).astype(np.int32)
        self.highs.addRow(-row[1], inf, len(columns), columns, row[0][columns])

    def _set_option(self, key: str, value: Any) -> None:
        if self.highs.setOptionValue(key, value) == highspy.HighsStatus.kError:
            raise ValueError(key)

    def run(self, options: dict[str, Any]) -> Answer:
        highs = self.highs
        if options.get("threads", 0) != Adapter._threads:  # one thread pool serves the whole process
            highs.resetGlobalScheduler(True)
            Adapter._threads = options.get("threads", 0)
        self.set_options(options, self._set_option)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kInfeasible:
            return Answer("infeasible")
        if status == _Status.kUnboundedOrInfeasible:
            return Answer("undecided")
        if status not in (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit):
            return Answer("unbounded" if status == _Status.kUnbounded else "failed")
        x = np.array(highs.getSolution().col_value) if info.primal_solution_status == 2 else None
        solved = status == _Status.kOptimal
        if not self.program.integer.any():
            return Answer("optimal", x, bound=info.objective_function_value) if solved else Answer("stopped")
        return Answer(
            "optimal" if solved else "stopped", x, bound=info.mip_dual_bound, nodes=info.mip_node_count
        )
