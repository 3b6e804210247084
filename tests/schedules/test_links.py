"""Edits that tie periods together, solved by branch and price, against enumeration."""

from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import small_network
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.gdp import Disjunction
from schedule_cases import all_schedules, assert_least, least_energy, period_energies, small_schedule

import hetbeam
from hetbeam import Period, Schedule
from hetbeam.network.result import Stop

DAY = small_schedule(1)


def matrix(model, name):
    return np.array([[model.component(name)[t, s] for s in model.stations] for t in model.periods])


def few_awake_hours(model, schedule):
    model.rest = pyo.Constraint(model.stations, rule=lambda m, s: sum(m.active[:, s]) <= 2)


def has_few_awake_hours(active, wakes):
    return active.sum(axis=0).max() <= 2


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 5), cyclic=st.booleans(), rows=st.integers(0, 10**6))
def test_any_linear_rows_on_active_and_wakes(seed, cyclic, rows):
    schedule, rng = small_schedule(seed, cyclic=cyclic), np.random.default_rng(rows)
    on_active, on_wakes = rng.integers(-1, 3, (2, 2, 4, 3))
    most, reward = rng.integers(0, 7, 2), rng.choice([0, 0, 3])

    def sides(active, wakes):
        return [(on_active[i] * active + on_wakes[i] * wakes).sum() for i in range(2)]

    def extend(model, schedule):
        first, second = sides(matrix(model, "active"), matrix(model, "wakes"))
        model.first = pyo.Constraint(expr=first <= most[0])
        model.second = pyo.Constraint(expr=second == most[1])
        model.energy.expr -= reward * sum(model.wakes[:, "s0"])

    active, wakes, energy = all_schedules(schedule)
    first, second = ((on_active[i] * active + on_wakes[i] * wakes).sum(axis=(1, 2)) for i in range(2))
    cost = energy - reward * wakes[:, :, 0].sum(axis=1)
    result = hetbeam.solve(schedule, extend=extend)
    assert result.method == "tree"
    assert_least(result, cost[(first <= most[0]) & (second == most[1])].min(initial=inf))


def test_new_integers_and_an_unbounded_variable():
    def extend(model, schedule):
        model.visits = pyo.Var(within=pyo.NonNegativeIntegers)
        model.counted = pyo.Constraint(expr=2 * model.visits >= sum(model.wakes.values()))
        model.peak = pyo.Var()
        model.highest = pyo.Constraint(model.periods, rule=lambda m, t: m.peak >= sum(m.active[t, :]))
        model.energy.expr += 0.7 * model.visits + 3 * model.peak

    active, wakes, energy = all_schedules(DAY)
    cost = energy + 0.7 * np.ceil(wakes.sum(axis=(1, 2)) / 2) + 3 * active.sum(axis=2).max(axis=1)
    result = hetbeam.solve(DAY, extend=extend)
    assert_least(result, cost.min())
    assert result.method == "tree"
    assert result.values["peak"] == pytest.approx(max(len(period.active) for period in result.periods))


def test_a_built_model_is_solved_again_after_each_edit():
    model = hetbeam.build(DAY)
    assert_least(result := hetbeam.solve(model), least_energy(DAY))
    assert pyo.value(model.energy) == pytest.approx(result.energy_wh)
    for s in model.stations:
        model.wake_energy[s] = 0
    assert_least(hetbeam.solve(model), least_energy(DAY.replace(wake_wh=0)))
    few_awake_hours(model, DAY)
    model.active["t2", "s1"].fix(1)
    best = least_energy(DAY.replace(wake_wh=0), allowed=lambda a, w: has_few_awake_hours(a, w) and a[2, 1])
    assert_least(result := hetbeam.solve(model), best)
    assert result.all_on_energy_wh == pytest.approx(period_energies(DAY)[:, -1].sum(), rel=1e-6)


def test_deactivated_waking_rows_cost_nothing():
    model = hetbeam.build(DAY)
    model.waking.deactivate()
    assert_least(hetbeam.solve(model), least_energy(DAY.replace(wake_wh=0)))


def test_a_maximised_objective():
    def extend(model, schedule):
        model.energy.deactivate()
        model.saved = pyo.Objective(expr=200 - model.energy.expr, sense=pyo.maximize)

    result = hetbeam.solve(DAY, extend=extend, gap=1e-6)
    assert result.status == "optimal" and result.bound >= result.objective
    assert result.objective == pytest.approx(200 - least_energy(DAY), rel=1e-5)


def test_a_disjunction_across_periods():
    def extend(model, schedule):
        model.either = Disjunction(expr=[[sum(model.active[:, s]) == 4] for s in ("s0", "s2")])

    best = least_energy(DAY, allowed=lambda active, wakes: active[:, 0].all() or active[:, 2].all())
    assert best > least_energy(DAY)
    assert_least(hetbeam.solve(DAY, extend=extend), best)


def test_limits_keep_a_plan_and_a_valid_bound():
    def extend(model, schedule):
        model.odd = pyo.Constraint(expr=2 * sum(model.active.values()) >= 15)

    def interrupt(step):
        if step.objective is not None:
            raise KeyboardInterrupt

    best = least_energy(DAY, allowed=lambda active, wakes: active.sum() >= 8)
    for limit, reason in (
        ({"max_iterations": 1}, Stop.ITERATION_LIMIT),
        ({"progress": interrupt}, Stop.INTERRUPTED),
    ):
        result = hetbeam.solve(DAY, extend=extend, **limit)
        assert (result.status, result.stop_reason) == ("feasible", reason)
        assert result.bound < best <= result.objective * (1 + 1e-6)


# Infeasible schedules


def test_an_infeasible_draw_is_named():
    good = small_network(0, 3, 2)
    periods = [Period("night", 1, [good]), Period("noon", 1, [good, good.replace(sinr_db=90)])]
    result = hetbeam.solve(Schedule(periods))
    assert result.status == "infeasible"
    assert result.explanation[0] == "There is no plan for period 'noon', draw 1."


def test_the_cure_for_one_draw_is_not_promised_for_the_others():
    draws = [small_network(0, 3, 2).replace(sinr_db=target) for target in (90, 100)]
    explanation = hetbeam.solve(Schedule([Period("noon", 1, draws)])).explanation
    assert "may need a larger change: (period 'noon', draw 1)" in explanation[-1]


def test_draws_that_need_different_stations_name_their_period():
    def extend(model, schedule):
        model.one = pyo.Constraint(model.periods, rule=lambda m, t: sum(m.active[t, :]) <= 1)

    network = small_network(0, 2, 1)
    own = np.repeat(np.eye(2), network.antennas, axis=1)
    draws = [network.replace(channel=network.channel * mask[:, None], sinr_db=-10) for mask in own]
    schedule = Schedule([Period("night", 1, draws[:1]), Period("noon", 1, draws)])
    assert hetbeam.solve(schedule).status == "optimal"
    result = hetbeam.solve(schedule, extend=extend)
    assert result.status == "infeasible"
    assert result.explanation == ["No one pattern serves all draws of period 'noon' under 'one[noon]'."]


def test_links_that_no_plan_meets_are_named():
    def extend(model, schedule):
        model.quota = pyo.Constraint(expr=sum(model.active.values()) <= 2)

    result = hetbeam.solve(DAY, extend=extend)
    assert result.status == "infeasible" and "'quota'" in result.explanation[0]
