"""The model is the truth, every answer is verified, and every bound is valid: where each is hardest."""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import assert_optimal, optimum, small_network
from pyomo.core.expr.numeric_expr import MaxExpression
from reference import case, sinr_through

import hetbeam
from hetbeam.api import trials
from hetbeam.decomposition.oracles.choice import open_oracle
from hetbeam.extensions import solar
from hetbeam.models import build_subproblem
from hetbeam.models.container import NetworkBlock
from hetbeam.models.misocp import add_beams
from hetbeam.models.stations import add_stations
from hetbeam.problem.problem import Problem
from hetbeam.run.run import Run

NETWORK = small_network()
PLAIN = optimum(NETWORK)
EXACT = ("auto", "benders", "monolithic")


@pytest.fixture(autouse=True)
def no_warning_of_a_replaced_component(caplog):
    caplog.set_level(logging.ERROR, "pyomo.core")


# Big M


@pytest.mark.parametrize("M", [5.0, 1e6, 1e10, 1e18])
@pytest.mark.parametrize(
    "written",
    [
        lambda m, M, x: m.radiated["s0"] <= 0.2 + M * (1 - x),
        lambda m, M, x: m.radiated["s0"] ** 2 <= (0.2 + M * (1 - x)) ** 2,
        lambda m, M, x: m.radiated["s0"] - 0.2 <= M * (3 - x - x * x - m.active["s2"]) / 3,
        lambda m, M, x: m.active["s0"] + m.active["s2"] <= 1 + M * (1 - x),
    ],
    ids=["linear", "squared", "three binaries", "a rule on active"],
)
def test_verify_finds_a_row_broken_behind_a_big_m(written, M):
    result = hetbeam.solve(NETWORK)
    assert result.active == ["s0", "s1", "s2"] and result.radiated_w[0] > 0.25

    def faults(switch):
        model = hetbeam.build(NETWORK)
        model.rule = pyo.Constraint(expr=written(model, M, model.active[switch]))
        return hetbeam.verify(model, result)

    assert "'rule' is broken" in faults("s1")[0]
    assert faults("s3") == []


@pytest.mark.parametrize("method", [*EXACT, "subgradient"])
def test_two_big_ms_that_cancel_still_leave_a_rule(method):
    model = hetbeam.build(NETWORK)
    a = model.active
    model.rule = pyo.Constraint(expr=a["s2"] <= a["s3"] + 1e10 * (a["s0"] - a["s1"]))

    def truth(p):
        p.allowed = p.active[0] > p.active[1] or (p.active[0] == p.active[1] and p.active[2] <= p.active[3])

    result, best = hetbeam.solve(model, method=method), optimum(NETWORK, truth)
    assert result.objective == pytest.approx(best.objective, rel=1e-5) != PLAIN.objective
    assert result.status == ("optimal" if method in EXACT else "feasible")


@pytest.mark.parametrize("method", ["auto", "benders"])
def test_a_large_penalty_does_not_widen_the_gap(method):
    model = hetbeam.build(NETWORK)
    model.served = pyo.Var(within=pyo.Binary)
    model.rule = pyo.Constraint(expr=model.served <= model.active["s0"] + model.active["s1"])
    model.power.expr += 1e7 * (1 - model.served)
    assert_optimal(hetbeam.solve(model, method=method), PLAIN)


# Copies and blocks


def declared_again(name):
    def edit(model):
        old = getattr(model, name)
        if old.ctype is pyo.Param:
            new = pyo.Param(old.index_set(), initialize={i: old[i].value / 3 for i in old}, mutable=True)
        else:
            new = pyo.Expression(old.index_set(), initialize={i: old[i].expr for i in old})
        setattr(model, name, new)

    return edit


@pytest.mark.parametrize("method", ["auto", "benders"])
@pytest.mark.parametrize("name", ["sinr_target", "noise_power", "max_power", "efficiency", "heard_im"])
def test_rows_keep_a_component_that_was_declared_again(name, method):
    model = hetbeam.build(NETWORK)
    declared_again(name)(model)
    assert_optimal(hetbeam.solve(model, method=method), PLAIN)


