"""A node's bound in a non-coherent network, as facility location.

With every station that may still wake, the uplink powers q are below those of any pattern under the node,
and so are the needs. Each user pays its least need over the awake stations. So for any offers v,

    cost ≥ Σₖ vₖ + Σₗ aₗ (costₗ − profitₗ),    profitₗ = μₗcapₗ + Σₖ max(0, vₖ − needₗₖ − μₗ·aloneₗₖ),

where μₗ ≥ 0 is a price on the cap, which raises a need by at least μₗ times the link's power without
interference. The rows' multipliers enter as in `bounding.py`, and subgradient steps improve v.
"""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.tree.compiled.bounding import weighted_quantile, with_rows
from hetbeam.decomposition.tree.compiled.needs import Uplink
from hetbeam.decomposition.tree.compiled.node import ASLEEP, AWAKE, FREE, Node, Stations
from hetbeam.kernel.jit import compiled, merged

MEMORY = 0.2  # the newest pattern's share in `node.a`, which guides branching and rounding
TIE = 1e-9  # within it, a user is the one at whom a cap is used up


@compiled
def location_bound(
    uplink: Uplink, stations: Stations, node: Node, offers: np.ndarray, scratch: np.ndarray
) -> float:
    """The bound of these offers. It leaves each station's μ in `node.g` and its reduced cost in `reduced`."""
    total = 0.0
    for k in range(len(offers)):
        total += offers[k]
    for l in range(len(node.state)):
        profit = 0.0
        if node.state[l] != ASLEEP:
            profit = _profit(uplink, node, l, offers, scratch)
        stations.reduced[l] = stations.cost[l] - profit
    for row in range(len(node.multiplier)):
        stations.multiplier[row] = node.multiplier[row]
    return with_rows(stations, node, total)


@merged
def _profit(uplink: Uplink, node: Node, l: int, offers: np.ndarray, scratch: np.ndarray) -> float:
    profit = power = 0.0
    for k in range(uplink.users[l, 0], uplink.users[l, 1]):
        margin = offers[k] - uplink.needs[l, k]
        profit += max(margin, 0.0)
        power += uplink.alone[l, k] if margin > 0 else 0.0
    node.g[l] = 0
    if power <= uplink.cap[l]:
        return profit
    # A knapsack: μ is the margin for each watt of the user at whom the cap is used up.
    count = 0
    for k in range(uplink.users[l, 0], uplink.users[l, 1]):
        if offers[k] > uplink.needs[l, k]:
            scratch[0, count] = (uplink.needs[l, k] - offers[k]) / uplink.alone[l, k]
            scratch[1, count] = uplink.alone[l, k]
            count += 1
    node.g[l] = mu = -weighted_quantile(scratch[0], scratch[1], count, uplink.cap[l])
    profit = mu * uplink.cap[l]
    for k in range(uplink.users[l, 0], uplink.users[l, 1]):
        if offers[k] > uplink.needs[l, k]:
            profit += max(offers[k] - uplink.needs[l, k] - mu * uplink.alone[l, k], 0.0)
    return profit


@compiled
def step_offers(
    uplink: Uplink,
    stations: Stations,
    node: Node,
    offers: np.ndarray,
    rise: float,
    longest: float,
    missing: np.ndarray,
) -> bool:
    """Raise the offers of users whom the bound's pattern leaves out, and lower those that it takes twice.

    The step would lift the bound by `rise`, were it linear. False if each user is taken once.
    """
    for k in range(len(offers)):
        missing[k] = 1
    for l in range(len(node.state)):
        share = 1.0
        if node.state[l] != AWAKE:
            d = stations.reduced[l]
            share = 0.0 if node.state[l] != FREE or d > 0 else 1.0 if d < 0 else 0.5
        node.a[l] += MEMORY * (share - node.a[l])
        if not share:
            continue
        room, last = uplink.cap[l], -1
        for k in range(uplink.users[l, 0], uplink.users[l, 1]):
            margin, rent = offers[k] - uplink.needs[l, k], node.g[l] * uplink.alone[l, k]
            if margin > rent * (1 + TIE):
                missing[k] -= share
                room -= uplink.alone[l, k]
            elif margin > rent * (1 - TIE):
                last = k
        if last >= 0:
            missing[last] -= share * min(1.0, room / uplink.alone[l, last])
    size = 0.0
    for k in range(len(offers)):
        if offers[k] <= uplink.least[k]:
            missing[k] = max(missing[k], 0.0)
        size += offers[k] * missing[k] ** 2
    if not size > 0:
        return False
    length = min(rise / size, longest)
    for k in range(len(offers)):
        factor = 1 + length * abs(missing[k])
        offers[k] = max(uplink.least[k], offers[k] * factor if missing[k] > 0 else offers[k] / factor)
    return True
