"""Evaluate Pyomo expressions at given values, or in a solver's own algebra, without touching the model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from pyomo.core.expr import numeric_expr as nodes

from hetbeam.conic.summands import ARITHMETIC, is_data, is_number, number

Leaf = Callable[[Any], Any]


def evaluate(node: Any, leaf: Leaf, functions: Any = None) -> Any:
    """The expression with each variable replaced by `leaf(variable)`.

    `functions` is a namespace with a solver's sqrt, log and the like. A function that it lacks
    raises NotImplementedError.
    """
    if is_data(node):
        return number(node)
    if node.is_variable_type():
        return leaf(node)
    if node.is_named_expression_type():
        return evaluate(node.expr, leaf, functions)
    arguments = [evaluate(argument, leaf, functions) for argument in node.args]
    if isinstance(node, nodes.SumExpression):
        return sum(arguments)
    if functions is None or isinstance(node, ARITHMETIC) or all(map(is_number, arguments)):
        return node._apply_operation(arguments)
    if isinstance(node, nodes.AbsExpression):
        return abs(arguments[0])
    if node.getname() == "log10":
        return functions.log(arguments[0]) / math.log(10)
    if isinstance(node, nodes.UnaryFunctionExpression) and hasattr(functions, node.getname()):
        return getattr(functions, node.getname())(arguments[0])
    raise NotImplementedError(node.getname())
