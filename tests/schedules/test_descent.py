"""The local search and the quick bound that start a large schedule, against enumeration on small ones."""

from itertools import product
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from schedule_cases import assert_least, least_energy, small_schedule

import hetbeam
from hetbeam.decomposition.schedules import descent, path
from hetbeam.decomposition.schedules.period_pairs import best_flips
from hetbeam.methods import schedules


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(path, "fits", lambda _: False)
    monkeypatch.setattr(descent, "MIN_STATIONS", 1)
    monkeypatch.setattr(descent, "PATIENCE", 2)
    monkeypatch.setattr("hetbeam.decomposition.schedules.descent_prices.STEPS", 60)


def solve_by_descent(monkeypatch, schedule, extend=None):
    with monkeypatch.context() as patch:
        patch.setattr(schedules, "branch_and_price", lambda *_: None)
        return hetbeam.solve(schedule, extend=extend)


@pytest.mark.parametrize(("seed", "cyclic"), [(0, True), (1, False), (2, True), (3, False)])
def test_the_descent_alone_finds_the_optimum_and_a_valid_bound(as_if_large, monkeypatch, seed, cyclic):
    schedule = small_schedule(seed, cyclic=cyclic)
    result, best = solve_by_descent(monkeypatch, schedule), least_energy(schedule)
    asleep = sum(period.hours for period in schedule.periods) * schedule.first_network.sleep_w.sum()
    assert asleep < result.bound <= best * (1 + 1e-7)
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert_least(hetbeam.solve(schedule), best)


def budget(model, schedule):
    for block in model.draw.values():
        block.budget = pyo.Constraint(expr=sum(block.radiated.values()) <= 1.5)


def never_wake(model, schedule):
    model.steady = pyo.Constraint(expr=sum(model.wakes.values()) <= 0)


@pytest.mark.parametrize(
    ("extend", "truth"),
    [
        (budget, {"rule": lambda pattern: pattern.at_most(pattern.radiated.sum(axis=0), 1.5)}),
        (never_wake, {"allowed": lambda active, wakes: not wakes.any()}),
    ],
)
def test_the_descent_honours_rows_that_its_search_does_not_see(as_if_large, monkeypatch, extend, truth):
    schedule = small_schedule(1)
    result, best = solve_by_descent(monkeypatch, schedule, extend), least_energy(schedule, **truth)
    assert least_energy(schedule) < best < inf
    assert result.bound <= best * (1 + 1e-7) and best <= result.objective * (1 + 1e-5)
    assert_least(hetbeam.solve(schedule, extend=extend), best)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), periods=st.integers(2, 4), cyclic=st.booleans())
def test_a_pair_of_stations_gets_its_best_states(seed, periods, cyclic):
    rng = np.random.default_rng(seed)
    patterns, wake = rng.random((periods, 2)) < 0.5, rng.uniform(0, 2, (periods, 2))
    wake[0] *= cyclic
    one, two = rng.normal(size=(periods, 2)), rng.normal(size=(periods, 1, 2))

    def change(flips):
        moved = patterns ^ np.column_stack([flips & 1, flips >> 1]).astype(bool)
        own = np.column_stack([np.zeros(periods), one, two[:, 0, 1]])[np.arange(periods), flips].sum()
        after, before = ((wake * (a & ~np.roll(a, 1, axis=0))).sum() for a in (moved, patterns))
        return own + after - before

    changes, flips = best_flips(patterns, wake, one, two, np.array([0]))
    least = min(change(np.array(choice)) for choice in product(range(4), repeat=periods))
    assert changes[0, 1] == pytest.approx(least, abs=1e-12)
    assert change(flips[0, 1]) == pytest.approx(least, abs=1e-12)
