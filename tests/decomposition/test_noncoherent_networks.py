"""Non-coherent networks through `solve`: the route that they take, and the edits that change it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import assert_optimal, optimum, small_network

import hetbeam
from hetbeam.models import semidefinite
from hetbeam.problem.forms import covariances

pytestmark = pytest.mark.usefixtures("compiled_search")

NETWORK = small_network(0, 3, 2, transmission="noncoherent")
VARIANTS = {
    "slack caps": NETWORK,
    "binding caps": NETWORK.replace(max_power_w=1.6),
    "cells": NETWORK.replace(station_cells=list("aab"), user_cells=list("ab"), sinr_db=0),
}


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("arguments", [{}, {"method": "benders", "subproblem": "kernel", "cuts": "paper"}])
def test_the_kernel_agrees_with_enumeration(name, arguments):
    result = hetbeam.solve(VARIANTS[name], **arguments)
    assert_optimal(result, optimum(VARIANTS[name]))
    assert (result.solvers["subproblem"], result.ranks) == ("kernel", [1, 1])


def test_a_built_model_takes_the_tree_and_gets_its_covariances():
    model = hetbeam.build(NETWORK)
    result = hetbeam.solve(model)
    assert result.method == "tree"
    for s, watts in zip(model.stations, result.radiated_w, strict=True):
        trace = sum(model.covariance_re[s, n, s, n, u].value for n in range(2) for u in model.users)
        assert trace == pytest.approx(watts)


def test_no_covariance_is_built_for_a_station_of_256_antennas(monkeypatch):
    monkeypatch.delattr(semidefinite, "covariance")
    network = hetbeam.generate(4, 8, antennas=[256, 4, 4, 4], sinr_db=5, transmission="noncoherent")
    result = hetbeam.solve(network)
    assert result.status == "optimal" and not hetbeam.verify(network, result)
    assert result.all_on_power_w > result.power_w


@pytest.mark.parametrize("method", ["subgradient", "random", "inflation", "deflation"])
def test_a_heuristic_needs_no_covariances_either(method, monkeypatch):
    monkeypatch.delattr(semidefinite, "covariance")
    network = hetbeam.generate(5, 6, antennas=[64, 4, 4, 4, 4], sinr_db=5, transmission="noncoherent")
    result = hetbeam.solve(network, method=method)
    assert set(result.solvers.values()) == {"kernel"} and not hetbeam.verify(network, result)
    assert result.objective >= hetbeam.solve(network).bound


def test_the_kernel_ranks_stations_as_the_semidefinite_relaxation_does():
    network = small_network(2, 5, 3, sinr_db=0, transmission="noncoherent")
    ours, theirs = (hetbeam.solve(network, method="inflation", solver=name) for name in (None, "clarabel"))
    assert ours.history[1].active == theirs.history[1].active


def test_a_budget_is_kept_and_priced_without_covariances(monkeypatch):
    free = hetbeam.solve(NETWORK)
    busiest = NETWORK.station_names[free.radiated_w.argmax()]

    def budget(model, network):
        half_of_all = sum(model.radiated.values()) / 2
        limit = 0.97 * (free.radiated_w.max() + free.radiated_w.sum() / 2)
        model.budget = pyo.Constraint(expr=model.radiated[busiest] + half_of_all <= limit)

    expected = hetbeam.solve(NETWORK, extend=budget, method="benders", subproblem="clarabel")
    monkeypatch.delattr(semidefinite, "covariance")
    result = hetbeam.solve(NETWORK, extend=budget)
    assert (result.status, result.method, result.solvers) == ("optimal", "tree", {"subproblem": "kernel"})
    assert free.objective < result.objective == pytest.approx(expected.objective, rel=1e-6)
    assert result.prices["rows"] == pytest.approx(expected.prices["rows"], rel=1e-2, abs=1e-6)
    assert result.ranks == [1, 1]


def test_a_row_on_the_covariances_is_honoured():
    free = hetbeam.solve(NETWORK)
    row = int(np.abs(free.beams[:, 0]).argmax())
    limit = 0.5 * abs(free.beams[row, 0]) ** 2

    def one_weight(model, network):
        antenna = list(model.antennas)[row]
        model.one_weight = pyo.Constraint(expr=model.covariance_re[antenna, antenna, "u0"] <= limit)

    result = hetbeam.solve(NETWORK, extend=one_weight)
    assert result.status == "optimal" and result.objective > free.objective
    assert abs(result.beams[row, 0]) ** 2 <= limit * (1 + 1e-6)


@pytest.mark.parametrize("method", ["auto", "tree", "subgradient"])
def test_a_covariance_that_may_be_indefinite_is_refused_by_name(method):
    with pytest.raises(hetbeam.Refusal, match=r"covariance_psd\[u1\]"):
        hetbeam.solve(NETWORK, method=method, extend=lambda model, _: model.covariance_psd["u1"].deactivate())


def test_memory_is_counted_on_the_awake_antennas_alone(monkeypatch):
    monkeypatch.setattr(covariances, "MOST_BYTES", 1e5)  # enough for blocks of order 2, but not of 6
    network = hetbeam.generate(3, 2, antennas=[6, 2, 2], sinr_db=0, transmission="noncoherent")
    arguments = {"method": "benders", "subproblem": "clarabel"}
    asleep = hetbeam.solve(network, extend=lambda model, _: model.active["s0"].fix(0), **arguments)
    assert asleep.status == "optimal"
    with pytest.raises(hetbeam.Refusal, match="GB of memory for covariances of order 6"):
        hetbeam.solve(network, extend=lambda model, _: model.active["s0"].fix(1), **arguments)


def test_targets_that_only_coherence_can_meet_are_explained():
    network = hetbeam.Network(
        np.array([[1, 1], [1, -1]]), antennas=1, sinr_db=3, noise_dbm=30, max_power_w=1e6, active_w=1
    )
    assert hetbeam.solve(network).status == "optimal"
    # Each user hears the other's stream as loudly as their own, so 0 dB is the limit.
    result = hetbeam.solve(network.replace(transmission="noncoherent"))
    assert result.status == "infeasible"
    assert result.target_drop_db == pytest.approx(3, abs=0.1)
