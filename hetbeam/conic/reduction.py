"""Substitute and scale a program before a solver sees it, and map its answer back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from hetbeam.conic import cones as geometry
from hetbeam.conic.program import HEADS, Cone, Kind, Program

BROKEN = 1e-9  # of its terms: a row that became constant and misses by more is a proof of infeasibility
MOST_SPREAD = 1e4  # between a cone's largest number and the unit that its rows are stated in


@dataclass(frozen=True)
class Substitution:
    """x = origin + basis·z. New column j keeps the name, bounds and type of old column `columns[j]`."""

    origin: np.ndarray
    basis: sparse.csr_array
    columns: np.ndarray
    units: np.ndarray  # old bounds ÷ units = new bounds
    cost_unit: float = 1.0
    # A factor for a cone's rows, or the T that states a matrix cone as T M Tᴴ ⪰ 0. Other cones get a default.
    frames: dict[Cone, Any] = field(default_factory=dict)

    @staticmethod
    def diagonal(
        origin: np.ndarray, free: np.ndarray, units: np.ndarray, cost_unit: float = 1.0
    ) -> Substitution:
        columns = np.flatnonzero(free)
        entries = (units[columns], (columns, np.arange(len(columns))))
        basis = sparse.csr_array(entries, shape=(len(origin), len(columns)))
        return Substitution(np.where(free, 0.0, origin), basis, columns, units[columns], cost_unit)


class Reduction:
    """A program in new variables, with rows of about unit size and without rows that became constant."""

    def __init__(self, program: Program, substitution: Substitution) -> None:
        self.substitution = s = substitution
        A = sparse.csr_array(program.A @ s.basis)
        self._b = b = program.rows_at(s.origin)
        self._terms = program.sizes_at(s.origin)
        self._reach = np.sqrt(A.multiply(A).sum(axis=1))
        self._has_integers = abs(A) @ program.integer[s.columns] > 0
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._cones: list[Cone] = []
        self._count = 0
        self.ray: np.ndarray | None = None  # a dual ray, if a row that became constant is broken
        for cone in program.cones:
            if cone.kind == "psd":
                self._add_matrix(cone, s.frames.get(cone))
            else:
                self._add_vector(cone, cone.kind, np.arange(cone.rows.start, cone.rows.stop))
        empty = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        new, old, weights = map(np.concatenate, zip(empty, *self._entries, strict=True))
        self._rows = sparse.csr_array((weights, (new, old)), shape=(self._count, len(b)))
        self.program = replace(
            program,
            A=sparse.csr_array(self._rows @ A),
            b=self._rows @ b,
            cones=self._cones,
            cost=s.basis.T @ program.cost / s.cost_unit,
            offset=(program.offset + program.cost @ s.origin) / s.cost_unit,
            lower=program.lower[s.columns] / s.units,
            upper=program.upper[s.columns] / s.units,
            integer=program.integer[s.columns],
            variables=[program.variables[j] for j in s.columns],
            origin=s.origin,
            basis=s.basis,
            integer_terms={},
            factors={},
            likely=np.sqrt(s.basis.multiply(s.basis).sum(axis=1)),
        )

    def primal(self, z: np.ndarray) -> np.ndarray:
        return self.substitution.origin + self.substitution.basis @ z

    def dual(self, y: np.ndarray) -> np.ndarray:
        return self._rows.T @ geometry.into_dual_cones(self._cones, y) * self.substitution.cost_unit

    def _append(self, cone: Cone, kind: Kind, size: int, new: Any, old: Any, weights: Any) -> None:
        self._entries.append((self._count + new, old, weights))
        self._cones.append(Cone(kind, slice(self._count, self._count + size), cone.source))
        self._count += size

    def _check_constant(self, cone: Cone, rows: np.ndarray) -> None:
        value = self._b[rows]
        y = geometry.normal(cone, value)
        if y @ value < -BROKEN * (abs(y) @ self._terms[rows]):
            self.ray = np.zeros(len(self._b))
            self.ray[rows] = y

    def _add_vector(self, cone: Cone, kind: Kind, rows: np.ndarray) -> None:
        reach, constant = self._reach[rows], abs(self._b[rows])
        if not reach.any():
            return self._check_constant(replace(cone, kind=kind), rows)
        heads = HEADS[kind]
        for row in rows[:heads][reach[:heads] == 0]:
            self._check_constant(replace(cone, kind="nonneg"), np.array([row]))
        size = np.maximum(reach, constant)
        weights = np.full(len(rows), 1 / size.max())
        if kind == "rotated" and size[:2].all():
            weights[:2] = 1 / size[:2]
            weights[2:] = 1 / np.sqrt(size[0] * size[1])
        elif cone.kind != "psd" and cone in self.substitution.frames:
            weights[:] = self.substitution.frames[cone]
        elif kind == "soc" and constant.any():
            # Take an edited SINR row: it must hold in units of its noise, whatever M is in its head.
            is_switched = self._has_integers[rows[0]] and constant[1:].any()
            weights[:] = 1 / max(constant[int(is_switched) :].max(), size.max() / MOST_SPREAD)
        keep = (size > 0) | (np.arange(len(rows)) < heads)
        if kind == "soc" and keep.sum() == 1:
            kind = "nonneg"
        self._append(cone, kind, int(keep.sum()), np.arange(keep.sum()), rows[keep], weights[keep])

    def _add_matrix(self, cone: Cone, frame: np.ndarray | None) -> None:
        """Split the matrix into its diagonal blocks: sleeping stations and cells leave many."""
        order = isqrt(cone.size)
        grid = np.arange(cone.rows.start, cone.rows.stop).reshape(order, order)
        size = np.maximum(self._reach, abs(self._b))[grid]
        count, label = sparse.csgraph.connected_components(size > 0, directed=False)
        for block in range(count):
            members = np.flatnonzero(label == block)
            square = np.ix_(members, members)
            rows = grid[square].ravel()
            if len(members) == 1:
                self._add_vector(cone, "nonneg", rows)
            elif not self._reach[rows].any():
                self._check_constant(cone, rows)
            else:
                diagonal = size.diagonal()[members]
                T = np.diag(np.where(diagonal > 0, diagonal, 1) ** -0.5) if frame is None else frame[square]
                operator = geometry.congruence(T)
                new, old = np.nonzero(operator)
                self._append(cone, "psd", len(rows), new, rows[old], operator[new, old])
