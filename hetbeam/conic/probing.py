"""What the rows of a program force once some variables are fixed.

No inference here divides or rounds. A row that can only just be met puts each of its variables at a
bound. A row that is left with one variable and no constant gives that variable a sign. A cone whose head
cannot be positive puts the variables under its root at 0.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hetbeam.conic.program import Cone, Program


class Probe:
    def __init__(self, program: Program, cones: list[Cone]) -> None:
        self.cones = cones
        # The heads are the linear rows, and the sides of cones that must be at least 0.
        heads = [
            (c, row, sign)
            for c, cone in enumerate(cones)
            for row in cone.heads
            for sign in ((1, -1) if cone.kind == "zero" else (1,))
        ]
        self._cone_of_head, rows, signs = np.array(heads, dtype=int).reshape(-1, 3).T
        self._A = A = sparse.csr_array(sparse.diags_array(signs.astype(float)) @ program.A[rows])
        self._b = signs * program.b[rows]
        self._program = program
        self._exact = [
            (h, row, signs[h]) for h, row in enumerate(rows.tolist()) if row in program.integer_terms
        ]
        self._rising, self._falling = A.maximum(0), A.minimum(0)
        self._rising.eliminate_zeros()  # a stored 0 times an infinite bound is no number
        self._falling.eliminate_zeros()
        self._row = np.repeat(np.arange(len(rows)), np.diff(A.indptr))  # of each entry

        tails = [(c, row) for c, cone in enumerate(cones) for row in cone.tail]
        self._cone_of_tail, rows = np.array(tails, dtype=int).reshape(-1, 2).T
        self._tails, self._tail_constants = abs(program.A[rows]), abs(program.b[rows])
        plain = (np.diff(self._tails.indptr) == 1) & (self._tail_constants == 0)
        self._plain_tails = self._cone_of_tail[plain], self._tails.indices[self._tails.indptr[:-1][plain]]

    def bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tighter bounds, which every point within these that meets the rows also meets."""
        lower, upper = lower.copy(), upper.copy()
        row, column, rises = self._row, self._A.indices, self._A.data > 0
        while True:
            before = lower.copy(), upper.copy()
            free = lower < upper
            constant, most = self._most(lower, upper)
            forced = (most <= 0)[row] & free[column]
            lower[column[forced & rises]] = before[1][column[forced & rises]]
            upper[column[forced & ~rises]] = before[0][column[forced & ~rises]]

            is_single = (np.bincount(row, free[column], len(constant)) == 1) & (constant == 0)
            signed = is_single[row] & free[column]
            cone, tail = self._plain_tails
            is_flat = np.bincount(self._cone_of_head, most <= 0, len(self.cones)) > 0
            np.maximum.at(lower, np.r_[column[signed & rises], tail[is_flat[cone]]], 0)
            np.minimum.at(upper, np.r_[column[signed & ~rises], tail[is_flat[cone]]], 0)
            if (lower == before[0]).all() and (upper == before[1]).all():
                return lower, upper

    def idle(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """For each cone, whether every point within the bounds meets it."""
        least = self._at_corner(lower, upper)
        may_move = self._tails @ ((lower != 0) | (upper != 0)) + self._tail_constants > 0
        busy = np.r_[self._cone_of_head[least < 0], self._cone_of_tail[may_move]]
        return np.bincount(busy, minlength=len(self.cones)) == 0

    def _at_corner(self, rising: np.ndarray, falling: np.ndarray) -> np.ndarray:
        """Each head, with its rising terms at the first of these values and its falling ones at the second.

        The integers' terms are summed first, so that a big M cancels before it can swallow a small term.
        """

        def terms(columns: np.ndarray) -> np.ndarray:
            return self._rising @ np.where(columns, rising, 0) + self._falling @ np.where(columns, falling, 0)

        program = self._program
        known = self._b + terms(program.integer)
        for head, row, sign in self._exact:
            if np.isfinite(known[head]):
                columns, coefficients = program.terms_of(row)
                corner = rising.copy()
                corner[columns] = np.where(sign * coefficients > 0, rising[columns], falling[columns])
                known[head] = sign * program.exact_part(row, corner)
        return known + terms(~program.integer)

    def _most(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each head's constant, and its largest value."""
        fixed = np.where(lower >= upper, lower, 0)
        return self._at_corner(fixed, fixed), self._at_corner(upper, lower)
