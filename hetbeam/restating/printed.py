"""SINR rows as papers print them: squared, as a ratio, in dB or as a rate.

Once cleared, such a row is  squares + noise ≤ β·|hᵤᴴwᵤ|².  Where the beam's phase is free, or is fixed as
`phase` fixes it, that is a cone. If the squares are the user's interference, it is the standard `sinr`.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
import pyomo.core as pyo

from hetbeam.conic.program import key_of
from hetbeam.conic.terms import NotConic, Parser, Terms
from hetbeam.problem.forms import Beams
from hetbeam.problem.problem import Problem
from hetbeam.restating.clearing import cleared
from hetbeam.restating.copy import Copy
from hetbeam.restating.phases import NOBODY, Phases

SAME = 1e-12  # relative: two ways to compute one coefficient differ by less
TARGETS = (1e-10, 1e10)  # the least and the largest that a network may have


def restate_printed_rows(copy: Copy, problem: Problem) -> bool:
    """Rewrite what can be of the rows that `problem` found to be no cones. Return whether any was."""
    model = copy.model
    keys = [key_of(row.source) for row in problem.program.nonconic if row.epigraph is None]
    rows = [model.find_component(name)[index] for name, index in keys]
    rows = [row for row in rows if row.has_lb() != row.has_ub() and _clear(copy, row)]
    if (
        rows
        and isinstance(problem.radio.form, Beams)
        and hasattr(model, "heard_re")
        and hasattr(model, "heard_im")
    ):
        try:
            signals = _Signals(copy, Beams(model, problem.network))
        except (KeyError, NotConic):  # an edit made `heard_re` or `heard_im` something else
            return bool(copy.original.rewritten)
        signals.restate(rows)
    return bool(copy.original.rewritten)


def _clear(copy: Copy, row: Any) -> bool:
    """Make the row quadratic if it can be. Return whether it now is."""
    lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
    stated = body - upper if row.has_ub() else lower - body
    excess = cleared(stated)
    try:
        Parser(id).parse(excess)
    except NotConic:
        return False
    if excess is not stated:
        row.set_value(excess <= 0)
        copy.original.rewritten[key_of(row)] = key_of(row)
    return True


def _merged(squares: list[tuple[float, Terms]]) -> list[tuple[float, Terms]]:
    """Each square once. The interference may stand on both sides of a row."""
    merged: dict[Any, tuple[float, Terms]] = {}
    for weight, a in squares:
        key = a.constant, frozenset(a.linear.items())
        merged[key] = weight + merged.get(key, (0.0, a))[0], a
    return list(merged.values())


@dataclass(frozen=True)
class _Demand:
    """Σ weight·affine² + constant + [Re, Im]·own·[Re, Im]ᵀ ≤ 0, in the parts of one user's hᵤᴴwᵤ."""

    row: Any
    user: int
    own: np.ndarray
    squares: list[tuple[float, Terms]]
    constant: float


