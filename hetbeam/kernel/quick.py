"""The compiled kernel of the tree search: a cut at given station weights, in microseconds.

It neither finds beams nor needs to converge. The cut is worked out from whatever matrix M the
iteration ended on, as `uplink.cut_of` does, so an inexact M weakens it and leaves it valid.

Protected receivers follow the users in the channel and in q. They have no target, so their q stays as given.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hetbeam.kernel.dense import gram, invert, multiply, solve_m_matrix
from hetbeam.kernel.jit import compiled, entry_point, merged
from hetbeam.kernel.lanes import (
    COMPLEXES,
    add_scaled,
    add_squares,
    conjugate,
    item,
    load,
    padded,
    store,
    sum_of,
    zeros,
)
from hetbeam.kernel.problem import KernelProblem

MAX_STEPS = 8
LONGEST_STEP = 4.0  # in log q


class Kernel(NamedTuple):
    """A problem with its users sorted by cell, and one thread's scratch space."""

    channel: np.ndarray
    target: np.ndarray
    first_antenna: np.ndarray  # of each station, and then the number of antennas
    station_cell: np.ndarray  # counting the cells that have users; −1 in the others
    first_user: np.ndarray  # of each cell, and then the number of users
    rows: np.ndarray  # the channel's rows in use, cell after cell
    weighted: np.ndarray  # xₗ times their conjugates
    first_row: np.ndarray
    grams: np.ndarray  # G = Σₗ xₗHₗᴴHₗ, for each cell
    inverses: np.ndarray  # M = (diag(1/q) + G)⁻¹, for each cell
    q: np.ndarray  # at which those were worked out
    leak: np.ndarray  # |Mᵢₖ|² at [k, i], with the M of user k's cell
    columns: np.ndarray
    system: np.ndarray
    step: np.ndarray
    p: np.ndarray
    prices: np.ndarray
    filters: np.ndarray  # HM
    links: np.ndarray  # pₖ‖HₗM[:, k]‖² at [l, k], as the sum of a real and an imaginary part
    # For each receiver, its row's ‖Yᵣ‖²; and that times 1 − Mᵣᵣ/qᵣ, the share by which it yields to qᵣ.
    overheard: np.ndarray


def user_order(problem: KernelProblem) -> np.ndarray:
    return np.argsort(problem.user_cell, kind="stable")


def make_kernel(problem: KernelProblem, receivers: np.ndarray | None = None) -> Kernel:
    antennas, users = problem.channel.shape
    size = users if receivers is None else users + receivers.shape[1]
    order = user_order(problem)
    cells = np.flatnonzero(np.bincount(problem.user_cell))
    number = np.full(max(problem.station_cell.max(), cells[-1]) + 1, -1, np.int64)
    number[cells] = np.arange(len(cells))
    channel = padded(antennas, size, complex)
    channel[:, :users] = problem.channel[:, order]
    if receivers is not None:
        channel[:, users:size] = receivers
    square = (len(cells), size + 4, channel.shape[1])
    return Kernel(
        channel=channel,
        target=problem.target[order].astype(float),
        first_antenna=np.append(0, np.cumsum(problem.antennas)).astype(np.int64),
        station_cell=number[problem.station_cell],
        first_user=np.append(np.searchsorted(problem.user_cell[order], cells), users).astype(np.int64),
        rows=padded(antennas + 4, size, complex),
        weighted=padded(antennas, size, complex),
        first_row=np.zeros(len(cells) + 1, np.int64),
        grams=padded(square[0] * square[1], size, complex).reshape(square),
        inverses=padded(square[0] * square[1], size, complex).reshape(square),
        q=np.zeros(size),
        leak=np.zeros((users, size)),
        columns=padded(size, 1, complex),
        system=padded(users, users + 1, float),
        step=np.zeros(users),
        p=np.zeros(users),
        prices=padded(1, users, complex),
        filters=padded(antennas + 4, size, complex),
        links=padded(len(problem.antennas), users, complex),
        overheard=np.zeros((2, size - users)),
    )


