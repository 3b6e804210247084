"""The robust SDP's own solver and its adversary, held to Clarabel on an independent statement of it."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from enumeration import Pattern, small_network
from hypothesis import given, settings
from hypothesis import strategies as st

from hetbeam.kernel.problem import KernelProblem, PowerRows
from hetbeam.kernel.robust.adversary import screen
from hetbeam.kernel.robust.general import general_method
from hetbeam.kernel.robust.pattern import RobustPattern
from hetbeam.kernel.robust.problem import Duals, checked
from hetbeam.kernel.robust.sdp import INTERIOR, solve_sdp
from hetbeam.kernel.robust.subspace import reduced
from hetbeam.solvers.registry import load_registry

FORMS = ("coherent", "noncoherent", "cells", "noncoherent cells", "twins", "unequal")
ACCURACY = 2e-5  # of Clarabel on the unscaled statement


def network_of(seed, form="coherent"):
    """Three stations and two users. On every third seed, one user's channel is known exactly."""
    network = small_network(seed, stations=3, users=2, sinr_db=3, active_w=0, sleep_w=0)
    if "noncoherent" in form:
        network = network.replace(transmission="noncoherent")
    if "cells" in form:
        network = network.replace(station_cells=list("aab"), user_cells=list("ab"), sinr_db=-2)
    if form == "twins":  # a tie between two stations
        network = network.replace(channel=network.channel[[0, 1, 0, 1, 4, 5]])
    if form == "unequal":
        network = network.replace(efficiency=[0.25, 0.25, 0.05])
    return network.replace(error_radius=network.with_uncertainty(0.08).error_radius * [seed % 3 > 0, 1])


def problem_of(network, added=None):
    cells = np.unique(
        [*(network.station_cells or "aaa"), *(network.user_cells or "aa")], return_inverse=True
    )[1]
    sigma = np.sqrt(network.noise_w)
    nominal = KernelProblem(
        network.channel / sigma,
        network.antennas,
        network.sinr_target,
        network.max_power_w,
        1 / network.efficiency,
        network.active_w,
        cells[:3],
        cells[3:],
        network.transmission == "coherent",
    )
    return RobustPattern(
        nominal, network.error_radius / sigma, added or PowerRows.none(nominal), np.ones(3, bool)
    ).problem


def solved(problem, **limits):
    screened = screen(problem)
    return solve_sdp(problem, screened.guess or screened.duals, **limits)


def antenna_powers(solution):
    return np.einsum("kii->i", solution.covariances).real


def assert_agrees(problem, truth):
    screened = screen(problem)
    assert screened.bound <= truth * (1 + ACCURACY)
    solution = solved(problem)
    assert solution.bound == pytest.approx(truth, rel=ACCURACY)
    if truth < inf:
        assert problem.price @ antenna_powers(solution) == pytest.approx(solution.bound, rel=1e-6)
    return solution


@pytest.mark.parametrize("form", FORMS)
@settings(derandomize=True, deadline=None, max_examples=4)
@given(seed=st.integers(0, 10**6), squeeze=st.floats(0.3, 0.9))
def test_it_agrees_with_clarabel_with_slack_and_binding_caps(form, seed, squeeze):
    network = network_of(seed, form)
    free = assert_agrees(problem_of(network), Pattern(network, [1, 1, 1]).solve())
    if free.covariances is not None:
        radiated = antenna_powers(free).reshape(3, 2).sum(axis=1)
        network = network.replace(max_power_w=np.where(radiated == radiated.max(), squeeze * radiated, 5))
        assert assert_agrees(problem_of(network), Pattern(network, [1, 1, 1]).solve()).bound > free.bound


