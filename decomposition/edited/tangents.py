"""The plane below an edited objective that the tree searches, and how it becomes a standard problem."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from hetbeam.conic.program import Cone, Program
from hetbeam.decomposition.edited.side_rows import SHARED, Plane, Point, SideRows
from hetbeam.kernel.problem import KernelProblem

MAX_RELEASES = 3  # rounds in which the stations at fault are released, before all of them are


def best_tangent(side: SideRows, a: np.ndarray, p: np.ndarray) -> tuple[Plane, list[Plane]]:
    """A plane that is exact at (a, p) and good elsewhere, and the rows that were learnt on the way.

    A station's own parts cost one amount while it sleeps and a convex function of p while it is awake.
    The plane joins the first to a tangent of the second, which is tighter than any one multiplier.
    """
    own, learnt = side.station != SHARED, list[Plane]()
    typical = np.where(a > 0, p, np.minimum(p.sum() / max(a.sum(), 1), side.cap))
    awake = _duals(side, Point(np.ones(len(a)), typical), own, learnt)
    shared = _duals(side, Point(a, p), ~own, learnt)
    if awake is None or shared is None:
        return Plane(-inf, 0 * a, 0 * p), learnt
    plane = side.tangent(awake + shared)
    asleep = _duals(side, Point(0 * a, 0 * p), own, learnt)
    if asleep is None or plane.offset == -inf or not own.any():
        return plane, learnt
    assert plane.duals is not None
    cost = side.program.cost
    gains = side.constants(asleep + shared, cost)[1] - side.constants(plane.duals, cost)[1]
    bonus = np.maximum(np.bincount(side.station[own], gains[own], len(a)), 0)
    return Plane(plane.offset + bonus.sum(), plane.wake - bonus, plane.price), learnt


def _duals(side: SideRows, point: Point, parts: np.ndarray, learnt: list[Plane]) -> np.ndarray | None:
    """The parts' duals at the point, or near it if it is infeasible. None if there are none."""
    if not parts.any():
        return np.zeros(len(side.program.b))
    released = np.zeros(side.stations, dtype=bool)
    for attempt in range(MAX_RELEASES + 2):
        answer = side.solve(replace(point, released=released), parts)
        if answer.x is not None or answer.y is None or answer.status == "unbounded":
            return None if answer.x is None else answer.y
        rows = side.broken_rows(answer.y, point)
        learnt += rows
        if released.all():
            break
        at_fault = np.any([(row.wake != 0) | (row.price != 0) for row in rows], axis=0)
        released = released | at_fault | (attempt == MAX_RELEASES)
    return None


def standard_problem(kernel: KernelProblem, plane: Plane, allowance: float) -> tuple[KernelProblem, float]:
    """A problem and an offset that together cost no more than the plane.

    The kernel needs positive prices. So a price below ε becomes ε, and the wake cost gives back what
    that could add at the cap. ε makes that at most `allowance` for a price of 0.
    """
    least = allowance / np.where(kernel.cap > 0, kernel.cap, 1.0)
    price = np.where(plane.price > 0, np.maximum(plane.price, np.minimum(least, plane.price.max())), least)
    wake_cost = plane.wake - (price - plane.price) * kernel.cap
    return replace(kernel, price=price, wake_cost=wake_cost), plane.offset


def separated(program: Program) -> Program:
    """A relaxation in which each square and norm of the objective has a column and a cost of its own.

    The reader puts them all under one new column, which would tie every station to every other.
    """
    uses = np.bincount(program.A.indices, minlength=len(program.cost))
    for cone in program.cones:
        for j, weight in zip(*program.terms_of(cone.rows.start), strict=True):
            is_epigraph = (
                isinstance(program.variables[j], str) and uses[j] == 1 and program.cost[j] > 0 < weight
            )
            if is_epigraph and cone.kind in ("nonneg", "rotated"):
                return _substituted(program, cone, program.cost[j] / weight)
    return program


def _substituted(program: Program, cone: Cone, dual: float) -> Program:
    """Price the cone's first row into the cost, at the dual that cancels the epigraph's."""
    first, columns = cone.rows.start, len(program.cost)
    tail = np.arange(first + 2, cone.rows.stop)
    if len(tail) and (len(program.terms_of(first + 1)[0]) or program.b[first + 1] <= 0):
        return program
    cost = program.cost - dual * program.A[[first]].toarray()[0]
    cost[abs(cost) <= 1e-15 * abs(program.cost)] = 0
    wide = sparse.vstack([program.A, sparse.csr_array((len(tail), columns))])
    squares = sparse.vstack([sparse.csr_array((len(program.b), len(tail))), sparse.eye_array(len(tail))])
    A, b = sparse.hstack([wide, squares], format="csr"), np.append(program.b, np.zeros(len(tail)))
    pieces = [
        (other, range(other.rows.start, other.rows.stop)) for other in program.cones if other is not cone
    ]
    order, cones = list[int](), []
    for source, rows in [
        *pieces,
        *((cone, (len(program.b) + i, first + 1, row)) for i, row in enumerate(tail)),
    ]:
        cones.append(replace(source, rows=slice(len(order), len(order) + len(rows))))
        order += rows
    return Program(
        A=sparse.csr_array(A[np.array(order, dtype=int)]),
        b=b[order],
        cones=cones,
        cost=np.append(cost, np.full(len(tail), dual)),
        offset=program.offset - dual * program.b[first],
        lower=np.append(program.lower, np.zeros(len(tail))),
        upper=np.append(program.upper, np.full(len(tail), inf)),
        integer=np.zeros(columns + len(tail), dtype=bool),
        variables=[*program.variables, *(f"square_{i}" for i in range(len(tail)))],
    )
