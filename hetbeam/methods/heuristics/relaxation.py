"""The model with its integers relaxed. Baselines rank stations by it, and prove nothing from it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hetbeam.conic.program import Program
from hetbeam.conic.reduction import Reduction
from hetbeam.decomposition.oracles.robust import RobustOracle
from hetbeam.decomposition.search import Search
from hetbeam.errors import Refusal
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.network import physics
from hetbeam.problem.forms import Beams
from hetbeam.problem.problem import Problem
from hetbeam.problem.scaling import WHOLE_MODEL_STRETCH, substitution
from hetbeam.problem.strengthening import strengthened
from hetbeam.solvers.adapters import Answer


def relaxed_order(search: Search) -> np.ndarray:
    """The stations, most needed first, by the continuous relaxation in perspective form."""
    problem = search.oracle.problem
    named = search.run.roles.named.values()
    is_ours = not problem.shortcuts.edit_obstacle and all(s.adapter in ("kernel", "arrow") for s in named)
    if problem.network.is_semidefinite and is_ours:
        return _order_on_kernel(search)
    problem = problem.with_beams()
    x = _solve(search, problem, strengthened(problem))
    if x is None:
        return np.arange(len(problem.radio.capped))
    active, radiated = x[problem.radio.form.active], x[problem.radio.form.radiated]
    if problem.radio.form.is_semidefinite:  # it has no perspective form, so its `active` says little
        return np.argsort(-radiated, kind="stable")
    return np.lexsort((-radiated, -np.round(active, 4)))


def _order_on_kernel(search: Search) -> np.ndarray:
    """A relaxed `active` is radiated/cap, so a wake-up cost becomes a price on each watt."""
    run, kernel = search.run, search.problem.shortcuts.relaxation
    assert kernel is not None
    is_free = (kernel.cap > 0) & ~search.rules.lower
    price = kernel.price + is_free * kernel.wake_cost.clip(0) / np.where(is_free, kernel.cap, 1)
    search.begin_iteration()
    run.roles.used["relaxation"] = "kernel"
    relaxed = replace(kernel, price=price)
    if isinstance(search.oracle, RobustOracle):
        powers = search.oracle.robust.radiated(relaxed, search.rules.upper)[0]
        run.record()
        return np.arange(len(price)) if powers is None else np.argsort(-powers, kind="stable")
    solution = solve_pattern(relaxed, search.rules.upper)
    run.record()
    if solution.beams is None or solution.power_cut is None:
        return np.arange(len(price))
    # Of the stations that serve no one, those come first that are nearest to being worth their price.
    radiated = physics.radiated_w(search.network, solution.beams)
    return np.lexsort((-solution.power_cut.charges / price, -radiated))


def group_lasso(search: Search, price: np.ndarray, weight: np.ndarray) -> np.ndarray | None:
    """Each ‖Wₗ‖ at the least Σ (priceₗ‖Wₗ‖² + weightₗ‖Wₗ‖) over the model's rows, if it was found."""
    if search.problem.radio.is_semidefinite:
        raise Refusal(
            "'covariance_psd' leaves no beam whose norm this method could weigh. Use method=\"subgradient\"."
        )
    problem = search.oracle.problem.with_beams()
    program, form, network = problem.program, problem.radio.form, problem.network
    assert isinstance(form, Beams)
    scales = substitution(problem.radio, program, program.lower, program.lower < program.upper).basis
    unit = np.sqrt(scales[form.radiated].max() or 1)  # the likely norm of all beams together
    first, count = len(program.cost), len(weight)
    cost = np.r_[np.zeros(first), unit * weight]
    cost[form.radiated] = price
    program = replace(
        program,
        A=sparse.hstack([program.A, sparse.csr_array((len(program.b), count))], format="csr"),
        cost=cost,
        lower=np.r_[program.lower, np.zeros(count)],
        upper=np.r_[
            program.upper, np.sqrt(np.where(problem.radio.capped, network.max_power_w, np.inf)) / unit * 2
        ],
        variables=[*program.variables, *["norm"] * count],
    )
    pick = sparse.diags_array(np.r_[np.ones(first), np.full(count, unit)], format="csr")
    for l in range(count):
        rows = np.r_[first + l, form.columns[network.station_of_antenna[form.antenna] == l]]
        program = program.with_cone("soc", pick[rows], np.zeros(len(rows)), "norm")
    x = _solve(search, problem, program)
    return None if x is None else np.sqrt(physics.radiated_w(network, form.beams(x)))


def _solve(search: Search, problem: Problem, program: Program) -> np.ndarray | None:
    run = search.run
    program = replace(program, integer=np.zeros(len(program.cost), dtype=bool))
    solver = run.roles.choose("relaxation", program.needs())
    search.begin_iteration()
    free = program.lower < program.upper
    reduction = Reduction(
        program, substitution(problem.radio, program, program.lower, free, WHOLE_MODEL_STRETCH)
    )
    answer = Answer("infeasible")
    if reduction.ray is None:
        answer = run.ask(solver.open(reduction.program, "relaxation"))
    run.record()
    if answer.x is None or not np.isfinite(answer.x).all():
        run.note(f"{solver.name} found no point of the relaxation.")
        return None
    return reduction.primal(answer.x)