def test_a_bound_keeps_a_parameter_that_was_declared_again():
    model = hetbeam.build(NETWORK)
    model.limit = pyo.Param(model.stations, initialize=0.1, mutable=True)
    model.radiated["s0"].setub(model.limit["s0"])
    declared_again("limit")(model)
    assert build_subproblem(model).radiated["s0"].ub == 0.1


def test_a_plan_of_a_copy_that_lost_a_row_is_not_taken():
    model = hetbeam.build(NETWORK)
    copy = Problem(model.clone())
    model.quiet = pyo.Constraint(expr=model.radiated["s0"] <= 0.01)
    run = Run(Problem(model))
    outcome = open_oracle(copy, run).solve(np.array([1.0, 1, 1, 0]))
    run.ledger.enter(outcome)
    assert outcome.plan and not run.ledger.plan and "'quiet'" in run.ledger.faults[0]


def test_an_extension_may_delete_rows_that_were_not_built_yet():
    result = hetbeam.solve(NETWORK, extend=lambda model, _: delattr(model, "sinr"))
    assert (result.status, result.active) == ("optimal", [])


def test_a_built_model_can_be_switched_off_and_on_as_a_block():
    model = hetbeam.build(NETWORK)
    model.other = hetbeam.build(small_network(1))
    model.other.power.deactivate()
    model.other.everyone = pyo.Constraint(expr=sum(model.active.values()) == 4)

    def rows():
        return [row.name for row in model.component_objects(pyo.Constraint, active=True)]

    model.other.deactivate()
    assert not model.other.active and "other.everyone" not in rows()
    assert_optimal(hetbeam.solve(model), PLAIN)
    model.other.activate()
    assert model.other.active and "other.everyone" in rows()


def test_several_networks_stand_in_one_model():
    model = pyo.ConcreteModel()
    model.draw = NetworkBlock(range(2))
    for d, block in model.draw.items():
        add_stations(block, small_network(d))
        add_beams(block, small_network(d))
    model.draw[0].deactivate()
    copy = model.clone()
    assert str(copy.draw[1].sinr["u0"].expr).replace("draw[1].", "") == str(
        hetbeam.build(small_network(1)).sinr["u0"].expr
    )
    assert [o.name for o in copy.component_data_objects(pyo.Objective, active=True)] == ["draw[1].power"]


# Bounds


@pytest.mark.parametrize("method", ["auto", "benders"])
@pytest.mark.parametrize("unit", [1e-4, 1e7, 1e18])
def test_a_negative_objective_in_any_unit(unit, method):
    def solve(**limits):
        model = hetbeam.build(NETWORK)
        model.few = pyo.Constraint(expr=sum(model.active.values()) <= 3)
        model.budget = pyo.Constraint(expr=sum(model.radiated.values()) <= 2)
        model.power.deactivate()
        model.signal = pyo.Objective(expr=-unit * model.heard_re["u0", "u0"])
        return hetbeam.solve(model, method=method, **limits)

    def truth(p):
        p.allowed = p.active.sum() <= 3
        p.at_most(p.radiated.sum(0), 2)
        p.cost = -p.heard[0, 0].real

    best = optimum(NETWORK, truth)
    best = best._replace(objective=best.objective * 1e-7 * unit)  # the reference hears in units of the noise
    assert_optimal(solve(), best)
    assert -inf < solve(max_iterations=2).bound <= best.objective * (1 - 1e-6)


@pytest.mark.parametrize("bound", [inf, 1e3])
@pytest.mark.parametrize("how", ["raise_bound", "claim_bound"])
@pytest.mark.parametrize("plan_first", [True, False])
def test_no_bound_stands_above_a_verified_plan(plan_first, how, bound):
    run = Run(Problem(hetbeam.build(NETWORK)))
    ledger, plan = run.ledger, open_oracle(run.problem, run).solve(np.ones(4)).plan
    ledger.raise_bound(20.0)
    steps = [partial(ledger.offer, plan), partial(getattr(ledger, how), bound)]
    for step in steps if plan_first else steps[::-1]:
        step()
    assert (ledger.bound, ledger.is_closed, ledger.was_refuted) == (20.0, False, True)


