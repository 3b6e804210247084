"""A node's bound from one cut. For any t ≥ 0 and any multipliers ν of the rows,

    cost ≥ tc + Σᵢ νᵢ sideᵢ + Σₗ aₗdₗ,    dₗ = costₗ − φₗ(tgₗ) − (Aᵀν)ₗ,

where sideᵢ is the row's lower side if νᵢ > 0 and its upper side otherwise.
"""

from __future__ import annotations

import math

import numpy as np

from hetbeam.decomposition.tree.compiled.node import ASLEEP, AWAKE, BOUND, FREE, Node, Stations
from hetbeam.kernel.jit import compiled, inlined, merged

ROUNDING = 1e-14  # of the bound, relative to the sum of its terms' moduli


@inlined
def saving(stations: Stations, node: Node, l: int, t: float) -> float:
    """φₗ(tg): the sum over the station's units of max (tgr − price·r²), where 0 ≤ r ≤ √cap."""
    total = 0.0
    for u in range(np.uint64(stations.first_unit[l]), np.uint64(stations.first_unit[l + 1])):
        g, price = t * node.g[u], stations.price[u]
        r = min(g / (2 * price), stations.amplitude[u])
        total += r * (g - price * r)
    return total


@compiled
def raise_bound(stations: Stations, node: Node, c: float, constant: float, t: float, cutoff: float) -> float:
    """Search ν, and t from the given one, and raise the node's bound, to which `constant` is added.

    Returns the last value, whose d stays in `reduced`.
    """
    for row in range(len(node.multiplier)):
        stations.multiplier[row] = node.multiplier[row]
    low, high, value = 0.0, np.inf, -np.inf
    for _ in range(4):
        value = _lagrangian(stations, node, c, t) + constant - ROUNDING * abs(constant)
        if value > node.head[BOUND]:
            node.head[BOUND] = value
        best = _best_scale(stations, node, c, t)
        if value >= cutoff or abs(best - t) < 0.02 * t:
            break
        low, high = (t, high) if best > t else (low, t)
        t = best if low < best < high else math.sqrt(low * high)
    return value


@compiled
def fix_by_reduced_cost(stations: Stations, node: Node, value: float, cutoff: float) -> float:
    """Fix each station whose other state would cost `cutoff` or more. Returns the least such cost."""
    d, closed = stations.reduced, np.inf
    for group in range(len(stations.counts)):
        chosen, to_wake, to_sleep = stations.counts[group, 1], np.inf, np.inf
        for l in range(len(d)):
            if node.state[l] == FREE and stations.group[l] == group:
                chosen += d[l] < 0
                to_wake, to_sleep = (
                    (to_wake, min(to_sleep, -d[l])) if d[l] < 0 else (min(to_wake, d[l]), to_sleep)
                )
        # When the group's count allows no change, a second station must change the other way.
        to_wake = to_wake if chosen <= node.least[group] else 0.0
        to_sleep = to_sleep if chosen >= node.most[group] else 0.0
        for l in range(len(d)):
            if node.state[l] == FREE and stations.group[l] == group:
                other = value + (to_wake - d[l] if d[l] < 0 else to_sleep + d[l])
                if other >= cutoff:
                    node.state[l] = AWAKE if d[l] < 0 else ASLEEP
                    closed = min(closed, other)
    return closed


@merged
def _lagrangian(stations: Stations, node: Node, c: float, t: float) -> float:
    for l in range(len(node.state)):
        stations.reduced[l] = stations.cost[l] - saving(stations, node, l, t)
    return with_rows(stations, node, t * c)


@merged
def with_rows(stations: Stations, node: Node, constant: float) -> float:
    """The least of constant + Σ aₗdₗ below the node, by improving ν. It takes and leaves d in `reduced`."""
    d, nu = stations.reduced, stations.multiplier
    value = size = constant
    for row in range(len(nu)):
        if nu[row]:
            size += abs(nu[row]) * len(d)
            for l in range(len(d)):
                d[l] -= nu[row] * stations.matrix[row, l]
    groups = len(stations.counts)
    for turn in range(len(nu) + groups if len(nu) > groups else groups):
        _best_multiplier(stations, node, turn % len(nu))
    for row in range(len(nu)):
        term = nu[row] * (node.least[row] if nu[row] > 0 else node.most[row])
        value += term
        size += abs(term)
    for l in range(len(d)):
        if node.state[l] == AWAKE or (node.state[l] == FREE and d[l] < 0):
            value += d[l]
            size += abs(d[l]) + abs(stations.cost[l])
    return value - ROUNDING * size


@merged
def _best_scale(stations: Stations, node: Node, c: float, t: float) -> float:
    """A Newton step in t for the pattern that d chooses: exact unless a cap starts or stops binding."""
    capped = slope = 0.0
    for l in range(len(node.state)):
        if node.state[l] == AWAKE or (node.state[l] == FREE and stations.reduced[l] <= 0):
            for u in range(stations.first_unit[l], stations.first_unit[l + 1]):
                rate = node.g[u] / (2 * stations.price[u])
                if t * rate < stations.amplitude[u]:
                    slope += node.g[u] * rate
                else:
                    capped += node.g[u] * stations.amplitude[u]
    return max(t / 4, (c - capped) / slope if c - capped < 64 * t * slope else 64 * t)


@merged
def _best_multiplier(stations: Stations, node: Node, row: int) -> None:
    """Maximise over one ν. The slope falls by |Aₗ| where dₗ changes sign, and by most − least at 0."""
    d, old = stations.reduced, stations.multiplier[row]
    points, drops = stations.pairs[0], stations.pairs[1]
    points[0], drops[0] = 0.0, node.most[row] - node.least[row]
    count, slope, activity = 1, node.most[row], 0.0
    for l in range(len(d)):
        entry = stations.matrix[row, l]
        if node.state[l] == AWAKE:
            slope -= entry
            activity += entry
        elif node.state[l] == FREE and entry:
            points[count], drops[count] = old + d[l] / entry, abs(entry)
            count += 1
            slope -= min(entry, 0.0)
            activity += entry * (d[l] < 0)
    if old == 0 and node.least[row] <= activity <= node.most[row]:
        return
    new = weighted_quantile(points, drops, count, slope)
    stations.multiplier[row] = new
    for l in range(len(d)):
        d[l] -= (new - old) * stations.matrix[row, l]


@merged
def weighted_quantile(points: np.ndarray, weights: np.ndarray, count: int, level: float) -> float:
    """Where the weights of the points so far reach `level`: midway to the next, if they do so exactly."""
    above = np.inf
    while True:
        pivot, below, equal, beyond = points[count // 2], 0.0, 0.0, np.inf
        lower = 0
        for i in range(count):
            lower += points[i] < pivot
            below += weights[i] if points[i] < pivot else 0.0
            equal += weights[i] if points[i] == pivot else 0.0
            beyond = min(beyond, points[i] if points[i] > pivot else np.inf)
        if lower and below >= level:
            above, side = pivot, -1.0
        elif below + equal < level and beyond < np.inf:
            level, side = level - below - equal, 1.0
        else:
            above = min(above, beyond)
            return (pivot + above) / 2 if below + equal == level and above < np.inf else pivot
        kept = 0
        for i in range(count):
            points[kept], weights[kept] = points[i], weights[i]
            kept += side * (points[kept] - pivot) > 0
        count = kept
