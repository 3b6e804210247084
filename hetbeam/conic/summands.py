"""A Pyomo expression as a sum, and the exact value of its terms in the integers.

In `p <= 0.1 + M*(1 - x)`, floating point loses the 0.1 beside a large M. So a row's constants and its
integers' terms are added as fractions, once the integers have values. Only then is the row scaled or judged.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from math import prod
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value
from pyomo.core.pyomoobject import PyomoObject

Factors = tuple[float, ...]  # kept apart, so that their product can be taken exactly

ARITHMETIC = (
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.NegationExpression,
)

_NUMBERS = (Real, np.bool_)

# A sum counts as 0 if it is within the rounding of the user's own numbers, as in 0.1 + 0.2 − 0.3,
ROUNDING = 1e-15
BESIDE_LEAST = 1e-6  # unless that would be a real part of the row's least number.
RULE_TOLERANCE = 1e-9  # of its least number: what a row on integers alone may miss by


def is_number(node: Any) -> bool:
    """Python's or numpy's. Pyomo knows a numpy type only once it has met it in arithmetic."""
    if node.__class__ is float or node.__class__ is int:
        return True
    return not isinstance(node, PyomoObject) and isinstance(node, _NUMBERS)  # the second test is slow


def is_data(node: Any) -> bool:
    """Whether it holds no variable."""
    return is_number(node) or not node.is_potentially_variable()


def number(node: Any) -> float:
    """The value of data, or of an expression whose variables are all fixed."""
    if is_number(node):
        return float(node)
    if isinstance(node, ARITHMETIC):  # in floats: numpy's own types may round or wrap around
        return float(node._apply_operation([number(part) for part in node.args]))
    if (known := value(node, exception=False)) is None:
        raise ValueError(f"'{node}' has no value")
    return float(known)


def holds_only(node: Any, test: Callable[[Any], bool]) -> bool:
    """Whether every variable in the expression passes the test."""
    if is_data(node):
        return True
    return test(node) if node.is_variable_type() else all(holds_only(part, test) for part in node.args)


def summands(
    node: Any, is_known: Callable[[Any], bool], value_of: Callable[[Any], float], factors: Factors = ()
) -> Iterator[tuple[Factors, Any]]:
    """The expression as Σ factors·part, through brackets and known factors. A constant's part is None."""
    if is_data(node):
        yield (*factors, number(node)), None
    elif node.is_variable_type():
        yield factors, node
    elif node.is_named_expression_type() or isinstance(node, nodes.SumExpression):
        for part in node.args:
            yield from summands(part, is_known, value_of, factors)
    elif scaled := _as_multiple(node, is_known, value_of):
        yield from summands(scaled[1], is_known, value_of, (*factors, scaled[0]))
    else:
        yield factors, node


def _as_multiple(
    node: Any, is_known: Callable[[Any], bool], value_of: Callable[[Any], float]
) -> tuple[float, Any] | None:
    if isinstance(node, nodes.NegationExpression):
        return -1.0, node.args[0]
    if isinstance(node, nodes.ProductExpression):
        for test, worth in ((is_data, number), (is_known, value_of)):
            for one, other in (node.args, node.args[::-1]):
                if test(one):
                    return worth(one), other
    if isinstance(node, nodes.DivisionExpression) and is_known(node.args[1]):
        return 1 / value_of(node.args[1]), node.args[0]
    if isinstance(node, nodes.PowExpression) and is_known(node.args[1]) and value_of(node.args[1]) == 1:
        return 1.0, node.args[0]
    return None


def linear_and_rest(node: Any) -> tuple[Any, Any]:
    """Two expressions that add up to this one: its constants and linear terms, and the others."""
    linear, rest = [], []
    for factors, part in summands(node, is_data, number):
        if part is None:
            linear.append(prod(factors))
        elif part.is_variable_type():
            linear.append(prod(factors) * part)
        else:
            rest.append(prod(factors) * part)
    return sum(linear), sum(rest)


def exactly(factors: Factors) -> Fraction:
    return prod(map(Fraction, factors), start=Fraction(1))


def net(terms: Sequence[tuple[Fraction, float]], is_whole_row: bool = False) -> float:
    """Σ coefficient·value, where each value is an integer's, or 1 for a constant."""
    addends = [c * Fraction(x) for c, x in terms if x]
    total = float(sum(addends))
    if not total:
        return 0.0
    least = min(abs(float(c)) for c, _ in terms if c)
    rounding = min(ROUNDING * sum(abs(float(a)) for a in addends), BESIDE_LEAST * least)
    return 0.0 if abs(total) <= max(rounding, RULE_TOLERANCE * least if is_whole_row else 0.0) else total
