"""Sieve every completion of a node, by updates of low rank, when antennas are as scarce as can be.

If ρ = 1 − Σₖ 1/(1 + γₖ) is positive, then θ ≥ tr(ΩG⁻¹), with Ω = ρ diag(1 + γ) and G = Σₗ aₗHₗᴴHₗ/priceₗ.
Scale the channel to F = √κ X^½HΩ^−½ and let M = (I + FᴴF)⁻¹ over the awake antennas: θ ≥ κ tr M.
One more antenna lowers tr M by Uₐₐ/(1 + Tₐₐ) < 1, where T = FMFᴴ and U = FM²Fᴴ, and changes T and U
by terms of low rank. So a pattern is hopeless once tr M, less its antennas still to come, is too high.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hetbeam.decomposition.tree.compiled.node import AWAKE, FREE, RELAXED, STEPS, Node, Stations
from hetbeam.decomposition.tree.units import Units
from hetbeam.kernel.dense import trace_of_quotient
from hetbeam.kernel.jit import compiled, inlined, merged
from hetbeam.kernel.lanes import COMPLEXES, add_scaled, item, load, padded, store
from hetbeam.kernel.problem import KernelProblem

MAX_ANTENNAS = 256
MAX_DEPTH = 12
MAX_SURVIVORS = 32
SPARE_ANTENNAS = 2  # beyond the users' number, the relaxation is the better bound
# The most completions that are worth a sieve: before the node's relaxation is tried, and after. The
# second row is for nodes with more antennas than users, where the sieve is looser.
REACH = np.array([[3e3, 1e5], [250.0, 2500.0]])
SHARPNESS = 50.0  # κ over the amplifier power that the cutoff leaves


class Sieve(NamedTuple):
    """The scaled channel, and one thread's scratch space. A slot is a station's place in T and U."""

    users: int
    cost: np.ndarray  # of waking
    most_draw: np.ndarray  # of each station's amplifiers
    most_power: float  # of all amplifiers together
    products: np.ndarray  # FFᴴ/κ; empty where the bound does not apply
    first_antenna: np.ndarray
    widest: np.ndarray  # the most antennas of a station, in each group
    quota: np.ndarray  # the stations that each group has still to wake
    t: np.ndarray  # upper triangles, depth under depth
    u: np.ndarray
    blocks: np.ndarray
    station: np.ndarray  # of each slot
    first_row: np.ndarray  # of each slot
    antenna: np.ndarray  # of each row
    candidates: np.ndarray  # slots, at each depth
    cursor: np.ndarray  # at each depth: the candidates tried, and their number
    totals: np.ndarray  # at each depth: tr M less the antennas to come, and θ's limits by cost and by caps
    survivors: np.ndarray  # the stations that each adds, ended by −1


def make_sieve(problem: KernelProblem, group: np.ndarray, units: Units) -> Sieve:
    rho = 1 - np.sum(1 / (1 + problem.target)) - 1e-12
    applies = rho > 0.05 and len(problem.channel) <= MAX_ANTENNAS and np.ptp(problem.user_cell) == 0
    size = len(problem.channel) if applies else 0
    products = np.zeros((0, 0), complex)
    if applies:
        weight = (problem.cap > 0) * (problem.station_cell == problem.user_cell[0]) / problem.price
        scale = np.repeat(weight, problem.antennas)[:, None] / (rho * (1 + problem.target))
        scaled = np.sqrt(scale) * problem.channel
        products = np.ascontiguousarray(scaled @ scaled.conj().T, complex)
    widest = np.zeros(group.max() + 1, np.int64)
    np.maximum.at(widest, group, problem.antennas)
    block = min(size, widest.max())
    return Sieve(
        users=len(problem.target),
        cost=np.array(problem.wake_cost, float),
        most_draw=units.most_draw,
        most_power=units.most_power,
        products=products,
        first_antenna=np.append(0, np.cumsum(problem.antennas)).astype(np.int64),
        widest=widest,
        quota=np.zeros_like(widest),
        t=padded(MAX_DEPTH * size, size, complex),
        u=padded(MAX_DEPTH * size, size, complex),
        blocks=np.zeros((2, block, block), complex),
        station=np.zeros(size, np.int64),
        first_row=np.zeros(size + 1, np.int64),
        antenna=np.zeros(size, np.int64),
        candidates=np.zeros((MAX_DEPTH, size), np.int64),
        cursor=np.zeros((MAX_DEPTH, 2), np.int64),
        totals=np.zeros((MAX_DEPTH, 3)),
        survivors=np.zeros((MAX_SURVIVORS, MAX_DEPTH + 1), np.int64),
    )


@merged
def patterns_to_sieve(sieve: Sieve, stations: Stations, node: Node) -> float:
    """The number of the node's completions, or 0 if they are better left to the tree."""
    if not len(sieve.products):
        return 0.0
    patterns, depth, antennas = 1.0, 0, 0
    for group in range(len(sieve.quota)):
        if node.least[group] < node.most[group]:
            return 0.0
        sieve.quota[group] = quota = int(node.most[group]) - stations.counts[group, 1]
        for chosen in range(quota):
            patterns *= (stations.counts[group, 2] - chosen) / (chosen + 1)
        depth += quota
        antennas += quota * sieve.widest[group]
    for l in range(len(node.state)):
        antennas += (node.state[l] == AWAKE) * (sieve.first_antenna[l + 1] - sieve.first_antenna[l])
    fits = 0 < depth <= MAX_DEPTH and antennas <= sieve.users + SPARE_ANTENNAS
    is_due = node.head[RELAXED] > 0 or node.head[STEPS] == 0
    reach = REACH[int(antennas > sieve.users), int(node.head[RELAXED])]
    return patterns if fits and is_due and patterns <= reach else 0.0


