"""The standard form of conic solvers: A x + s = b, with s in zero, non-negative, SOC and real PSD cones."""

from __future__ import annotations

from functools import cache
from math import isqrt

import numpy as np
from scipy import sparse

from hetbeam.conic.cones import to_matrix
from hetbeam.conic.program import Cone, Program


class StandardForm:
    """`triangle` says which half of a symmetric matrix the solver stores, column by column."""

    def __init__(self, program: Program, triangle: str = "upper") -> None:
        def of_kind(*kinds: str) -> list[Cone]:
            return [cone for cone in program.cones if cone.kind in kinds]

        count = len(program.b)
        has_lower, has_upper = np.isfinite(program.lower), np.isfinite(program.upper)
        identity = sparse.eye_array(len(program.cost), format="csr")
        A = sparse.vstack([program.A, identity[has_lower], -identity[has_upper]], format="csr")
        b = np.r_[program.b, -program.lower[has_lower], program.upper[has_upper]]

        zero = [cone.rows.start for cone in of_kind("zero")]
        nonneg = [cone.rows.start for cone in of_kind("nonneg")] + list(range(count, len(b)))
        self.zero, self.nonneg = len(zero), len(nonneg)
        self.soc = [cone.size for cone in of_kind("soc", "rotated")]
        self.psd = [2 * isqrt(cone.size) for cone in of_kind("psd")]

        size = self.zero + self.nonneg
        entries = [(np.arange(size), np.array(zero + nonneg, dtype=int), np.ones(size))]
        for cone in of_kind("soc", "rotated") + of_kind("psd"):
            new, old, weights = _operator(cone.kind, cone.size, triangle)
            entries.append((size + new, cone.rows.start + old, weights))
            size += isqrt(cone.size) * (2 * isqrt(cone.size) + 1) if cone.kind == "psd" else cone.size
        new, old, weights = map(np.concatenate, zip(*entries, strict=True))
        self._rows = sparse.csr_array((weights, (new, old)), shape=(size, len(b)))
        self._count = count
        self.A = sparse.csc_matrix(-(self._rows @ A))
        self.b = self._rows @ b

    def dual(self, z: np.ndarray) -> np.ndarray:
        return (self._rows.T @ z)[: self._count]


@cache
def _operator(kind: str, size: int, triangle: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nonzeros of the map from one of our cones onto the solver's."""
    if kind == "soc":
        return np.arange(size), np.arange(size), np.ones(size)
    if kind == "rotated":  # ‖u‖² ≤ v·w is ‖(v − w, 2u)‖ ≤ v + w
        tail = np.arange(2, size)
        return np.r_[0, 0, 1, 1, tail], np.r_[0, 1, 0, 1, tail], np.r_[1, 1, 1, -1, 2 + 0 * tail] / 2
    # A Hermitian M is PSD exactly when the real [[Re M, −Im M], [Im M, Re M]] is.
    i, j = (np.tril_indices if triangle == "upper" else np.triu_indices)(2 * isqrt(size))
    columns = []
    for unit in np.eye(size):
        M = to_matrix(unit)
        columns.append(
            np.block([[M.real, -M.imag], [M.imag, M.real]])[i, j] * np.where(i == j, 1, np.sqrt(2))
        )
    old, new = np.nonzero(columns)
    return new, old, np.array(columns)[old, new]
