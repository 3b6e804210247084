"""Duals have the right signs, and every cut is valid at every pattern, however wrong the duals are."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from enumeration import Pattern, small_network
from reference import solvers_for

import hetbeam
from hetbeam.decomposition.oracles.choice import open_oracle
from hetbeam.decomposition.oracles.screen import screen_for
from hetbeam.problem.problem import Problem
from hetbeam.run.roles import Roles
from hetbeam.run.run import Run, Settings

PATTERNS = np.array(list(product((0.0, 1.0), repeat=4)))
NETWORKS = {
    "plain": small_network(1),
    "tight caps": small_network(0, max_power_w=0.28),
    "cells": small_network(2, sinr_db=0, station_cells=list("aabb"), user_cells=list("abb")),
    "robust": small_network(3, users=2).with_uncertainty(0.1),
    "noncoherent, known": small_network(4, users=2, sinr_db=3, max_power_w=0.4, transmission="noncoherent"),
    "noncoherent": small_network(4, users=2, sinr_db=0, transmission="noncoherent").with_uncertainty(0.05),
}
MATRIX = [
    (kind, solver)
    for kind, network in NETWORKS.items()
    for solver in solvers_for("subproblem", "psd" if network.is_semidefinite else "soc")
    if solver != "kernel" or not network.error_radius.any()
]


@cache
def true_values(kind):
    """Each at the top of the reference's own error, so that a valid cut never passes it."""
    problems = [Pattern(NETWORKS[kind], pattern) for pattern in PATTERNS]
    return np.array([problem.solve() + problem.error for problem in problems])


def subproblem_of(kind, solver, cuts="perspective"):
    problem = Problem(hetbeam.build(NETWORKS[kind]))
    return open_oracle(problem, Run(problem, Settings(cuts=cuts), Roles(subproblem=solver)))


def assert_valid(certificate, truth):
    bounds = np.array([certificate.bound(pattern) for pattern in PATTERNS])
    assert (bounds <= truth * (1 + 1e-6)).all()


@pytest.mark.parametrize(("kind", "solver"), MATRIX)
def test_cuts_are_valid_everywhere_and_tight_where_made(kind, solver):
    subproblem, truth, rng = subproblem_of(kind, solver), true_values(kind), np.random.default_rng(0)
    assert np.isfinite(truth).any()
    for pattern, value in zip(PATTERNS, truth, strict=True):
        outcome = subproblem.solve(pattern)
        assert outcome.bound == pytest.approx(
            value, rel=1e-2 if solver == "scs" else 2e-5
        )  # SCS is first-order
        assert_valid(outcome.certificate, truth)
        for error in (1e-6, 1e-2, 3.0) if outcome.duals is not None else ():
            wrong = outcome.duals * (1 + error * rng.normal(size=len(outcome.duals)))
            for paper in (False, True):
                assert_valid(subproblem.maker.from_duals(wrong, pattern, paper=paper), truth)


@pytest.mark.parametrize("solver", ["clarabel", "kernel"])
def test_the_papers_cut_says_nothing_of_patterns_that_wake_a_station(solver):
    truth = true_values("plain")
    at = next(i for i, value in enumerate(truth) if value < np.inf and not PATTERNS[i].all())
    certificate = subproblem_of("plain", solver, "paper").solve(PATTERNS[at]).certificate
    assert_valid(certificate, truth)
    assert certificate.bound(PATTERNS[at]) == pytest.approx(truth[at], rel=1e-6)
    assert certificate.bound(PATTERNS[-1]) <= NETWORKS["plain"].active_w.sum()


def test_the_robust_screen_is_valid_and_nearly_tight():
    subproblem, truth = subproblem_of("robust", "clarabel"), true_values("robust")
    for pattern, value in zip(PATTERNS, truth, strict=True):
        outcome = screen_for(subproblem.problem, subproblem.run).solve(pattern)
        assert_valid(outcome.certificate, truth)
        if value < 30:
            assert outcome.bound == pytest.approx(value, rel=5e-3)


@pytest.mark.parametrize("solver", [name for name in solvers_for("subproblem", "soc") if name != "kernel"])
def test_duals_are_stationary_and_complementary_with_one_sign(solver):
    subproblem = subproblem_of("tight caps", solver)
    problem, program = subproblem.problem, subproblem.problem.program
    outcome = subproblem.solve(PATTERNS[-1])
    x, y = np.array(list(outcome.plan.values.values())), outcome.duals
    continuous = ~program.integer
    assert (y @ program.A)[continuous] == pytest.approx(program.cost[continuous], abs=2e-3)
    assert y @ (program.A @ x + program.b) == pytest.approx(0, abs=1e-4)
    assert all(y[cone.rows.start] >= 0 for cone in program.cones if cone.kind != "zero")
    assert max(y[cone.rows.start] for cone in problem.radio.standard["power_cap"].values()) > 0.01


def test_a_step_by_hand_gives_a_valid_cut():
    network, truth = NETWORKS["tight caps"], true_values("tight caps")
    model = hetbeam.build(network)
    amplifiers = truth - network.sleep_w.sum() - PATTERNS @ (network.active_w - network.sleep_w)
    for at, pattern in enumerate(PATTERNS):
        step = hetbeam.solve_subproblem(model, np.array(network.station_names)[pattern > 0])
        cut = step.constant + PATTERNS @ list(step.coefficients.values())
        if truth[at] == np.inf:
            assert step.status == "infeasible" and cut[at] > 0 >= cut[truth < np.inf].max() - 1e-9
        else:
            assert step.cost == pytest.approx(amplifiers[at], rel=1e-5) == cut[at]
            assert (cut <= amplifiers + 1e-5).all()
