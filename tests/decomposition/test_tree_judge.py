"""The tree as the search of a relaxation, with a judge whose true costs are a table."""

import threading

import numpy as np
import pytest
from hypothesis import given
from kernel_cases import patterns, random_problem, scattered, seeded, seeds

from hetbeam.decomposition.tree import frontier, threads
from hetbeam.decomposition.tree.leaves import Verdict
from hetbeam.decomposition.tree.threads import search
from hetbeam.kernel.pattern import solve_pattern


def run(problem, judge, **options):
    stations = len(problem.cap)
    defaults = {"lower": np.zeros(stations), "upper": np.ones(stations), "threads": 1, "gap": 0}
    return search(problem, judge=judge, **defaults | options)


def standard_cost(problem, active):
    return solve_pattern(problem, active).bound + problem.wake_cost @ active


@seeded(15)
@given(seeds)
def test_it_finds_the_true_optimum_whatever_the_judge_adds(seed):
    rng = np.random.default_rng(seed)
    problem, offset = random_problem(rng, 6, rng.integers(1, 4)), rng.normal(0, 30)
    # The extra cost follows no order, so waking may hurt, and it may dwarf every standard cost.
    extra = rng.exponential(rng.choice([0.1, 5, 1e5]), 64)
    extra[rng.random(64) < rng.choice([0, 0.5, 0.95, 1])] = np.inf
    truth = {
        a.tobytes(): offset + standard_cost(problem, a) + e for a, e in zip(patterns(6), extra, strict=True)
    }
    looks, seen = rng.integers(3), []

    def judge(leaf, cutoff):
        cost = truth[leaf.active.tobytes()]
        assert leaf.bound < cutoff and leaf.bound <= cost + 1e-9
        seen.append((leaf.active.tobytes(), leaf.effort))
        if leaf.effort < looks:
            return Verdict(min(cost, leaf.bound + 1), final=False)
        return Verdict(cost, cost)

    outcome = run(problem, judge, offset=offset, start=np.ones(6) if seed % 2 else None)
    assert [outcome.objective, outcome.bound] == pytest.approx([min(truth.values())] * 2)
    assert outcome.stopped is None and len(seen) == len(set(seen))


class Budget:
    """Patterns whose amplifiers draw more than a limit are infeasible. It counts its calls."""

    def __init__(self, problem, limit, with_cuts=False, interrupt_at=None):
        self.problem, self.limit, self.with_cuts, self.interrupt_at = problem, limit, with_cuts, interrupt_at
        self.calls, self.threads = 0, set()

    def __call__(self, leaf, cutoff):
        self.calls += 1
        self.threads.add(threading.current_thread())
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        problem, solution = self.problem, solve_pattern(self.problem, leaf.active, leaf.uplink)
        t = 2.0 ** np.arange(-8, 4, 0.25)[:, None]
        amplifiers = np.hstack([t * solution.c, -((t * solution.g) ** 2) / (4 * problem.price)])
        cost = solution.bound + problem.wake_cost @ leaf.active if solution.bound <= self.limit else np.inf
        if not self.with_cuts:
            return Verdict(cost, cost)
        first = np.eye(amplifiers.shape[1])[0]
        return Verdict(
            cost, cost, True, amplifiers + np.r_[0, problem.wake_cost], amplifiers - self.limit * first
        )


@pytest.fixture(scope="module")
def tight():
    problem = scattered(4, 10, 5, 10.0)
    costs = np.array([standard_cost(problem, a) for a in patterns(10)])
    amplifiers = costs - patterns(10) @ problem.wake_cost
    limit = 0.6 * amplifiers[costs.argmin()]
    return problem, limit, costs[amplifiers <= limit].min()


def test_cuts_spare_the_judge_and_lose_nothing(tight):
    problem, limit, optimum = tight
    plain, cutting = Budget(problem, limit), Budget(problem, limit, with_cuts=True)
    for judge in plain, cutting:
        outcome = run(problem, judge)
        assert [outcome.objective, outcome.bound] == pytest.approx([optimum] * 2)
    assert cutting.calls < plain.calls / 2


def test_a_cut_can_prove_a_whole_tree_infeasible():
    problem = scattered(0, 30, 16, 30.0)
    judge = Budget(problem, 1e-6, with_cuts=True)
    outcome = run(problem, judge, max_nodes=20_000)
    assert (outcome.bound, outcome.stopped) == (np.inf, None)


def test_a_plan_comes_early_though_the_cheapest_leaves_are_infeasible():
    problem = scattered(0, 30, 16, 30.0)
    judge = Budget(problem, 2 * solve_pattern(problem, np.ones(30, bool)).bound, interrupt_at=8)
    assert run(problem, judge).objective < np.inf


@pytest.mark.parametrize("call", [1, 2, 5, 9])
def test_an_interrupt_within_the_judge_keeps_the_bound_valid(tight, call):
    problem, limit, optimum = tight
    outcome = run(problem, Budget(problem, limit, interrupt_at=call))
    assert outcome.stopped == "interrupt" and -np.inf < outcome.bound <= optimum <= outcome.objective + 1e-9


def test_an_undecided_leaf_keeps_the_gap_open(tight):
    problem = tight[0]
    best = run(problem, None)

    def judge(leaf, cutoff):
        cost = standard_cost(problem, leaf.active)
        return Verdict(-np.inf) if (leaf.active == best.active).all() else Verdict(cost, cost)

    outcome = run(problem, judge)
    assert outcome.bound <= best.objective < outcome.objective < np.inf


def test_threads_and_a_short_queue_change_nothing(monkeypatch):
    problem = scattered(5, 18, 8, 30.0)
    limit = 0.8 * run(problem, None).solution.bound
    alone = run(problem, Budget(problem, limit, with_cuts=True))
    monkeypatch.setattr(frontier, "MAX_LEAVES", 3)
    monkeypatch.setattr(threads, "JUDGED_HEAD_START_S", 0)
    judge = Budget(problem, limit, with_cuts=True)
    together = run(problem, judge, threads=2)
    assert [together.objective, together.bound] == pytest.approx([alone.objective] * 2)
    assert judge.threads == {threading.current_thread()}
