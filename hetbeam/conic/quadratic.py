"""State a conic program as linear and quadratic rows, in any modelling interface with operators."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any, Protocol

import numpy as np

from hetbeam.conic.balancing import Scaled, scaled_summands, total
from hetbeam.conic.program import HEADS, NonconicRow, Program, name_of
from hetbeam.errors import Refusal

# How a record names the two forms.
WITH_AUXILIARIES = "quadratic rows over head and term variables"
HEADS_ONLY = "quadratic rows over head variables only"


class Interface(Protocol):
    functions: Any  # a namespace with sqrt, log and the like

    def variable(self, source: Any, suffix: str, lower: float, upper: float, integer: bool) -> Any: ...

    def total(self, terms: Sequence[Any]) -> Any: ...

    def row(self, source: Any, suffix: str, body: Any, lower: float, upper: float) -> Any: ...


class QuadraticForm:
    """Each cone's head is a non-negative variable: without that, solvers do not see a cone.

    With `auxiliaries`, each squared term is a variable too. That is sparser, but takes more variables.
    """

    def __init__(self, program: Program, interface: Interface, auxiliaries: bool = True) -> None:
        self.program, self.interface = program, interface
        described = zip(program.variables, program.lower, program.upper, program.integer, strict=True)
        self.x = [
            interface.variable(v, "", float(lo), float(hi), bool(whole)) for v, lo, hi, whole in described
        ]
        self.objective = self.linear(np.flatnonzero(program.cost), program.cost[program.cost != 0])
        self.rows = []  # for each cone
        for cone in program.cones:
            if cone.size == 1:
                bound = -float(program.b[cone.rows.start])
                body = self._matrix_row(program.A, cone.rows.start)
                self.rows.append(
                    interface.row(cone.source, "", body, bound, bound if cone.kind == "zero" else inf)
                )
                continue
            heads = HEADS[cone.kind]
            parts = [
                self._part(cone.source, i, row, i < heads, auxiliaries)
                for i, row in enumerate(range(cone.rows.start, cone.rows.stop))
            ]
            body = interface.total([part * part for part in parts[heads:]]) - parts[0] * parts[heads - 1]
            self.rows.append(interface.row(cone.source, "", body, -inf, 0.0))
        for row in program.nonconic:
            self._add_nonconic(row)

    def _add_nonconic(self, row: NonconicRow) -> None:
        column_of = self.program.column_of
        try:
            parts = scaled_summands(
                row.body, lambda variable: self._scaled(column_of[id(variable)]), self.interface.functions
            )
        except (NotImplementedError, TypeError) as error:
            raise Refusal(
                f"This solver cannot state '{name_of(row.source)}' ({error}). "
                "Rewrite it with powers, exp, log, sqrt, sin and cos."
            ) from None
        if row.epigraph is not None:
            parts.append(self._scaled(row.epigraph).times(-1))
        side = row.lower if row.upper == inf else row.upper
        body = total(parts, beside=side)
        if not body.is_number:  # a row left constant is checked by verification
            self.interface.row(row.source, "", body.value, row.lower / body.unit, row.upper / body.unit)

    def linear(self, columns: np.ndarray, coefficients: np.ndarray) -> Any:
        pairs = zip(columns.tolist(), coefficients.tolist(), strict=True)
        return self.interface.total([c * self.x[j] for j, c in pairs])

    def _matrix_row(self, matrix: Any, row: int) -> Any:
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        return self.linear(matrix.indices[entries], matrix.data[entries])

    def _part(self, source: Any, position: int, row: int, is_head: bool, auxiliaries: bool) -> Any:
        program = self.program
        first, count = program.A.indptr[row], program.A.indptr[row + 1] - program.A.indptr[row]
        constant = float(program.b[row])
        if not count:
            return constant
        if count == 1 and not constant:
            j, c = program.A.indices[first], float(program.A.data[first])
            if not is_head or (c > 0 and program.lower[j] >= 0):
                return c * self.x[j]
        affine = self._matrix_row(program.A, row)
        if not (is_head or auxiliaries):
            return affine + constant
        suffix = f"_{'head' if is_head else 'term'}{position}"
        variable = self.interface.variable(source, suffix, 0.0 if is_head else -inf, inf, False)
        self.interface.row(source, f"{suffix}_is", variable - affine, constant, constant)
        return variable

    def _scaled(self, column: int) -> Scaled:
        """A column as `column_of` counts them."""
        program = self.program
        origin, basis = program.origin, program.basis
        if origin is None or basis is None or program.likely is None:
            return Scaled(self.x[column], 1.0, bool(program.integer[column]))
        entries = slice(basis.indptr[column], basis.indptr[column + 1])
        columns, unit = basis.indices[entries], float(program.likely[column])
        if not len(columns):
            return Scaled(float(origin[column]))
        return Scaled(
            self.linear(columns, basis.data[entries] / unit), unit, bool(program.integer[columns].all())
        )


def variable_count(program: Program) -> int:
    """About how many variables the form with auxiliaries has, and no fewer."""
    terms = np.diff(program.A.indptr)
    needs_one = (terms > 1) | ((terms == 1) & (program.b != 0))
    return len(program.cost) + sum(int(needs_one[cone.rows].sum()) for cone in program.cones if cone.size > 1)
