"""The caller's own model, where the methods work on a restated copy of it."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunction

from hetbeam.conic.program import key_of
from hetbeam.conic.violation import violation
from hetbeam.models.hermitian import HermitianPSD
from hetbeam.network.physics import TOLERANCE

Key = tuple[str, Any]  # a component's name, and an index
Values = dict[Key, float]  # of the copy's variables


@dataclass
class Original:
    model: Any
    is_maximised: bool = False  # the copy then minimises the negative
    stand_ins: dict[Key, Key] = field(default_factory=dict)  # for a Boolean or a relaxed `active`
    booleans: set[Key] = field(default_factory=set)
    # For each row that was rewritten, the copy's row that says the same. None if a stricter one made it idle.
    rewritten: dict[Key, Key | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def own_values(self, values: Values) -> dict[Key, Any]:
        own: dict[Key, Any] = dict(values)
        for key, stand_in in self.stand_ins.items():
            if stand_in in values:
                own[key] = values[stand_in] > 0.5 if key in self.booleans else values[stand_in]
        return own

    def faults(self, values: Values, standard: Collection[Key]) -> list[str]:
        """What this model's own components say of a plan. The copy's `standard` rows were met by physics."""
        skipped = set(standard) - self.rewritten.keys()
        return list(_Check(self.own_values(values), skipped).faults(self.model))


class _Check:
    def __init__(self, values: dict[Key, Any], skipped: set[Key]) -> None:
        self.values, self.skipped = values, skipped

    def value(self, variable: Any) -> Any:
        return self.values.get(key_of(variable), variable.value or 0)

    def faults(self, block: Any) -> Iterator[str]:
        for row in block.component_data_objects((pyo.Constraint, HermitianPSD), active=True):
            if key_of(row) not in self.skipped and not (excess := violation(row, self.value)) <= TOLERANCE:
                yield f"'{row.name}' is broken by {excess:.2g} of its largest term"
        for rule in block.component_data_objects(pyo.LogicalConstraint, active=True):
            if not self._truth(rule.expr):
                yield f"'{rule.name}' is false"
        for ordered in block.component_data_objects(pyo.SOSConstraint, active=True):
            places = [i for i, variable in enumerate(members_of(ordered)) if self.value(variable)]
            if places and places[-1] - places[0] >= ordered.level:
                yield f"'{ordered.name}' has too many members that are not 0"
        for choice in disjunctions_of(block):
            chosen = [part for part in choice.disjuncts if self.value(part.binary_indicator_var) > 0.5]
            if not chosen or (choice.xor and len(chosen) > 1):
                yield f"'{choice.name}' has {len(chosen)} true disjuncts"
            for part in chosen:
                yield from self.faults(part)

    def _truth(self, node: Any) -> Any:
        if not hasattr(node, "is_expression_type"):
            return node
        if node.is_expression_type():
            return node._apply_operation([self._truth(argument) for argument in node.args])
        return self.value(node) if node.is_variable_type() else pyo.value(node)


def members_of(ordered: Any) -> list[Any]:
    """The variables of an SOS constraint, in the order of their weights."""
    return [variable for variable, _ in sorted(ordered.get_items(), key=lambda member: member[1])]


def disjunctions_of(block: Any) -> list[Any]:
    """The active ones, without those inside a disjunct."""

    return list(block.component_data_objects(Disjunction, active=True))
