"""The added rows that hold no beams: with the new variables, they set what a pattern and its powers cost.

That cost is convex in (a, p). Any multiplier of the rows gives a plane below it, and so a standard
problem that relaxes the model. A ray gives a linear row that every feasible (a, p) meets.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import sparse

from hetbeam.conic.cones import into_dual_cones
from hetbeam.conic.program import Cone, Program
from hetbeam.conic.reduction import Reduction
from hetbeam.conic.repair import ROUND_OFF, repair
from hetbeam.kernel.problem import KernelProblem
from hetbeam.problem.scaling import diagonal_substitution
from hetbeam.run.run import Run
from hetbeam.solvers.adapters import Answer

SHARED = -1  # in place of a part's station, if it has none or several


@dataclass(frozen=True)
class Plane:
    """The function offset + wake·a + price·p of the pattern and the radiated powers."""

    offset: float
    wake: np.ndarray
    price: np.ndarray
    duals: np.ndarray | None = None  # of the side rows, which it came from

    def at(self, a: np.ndarray, p: np.ndarray) -> float:
        return float(self.offset + self.wake @ a + self.price @ p)

    def least(self, lower: np.ndarray, upper: np.ndarray, cap: np.ndarray) -> float:
        """Over the patterns within these bounds, and all powers up to the caps."""
        net = self.wake + np.minimum(self.price, 0) * cap
        return float(self.offset + net @ np.where(net < 0, upper, lower))

    def bound_at(self, active: np.ndarray, kernel: KernelProblem, least_power: float) -> float:
        """Its least value at a pattern whose amplifiers draw at least so much at the kernel's prices."""
        share = max(0.0, (self.price / kernel.price)[active].min(initial=1.0))
        return self.least(active, active, kernel.cap) + share * least_power


@dataclass(frozen=True)
class Point:
    """Where to solve the side rows. A `released` station may take any state and power."""

    a: np.ndarray
    p: np.ndarray
    released: np.ndarray | None = None


