"""Steps of a shortest path from the patterns of one period to those of the next."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.schedules.table_rows import bits

BLOCK_ENTRIES = 2**17  # pairs of patterns in one product
PASS_COST = 0.7  # of one station's pass over one code, in pairs


def waking(before: np.ndarray, after: np.ndarray, wake_cost: np.ndarray) -> np.ndarray:
    """What it costs to go from each code `before` to each code `after`."""
    return (~bits(before, len(wake_cost)) * wake_cost) @ bits(after, len(wake_cost)).T.astype(float)


def forward(before: np.ndarray, values: np.ndarray, after: np.ndarray, wake_cost: np.ndarray) -> np.ndarray:
    """For each code `after`, the least over the codes `before` of their value plus the cost of waking."""
    stations = len(wake_cost)
    if not wake_cost.any() or not len(before):
        return np.full(len(after), values.min(initial=inf))
    if (len(before) + stations) * (len(after) + stations) > PASS_COST * stations * 2**stations:
        table = np.full(2**stations, inf)
        table[before] = values
        return _spread(table, wake_cost)[after]
    least, size = np.empty(len(after)), max(1, BLOCK_ENTRIES // len(before))
    asleep = ~bits(before, stations) * wake_cost
    for start in range(0, len(after), size):
        pairs = asleep @ bits(after[start : start + size], stations).T.astype(float)
        pairs += values[:, None]
        least[start : start + size] = pairs.min(axis=0)
    return least


def backward(before: np.ndarray, values: np.ndarray, after: np.ndarray, wake_cost: np.ndarray) -> np.ndarray:
    """The same for each code `before`, given values `after`. Backward in time, to sleep is to wake."""
    everyone = 2 ** len(wake_cost) - 1
    return forward(after ^ everyone, values, before ^ everyone, wake_cost)


def _spread(table: np.ndarray, wake_cost: np.ndarray) -> np.ndarray:
    """The cost separates, so the stations take turns. The high bits go first, in long runs of memory."""
    half, spare = len(wake_cost) // 2, np.empty(len(table) // 2)
    for costs in (wake_cost[half:], wake_cost[:half]):
        for turn, cost in enumerate(costs[::-1]):
            pairs = table.reshape(2**turn, 2, -1)
            asleep, awake = pairs[:, 0], pairs[:, 1]
            woken = np.add(asleep, cost, out=spare.reshape(asleep.shape))
            np.minimum(asleep, awake, out=asleep)
            np.minimum(awake, woken, out=awake)
        table = table.reshape(2 ** len(costs), -1).T.ravel()
    return table


def best_among(
    codes: list[np.ndarray], costs: list[np.ndarray], wake_cost: np.ndarray
) -> tuple[float, list[int]]:
    """The cost and the path of the cheapest cycle through a few codes for each period."""
    count = len(codes)
    totals = [np.where(np.eye(len(codes[0]), dtype=bool), costs[0], inf)]  # first code × present code
    for t in range(1, count):
        steps = waking(codes[t - 1], codes[t], wake_cost[t]) + costs[t]
        totals.append((totals[-1][:, :, None] + steps).min(axis=1))
    closed = totals[-1] + waking(codes[-1], codes[0], wake_cost[0]).T
    first, place = np.unravel_index(closed.argmin(), closed.shape)
    path = [int(codes[-1][place])]
    for t in range(count - 1, 0, -1):
        steps = waking(codes[t - 1], np.array(path[-1:]), wake_cost[t])[:, 0]
        path.append(int(codes[t - 1][(totals[t - 1][first] + steps).argmin()]))
    return float(closed.min()), path[::-1]
