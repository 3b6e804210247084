"""Clarabel: an interior-point solver for second-order and semidefinite cones."""

from __future__ import annotations

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from hetbeam.conic.standard import StandardForm
from hetbeam.solvers.adapters import Answer, Session


class Adapter(Session):
    def run(self, options: dict[str, Any]) -> Answer:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1  # unless asked for: on programs this small, more threads are slower
        for key, value in options.items():
            try:
                setattr(settings, key, value)
            except (AttributeError, TypeError, OverflowError):
                raise self.bad_option(key, value) from None
        form = StandardForm(self.program, "upper")
        cones = [clarabel.ZeroConeT(form.zero), clarabel.NonnegativeConeT(form.nonneg)]
        cones += [*map(clarabel.SecondOrderConeT, form.soc), *map(clarabel.PSDTriangleConeT, form.psd)]
        quadratic = sparse.csc_matrix((len(self.program.cost),) * 2)
        try:
            solution = clarabel.DefaultSolver(
                quadratic, self.program.cost, form.A, form.b, cones, settings
            ).solve()
        except BaseException as error:  # a breakdown inside Clarabel arrives as a Rust panic
            if type(error).__name__ != "PanicException":
                raise
            return Answer("failed")
        status, y = str(solution.status), form.dual(np.array(solution.z))
        if status.endswith("PrimalInfeasible"):
            return Answer("infeasible", y=y)
        if status.endswith("DualInfeasible"):
            return Answer("unbounded")
        return Answer("optimal" if status.endswith("Solved") else "stopped", np.array(solution.x), y)
