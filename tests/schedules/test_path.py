"""Tables of bounds and the shortest path, against Clarabel on every pattern and brute force."""

from itertools import count, product
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import small_network
from hypothesis import given, settings
from hypothesis import strategies as st
from random_edits import KINDS, Case, random_network
from schedule_cases import all_patterns, assert_least, draw_powers, least_energy, small_schedule

import hetbeam
from hetbeam import Period, Schedule
from hetbeam.decomposition.oracles.kernel import KernelOracle
from hetbeam.decomposition.schedules import path, path_steps, table_search
from hetbeam.decomposition.schedules.table_cuts import DrawCuts
from hetbeam.decomposition.schedules.table_kernel import Stack
from hetbeam.decomposition.schedules.table_pricing import ALL_CUTS, Pricing, Sheet
from hetbeam.problem.problem import Problem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.certificates import Certificate
from hetbeam.proof.outcome import Outcome

CELLS = {"station_cells": ("a", "b", "a", "b"), "user_cells": ("b", "a", "a"), "sinr_db": 0}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """With the usual sizes, one batch would price every pattern, and no cut would be put to use."""
    for name, value in {"FIRST_SHEET": 2, "FIRST_BATCH": 2, "LARGEST_BATCH": 2, "MANY_DRAWS": 2}.items():
        monkeypatch.setattr(table_search, name, value)


@pytest.mark.parametrize("pass_cost", [0, inf], ids=["by passes", "by pairs"])
def test_a_step_is_the_least_over_all_pairs(pass_cost, monkeypatch):
    monkeypatch.setattr(path_steps, "PASS_COST", pass_cost)
    rng = np.random.default_rng(0)
    for stations in (1, 2, 5):
        before, after = (rng.permutation(2**stations)[: 2 ** (stations - 1) + 1] for _ in range(2))
        cost, values = rng.random(stations), rng.normal(size=len(before))
        wake = np.array(
            [[sum(cost[l] for l in range(stations) if (b & ~a) >> l & 1) for b in after] for a in before]
        )
        assert path_steps.forward(before, values, after, cost) == pytest.approx((wake.T + values).min(axis=1))
        assert path_steps.backward(before, values, after, cost) == pytest.approx((wake + values).min(axis=1))


@pytest.mark.parametrize("changes", [{}, {"max_power_w": 0.8}, CELLS], ids=["plain", "caps", "cells"])
def test_the_kernel_prices_each_pattern_and_its_cuts_hold_at_the_others(changes):
    networks, awake = [small_network(seed, **changes) for seed in (1, 2)], all_patterns(4) > 0
    truth = np.array([draw_powers(n) - np.where(awake, n.active_w, n.sleep_w).sum(axis=1) for n in networks])
    draws = [DrawCuts(Problem(hetbeam.build(network))) for network in networks]
    for draw, theta in zip(draws, truth, strict=True):
        values = np.zeros((1, 16))
        Pricing([draw], np.random.default_rng(0)).price(awake, values, np.full(16, inf))
        assert values[0, theta < inf] == pytest.approx(theta[theta < inf], rel=0.02 if changes else 1e-4)
    Pricing(draws, np.random.default_rng(0)).price(awake, np.zeros((2, 16)), np.full(16, inf))
    sheet = Sheet(draws, np.arange(16), awake)
    sheet.advance(ALL_CUTS)
    assert 0 < np.isinf(truth).sum() < 30
    assert (sheet.values <= truth + 1e-5).all()
    assert (sheet.values >= 0.98 * np.where(truth < inf, truth, 0)).all()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_a_schedule_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    draws = [1 + seed % 2, *rng.integers(0, 3, seed % 4)]
    wake_wh = rng.random(3) * rng.choice([0, 1, 5, 30], 3)
    schedule = small_schedule(seed, draws, wake_wh=wake_wh, cyclic=seed % 3 > 0)
    assert_least(hetbeam.solve(schedule, gap=0), least_energy(schedule))


@pytest.mark.parametrize(
    "changes",
    [{"max_power_w": 0.4}, {"transmission": "noncoherent", "sinr_db": 0}, {"active_w": (3.0, 4.3, 9.0)}],
    ids=["caps", "noncoherent", "any cost of being awake"],
)
def test_other_kinds_of_draws(changes):
    schedule = small_schedule(1, (2, 0, 1), **changes)
    assert_least(hetbeam.solve(schedule), least_energy(schedule))


