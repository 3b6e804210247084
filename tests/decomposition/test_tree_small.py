"""The search that needs no compiler. `test_tree.py` also holds it to enumeration, under rules."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from kernel_cases import patterns, random_problem, scattered, seeded, seeds

from hetbeam.decomposition.tree.leaves import Verdict
from hetbeam.decomposition.tree.threads import search
from hetbeam.kernel.batch import Batch, least_power
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import PowerRows


def run(problem, **options):
    count = len(problem.cap)
    return search(problem, lower=np.zeros(count), upper=np.ones(count), gap=0, is_small=True, **options)


def powers(problem):
    return np.array([solve_pattern(problem, a).bound for a in patterns(len(problem.cap))])


@seeded(20)
@given(seeds)
def test_a_step_from_any_point_bounds_every_pattern(seed):
    rng = np.random.default_rng(seed)
    problem, awake = random_problem(rng, 4, rng.integers(1, 4)), 1.0 * np.array(patterns(4))
    batch, weight = Batch(problem), awake / problem.price
    truth = powers(problem)
    weight = weight[np.isfinite(truth) | (rng.random(16) < 0.2)]
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        q = batch.first_powers(weight) * 10 ** rng.normal(0, 2, (len(weight), len(problem.target)))
        for _ in range(8):
            c, g, q, weight, _ = batch.step(q, weight)
            assert (least_power(problem, c, g, awake) <= truth * (1 + 1e-6)).all()


def test_steps_alone_reach_the_optimum_under_a_cap_that_binds():
    problem, awake = scattered(0, 4, 3, 3.0), np.ones((1, 4))
    free = solve_pattern(problem, awake[0])
    loudest = (abs(free.beams) ** 2).sum(axis=1).reshape(4, -1).sum(axis=1).max()
    problem = replace(problem, cap=np.full(4, 0.7 * loudest))
    batch, weight = Batch(problem), awake / problem.price
    q = batch.first_powers(weight)
    with np.errstate(all="ignore"):
        for _ in range(200):
            c, g, q, weight, _ = batch.step(q, weight)
    truth = solve_pattern(problem, awake[0]).bound
    assert free.bound < 0.999 * truth and least_power(problem, c, g, awake) == pytest.approx(truth, rel=1e-6)


@seeded(12)
@given(seeds)
def test_a_noncoherent_network_gets_what_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    problem = replace(random_problem(rng, 4, rng.integers(1, 4)), coherent=False)
    best = (powers(problem) + np.array(patterns(4)) @ problem.wake_cost).min()
    outcome = run(problem)
    assert [outcome.objective, outcome.bound] == pytest.approx([best, best], rel=1e-5)


@seeded(25)
@given(seeds)
def test_any_start_leads_to_what_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, 4, rng.integers(1, 5))
    best = (powers(replace(problem)) + np.array(patterns(4)) @ problem.wake_cost).min()
    outcome = run(problem, start=rng.random(4) < 0.6)
    assert [outcome.objective, outcome.bound] == pytest.approx([best, best], rel=1e-6)


def test_a_budget_rules_patterns_out_before_the_judge_sees_them():
    problem, asked = scattered(1, 7, 4, 10.0), []
    power, wake = powers(problem), np.array(patterns(7)) @ problem.wake_cost
    budget = 1.2 * power.min()
    rows = PowerRows.none(problem).with_row(np.repeat(problem.price, problem.antennas), np.zeros(7), budget)

    def judge(leaf, cutoff):
        asked.append(theta := solve_pattern(problem, leaf.active).bound)
        cost = theta + problem.wake_cost @ leaf.active if theta <= budget else np.inf
        return Verdict(cost, cost)

    best = (power + wake)[power <= budget].min()
    assert run(problem, judge=judge, power_rows=rows).objective == pytest.approx(best)
    assert best > (power + wake).min() and max(asked) <= budget


def test_every_way_to_stop_keeps_a_plan_and_a_valid_bound():
    problem, reports = scattered(2, 9, 6, 30.0), []

    def interrupt_once(*numbers):
        reports.append(numbers)
        if len(reports) == 1:
            raise KeyboardInterrupt

    ends = [{"max_nodes": 0}, {"max_nodes": 5}, {"deadline": time.perf_counter()}, {"report": interrupt_once}]
    outcomes, best = [run(problem, **end) for end in ends], run(problem).objective
    assert [outcome.stopped for outcome in outcomes] == ["iterations", "iterations", "time", "interrupt"]
    assert [outcome.nodes for outcome in outcomes[:2]] == [0, 5]
    assert all(0 < outcome.bound < best <= outcome.objective < np.inf for outcome in outcomes)
