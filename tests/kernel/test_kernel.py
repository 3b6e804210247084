"""The duality kernel, against Clarabel and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from kernel_cases import (
    assert_optimal,
    assert_proven_infeasible,
    clarabel_power,
    gaussian,
    patterns,
    plain,
    random_problem,
    seeded,
    seeds,
    station_powers,
)

from hetbeam.kernel.pattern import is_compiled, solve_pattern
from hetbeam.kernel.quick import make_kernel, quick_cut


def test_it_agrees_with_clarabel():
    binding = infeasible = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        problem, active = random_problem(rng, 5, rng.integers(1, 5)), rng.random(5) < 0.85
        solution, power = solve_pattern(problem, active), clarabel_power(problem, active)
        assert solution.bound == pytest.approx(power, rel=1e-5)
        if power == np.inf:
            infeasible += 1
            assert_proven_infeasible(problem, active, solution)
        else:
            binding += solution.cap_duals.any()
            assert_optimal(problem, active, solution)
    assert binding > 20 and infeasible > 20


@seeded(25)
@given(seeds)
def test_every_cut_holds_for_the_beams_of_every_pattern(seed):
    problem = random_problem(np.random.default_rng(seed), 5, 3)
    solutions = [solve_pattern(problem, active) for active in patterns(5)]
    for beams in (solution.beams for solution in solutions if solution.status == "solved"):
        amplitude = np.sqrt(station_powers(problem, beams))
        assert all(cut.c <= (1 + 1e-9) * cut.g @ amplitude for cut in solutions)


@seeded(30)
@given(seeds)
def test_the_compiled_cut_is_valid_at_once_and_exact_in_the_end(seed):
    rng = np.random.default_rng(seed)
    problem = replace(random_problem(rng, 45, rng.integers(1, 11)), cap=np.full(45, 1e30))
    exact = solve_pattern(problem, np.ones(45, bool))
    assert_optimal(problem, True, exact)
    kernel, q, g = make_kernel(problem), np.full(len(problem.target), 1e-3), np.zeros(45)
    rough = quick_cut(kernel, rng.random(45), q, g, 10.0)
    assert rough <= (1 + 1e-9) * g @ np.sqrt(station_powers(problem, exact.beams))
    for _ in range(3):
        c = quick_cut(kernel, 1 / problem.price, q, g, 1e-9)
    assert [c, *g] == pytest.approx([exact.c, *exact.g], rel=1e-6)
    assert is_compiled()


def test_one_user_gets_a_matched_filter():
    solution = solve_pattern(plain([[3], [4j]], 1, 10.0), np.ones(2, bool))
    assert solution.bound == pytest.approx(4 * 10 / 25)


def test_a_capped_station_leaves_the_rest_to_the_other():
    problem = replace(plain([[2], [1]], 1, 9.0), cap=np.array([0.25, 100]))
    solution = solve_pattern(problem, np.ones(2, bool))
    assert station_powers(problem, solution.beams) == pytest.approx([0.25, 4])  # 2·½ + 1·2 = √9


@pytest.mark.parametrize("target", [0.1, 0.49, 0.499999])
def test_three_users_share_one_antenna_up_to_the_interference_limit(target):
    solution = solve_pattern(plain([[1, 1j, -1]], 1, target), np.ones(1, bool))
    assert solution.bound == pytest.approx(4 * 3 * target / (1 - 2 * target), rel=1e-7)


@pytest.mark.parametrize("strengths", [[1e6] * 4, [1e6, 1, 1e-3, 1e3], [1e-8] * 4])
@pytest.mark.parametrize("target", [1e-4, 30.0, 1e6])
def test_extreme_strengths_and_targets(strengths, target):
    problem = plain(gaussian(np.random.default_rng(0), 4, 4) * strengths, 2, target)
    assert_optimal(problem, True, solve_pattern(problem, np.ones(2, bool)))


@pytest.mark.parametrize("cap", [20.0, 1e30])
@pytest.mark.parametrize(
    "channel",
    [[[1, 1], [2j, 2j], [3, 3]], [[1, 0], [2, 0], [0, 5]], [[1, 2, 3], [1j, -1, 2], [1, 1, 0]]],
    ids=["twins", "deaf user", "few antennas"],
)
def test_infeasibility_comes_with_a_violated_cut(channel, cap):
    problem, active = plain(channel, 1, 10.0, cap), np.array([True, True, False])
    assert_proven_infeasible(problem, active, solve_pattern(problem, active))


def test_a_cell_without_stations_cannot_serve_its_user():
    problem, active = replace(plain(np.eye(2) + 1, 1, 0.1), user_cell=np.array([0, 1])), np.ones(2, bool)
    assert_proven_infeasible(problem, active, solve_pattern(problem, active))


def test_caps_bind_in_a_network_with_many_antennas():
    problem, active = plain(gaussian(np.random.default_rng(1), 60, 4), 2, 10.0), np.ones(30, bool)
    problem = replace(problem, cap=np.full(30, 1.1 * solve_pattern(problem, active).bound / 4 / 30))
    solution = solve_pattern(problem, active)
    assert_optimal(problem, active, solution)
    assert np.count_nonzero(solution.cap_duals) > 5