def test_robust_draws():
    networks = [small_network(seed, 3, 1).with_uncertainty(0.2) for seed in range(3)]
    schedule = Schedule([Period("a", 1, networks[:2]), Period("b", 2, networks[2:])], wake_wh=1, cyclic=True)
    assert_least(hetbeam.solve(schedule), least_energy(schedule))


def edited_schedule(seed, kind):
    """Three draws of one network's stations and an idle period, with the edit in some of the draws.

    It returns the model, the schedule, and the true energy of each period under each pattern.
    """
    rng = np.random.default_rng(seed)
    first = random_network(rng)
    networks = [first, *(first.replace(channel=rng.permutation(first.channel)) for _ in range(2))]
    periods = [Period("a", 2, networks[:2]), Period("idle", 1, []), Period("b", 0.5, networks[2:])]
    schedule = Schedule(periods, wake_wh=rng.choice([0, 1, 6], 4), cyclic=rng.random() < 0.5)
    model, powers = hetbeam.build(schedule), []
    for block, network in zip(model.draw.values(), networks, strict=True):
        edit = KINDS[kind](Case(rng, network, tightest=0.7)) if rng.random() < 0.7 else None
        if edit:
            edit.extend(block, network)
        powers.append(draw_powers(network, edit and edit.truth))
    idle = np.where(all_patterns(4), first.active_w, first.sleep_w).sum(axis=1)
    return model, schedule, [powers[0] + powers[1], idle, 0.5 * powers[2]]


def least_of_three(schedule, energies):
    patterns = all_patterns(4)
    step = np.maximum(patterns[None] - patterns[:, None], 0) @ schedule.wake_wh
    a, b, c = np.indices((16, 16, 16))
    waking = step[a, b] + step[b, c] + schedule.cyclic * step[c, a]
    return (energies[0][a] + energies[1][b] + energies[2][c] + waking).min()


@pytest.mark.parametrize("kind", ["a budget", "waking hurts", "a forced signal", "solar", "free power"])
def test_edits_of_single_draws(kind):
    model, schedule, energies = edited_schedule(0, kind)
    assert path.fits(ScheduleProblem(model))
    assert_least(hetbeam.solve(model), least_of_three(schedule, energies))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), stations=st.integers(2, 9), cells=st.integers(1, 2))
def test_one_period_of_one_draw_is_the_single_network(seed, stations, cells):
    network = hetbeam.generate(stations, 3, seed=seed, cells=cells, sinr_db=3)
    alone = hetbeam.solve(network, gap=0, explain=False)
    result = hetbeam.solve(Schedule([Period("t", 1, [network])], wake_wh=3, cyclic=True), explain=False)
    assert_least(result, inf if alone.status == "infeasible" else alone.objective)


def test_changed_hours_and_costs_of_waking():
    schedule = small_schedule(1, (2, 0, 1))
    model = hetbeam.build(schedule)
    model.hours["t1"], model.wake_energy["s0"] = 0.1, 0
    periods = [Period(p.name, 0.1 if p.name == "t1" else p.hours, p.networks) for p in schedule.periods]
    assert_least(hetbeam.solve(model), least_energy(Schedule(periods, wake_wh=[0, 1.5, 1.5], cyclic=True)))


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.wakes["t2", "s0"].fix(0),
        lambda m: m.wakes["t0", "s0"].unfix(),
        lambda m: m.waking["t2", "s0"].deactivate(),
        lambda m: m.energy.set_value(m.energy.expr - 2 * m.wakes["t1", "s0"]),
        lambda m: m.add_component("tie", pyo.Constraint(expr=m.active["t0", "s0"] <= m.active["t1", "s0"])),
    ],
    ids=["no waking", "a state before the start", "free waking", "a reward", "a tie"],
)
def test_other_links_are_left_to_another_search(edit):
    model = hetbeam.build(small_schedule(1, (2, 0, 1), cyclic=False))
    assert path.fits(ScheduleProblem(model))
    edit(model)
    assert not path.fits(ScheduleProblem(model))


