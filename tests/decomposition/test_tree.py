"""The tree search, against enumeration."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from kernel_cases import assert_optimal, patterns, plain, random_problem, scattered, seeded, seeds

from hetbeam.decomposition.tree import frontier, ladder
from hetbeam.decomposition.tree.coherent import CoherentEngine
from hetbeam.decomposition.tree.coverage import coverage_bounds
from hetbeam.decomposition.tree.rows import make_rows
from hetbeam.decomposition.tree.threads import search
from hetbeam.decomposition.tree.units import make_units
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import PowerRows


def run(problem, **options):
    stations = len(problem.cap)
    return search(
        problem, **{"lower": np.zeros(stations), "upper": np.ones(stations), "threads": 1} | options
    )


def least_cost(problem, candidates):
    return min((solve_pattern(problem, a).bound + problem.wake_cost @ a for a in candidates), default=np.inf)


@pytest.fixture(scope="module")
def hard():
    problem = scattered(0, 30, 16, 30.0)
    return problem, run(problem, gap=0)


@seeded(120)
@given(seeds)
def test_it_finds_what_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, 6, rng.integers(1, 5))
    lower = rng.random(6) < 0.1
    upper = lower | (rng.random(6) > 0.1)
    count = rng.integers(3)
    matrix = rng.integers(-1, 3, (count, 6)) * rng.choice([np.ones(6), rng.random(6)])
    middle = matrix @ (rng.random(6) < 0.7)
    least, most = middle - rng.choice([0, 1, np.inf], count), middle + rng.choice([0, 1, np.inf], count)

    def allowed(a):
        return (
            (lower <= a).all()
            and (a <= upper).all()
            and (least - 1e-9 <= matrix @ a).all()
            and (matrix @ a <= most + 1e-9).all()
        )

    best = least_cost(problem, filter(allowed, patterns(6)))
    rules = (matrix, least - 1e-9, most + 1e-9)
    for is_small in (False, True):
        outcome = run(problem, lower=lower, upper=upper, rules=rules, gap=0, is_small=is_small)
        assert [outcome.objective, outcome.bound] == pytest.approx([best, best]) and outcome.stopped is None
        if best < np.inf:
            assert allowed(outcome.active)
            assert_optimal(problem, outcome.active, outcome.solution)


@seeded(40)
@given(seeds)
def test_the_sieve_never_loses_the_optimum_when_antennas_are_scarce(seed):
    # At high targets the sieve's bound is nearly exact, and the runner-up leaves it no slack.
    rng = np.random.default_rng(seed)
    problem = replace(random_problem(rng, 7, rng.integers(2, 7)), station_cell=np.zeros(7, int))
    problem = replace(
        problem,
        channel=problem.channel * 300 * 10 ** rng.normal(0, 0.5, len(problem.target)),
        target=problem.target * 1000,
        wake_cost=rng.choice([0, 0.1]) * problem.wake_cost + 3 * problem.antennas,
        user_cell=0 * problem.user_cell,
    )
    costs = np.array([least_cost(problem, [a]) for a in patterns(7)])
    outcome = run(problem, gap=0, start=patterns(7)[np.argsort(costs)[1]])
    assert [outcome.objective, outcome.bound] == pytest.approx([costs.min()] * 2, rel=1e-8)


@seeded(40)
@given(seeds)
def test_the_sieve_keeps_every_pattern_below_the_cutoff_at_any_target(seed):
    rng = np.random.default_rng(seed)
    problem = replace(random_problem(rng, 8, rng.integers(2, 9)), station_cell=np.zeros(8, int))
    problem = replace(
        problem,
        channel=problem.channel * 10 ** rng.normal(0, 1, (1, len(problem.target))),
        antennas=problem.antennas
        if seed % 2
        else np.diff(np.linspace(0, len(problem.channel), 9, dtype=int)),
        target=problem.target * 10 ** rng.uniform(-1, 1.5),
        cap=np.full(8, 1e9),
        user_cell=0 * problem.user_cell,
    )
    rows, units = make_rows(problem, None, none := PowerRows.none(problem)), make_units(problem, none)
    engine, counts = CoherentEngine(problem, rows, units), rows.matrix[: rows.group.max() + 1]
    quota = counts @ (rng.random(8) < 0.6)
    candidates = [a for a in patterns(8) if (counts @ a == quota).all()]
    costs = np.array([least_cost(problem, [a]) for a in candidates])
    cutoff = min(np.sort(costs)[:3].max() * (1 + 1e-7) + 1e-6, 1e6)

    stack, size, leaves = engine.new_stack(96), 1, []
    stack[0] = engine.first_record(np.zeros(8, bool), np.ones(8, bool))
    root = engine.view(stack[0])
    root.least[: len(quota)] = root.most[: len(quota)] = quota
    while size:
        size, is_leaf, *_ = engine.dive(stack, size, cutoff, np.inf, 10**6)
        size -= is_leaf
        leaves += [tuple(engine.view(stack[size]).state == 1)] if is_leaf else []
    assert set(leaves) >= {tuple(a) for a, cost in zip(candidates, costs, strict=True) if cost < cutoff}


def test_a_deep_sieve_finds_what_enumeration_finds():
    problem = scattered(1, 13, 8, 30.0)
    best = least_cost(
        problem, (np.isin(np.arange(13), chosen) for chosen in itertools.combinations(range(13), 4))
    )
    assert best < 5 * 2.5  # so five stations cannot win, and three have too few antennas
    assert run(problem, gap=0).objective == pytest.approx(best, rel=1e-9)


@seeded(20)
@given(seeds)
def test_the_coverage_bound_is_valid(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, 6, rng.integers(1, 5)) if seed % 2 else scattered(seed, 6, 4, 3.0)
    lower, upper = np.arange(6) < rng.integers(2), np.arange(6) < rng.integers(5, 7)
    best = least_cost(problem, (a for a in patterns(6) if (lower <= a).all() and (a <= upper).all()))
    assert max(coverage_bounds(problem, lower, upper), default=0) <= best + 1e-9


def test_the_coverage_bound_is_nearly_exact_for_one_user_and_dear_stations():
    problem = plain([[1], [2], [3]], 1, 10.0, cost=100.0)
    bound = max(coverage_bounds(problem, np.zeros(3, bool), np.ones(3, bool)))
    assert 0.95 * 4 * 10 / 9 < bound - 100 <= 4 * 10 / 9


def test_a_large_network_gets_a_plan_and_a_bound_within_the_gap():
    problem = scattered(2, 100, 12, 10.0)
    outcome = run(problem, gap=0.03, max_nodes=200_000)
    assert outcome.stopped is None
    assert 6 * 2.5 < outcome.bound <= outcome.objective <= outcome.bound / 0.97
    assert_optimal(problem, outcome.active, outcome.solution)


@pytest.mark.parametrize("max_nodes", [0, 1, 10, 60])
def test_the_bound_is_valid_at_a_node_limit(hard, max_nodes):
    problem, optimum = hard
    outcome = run(problem, max_nodes=max_nodes)
    assert (outcome.stopped, outcome.nodes) == ("iterations", max_nodes)
    assert 0 < outcome.bound <= optimum.objective <= outcome.objective * (1 + 1e-9)


def test_the_bound_is_valid_at_a_deadline_and_an_interrupt(hard):
    problem, optimum = hard
    reports = []

    def interrupt_once(*numbers):
        reports.append(numbers)
        if len(reports) == 1:
            raise KeyboardInterrupt

    outcomes = run(problem, deadline=time.perf_counter()), run(problem, report=interrupt_once)
    assert [outcome.stopped for outcome in outcomes] == ["time", "interrupt"]
    assert all(outcome.bound <= optimum.objective <= outcome.objective < np.inf for outcome in outcomes)
    assert reports[-1] == (outcomes[1].nodes, outcomes[1].bound, outcomes[1].objective)


@pytest.mark.parametrize("gaps", [{"gap": 0.05}, {"gap": 0, "abs_gap": 1.0}])
def test_a_loose_gap_keeps_the_bound_valid(hard, gaps):
    problem, optimum = hard
    outcome = run(problem, **gaps)
    assert outcome.bound <= optimum.objective
    assert outcome.objective - outcome.bound <= gaps.get("abs_gap", 0.05 * outcome.objective)


def test_one_thread_repeats_itself_and_two_agree_with_it(hard):
    problem, optimum = hard
    assert run(problem, gap=0).nodes == optimum.nodes
    both = run(problem, gap=0, threads=2)
    assert (both.active == optimum.active).all()
    assert both.bound == pytest.approx(optimum.bound, rel=1e-9)


def test_it_goes_depth_first_when_memory_is_full(hard, monkeypatch):
    monkeypatch.setattr(frontier, "MAX_BYTES", 0)
    assert run(hard[0], gap=0).objective == pytest.approx(hard[1].objective, rel=1e-9)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_ladder_of_aims_keeps_every_bound_valid_and_ends_at_the_optimum(hard, monkeypatch, threads):
    problem, optimum = hard
    for name, value in {"OUT_OF_REACH": 0, "PATIENCE_S": 0, "WEAK_SHARE": 1}.items():
        monkeypatch.setattr(ladder, name, value)
    floors, start_again = [], frontier.Frontier.start_again

    def noting_the_floor(self, *arguments):
        start_again(self, *arguments)
        floors.append(self.floor)

    monkeypatch.setattr(frontier.Frontier, "start_again", noting_the_floor)
    outcome = run(problem, gap=0, threads=threads)
    assert (outcome.active == optimum.active).all() and outcome.stopped is None
    assert outcome.bound == pytest.approx(optimum.bound, rel=1e-9)
    assert len(floors) > 1 and floors == sorted(floors) and floors[0] < floors[-1] <= optimum.objective


def test_a_leaf_that_cannot_be_solved_keeps_its_bound():
    # Two users on one antenna, a rounding error below their limit: feasible, at a power of 8γ/(1 − γ).
    target = 1 - 1e-14
    problem = plain([[1, 1]], 1, target)
    assert solve_pattern(problem, np.ones(1, bool)).status == "unknown"
    outcome = run(problem)
    assert (outcome.active, outcome.objective) == (None, np.inf)
    assert 2.5 < outcome.bound <= 1.1 * 8 * target / (1 - target)


@pytest.mark.parametrize("sides", [(-np.inf, 1.0), (7.0, np.inf), (2.2, 2.8)])
def test_a_rule_that_nothing_meets_is_proven_infeasible(sides):
    outcome = run(scattered(3, 6, 4, 10.0), rules=(np.ones((1, 6)), *np.reshape(sides, (2, 1))))
    assert (outcome.active, outcome.objective, outcome.bound) == (None, np.inf, np.inf)
