"""Read a Pyomo model into a conic program. Whatever is active in the model is read or refused."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from math import inf, isfinite, sqrt
from typing import Any

import pyomo.core as pyo

from hetbeam.conic.assembly import Assembly
from hetbeam.conic.memory import next_memory
from hetbeam.conic.program import CONSTANT, IntegerTerms, NonconicRow, Program
from hetbeam.conic.summands import exactly, linear_and_rest, number, summands
from hetbeam.conic.terms import NotConic, Terms, is_fixed, is_integer
from hetbeam.errors import HetbeamError, InputError, Refusal
from hetbeam.models.cloning import variables_in
from hetbeam.models.hermitian import HermitianPSD

SAME_TERM = 1e-14  # relative: one coefficient, computed in two units
EXACT_IN_FLOATS = 1e12  # whole numbers up to this add without rounding
_UNDERSTOOD = {
    *(pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Expression, pyo.Objective),
    *(pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.Var, pyo.BooleanVar, HermitianPSD),
}


def read(model: Any, variables: Iterable[Any] = (), rows_alone: bool = False) -> Program:
    """The model as a program. The `variables` get the first columns, whether or not a row uses them.

    With `rows_alone`, components of other kinds are passed over, so the program is a relaxation.
    """
    for ctype in () if rows_alone else model.collect_ctypes(active=True) - _UNDERSTOOD:
        for component in model.component_data_objects(ctype, active=True):
            raise Refusal(
                f"'{component.name}' is a {ctype.__name__}, which no method takes here. "
                "Write it as constraints, for instance with a Pyomo transformation."
            )
    reader = _Reader(next_memory(model))
    for variable in variables:
        reader.column(variable)
    for ctype, add in ((pyo.Constraint, reader.add_constraint), (HermitianPSD, reader.add_matrix)):
        for row in model.component_data_objects(ctype, active=True):
            with _naming(row):
                reader.take(row, add)
    objective = objective_of(model)
    with _naming(objective):
        program = reader.program(reader.take(objective, reader.add_objective))
    _check_variables(model, program)
    if reader.memory:
        reader.memory.keep(model, program.variables)
    return program


def _check_variables(model: Any, program: Program) -> None:
    """Each must be the model's own. Name a row that uses one which is not."""
    is_own: dict[int, bool] = {}
    for j, variable in enumerate(program.variables):
        if isinstance(variable, str):
            continue
        component = variable.parent_component()
        if id(component) not in is_own:
            is_own[id(component)] = component is not None and component.model() is model.model()
        if not is_own[id(component)]:
            rows = [cone.name for cone in program.cones if j in program.columns_in(cone)]
            user = f"'{rows[0]}'" if rows else "A row or the objective"
            what = "a variable" if component is None else f"'{component.name}'"
            raise InputError(
                f"{user} uses {what} that was deleted or declared again, or is another model's. "
                "Change a variable's bounds in place, and use this model's own variables."
            )


def objective_of(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives) or "none"
        raise InputError(
            f"The model needs one active objective, and has {names}. "
            "To replace the objective, add yours and call model.power.deactivate()."
        )
    if not objectives[0].is_minimizing():
        raise Refusal(f"The objective '{objectives[0].name}' is maximised: minimise its negative instead.")
    return objectives[0]


@contextmanager
def _naming(component: Any) -> Iterator[None]:
    try:
        yield
    except HetbeamError:
        raise
    except (ArithmeticError, AttributeError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"'{component.name}' cannot be evaluated: {error}") from None


