"""The tree with power rows in its node bounds, against enumeration."""

import numpy as np
import pytest
from hypothesis import given
from kernel_cases import loads, patterns, random_problem, random_rows, scattered, seeded, seeds

from hetbeam.decomposition.tree.leaves import Verdict
from hetbeam.decomposition.tree.threads import search
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.priced import solve_priced
from hetbeam.kernel.problem import PowerRows


def true_cost(problem, rows, active):
    solution = solve_priced(problem, rows, active)
    assert solution.status != "unknown"
    return solution.bound + problem.wake_cost @ active


def run(problem, rows, priced=True):
    """The outcome, and the number of leaves that reached the judge."""
    seen, stations = [], len(problem.cap)

    def judge(leaf, cutoff):
        seen.append(true_cost(problem, rows, leaf.active))
        assert leaf.bound <= seen[-1] + 1e-9
        return Verdict(seen[-1], seen[-1])

    options = {"lower": np.zeros(stations), "upper": np.ones(stations), "threads": 1, "gap": 0}
    return search(problem, judge=judge, power_rows=rows if priced else None, **options), len(seen)


@seeded(20)
@given(seeds)
def test_it_finds_what_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    beams = None
    while beams is None:
        problem = random_problem(rng, 5, rng.integers(1, 4))
        beams = solve_pattern(problem, rng.random(5) < 0.7).beams
    rows = random_rows(rng, problem, beams)
    best, (outcome, _) = min(true_cost(problem, rows, a) for a in patterns(5)), run(problem, rows)
    assert [outcome.objective, outcome.bound] == pytest.approx([best] * 2)


@pytest.mark.parametrize("kind", ["budget", "half", "antennas", "receiver"])
def test_pricing_spares_the_judge_most_leaves(kind):
    problem = scattered(4, 11, 5, 30.0)
    diagonal = {
        "budget": np.ones(22),
        "half": np.arange(22) < 16,
        "antennas": np.eye(22),
        "receiver": np.zeros(22),
    }
    diagonal, receivers = np.atleast_2d(diagonal[kind]) * 1.0, np.ones((22, int(kind == "receiver")), complex)
    count = len(diagonal)
    rows = PowerRows(
        diagonal, np.zeros((count, 11)), np.zeros(count), receivers, np.zeros(receivers.shape[1], int)
    )
    free = search(problem, lower=np.zeros(11), upper=np.ones(11), threads=1)
    rows.limit[:] = (0.1 if kind in ("half", "receiver") else 0.5) * loads(rows, free.solution.beams).max()
    (priced, few), (plain, many) = run(problem, rows), run(problem, rows, priced=False)
    assert free.objective < priced.objective == pytest.approx(plain.objective)
    assert few < many / 3
