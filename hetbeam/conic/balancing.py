"""State a row that is no cone in a solver's own algebra, with every part of it near 1.

A solver takes 1e-14 W for zero, in a sum, under a root or in a denominator. A factor on the whole row does
not reach those places. So each part is held as a unit times a value near 1, and the units move outwards.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo.core.expr import numeric_expr as nodes

from hetbeam.conic.summands import is_data, is_number, number, summands

MOST_SPREAD = 1e4  # between a sum's largest term and its unit


class Scaled(NamedTuple):
    """value × unit, where the unit is positive."""

    value: Any
    unit: float = 1.0
    is_whole: bool = True  # whether it holds no continuous variable

    @property
    def is_number(self) -> bool:
        return is_number(self.value)

    @property
    def plain(self) -> Any:
        return self.value if self.unit == 1 else self.value * self.unit

    def times(self, factor: float) -> Scaled:
        if not factor:
            return Scaled(0.0)
        return Scaled(self.value if factor > 0 else -self.value, self.unit * abs(factor), self.is_whole)


Leaf = Callable[[Any], Scaled]


def scaled_summands(node: Any, leaf: Leaf, functions: Any) -> list[Scaled]:
    """`functions` is a namespace with sqrt, log and the like. A missing one is a NotImplementedError."""
    return [
        (Scaled(1.0) if part is None else _operation(part, leaf, functions)).times(math.prod(factors))
        for factors, part in summands(node, is_data, number)
    ]


def total(parts: list[Scaled], beside: float = 0.0) -> Scaled:
    """The sum, in units of its constant where that is not far below its terms: an SINR row in its noise.

    `beside` is a number that the sum is compared with. A big M on an integer sets no unit.
    """
    constant = math.fsum(part.plain for part in parts if part.is_number)
    varying = [part for part in parts if not part.is_number]
    if not varying:
        return Scaled(constant)
    continuous = [part for part in varying if not part.is_whole]
    unit = largest = max(part.unit for part in continuous or varying)
    if constant != beside:
        unit = min(max(abs(constant - beside), largest / MOST_SPREAD), largest)
    value = sum(part.value * (part.unit / unit) for part in varying)
    return Scaled(value + constant / unit if constant else value, unit, not continuous)


def _operation(node: Any, leaf: Leaf, functions: Any) -> Scaled:
    if node.is_variable_type():
        return leaf(node)
    parts = [total(scaled_summands(argument, leaf, functions)) for argument in node.args]
    if all(part.is_number for part in parts):
        return Scaled(node._apply_operation([part.plain for part in parts]))
    first, last, is_whole = parts[0], parts[-1], all(part.is_whole for part in parts)
    if isinstance(node, nodes.ProductExpression):
        if first.is_number or last.is_number:
            return last.times(first.plain) if first.is_number else first.times(last.plain)
        return Scaled(first.value * last.value, first.unit * last.unit, is_whole)
    if isinstance(node, nodes.DivisionExpression):
        if last.is_number:
            return first.times(1 / last.plain)
        if first.is_number:
            return Scaled(1 / last.value, 1 / last.unit, is_whole).times(first.plain)
        return Scaled(first.value / last.value, first.unit / last.unit, is_whole)
    if isinstance(node, nodes.PowExpression):
        if not last.is_number:
            return Scaled(first.plain**last.plain, 1.0, is_whole)
        exponent = int(last.plain) if last.plain == int(last.plain) else last.plain
        return Scaled(first.value**exponent, first.unit**exponent, is_whole)
    if isinstance(node, nodes.AbsExpression):
        return first._replace(value=abs(first.value))
    return _function(node, first, functions)


def _function(node: Any, argument: Scaled, functions: Any) -> Scaled:
    name = node.getname()
    if name in ("log", "log10"):
        natural = Scaled(functions.log(argument.value) + math.log(argument.unit), 1.0, argument.is_whole)
        return natural if name == "log" else natural.times(1 / math.log(10))
    if not (isinstance(node, nodes.UnaryFunctionExpression) and hasattr(functions, name)):
        raise NotImplementedError(name)
    if name == "sqrt":
        return Scaled(functions.sqrt(argument.value), math.sqrt(argument.unit), argument.is_whole)
    return Scaled(getattr(functions, name)(argument.plain), 1.0, argument.is_whole)
