"""Undo the logarithms, roots and fractions around a quadratic row.

log₂(1 + S/N) ≥ r becomes 1 + S/N ≥ 2ʳ, and then N + S ≥ 2ʳN. Each step keeps the same points.
"""

from __future__ import annotations

import math
from typing import Any

from pyomo.core.expr import numeric_expr as nodes

from hetbeam.conic.summands import is_data, number, summands
from hetbeam.conic.terms import is_fixed

SAME_WEIGHT = 1e-14  # relative: one factor, applied to two terms
LARGEST_EXPONENT = 700  # beyond which exp overflows

Part = tuple[float, Any]  # a weight and an expression


def cleared(excess: Any) -> Any:
    """An expression that is at most 0 where this one is. It is the same object if no step applies."""
    constant, parts = 0.0, []
    for factors, part in summands(excess, is_fixed, number):
        if part is None or is_fixed(part):
            constant += math.prod(factors) * (1.0 if part is None else number(part))
        elif weight := math.prod(factors):
            parts.append((weight, part))
    for step in (_without_logarithms, _without_roots, _without_fraction):
        if parts and (simpler := step(parts, constant)) is not None:
            return cleared(simpler)
    return excess


def _without_logarithms(parts: list[Part], constant: float) -> Any:
    """c·log(a) − c·log(b) + constant ≤ 0, where a or b may be 1."""
    per_base = {"log": 1.0, "log10": 1 / math.log(10)}
    if any(_function(part) not in per_base for _, part in parts):
        return None
    logs = [(weight * per_base[_function(part)], part.args[0]) for weight, part in parts]
    smaller, larger = ([argument for c, argument in logs if side * c > 0] for side in (1, -1))
    c = abs(logs[0][0])
    if len(smaller) > 1 or len(larger) > 1 or abs(abs(logs[-1][0]) - c) > SAME_WEIGHT * c:
        return None
    if abs(constant / c) > LARGEST_EXPONENT or not all(map(_is_nonnegative, smaller)):
        return None
    return math.exp(constant / c) * (smaller or [1])[0] - (larger or [1])[0]


def _without_roots(parts: list[Part], constant: float) -> Any:
    """c·√a ≤ d·√b, where a or b may be 1."""
    sides = [(weight, _radicand(part)) for weight, part in parts] + ([(constant, 1)] if constant else [])
    if len(sides) != 2 or sides[0][0] * sides[1][0] > 0 or any(radicand is None for _, radicand in sides):
        return None
    (_, larger), (_, smaller) = sides = sorted(sides, key=lambda side: side[0])
    return (sides[1][0] / sides[0][0]) ** 2 * smaller - larger if _is_nonnegative(smaller) else None


def _without_fraction(parts: list[Part], constant: float) -> Any:
    """c·a/b + constant ≤ 0."""
    weight, part = parts[0]
    if len(parts) > 1 or not isinstance(part, nodes.DivisionExpression) or not _is_nonnegative(part.args[1]):
        return None
    return weight * part.args[0] + constant * part.args[1]


def _function(node: Any) -> str:
    return node.getname() if isinstance(node, nodes.UnaryFunctionExpression) else ""


def _radicand(node: Any) -> Any:
    is_power = isinstance(node, nodes.PowExpression) and is_data(node.args[1]) and number(node.args[1]) == 0.5
    return node.args[0] if is_power or _function(node) == "sqrt" else None


def _is_nonnegative(node: Any) -> bool:
    """Whether its form shows that."""
    if is_fixed(node):
        return number(node) >= 0
    if node.is_variable_type():
        return node.lb is not None and node.lb >= 0
    if isinstance(node, nodes.PowExpression):
        return (is_data(node.args[1]) and number(node.args[1]) % 2 == 0) or _is_nonnegative(node.args[0])
    if isinstance(node, nodes.ProductExpression) and node.args[0] is node.args[1]:
        return True
    keeps_sign = isinstance(node, nodes.SumExpression | nodes.ProductExpression | nodes.DivisionExpression)
    if keeps_sign or node.is_named_expression_type():
        return all(map(_is_nonnegative, node.args))
    return _function(node) in ("sqrt", "abs", "exp")