class _Reader(Assembly):
    """Each `add_` method turns one Pyomo row into cones."""

    def add_constraint(self, row: Any) -> None:
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        lower, upper = (None if side is None else float(side) for side in (lower, upper))
        whole = NonconicRow(row, body, -inf if lower is None else lower, inf if upper is None else upper)
        sides = [(sign, bound) for sign, bound in ((1, upper), (-1, lower)) if bound is not None]
        try:
            excesses = [(sign, self._excess(body, sign, bound)) for sign, bound in sides]
            if len(sides) == 2 and not excesses[0][1].is_affine:
                excesses = [(sign, excess) for sign, excess in excesses if not _is_never_positive(excess)]
                if len(excesses) == 2:
                    raise NotConic
            for sign, excess in excesses:
                if _may_be_cone(excess):
                    self.awaiting_sign.append((row, excess, whole))
                    continue
                is_as_written = not excess.needs_diagonalising
                is_equation = lower == upper and excess.is_affine
                if is_equation:
                    self._add_cone("zero", [excess.affine_part(-1)], row, sign)
                else:
                    self._add_convex(excess, row, sign)
                if is_as_written and self.cones[-1].bound_sign:
                    self._keep_integer_terms(body, sign, whole.upper if sign > 0 else whole.lower)
                if is_equation:
                    break
        except NotConic:
            self._add_nonconic(whole)

    def _excess(self, body: Any, sign: int, bound: float) -> Terms:
        excess = self.parse(body, sign)
        excess.constant -= sign * bound
        return excess

    def _keep_integer_terms(self, body: Any, sign: int, bound: float) -> None:
        """Note the exact terms of the last cone's first row, if an integer's may cancel another."""
        row = self.cones[-1].rows.start
        head = self.rows[row]
        integers = {j for j in head.linear if is_integer(self.variables[j])}
        if not integers or (len(integers) == 1 and not head.constant):
            return
        terms: IntegerTerms = [(exactly((sign, bound)), CONSTANT)]
        for factors, part in summands(body, is_fixed, number, (-sign,)):
            if part is None:
                terms.append((exactly(factors), CONSTANT))
            elif part.is_variable_type():
                if part.is_integer():
                    terms.append((exactly(factors), self.column(part)))
            elif is_fixed(part) and not (parsed := self.parse(part)).squares and not parsed.norms:
                terms.append((exactly((*factors, parsed.constant)), CONSTANT))
        if all(c.denominator == 1 and abs(c) < EXACT_IN_FLOATS for c, _ in terms):
            return
        self.integer_terms[row] = terms
        head.constant = float(sum(c for c, j in terms if j == CONSTANT))
        totals = dict.fromkeys(integers, Fraction(0))
        for c, j in terms:
            if j != CONSTANT:
                totals[j] += c
        head.linear.update({j: float(total) for j, total in totals.items()})

    def _add_nonconic(self, row: NonconicRow) -> None:
        for variable in variables_in(row.body):
            self.column(variable)
        self.nonconic.append(row)

    def _add_convex(self, excess: Terms, source: Any, bound_sign: int) -> None:
        """excess ≤ 0."""
        if excess.needs_diagonalising:
            excess.diagonalise()
        if any(weight < 0 for weight, _ in excess.norms):
            raise NotConic
        head, roots = excess.affine_part(-1), excess.roots()
        norms = [parts if w == 1 else [a.affine_part(w) for a in parts] for w, parts in excess.norms]
        if (roots or norms) and not (head.constant or any(head.linear.values())):
            # A null, as in |gᴴw|² ≤ 0. As a cone it would have no interior, and so no dual.
            for part in roots + [part for parts in norms for part in parts]:
                self._add_cone("zero", [part], source)
            return None
        if len(norms) == 1 and not roots:
            return self._add_cone("soc", [head, *norms[0]], source, bound_sign)
        for parts in norms:
            j = self._new_column(f"{source.name}_norm", 0.0, inf)
            head.linear[j] = -1.0
            self._add_cone("soc", [Terms(0.0, {j: 1.0}), *parts], source)
        if roots:
            self._add_cone("rotated", [head, Terms(1.0), *roots], source, bound_sign)
        else:
            self._add_cone("nonneg", [head], source, bound_sign)

    def _add_squared_cone(self, row: Any, excess: Terms) -> None:
        """Squares ≤ one square or product. That is a cone only if the factors on the right keep one sign."""
        negative = [(weight, a, a) for weight, a in excess.squares if weight < 0] + excess.products
        weight, a, b = negative[0]
        if not (self._is_nonnegative(a) and self._is_nonnegative(b)):
            return self._add_convex(excess, row, 0)
        tail = excess.roots() + ([Terms(sqrt(excess.constant))] if excess.constant else [])
        if a is b:
            self._add_cone("soc", [a.affine_part(sqrt(-weight)), *tail], row)
        else:
            self._add_cone("rotated", [a.affine_part(-weight), b, *tail], row)

    def _is_nonnegative(self, a: Terms) -> bool:
        """Whether the bounds show it, perhaps with a multiple of one row that is known to be at least 0."""
        stated = (self.rows[cone.rows.start] for cone in self.cones if cone.kind in ("nonneg", "soc"))
        return self._least(a) >= 0 or any(self._least(_less_a_multiple(a, row)) >= 0 for row in stated)

    def _least(self, a: Terms) -> float:
        return a.constant + sum(c * self.bounds[j][c < 0] for j, c in a.linear.items() if c)

    def add_matrix(self, row: Any) -> None:
        entries = [[Terms() for _ in range(row.order)] for _ in range(row.order)]
        try:
            for part, mirror in ((row.re, 1), (row.im, -1)):
                for (i, j), expression in part.items():
                    terms = self.parse(expression)
                    if not terms.is_affine:
                        raise NotConic
                    _accumulate(entries[i][j], terms, 1)
                    if i != j:
                        _accumulate(entries[j][i], terms, mirror)
        except NotConic:
            raise Refusal(f"The matrix of '{row.name}' must be linear in the variables.") from None
        self._add_cone("psd" if row.order > 1 else "nonneg", [e for line in entries for e in line], row)

    def add_objective(self, objective: Any) -> Terms:
        """The linear cost. Anything else moves into a row, under a new column."""
        try:
            terms = self.parse(objective.expr)
            if terms.needs_diagonalising:
                terms.diagonalise()
            if any(weight < 0 for weight, _ in terms.norms):
                raise NotConic
        except NotConic:
            linear, rest = linear_and_rest(objective.expr)
            terms = self.parse(linear)
            j = self._new_column(f"{objective.name}_value", -inf, inf)
            self._add_nonconic(NonconicRow(objective, rest, -inf, 0.0, j))
            terms.linear[j] = 1.0
        cost = terms.affine_part()
        if not terms.is_affine:
            j = self._new_column(f"{objective.name}_value", 0.0, inf)
            cost.linear[j] = 1.0
            terms.constant, terms.linear = 0.0, {j: -1.0}
            self._add_convex(terms, objective, 0)
        if not all(map(isfinite, [cost.constant, *cost.linear.values()])):
            raise ValueError("a coefficient is not a finite number")
        return cost

    def program(self, objective: Terms) -> Program:
        for row, excess, whole in self.awaiting_sign:
            try:
                self._add_squared_cone(row, excess)
            except NotConic:
                self._add_nonconic(whole)
        return super().program(objective)


