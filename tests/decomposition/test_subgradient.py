"""The subgradient method against enumeration and closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Pattern, optimum, small_network
from hypothesis import given, settings
from hypothesis import strategies as st

import hetbeam

VARIANTS = {
    "plain": small_network(),
    "tight caps": small_network(max_power_w=0.3),
    "a dead station": small_network(max_power_w=[0, 5, 5, 5]),
    "free stations": small_network(active_w=[4.3, 6.8, 3.0, 6.8]),
    "cells": small_network(1, station_cells=list("aabb"), user_cells=list("aab"), sinr_db=0),
    "robust": small_network(0, 3, 2).with_uncertainty(0.05),
    "noncoherent": small_network(0, 3, 2, transmission="noncoherent"),
}


def solve(problem, **arguments):
    return hetbeam.solve(problem, method="subgradient", explain=False, **arguments)


@pytest.mark.parametrize("solver", [None, "clarabel"])
@pytest.mark.parametrize("name", VARIANTS)
def test_it_finds_the_optimum_of_a_small_network_and_bounds_it(name, solver):
    network = VARIANTS[name]
    result, best = solve(network, solver=solver), optimum(network)
    assert result.objective == pytest.approx(best.objective, rel=1e-5)
    assert max(step.bound for step in result.history) <= best.objective * (1 + 1e-7)
    assert result.solvers["subproblem"] == (solver or ("arrow" if network.error_radius.any() else "kernel"))


@pytest.mark.parametrize("solver", ["kernel", "clarabel", "ipopt"])
@pytest.mark.parametrize("step", ["diminishing", "constant"])
def test_the_bound_climbs_to_the_dual_optimum(step, solver):
    # With slack caps the dual optimum is at λ = π/P, which raises the price of a watt by that much.
    network = small_network()
    dearer = network.replace(efficiency=1 / (4 + 2.5 / 5), active_w=4.3)
    dual_optimum = Pattern(dearer, [1] * 4).solve()
    options = {"step": step, "step_size": 0.2, "tolerance": 0.02, "recovery": "none"}
    result = solve(network, subproblem=solver, options=options, max_iterations=36)
    assert result.history[0].bound < dual_optimum - 5
    assert dual_optimum - 0.15 <= result.bound <= dual_optimum + 1e-6  # one step is worth 0.1 W


def test_the_printed_form_ends_unknown_where_recovery_finds_a_plan():
    network = hetbeam.generate(seed=1)
    printed, ranked, searched = (solve(network, options={"recovery": r}) for r in ("none", "rank", "search"))
    assert printed.status == "unknown" and "recovery=search" in printed.notes[0]
    assert printed.bound < searched.objective < ranked.objective


def test_the_printed_form_solves_its_last_pattern():
    network = small_network(active_w=4.3)
    result = solve(network, options={"recovery": "none"})
    assert result.objective == pytest.approx(optimum(network).objective, rel=1e-6)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(seed=st.integers(0, 1000), limit=st.integers(1, 16))
def test_any_iteration_limit_leaves_a_plan(seed, limit):
    result = solve(hetbeam.generate(seed=seed), max_iterations=limit)
    assert result.status == "feasible"
    assert [step.iteration for step in result.history] == list(range(1, result.iterations + 1))
    assert result.iterations <= limit


@pytest.mark.parametrize("solver", [None, "clarabel"])
def test_the_bound_holds_where_a_row_makes_waking_dear(solver):
    def extend(model, network):
        model.rule = pyo.Constraint(expr=model.radiated["s0"] + 5 * model.active["s3"] <= 5.01)

    def rule(pattern):
        pattern.at_most(pattern.radiated[0], 5.01 - 5 * pattern.active[3])

    network = small_network(active_w=4.31)
    result, best = solve(network, extend=extend, solver=solver), optimum(network, rule)
    assert max(step.bound for step in result.history) <= best.objective * (1 + 1e-7)
    assert result.objective == pytest.approx(best.objective, rel=1e-5)


def test_it_takes_a_network_that_is_too_large_for_beam_variables():
    network = hetbeam.generate(60, 24, sinr_db=5)
    result = solve(network, max_iterations=12)
    assert (result.sinr_db >= 5 - 1e-5).all()
    assert result.power_w < result.all_on_power_w


@pytest.mark.parametrize(
    "options",
    [{"step": "long"}, {"recovery": None}, {"step_size": 0}, {"step_size": np.nan}, {"tolerance": "small"}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(hetbeam.InputError, match=next(iter(options))):
        solve(small_network(), options=options)