def peak(model, network):
    model.peak = pyo.Var()
    model.rule = pyo.Constraint(model.stations, rule=lambda m, s: m.radiated[s] <= m.peak)
    model.power.expr += 10 * model.peak


def concave(model, network):
    model.power.expr += sum(pyo.log(1 + p) for p in model.radiated.values())


@pytest.mark.parametrize(
    ("method", "extend"),
    [*((method, ()) for method in (*EXACT, "subgradient", "random")), ("benders", peak), ("auto", concave)],
)
def test_a_solve_with_no_time_has_a_finite_bound_and_blames_the_limit(method, extend):
    result = hetbeam.solve(NETWORK, method=method, extend=extend, time_limit=0)
    assert 0 <= result.bound <= PLAIN.objective
    assert result.stop_reason in ("time_limit", "proved")
    assert "inexact" not in " ".join(result.notes)


@pytest.mark.parametrize("method", ["auto", "benders"])
def test_an_optimum_of_zero_is_proven(method):
    sunny = partial(solar.extend, sell_price=0, harvest_w=dict.fromkeys(NETWORK.station_names, 20.0))
    result = hetbeam.solve(NETWORK, extend=sunny, method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-7))


def test_a_station_whose_only_user_has_a_rewritten_row_may_still_radiate():
    network = small_network(1, 3, 2, sinr_db=0, station_cells=list("aab"), user_cells=list("ba"))
    model = hetbeam.build(network.with_uncertainty(0.02))
    model.sinr["u0"].deactivate()
    model.own = pyo.Constraint(expr=sum(model.covariance_re["s2", n, "s2", n, "u0"] for n in (0, 1)) >= 0.5)
    model.least = pyo.Constraint(expr=model.radiated["s2"] >= 0.1)
    tree, conic = hetbeam.solve(model), hetbeam.solve(model, subproblem="clarabel")
    assert (tree.status, tree.objective) == ("optimal", pytest.approx(conic.objective, rel=1e-4))


def test_links_of_which_one_user_has_none_left_under_a_budget():
    network = hetbeam.generate(5, 3, sinr_db=0, seed=1)
    order = (abs(network.channel) ** 2).reshape(5, 2, 3).sum(axis=1).argsort(axis=0)
    dear = (f"s{order[-1, 2]}", "u2")
    links = [*((f"s{l}", f"u{k}") for k in (0, 1) for l in order[:3, k]), dear]

    def solve(price, budget=1e3, **how):
        m = hetbeam.build(network)
        m.active.fix(1)
        m.used = pyo.Var(links, within=pyo.Binary)

        @m.Constraint(links)
        def link(m, s, u):
            return sum(w[s, n, u] ** 2 for w in (m.beam_re, m.beam_im) for n in (0, 1)) <= 20 * m.used[s, u]

        m.budget = pyo.Constraint(expr=sum(m.radiated.values()) <= budget)
        m.power.expr += price * m.used[dear]
        return hetbeam.solve(m, gap=1e-6, **how)

    budget = np.mean([solve(price).radiated_w.sum() for price in (-1, 1)])
    assert solve(1, budget).objective == pytest.approx(solve(1, budget, method="benders").objective)


def test_a_solvers_own_limit_is_named_as_that():
    network = hetbeam.generate(5, 3)
    result = hetbeam.solve(network, solver="scip", solver_options={"limits/time": 0})
    assert result.stop_reason == "solver_limit" and "inexact" not in " ".join(result.notes)


def test_a_nonconvex_model_has_a_plan_before_its_search_begins():
    result = hetbeam.solve(case("core-paper-15db"), extend=concave, time_limit=0)
    assert (result.method, result.status) == ("monolithic", "feasible")


