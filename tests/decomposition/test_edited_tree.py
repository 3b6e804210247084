"""The tree on edited models, against enumeration of every pattern's own cone program."""

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import assert_optimal, optimum, small_network
from hypothesis import given
from kernel_cases import gaussian, seeded, seeds
from random_edits import KINDS, Case, random_network

import hetbeam
from hetbeam.api.building import read_problem
from hetbeam.decomposition.edited import judge
from hetbeam.extensions import protected_receiver, solar
from hetbeam.problem.power_rows import read_power_rows

pytestmark = pytest.mark.usefixtures("compiled_search")


def mixture(seed):
    rng = np.random.default_rng(seed)
    case = Case(rng, random_network(rng))
    return case, [KINDS[name](case) for name in rng.choice(sorted(KINDS), rng.integers(1, 4), replace=False)]


def mild_case():
    return Case(np.random.default_rng(3), small_network(0, 4), tightest=0.8)


def check(case, edits, **arguments):
    truth = optimum(case.network, lambda p: [edit.truth(p) for edit in edits])
    extend = [edit.extend for edit in edits]
    result = hetbeam.solve(case.network, extend=extend, method="tree", explain=False, **arguments)
    assert_optimal(result, truth)
    assert result.beams is None or hetbeam.verify(case.network, result, extend=extend) == []
    return result


@seeded(25)
@given(seeds)
def test_mixtures_of_edits_agree_with_enumeration(seed):
    check(*mixture(seed))


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_starts_again_at_every_miss_loses_nothing(seed, monkeypatch):
    monkeypatch.setattr(judge, "FIRST_PATIENCE", 1)
    case = Case(np.random.default_rng(seed), small_network(seed, 5))
    check(case, [KINDS[name](case) for name in ("squared powers", "a budget through a variable", "a peak")])


@pytest.mark.parametrize("name", ["a budget", "antenna caps", "a receiver", "a limit in sums", "solar"])
def test_power_rows_and_solar_need_no_conic_subproblem(name):
    case = mild_case()
    result = check(case, [KINDS[name](case)])
    assert result.status == "optimal" and result.solvers["subproblem"] == "kernel"
    assert result.objective != pytest.approx(case.plain.objective, rel=2e-4)


@pytest.mark.parametrize("name", ["a budget", "a receiver", "a budget through a variable", "solar"])
def test_prices_are_those_of_benders(name):
    case = mild_case()
    extend = KINDS[name](case).extend
    ours, theirs = (hetbeam.solve(case.network, extend=extend, method=m, gap=0) for m in ("tree", "benders"))
    for kind in ("rows", "sinr_db"):
        assert ours.prices[kind] == pytest.approx(theirs.prices[kind], rel=5e-3, abs=1e-4)


@pytest.mark.parametrize("name", ["a budget", "one user's power", "squared powers"])
@pytest.mark.parametrize("limit", [1, 5])
def test_a_stopped_search_has_a_plan_and_a_valid_bound(name, limit):
    case = mild_case()
    edit = KINDS[name](case)
    result = hetbeam.solve(case.network, extend=edit.extend, max_iterations=limit)
    assert result.bound - 1e-6 <= optimum(case.network, edit.truth).objective <= result.objective + 1e-5


def test_a_convex_cost_of_waking_needs_no_conic_subproblem():
    def extend(model, network):
        model.power.expr += 0.3 * sum(model.active.values()) ** 2

    def truth(p):
        p.cost = p.cost + 0.3 * p.active.sum() ** 2 * p.one

    result = hetbeam.solve(small_network(), extend=extend)
    assert_optimal(result, optimum(small_network(), truth))
    assert result.solvers["subproblem"] == "kernel"


def test_new_variables_that_contradict_each_other_are_infeasible():
    def extend(model, network):
        model.stock = pyo.Var(bounds=(0, 1))
        model.demand = pyo.Constraint(expr=model.stock >= 2 + model.radiated["s0"])

    assert hetbeam.solve(small_network(), extend=extend, method="tree").status == "infeasible"


def test_a_limit_that_all_stations_miss_is_infeasible_without_a_search():
    network = hetbeam.generate(37, 20)

    def extend(model, network):
        model.budget = pyo.Constraint(expr=sum(model.radiated.values()) <= 1e-3)

    result = hetbeam.solve(network, extend=extend)
    assert (result.status, result.iterations) == ("infeasible", 0)
    assert "'budget'" in result.explanation[0] and result.target_drop_db > 0


def test_the_best_plan_ends_at_its_own_prices_however_wide_the_gap():
    case = mild_case()
    extend = KINDS["squared powers"](case).extend
    rough, exact = (hetbeam.solve(case.network, extend=extend, gap=gap) for gap in (1e-2, 0))
    assert rough.active == exact.active
    assert rough.prices["sinr_db"] == pytest.approx(exact.prices["sinr_db"], rel=0.03)


def test_a_poor_first_tangent_is_replaced():
    # With all stations awake the powers are tiny, so the first tangent prices them at almost nothing.
    def extend(model, network):
        model.power.expr = sum(100 * model.radiated[s] ** 2 + 2.5 * model.active[s] for s in model.stations)

    result = hetbeam.solve(hetbeam.generate(19, 12, seed=1), extend=extend, threads=1, max_iterations=15_000)
    assert result.status == "optimal"


def test_a_quadratic_form_in_products_is_read_as_receivers():
    network = small_network()
    factor = gaussian(np.random.default_rng(0), 8, 2)
    form = factor @ factor.conj().T

    def extend(model, network):
        total = 0
        for u in model.users:
            re, im = (
                np.array([part[a, u] for a in model.antennas]) for part in (model.beam_re, model.beam_im)
            )
            total += re @ form.real @ re + im @ form.real @ im - 2 * re @ form.imag @ im
        model.limit = pyo.Constraint(expr=total <= 0.3)

    rows = read_power_rows(read_problem(network, extend, None, needs_beams=False)).rows
    assert rows.receivers @ rows.receivers.conj().T / rows.limit == pytest.approx(form / 0.3)


def test_a_form_that_differs_between_users_is_no_power_row():
    def extend(model, network):
        heard = [sum(model.beam_re[a, u] for a in model.antennas) for u in model.users]
        model.limit = pyo.Constraint(expr=sum(x**2 for x in heard) <= 0.3)

    assert not read_power_rows(read_problem(small_network(), extend, None, needs_beams=False)).cones


def test_an_objective_that_only_the_beams_bound_goes_to_benders():
    def extend(model, network):
        model.weight = pyo.Var()
        model.link = pyo.Constraint(expr=model.weight == model.beam_im["s0", 0, "u0"])
        model.power.expr += 3 * model.weight

    def truth(p):
        p.cost = p.cost + 3 * p.beams[0, 0].imag

    result = hetbeam.solve(small_network(), extend=extend)
    assert_optimal(result, optimum(small_network(), truth))
    assert result.method == "benders" and "'power'" in result.notes[0]


@pytest.mark.parametrize("edit", [solar.extend, protected_receiver.extend])
def test_a_network_too_large_for_its_rows_takes_these_edits(edit):
    network = hetbeam.generate(20, 90, antennas=10, sinr_db=0)
    with pytest.raises(hetbeam.Refusal, match="too large"):
        hetbeam.build(network)
    result = hetbeam.solve(network, extend=edit, gap=1)
    assert result.bound <= result.objective and (result.sinr_db > -1e-5).all()
