"""What every heuristic promises, and what each baseline does, against enumeration."""

from itertools import product
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Pattern, optimum, small_network

import hetbeam
from hetbeam.methods.table import EXACT, METHODS, SHIPPED

HEURISTICS = ["subgradient", "random", "inflation", "deflation", "sparse", "association", "gsbf"]
NETWORK = small_network(sinr_db=-3, noise_dbm=-104)  # a low target, which one station for each user can meet
every_method = pytest.mark.parametrize("method", HEURISTICS)
# What a heuristic must do as soon as it is in the table.
any_method = pytest.mark.parametrize("method", sorted(SHIPPED - {"auto", *EXACT}))


def solve(method, problem=NETWORK, **arguments):
    return hetbeam.solve(problem, method=method, explain=False, **arguments)


def pattern_of(result):
    return np.isin(result.network.station_names, result.active)


def cost(awake, network=NETWORK):
    return Pattern(network, awake).solve()


@any_method
def test_a_plan_is_the_best_of_its_pattern_and_is_recorded(method):
    result = solve(method)
    least = cost(pattern_of(result))
    assert least * (1 - 1e-6) <= result.objective <= (inf if method == "association" else least * (1 + 1e-6))
    assert [step.iteration for step in result.history] == list(range(1, result.iterations + 1))
    assert result.history[-1].objective == result.objective


@any_method
def test_rules_and_fixed_stations_are_kept(method):
    def extend(model, network):
        model.active["s3"].fix(1)
        model.feeder = pyo.Constraint(expr=model.active["s0"] + model.active["s1"] == 1)

    awake = pattern_of(solve(method, extend=extend))
    assert awake[3] and awake[0] != awake[1]


@every_method
def test_a_nonlinear_rule_that_forbids_all_awake_is_no_proof_of_infeasibility(method):
    model = hetbeam.build(NETWORK)
    model.rule = pyo.Constraint(expr=sum(model.active.values()) ** 2 <= 9)
    try:
        result = solve(method, model)
    except hetbeam.Refusal as refusal:
        assert method == "association" and "'rule'" in str(refusal)
    else:
        assert result.status != "infeasible" and len(result.active) <= 3


@every_method
def test_a_row_on_the_beams_is_kept_or_refused(method):
    def extend(model, network):
        model.exposure = pyo.Constraint(model.stations, rule=lambda m, s: m.radiated[s] <= 0.2)

    assert solve("tree").radiated_w.max() > 0.21
    if method == "association":
        with pytest.raises(hetbeam.Refusal, match=r"'exposure.*method=.auto"):
            solve(method, extend=extend)
    else:
        assert solve(method, extend=extend).radiated_w.max() <= 0.2 * (1 + 1e-6)


@every_method
def test_a_replaced_objective_is_minimised_or_refused(method):
    def extend(model, network):
        model.power.deactivate()
        model.peak = pyo.Var()
        model.under = pyo.Constraint(model.stations, rule=lambda m, s: m.radiated[s] <= m.peak)
        model.flat = pyo.Objective(expr=model.peak)

    if method in ("random", "inflation", "deflation"):
        result = solve(method, extend=extend)
        assert result.objective == pytest.approx(result.radiated_w.max(), rel=1e-5)
    else:
        with pytest.raises(hetbeam.Refusal, match=r"'flat'|'under"):
            solve(method, extend=extend)


@any_method
def test_limits_stop_it(method):
    assert solve(method, max_iterations=2).iterations <= 2
    late = solve(method, time_limit=0)
    assert (late.status, late.iterations, late.notes) == ("unknown", 0, ["Stopped at the time limit."])


@any_method
def test_an_unknown_option_is_an_error(method):
    with pytest.raises(hetbeam.InputError, match="no option 'speed'"):
        solve(method, options={"speed": 2})


@every_method
def test_only_a_proof_says_infeasible(method):
    starved = NETWORK.replace(max_power_w=1e-4)
    assert optimum(starved).objective == inf
    assert solve(method, starved).status == ("unknown" if method == "association" else "infeasible")


