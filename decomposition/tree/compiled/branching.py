"""How a node is split."""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.tree.compiled.node import (
    ASLEEP,
    AWAKE,
    FREE,
    Node,
    Stations,
    copy_as_child,
    unpack,
)
from hetbeam.kernel.jit import compiled
from hetbeam.kernel.quick import Kernel, reliance


@compiled
def score_stations(kernel: Kernel, stations: Stations, node: Node) -> None:
    """Guess how much branching on each station would raise the bound on both sides.

    Suppose that its users' power is b/(a + c), so that they rely on it for the share s = a/(a + c).
    Then sleeping costs about aφs/(1 − s) more than the cut knows, and waking (1 − a)φ/(1 + c).
    """
    shares = stations.pairs[0]
    reliance(kernel, stations.weight, shares)
    for l in range(len(node.a)):
        s = saved = 0.0
        for u in range(stations.first_unit[l], stations.first_unit[l + 1]):
            s += shares[u] if stations.weight[u] >= 0 else 0.0
            saved += node.g[u] ** 2 / stations.price[u]
        a, s = node.a[l], min(1.0, s)
        asleep, awake = a * s / (1.02 - s), (1.01 - a) * s / (s + a * (1 - s) + 1e-30)
        node.score[l] = asleep * awake * saved


@compiled
def branch(stations: Stations, stack: np.ndarray, top: int) -> None:
    """Split the top node on a group's count or, once those are exact, on the station that scores best."""
    copy_as_child(stack, top, top + 1)
    later, sooner = unpack(stack[top], stations), unpack(stack[top + 1], stations)
    for group in range(len(stations.counts)):
        if later.least[group] < later.most[group]:
            count = 0.0
            for l in range(len(later.a)):
                count += later.a[l] * (stations.group[l] == group)
            split = min(max(later.least[group], np.floor(count)), later.most[group] - 1)
            fewer, more = (sooner, later) if count < split + 0.5 else (later, sooner)
            fewer.most[group], more.least[group] = split, split + 1
            return
    best = -1
    for l in range(len(later.a)):
        if later.state[l] == FREE and (best < 0 or later.score[l] > later.score[best]):
            best = l
    sooner.state[best], later.state[best] = AWAKE, ASLEEP