@pytest.mark.parametrize("form", ["coherent", "noncoherent", "cells"])
@settings(derandomize=True, deadline=None, max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_it_decides_both_sides_of_the_edge_of_feasibility(form, seed):
    network = network_of(seed, form).replace(max_power_w=50)
    peak = Pattern(network, [1, 1, 1])  # Clarabel finds the least cap that all three stations could share
    peak.cost = peak.variable()
    for radiated in peak.radiated:
        peak.at_most(radiated, peak.cost)
    edge = peak.solve()
    assert solved(problem_of(network.replace(max_power_w=0.999 * edge))).bound == inf
    inside = network.replace(max_power_w=1.001 * edge)
    solution = solved(problem_of(inside))
    assert solution.bound == pytest.approx(Pattern(inside, [1, 1, 1]).solve(), rel=10 * ACCURACY)
    assert antenna_powers(solution).reshape(3, 2).sum(axis=1).max() <= 1.001 * edge * (1 + 1e-7)


@pytest.mark.parametrize("form", ["coherent", "noncoherent", "cells"])
@settings(derandomize=True, deadline=None, max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_it_agrees_with_clarabel_under_an_antenna_cap_and_a_protected_receiver(form, seed):
    network = network_of(seed, form)
    free = solved(problem_of(network))
    g = np.random.default_rng(seed).normal(size=(6, 2)) @ [1, 1j]
    loudest = np.eye(6)[antenna_powers(free).argmax()]
    limits = 0.7 * np.array([loudest @ antenna_powers(free), (g.conj() @ free.covariances.sum(0) @ g).real])
    pattern = Pattern(network, [1, 1, 1])
    pattern.at_most(np.einsum("i,kiiv->v", loudest, pattern.covariances).real, limits[0])
    pattern.at_most(np.einsum("i,kijv,j->v", g.conj(), pattern.covariances, g).real, limits[1])
    rows = PowerRows(np.array([loudest, 0 * loudest]), np.zeros((2, 3)), limits, g[:, None], np.array([1]))
    assert assert_agrees(problem_of(network, rows), pattern.solve()).bound > free.bound


@pytest.mark.parametrize("form", FORMS)
def test_no_duals_prove_more_than_the_optimum(form):
    network, rng = network_of(1, form).replace(max_power_w=[0.05, 5, 5]), np.random.default_rng(0)
    problem, truth = problem_of(network), Pattern(network, [1, 1, 1]).solve()
    best = solved(problem).duals
    for noise in (1e-6, 1e-3, 0.1, 10):
        for _ in range(30):
            shaken = Duals(
                *(part * (1 + noise * rng.normal(size=part.shape)) for part in vars(best).values())
            )
            bound = checked(problem, shaken)[0]
            assert truth * (1 - 100 * noise - ACCURACY) <= bound <= truth * (1 + ACCURACY)
    for junk in (np.nan, inf, 0.0, -1.0):
        assert checked(problem, replace(best, uplink=np.full(2, junk)))[0] == 0


@pytest.mark.parametrize("form", ["coherent", "cells"])
def test_the_adversary_alone_rules_out_a_pattern_that_is_one_per_cent_too_dear(form):
    problem = problem_of(network_of(2, form))
    least = solved(problem).bound
    assert 0.99 * least <= screen(problem, 0.99 * least).bound <= least * (1 + 1e-7)


def test_a_solve_that_is_cut_short_keeps_a_valid_bound_and_claims_nothing():
    problem = problem_of(network_of(1))
    least = solved(problem).bound
    for limits in (
        {"method": replace(INTERIOR, most_iterations=2)},
        {"deadline": 0.0},
        {"cutoff": 0.5 * least},
    ):
        stopped = solved(problem, **limits)
        assert stopped.covariances is None and 0.5 * least <= stopped.bound <= least * (1 + 1e-7)


def test_users_who_cannot_be_told_apart_or_cannot_hear_are_proven_infeasible():
    network = network_of(1)
    assert screen(problem_of(network.with_uncertainty(1.01))).bound == inf
    assert solved(problem_of(network.replace(channel=network.channel[:, [0, 0]]))).bound == inf


def test_like_antennas_shrink_to_the_number_of_users():
    problem = problem_of(network_of(1))
    assert len(reduced(problem)[0].price) == 6
    assert len(reduced(replace(problem, rows=problem.rows.only(np.zeros(3, bool))))[0].price) == 2


@pytest.mark.parametrize("form", ["coherent", "noncoherent", "cells"])
def test_a_general_solver_reaches_the_same_bound_and_the_same_proof_of_infeasibility(form):
    clarabel = load_registry().named("clarabel")
    method = general_method(lambda program: clarabel.open(program, "subproblem").solve({}))
    problem = problem_of(network_of(1, form))
    ours, theirs = solved(problem), solved(problem, method=method)
    assert theirs.bound == pytest.approx(ours.bound, rel=1e-6)
    assert antenna_powers(theirs) == pytest.approx(antenna_powers(ours), rel=1e-2, abs=1e-4 * ours.bound)
    starved = problem_of(network_of(1, form).replace(max_power_w=ours.bound / 13))
    assert solve_sdp(starved, screen(problem).guess, method=method).bound == inf