@entry_point
def quick_cut(kernel: Kernel, x: np.ndarray, q: np.ndarray, g: np.ndarray, tolerance: float) -> float:
    """Move q towards the uplink powers at weights x, write the cut's g, and return its c (0 for no cut).

    A station whose weight is negative is left out: the cut holds only while it sleeps.
    """
    _load_grams(kernel, x)
    for step in range(MAX_STEPS):
        if not _invert_all(kernel, q):
            break
        shortfall = _shortfall(kernel, q)
        c = 0.0
        if shortfall <= tolerance or step == MAX_STEPS - 1:
            c = _cut(kernel, x, q, g)
        if not _newton_step(kernel, q, shortfall / LONGEST_STEP) or c > 0:
            return c
    return 0.0


@merged
def _load_grams(kernel: Kernel, x: np.ndarray) -> None:
    size, row = kernel.leak.shape[1], 0
    for cell in range(len(kernel.grams)):
        top = row
        for l in range(len(x)):
            if x[l] >= 0 and kernel.station_cell[l] == cell:
                for antenna in range(kernel.first_antenna[l], kernel.first_antenna[l + 1]):
                    for j in range(0, size, COMPLEXES):
                        h = load(kernel.channel, antenna, j)
                        store(kernel.rows, row, j, h)
                        store(kernel.weighted, row, j, add_scaled(zeros(), x[l], conjugate(h)))
                    row += 1
        kernel.first_row[cell + 1] = row
        gram(kernel.rows[top:], kernel.weighted[top:], row - top, size, kernel.grams[cell])


@merged
def _invert_all(kernel: Kernel, q: np.ndarray) -> bool:
    size = len(q)
    for k in range(size):
        kernel.q[k] = q[k]
    for cell in range(len(kernel.grams)):
        m, source = kernel.inverses[cell], kernel.grams[cell]
        for k in range(size):
            for j in range(0, size, COMPLEXES):
                store(m, k, j, load(source, k, j))
            m[k, k] = item(source, k, k).real + 1 / q[k]
        if not invert(m, size, kernel.columns):
            return False
        for k in range(kernel.first_user[cell], kernel.first_user[cell + 1]):
            for i in range(size):
                entry = item(m, i, k)
                kernel.leak[k, i] = entry.real * entry.real + entry.imag * entry.imag
    return True


@merged
def _shortfall(kernel: Kernel, q: np.ndarray) -> float:
    """The largest |log(target/SINR)|, where 1/(1 + SINRₖ) = Mₖₖ/qₖ."""
    worst = 1.0
    for k in range(len(kernel.target)):
        own = math.sqrt(kernel.leak[k, k])
        ratio = kernel.target[k] * own / max(q[k] - own, 1e-15 * own)
        worst = max(worst, ratio, 1 / ratio)
    return math.log(worst)


@merged
def _newton_step(kernel: Kernel, q: np.ndarray, damping: float) -> bool:
    """A damped Newton step on log SINR in log q. The unknowns are the steps divided by q."""
    users, system = len(kernel.target), kernel.system
    for k in range(users):
        own = math.sqrt(kernel.leak[k, k])
        rest = max(q[k] - own, 1e-15 * own)
        for i in range(users):
            system[k, i] = -kernel.leak[k, i]
        system[k, k] = (1 + damping) * own * rest
        system[k, users] = own * rest * math.log(kernel.target[k] * own / rest) / q[k]
    if not solve_m_matrix(system, users, kernel.step):
        return False
    for k in range(users):
        step = kernel.step[k] * q[k]
        if abs(step) <= 2 * LONGEST_STEP:
            q[k] *= math.exp(step)
    return True