@pytest.mark.parametrize("most", [0, 3])
def test_rules_and_fixed_stations_hold_in_idle_periods_too(most):
    schedule = small_schedule(1, (2, 0, 1))
    model = hetbeam.build(schedule)
    model.active["t1", "s0"].fix(1)
    model.draw["t2", 0].active["s1"].fix(1)
    model.pair = pyo.Constraint(expr=model.active["t1", "s0"] == model.active["t1", "s2"])
    model.few = pyo.Constraint(expr=sum(model.active["t0", s] for s in model.stations) <= most)
    best = least_energy(
        schedule, allowed=lambda a, _: a[1, 0] == a[1, 2] == a[2, 1] == 1 and sum(a[0]) <= most
    )
    assert (best < inf) == (most > 0)
    assert_least(hetbeam.solve(model), best)


def test_a_cycle_that_tolls_cannot_close(monkeypatch):
    """Each period wants one of two stations, and over two days three stations would wake less often."""
    parts = []
    monkeypatch.setattr(path, "_part", lambda *given, part=path._part: parts.append(1) or part(*given))
    lone = small_network(0, 3, 1)
    networks = [lone.replace(channel=np.repeat(np.arange(3) != deaf, 2)[:, None] * 1e-6) for deaf in range(3)]
    schedule = Schedule([Period(f"t{t}", 1, [n]) for t, n in enumerate(networks)], wake_wh=2, cyclic=True)
    assert_least(hetbeam.solve(schedule), least_energy(schedule))
    assert parts


def test_a_pattern_whose_oracle_fails_keeps_its_bound(monkeypatch):
    schedule = small_schedule(1, (2, 0, 1))
    best, broken = least_energy(schedule), hetbeam.solve(schedule).periods[0].active
    broken = np.isin(schedule.station_names, broken)

    def solve(oracle, pattern, cutoff=inf, working=KernelOracle.solve):
        if oracle.problem.model.index() == ("t0", 1) and (pattern == broken).all():
            return Outcome(Certificate.none(3), faults=["no beams"])
        return working(oracle, pattern, cutoff)

    monkeypatch.setattr(KernelOracle, "solve", solve)
    result = hetbeam.solve(schedule)
    assert result.status == "feasible" and "period 't0', draw 1: no beams" in " ".join(result.notes)
    assert result.bound == pytest.approx(best, rel=1e-4) and result.bound <= best + 1e-5
    second = least_energy(schedule, allowed=lambda active, _: (active[0] != broken).any())
    assert result.objective == pytest.approx(second, rel=1e-4)


def test_numerical_failure_everywhere_is_not_infeasibility(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(Stack, "_inverse", singular)
    monkeypatch.setattr(KernelOracle, "solve", lambda *_: Outcome(Certificate.none(3), faults=["no beams"]))
    schedule = small_schedule(1, (2, 0, 1))
    result = hetbeam.solve(schedule)
    assert result.status != "infeasible" and result.objective is None
    assert result.bound <= least_energy(schedule)


def test_every_limit_leaves_a_plan_and_a_valid_bound():
    schedule = small_schedule(1, (2, 0, 1))
    best = least_energy(schedule)
    for limit in count(1):
        result = hetbeam.solve(schedule, max_iterations=limit)
        assert result.bound - 1e-5 <= best <= result.objective + 1e-5 and result.iterations <= limit
        if result.status == "optimal":
            break
    assert limit > 2


@pytest.mark.parametrize("after", [1, 3])
def test_ctrl_c_leaves_a_plan_and_a_valid_bound(after, monkeypatch):
    schedule, calls = small_schedule(1, (2, 0, 1)), count(1)

    def refine(own, focus, working=path.refine):
        if next(calls) == after:
            raise KeyboardInterrupt
        return working(own, focus)

    monkeypatch.setattr(path, "refine", refine)
    result = hetbeam.solve(schedule)
    assert result.status == "feasible" and "Interrupted." in result.notes
    assert result.bound - 1e-5 <= least_energy(schedule) <= result.objective + 1e-5


def test_tables_that_would_be_too_large_do_not_fit(monkeypatch):
    monkeypatch.setattr(path, "MAX_ROWS", 3 * 2**3)
    for periods, stations in product((3, 4), repeat=2):
        problem = ScheduleProblem(hetbeam.build(small_schedule(0, [1] + [0] * (periods - 1), stations)))
        assert path.fits(problem) == (periods == stations == 3)
