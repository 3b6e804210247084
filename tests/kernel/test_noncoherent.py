"""The non-coherent kernel, against Clarabel, closed forms and plain eigenvalues."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from kernel_cases import gaussian, plain, seeded, seeds, station_powers
from noncoherent_cases import blocks, clarabel_power, doubled, random_noncoherent, sinr

from hetbeam.kernel.noncoherent import pattern
from hetbeam.kernel.noncoherent.cut import cut_of
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.priced import solve_priced
from hetbeam.kernel.problem import PowerRows


def single(*args, **kwargs):
    return replace(plain(*args, **kwargs), coherent=False)


def everything(problem):
    return np.ones(len(problem.cap), bool)


def assert_optimal(problem, active, solution):
    assert solution.status == "solved"
    radiated = station_powers(problem, solution.beams)
    assert sinr(problem, solution.beams) == pytest.approx(problem.target, rel=1e-8)
    assert (radiated <= (1 + 2e-7) * problem.cap * active).all()
    assert solution.bound == pytest.approx(problem.price @ radiated, rel=1e-6, abs=0)
    foreign = np.repeat(problem.station_cell, problem.antennas)[:, None] != problem.user_cell
    assert not solution.beams[foreign].any()


def assert_proven_infeasible(problem, active, solution):
    assert (solution.status, solution.bound) == ("infeasible", np.inf)
    assert solution.power_cut.charges @ (active * problem.cap) < solution.power_cut.c


def assert_as_clarabel(problem, active):
    solution, expected = solve_pattern(problem, active), clarabel_power(problem, active)
    check = assert_proven_infeasible if solution.status == "infeasible" else assert_optimal
    check(problem, active, solution)
    assume(expected is not None)
    assert solution.bound == pytest.approx(expected, rel=2e-5)


def with_tight_caps(problem, rng):
    """Caps around the most that a station radiates without them."""
    free = solve_pattern(replace(problem, cap=problem.cap + 1e6), everything(problem))
    assume(free.beams is not None and free.bound < 1e3)
    most = station_powers(problem, free.beams).max()
    return replace(problem, cap=most * 10 ** rng.uniform(-0.7, 0.1, len(problem.cap)))


@seeded(60)
@given(seeds)
def test_any_pattern_agrees_with_clarabel(seed):
    rng = np.random.default_rng(seed)
    assert_as_clarabel(random_noncoherent(rng, 5, 4), rng.random(5) < 0.8)


@seeded(40)
@given(seeds)
def test_binding_caps_agree_with_clarabel(seed):
    rng = np.random.default_rng(seed)
    problem = with_tight_caps(random_noncoherent(rng, 5, 4), rng)
    assert_as_clarabel(problem, everything(problem))


@seeded(25)
@given(seeds)
def test_ties_between_copied_stations_agree_with_clarabel(seed):
    rng = np.random.default_rng(seed)
    problem = with_tight_caps(doubled(random_noncoherent(rng, 3, 3)), rng)
    assert_as_clarabel(problem, everything(problem))


@seeded(40)
@given(seeds)
def test_budgets_agree_with_clarabel(seed):
    rng = np.random.default_rng(seed)
    problem = random_noncoherent(rng, 6, 3)
    active, rows = everything(problem), PowerRows.none(problem)
    free = solve_pattern(problem, active)
    assume(free.beams is not None)
    weights = rng.random((2, 6)) * (rng.random((2, 6)) < 0.6)
    room = weights @ station_powers(problem, free.beams) * rng.choice([0, 0.6, 0.9, 1.1], 2)
    for row, limit in zip(weights, room, strict=True):
        rows = rows.with_row(np.repeat(row, problem.antennas), np.zeros(6), limit)
    solution = solve_priced(problem, rows, active)
    assert solution.status != "unknown"
    if solution.beams is not None:
        assert_optimal(problem, active, solution)
        assert (weights @ station_powers(problem, solution.beams) <= room * (1 + 2e-7)).all()
    expected = clarabel_power(problem, active & ~weights[room == 0].any(axis=0), weights, room + (room == 0))
    assume(expected is not None)
    assert solution.bound == pytest.approx(expected, rel=2e-5)


@seeded(15)
@given(seeds)
def test_links_that_join_one_at_a_time_reach_the_same_optimum(seed):
    rng = np.random.default_rng(seed)
    problem = with_tight_caps(random_noncoherent(rng, 7, 3), rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pattern, "FEW_LINKS", 0)
        patch.setattr(pattern, "NEW_LINKS", 1)
        assert_as_clarabel(problem, everything(problem))


@seeded(8)
@given(seeds)
def test_both_sides_of_the_highest_feasible_target_are_proven(seed):
    rng = np.random.default_rng(seed)
    problem = replace(single(gaussian(rng, 6, 4), 2, 1.0), cap=10 ** rng.uniform(-0.5, 2, 3))
    active, low, high = everything(problem), 1e-3, 1e3
    while high > low * (1 + 1e-3):
        middle = np.sqrt(low * high)
        scaled = replace(problem, target=middle * problem.target)
        solution = solve_pattern(scaled, active)
        if solution.status == "infeasible":
            assert_proven_infeasible(scaled, active, solution)
            high = middle
        else:
            assert_optimal(scaled, active, solution)
            low = middle
    for factor in (0.995 * low, 1.005 * high):
        assert_as_clarabel(replace(problem, target=factor * problem.target), active)


@seeded(40)
@given(seeds)
def test_the_charges_of_any_powers_are_the_largest_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    problem = random_noncoherent(rng, 4, 4)
    q = 10 ** rng.uniform(-2, 2, 4) * (rng.random(4) > 0.2)
    expected = np.zeros(4)
    for l, h in enumerate(blocks(problem, problem.channel)):
        for k in np.flatnonzero(problem.user_cell == problem.station_cell[l]):
            weights = np.where(np.arange(4) == k, q / problem.target, -q)
            expected[l] = max(expected[l], np.linalg.eigvalsh((h * weights) @ h.conj().T)[-1])
    assert cut_of(problem, q).charges == pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_a_full_station_hands_the_rest_of_a_user_to_the_next():
    problem = single([[2.0], [1.0]], 1, 6.0, cap=np.array([1.0, 5.0]))
    solution = solve_pattern(problem, everything(problem))
    # A watt at the first station gives 4 of the 6, as 4 W would at the second. Each watt costs 4.
    assert station_powers(problem, solution.beams) == pytest.approx([1, 2])
    assert solution.cap_duals == pytest.approx([12, 0], abs=1e-6)


@pytest.mark.parametrize("margin", [1e-2, 1e-4, 1e-6])
def test_two_users_on_one_antenna_need_targets_below_one(margin):
    below, above = (single([[1.0, 1.0]], 1, 1 + sign * margin, cap=1e12) for sign in (-1, 1))
    solution = solve_pattern(below, everything(below))
    assert solution.bound == pytest.approx(4 * 2 * (1 - margin) / margin, rel=1e-7)
    assert_optimal(below, everything(below), solution)
    assert_proven_infeasible(above, everything(above), solve_pattern(above, everything(above)))


def test_antennas_beyond_the_users_change_nothing():
    rng = np.random.default_rng(0)
    small = single(gaussian(rng, 10, 5), 5, 3.0, cap=np.array([0.4, 9.0]))
    frames = [np.linalg.qr(gaussian(rng, 2000, 5))[0] for _ in range(2)]
    channel = np.vstack([frame @ h for frame, h in zip(frames, blocks(small, small.channel), strict=True)])
    large = replace(small, channel=channel, antennas=np.array([2000, 2000]))
    solution = solve_pattern(large, everything(large))
    assert_optimal(large, everything(large), solution)
    assert solution.bound == pytest.approx(clarabel_power(small, everything(small)), rel=1e-6)
    assert large.spans.rows.shape == (10, 5)


@seeded(40)
@given(seeds)
def test_links_a_hundred_decibels_apart_are_solved_or_refuted(seed):
    rng = np.random.default_rng(seed)
    problem = random_noncoherent(rng, 6, 6)
    spread = np.repeat(10 ** rng.uniform(0, 5, (6, 6)), problem.antennas, axis=0)
    problem = replace(problem, channel=problem.channel * spread)
    solution = solve_pattern(problem, everything(problem), start=10 ** rng.uniform(-9, 3, 6))
    check = assert_proven_infeasible if solution.status == "infeasible" else assert_optimal
    check(problem, everything(problem), solution)
