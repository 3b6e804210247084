"""One step of Benders, for those who write the loop themselves."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal

import numpy as np

from hetbeam.api.building import read_problem
from hetbeam.conic.program import name_of
from hetbeam.decomposition.oracles.choice import open_oracle
from hetbeam.errors import InputError, Refusal
from hetbeam.models import build_subproblem
from hetbeam.problem.problem import Problem
from hetbeam.proof.certificates import Certificate, Cuts
from hetbeam.run.roles import Roles
from hetbeam.run.run import Run


@dataclass(frozen=True)
class SubproblemResult:
    """The cut is constant + Σ coefficients[s]·active[s].

    If the pattern is infeasible, the cut is at most 0 at every feasible pattern. Otherwise it is at most
    `subproblem_cost` at every pattern.
    """

    status: Literal["solved", "infeasible", "unknown"]
    cost: float | None  # of verified beams: the objective without its terms in `active` and its constant
    beams: np.ndarray | None = field(repr=False)
    # By row, in W per unit of that row: for a cone, its right-hand side first. The kernel gives none.
    duals: dict[str, np.ndarray] = field(repr=False)
    constant: float
    coefficients: dict[str, float]


def solve_subproblem(model: Any, active: Collection[str], *, solver: str | None = None) -> SubproblemResult:
    """Find the best beams for one pattern, and make the cut of its duals: one step of Benders.

    Args:
        model: A model from `build`, with no added integers.
        active: Names of the awake stations.
        solver: The subproblem's solver.

    Returns:
        An object with `status` (`solved`, `infeasible` or `unknown`), `cost`, `beams`, `duals` by row, and
        the cut `constant + sum(coefficients[s] * active[s])`. If the pattern is infeasible, the cut is at
        most 0 at every feasible pattern. Otherwise it is at most `cost` at every pattern.
    """
    full = read_problem(model, (), None, needs_beams=True)
    stations = full.network.station_names
    for name in active:
        if name not in stations:
            raise InputError(f"active names {name!r}, which is no station.")
    problem = Problem(build_subproblem(full.model))
    if len(added := problem.integers[len(stations) :]):
        raise Refusal(f"'{name_of(problem.program.variables[added[0]])}' is an added integer: use solve().")
    pattern = np.isin(stations, list(active)).astype(float)
    outcome = open_oracle(problem, Run(full, roles=Roles(subproblem=solver))).solve(pattern)

    cuts = outcome.certificate.feasibility if outcome.bound == inf else outcome.certificate.optimality
    values = cuts.at(pattern)
    if outcome.bound == inf and not (values > 0).any():  # proven by counting antennas: wake another station
        cut = Certificate.wake_another(problem.awake(pattern), len(pattern)).feasibility
    elif len(cuts):
        cut = cuts[[int(values.argmax())]]
        if outcome.bound == inf or problem.shortcuts.objective_fits_kernel:
            cut = cut.clipped(0.0)  # the left side is at least 0
    else:
        cut = Cuts(np.array([-inf]), 0 * pattern[None])
    y, plan = outcome.duals, outcome.plan
    return SubproblemResult(
        status="solved" if plan else "infeasible" if outcome.bound == inf else "unknown",
        cost=plan.objective if plan else None,
        beams=plan.beams if plan else None,
        duals={} if y is None else {cone.name: y[cone.rows] for cone in problem.program.cones},
        constant=float(cut.constants[0]),
        coefficients=dict(zip(stations, cut.coefficients[0].tolist(), strict=True)),
    )
