"""Evaluate Pyomo expressions at given values, without touching the model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo.core.expr import numeric_expr as nodes

from hetbeam.conic.summands import is_data, number

Leaf = Callable[[Any], Any]


def evaluate(node: Any, leaf: Leaf) -> Any:
    """The expression with each variable replaced by `leaf(variable)`."""
    if is_data(node):
        return number(node)
    if node.is_variable_type():
        return leaf(node)
    if node.is_named_expression_type():
        return evaluate(node.expr, leaf)
    arguments = [evaluate(argument, leaf) for argument in node.args]
    if isinstance(node, nodes.SumExpression):
        return sum(arguments)
    return node._apply_operation(arguments)
