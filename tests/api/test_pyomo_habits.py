"""Pyomo's factories, suffixes and modelling components on a built model."""

import pickle
from functools import cache
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Best, assert_optimal, optimum, small_network
from pyomo.gdp import Disjunct, Disjunction

import hetbeam
from hetbeam.api.building import read_problem

NETWORK = small_network(stations=3, users=2, sinr_db=12)
BEST = optimum(NETWORK)
A, B = BEST.active[:2]
a, b = (NETWORK.station_names.index(name) for name in (A, B))


@cache
def apart():
    return optimum(NETWORK, lambda p: setattr(p, "allowed", not (p.active[a] and p.active[b])))


def with_duals(network=NETWORK):
    m = hetbeam.build(network)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def maximise(m, _=None):
    m.power.deactivate()
    m.saving = pyo.Objective(expr=40 - m.power, sense=pyo.maximize)


# The solver factory


def test_the_factory_solves_and_logs(capsys):
    m = hetbeam.build(NETWORK)
    with pyo.SolverFactory("hetbeam", solver="highs") as solver:
        solver.options["mipgap"] = 1e-6
        results = solver.solve(m, tee=True, keepfiles=False, options={"method": "benders"})
    assert solver.available() and pyo.check_optimal_termination(results)
    assert solver.result.solvers["master"] == "highs" and solver.result.gap <= 1e-6
    assert results.problem.lower_bound <= results.problem.upper_bound == pytest.approx(pyo.value(m.power))
    assert pyo.value(m.power) == pytest.approx(BEST.objective, rel=1e-5)
    assert "Status: optimal" in capsys.readouterr().out


def test_termination_conditions():
    m, solver = with_duals(), pyo.SolverFactory("hetbeam")
    stopped = solver.solve(m, timelimit=0, method="benders").solver
    assert (stopped.termination_condition, stopped.status) == ("maxTimeLimit", "aborted")
    assert solver.solve(m, method="deflation").solver.termination_condition == "feasible" and m.dual
    m.active.fix(0)
    assert solver.solve(m, explain=False).solver.termination_condition == "infeasible" and not m.dual
    with pytest.raises(hetbeam.InputError, match="nodes"):
        solver.solve(m, options={"nodes": 1})


def test_a_solution_can_be_loaded_later():
    m = with_duals()
    results = pyo.SolverFactory("hetbeam").solve(m, load_solutions=False)
    assert m.active[A].value is None and not m.dual
    m.solutions.load_from(results)
    assert pyo.value(m.power) == pytest.approx(BEST.objective, rel=1e-4) and m.dual[m.sinr["u0"]] < 0


@pytest.mark.parametrize("is_maximised", [False, True])
def test_a_dual_is_the_slope_in_the_rows_bound(is_maximised):
    m = with_duals()
    plain = hetbeam.solve(m)
    m.active.fix()
    m.limit = pyo.Constraint(expr=-1e3 * m.radiated[A] >= -1e3 * 0.8 * plain.radiated_w[a])
    m.sinr["u1"].deactivate()
    signal, rest = (m.heard_re["u1", v] ** 2 + m.heard_im["u1", v] ** 2 for v in ("u1", "u0"))
    m.ratio = pyo.Constraint(expr=signal / (rest + m.noise_power["u1"]) >= NETWORK.sinr_target[1])
    if is_maximised:
        maximise(m)
    hetbeam.solve(m, gap=0)
    duals = {row.name: dual for row, dual in m.dual.items()}
    m.del_component("dual")
    for row, step in ((m.limit, 1), (m.ratio, 0.05), (m.sinr["u0"], 0.01), (m.radiation[B], 0.01)):
        (lower, body, upper), values = row.to_bounded_expression(evaluate_bounds=True), []
        for shift in (step, -step, 0):
            row.set_value(body <= upper + shift if lower is None else body >= lower + shift)
            values.append(hetbeam.solve(m, gap=0).objective if shift else None)
        assert duals[row.name] == pytest.approx((values[0] - values[1]) / (2 * step), rel=1e-2), row.name
    assert (duals["limit"] > 0) != is_maximised


# Other solvers


