"""Gather columns and cones into a program, from rows that are read now or were read before."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain
from math import inf, isfinite
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from hetbeam.conic.memory import Inputs, Memory, Reading
from hetbeam.conic.program import Cone, IntegerTerms, Kind, NonconicRow, Program
from hetbeam.conic.terms import Parser, Terms, is_integer
from hetbeam.errors import InputError, Refusal

WHOLE = 1e-9  # an integer's bound this near to a whole number is that number


class Assembly:
    def __init__(self, memory: Memory | None) -> None:
        self.memory = memory
        self.variables: list[Any] = []
        self.bounds: list[tuple[float, float]] = []
        self.column_of: dict[int, int] = {}
        self.rows: list[Terms] = []
        self.cones: list[Cone] = []
        self.nonconic: list[NonconicRow] = []
        self.awaiting_sign: list[tuple[Any, Terms, NonconicRow]] = []
        self.integer_terms: dict[int, IntegerTerms] = {}
        self.parse = Parser(self.column).parse

    def column(self, variable: Any) -> int:
        try:
            return self.column_of[id(variable)]
        except KeyError:
            self.column_of[id(variable)] = j = self._new_column(variable, *bounds_of(variable))
            return j

    def _new_column(self, variable: Any, lower: float, upper: float) -> int:
        self.variables.append(variable)
        self.bounds.append((lower, upper))
        return len(self.variables) - 1

    def _add_cone(self, kind: Kind, rows: list[Terms], source: Any, bound_sign: int = 0) -> None:
        self.cones.append(Cone(kind, slice(len(self.rows), len(self.rows) + len(rows)), source, bound_sign))
        self.rows += rows

    def take(self, row: Any, add: Callable[[Any], Any]) -> Any:
        """As `add(row)`, which is skipped if the row's last reading still holds."""
        if self.memory is None:
            return add(row)
        if reading := self.memory.recall(row, self.variables):
            self._repeat(reading)
        else:
            first_row, first_column, first_cone = len(self.rows), len(self.variables), len(self.cones)
            unsettled = len(self.nonconic) + len(self.awaiting_sign)
            cost = add(row)
            new = self.variables[first_column:]
            if len(self.nonconic) + len(self.awaiting_sign) > unsettled or str in map(type, new):
                return cost  # its reading also depends on bounds, on other rows or on its name
            places = range(first_row, len(self.rows))
            exact = {i: self.integer_terms[i] for i in places if i in self.integer_terms}
            added = new, self.rows[first_row:], self.cones[first_cone:], exact
            reading = Reading(Inputs(row), first_row, first_column, *added, cost)
        self.memory.readings[id(row)] = reading
        return reading.cost

    def _repeat(self, reading: Reading) -> None:
        shift = len(self.rows) - reading.first_row
        for variable in reading.variables:
            self.column(variable)
        for cone in reading.cones:
            rows = slice(cone.rows.start + shift, cone.rows.stop + shift)
            self.cones.append(Cone(cone.kind, rows, cone.source, cone.bound_sign))
        self.rows += reading.rows
        self.integer_terms.update({i + shift: terms for i, terms in reading.integer_terms.items()})

    def program(self, objective: Terms) -> Program:
        count = len(self.variables)
        linear = [row.linear for row in self.rows]
        pointers = np.cumsum([0, *map(len, linear)])
        columns = np.fromiter(chain.from_iterable(linear), int, pointers[-1])
        data = np.fromiter(chain.from_iterable(map(dict.values, linear)), float, pointers[-1])
        A = sparse.csr_array((data, columns, pointers), shape=(len(self.rows), count))
        A.eliminate_zeros()
        b = np.array([row.constant for row in self.rows], dtype=float)
        if not (finite := np.isfinite(A @ np.ones(count) + b)).all():
            name = next(cone.name for cone in self.cones if not finite[cone.rows].all())
            raise InputError(f"'{name}' has a coefficient that is not a finite number.")
        cost = np.zeros(count)
        cost[list(objective.linear)] = list(objective.linear.values())
        lower, upper = np.array(self.bounds, dtype=float).reshape(-1, 2).T.copy()
        integer = np.array([is_integer(v) for v in self.variables], dtype=bool)
        lower[integer], upper[integer] = np.ceil(lower[integer] - WHOLE), np.floor(upper[integer] + WHOLE)
        return Program(
            *(A, b, self.cones, cost, objective.constant, lower, upper, integer, self.variables),
            nonconic=self.nonconic,
            column_of=self.column_of,
            integer_terms=self.integer_terms,
        )


def bounds_of(variable: Any) -> tuple[float, float]:
    if variable.domain is not pyo.Reals and not (variable.is_continuous() or variable.is_integer()):
        raise Refusal(f"The domain of '{variable.name}' must be an interval of reals or of integers.")
    try:
        lower, upper = variable.bounds
    except ValueError:
        raise InputError(f"A bound of '{variable.name}' has no value: give one to its parameter.") from None
    lower, upper = -inf if lower is None else float(lower), inf if upper is None else float(upper)
    if not variable.fixed:
        return lower, upper
    if variable.value is None or not isfinite(variable.value):
        raise InputError(f"'{variable.name}' is fixed without a value: give one to fix().")
    return max(lower, variable.value), min(upper, variable.value)
