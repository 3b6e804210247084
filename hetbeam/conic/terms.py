"""A Pyomo expression as a sum of linear terms, squares, products and norms."""

from __future__ import annotations

from collections.abc import Callable
from math import sqrt
from typing import Any

import numpy as np
from pyomo.core import Reals
from pyomo.core.expr import numeric_expr as nodes

from hetbeam.conic.summands import holds_only, is_data, number

# With a unit diagonal, a quadratic form is convex if no eigenvalue is below this,
LEAST_EIGENVALUE = -1e-12
ZERO_EIGENVALUE = 1e-13  # and one below this is round-off


class NotConic(Exception):
    """The expression is not built from the terms that make a cone."""


class Terms:
    __slots__ = ("constant", "linear", "norms", "products", "squares")

    def __init__(self, constant: float = 0.0, linear: dict[int, float] | None = None) -> None:
        self.constant = constant
        self.linear = linear or {}  # column -> coefficient
        self.squares: list[tuple[float, Terms]] = []  # weight × affine²
        self.products: list[tuple[float, Terms, Terms]] = []  # weight × affine × affine
        self.norms: list[tuple[float, list[Terms]]] = []  # weight × ‖affines‖

    @property
    def is_affine(self) -> bool:
        return not (self.squares or self.products or self.norms)

    @property
    def needs_diagonalising(self) -> bool:
        return bool(self.products) or any(weight < 0 for weight, _ in self.squares)

    def affine_part(self, factor: float = 1.0) -> Terms:
        return Terms(factor * self.constant, {j: factor * c for j, c in self.linear.items()})

    def roots(self) -> list[Terms]:
        """The affine expressions whose squares add up to the positive squares."""
        return [a if weight == 1 else a.affine_part(sqrt(weight)) for weight, a in self.squares if weight > 0]

    def diagonalise(self) -> None:
        """Rewrite the squares and products as positive squares, if their sum is convex."""
        pairs = [(weight, a, a) for weight, a in self.squares] + self.products
        columns = sorted({j for _, a, b in pairs for j in (*a.linear, *b.linear)})
        place = {j: i for i, j in enumerate(columns)}
        form = np.zeros((len(columns), len(columns)))
        for weight, a, b in pairs:
            self.constant += weight * a.constant * b.constant
            for one, other in ((a, b), (b, a)):
                for j, c in one.linear.items():
                    self.linear[j] = self.linear.get(j, 0.0) + weight * c * other.constant
            block = np.ix_([place[j] for j in a.linear], [place[j] for j in b.linear])
            form[block] += weight * np.outer(list(a.linear.values()), list(b.linear.values()))
        form = (form + form.T) / 2
        # With a unit diagonal, the test of convexity does not depend on the variables' units.
        size = np.sqrt(abs(form.diagonal()))
        if form[size == 0].any():
            raise NotConic
        size[size == 0] = 1
        values, vectors = np.linalg.eigh(form / np.outer(size, size))
        if values.min(initial=0) < LEAST_EIGENVALUE:
            raise NotConic
        self.products = []
        self.squares = [
            (weight, Terms(0.0, dict(zip(columns, (vector * size).tolist(), strict=True))))
            for weight, vector in zip(values, vectors.T, strict=True)
            if weight > ZERO_EIGENVALUE
        ]


class Parser:
    """A fixed variable stays a column where it appears linearly, and is a number elsewhere."""

    def __init__(self, column: Callable[[Any], int]) -> None:
        self.column = column

    def parse(self, expression: Any, factor: float = 1.0) -> Terms:
        terms = Terms()
        self._add(expression, factor, terms)
        return terms

    def _add(self, node: Any, factor: float, terms: Terms) -> None:
        if is_data(node):
            terms.constant += factor * number(node)
        elif node.is_variable_type():
            j = self.column(node)
            terms.linear[j] = terms.linear.get(j, 0.0) + factor
        elif node.is_named_expression_type():
            self._add(node.expr, factor, terms)
        elif isinstance(node, nodes.SumExpression):
            self._add_sum(node, factor, terms)
        elif isinstance(node, nodes.NegationExpression):
            self._add(node.args[0], -factor, terms)
        elif isinstance(node, nodes.ProductExpression):
            self._add_product(node, factor, terms)
        elif isinstance(node, nodes.DivisionExpression) and is_fixed(node.args[1]):
            self._add(node.args[0], factor / number(node.args[1]), terms)
        elif isinstance(node, nodes.PowExpression) and is_fixed(node.args[1]):
            self._add_power(node.args[0], number(node.args[1]), factor, terms)
        elif is_fixed(node):
            terms.constant += factor * number(node)
        elif isinstance(node, nodes.AbsExpression):
            terms.norms.append((factor, [self._affine(node.args[0])]))
        elif isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt":
            self._add_power(node.args[0], 0.5, factor, terms)
        else:
            raise NotConic

    def _add_sum(self, node: Any, factor: float, terms: Terms) -> None:
        linear, column = terms.linear, self.column
        for term in node.args:
            if term.__class__ is nodes.MonomialTermExpression:  # nearly every term: keep it quick
                coefficient, variable = term.args
                if coefficient.__class__ is not float:
                    coefficient = number(coefficient)
                j = column(variable)
                linear[j] = linear.get(j, 0.0) + factor * coefficient
            else:
                self._add(term, factor, terms)

    def _add_product(self, node: Any, factor: float, terms: Terms) -> None:
        left, right = node.args
        for is_factor in (is_data, is_fixed):
            for one, other in ((left, right), (right, left)):
                if is_factor(one):
                    return self._add(other, factor * number(one), terms)
        a, b = self._affine(left), self._affine(right)
        if (a.constant, a.linear) == (b.constant, b.linear):
            terms.squares.append((factor, a))
        else:
            terms.products.append((factor, a, b))

    def _add_power(self, base: Any, exponent: float, factor: float, terms: Terms) -> None:
        if exponent == 1:
            return self._add(base, factor, terms)
        if exponent not in (2, 0.5):
            if not is_fixed(base):
                raise NotConic
            terms.constant += factor * number(base) ** exponent
            return
        inner = self.parse(base)
        if exponent == 2 and inner.is_affine:
            terms.squares.append((factor, inner))
        elif not inner.squares and is_fixed(base):
            terms.constant += factor * number(base) ** exponent
        elif exponent == 2:
            if len(inner.norms) > 1 or inner.squares or inner.products or inner.linear or inner.constant:
                raise NotConic
            weight, parts = inner.norms[0]
            terms.squares += [(factor * weight**2, part) for part in parts]
        else:
            if inner.needs_diagonalising:
                inner.diagonalise()
            if inner.norms or any(inner.linear.values()) or inner.constant < 0:
                raise NotConic
            constant = [Terms(sqrt(inner.constant))] if inner.constant else []
            terms.norms.append((factor, inner.roots() + constant))

    def _affine(self, node: Any) -> Terms:
        terms = self.parse(node)
        if not terms.is_affine:
            raise NotConic
        return terms


def is_fixed(node: Any) -> bool:
    """Pyomo's own test calls 0·x fixed, and then cannot evaluate it."""
    return holds_only(node, lambda variable: variable.fixed)


def is_integer(variable: Any) -> bool:
    """A column that is only a name is continuous."""
    return not isinstance(variable, str) and variable.domain is not Reals and variable.is_integer()