def test_the_single_tree_ends_where_every_cap_binds():
    options = {"single_tree": True, "screen": True}
    network = case("tight-mixed-caps")
    result = hetbeam.solve(network, method="benders", options=options, max_iterations=500)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(hetbeam.solve(network).objective, abs=1e-3)


# Infeasible only just


@pytest.mark.parametrize("method", [*EXACT, "subgradient"])
@pytest.mark.parametrize(
    ("mix", "sinr_db"),
    [
        ([[1, 0.37j, 0], [0, 0, 1]], 0),  # two users on one line
        ([[1, 2, -1j], [0, 0, 0]], 10 * np.log10(0.5)),  # three
        ([[1, 0, 1, 1], [0, 1, 1, -1j]], 0),  # four in a plane
        ([[1, 1, 0], [0, 0, 1]], 15),
    ],
)
def test_users_whose_channels_leave_no_room_are_infeasible(mix, sinr_db, method):
    network = hetbeam.generate(7, len(mix[0]), sinr_db=sinr_db)
    network = network.replace(channel=network.channel[:, :2] @ np.array(mix))
    assert hetbeam.solve(network, method=method, max_iterations=20, explain=False).status == "infeasible"


def test_users_who_have_just_enough_room_are_served():
    network = hetbeam.generate(7, 3, sinr_db=-0.01)
    assert hetbeam.solve(network.replace(channel=network.channel[:, [0, 0, 2]])).status == "optimal"


# True statements


@pytest.mark.parametrize("after", range(1, 14, 2))
def test_an_interrupted_explanation_says_only_what_it_found(monkeypatch, after):
    network = small_network(sinr_db=25)
    whole, calls = hetbeam.solve(network), iter(range(after))
    has_plan = trials.Trials.has_plan

    def until_ctrl_c(*arguments, **keywords):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return has_plan(*arguments, **keywords)

    monkeypatch.setattr(trials.Trials, "has_plan", until_ctrl_c)
    result = hetbeam.solve(network)
    assert (result.status, result.notes) == ("infeasible", ["Interrupted."])
    if result.target_drop_db is None:
        assert "was interrupted" in result.explanation[-1]
    else:
        assert result.target_drop_db >= whole.target_drop_db


def test_a_gap_that_a_reward_on_radiated_leaves_is_not_blamed_on_solvers():
    model = hetbeam.build(NETWORK)
    model.power.expr -= 9 * model.radiated["s0"]
    beams = [w for part in (model.beam_re, model.beam_im) for w in part["s0", :, :]]
    model.quiet = pyo.Constraint(expr=sum(w**2 for w in beams) <= 1)
    result = hetbeam.solve(model, method="benders")
    assert result.stop_reason == "stalled" and "rewards 'radiated'" in result.notes[-1]


def test_a_rule_is_not_blamed_for_a_user_out_of_reach():
    network = hetbeam.generate(30, 25, sinr_db=5)
    faint = network.replace(channel=network.channel * np.r_[1e-6, np.ones(24)])
    assert "User u0" in hetbeam.solve(faint, extend="keep_on").explanation[0]


def test_sinr_db_comes_from_the_channel_in_the_model():
    model, other = hetbeam.build(NETWORK), small_network(5)
    donor = hetbeam.build(other)
    twins = {id(v): model.find_component(v.name) for v in donor.component_data_objects(pyo.Var)}
    for name in ("heard_re", "heard_im"):
        for key, heard in getattr(donor, name).items():
            getattr(model, name)[key] = pyo.expr.replace_expressions(heard.expr, twins)
    result = hetbeam.solve(model)
    assert_optimal(result, optimum(other))
    assert result.sinr_db == pytest.approx(10 * np.log10(sinr_through(other, other.channel, result.beams)))
    assert hetbeam.verify(model, result) == []
    assert hetbeam.verify(model, replace(result, sinr_db=result.sinr_db + 1)) != []


