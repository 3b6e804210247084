"""The compiled kernel for non-coherent networks: what each link needs, and a bound on one pattern.

`hetbeam/kernel/noncoherent/links.py` defines the needs. Let T(q) be each user's least need over the awake
stations. It rises with q, so any q ≤ T(q) lies below the optimal uplink powers, and so does T(q).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hetbeam.kernel.dense import solve_m_matrix
from hetbeam.kernel.jit import entry_point, merged
from hetbeam.kernel.lanes import padded
from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.quick import user_order
from hetbeam.kernel.uplink import by_station, squared

ROUNDING = 2.3e-16  # of one operation
SHORTFALL = 1e-7  # each step aims this far below T(q), so that q ≤ T(q) survives rounding
MAX_SWEEPS = 250  # for one pattern
SWEEPS_PER_ATTEMPT = 4  # after Newton's method has failed, before it is tried again
MAX_CAP_STEPS = 24
CAP_TOLERANCE = 1e-3
LONGEST_STEP = 1.5  # in the log of a station's price


class Uplink(NamedTuple):
    """A problem with its users sorted by cell, and one thread's scratch space."""

    channel: np.ndarray  # the rows of the stations' spans
    first_row: np.ndarray  # of each station
    rank: np.ndarray
    users: np.ndarray  # for each station, the first user of its cell and the one after the last
    target: np.ndarray
    price: np.ndarray
    cap: np.ndarray
    alone: np.ndarray  # stations × users: the power of a link without interference, or inf
    needs: np.ndarray  # stations × users
    least: np.ndarray  # T(q)
    server: np.ndarray  # the station of each user's least need
    white: np.ndarray  # L⁻¹H, where LLᴴ = D I + Σᵢ qᵢhᵢhᵢᴴ
    gain: np.ndarray  # stations × users: ‖L⁻¹hₖ‖²
    factor: np.ndarray  # L
    leak: np.ndarray  # ∂Tₖ/∂qᵢ at [k, i]
    noise: np.ndarray  # the part of T(q) that the prices make
    system: np.ndarray
    load: np.ndarray  # what the amplifiers' cost gains for each unit of a user's need
    radiated: np.ndarray
    stride: np.ndarray  # each station's last step in log price


def make_uplink(problem: KernelProblem) -> Uplink:
    order, spans = user_order(problem), problem.spans
    stations, users, cells = len(problem.cap), len(order), problem.user_cell[order]
    serves = (problem.station_cell[:, None] == cells) & (problem.cap[:, None] > 0)
    with np.errstate(divide="ignore"):
        alone = (problem.target / by_station(problem, squared(problem.channel)))[:, order]
    ends = [np.searchsorted(cells, problem.station_cell, side) for side in ("left", "right")]
    return Uplink(
        channel=np.ascontiguousarray(spans.rows[:, order]),
        first_row=spans.first_row.astype(np.int64),
        rank=spans.rank,
        users=np.column_stack(ends).astype(np.int64),
        target=problem.target[order].astype(float),
        price=np.array(problem.price, float),
        cap=np.array(problem.cap, float),
        alone=np.ascontiguousarray(np.where(serves, alone, np.inf)),
        needs=np.full((stations, users), np.inf),
        least=np.zeros(users),
        server=np.zeros(users, np.int64),
        white=np.zeros(spans.rows.shape, complex),
        gain=np.zeros((stations, users)),
        factor=np.zeros((spans.rank.max() + 1,) * 2, complex),
        leak=np.zeros((users, users)),
        noise=np.zeros(users),
        system=padded(users, users + 1, float),
        load=np.zeros(users),
        radiated=np.zeros(stations),
        stride=np.zeros(stations),
    )


@entry_point
def sweep(uplink: Uplink, price: np.ndarray, q: np.ndarray) -> None:
    """Work out the needs and T(q), a little too low for rounding. A station of price 0 is left out."""
    for k in range(len(q)):
        uplink.least[k] = np.inf
    for l in range(len(price)):
        if not price[l]:
            continue
        is_factored = _whiten(uplink, l, price[l], q)
        for k in range(uplink.users[l, 0], uplink.users[l, 1]):
            need = price[l] * uplink.alone[l, k]
            if is_factored:
                need = max(need, uplink.target[k] * ((1 - 40 * ROUNDING) / uplink.gain[l, k] - q[k]))
            uplink.needs[l, k] = need
            if need < uplink.least[k]:
                uplink.least[k], uplink.server[k] = need, l


@entry_point
def settle(uplink: Uplink, price: np.ndarray, q: np.ndarray, limit: float) -> tuple[float, bool, int]:
    """Move q and the prices towards the duals of the pattern whose stations have a price.

    Returns a proven bound on its amplifier power, whether that is about the power itself and below
    `limit`, and the sweeps made.
    """
    bound, sweeps, ceiling = 0.0, 0, 0.0
    for l in range(len(price)):
        uplink.stride[l] = 0
        if price[l]:  # no beams within the caps cost more than this
            ceiling += (1 + SHORTFALL) * uplink.price[l] * uplink.cap[l]
    limit = min(limit, ceiling)
    for _ in range(MAX_CAP_STEPS):
        rent = 0.0
        for l in range(len(price)):
            if price[l] > uplink.price[l]:
                rent += (price[l] - uplink.price[l]) * uplink.cap[l]
        total, converged, made = _converge(uplink, price, q, limit + rent, MAX_SWEEPS - sweeps)
        bound, sweeps = max(bound, total * (1 - (len(q) + len(price)) * ROUNDING) - rent), sweeps + made
        if bound >= limit or not converged:
            return np.inf if bound >= ceiling else bound, False, sweeps
        if not _reprice(uplink, price):
            break
    return bound, True, sweeps


