"""Random non-coherent problems on arrays, and Clarabel's answers to their semidefinite programmes."""

from dataclasses import replace

import clarabel
import numpy as np
from kernel_cases import random_problem
from scipy import sparse


def random_noncoherent(rng, stations, users):
    problem = random_problem(rng, stations, users)
    return replace(problem, coherent=False, target=problem.target * 10 ** rng.uniform(-1, 0))


def doubled(problem):
    """Each station beside an exact copy, so that every user's choice is a tie."""
    fields = ("antennas", "cap", "price", "wake_cost", "station_cell")
    copies = {name: np.tile(getattr(problem, name), 2) for name in fields}
    return replace(problem, channel=np.tile(problem.channel, (2, 1)), **copies)


def blocks(problem, matrix):
    return np.split(matrix, np.cumsum(problem.antennas)[:-1])


def sinr(problem, beams):
    pairs = zip(blocks(problem, problem.channel), blocks(problem, beams), strict=True)
    heard = sum(abs(h.conj().T @ w) ** 2 for h, w in pairs)
    return heard.diagonal() / (1 + (heard - np.diag(heard.diagonal())).sum(axis=1))


def clarabel_power(problem, active, weights=None, room=()):
    """The least amplifier power, or None if Clarabel stalls. A real covariance has twice the order.

    `weights @ radiated ≤ room` are further rows.
    """
    users, stations = len(problem.target), len(active)
    weights = np.vstack([np.eye(stations), *([] if weights is None else weights)])
    columns, costs, cones = [], [], []
    for l, h in enumerate(blocks(problem, problem.channel)):
        order = 2 * len(h)
        row, column = np.tril_indices(order)
        weight = np.where(row == column, 1, np.sqrt(2))
        heard = sum((v[row] * v[column]).T for v in (np.r_[h.real, h.imag], np.r_[-h.imag, h.real])) * weight
        for k in np.flatnonzero(problem.user_cell == problem.station_cell[l]):
            if active[l] and problem.cap[l] > 0:
                margins = heard * np.where(np.arange(users) == k, 1 / problem.target, -1)[:, None]
                columns.append(np.r_[-margins, np.outer(weights[:, l], row == column)])
                costs.append(problem.price[l] * (row == column))
                cones.append(clarabel.PSDTriangleConeT(order))
    if not columns:
        return np.inf
    cost = np.concatenate(costs)
    for step in (0.99, 0.7):  # shorter steps get through where the first attempt stalls
        options = clarabel.DefaultSettings()
        options.verbose, options.max_threads, options.max_step_fraction = False, 1, step
        options.equilibrate_enable = step > 0.9
        answer = clarabel.DefaultSolver(
            sparse.csc_matrix((len(cost), len(cost))),
            cost,
            sparse.csc_matrix(np.r_[np.hstack(columns), -np.eye(len(cost))]),
            np.r_[-np.ones(users), problem.cap, room, np.zeros(len(cost))],
            [clarabel.NonnegativeConeT(users + len(weights)), *cones],
            options,
        ).solve()
        status = str(answer.status).removeprefix("Almost")
        if status in ("Solved", "PrimalInfeasible"):
            return answer.obj_val if status == "Solved" else np.inf
    return None
