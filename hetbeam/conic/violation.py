"""By how much a Pyomo row is broken at given values.

The integers' values go in first, and what they cancel is gone. The rest is judged beside its largest
term. So `M*(1 - x)` loosens a row only while x is 0, however large M is.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import numeric_expr as nodes

from hetbeam.conic.expressions import Leaf
from hetbeam.conic.summands import exactly, holds_only, is_number, net, summands
from hetbeam.models.hermitian import HermitianPSD

# A term that cancels to nothing, as in a forced null, is known only to round-off.
# So it counts as this share of what it would be if nothing cancelled.
CANCELLED = 1e-8
LEAST_LOGARITHM = 1e-4  # the size at which one near 0 is judged, as in a target of 0 dB


class _Term(NamedTuple):
    value: float
    uncancelled: float  # its size if none of its own continuous parts cancelled


def violation(row: Any, leaf: Leaf) -> float:
    """Relative to the row's largest term. `leaf` gives each variable's value."""
    values = _Values(leaf)
    try:
        if row.ctype is HermitianPSD:
            return _matrix_violation(row, values)
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        for bound, sign in ((upper, 1), (lower, -1)):
            if bound is None:
                continue
            terms = values.terms(body, minus=float(bound))
            excess = sign * math.fsum(term.value for term in terms)
            if not excess <= 0:
                return excess / _largest(terms)
    except (ArithmeticError, TypeError, ValueError):  # outside a function's domain
        return math.inf
    return 0.0


def _largest(terms: list[_Term]) -> float:
    return max(max(abs(term.value) for term in terms), CANCELLED * sum(term.uncancelled for term in terms))


def _is_on_integers(node: Any) -> bool:
    return holds_only(node, lambda variable: variable.is_integer())


class _Values:
    def __init__(self, leaf: Leaf) -> None:
        self.leaf = leaf

    def terms(self, node: Any, minus: float | None = None) -> list[_Term]:
        """One term for all constants and integers, then one for each other summand."""
        known = [] if minus is None else [(-Fraction(minus), 1.0)]
        others: dict[int, tuple[Any, list[float]]] = {}
        for factors, part in summands(node, _is_on_integers, self.value):
            if part is None:
                known.append((exactly(factors), 1.0))
            elif _is_on_integers(part):
                known.append((exactly(factors), self._part(part).value))
            else:
                others.setdefault(id(part), (part, []))[1].append(math.prod(factors))
        constant = net(known, is_whole_row=minus is not None and not others)
        terms = [_Term(constant, abs(constant))]
        for part, weights in others.values():
            weight, term = math.fsum(weights), self._part(part)
            terms.append(_Term(weight * term.value, abs(weight) * term.uncancelled))
        return terms

    def value(self, node: Any) -> float:
        return self._whole(node).value

    def _whole(self, node: Any) -> _Term:
        if is_number(node):  # such as every exponent
            return _Term(float(node), abs(float(node)))
        if node.is_variable_type():
            return self._part(node)
        terms = self.terms(node)
        return _Term(math.fsum(term.value for term in terms), sum(term.uncancelled for term in terms))

    def _part(self, node: Any) -> _Term:
        """A variable, or an operation that is no sum."""
        if node.is_variable_type():
            value = float(self.leaf(node))
            return _Term(value, abs(value))
        arguments = [self._whole(argument) for argument in node.args]
        value = float(node._apply_operation([argument.value for argument in arguments]))
        if isinstance(node, nodes.ProductExpression):
            return _Term(value, arguments[0].uncancelled * arguments[1].uncancelled)
        if isinstance(node, nodes.PowExpression) and arguments[1].value == 2:
            return _Term(value, arguments[0].uncancelled ** 2)
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in ("sqrt", "abs"):
            return _Term(value, float(node._apply_operation([arguments[0].uncancelled])))
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in ("log", "log10"):
            return _Term(value, max(abs(value), LEAST_LOGARITHM / CANCELLED))
        return _Term(value, abs(value))


def _matrix_violation(row: Any, values: _Values) -> float:
    matrix = np.zeros((row.order, row.order), dtype=complex)
    for part, unit in ((row.re, 1), (row.im, 1j)):
        for at, expression in part.items():
            matrix[at] += unit * values.value(expression)
    size = np.ones(row.order)
    for i in range(row.order):
        if (i, i) in row.re:
            size[i] = math.sqrt(max(abs(term.value) for term in values.terms(row.re[i, i]))) or 1
    return max(0.0, -np.linalg.eigvalsh(matrix / np.outer(size, size), UPLO="U")[0])