@pytest.mark.parametrize("transmission", ["coherent", "noncoherent"])
def test_sinr_db_comes_from_the_channel_in_a_semidefinite_model(transmission):
    one, other = (
        small_network(seed, 2, 2, sinr_db=0, error_radius=1e-9, transmission=transmission) for seed in (0, 5)
    )
    model = hetbeam.build(other)
    vars(model)["network"] = one  # as if `models/semidefinite.py` had been edited to use the other channel
    result = hetbeam.solve(model)
    assert result.objective == pytest.approx(hetbeam.solve(other).objective, rel=1e-4)
    assert result.sinr_db == pytest.approx([0, 0], abs=1e-3)


# Calling again


SETTING = {"fine": 1.0}


def many_edits(model, network):
    model.peak = pyo.Var()
    model.rules.add(model.radiated["s0"] <= model.peak)
    model.power.expr += SETTING["fine"] * model.peak
    model.sinr_target["u0"] *= 1.5
    model.radiated["s1"].setub((model.radiated["s1"].ub or 1) / 2)
    model.sinr["u2"].deactivate()
    model.del_component(model.spare)


def fresh_model():
    model = hetbeam.build(NETWORK)
    model.rules, model.spare = pyo.ConstraintList(), pyo.Constraint(expr=model.active["s0"] == 0)
    return model


def test_an_extension_given_again_is_applied_afresh(monkeypatch):
    model = fresh_model()
    for fine in (1.0, 1.0, 20.0):
        monkeypatch.setitem(SETTING, "fine", fine)
        once = hetbeam.solve(fresh_model(), extend=many_edits)
        again = hetbeam.solve(model, extend=many_edits)
        assert again.objective == pytest.approx(once.objective, rel=1e-4)
        assert len(model.rules) == 1 and model.peak.value == again.values["peak"]
    assert hetbeam.verify(model, again, extend=many_edits) == []
    assert hetbeam.solve(model).objective == pytest.approx(once.objective, rel=1e-4)


def test_a_file_given_again_is_the_same_extension_and_another_adds_to_it(tmp_path):
    path, model = tmp_path / "dearer.py", hetbeam.build(NETWORK)
    for price in (1, 2):
        path.write_text(f"def extend(model, network):\n    model.power.expr += {price}\n")
        assert hetbeam.solve(model, extend=str(path)).objective == pytest.approx(PLAIN.objective + price)

    def dearer(price):
        return lambda model, network: model.power.set_value(model.power.expr + price)

    for price, total in ((10, 12), (10, 12), (100, 112)):
        assert hetbeam.solve(model, extend=dearer(price)).objective == pytest.approx(PLAIN.objective + total)
    with pytest.raises(hetbeam.InputError, match="'power' was changed"):
        hetbeam.solve(model, extend=path)


def test_solves_on_several_threads():
    networks = [small_network(seed, 3, 2) for seed in range(4)]

    def objective(network):
        return hetbeam.solve(network, extend="antenna_power", method="benders", explain=False).objective

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(objective, networks * 3)) == list(map(objective, networks)) * 3


# No tracebacks


@pytest.mark.parametrize("kind", [np.float32, np.float16, np.longdouble, np.int8, np.uint64])
def test_numpy_scalars_are_numbers(kind):
    model = hetbeam.build(NETWORK)
    model.max_power["s1"] = kind(5)
    model.rule = pyo.Constraint(expr=model.radiated["s0"] ** kind(2) * 100 / kind(1) <= kind(1))
    result = hetbeam.solve(
        model, subproblem="clarabel", time_limit=kind(99), seed=np.int64(1), threads=np.int8(1)
    )
    assert_optimal(result, optimum(NETWORK, lambda p: p.at_most(p.radiated[0], 0.1)))


