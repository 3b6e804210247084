"""What the compiled search reads: the stations' data, and a node packed into one row of numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hetbeam.decomposition.tree.rows import Rows
from hetbeam.decomposition.tree.units import Units
from hetbeam.kernel.jit import compiled, inlined
from hetbeam.kernel.problem import KernelProblem

ASLEEP, AWAKE, FREE = 0.0, 1.0, 2.0

# The head of a node.
BOUND = 0  # on every plan below it
STEPS = 1  # evaluations of its relaxation so far
PATIENCE = 2  # the evaluations that it may spend on a bound that will not close it
RELAXED = 3  # 1 once its relaxation has failed to close it
_HEAD = 4


class Stations(NamedTuple):
    """The problem without its channel, and one thread's scratch space. Units are as in `units.py`."""

    cost: np.ndarray  # of waking; like the price, it includes the power rows at their present duals
    price: np.ndarray  # of each unit
    amplitude: np.ndarray  # √cap, of each unit
    first_unit: np.ndarray  # of each station, and then the number of units
    duals: np.ndarray  # of the power rows
    group: np.ndarray
    matrix: np.ndarray  # of the rows
    descending: np.ndarray  # each row's stations, by falling coefficient
    counts: np.ndarray  # of stations, for each group: asleep, awake, free, and one for scratch
    weight: np.ndarray  # of each unit, in the kernel
    reduced: np.ndarray  # reduced costs
    multiplier: np.ndarray
    pairs: np.ndarray


class Node(NamedTuple):
    """Views into one record."""

    head: np.ndarray
    state: np.ndarray  # ASLEEP, AWAKE or FREE
    a: np.ndarray  # the relaxed pattern
    pull: np.ndarray  # a²φ(g): with the beams held still, station l's amplifier draws pullₗ/aₗ
    score: np.ndarray  # for branching
    g: np.ndarray  # of the last cut, for each unit
    least: np.ndarray  # the rows' sides
    most: np.ndarray
    multiplier: np.ndarray  # ν, for each row
    duals: np.ndarray  # of the power rows
    pace: np.ndarray  # of their steps
    q: np.ndarray  # the users' uplink powers, and then the receivers'


@inlined
def unpack(record: np.ndarray, stations: Stations) -> Node:
    rows, size = stations.matrix.shape
    sides = _HEAD + 4 * size + len(stations.price)
    duals, count = sides + 3 * rows, len(stations.duals)
    return Node(
        record[:_HEAD],
        record[_HEAD : _HEAD + size],
        record[_HEAD + size : _HEAD + 2 * size],
        record[_HEAD + 2 * size : _HEAD + 3 * size],
        record[_HEAD + 3 * size : _HEAD + 4 * size],
        record[_HEAD + 4 * size : sides],
        record[sides : sides + rows],
        record[sides + rows : sides + 2 * rows],
        record[sides + 2 * rows : duals],
        record[duals : duals + count],
        record[duals + count : duals + 2 * count],
        record[duals + 2 * count :],
    )


@compiled
def copy_as_child(stack: np.ndarray, source: int, goal: int) -> None:
    """Copy a record, and let both start afresh from its bound and its relaxed pattern."""
    stack[source, STEPS] = stack[source, PATIENCE] = stack[source, RELAXED] = 0
    for i in range(stack.shape[1]):
        stack[goal, i] = stack[source, i]


def view(record: np.ndarray, stations: Stations) -> Node:
    """`unpack`, for Python."""
    return unpack.py_func(record, stations)


def make_stations(problem: KernelProblem, rows: Rows, units: Units | None = None) -> Stations:
    size = len(rows.group)
    by_unit, station = (problem, np.arange(size)) if units is None else (units.problem, units.station)
    return Stations(
        cost=np.array(problem.wake_cost, float),
        price=np.array(by_unit.price, float),
        amplitude=np.sqrt(by_unit.cap, dtype=float),
        first_unit=np.searchsorted(station, np.arange(size + 1)).astype(np.int64),
        duals=np.zeros(0 if units is None else len(units.limit)),
        group=rows.group,
        matrix=np.ascontiguousarray(rows.matrix),
        descending=np.ascontiguousarray(np.argsort(-rows.matrix, axis=1, kind="stable"), np.int64),
        counts=np.zeros((rows.group.max() + 1, 4), np.int64),
        weight=np.zeros(len(station)),
        reduced=np.zeros(size),
        multiplier=np.zeros(len(rows.matrix)),
        pairs=np.zeros((2, len(station) + 1)),
    )


def blank_record(stations: Stations, users: int) -> np.ndarray:
    rows, size = stations.matrix.shape
    return np.zeros(_HEAD + 4 * size + len(stations.price) + 3 * rows + 2 * len(stations.duals) + users)
