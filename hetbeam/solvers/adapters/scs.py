"""SCS: a first-order solver for second-order and semidefinite cones."""

from __future__ import annotations

from typing import Any

import scs

from hetbeam.conic.standard import StandardForm
from hetbeam.errors import InputError
from hetbeam.solvers.adapters import Answer, Session


class Adapter(Session):
    def run(self, options: dict[str, Any]) -> Answer:
        form = StandardForm(self.program, "lower")
        data = {"A": form.A, "b": form.b, "c": self.program.cost}
        cones = {"z": form.zero, "l": form.nonneg, "q": form.soc, "s": form.psd}
        try:
            solver = scs.SCS(data, cones, **({"verbose": self.solver.log} | options))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{self.solver.name} rejects its options ({error}): check its manual.") from None
        solution = solver.solve()
        status = solution["info"]["status_val"]
        if status in (scs.INFEASIBLE, scs.INFEASIBLE_INACCURATE):
            return Answer("infeasible", y=form.dual(solution["y"]))
        if status in (scs.SOLVED, scs.SOLVED_INACCURATE):
            return Answer(
                "optimal" if status == scs.SOLVED else "stopped", solution["x"], form.dual(solution["y"])
            )
        return Answer(
            "unbounded" if status == scs.UNBOUNDED else "interrupted" if status == scs.SIGINT else "failed"
        )
