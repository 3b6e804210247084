"""Robust networks on our own solver: in the tree and the heuristics, edited, cut short and stalled."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Pattern, assert_optimal, optimum, small_network

import hetbeam
from hetbeam.extensions import antenna_power, protected_receiver
from hetbeam.problem.deferred import is_waiting

NETWORK = small_network(1, stations=3, users=2).with_uncertainty(0.05)
CELLS = NETWORK.replace(station_cells=list("aab"), user_cells=list("ab"), sinr_db=-2)
RECEIVER = np.random.default_rng(0).normal(size=(6, 2)) @ [1, 1j]


@cache
def plain(network=NETWORK):
    return hetbeam.solve(network)


def budget(network):
    limit = 0.8 * plain(network).radiated_w.sum()

    def extend(model, _):
        model.budget = pyo.Constraint(expr=sum(model.radiated.values()) <= limit)

    return extend, lambda p: p.at_most(p.radiated.sum(axis=0), limit)


def antenna_caps(network):
    limit = 0.8 * (abs(plain(network).beams) ** 2).sum(axis=1).max()

    def rule(p):
        for power in np.einsum("kiiv->iv", p.covariances).real:
            p.at_most(power, limit)

    return lambda model, n: antenna_power.extend(model, n, limit_w=limit), rule


def receiver(network):
    limit = 0.5 * (abs(RECEIVER.conj() @ plain(network).beams) ** 2).sum()
    heard = {"channel": RECEIVER, "limit_dbm": 10 * np.log10(limit) + 30}
    return (
        lambda model, n: protected_receiver.extend(model, n, **heard),
        lambda p: p.at_most(np.einsum("i,kijv,j->v", RECEIVER.conj(), p.covariances, RECEIVER).real, limit),
    )


def peak_charge(network):
    def extend(model, _):
        model.peak = pyo.Var()
        model.under = pyo.Constraint(model.stations, rule=lambda m, s: m.radiated[s] <= m.peak)
        model.power.expr += 5 * model.peak

    def rule(p):
        peak = p.variable()
        p.cost = p.cost + 5 * peak
        for radiated in p.radiated:
            p.at_most(radiated, peak)

    return extend, rule


def one_users_power(network):
    """No power row, since it weighs one user alone."""
    limit = 0.8 * (abs(plain(network).beams[:, 0]) ** 2).sum()

    def extend(model, _):
        model.own = pyo.Constraint(expr=sum(model.covariance_re[a, a, "u0"] for a in model.antennas) <= limit)

    return extend, lambda p: p.at_most(np.einsum("iiv->v", p.covariances[0]).real, limit)


@pytest.mark.parametrize(
    ("network", "edit", "builds_rows"),
    [
        (NETWORK, budget, False),
        (NETWORK, antenna_caps, False),
        (NETWORK, receiver, False),
        (CELLS, receiver, False),
        (NETWORK.replace(transmission="noncoherent", sinr_db=0), antenna_caps, False),
        (NETWORK, peak_charge, None),
        (NETWORK, one_users_power, True),
    ],
)
def test_an_edit_is_honoured_and_only_an_unknown_one_builds_the_rows(network, edit, builds_rows):
    (extend, rule), models = edit(network), []
    truth = optimum(network, rule)
    assert truth.objective > plain(network).objective * (1 + 2e-4), "this edit would pass if ignored"
    result = hetbeam.solve(network, extend=[extend, lambda model, _: models.append(model)], explain=False)
    assert_optimal(result, truth)
    assert result.method == "tree"
    if builds_rows is not None:
        assert is_waiting(models[0], "sinr") != builds_rows
        assert ("fallback" in result.solvers) == builds_rows
    assert_optimal(hetbeam.solve(network, extend=extend, method="benders", explain=False), truth)


@pytest.mark.parametrize("method", ["auto", "benders", "subgradient", "inflation", "deflation", "random"])
def test_no_method_builds_the_covariances_of_an_unedited_network(method):
    models = []
    result = hetbeam.solve(NETWORK, method=method, extend=lambda model, _: models.append(model))
    assert is_waiting(models[0], "covariance_re") and result.solvers["subproblem"] == "arrow"
    awake = np.isin(NETWORK.station_names, result.active)
    assert result.objective == pytest.approx(Pattern(NETWORK, awake).solve(), rel=1e-5)


@pytest.mark.parametrize("method", ["tree", "inflation"])
def test_the_saving_is_against_the_least_power_with_all_awake(method):
    network = NETWORK.replace(active_w=30)
    result = hetbeam.solve(network, method=method)
    assert len(result.active) < 3
    assert result.all_on_power_w == pytest.approx(Pattern(network, [1, 1, 1]).solve(), rel=1e-4)


def test_clarabel_takes_over_when_the_interior_point_method_stalls():
    result = hetbeam.solve(NETWORK, solver="arrow", solver_options={"max_iterations": 2}, gap=1e-6)
    assert (result.status, result.solvers["fallback"]) == ("optimal", "clarabel")
    assert result.objective == pytest.approx(plain().objective, rel=1e-6)
    assert "fallback" not in plain().solvers


@pytest.mark.parametrize("options", [{"steps": 3}, {"tolerance": 0}, {"max_iterations": 2.5}])
def test_a_wrong_option_is_named(options):
    with pytest.raises(hetbeam.InputError, match=f"arrow rejects the option {next(iter(options))}"):
        hetbeam.solve(NETWORK, solver="arrow", solver_options=options)


def test_the_loaded_values_meet_the_models_own_matrix_rows():
    model = hetbeam.build(NETWORK)
    hetbeam.solve(model)
    for user, radius, noise in zip(model.users, NETWORK.error_radius, NETWORK.noise_w, strict=True):
        row, upper = model.sinr[user], np.zeros((7, 7), dtype=complex)
        for part, unit in ((row.re, 1), (row.im, 1j)):
            for at, entry in part.items():
                upper[at] += unit * pyo.value(entry)
        units = np.r_[np.full(6, radius), 1] / np.sqrt(noise)
        assert np.linalg.eigvalsh(upper * np.outer(units, units), "U")[0] > -1e-6


@pytest.mark.parametrize("arguments", [{}, {"subproblem": "clarabel"}, {"method": "subgradient"}])
def test_a_bound_on_a_multiplier_is_refused_by_name(arguments):
    with pytest.raises(hetbeam.Refusal, match=r"'multiplier\[u0\]'"):
        hetbeam.solve(NETWORK, extend=lambda model, _: model.multiplier["u0"].setub(1), **arguments)


def test_a_large_network_has_a_verified_plan_and_a_bound_after_one_node():
    network = hetbeam.generate(37, 20, sinr_db=12, uncertainty=0.01)
    result = hetbeam.solve(network, max_iterations=1)
    assert result.status == "feasible" and result.bound < result.objective
    assert hetbeam.verify(network, result) == []


def test_too_much_uncertainty_is_proven_infeasible_without_trying_each_pattern():
    network = hetbeam.generate(19, 12, sinr_db=25, uncertainty=0.2)
    result = hetbeam.solve(network, explain=False, max_iterations=1)
    assert result.status == "infeasible"


def test_the_explanation_finds_the_fall_in_targets_that_is_needed():
    network = NETWORK.with_uncertainty(0.4)
    drop = hetbeam.solve(network).target_drop_db
    assert Pattern(network.replace(sinr_db=network.sinr_db - drop - 0.01), [1, 1, 1]).solve() < np.inf
    assert Pattern(network.replace(sinr_db=network.sinr_db - drop + 0.05), [1, 1, 1]).solve() == np.inf


def test_a_relaxation_of_higher_rank_keeps_the_gap_open_and_says_so():
    result = hetbeam.solve(hetbeam.generate(7, 6, seed=72, sinr_db=0), uncertainty=0.02)
    assert result.status == "feasible" and "ranks [1, 2, 1, 1, 1, 1]" in result.notes[-1]
    assert result.bound == pytest.approx(35.31963, abs=1e-4)  # Clarabel's, on the Pyomo model