def test_zero_beams_miss_the_rows_by_far_more_than_a_solvers_tolerance():
    m = hetbeam.build(hetbeam.generate(2, 2))
    for variable in m.component_data_objects(pyo.Var):
        variable.value = 0
    assert [pyo.value(row.body) for row in m.sinr.values()] == pytest.approx([1, 1])


@pytest.mark.parametrize(("solver", "auxiliaries"), [("scip_direct", True), ("gurobi_direct", False)])
def test_a_plain_solver_takes_the_conic_form(solver, auxiliaries, tmp_path):
    m = hetbeam.build(NETWORK)
    m.one_of = pyo.SOSConstraint(rule=lambda m: [m.radiated[A], m.radiated[B]], sos=1)
    m.either = Disjunction(expr=[[m.active[A] == 0], [m.active[B] == 0]])
    maximise(m)
    copy = pyo.TransformationFactory("hetbeam.conic").create_using(m, auxiliaries=auxiliaries)
    copy.write(str(tmp_path / "model.lp"))
    pyo.SolverFactory(solver).solve(copy)
    assert pyo.value(copy.power) == pytest.approx(apart().objective, rel=2e-4)
    assert [s for s in copy.stations if copy.active[s].value > 0.5] == apart().active
    assert m.sinr.active and not copy.sinr.active


def test_the_conic_form_refuses_matrices():
    m = hetbeam.build(NETWORK, form="covariances")
    with pytest.raises(hetbeam.Refusal, match="semidefinite"):
        pyo.TransformationFactory("hetbeam.conic").apply_to(m)


# Modelling


@pytest.mark.parametrize("method", ["auto", "benders", "monolithic"])
def test_a_maximised_objective(method):
    steps = []
    result = hetbeam.solve(NETWORK, extend=maximise, method=method, progress=steps.append)
    assert result.status == "optimal" and result.objective == pytest.approx(40 - BEST.objective, rel=1e-4)
    assert all(
        step.bound is None or step.bound >= 40 - BEST.objective - 1e-4 for step in steps + result.history
    )
    assert result.bound >= result.objective and result.prices["sinr_db"]["u0"] < 0
    assert not hetbeam.verify(NETWORK, result, extend=maximise)


def test_a_row_on_a_maximised_objective_keeps_its_sign():
    m = hetbeam.build(NETWORK)
    maximise(m)
    m.worthwhile = pyo.Constraint(expr=m.saving >= 1)
    assert hetbeam.solve(m).objective == pytest.approx(40 - BEST.objective, rel=1e-4)


def test_relaxed_integers():
    """Each station is awake by the share p/P, so waking is a price on its power."""
    m = hetbeam.build(NETWORK)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)

    def shared(p):
        p.allowed = p.active.all()
        p.cost = 3 * 4.3 * p.one + (4 + 2.5 / 5) * p.radiated.sum(axis=0)

    result = hetbeam.solve(m)
    assert_optimal(result, optimum(NETWORK, shared))
    assert [v.value for v in m.active.values()] == pytest.approx(result.radiated_w / 5, rel=1e-3)
    assert pyo.value(m.power) == pytest.approx(result.objective) and not hetbeam.verify(m, result)


def sos(m, _=None):
    m.rule = pyo.SOSConstraint(rule=lambda m: [m.radiated[A], m.radiated[B]], sos=1)


def sos2_by_weights(m):
    m.spare = pyo.Var(bounds=(-1, 1))
    m.rule = pyo.SOSConstraint(rule=lambda m: ([m.active[A], m.active[B], m.spare], [1, 3, 2]), sos=2)


def logic(m, _=None):
    m.on = pyo.BooleanVar(m.stations)
    for s in m.stations:
        m.on[s].associate_binary_var(m.active[s])
    m.strict = pyo.BooleanVar()
    m.strict.fix(True)
    m.rule = pyo.LogicalConstraint(expr=m.strict.implies(pyo.atmost(1, m.on[A], m.on[B])))


def disjunction(m, _=None):
    m.silent = Disjunct([A, B])
    for s in (A, B):
        m.silent[s].row = pyo.Constraint(expr=m.radiated[s] <= 0)
    m.rule = Disjunction(expr=list(m.silent.values()), xor=False)