class SideRows:
    """The columns are a, p and the new variables. A part is a set of rows that new variables connect."""

    def __init__(self, program: Program, cap: np.ndarray, run: Run) -> None:
        self.program, self.cap, self.run = program, cap, run
        self.stations = stations = len(cap)
        self.new = np.arange(2 * stations, len(program.cost))
        cones = len(program.cones)
        cone_of_row = np.repeat(np.arange(cones), [cone.size for cone in program.cones])
        entries = program.A.tocoo()
        cone, column = cone_of_row[entries.row], entries.col
        is_new = column >= 2 * stations
        edges = (cone[is_new], cones + column[is_new] - 2 * stations)
        graph = sparse.coo_array((np.ones(is_new.sum()), edges), shape=(cones + len(self.new),) * 2)
        label = sparse.csgraph.connected_components(graph, directed=False)[1] if graph.shape[0] else cone
        self.parts = int(label.max(initial=-1)) + 1
        self.part_of_cone, self.part_of_row = label[:cones], label[cone_of_row]
        self.part_of_new = label[cones:]
        self.touches = np.zeros((self.parts, stations), dtype=bool)
        self.touches[label[cone[~is_new]], column[~is_new] % stations] = True
        self.station = np.where(self.touches.sum(axis=1) == 1, self.touches.argmax(axis=1), SHARED)

    def solve(self, point: Point, parts: np.ndarray | None = None) -> Answer:
        """The best values of the chosen parts' variables, and their rows' duals or a ray."""
        program, chosen = self.program, np.ones(self.parts, dtype=bool) if parts is None else parts
        released = np.zeros(self.stations, dtype=bool) if point.released is None else point.released
        free = np.concatenate([released, released, chosen[self.part_of_new]]) & (
            program.lower < program.upper
        )
        x = np.concatenate([point.a, point.p, np.clip(0.0, program.lower, program.upper)[self.new]])
        units = np.concatenate(
            [np.ones(self.stations), np.full(self.stations, point.p.max() or 1.0), 1 + 0 * self.new]
        )
        cones = [cone for cone, part in zip(program.cones, self.part_of_cone, strict=True) if chosen[part]]
        program = replace(program, cones=cones)
        is_new = np.arange(len(x)) >= 2 * self.stations
        reduction = Reduction(program, diagonal_substitution(program, x, free, units, free & is_new))
        if reduction.ray is not None:
            return Answer("infeasible", y=reduction.ray)
        reduced = reduction.program
        if not reduced.cones:
            z = reduced.best_within_bounds()
            return Answer("unbounded") if z is None else Answer("optimal", reduction.primal(z), 0 * program.b)
        solver = self.run.roles.registry.choose("subproblem", {"soc": "an added row"} | reduced.needs())
        self.run.roles.used["added rows"] = solver.name
        # These programs are tiny, and without them there is no plan. So they may pass the deadline.
        answer = self.run.ask(solver.for_our_own_use().open(reduced, "subproblem"), time_limit=None)
        y = None if answer.y is None else reduction.dual(answer.y)
        if answer.x is None or not np.isfinite(answer.x).all():
            return Answer(answer.status, y=y)
        return Answer(answer.status, reduction.primal(np.clip(answer.x, reduced.lower, reduced.upper)), y)

    def tangent(self, y: np.ndarray) -> Plane:
        """A plane below the objective. Its offset is −inf if these duals prove nothing."""
        y, constants = self.constants(y, self.program.cost)
        return self._plane(y, self.program.offset + constants.sum(), self.program.cost)

    def broken_rows(self, ray: np.ndarray, point: Point) -> list[Plane]:
        """Planes that are at most 0 at every plan, and above 0 at the point: one for each part at fault."""
        no_cost = 0 * self.program.cost
        ray, constants = self.constants(ray, no_cost)
        x = np.concatenate([point.a, point.p, 0 * self.new])
        excess = constants - np.bincount(self.part_of_row, ray * (self.program.A @ x), self.parts)
        return [
            self._plane(ray * (self.part_of_row == part), constants[part], no_cost)
            for part in np.flatnonzero(excess > 0)
        ]

    def constants(self, y: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Repaired duals, and for each part the least of its Lagrangian where a and p are 0."""
        program, new = self.program, self.new
        y = into_dual_cones(program.cones, y)
        if len(new) and len(y):
            y = repair(program, y, cost, new, np.ones(len(y), dtype=bool))
        rates = (cost - y @ program.A)[new]
        rates[abs(rates) <= ROUND_OFF * (abs(cost) + abs(y) @ abs(program.A))[new]] = 0
        corners = np.where(rates > 0, program.lower[new], np.where(rates < 0, program.upper[new], 0))
        on_rows = -y * program.b - ROUND_OFF * abs(y * program.b)
        constants = np.bincount(self.part_of_row, on_rows, self.parts)
        return y, constants + np.bincount(self.part_of_new, rates * corners, self.parts)

    def _plane(self, y: np.ndarray, offset: float, cost: np.ndarray) -> Plane:
        rates = cost - y @ self.program.A - ROUND_OFF * (abs(y) @ abs(self.program.A))
        stations = self.stations
        offset = offset if np.isfinite(offset + rates.sum()) else -inf
        return Plane(float(offset), rates[:stations], rates[stations : 2 * stations], y)


def side_program(program: Program, cones: list[Cone], columns: np.ndarray, cap: np.ndarray) -> Program:
    """These cones on these columns, of which a and p come first. Nothing in it is an integer."""
    rows = np.concatenate(
        [np.arange(cone.rows.start, cone.rows.stop) for cone in cones] or [np.zeros(0, int)]
    )
    ends = np.cumsum([cone.size for cone in cones])
    moved = [replace(cone, rows=slice(end - cone.size, end)) for cone, end in zip(cones, ends, strict=True)]
    lower, upper = program.lower[columns], program.upper[columns]
    lower[len(cap) : 2 * len(cap)], upper[len(cap) : 2 * len(cap)] = 0.0, cap
    return Program(
        A=sparse.csr_array(program.A[rows][:, columns]),
        b=program.b[rows],
        cones=moved,
        cost=program.cost[columns],
        offset=program.offset,
        lower=lower,
        upper=upper,
        integer=np.zeros(len(columns), dtype=bool),
        variables=[program.variables[j] for j in columns],
    )
