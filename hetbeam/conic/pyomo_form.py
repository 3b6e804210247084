"""A conic program as a flat Pyomo model, for Pyomo's solver interfaces and file writers."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import pyomo.core as pyo

from hetbeam.conic.program import Program, name_of
from hetbeam.conic.quadratic import QuadraticForm


class PyomoForm:
    """Names are kept readable, and reduced to what every file format allows.

    `existing` gives the variable that a column already has, if it has one. The others are made in `block`.
    """

    functions = pyo

    def __init__(
        self,
        program: Program,
        block: Any = None,
        existing: Callable[[Any], Any] = lambda source: None,
        auxiliaries: bool = True,
        maximised: bool = False,
    ) -> None:
        self.model = pyo.ConcreteModel("hetbeam") if block is None else block
        self._existing = existing
        self._any_variable: Any = None
        self.form = QuadraticForm(program, self, auxiliaries)
        cost = self.form.objective + float(program.offset)
        sense = pyo.maximize if maximised else pyo.minimize
        self.model.objective = pyo.Objective(expr=-cost if maximised else cost, sense=sense)

    def variable(self, source: Any, suffix: str, lower: float, upper: float, integer: bool) -> Any:
        variable = None if suffix else self._existing(source)
        if variable is None:
            domain = pyo.Reals if not integer else pyo.Binary if lower >= 0 and upper <= 1 else pyo.Integers
            variable = self._add(
                source, suffix, pyo.Var(within=domain, bounds=(_finite(lower), _finite(upper)))
            )
        self._any_variable = variable
        return variable

    def total(self, terms: Sequence[Any]) -> Any:
        return pyo.quicksum(terms)

    def row(self, source: Any, suffix: str, body: Any, lower: float, upper: float) -> Any:
        if isinstance(body, int | float):  # Pyomo takes no row without a variable
            body = body + 0.0 * self._any_variable
        relation = body == lower if lower == upper else (_finite(lower), body, _finite(upper))
        return self._add(source, suffix, pyo.Constraint(expr=relation))

    def _add(self, source: Any, suffix: str, component: Any) -> Any:
        stem = (re.sub(r"[^A-Za-z0-9_]+", "_", name_of(source)).strip("_")[:200] or "x") + suffix
        name, copy = stem, 1
        while name == "objective" or hasattr(self.model, name):
            copy += 1
            name = f"{stem}_{copy}"
        self.model.add_component(name, component)
        return component


def _finite(bound: float) -> float | None:
    return None if abs(bound) == inf else bound