def _less_a_multiple(a: Terms, row: Terms) -> Terms:
    """a − k·row, for the k > 0 that cancels the row's first term. Without such a k, a itself."""
    first = next((j for j, c in row.linear.items() if c), None)
    if first is None or (k := a.linear.get(first, 0.0) / row.linear[first]) <= 0:
        return a

    def less(own: float, other: float) -> float:
        return 0.0 if abs(own - k * other) <= SAME_TERM * abs(own) else own - k * other

    linear = {j: less(a.linear.get(j, 0.0), row.linear.get(j, 0.0)) for j in {*a.linear, *row.linear}}
    return Terms(less(a.constant, row.constant), linear)


def _may_be_cone(excess: Terms) -> bool:
    """Whether it is squares + a constant ≤ one square or one product."""
    negative = [weight for weight, _ in excess.squares if weight < 0] + [term[0] for term in excess.products]
    plain = not (excess.norms or any(excess.linear.values())) and excess.constant >= 0
    return plain and len(negative) == 1 and negative[0] < 0 and bool(excess.roots() or excess.constant)


def _is_never_positive(excess: Terms) -> bool:
    weights = [term[0] for term in (*excess.squares, *excess.norms)]
    return max([excess.constant, *weights]) <= 0 and not (excess.products or any(excess.linear.values()))


def _accumulate(total: Terms, terms: Terms, sign: int) -> None:
    total.constant += sign * terms.constant
    for j, c in terms.linear.items():
        total.linear[j] = total.linear.get(j, 0.0) + sign * c
