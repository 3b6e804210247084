"""Ipopt, from the copy in casadi's wheel."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np

from hetbeam.conic.standard import StandardForm
from hetbeam.errors import InputError
from hetbeam.solvers.adapters import Answer, Session

SMOOTHING = 1e-7  # a norm has no derivative at 0, so each is √(‖u‖² + SMOOTHING²)


class Adapter(Session):
    cone_form = "smoothed norms"

    def run(self, options: dict[str, Any]) -> Answer:
        # The rows' values s = b − A x are variables, so the Hessian is sparse and the duals are multipliers.
        form = StandardForm(self.program)
        rows, count = form.A.shape
        x, s = casadi.MX.sym("x", count), casadi.MX.sym("s", rows)
        starts = form.zero + form.nonneg + np.cumsum([0, *form.soc])[:-1]
        cones = [
            casadi.sqrt(casadi.sumsqr(s[i + 1 : i + size]) + SMOOTHING**2) - s[i]
            for i, size in zip(starts.tolist(), form.soc, strict=True)
        ]
        problem: Any = {
            "x": casadi.vertcat(x, s),
            "f": casadi.dot(casadi.DM(self.program.cost), x),
            "g": casadi.vertcat(casadi.mtimes(casadi.DM(form.A), x) + s, *cones),
        }
        quiet = {} if self.solver.log else {"print_level": 0, "sb": "yes"}
        settings: Any = {"print_time": False, "ipopt": quiet | options}
        try:
            solver = casadi.nlpsol("subproblem", "ipopt", problem, settings)
        except RuntimeError as error:
            reason = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
            raise InputError(
                f"{self.solver.name} rejects its options ({reason}): check its manual."
            ) from None
        lower, upper = np.full(count + rows, -np.inf), np.full(count + rows, np.inf)
        lower[count : count + form.zero + form.nonneg] = upper[count : count + form.zero] = 0
        start = np.r_[np.zeros(count), np.ones(rows)]
        start[count + starts] = np.sqrt(form.soc) + 1
        sides = {
            "lbg": np.r_[form.b, np.full(len(cones), -np.inf)],
            "ubg": np.r_[form.b, np.zeros(len(cones))],
        }
        solution = solver(x0=start, lbx=lower, ubx=upper, **sides)
        statistics = solver.stats()
        if statistics["return_status"] in ("User_Requested_Stop", "NonIpopt_Exception_Thrown"):
            return Answer("interrupted")
        y = form.dual(solution["lam_g"].full().ravel()[:rows])
        if statistics["return_status"] == "Infeasible_Problem_Detected":
            return Answer("infeasible")
        return Answer(
            "optimal" if statistics["success"] else "stopped", solution["x"].full().ravel()[:count], y
        )