@pytest.mark.parametrize(
    ("method", "named", "solvers"),
    [
        ("random", {"solver": "scs"}, {"subproblem": "scs"}),
        ("inflation", {}, {"relaxation": "clarabel", "subproblem": "kernel"}),
        ("deflation", {"solver": "ipopt"}, {"relaxation": "ipopt", "subproblem": "ipopt"}),
        ("gsbf", {"solver": "scs", "subproblem": "kernel"}, {"relaxation": "scs", "subproblem": "kernel"}),
        ("association", {"solver": "scip"}, {"master": "scip"}),
        ("association", {"subproblem": "clarabel"}, None),
        ("association", {"solver": "clarabel"}, None),
        ("sparse", {"solver": "highs"}, None),
        ("subgradient", {"master": "highs"}, None),
        ("random", {"solver": "scs", "subproblem": "kernel"}, None),
    ],
)
def test_a_named_solver_runs_or_is_refused(method, named, solvers):
    if solvers is None:
        with pytest.raises(hetbeam.Refusal, match=r"drop \w+="):
            solve(method, **named)
    else:
        result = solve(method, **named)
        assert result.solvers == solvers
        assert result.objective == pytest.approx(solve(method).objective, rel=1e-5)


@pytest.mark.parametrize("method", HEURISTICS[1:])
def test_a_semidefinite_model_is_solved_or_refused(method):
    network = small_network(0, 3, 2).with_uncertainty(0.05)
    if method in ("random", "inflation", "deflation"):
        result = solve(method, network)
        assert result.objective == pytest.approx(cost(pattern_of(result), network), rel=1e-5)
    else:
        with pytest.raises(hetbeam.Refusal, match=r"'sinr'|'covariance_psd'"):
            solve(method, network)


@pytest.mark.parametrize("method", ["inflation", "deflation", "sparse", "gsbf"])
def test_a_ranking_finds_the_one_strong_station(method):
    gains = np.repeat([1, 1, 30, 1, 1], 2)[:, None]
    network = small_network(0, 5, 2)
    assert solve(method, network.replace(channel=network.channel * gains)).active == ["s2"]


def test_random_follows_its_seed():
    patterns = [tuple(solve("random", seed=seed).active) for seed in (0, 1, 2, 3, 0)]
    assert patterns[0] == patterns[-1] and len(set(patterns)) > 2


@pytest.mark.parametrize("seed", range(4))
def test_association_is_the_best_of_all_associations(seed):
    network = small_network(seed, sinr_db=2, max_power_w=2)
    h = (network.channel / np.sqrt(network.noise_w)).reshape(4, 2, 3)
    best = inf
    for serving in map(np.array, product(range(4), repeat=3)):
        own = h[serving, :, range(3)]
        gain = abs(np.einsum("ink,in->ki", h[serving].conj(), own)) ** 2 / (abs(own) ** 2).sum(axis=1)
        power = np.linalg.solve(np.where(np.eye(3), gain / network.sinr_target, -gain), np.ones(3))
        if (power > 0).all() and np.bincount(serving, power).max() <= 2:
            best = min(best, 4 * 4.3 + 2.5 * len(set(serving)) + 4 * power.sum())
    assert (solve("association", network).objective or inf) == pytest.approx(best, rel=1e-4)


def test_a_registered_method_that_tries_every_pattern_finds_the_optimum(monkeypatch):
    def everything(search):
        for awake in 2 * list(product([False, True], repeat=4)):
            search.evaluate(awake)

    monkeypatch.setitem(METHODS, "everything", None)  # so that it is gone afterwards
    hetbeam.register_method("everything", everything)
    result = solve("everything")
    assert result.objective == pytest.approx(optimum(NETWORK).objective, rel=1e-6)
    assert (result.status, result.iterations) == ("feasible", 15)
    with pytest.raises(hetbeam.InputError, match="built-in"):
        hetbeam.register_method("gsbf", everything)
