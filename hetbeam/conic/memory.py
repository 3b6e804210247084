"""What each row of a model was read as, kept for as long as nothing that it was read from has changed.

Pyomo reports no edits. So every reading goes through the whole model, and asks of each row whether it
still holds the very same expressions, parameter values and fixed variables. Only its parsing is saved.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from operator import is_
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import NumericValue

from hetbeam.conic.program import Cone, IntegerTerms
from hetbeam.conic.summands import is_number
from hetbeam.conic.terms import Terms, is_integer
from hetbeam.models.hermitian import HermitianPSD

_ATTRIBUTE = "_hetbeam_memory"


class Inputs:
    """All that can change within a row. Any other node of a Pyomo expression is immutable."""

    def __init__(self, row: Any) -> None:
        self.row = row
        self.variables: dict[int, Any] = {}  # by id
        self.is_known = True  # False if it holds what may change unseen, such as an external function
        self._holders: list[Any] = []  # the nodes whose arguments can change
        self._parameters: list[Any] = []
        waiting = _expressions_of(row)
        while waiting:
            self._visit(waiting.pop(), waiting)
        self._state = self._present()

    def _visit(self, node: Any, waiting: list[Any]) -> None:
        if is_number(node):
            return
        if not hasattr(node, "is_expression_type") or isinstance(node, nodes.ExternalFunctionExpression):
            self.is_known = False
        elif node.is_variable_type():
            self.variables[id(node)] = node
        elif node.is_expression_type():
            if _is_mutable(node):
                self._holders.append(node)
            for part in node.args:
                if part.__class__ is nodes.MonomialTermExpression:  # nearly every term: keep it quick
                    part, variable = part.args
                    self.variables[id(variable)] = variable
                if part.__class__ is not float:
                    waiting.append(part)
        elif isinstance(node, NumericValue) and is_number(node(exception=False)):
            self._parameters.append(node)
        else:
            self.is_known = False

    def _present(self) -> list[Any]:
        values = [parameter(exception=False) for parameter in self._parameters]
        arguments = [holder.args for holder in self._holders]
        return [*_expressions_of(self.row), *values, *chain.from_iterable(arguments)]

    def are_unchanged(self) -> bool:
        present = self._present()
        return self.is_known and len(present) == len(self._state) and all(map(is_, present, self._state))


def _is_mutable(node: Any) -> bool:
    """A named expression, a sum within `mutable_expression`, or a node that hands out its own list."""
    if node.is_named_expression_type() or hasattr(node, "make_immutable"):
        return True
    return isinstance(arguments := node.args, list) and arguments is node.args


def _expressions_of(row: Any) -> list[Any]:
    if row.ctype is HermitianPSD:
        return [row.order, *chain(*row.re, *row.im), *row.re.values(), *row.im.values()]
    return [row.expr]


@dataclass(frozen=True)
class Reading:
    """What one row added to a program that had `first_row` rows and `first_column` columns."""

    inputs: Inputs
    first_row: int
    first_column: int
    variables: list[Any]
    rows: list[Terms]
    cones: list[Cone]
    integer_terms: dict[int, IntegerTerms]
    cost: Terms | None  # of an objective


class Memory:
    """One reading of a model. The next one fills another, so threads never share one that is being filled."""

    def __init__(self, earlier: Memory | None = None) -> None:
        self.readings: dict[int, Reading] = {}  # by the row's id
        self._columns: list[Any] = []
        self._states: list[tuple[Any, Any]] = []
        self._earlier, self._agreed = earlier, 0  # so many columns are the same in both
        states = earlier._states if earlier else []
        self._changed = {id(variable) for variable, state in states if _state_of(variable) != state}

    def recall(self, row: Any, columns: list[Any]) -> Reading | None:
        """The row's earlier reading, if it would be read in the same way after these columns."""
        if self._earlier is None or (reading := self._earlier.readings.get(id(row))) is None:
            return None
        before, agreed = self._earlier._columns, self._agreed
        while agreed < min(len(before), len(columns)) and before[agreed] is columns[agreed]:
            agreed += 1
        self._agreed = agreed
        if agreed < reading.first_column or (reading.variables and len(columns) > reading.first_column):
            return None
        is_touched = not reading.inputs.variables.keys().isdisjoint(self._changed)
        return reading if not is_touched and reading.inputs.are_unchanged() else None

    def keep(self, model: Any, columns: list[Any]) -> None:
        variables: dict[int, Any] = {}
        for reading in self.readings.values():
            variables.update(reading.inputs.variables)
        self._states = [(variable, _state_of(variable)) for variable in variables.values()]
        self._columns, self._earlier = list(columns), None
        vars(model)[_ATTRIBUTE] = self

    def __reduce__(self) -> tuple[Any, ...]:
        """A clone or a pickle of the model gets None in its place."""
        return type(None), ()


def _state_of(variable: Any) -> tuple[Any, ...]:
    """What reading a row asks of a variable. Its bounds are read afresh each time."""
    return is_integer(variable), variable.fixed, variable.value if variable.fixed else None


def remember(model: Any) -> None:
    """From now on, readings of this model keep their work. It lives in the model, and so dies with it."""
    if vars(model).get(_ATTRIBUTE) is None:
        vars(model)[_ATTRIBUTE] = Memory()


def next_memory(model: Any) -> Memory | None:
    """What a new reading of the model should fill, if the model is one that remembers."""
    earlier = vars(model).get(_ATTRIBUTE)
    return earlier and Memory(earlier)