@merged
def _whiten(uplink: Uplink, l: int, price: float, q: np.ndarray) -> bool:
    """Cholesky's method, row by row. The price is lowered by more than rounding can add to the matrix."""
    h, white, factor = uplink.channel, uplink.white, uplink.factor
    top, rank, trace = uplink.first_row[l], uplink.rank[l], price
    for i in range(rank):
        for j in range(i + 1):
            entry = 0j
            for k in range(len(q)):
                product = h[top + i, k] * h[top + j, k].conjugate()
                entry += complex(q[k] * product.real, q[k] * product.imag)
            factor[i, j] = entry
        trace += factor[i, i].real
    price -= (len(q) + 6 * rank) * ROUNDING * trace
    for k in range(len(q)):
        uplink.gain[l, k] = 0
    for i in range(rank):
        pivot = price + factor[i, i].real
        for k in range(len(q)):
            white[top + i, k] = h[top + i, k]
        for j in range(i):
            entry = factor[i, j]
            for m in range(j):
                entry -= factor[i, m] * factor[j, m].conjugate()
            factor[i, j] = entry = entry * factor[j, j].real
            pivot -= entry.real**2 + entry.imag**2
            for k in range(len(q)):
                white[top + i, k] -= entry * white[top + j, k]
        if not pivot > 0:
            return False
        factor[i, i] = scale = 1 / math.sqrt(pivot)  # the diagonal holds reciprocals
        for k in range(len(q)):
            re, im = scale * white[top + i, k].real, scale * white[top + i, k].imag
            white[top + i, k] = complex(re, im)
            uplink.gain[l, k] += re * re + im * im
    return True


@merged
def _converge(
    uplink: Uplink, price: np.ndarray, q: np.ndarray, limit: float, most: int
) -> tuple[float, bool, int]:
    """Solve q = T(q). Returns the largest ΣT(q) proven to be low, whether it converged, and the sweeps."""
    proven, is_below, wait, sweeps = 0.0, False, 0, 0
    while sweeps < most:
        sweeps += 1
        sweep(uplink, price, q)
        total, lowest, highest = 0.0, np.inf, 0.0
        for k in range(len(q)):
            total += uplink.least[k]
            lowest, highest = min(lowest, uplink.least[k] / q[k]), max(highest, uplink.least[k] / q[k])
        is_below |= lowest >= 1
        if is_below or total == np.inf:
            proven = max(proven, total)
        if proven >= limit or (wait and total >= 2 * limit):
            break
        wait = max(wait - 1, 0)
        if not wait:
            if not _newton_step(uplink, q):
                wait = SWEEPS_PER_ATTEMPT
            elif lowest >= 1 and highest <= 1 + 100 * SHORTFALL:
                return proven, True, sweeps
            else:
                is_below = False
        if wait:
            for k in range(len(q)):
                q[k] = (1 - SHORTFALL) * uplink.least[k]
    return proven, False, sweeps


@merged
def _newton_step(uplink: Uplink, q: np.ndarray) -> bool:
    """The powers that suit each user's present station and beam. False if there are none."""
    users, white, system = len(q), uplink.white, uplink.system
    for k in range(users):
        l, noise = uplink.server[k], uplink.least[k]
        scale = uplink.target[k] / uplink.gain[l, k] ** 2
        for i in range(users):
            heard = 0j
            for row in range(uplink.first_row[l], uplink.first_row[l] + uplink.rank[l]):
                heard += white[row, k].conjugate() * white[row, i]
            leak = scale * (heard.real**2 + heard.imag**2) if i != k else 0.0
            uplink.leak[k, i], system[k, i] = leak, -leak
            noise -= leak * q[i]
        system[k, k] = 1 + SHORTFALL
        system[k, users] = uplink.noise[k] = max(noise, ROUNDING * uplink.least[k])
    if not solve_m_matrix(system, users, uplink.load):
        return False
    for k in range(users):
        q[k] = uplink.load[k]
    return True


@merged
def _reprice(uplink: Uplink, price: np.ndarray) -> bool:
    """Find the loads, and step the price of each station whose cap is broken or slack. False if none is.

    A station's power jumps when a user changes station, so a step that overshoots is halved.
    """
    users, system = len(uplink.load), uplink.system
    for k in range(users):
        for i in range(users):
            system[k, i] = -uplink.leak[i, k]
        system[k, k], system[k, users] = 1 + SHORTFALL, 1.0
    if not solve_m_matrix(system, users, uplink.load):
        return False
    for l in range(len(price)):
        uplink.radiated[l] = 0
    for k in range(users):
        uplink.radiated[uplink.server[k]] += uplink.load[k] * uplink.noise[k] / price[uplink.server[k]]
    moved = False
    for l in range(len(price)):
        excess, last = uplink.radiated[l] - uplink.cap[l], uplink.stride[l]
        if price[l] and uplink.cap[l] and (excess > 0 or price[l] > uplink.price[l]):
            length = LONGEST_STEP / 2
            if last:
                length = min(1.3 * abs(last), LONGEST_STEP) if last * excess > 0 else abs(last) / 2
            uplink.stride[l] = math.copysign(length, excess)
            price[l] = max(uplink.price[l], price[l] * math.exp(uplink.stride[l]))
            moved |= length * abs(excess) > CAP_TOLERANCE * uplink.cap[l]
    return moved
