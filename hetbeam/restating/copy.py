"""The copy that is being rewritten, and the record of how it differs from the caller's model."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.visitor import replace_expressions
from pyomo.gdp import Disjunct

from hetbeam.models.cloning import clone
from hetbeam.models.hermitian import HermitianPSD
from hetbeam.problem.original import Original


class Copy:
    def __init__(self, model: Any) -> None:
        self.model, self.original = clone(model), Original(model)

    def add(self, name: str, component: Any) -> Any:
        """Put a new component into the block `restated`."""
        self._block.add_component(unique_component_name(self._block, name), component)
        return component

    @cached_property
    def _block(self) -> Any:
        block = pyo.Block(concrete=True)
        self.model.add_component(unique_component_name(self.model, "restated"), block)
        return block

    def every(self, *ctypes: Any, active: bool | None = True) -> Iterator[Any]:
        """These components' members, those within disjuncts and matrices too."""
        inside = (pyo.Block, Disjunct, HermitianPSD)
        return self.model.component_data_objects(ctypes, active=active, descend_into=inside)

    def substitute(self, replacements: dict[int, Any]) -> None:
        """Replace variables or parameters, given by their ids, wherever they are used."""
        for data in self.every(pyo.Expression, pyo.Constraint, pyo.Objective, active=None):
            if data.expr is not None:
                new = replace_expressions(
                    data.expr,
                    replacements,
                    descend_into_named_expressions=False,
                    remove_named_expressions=False,
                )
                if new is not data.expr:
                    data.set_value(new)
        for ordered in self.every(pyo.SOSConstraint):
            members = [(replacements.get(id(variable), variable), w) for variable, w in ordered.get_items()]
            ordered.set_items([variable for variable, _ in members], [weight for _, weight in members])
        for variable in self.every(pyo.Var, active=None):
            variable.bounds = variable.bounds  # as numbers, so that they hold no parameter
