"""The search over added binaries, against enumeration."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from binary_edits import ADMISSION_SPELLINGS, LINK_SPELLINGS, Edit, admission, links
from enumeration import assert_optimal, optimum, small_network
from hypothesis import given
from kernel_cases import gaussian, seeded, seeds

import hetbeam
from hetbeam.decomposition.binaries import options, search, stations
from hetbeam.decomposition.binaries.gains import gains
from hetbeam.decomposition.binaries.problem import Box
from hetbeam.decomposition.binaries.reading import Reading
from hetbeam.problem.problem import Problem
from hetbeam.run.run import Run

pytestmark = pytest.mark.usefixtures("compiled_search")

NETWORK = small_network(0, 3, 3)
CLUSTERING = Edit(link_cost=np.full((3, 3), 0.3), most_users=2)


def relaxation(model):
    run = Run(Problem(model))
    return Reading(run.problem).relaxation(run)


def random_case(seed):
    rng = np.random.default_rng(seed)
    stations, users = [(3, 2), (2, 3), (3, 3), (3, 1)][rng.integers(4)]
    changes = {
        "sinr_db": rng.uniform(-3, 10, users),
        "active_w": rng.uniform(4, 9, stations),  # some gain by waking
        "max_power_w": rng.choice([0.4, 5], stations),
    }
    if rng.random() < 0.25:
        changes["station_cells"], changes["user_cells"] = list("aba"[:stations]), list("aba"[:users])
    edit = Edit(admission_spelling=rng.choice(ADMISSION_SPELLINGS), link_spelling=rng.choice(LINK_SPELLINGS))
    kind = rng.choice(["admission", "links", "both"])
    if kind != "links":
        edit.price, edit.least_served = rng.uniform(0, 10, users), int(rng.integers(users))
    if kind != "admission":
        edit.link_cost = rng.choice([0, 0.2, 2]) * rng.random((stations, users))
        edit.most_users = int(rng.integers(1, 3))
    if rng.random() < 0.3:
        edit.budget_w = rng.uniform(0.3, 2)
    if rng.random() < 0.2:
        edit.surcharge = rng.uniform(0, 10)
    return small_network(seed, stations, users, **changes), edit


@seeded(40)
@given(seeds)
def test_random_mixtures_match_enumeration(seed):
    network, edit = random_case(seed)
    result = hetbeam.solve(network, extend=edit, explain=False)
    assert result.method == "tree"
    assert_optimal(result, edit.optimum(network))


@pytest.mark.parametrize("spelling", ADMISSION_SPELLINGS)
@pytest.mark.parametrize("users", [1, 3])
def test_a_switched_sinr_row_is_read_however_it_is_spelt(spelling, users):
    network = small_network(0, 2, users, sinr_db=[3, 6, 9][:users])
    model = hetbeam.build(network)
    admission(model, spelling, big_m=1e9)
    problem = relaxation(model)
    assert not problem.radio.target.any()
    serving = problem.demands[4:].reshape(users, 2, users)[:, int(spelling != "rejected")]
    assert serving == pytest.approx(np.diag(network.sinr_target))
    assert np.count_nonzero(problem.demands) == users


@pytest.mark.parametrize("spelling", LINK_SPELLINGS)
def test_a_link_is_read_however_it_is_spelt(spelling):
    model = hetbeam.build(NETWORK)
    links(model, spelling)
    problem, is_open = relaxation(model), np.random.default_rng(0).random((3, 3)) < 0.5
    z = np.r_[True, True, True, is_open.ravel() ^ (spelling == "unlinked")]
    assert (problem.open_entries(Box(z, z)) == np.repeat(is_open, 2, axis=0).T).all()


def test_rows_that_only_look_like_switches_are_not_read_as_them():
    model = hetbeam.build(NETWORK)
    model.sinr.deactivate()
    model.x = pyo.Var(range(3), within=pyo.Binary)
    noise, signal = pyo.value(model.noise_power["u0"]), model.heard_re["u0", "u0"]
    heard = [model.heard_re["u0", v] ** 2 + model.heard_im["u0", v] ** 2 for v in ("u1", "u2")]
    power = sum(part["s0", n, "u0"] ** 2 for part in (model.beam_re, model.beam_im) for n in range(2))
    model.rows = pyo.ConstraintList()
    model.rows.add(pyo.sqrt(heard[0] + noise) <= signal + (1 - model.x[0]))  # deaf to one interferer
    model.rows.add(pyo.sqrt(sum(heard) + noise) <= signal + (1.5 - model.x[1]))  # never quite on
    model.rows.add(power <= 5 * model.x[2] + 1e-12)  # never quite closed
    problem = relaxation(model)
    assert not problem.demands.any() and not problem.closes[6:].nnz


@pytest.fixture(scope="module")
def clustered():
    return CLUSTERING.optimum(NETWORK)


def test_users_with_more_links_than_a_group_holds(monkeypatch, clustered):
    monkeypatch.setattr(options, "MAX_GROUP", 1)
    assert_optimal(hetbeam.solve(NETWORK, extend=CLUSTERING), clustered)


def test_the_search_for_plans_leaves_the_proof_sound(monkeypatch, clustered):
    monkeypatch.setattr(search, "HEAD_START", -1000)
    assert_optimal(hetbeam.solve(NETWORK, extend=CLUSTERING), clustered)


@pytest.mark.parametrize("edit", [CLUSTERING, replace(CLUSTERING, price=np.array([3.0, 6, 9]))])
def test_a_stopped_search_has_a_valid_bound(edit):
    truth = edit.optimum(NETWORK).objective
    results = [hetbeam.solve(NETWORK, extend=edit, max_iterations=n) for n in (1, 5, 15, 40)]
    assert results[0].status != "optimal"
    for result in results:
        assert all(step.bound <= truth + 1e-6 for step in result.history)
        assert result.bound <= truth + 1e-6


def test_each_better_plan_is_in_the_history():
    result = hetbeam.solve(hetbeam.generate(10, 8), extend="clustering", max_iterations=400)
    assert len({step.objective for step in result.history} - {None}) > 2


@pytest.mark.parametrize("sinr_db", [10, -10], ids=["some are left out", "the objective is 0"])
def test_serving_the_most_users_needs_no_price_on_power(sinr_db):
    network = small_network(1, 2, 4, sinr_db=sinr_db, max_power_w=1)

    def most_users(model, network):
        model.power.deactivate()
        model.left_out = pyo.Objective(expr=sum(1 - x for x in admission(model, "big M").values()))

    truth = Edit(price=np.full(4, 1000.0)).optimum(network).objective // 1000
    result = hetbeam.solve(network, extend=most_users)
    assert truth < 4 and (truth > 0) == (sinr_db > 0)
    assert (result.method, result.status, result.objective) == ("tree", "optimal", truth)


@pytest.mark.parametrize("outside", [0, 16], ids=["shared among stations", "branched on"])
@pytest.mark.parametrize("rents", [(0.5, 6), (6, 0.5), (3, 3)])
def test_a_rent_that_several_stations_share_is_paid_once(monkeypatch, outside, rents):
    monkeypatch.setattr(stations, "MAX_SHARED_OVERHEADS", outside)
    network = small_network(2, 4, 3)

    def sites(model, network):
        model.shut = pyo.Var(range(2), within=pyo.Binary)
        model.on_site = pyo.Constraint(range(4), rule=lambda m, l: m.active[f"s{l}"] + m.shut[l // 2] <= 1)
        model.power.expr += sum(rent * (1 - model.shut[i]) for i, rent in enumerate(rents))

    def rent(pattern):
        pattern.cost = pattern.cost + (pattern.active.reshape(2, 2).max(axis=1) @ rents) * pattern.one

    assert_optimal(hetbeam.solve(network, extend=sites), optimum(network, rent))


def test_binaries_of_no_known_kind_are_searched_with_cuts():
    def boosters(model, network):
        model.boosted = pyo.Var(model.stations, within=pyo.Binary)
        model.limit = pyo.Constraint(
            model.stations, rule=lambda m, s: m.radiated[s] <= 0.2 + 5 * m.boosted[s]
        )
        model.power.expr += 0.7 * sum(model.boosted.values())

    def rule(boosted):
        def apply(pattern):
            pattern.cost = pattern.cost + 0.7 * sum(boosted) * pattern.one
            for radiated, is_boosted in zip(pattern.radiated, boosted, strict=True):
                pattern.at_most(radiated, 0.2 + 5 * is_boosted)

        return apply

    truth = min(optimum(NETWORK, rule(boosted)) for boosted in np.ndindex(2, 2, 2))
    assert truth.objective > optimum(NETWORK).objective + 0.1
    result = hetbeam.solve(NETWORK, extend=boosters)
    assert result.method == "tree"
    assert_optimal(result, truth)


def test_a_general_integer_is_left_to_benders():
    def racks(model, network):
        model.racks = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 3))
        model.housed = pyo.Constraint(expr=sum(model.active.values()) <= 2 * model.racks)
        model.power.expr += model.racks

    assert hetbeam.solve(NETWORK, extend=racks).method == "benders"
    with pytest.raises(hetbeam.Refusal, match="'racks' is an integer that is not binary"):
        hetbeam.solve(NETWORK, extend=racks, method="tree")


def test_gains_and_their_slopes_match_the_closed_form():
    rng = np.random.default_rng(0)
    channel, q = gaussian(rng, 5, 4), np.array([0.5, 0, 300, 2])
    user, listens = np.arange(12) // 3, rng.random((12, 5)) < 0.6
    listens[0] = False
    for k, rows, gain, leak in zip(user, listens, *gains(channel, q, user, listens), strict=True):
        h, is_other = channel[rows], np.arange(4) != k
        receiver = np.linalg.solve(np.eye(len(h)) + (h * q * is_other) @ h.conj().T, h[:, k])
        assert gain == pytest.approx(np.vdot(h[:, k], receiver).real, rel=1e-9)
        assert leak == pytest.approx(abs(h.conj().T @ receiver) ** 2 * is_other, rel=1e-7)
