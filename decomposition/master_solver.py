"""The master problem as its solver sees it: in units near 1, and kept from the first cut to the last."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from hetbeam.conic.program import Program
from hetbeam.conic.reduction import Reduction, Substitution
from hetbeam.decomposition.cut_pool import CutPool
from hetbeam.run.run import Run
from hetbeam.solvers.adapters import Row, Session

UNIT_DRIFT = 30  # once the best plan is this factor away from the unit, the solver starts afresh
MADE_UP_FLOOR = -1e4  # in units: it keeps the master bounded while no cut holds θ up


class MasterRow(NamedTuple):
    """theta·θ ≥ constant + coefficients·point, where `theta` is 1 or 0. Later columns may be left out."""

    coefficients: np.ndarray
    constant: float
    theta: float


class MasterSolver:
    """`theta` is the column of θ, which follows the pattern's."""

    def __init__(self, program: Program, theta: int, pool: CutPool, run: Run, lazy: bool) -> None:
        self.program, self.theta, self.pool, self.run = program, theta, pool, run
        takers = (s.name for s in run.roles.registry.values() if lazy and s.lazy_cuts and s.is_installed())
        self._solver = run.roles.choose("master", program.needs(), next(takers, None))
        self.name, self.takes_lazy_cuts = self._solver.name, self._solver.lazy_cuts
        self.rows: dict[bytes, MasterRow] = {}
        self._pending: list[MasterRow] = []  # those that the solver has yet to get

    def add(self, row: MasterRow) -> bool:
        """Return whether the row is new."""
        key = np.r_[row].tobytes()
        if key in self.rows:
            return False
        self.rows[key] = row
        self._pending.append(row)
        return True

    @cached_property
    def unit(self) -> float:
        """The objective's unit inside the solver."""
        ledger = self.run.ledger
        return ledger.span if ledger.plan and ledger.span else self.run.problem.objective_scale

    @cached_property
    def _reduction(self) -> Reduction:
        units, lower = np.ones(len(self.program.cost)), self.program.lower.copy()
        units[self.theta] = self.unit
        if self.pool.floor == -inf:
            lower[self.theta] = MADE_UP_FLOOR * self.unit
        everything = Substitution.diagonal(0 * units, units > 0, units, self.unit)
        return Reduction(replace(self.program, lower=lower), everything)

    @cached_property
    def _session(self) -> Session:
        return self._solver.open(self._reduction.program, "master")

    @property
    def is_plainly_infeasible(self) -> bool:
        return self._reduction.ray is not None or bool((self.program.lower > self.program.upper).any())

    def updated_session(self) -> Session:
        """The session, with every row so far."""
        ledger = self.run.ledger
        if ledger.plan and ledger.span and not 1 / UNIT_DRIFT < ledger.span / self.unit < UNIT_DRIFT:
            self.start_afresh()
        for row in self.take_pending():
            self._session.add_row(row)
        return self._session

    def start_afresh(self) -> None:
        """The next session is a new one, in the present units, and gets every row."""
        for name in ("unit", "_reduction", "_session"):
            vars(self).pop(name, None)
        self._pending = list(self.rows.values())

    def take_pending(self) -> list[Row]:
        """The rows added since the last call, in the solver's units."""
        rows = []
        for coefficients, constant, theta in self._pending:
            row, size = np.zeros(len(self.program.cost)), self.unit if theta else 1.0
            row[: len(coefficients)] = -coefficients / size
            row[self.theta] = theta
            rows.append((row, -constant / size))
        self._pending = []
        return rows

    def point_of(self, z: np.ndarray) -> np.ndarray:
        point = self._reduction.primal(z)
        return np.where(self.program.integer, np.round(point) + 0.0, point)

    def bound_of(self, solver_bound: float) -> float:
        """In the objective's units. A bound that may rest on the made-up floor proves nothing."""
        if solver_bound < inf and self.pool.floor < self._reduction.program.lower[self.theta] * self.unit:
            return -inf
        return solver_bound * self.unit + self.program.offset
