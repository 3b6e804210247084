"""`evaluate`, against each draw's own conic solve."""

from dataclasses import replace
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Pattern
from schedule_cases import network

import hetbeam
from hetbeam import Period, Schedule
from hetbeam.extensions import each_draw
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.network.schedule_result import PeriodResult, ScheduleResult

CAP = 1.0  # W, which some draws exceed


def plan(**active):
    periods = [PeriodResult(name, 1.0, names, 20.0) for name, names in active.items()]
    return ScheduleResult("feasible", "external", {}, periods=periods)


def fresh(count=6, change=lambda network: network):
    draws = [change(network(seed, 3, 2)) for seed in range(count)]
    return Schedule([Period("day", 2, draws), Period("night", 1)])


def check(row, schedule, active, rule=lambda pattern: None):
    patterns = [Pattern(draw, active) for draw in schedule.periods[0].networks]
    for pattern in patterns:
        rule(pattern)
    powers = np.array([pattern.solve() for pattern in patterns])
    assert 0 < row.failed == (powers == inf).sum() < len(powers)
    assert (row.undecided, row.failed_share) == (0, row.failed / len(powers))
    assert row.power_w == pytest.approx(powers[powers < inf].mean(), rel=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        lambda n: n,
        lambda n: n.with_uncertainty(0.05),
        lambda n: n.replace(transmission="noncoherent", sinr_db=0),
        lambda n: n.replace(station_cells=["a", "b", "b"], user_cells=["a", "b"], sinr_db=-3),
    ],
    ids=["nominal", "robust", "noncoherent", "cells"],
)
def test_power_and_failures_are_those_of_each_draw_alone(change):
    first = network(0, 3, 2)
    schedule = fresh(change=lambda n: change(n.replace(max_power_w=CAP)))
    table = hetbeam.evaluate(schedule, plan(day=["s0", "s1"], night=["s2"]))
    check(table.loc["day"], schedule, (1, 1, 0))
    assert table.power_w["night"] == pytest.approx(first.sleep_w[:2].sum() + first.active_w[2])


def test_an_edit_of_each_draw_is_honoured():
    @each_draw
    def budget(model, network):
        model.budget = pyo.Constraint(expr=sum(model.radiated.values()) <= CAP)

    table = hetbeam.evaluate(fresh(), plan(day=["s0", "s1"], night=[]), extend=budget)
    check(table.loc["day"], fresh(), (1, 1, 0), lambda p: p.at_most(sum(p.radiated), CAP))


def test_one_networks_plan_costs_its_own_power_on_that_network():
    result = hetbeam.solve(own := network(0, 3, 2), uncertainty=0.02)
    table = hetbeam.evaluate(Schedule([Period("a", 1, [own])]), result)
    assert table.power_w["a"] == pytest.approx(result.power_w, rel=1e-5) == table.planned_w["a"]


def test_a_draw_whose_beams_fail_verification_is_undecided(monkeypatch):
    def too_weak(*arguments):
        solution = solve_pattern(*arguments)
        return replace(solution, beams=solution.beams / 2)

    monkeypatch.setattr("hetbeam.decomposition.oracles.kernel.solve_pattern", too_weak)
    row = hetbeam.evaluate(fresh(1), plan(day=["s0", "s1", "s2"], night=[])).loc["day"]
    assert (row.failed, row.undecided) == (0, 1) and np.isnan(row.power_w)


@pytest.mark.parametrize(
    ("result", "extend", "words"),
    [
        (plan(day=["s0"]), (), "no period 'night'"),
        (plan(day=["s7"], night=[]), (), "period 'day'.*'s7'"),
        (ScheduleResult("unknown", "tree", {}), (), "no plan"),
        (plan(day=["s2"], night=[]), "keep_on", r"idle\[night\].keep_on"),
        (plan(day=["s0"], night=[]), "battery", "'discharging"),
        (plan(day=["s0"], night=[]), "backhaul", "carries"),
    ],
)
def test_what_does_not_fit_is_named(result, extend, words):
    with pytest.raises(hetbeam.HetbeamError, match=words):
        hetbeam.evaluate(fresh(1), result, extend=extend)


@pytest.mark.parametrize("draws", [{}, {"draws": 2}])
def test_a_plan_of_fewer_stations_is_refused(draws):
    plan = hetbeam.solve(hetbeam.generate(3, 2, **draws))
    with pytest.raises(hetbeam.InputError, match="of 3 stations, but the fresh draws have 4"):
        hetbeam.evaluate(hetbeam.generate(4, 2, draws=2), plan)