@pytest.mark.parametrize("method", ["auto", "benders"])
@pytest.mark.parametrize("edit", [sos, sos2_by_weights, logic, disjunction])
def test_two_stations_kept_apart(edit, method):
    m = hetbeam.build(NETWORK)
    edit(m)
    result = hetbeam.solve(m, method=method)
    assert apart().objective > BEST.objective + 0.01
    assert_optimal(result, apart())
    assert m.rule.active and pyo.value(m.power) == pytest.approx(result.objective)
    assert not hetbeam.verify(m, result)
    if edit is logic:
        assert [s for s in m.stations if m.on[s].value] == result.active
    if edit is disjunction:
        assert any(m.silent[s].indicator_var.value and s not in result.active for s in (A, B))


@pytest.mark.parametrize("edit", [sos, logic, disjunction])
def test_the_callers_own_component_judges_the_plan(edit):
    plain = hetbeam.build(NETWORK)
    hetbeam.solve(plain)
    problem = read_problem(NETWORK, edit, None, needs_beams=True)
    values = dict.fromkeys(problem.keys, 1.0)
    values |= {(v.parent_component().name, v.index()): v.value for v in plain.component_data_objects(pyo.Var)}
    (fault, *_) = problem.original.faults(values, ())
    assert "'rule'" in fault or "silent" in fault


def test_a_nested_disjunction_on_a_network():
    def edit(m, _):
        m.mode = Disjunct(range(2))
        m.mode[0].either = Disjunction(expr=[[m.radiated[A] <= 0.05], [m.active[B] == 0]])
        m.mode[1].everyone = pyo.Constraint(expr=sum(m.active.values()) >= 4)
        m.modes = Disjunction(expr=list(m.mode.values()))

    options = [lambda p: p.at_most(p.radiated[a], 0.05), lambda p: setattr(p, "allowed", not p.active[b])]
    assert_optimal(hetbeam.solve(NETWORK, extend=edit), min(optimum(NETWORK, rule) for rule in options))


@pytest.mark.parametrize("kind", ["set", "disjunction"])
def test_no_big_m_is_guessed(kind):
    m = hetbeam.build(NETWORK)
    m.x = pyo.Var(range(2))
    if kind == "set":
        m.rule = pyo.SOSConstraint(var=m.x, sos=1)
    else:
        m.rule = Disjunction(expr=[[m.x[0] <= 0], [m.x[1] <= 0]])
    with pytest.raises(hetbeam.Refusal, match="'rule'"):
        hetbeam.solve(m)


def test_contradictory_logic_is_infeasible():
    m = hetbeam.build(NETWORK)
    logic(m)
    m.on[A].fix(True)
    m.on[B].fix(True)
    assert_optimal(hetbeam.solve(m), Best(inf, []))


@pytest.mark.parametrize("form", ["beams", "covariances"])
def test_a_model_pickles_with_its_edits(form):
    m = hetbeam.build(NETWORK, form=form)
    m.part = pyo.Block(rule=lambda part: setattr(part, "x", pyo.Var(bounds=lambda _: (0, 1))))
    m.rule = pyo.Constraint(rule=lambda m: m.active[A] + m.active[B] <= 1)
    copy = pickle.loads(pickle.dumps(m))
    assert_optimal(hetbeam.solve(copy), apart())
    assert np.array_equal(copy.network.channel, NETWORK.channel) and m.active[A].value is None


@pytest.mark.parametrize("method", ["auto", "benders"])
def test_the_covariance_form_takes_a_shipped_extension(method):
    from hetbeam.extensions import antenna_power

    results, limit_w = [], 0.9 * (abs(hetbeam.solve(NETWORK).beams) ** 2).sum(axis=1).max()
    for form in ("covariances", "beams"):
        m = hetbeam.build(NETWORK, lambda m, n: antenna_power.extend(m, n, limit_w=limit_w), form=form)
        results.append(hetbeam.solve(m, method=method))
    assert results[0].objective == pytest.approx(results[1].objective, rel=1e-4)
    assert results[0].objective > BEST.objective + 1e-3 and results[0].ranks == [1, 1]


def test_a_form_that_does_not_exist():
    for network, form in ((NETWORK, "sdp"), (NETWORK.with_uncertainty(0.01), "beams")):
        with pytest.raises(hetbeam.InputError, match="covariances"):
            hetbeam.build(network, form=form)
