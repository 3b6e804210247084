"""The default method: right answers, whatever the units and the order."""

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import assert_optimal, optimum, small_network
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ANSWERS, assert_physical, assert_solves, case, names

import hetbeam

seeded = settings(derandomize=True, deadline=None, max_examples=15)
seeds = st.integers(0, 10**6)


def unequal_network(seed):
    rng = np.random.default_rng(seed)
    return small_network(seed, stations=5).replace(
        antennas=rng.permutation([1, 1, 2, 3, 3]),
        sinr_db=rng.uniform(-3, 10, 3),
        noise_dbm=rng.uniform(-115, -108, 3),
        max_power_w=10 ** rng.uniform(-1.3, 0.5, 5),
        active_w=rng.uniform(4, 9, 5),
        efficiency=rng.uniform(0.1, 0.6, 5),
    )


@pytest.mark.parametrize(
    "name", names("core-*", "edit-*", "cells-*", "robust-*", "size-19x12-*", "scale-*19x12*")
)
def test_reference_case(name):
    assert_solves(name)


def test_one_link_has_a_closed_form():
    h = np.array([[3e-7], [4e-7j]])
    network = hetbeam.Network(
        h, antennas=2, sinr_db=10, noise_dbm=-100, max_power_w=5, active_w=2, efficiency=0.5
    )
    result = hetbeam.solve(network)
    assert result.power_w == pytest.approx(2 + 10 * 1e-13 / 25e-14 / 0.5)
    assert result.beams == pytest.approx(2 * h / 5e-7)
    assert (result.method, result.solvers) == ("tree", {"subproblem": "kernel"})


@seeded
@given(seeds)
def test_the_tree_agrees_with_enumeration(seed):
    network = unequal_network(seed)
    assert_optimal(hetbeam.solve(network, method="tree", explain=False), optimum(network))


@seeded
@given(seeds, st.floats(-8, 8))
def test_units_order_and_phases_change_nothing(seed, decades):
    network, rng = unequal_network(seed), np.random.default_rng(seed)
    stations, users = rng.permutation(5), rng.permutation(3)
    rows = np.concatenate([np.flatnonzero(network.station_of_antenna == l) for l in stations])
    by_station = ("antennas", "max_power_w", "active_w", "efficiency", "station_names")
    variants = [
        network.replace(channel=network.channel * 10**decades, noise_dbm=network.noise_dbm + 20 * decades),
        network.replace(channel=network.channel * np.exp(2j * np.pi * rng.random(3))),
        network.replace(
            channel=network.channel[rows], **{f: np.array(getattr(network, f))[stations] for f in by_station}
        ),
        network.replace(
            channel=network.channel[:, users],
            sinr_db=network.sinr_db[users],
            noise_dbm=network.noise_dbm[users],
        ),
    ]
    expected = hetbeam.solve(network, gap=0, explain=False)
    for variant in variants:
        result = hetbeam.solve(variant, gap=0, explain=False)
        assert (result.status, set(result.active)) == (expected.status, set(expected.active))
        assert (result.power_w or 0) == pytest.approx(expected.power_w or 0, rel=1e-7)


def test_the_saving_is_against_the_best_all_on_plan():
    network = small_network()

    def all_on(pattern):
        pattern.allowed = pattern.active.all()

    assert hetbeam.solve(network).all_on_power_w == pytest.approx(
        optimum(network, all_on).objective, rel=1e-6
    )


def test_the_model_is_an_ordinary_pyomo_model():
    model = hetbeam.build(small_network())
    assert isinstance(model, pyo.ConcreteModel)
    assert model.active["s0"].name == "active[s0]"
    rows = [len(list(m.component_data_objects(pyo.Constraint, active=True))) for m in (model, model.clone())]
    assert rows == [2 * 4 + 2 * 3] * 2
    result = hetbeam.solve(model)
    assert pyo.value(model.power) == pytest.approx(result.power_w)


@pytest.mark.parametrize("method", ["tree", "benders", "monolithic"])
def test_a_limit_leaves_a_valid_bound(method):
    best = ANSWERS["core-paper-15db"]["objective"]
    result = hetbeam.solve(case("core-paper-15db"), method=method, max_iterations=2)
    assert result.status in ("feasible", "unknown")
    assert result.iterations <= 2
    assert "Stopped at the iteration limit." in result.notes
    assert result.bound <= best <= (result.objective or np.inf) + 1e-6


@pytest.mark.parametrize(("name", "method"), [("hard-37x20-1", "tree"), ("core-paper-15db", "benders")])
def test_an_interruption_returns_the_best_verified_plan(name, method):
    raised = []

    def interrupt(step):
        if step.objective is not None and not raised:
            raised.append(step)
            raise KeyboardInterrupt

    result = hetbeam.solve(case(name), method=method, progress=interrupt)
    assert (result.status, result.notes[0]) == ("feasible", "Interrupted.")
    assert result.bound <= ANSWERS[name]["objective"]
    assert_physical(case(name), result)


def test_a_network_too_large_to_build_is_still_solved_and_verified():
    network = hetbeam.generate(200, 70, sinr_db=5)
    with pytest.raises(hetbeam.Refusal, match="too large to build"):
        hetbeam.build(network)
    result = hetbeam.solve(network, time_limit=5)
    assert result.bound <= result.objective < result.all_on_power_w
    assert_physical(network, result)


@pytest.mark.parametrize(
    "arguments",
    [{"method": "best"}, {"cuts": "all"}, {"gap": -1}, {"gap": np.nan}, {"threads": 1.5}, {"start": ["s9"]}],
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(hetbeam.InputError, match=next(iter(arguments))):
        hetbeam.solve(small_network(), **arguments)
