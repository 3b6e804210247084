"""Which users' beams can be turned without any row or the objective noticing.

|hᴴw| ≥ t is not convex. But if w can be turned until hᴴw is real and positive, Re(hᴴw) ≥ t loses nothing.
"""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np
import pyomo.core as pyo

from hetbeam.conic.assembly import bounds_of
from hetbeam.conic.summands import is_data
from hetbeam.conic.terms import NotConic, Parser, Terms
from hetbeam.models.hermitian import HermitianPSD
from hetbeam.problem.forms import Beams
from hetbeam.restating.copy import Copy

ANGLE = 1.0  # in radians. No multiple of it is a full turn, so what ignores this angle ignores all
UNCHANGED = 1e-11  # of the terms that moved: they cancel but for round-off
NOBODY = -1  # the user of a column that is no beam


class Phases:
    """For each user, whether their beam `may_flip` its sign and `may_turn` by any angle."""

    def __init__(self, copy: Copy, form: Beams) -> None:
        self.variables = list(form.variables)
        self._column_of = {id(variable): j for j, variable in enumerate(self.variables)}
        self.parse = Parser(self._column).parse
        self._users = len(form.network.user_names)
        self._generator = np.random.default_rng(0)

        lower, upper = np.array([bounds_of(variable) for variable in self.variables]).T
        self._is_pinned = (lower == 0) & (upper == 0) & np.isin(np.arange(len(lower)), form.columns)
        self._user = np.full(len(lower), NOBODY)
        self._user[form.columns] = form.user
        self._x = self._generator.normal(size=len(lower)) * ~self._is_pinned
        turned = self._x.copy()
        form.fill(turned, form.beams(self._x) * np.exp(1j * ANGLE))
        self._moves = np.array([-2 * self._x, turned - self._x])

        is_free = (lower == -inf) & (upper == inf) & [v.is_continuous() for v in self.variables]
        is_round = (is_free[form.re] & is_free[form.im]) | (
            self._is_pinned[form.re] & self._is_pinned[form.im]
        )
        is_even = (lower == -upper)[form.re] & (lower == -upper)[form.im]
        ignored = np.array([is_even.all(axis=0), is_round.all(axis=0)])
        self.sides: list[tuple[Any, Terms]] = []  # of the rows that could be read: each is at most 0
        for row in copy.every(pyo.Constraint):
            ignored &= self._read(row)
        ignored &= self._linear_rows_ignore()
        matrices = [
            entry for entry in copy.every(pyo.Expression) if entry.parent_block().ctype is HermitianPSD
        ]
        for data in (*copy.every(pyo.Objective), *matrices):
            ignored &= self._ignores(data.expr)
        self.may_flip, self.may_turn = ignored

    def live(self, a: Terms) -> dict[int, float]:
        """The linear terms, without those on links that are fixed at 0."""
        return {j: c for j, c in a.linear.items() if c and not self._is_pinned[j]}

    def user_of(self, a: Terms) -> int:
        """The one user whose beam this is a linear function of, or NOBODY."""
        users = set(self._user[list(self.live(a))].tolist())
        return users.pop() if len(users) == 1 else NOBODY

    def _column(self, variable: Any) -> int:
        if id(variable) not in self._column_of:
            self._column_of[id(variable)] = len(self.variables)
            self.variables.append(variable)
            self._is_pinned, self._user = np.append(self._is_pinned, False), np.append(self._user, NOBODY)
            self._x = np.append(self._x, self._generator.normal())
        return self._column_of[id(variable)]

    # Each of these gives 2 × users: whether a flip changes nothing, and whether a turn does.

    def _read(self, row: Any) -> np.ndarray | bool:
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        ignored: np.ndarray | bool = True
        for sign, bound in ((1, upper), (-1, lower)):
            if bound is None:
                continue
            try:
                excess = self.parse(body, sign)
            except NotConic:
                return self._ignores(body)
            excess.constant -= sign * float(bound)
            self.sides.append((row, excess))
            if not excess.is_affine:
                ignored = ignored & self._terms_ignore(excess)
        return ignored

    def _linear_rows_ignore(self) -> np.ndarray:
        """A flip may swap two rows, as in −M·z ≤ Re w ≤ M·z, or the two sides of an equation."""
        ignored = np.ones((2, self._users), dtype=bool)
        rows = {(a.constant, frozenset(self.live(a).items())) for _, a in self.sides if a.is_affine}
        for constant, terms in rows:
            for k in {self._user[j] for j, _ in terms} - {NOBODY}:
                mirrored = frozenset((j, -c if self._user[j] == k else c) for j, c in terms)
                ignored[:, k] &= [(constant, mirrored) in rows, False]
        return ignored

    def _ignores(self, node: Any) -> np.ndarray:
        if is_data(node):
            return np.ones((2, self._users), dtype=bool)
        try:
            return self._terms_ignore(self.parse(node))
        except NotConic:
            return np.all([self._ignores(argument) for argument in node.args], axis=0)

    def _terms_ignore(self, terms: Terms) -> np.ndarray:
        ignored = self._at_probe(terms)[1] == 0
        ignored &= self._products_ignore([(weight, a, a) for weight, a in terms.squares] + terms.products)
        for _, parts in terms.norms:
            ignored &= self._products_ignore([(1.0, a, a) for a in parts])
        return ignored

    def _products_ignore(self, products: list[tuple[float, Terms, Terms]]) -> np.ndarray:
        """The change is summed by itself, so that no large term that stays can hide it."""
        change, size = np.zeros((2, 2, self._users))
        for weight, one, other in products:
            a, da = self._at_probe(one)
            b, db = (a, da) if other is one else self._at_probe(other)
            change += weight * (a * db + da * b + da * db)
            size += abs(weight) * (abs(a * db) + abs(da * b) + abs(da * db))
        return abs(change) <= UNCHANGED * size

    def _at_probe(self, a: Terms) -> tuple[float, np.ndarray]:
        """The affine part's value at a random point, and its change as each user's beam flips or turns."""
        columns, coefficients = np.array(list(a.linear), dtype=int), np.array(list(a.linear.values()))
        on_beams = self._user[columns] != NOBODY
        beams, weights = columns[on_beams], coefficients[on_beams]
        changes = [np.bincount(self._user[beams], weights * move[beams], self._users) for move in self._moves]
        return a.constant + float(coefficients @ self._x[columns]), np.array(changes)