@merged
def _cut(kernel: Kernel, x: np.ndarray, q: np.ndarray, g: np.ndarray) -> float:
    """The cut of Y = 2MP^½, with p chosen so that γₖ|Yₖₖ|² − Σᵢ≠ₖ|Yₖᵢ|² = 4qₖ²."""
    users, system, p = len(kernel.target), kernel.system, kernel.p
    for k in range(users):
        for i in range(users):
            system[k, i] = -kernel.leak[i, k]
        system[k, k] = kernel.target[k] * kernel.leak[k, k]
        system[k, users] = q[k] * q[k]
    if not solve_m_matrix(system, users, p):
        return 0.0
    c = 0.0
    for k in range(users):
        own = kernel.target[k] * kernel.leak[k, k] * p[k]
        slack = (1 - 1e-14) * own
        for i in range(users):
            slack -= kernel.leak[i, k] * p[i] if i != k else 0.0
        if not (slack >= 0 and 0 <= p[k] < np.inf):
            return 0.0
        c += 2 * math.sqrt(slack)
    _station_norms(kernel, x, p, g)
    _receiver_norms(kernel, q, p)
    return c


@merged
def _receiver_norms(kernel: Kernel, q: np.ndarray, p: np.ndarray) -> None:
    for r in range(len(p), len(q)):
        total = yielding = 0.0
        for cell in range(len(kernel.grams)):
            part = 0.0
            for k in range(kernel.first_user[cell], kernel.first_user[cell + 1]):
                part += 4 * p[k] * kernel.leak[k, r]
            total += part
            yielding += part * max(1 - kernel.inverses[cell, r, r].real / q[r], 1e-14)
        kernel.overheard[0, r - len(p)], kernel.overheard[1, r - len(p)] = total, yielding


@merged
def _station_norms(kernel: Kernel, x: np.ndarray, p: np.ndarray, g: np.ndarray) -> None:
    """gₗ = ‖HₗY‖, over the columns of station l's cell."""
    size = kernel.leak.shape[1]
    for l in range(len(x)):
        g[l] = 0
    for cell in range(len(kernel.grams)):
        first, last = kernel.first_user[cell], kernel.first_user[cell + 1]
        row, bottom = kernel.first_row[cell], kernel.first_row[cell + 1]
        multiply(kernel.rows, row, bottom, kernel.inverses[cell], size, first, last, kernel.filters)
        for k in range(first, last + COMPLEXES - 1):
            kernel.prices[0, k] = complex(p[k], p[k]) if k < last else 0j
        for l in range(len(x)):
            if x[l] >= 0 and kernel.station_cell[l] == cell:
                total, antennas = zeros(), kernel.first_antenna[l + 1] - kernel.first_antenna[l]
                for j in range(first, last, COMPLEXES):
                    links = zeros()
                    for n in range(row, row + antennas):
                        links = add_squares(links, load(kernel.prices, 0, j), load(kernel.filters, n, j))
                    store(kernel.links, l, j, links)
                    total = add_scaled(total, 1.0, links)
                g[l] = 2 * math.sqrt(sum_of(total))
                row += antennas


@compiled
def reliance(kernel: Kernel, x: np.ndarray, out: np.ndarray) -> None:
    """Each station's mean share in the power of the users whom it serves, at the last cut."""
    totals = kernel.step
    for cell in range(len(kernel.grams)):
        first, last = kernel.first_user[cell], kernel.first_user[cell + 1]
        for k in range(first, last):
            totals[k] = 1e-300
        for l in range(len(x)):
            if x[l] >= 0 and kernel.station_cell[l] == cell:
                for k in range(first, last):
                    link = item(kernel.links, l, k)
                    totals[k] += x[l] * (link.real + link.imag)
        for k in range(first, last):
            totals[k] = 1 / totals[k]
        for l in range(len(x)):
            if x[l] >= 0 and kernel.station_cell[l] == cell:
                power, shared = 1e-300, 0.0
                for k in range(first, last):
                    link = item(kernel.links, l, k)
                    power += link.real + link.imag
                    shared += (link.real + link.imag) ** 2 * totals[k]
                out[l] = x[l] * shared / power
