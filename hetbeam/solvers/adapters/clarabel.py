"""Clarabel: an interior-point solver for second-order and semidefinite cones."""

from __future__ import annotations

from functools import partial
from math import isqrt
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from hetbeam.conic.standard import StandardForm
from hetbeam.errors import InputError, TooLarge
from hetbeam.solvers.adapters import Answer, Session

MOST_BYTES = 8e9
BYTES_PER_ENTRY = 50  # Clarabel holds a few dense squares of each matrix cone's real triangle


class Adapter(Session):
    def load(self) -> None:
        self.settings = clarabel.DefaultSettings()
        self.settings.verbose = self.solver.log

    def run(self, options: dict[str, Any]) -> Answer:
        settings = self.settings
        self.set_options(options, partial(setattr, settings))
        self._check_memory()
        form = StandardForm(self.program, "upper")
        cones = [clarabel.ZeroConeT(form.zero), clarabel.NonnegativeConeT(form.nonneg)]
        cones += [*map(clarabel.SecondOrderConeT, form.soc), *map(clarabel.PSDTriangleConeT, form.psd)]
        quadratic = sparse.csc_matrix((len(self.program.cost),) * 2)
        try:
            solver = clarabel.DefaultSolver(quadratic, self.program.cost, form.A, form.b, cones, settings)
            solution = solver.solve()
        except BaseException as error:  # a breakdown inside Clarabel arrives as a Rust panic
            if "settings" in str(error).lower():
                raise InputError(
                    f"{self.solver.name} rejects its options ({error}): check its manual."
                ) from None
            if type(error).__name__ != "PanicException":
                raise
            return Answer("failed")
        status, y = str(solution.status), form.dual(np.array(solution.z))
        if status.endswith("PrimalInfeasible"):
            return Answer("infeasible", y=y)
        if status.endswith("DualInfeasible"):
            return Answer("unbounded")
        return Answer("optimal" if status.endswith("Solved") else "stopped", np.array(solution.x), y)

    def _check_memory(self) -> None:
        orders = [isqrt(cone.size) for cone in self.program.cones if cone.kind == "psd"]
        needed = BYTES_PER_ENTRY * sum((order * (2 * order + 1)) ** 2 for order in orders)
        if needed > MOST_BYTES:
            raise TooLarge(
                f"{self.solver.name} would need about {needed / 1e9:.0f} GB of memory for matrices of order "
                f'{max(orders)}. Use method="auto" and name no solver, or use fewer antennas or users.'
            )
