"""How tr M falls as antennas wake, for M = (I + FᴴF)⁻¹ over the awake rows of a scaled channel F.

With T = FMFᴴ and U = FM²Fᴴ, waking some antennas lowers tr M by tr((I + T)⁻¹U) on their block: their drop.
Whatever else wakes first, it is at most tr((I + T)⁻¹T), since U ⪯ T and T only falls.

Antennas go in pairs, padded with zeros. Each pair that wakes makes a new level of T and U, by terms of
low rank: T − xᴴx and U − xᴴy − yᴴx for each antenna. A level's diagonal blocks are worked out at once, and
its rows, from the diagonal on, only when a pair wakes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hetbeam.kernel.complex_lanes import WIDTH, dot, get, less, put, times
from hetbeam.kernel.jit import inlined, merged
from hetbeam.kernel.lanes import REALS, item, padded, store

MAX_LEVELS = 40
# A pair's rows come in chunks of eight pairs of columns. These are the strides within a chunk.
SIDE = WIDTH  # from the first antenna of each of those pairs to the second
PART = 2 * SIDE  # from T to U
ROW = 2 * PART  # from the pair's own first antenna to its second
CHUNK = 2 * ROW


class Traces(NamedTuple):
    products: np.ndarray  # FFᴴ/κ
    pair: np.ndarray  # of the channel, at each place. Pairs wake in the order of their places.
    rows: np.ndarray  # of each level and place. Once the pair wakes, x and y take the places of T and U.
    blocks: np.ndarray  # of each level: laid out as a row, with each pair's own block in its column
    drops: np.ndarray  # of each place at the newest level, and the most that it can become
    woken: np.ndarray  # at each level: the place that woke, the columns' end, and the level's serial number
    serial: np.ndarray  # of the level that each of `rows` was made for


def make_traces(scaled: np.ndarray) -> Traces:
    pairs = len(scaled) // 2
    levels, chunks = min(pairs, MAX_LEVELS) + 1, -(-pairs // REALS)
    return Traces(
        products=np.ascontiguousarray(scaled @ scaled.conj().T, complex),
        pair=np.zeros(pairs, np.int64),
        rows=padded(levels * pairs, chunks * CHUNK, float),
        blocks=padded(levels, chunks * CHUNK, float),
        drops=padded(2, pairs, float),
        woken=np.zeros((levels, 3), np.int64),
        serial=np.zeros((levels, pairs), np.int64),
    )


@merged
def start_traces(traces: Traces, places: int, kappa: float) -> float:
    """Level 0, where M = I and T = U = FFᴴ. Returns an allowance for the rounding in tr M."""
    total = 0.0
    for place in range(places):
        for other in range(place, places):
            for entry in range(4):
                row, side = entry >> 1, entry & 1
                value = kappa * item(
                    traces.products, 2 * traces.pair[place] + row, 2 * traces.pair[other] + side
                )
                at = _column(other) + row * ROW + side * SIDE
                for column in (at, at + PART):
                    traces.rows[place, column], traces.rows[place, column + REALS] = value.real, value.imag
                    if other == place:
                        traces.blocks[0, column], traces.blocks[0, column + REALS] = value.real, value.imag
                total += value.real * (other == place and row == side)
    for chunk in range((places + REALS - 1) // REALS):
        _find_drops(traces, np.int64(0), chunk)
    return 1e-9 + 1e-13 * total


@inlined
def wake_pair(traces: Traces, level: int, place: int, end: int) -> float:
    """Make the next level, for the places from this one to `end`. Returns the drop in tr M."""
    rows, woken, pairs = traces.rows, traces.woken, len(traces.pair)
    ready = level
    while ready and item(traces.serial, ready, place) != item(woken, ready, 2):
        ready -= 1
    for done in range(ready, level):
        source, pivot = done * pairs + place, done * pairs + item(woken, done, 0)
        for row in range(0, CHUNK, ROW):
            _subtract(rows, source, source + pairs, row, pivot, np.int64(0), place, item(woken, done, 1))
            _subtract(
                rows, source + pairs, source + pairs, row, pivot, np.int64(ROW), place, item(woken, done, 1)
            )
        traces.serial[done + 1, place] = item(woken, done + 1, 2)
    woken[level, 0], woken[level, 1] = place, end
    woken[level + 1, 2] += 1
    pivot = level * pairs + place
    drop = _make_pivot(rows, pivot, np.int64(0), place, end)
    _subtract(rows, pivot, pivot, np.int64(ROW), pivot, np.int64(0), place, end)
    drop += _make_pivot(rows, pivot, np.int64(ROW), place, end)
    for chunk in range((place + 1) >> 3, (end + REALS - 1) >> 3):
        for left, right in ((0, 0), (0, 1), (1, 1)):
            at = chunk * CHUNK + left * ROW + right * SIDE
            t, u = get(traces.blocks, level, at), get(traces.blocks, level, at + PART)
            for row in range(chunk * CHUNK, (chunk + 1) * CHUNK, ROW):
                x, y = get(rows, pivot, row + right * SIDE), get(rows, pivot, row + right * SIDE + PART)
                own_x, own_y = get(rows, pivot, row + left * SIDE), get(rows, pivot, row + left * SIDE + PART)
                t, u = less(t, own_x, x), less(less(u, own_x, y), own_y, x)
            put(traces.blocks, level + 1, at, t)
            put(traces.blocks, level + 1, at + PART, u)
        _find_drops(traces, level + 1, chunk)
    return drop


@inlined
def _column(place: int) -> int:
    return (place >> 3) * CHUNK + (place & 7)


@inlined
def _subtract(
    rows: np.ndarray, source: int, goal: int, row: int, pivot: int, antenna: int, place: int, end: int
) -> None:
    """Take one woken antenna's terms from one row of the pair at `place`."""
    at = _column(place) + antenna + row // ROW * SIDE
    own_x = item(rows, pivot, at), item(rows, pivot, at + REALS)
    own_y = item(rows, pivot, at + PART), item(rows, pivot, at + PART + REALS)
    for chunk in range(place >> 3, (end + REALS - 1) >> 3):
        for side in range(2):
            at = chunk * CHUNK + side * SIDE
            x, y = get(rows, pivot, at + antenna), get(rows, pivot, at + antenna + PART)
            t, u = get(rows, source, at + row), get(rows, source, at + row + PART)
            put(rows, goal, at + row, less(t, own_x, x))
            put(rows, goal, at + row + PART, less(less(u, own_x, y), own_y, x))