@compiled
def find_survivors(sieve: Sieve, stations: Stations, node: Node, cutoff: float) -> int:
    """List the completions that may cost less than `cutoff`. Returns their number, or −1 for too many."""
    awake, slots = _fill_slots(sieve, node)
    picks, to_come, cheapest, budget = 0, 0, np.inf, cutoff
    for group in range(len(sieve.quota)):
        picks += sieve.quota[group]
        to_come += sieve.quota[group] * sieve.widest[group]
    for slot in range(slots):
        cost = sieve.cost[sieve.station[slot]]
        budget, cheapest = (budget - cost, cheapest) if slot < awake else (budget, min(cheapest, cost))
    budget -= picks * cheapest
    sieve.totals[:, 2] = capped = (1 + 1e-9) * _capped_power(sieve, awake, slots, picks)
    if min(budget, capped) <= 0:
        return 0
    kappa = SHARPNESS * min(budget, capped)
    rounding = _load_products(sieve, slots, kappa)
    if not rounding < 0.5 / SHARPNESS:
        return -1
    for slot in range(slots):
        sieve.candidates[0, slot] = slot
    trace, top = float(sieve.users), np.int64(0)  # a literal 0 would compile the callees twice
    for slot in range(awake):
        trace -= _wake(sieve, top, top, slot, slots, top > 0)
    sieve.totals[0, 0], sieve.totals[0, 1] = trace - to_come - rounding, budget
    _shortlist(sieve, stations, top, top, awake, slots, kappa, cheapest)
    return _walk(sieve, stations, picks, kappa, cheapest)


@merged
def _fill_slots(sieve: Sieve, node: Node) -> tuple[int, int]:
    """The awake stations and then the free ones, most useful first. Returns where each kind ends."""
    slots: Any = np.int64(0)  # a literal 0 would compile what it is passed to twice
    for l in range(len(node.state)):
        if node.state[l] == AWAKE:
            sieve.station[slots] = l
            slots += 1
    awake = slots
    for l in range(len(node.state)):
        if node.state[l] == FREE:
            slot = slots
            while slot > awake and node.pull[sieve.station[slot - 1]] < node.pull[l]:
                sieve.station[slot] = sieve.station[slot - 1]
                slot -= 1
            sieve.station[slot] = l
            slots += 1
    row = 0
    for slot in range(slots):
        l = sieve.station[slot]
        for antenna in range(sieve.first_antenna[l], sieve.first_antenna[l + 1]):
            sieve.antenna[row] = antenna
            row += 1
        sieve.first_row[slot + 1] = row
    return awake, slots


@merged
def _capped_power(sieve: Sieve, awake: int, slots: int, picks: int) -> float:
    """The most that a completion's amplifiers can draw."""
    total = largest = 0.0
    for slot in range(slots):
        power = sieve.most_draw[sieve.station[slot]]
        total, largest = (total + power, largest) if slot < awake else (total, max(largest, power))
    return min(total + picks * largest, sieve.most_power)


@merged
def _load_products(sieve: Sieve, slots: int, kappa: float) -> float:
    """T = U = FFᴴ, for M = I. Returns an allowance for the rounding in tr M."""
    rows, total = sieve.first_row[slots], 0.0
    for i in range(rows):
        for j in range(i & -COMPLEXES, rows):
            sieve.t[i, j] = sieve.u[i, j] = kappa * item(sieve.products, sieve.antenna[i], sieve.antenna[j])
        total += sieve.t[i, i].real
    return 1e-9 + 4e-15 * total