@pytest.mark.parametrize("unit", [1e-7, np.float64(3e-9), 1e5])
def test_a_squared_sinr_row_in_any_unit_is_a_cone(unit):
    m = hetbeam.build(NETWORK)
    m.sinr.deactivate()
    m.positive = pyo.Constraint(m.users, rule=lambda m, u: m.heard_re[u, u] >= 0)

    @m.Constraint(m.users)
    def squared(m, u):
        heard = sum(m.heard_re[u, v] ** 2 + m.heard_im[u, v] ** 2 for v in m.users if v != u)
        return m.sinr_target[u] * (heard + m.noise_power[u]) / unit**2 <= (m.heard_re[u, u] / unit) ** 2

    assert_optimal(hetbeam.solve(m, method="benders"), PLAIN)


def test_a_target_that_became_a_variable_is_refused_by_name():
    model = hetbeam.build(NETWORK)
    model.del_component("sinr_target")
    model.sinr_target = pyo.Var(model.users, bounds=(1, 1e3))
    with pytest.raises(hetbeam.InputError, match="'sinr_target' is no longer a parameter"):
        hetbeam.solve(model)


@pytest.mark.parametrize("edit", [lambda m, _: m.users.remove("u1"), lambda m, _: m.stations.add("s9")])
def test_a_changed_set_is_refused_by_name(edit):
    for problem in (NETWORK, hetbeam.build(NETWORK)):
        with pytest.raises(hetbeam.InputError, match=r"The set '(users|stations)' was changed"):
            hetbeam.solve(problem, extend=edit)


def with_variable(bounds=None, within=pyo.Reals, row=None):
    def edit(m):
        m.y = pyo.Var(bounds=bounds, within=within)
        m.power.expr += 10 * m.y
        if row:
            m.rule = pyo.Constraint(m.stations, rule=row)

    return edit


def with_empty_parameter(use):
    def edit(m):
        m.q = pyo.Param(mutable=True)
        use(m)

    return edit


@pytest.mark.parametrize("method", ["auto", "benders"])
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.sinr_target["u0"].set_value(1e-12), r"'sinr_target\[u0\]' is 1e-12"),
        (lambda m: m.max_power["s0"].set_value(inf), r"'max_power\[s0\]' is inf"),
        (lambda m: setattr(m, "radiated", pyo.Var(m.stations)), r"'power_cap\[s0\]' uses .* declared again"),
        (with_empty_parameter(lambda m: m.radiated["s0"].setub(m.q)), r"bound of 'radiated\[s0\]'"),
        (
            with_empty_parameter(lambda m: m.power.set_value(m.q * m.power.expr)),
            "'power' .* 'q' has no value",
        ),
        (with_variable(), "'power' seems to have no minimum"),
        (with_variable(within=pyo.Integers), "'power' seems to have no minimum"),
    ],
)
def test_a_mistake_names_its_component(edit, message, method):
    model = hetbeam.build(NETWORK)
    edit(model)
    with pytest.raises(hetbeam.HetbeamError, match=message):
        hetbeam.solve(model, method=method)


@pytest.mark.parametrize("method", ["auto", "benders"])
def test_a_bound_of_1e10_is_as_good_as_none(method):
    def solve(bounds):
        model = hetbeam.build(NETWORK)
        with_variable(bounds, row=lambda m, s: m.radiated[s] <= m.y)(model)
        return hetbeam.solve(model, method=method)

    far = solve((-1e10, 1e10))
    assert (far.status, far.objective) == ("optimal", pytest.approx(solve(None).objective, rel=1e-4))


def test_an_operation_that_no_solver_states_is_refused_by_name():
    model = hetbeam.build(NETWORK)
    model.rule = pyo.Constraint(expr=MaxExpression(tuple(model.radiated.values())) >= 0.5)
    with pytest.raises(hetbeam.Refusal, match="'rule'"):
        hetbeam.solve(model)


@pytest.mark.parametrize(
    "options", [{"screen": "perhaps"}, {"single_tree": 2}, {"single_tree": None}, ["screen"]]
)
def test_an_options_value_is_checked(options):
    with pytest.raises(hetbeam.InputError, match="option"):
        hetbeam.solve(NETWORK, method="benders", options=options)
