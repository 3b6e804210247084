"""One step of Benders, for those who write the loop themselves."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal

import numpy as np

from hetbeam.api.building import read_problem
from hetbeam.conic.program import name_of
from hetbeam.decomposition.oracles.conic import open_subproblem
from hetbeam.errors import InputError, Refusal
from hetbeam.models import build_subproblem
from hetbeam.problem.problem import Structure
from hetbeam.run.run import Run, Settings
from hetbeam.solvers.registry import load_registry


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
    """Solve a model's subproblem with the `active` stations awake, and make the cut of its duals."""
    full = read_problem(model, (), None, needs_beams=True)
    stations = full.network.station_names
    for name in set(active) - set(stations):
        raise InputError(f"active names {name!r}, which is no station.")
    structure = Structure(build_subproblem(full.model))
    for j in structure.links[len(stations) :]:
        raise Refusal(f"'{name_of(structure.program.variables[j])}' is an added integer: use solve().")
    pattern = np.isin(stations, list(active)).astype(float)
    outcome = open_subproblem(structure, Run(full, Settings(load_registry(), subproblem=solver))).solve(
        pattern
    )

    cuts = outcome.certificate.feasibility if outcome.bound == inf else outcome.certificate.optimality
    values = cuts.at(pattern)
    if outcome.bound == inf and not (values > 0).any():  # proven by counting antennas: wake another station
        constant, coefficients = 1.0, pattern - 1
    elif len(cuts):
        constant, coefficients = cuts.constants[values.argmax()], cuts.coefficients[values.argmax()]
    else:
        constant, coefficients = -inf, 0 * pattern
    if (
        outcome.bound == inf or structure.objective_fits_kernel
    ):  # the left side is at least 0, so no term need do more
        coefficients = np.maximum(coefficients, -max(constant + np.maximum(coefficients, 0).sum(), 0))
    y, plan = outcome.duals, outcome.plan
    return SubproblemResult(
        status="solved" if plan else "infeasible" if outcome.bound == inf else "unknown",
        cost=plan.objective if plan else None,
        beams=plan.beams if plan else None,
        duals={} if y is None else {cone.name: y[cone.rows] for cone in structure.program.cones},
        constant=float(constant),
        coefficients=dict(zip(stations, coefficients.tolist(), strict=True)),
    )
