"""One step towards the optimum of a node's continuous relaxation. No bound depends on its accuracy."""

from __future__ import annotations

import math

import numpy as np

from hetbeam.decomposition.tree.compiled.bounding import saving
from hetbeam.decomposition.tree.compiled.node import ASLEEP, FREE, STEPS, Node, Stations
from hetbeam.kernel.jit import compiled, merged

SMALLEST_SHARE = 0.01  # of a free station: from 0 it could never grow back


@compiled
def move(stations: Stations, node: Node) -> None:
    """Minimise Σₗ (costₗaₗ + pullₗ/aₗ) on the rows, and set the kernel's weights from the new a.

    With the rows' multipliers ν, that is aₗ = min(1, √(pullₗ/netₗ)), where net = cost − Aᵀν.
    """
    net, size = stations.reduced, len(node.a)
    for l in range(size):
        net[l] = stations.cost[l]
    for row in range(len(node.multiplier)):
        if node.multiplier[row]:
            for l in range(size):
                net[l] -= node.multiplier[row] * stations.matrix[row, l]
    for _ in range(4):
        moved = 0
        for row in range(len(node.multiplier)):
            moved += _balance(stations, node, row)
        if not moved or len(node.multiplier) == len(stations.counts):
            break
    for l in range(size):
        a = node.state[l]
        if a == FREE:
            a = max(SMALLEST_SHARE, math.sqrt(node.pull[l] / net[l])) if net[l] > node.pull[l] else 1.0
        # Until the next cut, pull holds the step just taken, which `aim` carries on as momentum.
        node.pull[l] = min(2.0, max(0.5, a / node.a[l])) if node.head[STEPS] else 1.0
        node.a[l] = a
        for u in range(stations.first_unit[l], stations.first_unit[l + 1]):
            # A binding cap raises the price to g/(2√cap).
            g, price, amplitude = node.g[u], stations.price[u], stations.amplitude[u]
            weight = 2 * amplitude / g if g > 2 * price * amplitude else (amplitude > 0) / price
            stations.weight[u] = -1.0 if a == ASLEEP else a * weight


@compiled
def aim(stations: Stations, node: Node, c: float) -> float:
    """Set the next step's pull from the cut. Returns the cut's estimate of the cost at a."""
    estimate = c
    for l in range(len(node.a)):
        saved = saving(stations, node, l, 1.0)
        estimate += node.a[l] * (stations.cost[l] - saved)
        node.pull[l] = node.pull[l] * node.a[l] ** 2 * saved + 1e-200
    return estimate


@merged
def _balance(stations: Stations, node: Node, row: int) -> bool:
    """Move one multiplier until its row holds, or to 0, by Newton's method within a bracket."""
    old = nu = node.multiplier[row]
    low, high = -np.inf, np.inf
    for _ in range(30):
        activity, slope, partial, rise, fall = _response(stations, node, row, nu - old)
        least, most = node.least[row], node.most[row]
        goal = least if nu > 0 else most if nu < 0 else min(max(activity, least), most)
        missing = goal - activity
        if abs(missing) <= 0.01:
            break
        low, high = (nu, high) if missing > 0 else (low, nu)
        if slope > 0 and (partial + missing) * partial > 0:
            # Newton on 1/partial², which is linear in ν when the stations' net costs are equal.
            step = partial / (2 * slope) * (1 - (partial / (partial + missing)) ** 2)
        else:
            step = rise if missing > 0 else -fall
            step = step if abs(step) < np.inf else missing / slope
        if not abs(step) < np.inf:
            nu = 0.0 if nu * missing < 0 else nu
            break
        nu = 0.0 if nu * (nu + step) < 0 and low < 0 < high else nu + step
        if not low < nu < high:
            if high - low == np.inf:
                break
            nu = (low + high) / 2
    if nu != old:
        node.multiplier[row] = nu
        for l in range(len(node.a)):
            stations.reduced[l] -= (nu - old) * stations.matrix[row, l]
    return nu != old


@merged
def _response(
    stations: Stations, node: Node, row: int, shift: float
) -> tuple[float, float, float, float, float]:
    """A row's activity once its multiplier is shifted, and what is needed to choose the next shift.

    That is the slope, the fractional stations' part of the activity, and the rise and the fall
    of the multiplier that bring the nearest saturated station down to ½.
    """
    whole = slope = partial = 0.0
    rise = fall = np.inf
    for l in range(len(node.a)):
        entry = stations.matrix[row, l]
        if entry == 0 or node.state[l] == ASLEEP:
            continue
        net = stations.reduced[l] - shift * entry
        if node.state[l] == FREE and net > node.pull[l]:
            inverse = 1 / net
            share = entry * math.sqrt(node.pull[l] * inverse)
            partial += share
            slope += share * entry * inverse / 2
            continue
        whole += entry
        if node.state[l] == FREE:
            distance = (4 * node.pull[l] - net + 1e-15 * abs(stations.cost[l])) / abs(entry)
            rise, fall = (min(rise, distance), fall) if entry < 0 else (rise, min(fall, distance))
    return whole + partial, slope, partial, rise, fall