class _Signals:
    def __init__(self, copy: Copy, form: Beams) -> None:
        self.copy, self.model, self.network = copy, copy.model, form.network
        self.phases = phases = Phases(copy, form)
        self.users = users = self.network.user_names
        self.heard = {
            (k, i): [phases.parse(part[u, v]) for part in (self.model.heard_re, self.model.heard_im)]
            for k, u in enumerate(users)
            for i, v in enumerate(users)
        }
        if not all(a.is_affine and not a.constant for parts in self.heard.values() for a in parts):
            raise NotConic
        self.side_of = {id(row): excess for row, excess in phases.sides}
        # The users whose Re(hᵤᴴwᵤ) ≥ 0 is stated already, and those whose Im(hᵤᴴwᵤ) is held on each side.
        self.is_positive: set[int] = set()
        self.imaginary_sides: dict[int, set[float]] = defaultdict(set)
        for _, excess in phases.sides:
            self._note_sign(excess)

    def restate(self, rows: list[Any]) -> None:
        by_user = defaultdict(list)
        for row in rows:
            demand = self._demand(row, self.side_of[id(row)])
            if demand and self._loses_nothing(demand):
                by_user[demand.user].append(demand)
        for user, demands in by_user.items():
            for demand in self._not_merged_into_sinr(user, demands):
                self._write_cone(demand)

    # Reading

    def _coordinates(self, a: Terms, listener: int, user: int) -> np.ndarray | None:
        """p and q, if the linear terms are p·Re + q·Im of what the listener hears of this user's beam."""
        vectors = [self.phases.live(part) for part in (*self.heard[listener, user], a)]
        columns = list({j for vector in vectors for j in vector})
        *basis, wanted = np.array([[vector.get(j, 0.0) for j in columns] for vector in vectors])
        found = np.linalg.lstsq(np.transpose(basis), wanted, rcond=None)[0]
        if abs(found @ basis - wanted).max() > SAME * abs(wanted).max():
            return None
        return np.where(abs(found) > SAME * abs(found).max(), found, 0.0)

    def _note_sign(self, excess: Terms) -> None:
        weights = [term[0] for term in (*excess.squares, *excess.norms)]
        user = self.phases.user_of(excess)
        if user == NOBODY or excess.products or min([excess.constant, *weights]) < 0:
            return
        if (found := self._coordinates(excess, user, user)) is not None:
            if found[0] < 0 and not found[1]:
                self.is_positive.add(user)
            elif not found[0]:
                self.imaginary_sides[user].add(np.sign(found[1]))

    def _demand(self, row: Any, excess: Terms) -> _Demand | None:
        squares = _merged(excess.squares)
        users = {self.phases.user_of(a) for weight, a in squares if weight < 0}
        if len(users) != 1 or NOBODY in users or excess.constant < 0:
            return None
        if excess.products or excess.norms or self.phases.live(excess):
            return None
        user, own, others = users.pop(), np.zeros((2, 2)), []
        for weight, a in squares:
            is_own = not a.constant and self.phases.user_of(a) == user
            if is_own and (found := self._coordinates(a, user, user)) is not None:
                own += weight * np.outer(found, found)
            elif weight < 0:
                return None
            elif weight:
                others.append((weight, a))
        return _Demand(row, user, own, others, excess.constant) if own[0, 0] < 0 else None

    def _loses_nothing(self, demand: _Demand) -> bool:
        """Whether the row may be read with Im(hᵤᴴwᵤ) = 0 and Re(hᵤᴴwᵤ) ≥ 0."""
        user, own = demand.user, demand.own / -demand.own[0, 0]
        if len(self.imaginary_sides[user]) == 2 or not own[1].any():
            return user in self.is_positive or bool(self.phases.may_flip[user])
        return bool(abs(own + np.eye(2)).max() <= SAME and self.phases.may_turn[user])

    def _target(self, demand: _Demand) -> float | None:
        """γ, if the row says that the user's SINR is at least that."""
        weight = demand.constant / self.network.noise_w[demand.user]
        forms = np.zeros((len(self.users), 2, 2))
        for own_weight, a in demand.squares:
            if not (a.constant or self.phases.live(a)):
                continue
            user = self.phases.user_of(a)
            if user == NOBODY or a.constant or (found := self._coordinates(a, demand.user, user)) is None:
                return None
            forms[user] += own_weight * np.outer(found, found)
        target = weight / -demand.own[0, 0]
        is_standard = (abs(np.delete(forms, demand.user, axis=0) - weight * np.eye(2)) <= SAME * weight).all()
        return float(target) if is_standard and TARGETS[0] < target < TARGETS[1] else None

    def _as_demand(self, row: Any, user: int) -> _Demand | None:
        """A row in the form of the standard `sinr`, squared."""
        excess = self.side_of.get(id(row))
        if excess is None or len(excess.norms) != 1 or excess.squares or excess.products or excess.constant:
            return None
        (weight, parts), is_own = excess.norms[0], self.phases.user_of(excess) == user
        found = self._coordinates(excess, user, user) if is_own else None
        if found is None or found[0] >= 0 or found[1] or weight <= 0 or row.has_lb() == row.has_ub():
            return None
        squares = [(weight**2, a) for a in parts if a.linear]
        constant = sum((weight * a.constant) ** 2 for a in parts if not a.linear)
        return _Demand(row, user, -np.outer(found, found), squares, constant)

    # Writing

    def _not_merged_into_sinr(self, user: int, demands: list[_Demand]) -> list[_Demand]:
        """Put the strictest plain target into `sinr`, where the fast methods find it. Return the rest."""
        model, name = self.model, self.users[user]
        if not hasattr(model, "sinr"):
            model.sinr = pyo.Constraint(model.users)
        if not (isinstance(model.sinr, pyo.Constraint) and model.sinr.index_set() is model.users):
            return demands
        targets = [(target, demand.row) for demand in demands if (target := self._target(demand))]
        if not (targets and getattr(model.sinr_target, "mutable", False)):
            return demands
        place = model.sinr[name] if name in model.sinr else None  # noqa: SIM401
        if place is not None and place.active and not any(row is place for _, row in targets):
            stated = self._as_demand(place, user)
            if stated is None or not (target := self._target(stated)):
                return demands
            targets.append((target, place))
        target, strictest = max(targets, key=lambda pair: pair[0])
        for _, row in targets:
            row.deactivate()
            self.copy.original.rewritten[key_of(row)] = ("sinr", name) if row is strictest else None
        self._write_sinr(name, target)
        return [demand for demand in demands if not any(demand.row is row for _, row in targets)]

    def _write_sinr(self, u: str, target: float) -> None:
        model = self.model
        parameter = model.sinr_target[u]
        if abs(parameter.value - target) > SAME * target:
            self.copy.substitute({id(parameter): parameter.value})  # other rows keep the value that they had
            parameter.set_value(target)
        heard = sum(model.heard_re[u, v] ** 2 + model.heard_im[u, v] ** 2 for v in self.users if v != u)
        model.sinr[u] = pyo.sqrt(heard + model.noise_power[u]) <= model.heard_re[u, u] / pyo.sqrt(parameter)
        model.sinr[u].activate()

    def _write_cone(self, demand: _Demand) -> None:
        variables, u, row = self.phases.variables, self.users[demand.user], demand.row
        squares = sum(
            weight * (a.constant + sum(c * variables[j] for j, c in a.linear.items())) ** 2
            for weight, a in demand.squares
        )
        signal = sqrt(-demand.own[0, 0]) * self.model.heard_re[u, u]
        row.set_value(pyo.sqrt(squares + demand.constant) <= signal)
        self.copy.original.rewritten[key_of(row)] = key_of(row)
