"""The tree on non-coherent problems, against trying every pattern."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from kernel_cases import gaussian, patterns, plain, seeded, seeds
from noncoherent_cases import doubled, random_noncoherent

from hetbeam.decomposition.tree.compiled.needs import make_uplink, settle
from hetbeam.decomposition.tree.leaves import Verdict
from hetbeam.decomposition.tree.rows import make_rows
from hetbeam.decomposition.tree.threads import search
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.priced import solve_priced
from hetbeam.kernel.problem import PowerRows


def every_cost(problem):
    every = patterns(len(problem.cap))
    solutions = [solve_pattern(problem, active) for active in every]
    assert all(solution.status != "unknown" for solution in solutions)
    return every, np.array([solution.bound for solution in solutions]) + every @ problem.wake_cost


def searched(problem, **options):
    ones = np.ones(len(problem.cap))
    return search(problem, lower=0 * ones, upper=ones, gap=1e-6, threads=1, **options)


@seeded(8)
@given(seeds)
def test_the_tree_finds_the_best_pattern_and_hides_no_cheaper_one(seed):
    rng = np.random.default_rng(seed)
    problem = random_noncoherent(rng, 6, 4) if seed % 4 else doubled(random_noncoherent(rng, 3, 4))
    every, costs = every_cost(problem)
    outcome = searched(problem)
    assert outcome.objective == pytest.approx(costs.min(), rel=1e-5)
    assert outcome.bound == pytest.approx(costs.min(), rel=1e-5)
    for nodes in (1, 4):
        assert searched(problem, max_nodes=nodes).bound <= costs.min() + 1e-6 * abs(costs.min())

    rule = rng.integers(-1, 3, 6)
    outcome = searched(problem, rules=(rule[None], np.array([1]), np.array([2])))
    allowed = (every @ rule >= 1) & (every @ rule <= 2)
    assert outcome.objective == pytest.approx(costs[allowed].min(initial=np.inf), rel=1e-5)

    # A judge who rejects everything is shown every feasible pattern, each under a valid bound.
    shown = {}

    def judge(leaf, cutoff):
        shown[leaf.active.tobytes()] = leaf.bound
        return Verdict(np.inf)

    searched(problem, judge=judge)
    for active, cost in zip(every[costs < np.inf], costs[costs < np.inf], strict=True):
        assert shown[active.tobytes()] <= cost + 1e-6 * (1 + abs(cost))


@seeded(10)
@given(seeds)
def test_a_budget_hides_no_pattern_that_keeps_it(seed):
    rng = np.random.default_rng(seed)
    problem = random_noncoherent(rng, 5, 3)
    weights, shown = np.repeat(rng.uniform(0.8, 1.2, 5), problem.antennas), set()
    least = solve_pattern(problem, np.ones(5, bool)).beams
    assume(least is not None)
    rows = PowerRows.none(problem).with_row(weights, np.zeros(5), 2 * (abs(least) ** 2).sum())

    def judge(leaf, cutoff):
        shown.add(leaf.active.tobytes())
        return Verdict(np.inf)

    searched(problem, judge=judge, power_rows=rows)
    kept = {a.tobytes() for a in patterns(5) if solve_priced(problem, rows, a).status == "solved"}
    assert kept and kept <= shown


@seeded(60)
@given(seeds)
def test_the_compiled_bound_of_a_pattern_is_valid_from_any_start(seed):
    rng = np.random.default_rng(seed)
    problem = random_noncoherent(rng, 5, 4)
    spread = np.repeat(10 ** rng.uniform(0, 4 * rng.random(), (5, 4)), problem.antennas, axis=0)
    problem, active = replace(problem, channel=problem.channel * spread), rng.random(5) < 0.9
    exact = solve_pattern(problem, active)
    uplink, q = make_uplink(problem), 10 ** rng.uniform(-4, 2, 4)
    bound, is_close, _ = settle(uplink, uplink.price * active, q, 1e4)
    assert bound <= exact.bound * (1 + 1e-6)
    if exact.status == "solved" and not exact.cap_duals.any():
        assert is_close and bound == pytest.approx(exact.bound, rel=1e-3)


def test_two_antennas_seat_three_users_at_0_db():
    """Seven users need 3.5 antennas between them, but no station of two can take a fourth."""
    problem = replace(plain(gaussian(np.random.default_rng(0), 8, 7), 2, 1.0, cap=1e6), coherent=False)
    near = np.repeat(np.arange(4), 2)[:, None] == np.arange(7) // 3
    problem = replace(problem, channel=problem.channel * np.where(near, 1, 1e-3))
    assert make_rows(problem, None, PowerRows.none(problem)).least[0] == 3
    every, costs = every_cost(problem)
    assert every[costs < np.inf].sum(axis=1).min() == 3
