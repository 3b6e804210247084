"""The compiled depth-first search of a non-coherent network: `dive.py` with the bound of `location.py`.

A node's `q` holds its uplink powers and then its offers. A child starts from both, since putting a station
to sleep only raises the needs.
"""

from __future__ import annotations

import math

import numpy as np

from hetbeam.decomposition.tree.compiled.bounding import fix_by_reduced_cost
from hetbeam.decomposition.tree.compiled.branching import branch
from hetbeam.decomposition.tree.compiled.location import location_bound, step_offers
from hetbeam.decomposition.tree.compiled.needs import Uplink, settle, sweep
from hetbeam.decomposition.tree.compiled.node import (
    ASLEEP,
    AWAKE,
    BOUND,
    FREE,
    PATIENCE,
    RELAXED,
    STEPS,
    Node,
    Stations,
    unpack,
)
from hetbeam.decomposition.tree.compiled.propagation import propagate
from hetbeam.kernel.jit import entry_point, merged

MAX_STEPS = 8
SETTLED = 1.3  # a node is split once no uplink power grows by more than this factor in a sweep
OFFER_STEPS = 3  # after each sweep
LONGEST_STEP = 1.0  # of an offer, as a share of it
CEILING_MARGIN = 1e-9  # relative: far above the rounding of a ceiling and of a bound
COOLING = 0.985  # of that length, with each step of a node


@entry_point
def dive_noncoherent(
    uplink: Uplink,
    stations: Stations,
    scratch: np.ndarray,
    stack: np.ndarray,
    size: int,
    cutoff: float,
    max_work: float,
    max_nodes: int,
    most_power: float,
) -> tuple[int, bool, int, float, float]:
    """As `dive`, with the work counted in sweeps. No plan's amplifiers draw more than `most_power`."""
    nodes, work, closed = 0, 0.0, np.inf
    while size and size < len(stack) and work < max_work and nodes < max_nodes:
        node = unpack(stack[size - 1], stations)
        free = propagate(stations, node)
        if free < 0 or node.head[BOUND] >= cutoff:
            closed = min(closed, np.inf if free < 0 else node.head[BOUND])
            size, nodes = size - 1, nodes + 1
            continue
        for l in range(len(node.state)):
            stations.weight[l] = 0.0 if node.state[l] == ASLEEP else stations.price[l]
        # A bound above what any plan under the node can cost proves that there is none.
        ceiling = most_power + _most_wake_cost(stations, node)
        limit = min(cutoff, ceiling + CEILING_MARGIN * (abs(ceiling) + most_power))
        if node.head[BOUND] >= limit:
            node.head[BOUND] = np.inf
        elif not free:
            work += _bound_leaf(uplink, stations, node, limit)
            if node.head[BOUND] < limit:
                return size, True, nodes + 1, work, closed
        elif node.head[RELAXED]:
            branch(stations, stack, size - 1)
            size, nodes = size + 1, nodes + 1
        else:
            work += 2
            discarded = _step(uplink, stations, node, scratch, limit)
            closed = min(closed, discarded if limit == cutoff else np.inf)
    return size, False, nodes, work, closed


@merged
def _most_wake_cost(stations: Stations, node: Node) -> float:
    total = 0.0
    for group in range(len(stations.counts)):
        dearest = 0.0
        for l in range(len(node.state)):
            if stations.group[l] == group and node.state[l] == AWAKE:
                total += stations.cost[l]
            elif stations.group[l] == group and node.state[l] == FREE:
                dearest = max(dearest, stations.cost[l])
        total += dearest * (node.most[group] - stations.counts[group, 1])
    return total


@merged
def _bound_leaf(uplink: Uplink, stations: Stations, node: Node, cutoff: float) -> float:
    """Returns the work done. RELAXED is set if the bound is close to the leaf's cost."""
    wake_cost = 0.0
    for l in range(len(node.state)):
        wake_cost += node.state[l] * stations.cost[l]
    q = node.q[: len(uplink.target)]
    bound, is_close, sweeps = settle(uplink, stations.weight, q, cutoff - wake_cost)
    node.head[RELAXED] = is_close
    node.head[BOUND] = max(node.head[BOUND], wake_cost + bound)
    return 0.5 * sweeps


@merged
def _step(uplink: Uplink, stations: Stations, node: Node, scratch: np.ndarray, cutoff: float) -> float:
    """Raise the uplink powers once and improve the offers. Returns the least bound that was cut off."""
    users = len(uplink.target)
    q, offers = node.q[:users], node.q[users:]
    node.head[STEPS] = steps = node.head[STEPS] + 1
    sweep(uplink, stations.weight, q)
    growth = 1.0
    for k in range(users):
        if uplink.least[k] == np.inf:
            node.head[BOUND] = np.inf
            return np.inf
        growth = max(growth, uplink.least[k] / q[k])
        q[k] = max(q[k], uplink.least[k])
        offers[k] = max(offers[k], q[k])
    value, longest = 0.0, LONGEST_STEP * math.exp(steps * math.log(COOLING))
    for _ in range(OFFER_STEPS):
        value = location_bound(uplink, stations, node, offers, scratch)
        node.head[BOUND] = max(node.head[BOUND], value)
        if value >= cutoff:
            return np.inf
        if not step_offers(uplink, stations, node, offers, 2 * (cutoff - value), longest, scratch[0]):
            break
    if steps >= node.head[PATIENCE] and (growth < SETTLED or steps >= MAX_STEPS):
        node.head[RELAXED] = 1
        _score_stations(uplink, node)
    return fix_by_reduced_cost(stations, node, value, cutoff)


@merged
def _score_stations(uplink: Uplink, node: Node) -> None:
    """What a station's users would lose without it. Roots keep one weak user from deciding alone."""
    for l in range(len(node.state)):
        node.score[l] = 0
    for k in range(len(uplink.target)):
        second = np.inf
        for l in range(len(node.state)):
            if node.state[l] != ASLEEP and l != uplink.server[k]:
                second = min(second, uplink.needs[l, k])
        node.score[uplink.server[k]] += math.sqrt(second) - math.sqrt(uplink.least[k])
