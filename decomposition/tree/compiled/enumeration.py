"""Screen every completion of a node, by updates of low rank, when antennas are as scarce as can be.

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
# The most completions that are worth a screen: before the node's relaxation is tried, and after. The
# second row is for nodes with more antennas than users, where the screen is looser.
REACH = np.array([[3e3, 1e5], [250.0, 2500.0]])
SHARPNESS = 50.0  # κ over the amplifier power that the cutoff leaves


class Screen(NamedTuple):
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


def make_screen(problem: KernelProblem, group: np.ndarray, units: Units) -> Screen:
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
    return Screen(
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
def patterns_to_screen(screen: Screen, stations: Stations, node: Node) -> float:
    """The number of the node's completions, or 0 if they are better left to the tree."""
    if not len(screen.products):
        return 0.0
    patterns, depth, antennas = 1.0, 0, 0
    for group in range(len(screen.quota)):
        if node.least[group] < node.most[group]:
            return 0.0
        screen.quota[group] = quota = int(node.most[group]) - stations.counts[group, 1]
        for chosen in range(quota):
            patterns *= (stations.counts[group, 2] - chosen) / (chosen + 1)
        depth += quota
        antennas += quota * screen.widest[group]
    for l in range(len(node.state)):
        antennas += (node.state[l] == AWAKE) * (screen.first_antenna[l + 1] - screen.first_antenna[l])
    fits = 0 < depth <= MAX_DEPTH and antennas <= screen.users + SPARE_ANTENNAS
    is_due = node.head[RELAXED] > 0 or node.head[STEPS] == 0
    reach = REACH[int(antennas > screen.users), int(node.head[RELAXED])]
    return patterns if fits and is_due and patterns <= reach else 0.0


@compiled
def find_survivors(screen: Screen, stations: Stations, node: Node, cutoff: float) -> int:
    """List the completions that may cost less than `cutoff`. Returns their number, or −1 for too many."""
    awake, slots = _fill_slots(screen, node)
    picks, to_come, cheapest, budget = 0, 0, np.inf, cutoff
    for group in range(len(screen.quota)):
        picks += screen.quota[group]
        to_come += screen.quota[group] * screen.widest[group]
    for slot in range(slots):
        cost = screen.cost[screen.station[slot]]
        budget, cheapest = (budget - cost, cheapest) if slot < awake else (budget, min(cheapest, cost))
    budget -= picks * cheapest
    screen.totals[:, 2] = capped = (1 + 1e-9) * _capped_power(screen, awake, slots, picks)
    if min(budget, capped) <= 0:
        return 0
    kappa = SHARPNESS * min(budget, capped)
    rounding = _load_products(screen, slots, kappa)
    if not rounding < 0.5 / SHARPNESS:
        return -1
    for slot in range(slots):
        screen.candidates[0, slot] = slot
    trace, top = float(screen.users), np.int64(0)  # a literal 0 would compile the callees twice
    for slot in range(awake):
        trace -= _wake(screen, top, top, slot, slots, top > 0)
    screen.totals[0, 0], screen.totals[0, 1] = trace - to_come - rounding, budget
    _shortlist(screen, stations, top, top, awake, slots, kappa, cheapest)
    return _walk(screen, stations, picks, kappa, cheapest)


@merged
def _fill_slots(screen: Screen, node: Node) -> tuple[int, int]:
    """The awake stations and then the free ones, most useful first. Returns where each kind ends."""
    slots: Any = np.int64(0)  # a literal 0 would compile what it is passed to twice
    for l in range(len(node.state)):
        if node.state[l] == AWAKE:
            screen.station[slots] = l
            slots += 1
    awake = slots
    for l in range(len(node.state)):
        if node.state[l] == FREE:
            slot = slots
            while slot > awake and node.pull[screen.station[slot - 1]] < node.pull[l]:
                screen.station[slot] = screen.station[slot - 1]
                slot -= 1
            screen.station[slot] = l
            slots += 1
    row = 0
    for slot in range(slots):
        l = screen.station[slot]
        for antenna in range(screen.first_antenna[l], screen.first_antenna[l + 1]):
            screen.antenna[row] = antenna
            row += 1
        screen.first_row[slot + 1] = row
    return awake, slots


@merged
def _capped_power(screen: Screen, awake: int, slots: int, picks: int) -> float:
    """The most that a completion's amplifiers can draw."""
    total = largest = 0.0
    for slot in range(slots):
        power = screen.most_draw[screen.station[slot]]
        total, largest = (total + power, largest) if slot < awake else (total, max(largest, power))
    return min(total + picks * largest, screen.most_power)


