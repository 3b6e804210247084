"""Evaluate Pyomo expressions at given values, or in a solver's own algebra, without touching the model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types, value

from hetbeam.models.hermitian import HermitianPSD

Leaf = Callable[[Any], Any]
_ARITHMETIC = (
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.NegationExpression,
)


def evaluate(node: Any, leaf: Leaf, functions: Any = None) -> Any:
    """The expression with each variable replaced by `leaf(variable)`.

    `functions` is a namespace with a solver's sqrt, log and the like. A function that it lacks
    raises NotImplementedError.
    """
    if node.__class__ in native_numeric_types:
        return node
    if not node.is_potentially_variable():
        return value(node)
    if node.is_variable_type():
        return leaf(node)
    if node.is_named_expression_type():
        return evaluate(node.expr, leaf, functions)
    arguments = [evaluate(argument, leaf, functions) for argument in node.args]
    if isinstance(node, nodes.SumExpression):
        return sum(arguments)
    if (
        functions is None
        or isinstance(node, _ARITHMETIC)
        or all(isinstance(a, int | float) for a in arguments)
    ):
        return node._apply_operation(arguments)
    if isinstance(node, nodes.AbsExpression):
        return abs(arguments[0])
    if node.getname() == "log10":
        return functions.log(arguments[0]) / math.log(10)
    if isinstance(node, nodes.UnaryFunctionExpression) and hasattr(functions, node.getname()):
        return getattr(functions, node.getname())(arguments[0])
    raise NotImplementedError(node.getname())


def violation(row: Any, leaf: Leaf) -> float:
    """By how much a row is broken, relative to its largest term."""
    if row.ctype is HermitianPSD:
        return _matrix_violation(row, leaf)
    lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
    try:
        terms = _terms(body, leaf)
        level = math.fsum(terms)
    except (ArithmeticError, TypeError, ValueError):  # outside a function's domain
        return math.inf
    for bound, sign in ((lower, -1), (upper, 1)):
        if bound is not None and not sign * (level - bound) <= 0:
            # A term that cancels to nothing, as in a forced null, is only known to round-off.
            largest = max(abs(bound), *map(abs, terms), 1e-8 * _uncancelled(body, leaf))
            return sign * (level - bound) / largest
    return 0.0


def _terms(node: Any, leaf: Leaf) -> list[float]:
    """The values of the summands, through brackets and constant factors."""
    if isinstance(node, nodes.SumExpression):
        return [term for argument in node.args for term in _terms(argument, leaf)] or [0.0]
    if isinstance(node, nodes.NegationExpression):
        return [-term for term in _terms(node.args[0], leaf)]
    if isinstance(node, nodes.ProductExpression) and node.args[0].__class__ in native_numeric_types:
        return [node.args[0] * term for term in _terms(node.args[1], leaf)]
    if node.__class__ not in native_numeric_types and node.is_named_expression_type():
        return _terms(node.expr, leaf)
    return [float(evaluate(node, leaf))]


def _uncancelled(node: Any, leaf: Leaf) -> float:
    """The expression's size if no terms cancelled."""
    if isinstance(node, nodes.SumExpression | nodes.NegationExpression):
        return sum(_uncancelled(argument, leaf) for argument in node.args)
    if isinstance(node, nodes.ProductExpression):
        return math.prod(_uncancelled(argument, leaf) for argument in node.args)
    if isinstance(node, nodes.PowExpression) and evaluate(node.args[1], leaf) == 2:
        return _uncancelled(node.args[0], leaf) ** 2
    if node.__class__ not in native_numeric_types and node.is_named_expression_type():
        return _uncancelled(node.expr, leaf)
    return abs(evaluate(node, leaf))


def _matrix_violation(row: Any, leaf: Leaf) -> float:
    matrix = np.zeros((row.order, row.order), dtype=complex)
    for part, unit in ((row.re, 1), (row.im, 1j)):
        for at, expression in part.items():
            matrix[at] += unit * evaluate(expression, leaf)
    size = np.ones(row.order)
    for i in range(row.order):
        if (i, i) in row.re:
            size[i] = math.sqrt(max(map(abs, _terms(row.re[i, i], leaf)))) or 1
    return max(0.0, -np.linalg.eigvalsh(matrix / np.outer(size, size), UPLO="U")[0])
