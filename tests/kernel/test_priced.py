"""One pattern under power rows, against Clarabel."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from kernel_cases import clarabel_power, loads, plain, random_problem, random_rows, seeded, seeds, sinr

from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.priced import solve_priced
from hetbeam.kernel.problem import PowerRows


@seeded(50)
@given(seeds)
def test_it_agrees_with_a_conic_solver(seed):
    rng = np.random.default_rng(seed)
    beams = None
    while beams is None:
        problem, active = random_problem(rng, 5, rng.integers(1, 4)), rng.random(5) < 0.85
        beams = solve_pattern(problem, active).beams
    rows = random_rows(rng, problem, beams)
    solution, truth = solve_priced(problem, rows, active), clarabel_power(problem, active, rows)
    assert solution.status == ("infeasible" if truth == np.inf else "solved")
    assert solution.bound == pytest.approx(truth, rel=1e-4)
    if truth < np.inf:
        assert sinr(problem, solution.beams) == pytest.approx(problem.target, rel=1e-7)
        assert (loads(rows, solution.beams) <= (rows.limit - rows.wake @ active) * (1 + 2e-7)).all()


def two_stations(diagonal, wake, limit):
    """One user hears both alike, and needs amplitudes that add up to 2. The price is 4."""
    problem = plain([[1], [1]], 1, 4.0, cap=100.0)
    return problem, PowerRows.none(problem).with_row(np.array(diagonal), np.array(wake), limit)


@pytest.mark.parametrize(
    ("row", "powers"),
    [
        (([1, 0], [0, 0], 0.25), [0.25, 2.25]),
        (([1, 0], [0, 2.0**43], 2.0**43 + 0.25), [0.25, 2.25]),  # a big M leaves the same room
        (([9, -1], [0, 0], 0.0), [0.25, 2.25]),  # the second must radiate nine times as much
        (([1, 0], [0, 7.3], 7.3), [0, 4]),  # the first is silent while the second is awake
    ],
)
def test_closed_forms(row, powers):
    solution = solve_priced(*two_stations(*row), np.ones(2, bool))
    assert abs(solution.beams.ravel()) ** 2 == pytest.approx(powers, rel=1e-7, abs=0)
    assert solution.bound == pytest.approx(4 * sum(powers), rel=1e-8)


def test_the_dual_is_the_slope_of_the_cost():
    problem, rows = two_stations([1, 0], [0, 0], 0.25)
    here, there = (
        solve_priced(problem, replace(rows, limit=rows.limit + step), np.ones(2, bool)) for step in (0, 1e-5)
    )
    assert here.row_duals[0] == pytest.approx((here.bound - there.bound) / 1e-5, rel=1e-3)


def test_it_stops_at_the_cutoff_with_a_valid_bound():
    solution = solve_priced(*two_stations([1, 0], [0, 0], 1e-4), np.ones(2, bool), cutoff=8.5)
    assert solution.status == "unknown" and 8.5 <= solution.bound <= 4 * (1e-4 + 1.99**2)
