"""The best states of two stations over all periods, with the others held still: a shortest path, compiled."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.kernel.jit import compiled, entry_point


def best_flips(
    patterns: np.ndarray, wake: np.ndarray, one: np.ndarray, two: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of firsts[i] and m: the least change in cost, and its flips in each period.

    Bit 0 of a state or a flip is the first station's, and bit 1 the second's. Waking aside, a period's cost
    changes by one[t, l] if l alone flips, and by two[t, i, m] if both do.
    """
    periods, size = patterns.shape
    changes, flips = np.zeros((len(firsts), size)), np.zeros((len(firsts), size, periods), np.uint8)
    paid = (wake * (patterns & ~np.roll(patterns, 1, axis=0))).sum(axis=0)
    states, values = patterns.astype(np.int64, order="C"), np.zeros((periods, 4))
    _best_flips(states, np.ascontiguousarray(wake), paid, one, two, firsts, values, changes, flips)
    return changes, flips


@entry_point
def _best_flips(
    states: np.ndarray,
    wake: np.ndarray,
    paid: np.ndarray,
    one: np.ndarray,
    two: np.ndarray,
    firsts: np.ndarray,
    values: np.ndarray,
    changes: np.ndarray,
    flips: np.ndarray,
) -> None:
    for i, l in enumerate(firsts):
        for m in range(len(paid)):
            is_cyclic = wake[0, l] + wake[0, m] > 0
            for last in range(4 if is_cyclic else 1):
                values[-1], values[-1, last] = inf, -paid[l] - paid[m]
                for t in range(len(states)):
                    v, a, b = values[t - 1], wake[t, l], wake[t, m]
                    v0, v1 = min(v[0], v[1]), min(v[0] + a, v[1])
                    v2, v3 = min(v[2], v[3]), min(v[2] + a, v[3])
                    v, now = values[t], states[t, l] + 2 * states[t, m]
                    v[0], v[1], v[2], v[3] = min(v0, v2), min(v1, v3), min(v0 + b, v2), min(v1 + b, v3)
                    v[now ^ 1] += one[t, l]
                    v[now ^ 2] += one[t, m] if l != m else inf
                    v[now ^ 3] += two[t, i, m] if l != m else inf
                state = last if is_cyclic else _before(values[-1], 0, 0.0, 0.0)
                if values[-1, state] < changes[i, m]:
                    changes[i, m] = values[-1, state]
                    for t in range(len(states) - 1, -1, -1):
                        flips[i, m, t] = state ^ (states[t, l] + 2 * states[t, m])
                        state = _before(values[t - 1], state, wake[t, l], wake[t, m])


@compiled
def _before(values: np.ndarray, state: int, first_wake: float, second_wake: float) -> int:
    """The state from which this one is reached most cheaply."""
    best, least = 0, inf
    for before in range(4):
        woken = state & ~before
        value = values[before] + first_wake * (woken & 1) + second_wake * (woken >> 1)
        if value < least:
            best, least = before, value
    return best