@inlined
def _make_pivot(rows: np.ndarray, pivot: int, row: int, place: int, end: int) -> float:
    """Turn an antenna's rows of T and U into x and y. Returns its drop."""
    at = _column(place) + row + row // ROW * SIDE
    share = 1 / (1 + item(rows, pivot, at))
    drop, scale = share * item(rows, pivot, at + PART), math.sqrt(share)
    for chunk in range(place >> 3, (end + REALS - 1) >> 3):
        for side in range(2):
            at = chunk * CHUNK + side * SIDE + row
            x, y = times(scale, get(rows, pivot, at)), times(scale, get(rows, pivot, at + PART))
            put(rows, pivot, at, x)
            put(rows, pivot, at + PART, (y[0] - drop / 2 * x[0], y[1] - drop / 2 * x[1]))
    return drop


@inlined
def _find_drops(traces: Traces, level: int, chunk: int) -> None:
    blocks, at = traces.blocks, chunk * CHUNK
    first, second = get(blocks, level, at)[0] + 1.0, get(blocks, level, at + ROW + SIDE)[0] + 1.0
    between = get(blocks, level, at + SIDE)
    scale = 1.0 / (first * second - dot(between, between))
    drop = get(blocks, level, at + PART)[0] * second + get(blocks, level, at + PART + ROW + SIDE)[0] * first
    drop = drop - 2.0 * dot(between, get(blocks, level, at + PART + SIDE))
    store(traces.drops, 0, chunk * REALS, scale * drop)
    store(traces.drops, 1, chunk * REALS, 2.0 - scale * (first + second))