@merged
def _walk(sieve: Sieve, stations: Stations, picks: int, kappa: float, cheapest: float) -> int:
    """Depth first through the shortlists, each station followed only by later ones."""
    cursor, totals, depth, found = sieve.cursor, sieve.totals, np.int64(0), 0
    while depth >= 0:
        tried, count = cursor[depth, 0], cursor[depth, 1]
        if count - tried < picks - depth:
            depth -= 1
            if depth >= 0:
                sieve.quota[stations.group[_picked(sieve, depth)]] += 1
            continue
        cursor[depth, 0] += 1
        if depth == picks - 1:
            if found == MAX_SURVIVORS:
                return -1
            for level in range(picks):
                sieve.survivors[found, level] = _picked(sieve, level)
            sieve.survivors[found, picks] = -1
            found += 1
            continue
        l = _picked(sieve, depth)
        sieve.quota[stations.group[l]] -= 1
        drop = _wake(sieve, depth, depth + 1, tried, count, depth == picks - 2)
        totals[depth + 1, 0] = totals[depth, 0] - drop + sieve.widest[stations.group[l]]
        totals[depth + 1, 1] = totals[depth, 1] - sieve.cost[l] + cheapest
        _shortlist(sieve, stations, depth, depth + 1, tried + 1, count, kappa, cheapest)
        depth += 1
    return found


@merged
def _picked(sieve: Sieve, depth: int) -> int:
    return sieve.station[sieve.candidates[depth, sieve.cursor[depth, 0] - 1]]


@inlined
def _shortlist(
    sieve: Sieve,
    stations: Stations,
    source: int,
    depth: int,
    first: int,
    last: int,
    kappa: float,
    cheapest: float,
) -> None:
    """Keep, of the candidates at depth `source`, those that can still be part of a good pattern."""
    kept, top = 0, depth * len(sieve.products)
    for index in range(first, last):
        slot = item(sieve.candidates, source, index)
        l = sieve.station[slot]
        group = stations.group[l]
        trace = sieve.totals[depth, 0] - _trace_drop(sieve, top, slot) + sieve.widest[group]
        limit = min(sieve.totals[depth, 1] - sieve.cost[l] + cheapest, sieve.totals[depth, 2])
        hopeless = kappa * max(trace, 0.0) >= limit
        sieve.candidates[depth, kept] = slot
        kept += (sieve.quota[group] > 0) & (not hopeless)
    sieve.cursor[depth, 0], sieve.cursor[depth, 1] = 0, kept


@merged
def _trace_drop(sieve: Sieve, top: int, slot: int) -> float:
    """tr((I + T)⁻¹U) on one station's block: what waking it takes from tr M."""
    t, u, a = sieve.t, sieve.u, sieve.first_row[slot]
    size, row = sieve.first_row[slot + 1] - a, top + a
    if size == 2:
        t00, t01, t11 = 1 + item(t, row, a).real, item(t, row, a + 1), 1 + item(t, row + 1, a + 1).real
        u00, u01, u11 = item(u, row, a).real, item(u, row, a + 1), item(u, row + 1, a + 1).real
        cross = t01.real * u01.real + t01.imag * u01.imag
        return (u00 * t11 + u11 * t00 - 2 * cross) / (t00 * t11 - t01.real * t01.real - t01.imag * t01.imag)
    for i in range(size):
        for j in range(i, size):
            sieve.blocks[0, i, j], sieve.blocks[1, i, j] = item(t, row + i, a + j), item(u, row + i, a + j)
        sieve.blocks[0, i, i] += 1
    return trace_of_quotient(sieve.blocks[0], sieve.blocks[1], size)


@inlined
def _wake(sieve: Sieve, depth: int, deeper: int, index: int, count: int, blocks_only: bool) -> float:
    """Wake a candidate: write T and U of the later candidates at depth `deeper`. Returns the drop in tr M."""
    t, u, first_row = sieve.t, sieve.u, sieve.first_row
    source, goal = depth * len(sieve.products), deeper * len(sieve.products)
    slot, end = (
        item(sieve.candidates, depth, index),
        first_row[item(sieve.candidates, depth, count - 1) + 1],
    )
    drop = 0.0
    for a in range(first_row[slot], first_row[slot + 1]):
        pivot = source + a
        scale, own = 1 / (1 + item(t, pivot, a).real), item(u, pivot, a).real
        drop += scale * own
        for later in range(index, count):
            other = item(sieve.candidates, depth, later)
            stop = first_row[other + 1] if blocks_only and later > index else end
            for i in range(max(a + 1, first_row[other]), first_row[other + 1]):
                ta, ua = item(t, pivot, i), item(u, pivot, i)
                alpha = complex(-scale * ta.real, scale * ta.imag)
                beta = complex(-scale * (ua.real + alpha.real * own), scale * (ua.imag - alpha.imag * own))
                for j in range(i & -COMPLEXES, stop, COMPLEXES):
                    along = load(t, pivot, j)
                    updated = add_scaled(load(u, source + i, j), alpha, load(u, pivot, j))
                    store(u, goal + i, j, add_scaled(updated, beta, along))
                    store(t, goal + i, j, add_scaled(load(t, source + i, j), alpha, along))
        source = goal
    return drop