@merged
def _load_products(screen: Screen, slots: int, kappa: float) -> float:
    """T = U = FFᴴ, for M = I. Returns an allowance for the rounding in tr M."""
    rows, total = screen.first_row[slots], 0.0
    for i in range(rows):
        for j in range(i & -COMPLEXES, rows):
            screen.t[i, j] = screen.u[i, j] = kappa * item(
                screen.products, screen.antenna[i], screen.antenna[j]
            )
        total += screen.t[i, i].real
    return 1e-9 + 4e-15 * total


@merged
def _walk(screen: Screen, stations: Stations, picks: int, kappa: float, cheapest: float) -> int:
    """Depth first through the shortlists, each station followed only by later ones."""
    cursor, totals, depth, found = screen.cursor, screen.totals, np.int64(0), 0
    while depth >= 0:
        tried, count = cursor[depth, 0], cursor[depth, 1]
        if count - tried < picks - depth:
            depth -= 1
            if depth >= 0:
                screen.quota[stations.group[_picked(screen, depth)]] += 1
            continue
        cursor[depth, 0] += 1
        if depth == picks - 1:
            if found == MAX_SURVIVORS:
                return -1
            for level in range(picks):
                screen.survivors[found, level] = _picked(screen, level)
            screen.survivors[found, picks] = -1
            found += 1
            continue
        l = _picked(screen, depth)
        screen.quota[stations.group[l]] -= 1
        drop = _wake(screen, depth, depth + 1, tried, count, depth == picks - 2)
        totals[depth + 1, 0] = totals[depth, 0] - drop + screen.widest[stations.group[l]]
        totals[depth + 1, 1] = totals[depth, 1] - screen.cost[l] + cheapest
        _shortlist(screen, stations, depth, depth + 1, tried + 1, count, kappa, cheapest)
        depth += 1
    return found


@merged
def _picked(screen: Screen, depth: int) -> int:
    return screen.station[screen.candidates[depth, screen.cursor[depth, 0] - 1]]


@inlined
def _shortlist(
    screen: Screen,
    stations: Stations,
    source: int,
    depth: int,
    first: int,
    last: int,
    kappa: float,
    cheapest: float,
) -> None:
    """Keep, of the candidates at depth `source`, those that can still be part of a good pattern."""
    kept, top = 0, depth * len(screen.products)
    for index in range(first, last):
        slot = item(screen.candidates, source, index)
        l = screen.station[slot]
        group = stations.group[l]
        trace = screen.totals[depth, 0] - _trace_drop(screen, top, slot) + screen.widest[group]
        limit = min(screen.totals[depth, 1] - screen.cost[l] + cheapest, screen.totals[depth, 2])
        hopeless = kappa * max(trace, 0.0) >= limit
        screen.candidates[depth, kept] = slot
        kept += (screen.quota[group] > 0) & (not hopeless)
    screen.cursor[depth, 0], screen.cursor[depth, 1] = 0, kept


@merged
def _trace_drop(screen: Screen, top: int, slot: int) -> float:
    """tr((I + T)⁻¹U) on one station's block: what waking it takes from tr M."""
    t, u, a = screen.t, screen.u, screen.first_row[slot]
    size, row = screen.first_row[slot + 1] - a, top + a
    if size == 2:
        t00, t01, t11 = 1 + item(t, row, a).real, item(t, row, a + 1), 1 + item(t, row + 1, a + 1).real
        u00, u01, u11 = item(u, row, a).real, item(u, row, a + 1), item(u, row + 1, a + 1).real
        cross = t01.real * u01.real + t01.imag * u01.imag
        return (u00 * t11 + u11 * t00 - 2 * cross) / (t00 * t11 - t01.real * t01.real - t01.imag * t01.imag)
    for i in range(size):
        for j in range(i, size):
            screen.blocks[0, i, j], screen.blocks[1, i, j] = item(t, row + i, a + j), item(u, row + i, a + j)
        screen.blocks[0, i, i] += 1
    return trace_of_quotient(screen.blocks[0], screen.blocks[1], size)


@inlined
def _wake(screen: Screen, depth: int, deeper: int, index: int, count: int, blocks_only: bool) -> float:
    """Wake a candidate: write T and U of the later candidates at depth `deeper`. Returns the drop in tr M."""
    t, u, first_row = screen.t, screen.u, screen.first_row
    source, goal = depth * len(screen.products), deeper * len(screen.products)
    slot, end = (
        item(screen.candidates, depth, index),
        first_row[item(screen.candidates, depth, count - 1) + 1],
    )
    drop = 0.0
    for a in range(first_row[slot], first_row[slot + 1]):
        pivot = source + a
        scale, own = 1 / (1 + item(t, pivot, a).real), item(u, pivot, a).real
        drop += scale * own
        for later in range(index, count):
            other = item(screen.candidates, depth, later)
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
