"""The compiled depth-first search. It works on a stack of nodes for a moment, and hands the rest back."""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.tree.compiled.bounding import fix_by_reduced_cost, raise_bound
from hetbeam.decomposition.tree.compiled.branching import branch, score_stations
from hetbeam.decomposition.tree.compiled.enumeration import find_survivors, patterns_to_sieve
from hetbeam.decomposition.tree.compiled.node import (
    BOUND,
    PATIENCE,
    RELAXED,
    STEPS,
    Node,
    Stations,
    copy_as_child,
    unpack,
)
from hetbeam.decomposition.tree.compiled.pricing import (
    Pricing,
    move_duals,
    place_receivers,
    plan_steps,
    receivers_allowance,
    receivers_term,
    set_prices,
)
from hetbeam.decomposition.tree.compiled.propagation import propagate
from hetbeam.decomposition.tree.compiled.relaxation import aim, move
from hetbeam.decomposition.tree.compiled.sieve import MAX_SURVIVORS, Sieve
from hetbeam.kernel.jit import entry_point, merged
from hetbeam.kernel.quick import Kernel, quick_cut

HEADROOM = MAX_SURVIVORS + 1  # the most that one step adds to the stack
MAX_STEPS = 8
MAX_LEAF_STEPS = 40
TOLERANCE = 0.15  # in log SINR. The bound's error is of the second order.
LEAF_TOLERANCE = 1e-5
LEAF_ERROR = 1e-3  # in a cap or a power row, at which a leaf is left to the exact solve
NODE_OVERLOAD = 0.1  # of a power row, beyond which a node's relaxed cost says too little to stop at


@entry_point
def dive(
    kernel: Kernel,
    stations: Stations,
    pricing: Pricing,
    sieve: Sieve,
    stack: np.ndarray,
    size: int,
    cutoff: float,
    max_work: float,
    max_nodes: int,
) -> tuple[int, bool, int, float, float]:
    """Search below the stack's first `size` records for a pattern that may cost less than `cutoff`.

    Returns the stack's size, whether such a pattern is on top, the nodes finished, the work done
    in evaluations, and the least bound of all that was discarded.
    """
    nodes, work, closed = 0, 0.0, np.inf
    while size and size + HEADROOM <= len(stack) and work < max_work and nodes < max_nodes:
        node = unpack(stack[size - 1], stations)
        free = propagate(stations, node)
        if free < 0 or node.head[BOUND] >= cutoff:
            closed = min(closed, np.inf if free < 0 else node.head[BOUND])
            size, nodes = size - 1, nodes + 1
            continue
        relaxed = node.head[RELAXED] > 0
        patterns = patterns_to_sieve(sieve, stations, node, cutoff)
        if patterns:
            survivors, sieved = find_survivors(sieve, stations, node, patterns, cutoff)
            work += sieved
            if survivors >= 0:
                _push_survivors(sieve, stations, stack, size - 1, survivors)
                size, nodes, closed = size - 1 + survivors, nodes + 1, min(closed, cutoff)
                continue
        if relaxed and free:
            branch(stations, stack, size - 1)
            size, nodes = size + 1, nodes + 1
            continue
        work += 1
        finished, discarded = _step(kernel, stations, pricing, node, free, cutoff)
        closed = min(closed, discarded)
        if finished and not free:
            return size, True, nodes + 1, work, closed
        if finished:
            node.head[RELAXED] = 1
            score_stations(kernel, stations, node)
    return size, False, nodes, work, closed


@merged
def _step(
    kernel: Kernel, stations: Stations, pricing: Pricing, node: Node, free: int, cutoff: float
) -> tuple[bool, float]:
    """Evaluate the relaxation once.

    Returns whether further steps are unlikely to close the node, and the least bound that was cut off.
    """
    steps, patience = node.head[STEPS] + 1, node.head[PATIENCE]
    constant = set_prices(pricing, stations, node, 0.0) if len(node.duals) else 0.0
    place_receivers(pricing, node)
    move(stations, node)
    node.head[STEPS] = steps
    tolerance = LEAF_TOLERANCE if steps > 1 and not free else TOLERANCE / 10 if patience else TOLERANCE
    c = quick_cut(kernel, stations.weight, node.q, node.g, tolerance)
    t, excess = _rescale(stations, node, c, receivers_term(pricing, kernel, node))
    size = t * c
    c = size - receivers_allowance(pricing, kernel, node, t) if t else 0.0
    estimate = aim(stations, node, c) + constant
    if not size > 0:
        return steps >= 3, np.inf
    value = raise_bound(stations, node, c, constant, 1.0, cutoff)
    if node.head[BOUND] >= cutoff:
        return False, np.inf
    discarded = fix_by_reduced_cost(stations, node, value, cutoff)
    gain = overload = 0.0
    if len(node.duals):
        gain, overload = plan_steps(pricing, stations, node, size)
        discarded = min(discarded, move_duals(pricing, stations, node, c, value, cutoff))
        if node.head[BOUND] >= cutoff:
            return False, discarded
    if not free:
        error = max(excess, overload, 10 * gain / size)
        return steps >= MAX_LEAF_STEPS or (steps > 1 and error < LEAF_ERROR), discarded
    estimate += 2 * gain
    if steps < patience and estimate - node.head[BOUND] > 1e-3 * size:
        return False, discarded
    return steps >= MAX_STEPS or (estimate < cutoff and overload < NODE_OVERLOAD), discarded


@merged
def _rescale(stations: Stations, node: Node, c: float, total: float) -> tuple[float, float]:
    """Scale the cut to be at its best at the kernel's weights. Returns the factor and the caps' error."""
    excess = 0.0
    for u in range(len(node.g)):
        total += max(stations.weight[u], 0.0) * node.g[u] ** 2
    t = 2 * c / total
    if not 0 < t < np.inf:
        for u in range(len(node.g)):
            node.g[u] = node.g[u] if node.g[u] < np.inf else 0.0
        return 0.0, 0.0
    for l in range(len(node.a)):
        for u in range(stations.first_unit[l], stations.first_unit[l + 1]):
            node.g[u] *= t
            if stations.weight[u] > 0:
                price = max(stations.price[u], node.g[u] / (2 * stations.amplitude[u]))
                excess = max(excess, abs(stations.weight[u] * price / node.a[l] - 1))
    return t, excess


@merged
def _push_survivors(sieve: Sieve, stations: Stations, stack: np.ndarray, top: int, survivors: int) -> None:
    """Replace the top node by one leaf for each survivor."""
    for number in range(survivors - 1, -1, -1):
        copy_as_child(stack, top, top + number)
        leaf = unpack(stack[top + number], stations)
        for l in range(len(leaf.state)):
            leaf.state[l] = sieve.survivors[number, l]
