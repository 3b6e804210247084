"""Random problems for the kernel and the tree, and Clarabel's answers to them."""

import itertools

import clarabel
import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from scipy import sparse

from hetbeam.kernel.problem import KernelProblem, PowerRows

seeds = st.integers(0, 2**32 - 1)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def plain(channel, antennas, target, cap=1e30, cost=2.5):
    """Equal stations in one cell."""
    channel = np.asarray(channel, complex)
    stations, users = len(channel) // antennas, channel.shape[1]
    ones = np.ones(stations)
    cells = np.zeros(stations, int), np.zeros(users, int)
    return KernelProblem(
        channel,
        np.full(stations, antennas),
        np.full(users, target),
        cap * ones,
        4 * ones,
        cost * ones,
        *cells,
    )


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_problem(rng, stations, users):
    """Unequal stations, with cells, blocked links, zero caps, binding caps and negative costs among them."""
    antennas, cells = rng.integers(1, 4, stations), rng.choice([1, 1, 2, 3])
    links = 10 ** rng.normal(0, 0.3, (stations, users)) * (rng.random((stations, users)) > 0.1)
    channel = gaussian(rng, antennas.sum(), users) * np.repeat(links, antennas, axis=0)
    station_cell = rng.integers(0, cells, stations)
    return KernelProblem(
        channel=channel.real.astype(complex) if rng.random() < 0.2 else channel,
        antennas=antennas,
        target=10 ** rng.uniform(-0.7, 0.9, users),
        cap=10 ** rng.uniform(-1, 1.5, stations) * (rng.random(stations) > 0.05),
        price=rng.uniform(1, 5, stations),
        wake_cost=rng.uniform(-0.5, 4, stations),
        station_cell=station_cell,
        user_cell=rng.choice(station_cell, users),
    )


def scattered(seed, stations, users, target):
    """Stations of two antennas and users in a square, with path loss."""
    rng = np.random.default_rng(seed)
    distance = abs(
        rng.random((stations, 1))
        + 1j * rng.random((stations, 1))
        - rng.random(users)
        - 1j * rng.random(users)
    )
    channel = np.repeat(60 * (distance * np.sqrt(stations) + 0.1) ** -1.88, 2, axis=0)
    return plain(channel * gaussian(rng, 2 * stations, users), 2, target, cap=20.0)


def patterns(stations):
    return np.array(list(itertools.product([False, True], repeat=stations)))


def station_powers(problem, beams):
    station = np.repeat(np.arange(len(problem.cap)), problem.antennas)
    return np.bincount(station, (abs(beams) ** 2).sum(axis=1))


def loads(rows, beams):
    heard = (abs(rows.receivers.conj().T @ beams) ** 2).sum(axis=1)
    return rows.diagonal @ (abs(beams) ** 2).sum(axis=1) + np.bincount(rows.owner, heard, len(rows))


def random_rows(rng, problem, beams):
    """Budgets, antenna caps and receivers that these beams break or nearly meet, some with terms in a."""
    antennas, stations = len(problem.channel), len(problem.cap)
    diagonal, receivers, owner = [], [np.zeros((antennas, 0))], []
    for kind in rng.choice(["budget", "some", "antennas", "receiver", "mixed"], rng.integers(1, 3)):
        if kind in ("receiver", "mixed"):
            receivers.append(gaussian(rng, antennas, rng.integers(1, 3)))
            owner += [len(diagonal)] * receivers[-1].shape[1]
        some = np.repeat(rng.random(stations) * (rng.random(stations) < 0.6), problem.antennas)
        by_kind = {"budget": np.ones(antennas), "receiver": np.zeros(antennas), "antennas": np.eye(antennas)}
        diagonal += list(np.atleast_2d(by_kind.get(kind, some)))
    count = len(diagonal)
    wake = np.zeros((count, stations))
    rows = PowerRows(
        np.array(diagonal), wake, np.zeros(count), np.hstack(receivers) + 0j, np.array(owner, int)
    )
    load = loads(rows, beams)
    is_cap = np.count_nonzero(rows.diagonal, axis=1) == 1
    rows.limit[:] = np.where(is_cap, load[is_cap].max(initial=0), load) * rng.uniform(0.5, 1.1) + 1e-3
    if rng.random() < 0.4:
        wake[-1] = rows.limit[-1] * rng.normal(0, 0.15, stations)
    return rows


def sinr(problem, beams):
    heard = abs(problem.channel.conj().T @ beams) ** 2
    return heard.diagonal() / (1 + (heard - np.diag(heard.diagonal())).sum(axis=1))


def clarabel_power(problem, active, rows=None):
    """The least amplifier power from the cone programme in the beams' real and imaginary parts."""
    station = np.repeat(np.arange(len(active)), problem.antennas)
    users = len(problem.target)
    usable = (active & (problem.cap > 0))[station, None] & (
        problem.station_cell[station, None] == problem.user_cell
    )
    row, column = np.tile(np.nonzero(usable), 2)
    if not len(row):
        return np.inf
    unit = np.repeat([1, 1j], len(row) // 2)
    blocks, sides = [], []
    for k in range(users):
        heard = (column == np.arange(users)[:, None]) * problem.channel[row, k].conj() * unit
        others = np.delete(heard, k, axis=0)
        blocks.append(
            np.vstack([heard[k].real / np.sqrt(problem.target[k]), others.real, others.imag, 0 * row])
        )
        sides.append(np.eye(2 * users)[-1])
    for l in np.unique(station[row]):
        blocks.append(np.vstack([0 * row, np.eye(len(row))[station[row] == l]]))
        sides.append(np.sqrt(problem.cap[l]) * np.eye(len(blocks[-1]))[0])
    for j in range(len(rows or ())):  # no diagonal may be negative
        room = rows.limit[j] - rows.wake[j] @ active
        if room < 0:
            return np.inf
        parts = [0 * row, np.diag(np.sqrt(rows.diagonal[j, row]))]
        for receiver in rows.receivers.T[rows.owner == j]:
            heard = (column == np.arange(users)[:, None]) * receiver[row].conj() * unit
            parts += [heard.real, heard.imag]
        blocks.append(np.vstack(parts))
        sides.append(np.sqrt(room) * np.eye(len(blocks[-1]))[0])
    options = clarabel.DefaultSettings()
    options.verbose = False
    answer = clarabel.DefaultSolver(
        sparse.diags(2 * problem.price[station[row]], format="csc"),
        np.zeros(len(row)),
        sparse.csc_matrix(-np.vstack(blocks)),
        np.concatenate(sides),
        [clarabel.SecondOrderConeT(len(block)) for block in blocks],
        options,
    ).solve()
    assert str(answer.status).removeprefix("Almost") in ("Solved", "PrimalInfeasible")
    return answer.obj_val if "Solved" in str(answer.status) else np.inf


def assert_optimal(problem, active, solution):
    assert solution.status == "solved"
    radiated = station_powers(problem, solution.beams)
    assert sinr(problem, solution.beams) == pytest.approx(problem.target, rel=1e-8)
    assert (radiated <= (1 + 1e-8) * problem.cap * active).all()
    assert solution.bound == pytest.approx(problem.price @ radiated, rel=1e-8, abs=0)


def assert_proven_infeasible(problem, active, solution):
    assert (solution.status, solution.bound) == ("infeasible", np.inf)
    assert solution.g @ (active * np.sqrt(problem.cap)) < solution.c
