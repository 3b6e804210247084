"""The model with its integers relaxed. Baselines rank stations by it, and prove nothing from it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hetbeam.conic.program import Program
from hetbeam.conic.reduction import Reduction
from hetbeam.decomposition.search import Search
from hetbeam.errors import Refusal
from hetbeam.network import physics
from hetbeam.problem.forms import BeamLayout
from hetbeam.problem.problem import Structure
from hetbeam.problem.scaling import substitution
from hetbeam.solvers.adapters import Answer


def relaxed_order(search: Search) -> np.ndarray:
    """The stations, most needed first, by the continuous relaxation in perspective form."""
    structure = _with_beams(search)
    x = _solve(search, structure.strengthened())
    if x is None:
        return np.arange(len(structure.capped))
    active, radiated = x[structure.layout.active], x[structure.layout.radiated]
    # A semidefinite model has no perspective form, so its `active` says little.
    return np.lexsort((-radiated, -np.round(active, 4) * (not structure.is_semidefinite)))


def group_lasso(search: Search, price: np.ndarray, weight: np.ndarray) -> np.ndarray | None:
    """Each ‖Wₗ‖ at the least Σ (priceₗ‖Wₗ‖² + weightₗ‖Wₗ‖) over the model's rows, if it was found."""
    structure = _with_beams(search)
    program, layout, network = structure.program, structure.layout, structure.network
    if not isinstance(layout, BeamLayout):
        raise Refusal(
            "'covariance_psd' leaves no beam whose norm this method could weigh. Use --method subgradient."
        )
    scales = substitution(structure, program, program.lower, program.lower < program.upper).basis
    unit = np.sqrt(scales[layout.radiated].max() or 1)  # the likely norm of all beams together
    first, count = len(program.cost), len(weight)
    cost = np.r_[np.zeros(first), unit * weight]
    cost[layout.radiated] = price
    program = replace(
        program,
        A=sparse.hstack([program.A, sparse.csr_array((len(program.b), count))], format="csr"),
        cost=cost,
        lower=np.r_[program.lower, np.zeros(count)],
        upper=np.r_[
            program.upper, np.sqrt(np.where(structure.capped, network.max_power_w, np.inf)) / unit * 2
        ],
        variables=[*program.variables, *["norm"] * count],
    )
    pick = sparse.diags_array(np.r_[np.ones(first), np.full(count, unit)], format="csr")
    for l in range(count):
        rows = np.r_[first + l, layout.columns[network.station_of_antenna[layout.antenna] == l]]
        program = program.with_cone("soc", pick[rows], np.zeros(len(rows)), "norm")
    x = _solve(search, program)
    return None if x is None else np.sqrt(physics.radiated_w(network, layout.beams(x)))


def _with_beams(search: Search) -> Structure:
    structure = search.subproblem.structure
    if not structure.has_beams:
        raise Refusal(
            "This method needs 'beam_re', which a large network is read without. "
            "Use --method subgradient, or solve hetbeam.build(network)."
        )
    return structure


def _solve(search: Search, program: Program) -> np.ndarray | None:
    run = search.run
    program = replace(program, integer=np.zeros(len(program.cost), dtype=bool))
    solver = run.choose("relaxation", program.needs())
    search.begin_iteration()
    free = program.lower < program.upper
    reduction = Reduction(program, substitution(run.structure, program, program.lower, free, stretch=10.0))
    answer = Answer("infeasible")
    if reduction.ray is None:
        answer = solver.open(reduction.program, "relaxation").solve(run.limits())
    if answer.status == "interrupted":
        raise KeyboardInterrupt
    run.record()
    if answer.x is None or not np.isfinite(answer.x).all():
        run.note(f"{solver.name} found no point of the relaxation.")
        return None
    return reduction.primal(answer.x)
