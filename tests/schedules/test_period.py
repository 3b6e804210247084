"""The best pattern of one period under given prices, against enumeration."""

from functools import cache
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Pattern, small_network
from schedule_cases import all_patterns

import hetbeam
from hetbeam import Period, Schedule
from hetbeam.api.building import read_any
from hetbeam.decomposition.schedules import period
from hetbeam.decomposition.schedules.period import PeriodSearch
from hetbeam.run.budget import Budget
from hetbeam.run.schedule import ScheduleRun

TOLERANCE = 1e-4


def search_of(schedule, extend=None, t=0):
    return PeriodSearch(ScheduleRun(read_any(schedule, extend, None, False)), t)


def power_budget(model, schedule):
    for block in model.draw.values():
        block.budget = pyo.Constraint(expr=sum(block.radiated.values()) <= 0.9)


def penalty(model, schedule):
    """Each draw pays for what its first station radiates above a level."""
    for block in model.draw.values():
        block.excess = pyo.Var(within=pyo.NonNegativeReals)
        block.level = pyo.Constraint(expr=block.excess >= block.radiated["s0"] - 0.1)
    model.energy.expr += sum(3 * block.excess for block in model.draw.values())


def not_both(model, schedule):
    model.not_both = pyo.Constraint(
        model.periods, rule=lambda m, t: m.active[t, "s0"] + m.active[t, "s1"] <= 1
    )


def true_cost(network, active, price, extend):
    pattern = Pattern(network, active)
    pattern.cost = price @ pattern.radiated
    if extend is power_budget:
        pattern.at_most(pattern.radiated.sum(axis=0), 0.9)
    if extend is penalty:
        excess = pattern.variable(0)
        pattern.at_most(pattern.radiated[0] - 0.1 * pattern.one, excess)
        pattern.cost += 3 * excess
    pattern.allowed = not (extend is not_both and active[0] and active[1])
    return pattern.solve()


KINDS = {
    "plain": ({"stations": 4}, None),
    "caps": ({"stations": 4, "max_power_w": 0.25}, None),
    "cells": ({"stations": 4, "station_cells": list("aabb"), "user_cells": list("ab"), "sinr_db": 0}, None),
    "noncoherent": ({"transmission": "noncoherent"}, None),
    "robust": ({"error_radius": 1e-8}, None),
    "rule": ({"stations": 4}, not_both),
    "budget": ({}, power_budget),
    "penalty": ({}, penalty),
}


@cache
def case(kind):
    """Two draws, and three prices for each with every pattern's cost: their own, others, and some of 0."""
    changes, extend = KINDS[kind]
    networks = [small_network(seed, **({"stations": 3, "users": 2} | changes)) for seed in (1, 2)]
    size, rng = len(networks[0].antennas), np.random.default_rng(0)
    prices = [np.full((2, size), 4.0), rng.uniform(0.5, 9, (2, size)), rng.uniform(0.5, 9, (2, size))]
    prices[2][:, 1] = 0
    costs = [
        [
            [true_cost(n, a, p, extend) for a in all_patterns(size)]
            for n, p in zip(networks, price, strict=True)
        ]
        for price in prices
    ]
    return networks, extend, prices, np.array(costs)


@pytest.mark.parametrize(("draws", "listed"), [(2, 12), (2, 0), (1, 0)], ids=["list", "draws", "one-draw"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_search_finds_the_cheapest_pattern_as_prices_change(kind, draws, listed, monkeypatch):
    monkeypatch.setattr(period, "MAX_LISTED", listed)
    networks, extend, prices, costs = case(kind)
    search = search_of(Schedule([Period("t", draws, networks[:draws])]), extend)
    size, rng = len(networks[0].antennas), np.random.default_rng(1)
    patterns = all_patterns(size)
    for number in (0, 0, 1, 2, 0):
        price, on_active = prices[number][:draws], rng.uniform(-1, 4, size)
        lower, upper = rng.random(size) < 0.15, rng.random(size) < 0.85
        within = ((patterns >= lower) & (patterns <= upper)).all(axis=1)
        truth = np.where(within, patterns @ on_active + costs[number, :draws].sum(axis=0), inf)
        found = search.cheapest(on_active, price if number else None, lower, upper, inf, TOLERANCE)
        if truth.min() == inf:
            assert found.bound == inf and not found.columns
            continue
        assert truth.min() - 3 * TOLERANCE <= found.bound <= truth.min() + 1e-5
        assert found.columns[0].cost <= truth.min() + 3 * TOLERANCE
        for column in found.columns:
            priced = on_active @ column.pattern + (price * column.radiated).sum() + column.other_cost
            assert column.cost == pytest.approx(priced)
            assert column.cost >= truth[(patterns == column.pattern).all(axis=1)][0] - 1e-5


@pytest.mark.parametrize("listed", [12, 0])
def test_a_period_without_draws_keeps_its_rules(listed, monkeypatch):
    monkeypatch.setattr(period, "MAX_LISTED", listed)
    search = search_of(Schedule([Period("busy", 1, [small_network()]), Period("idle", 1)]), not_both, t=1)
    found = search.cheapest(np.array([-2.0, -3, 1, -1]), tolerance=TOLERANCE)
    assert found.bound == pytest.approx(-4) and found.columns[0].pattern.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(("seed", "antennas"), [(0, 2), (1, [1, 2, 3] * 3 + [2])])
def test_the_tree_agrees_with_the_list_and_is_valid_when_cut_short(seed, antennas, monkeypatch):
    schedule = hetbeam.generate(10, 6, seed=seed, draws=3, antennas=antennas, noise_dbm=-135)
    on_active = np.random.default_rng(seed).uniform(1, 4, 10)
    best = search_of(schedule).cheapest(on_active, tolerance=TOLERANCE).columns[0].cost
    for listed in (12, 0):
        monkeypatch.setattr(period, "MAX_LISTED", listed)
        search = search_of(schedule)
        assert search.cheapest(on_active, budget=Budget(0)).bound < best - 0.1
        assert search.cheapest(on_active, max_nodes=3).bound <= best
        assert best - 1 <= search.cheapest(on_active, cutoff=best - 1).bound <= best
        assert best - 2 * TOLERANCE <= search.cheapest(on_active, tolerance=TOLERANCE).bound <= best + 1e-9
