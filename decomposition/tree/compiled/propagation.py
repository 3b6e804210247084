"""What a node's rows decide without any beams."""

from __future__ import annotations

from hetbeam.decomposition.tree.compiled.node import ASLEEP, AWAKE, FREE, Node, Stations
from hetbeam.kernel.jit import compiled, merged


@compiled
def propagate(stations: Stations, node: Node) -> int:
    """Fix what the rows force, and fill `counts`. Returns how many stay free, or −1 if nothing fits."""
    counts = stations.counts
    while True:
        free = _count(stations, node)
        if free < 0:
            return -1
        fixed = 0
        for l in range(len(node.state)):
            group = stations.group[l]
            if node.state[l] == FREE and node.most[group] == counts[group, 1]:
                node.state[l] = ASLEEP
                fixed += 1
            elif node.state[l] == FREE and node.least[group] == counts[group, 1] + counts[group, 2]:
                node.state[l] = AWAKE
                fixed += 1
        for row in range(len(counts), len(node.least)):
            if fixed:
                break
            if _highest_activity(stations, node, row) < node.least[row]:
                return -1
            fixed = _fix_by_row(stations, node, row)
        if not fixed:
            return free


@merged
def _count(stations: Stations, node: Node) -> int:
    counts, free = stations.counts, 0
    for group in range(len(counts)):
        counts[group, 0] = counts[group, 1] = counts[group, 2] = 0
    for l in range(len(node.state)):
        counts[stations.group[l], int(node.state[l])] += 1
    for group in range(len(counts)):
        node.least[group] = max(node.least[group], float(counts[group, 1]))
        node.most[group] = min(node.most[group], float(counts[group, 1] + counts[group, 2]))
        if node.least[group] > node.most[group]:
            return -1
        free += counts[group, 2]
    return free


@merged
def _highest_activity(stations: Stations, node: Node, row: int) -> float:
    """The most that a row can reach while every group keeps to its count."""
    counts, activity = stations.counts, 0.0
    for group in range(len(counts)):
        counts[group, 3] = counts[group, 1]
    for rank in range(len(node.state)):
        l = stations.descending[row, rank]
        group, entry = stations.group[l], stations.matrix[row, l]
        if node.state[l] == AWAKE:
            activity += entry
        elif node.state[l] == FREE and counts[group, 3] < (
            node.most[group] if entry > 0 else node.least[group]
        ):
            counts[group, 3] += 1
            activity += entry
    return activity


@merged
def _fix_by_row(stations: Stations, node: Node, row: int) -> int:
    slack, fixed = -node.least[row], 0
    for l in range(len(node.state)):
        entry = stations.matrix[row, l]
        if node.state[l] == AWAKE or (node.state[l] == FREE and entry > 0):
            slack += entry
    for l in range(len(node.state)):
        entry = stations.matrix[row, l]
        if node.state[l] == FREE and abs(entry) > slack + 1e-12:
            node.state[l] = AWAKE if entry > 0 else ASLEEP
            fixed += 1
    return fixed
