"""The master problem, held by one solver from the first cut to the last."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from hetbeam.conic.expressions import evaluate
from hetbeam.conic.program import key_of
from hetbeam.conic.reading import objective_of, read
from hetbeam.conic.reduction import Reduction, Substitution
from hetbeam.decomposition.cut_pool import CutPool
from hetbeam.decomposition.oracles.oracle import Outcome
from hetbeam.errors import Refusal
from hetbeam.problem.problem import Structure
from hetbeam.proof.cuts import Certificate, Cuts
from hetbeam.proof.verification import Plan, bound_faults, row_faults
from hetbeam.run.run import Run
from hetbeam.solvers.adapters import Row, Session

_Cut = tuple[np.ndarray, float, float]  # w, c and k of the row k·θ ≥ c + w·pattern


class Master:
    """A point holds the master's variables: the pattern first, then θ, then any of its own."""

    def __init__(self, model: Any, subproblem: Structure, run: Run, lazy: bool = False) -> None:
        self.model, self.run = model, run
        self.linked = [_twin(model, subproblem.program.variables[j]) for j in subproblem.links]
        self.theta = count = len(self.linked)
        self.program = program = read(model, [*self.linked, model.subproblem_cost])
        self._check(subproblem)
        program.lower[:count] = np.maximum(program.lower[:count], subproblem.lower[subproblem.links])
        program.upper[:count] = np.minimum(program.upper[:count], subproblem.upper[subproblem.links])
        takers = (s.name for s in run.settings.registry.values() if lazy and s.lazy_cuts and s.is_installed())
        self.solver = run.choose("master", program.needs(), next(takers, None))
        self.pool = CutPool(count)
        self.excluded_bound = inf  # on the patterns that the model no longer holds
        # Cheap cuts for a pattern and its room, tried before the pattern is proposed.
        self.screen: Callable[[np.ndarray, float], Outcome] | None = None
        self.last_cut: dict[str, Any] | None = None
        self._entered: dict[bytes, _Cut] = {}
        self._pending: list[_Cut] = []  # those that the solver has yet to get
        self._screened: set[bytes] = set()

    def _check(self, subproblem: Structure) -> None:
        program, theta = self.program, self.theta
        for variable, j in zip(self.linked, subproblem.links, strict=True):
            if subproblem.lower[j] < 0 or subproblem.upper[j] > 1:
                raise Refusal(
                    f"'{variable.name}' is a general integer in a row on the beams. Use --method monolithic."
                )
        shared = set(subproblem.keys)
        for variable in program.variables[theta:]:
            if not isinstance(variable, str) and not variable.fixed and key_of(variable) in shared:
                raise Refusal(
                    f"'{variable.name}' is continuous and in the master too. Put its rows in the full model."
                )
        is_free = program.lower[theta] == -inf and program.upper[theta] == inf
        if program.cost[theta] != 1 or program.A[:, [theta]].nnz or not is_free:
            raise Refusal(
                "'subproblem_cost' must stay free, and appear only in the master's objective, with weight 1."
            )

    # Points

    def first_point(self, active: np.ndarray | None = None) -> np.ndarray:
        """Everything on, or the given stations."""
        point = np.ones(len(self.program.cost))
        point[self.theta] = -inf
        if active is not None:
            point[: len(active)] = active
        return np.clip(point, self.program.lower, self.program.upper)

    def pattern(self, point: np.ndarray) -> np.ndarray:
        return point[: self.theta]

    def room(self, point: np.ndarray) -> float:
        """The θ below which this point would beat the best plan."""
        return self.run.objective - self._own_cost(point)

    def is_promising(self, point: np.ndarray) -> bool:
        return self.room(point) - point[self.theta] > self.run.tolerance

    def _own_cost(self, point: np.ndarray) -> float:
        return float(self.program.cost @ self._with_theta(point, 0.0) + self.program.offset)

    def _with_theta(self, point: np.ndarray, theta: float) -> np.ndarray:
        return np.r_[point[: self.theta], theta, point[self.theta + 1 :]]

    def complete(self, point: np.ndarray, plan: Plan | None) -> Plan | None:
        """The subproblem's plan as a plan of the whole problem, if the point meets the master's own rows."""
        if not plan:
            return None
        program, point = self.program, self._with_theta(point, plan.objective)
        faults = bound_faults(program, point, program.lower, program.upper, abs(point))
        if faults or row_faults(program, point, program.cones):
            return None
        values = {id(v): value for v, value in zip(program.variables, point.tolist(), strict=True)}
        objective = evaluate(objective_of(self.model).expr, lambda v: values.get(id(v), v.value or 0.0))
        own = {key_of(v): values[id(v)] for v in program.variables[self.theta + 1 :]}
        return replace(plan, objective=float(objective), values=own | plan.values)

    # Cuts

    def add_cuts(self, certificate: Certificate, point: np.ndarray, above: float = -inf) -> None:
        """Pool the optimality cuts, and enter the best cut that lifts θ past `above` or removes the point."""
        pattern, had_floor = self.pattern(point), self.pool.floor > -inf
        cheapest = self.program.offset + np.minimum(self.pattern(self.program.cost), 0).sum()
        self.pool.add(certificate.optimality, pattern, self.run.objective - cheapest)
        self.last_cut = None
        if not had_floor and self.pool.floor > -inf:
            self._enter(np.zeros(self.theta), self.pool.floor, 1.0)
        self._enter_best(certificate.optimality, point, above)
        broken = certificate.feasibility[certificate.feasibility.at(pattern) > 0]
        if len(broken):
            row = (broken.at(pattern) / broken.heights).argmax()
            self.add_feasibility_cut(broken.coefficients[row], broken.constants[row])

    def add_feasibility_cut(self, coefficients: np.ndarray, constant: float) -> None:
        """0 ≥ constant + coefficients·pattern."""
        height = constant + np.maximum(coefficients, 0).sum()
        self._enter(np.maximum(coefficients, -height) / height, constant / height, 0.0)

    def exclude(self, point: np.ndarray, bound: float) -> None:
        """Record a pattern's bound and remove it, so that the search ends whatever the cuts are worth."""
        self.excluded_bound = min(self.excluded_bound, self._own_cost(point) + bound)
        cut, pattern = self.last_cut, self.pattern(point)
        self._enter(2 * pattern - 1, 1 - pattern.sum(), 0.0)
        self.last_cut = cut or self.last_cut

    def separate(self, point: np.ndarray) -> bool:
        """Enter a known or cheap cut that the point breaks. Return whether there was one."""
        count, pattern = len(self._pending), self.pattern(point)
        self._enter_best(self.pool.cuts, point, above=point[self.theta])
        if len(self._pending) == count and self.screen and pattern.tobytes() not in self._screened:
            self._screened.add(pattern.tobytes())
            outcome = self.screen(pattern, self.room(point))
            self.add_cuts(outcome.certificate, point, above=point[self.theta])
            if outcome.bound == inf:
                self.exclude(point, inf)
        return len(self._pending) > count

    def _enter_best(self, cuts: Cuts, point: np.ndarray, above: float) -> None:
        if (floor := self.pool.floor) == -inf:
            return
        # Until there is a plan, the level that a cut need reach grows with θ, to keep numbers in range.
        level = self.room(point) if self.run.plan else floor + 16 * max(self.unit, point[self.theta] - floor)
        margin = max(0.1 * self.run.tolerance, 1e-9 * self.unit)
        if cut := self.pool.best(cuts, self.pattern(point), above + margin, level, self.unit):
            self._enter(cut.coefficients[0], cut.constants[0], 1.0)

    def _enter(self, coefficients: np.ndarray, constant: float, theta: float) -> None:
        # A solver would drop tiny terms itself, but not always on the safe side.
        tiny = abs(coefficients) < 1e-8 * max(abs(coefficients).max(initial=0), theta * self.unit)
        constant = float(constant + np.minimum(coefficients[tiny], 0).sum())
        coefficients = np.where(tiny, 0.0, coefficients)
        if (key := np.r_[coefficients, constant, theta].tobytes()) in self._entered:
            return
        self._entered[key] = coefficients, constant, theta
        self._pending.append(self._entered[key])
        terms = [(c, v) for c, v in zip(coefficients.tolist(), self.linked, strict=True) if c]
        self.model.cuts.add(theta * self.model.subproblem_cost - sum(c * v for c, v in terms) >= constant)
        kind = "optimality" if theta else "feasibility"
        self.last_cut = {"kind": kind, "constant": constant, "coefficients": {v.name: c for c, v in terms}}

    # The solver's side

    @cached_property
    def unit(self) -> float:
        """The objective's unit inside the solver."""
        if self.run.plan and self.run.span:
            return self.run.span
        return float(abs(self._with_theta(self.program.cost, 0.0)).max()) or 1.0

    @cached_property
    def _reduction(self) -> Reduction:
        units = self._with_theta(np.ones(len(self.program.cost)), self.unit)
        # While no cut holds θ up, a made-up floor keeps the master bounded, and its bound is not used.
        lower = self._with_theta(self.program.lower, -1e4 * self.unit if self.pool.floor == -inf else -inf)
        everything = Substitution.diagonal(0 * units, units > 0, units, self.unit)
        return Reduction(replace(self.program, lower=lower), everything)

    @cached_property
    def session(self) -> Session:
        return self.solver.open(self._reduction.program, "master")

    def point_of(self, z: np.ndarray) -> np.ndarray:
        point = self._reduction.primal(z)
        return np.where(self.program.integer, np.round(point) + 0.0, point)

    def bound_of(self, solver_bound: float) -> float:
        if solver_bound < inf and self.pool.floor < self._reduction.program.lower[self.theta] * self.unit:
            return -inf
        return min(solver_bound * self.unit + self.program.offset, self.excluded_bound)

    def take_pending(self) -> list[Row]:
        """The rows entered since the last call, in the solver's units."""
        rows = []
        for coefficients, constant, theta in self._pending:
            row, size = np.zeros(len(self.program.cost)), self.unit if theta else 1.0
            row[: self.theta], row[self.theta] = -coefficients / size, theta
            rows.append((row, -constant / size))
        self._pending = []
        return rows

    def update_session(self) -> None:
        """Give the solver the new rows. If the best plan has outgrown the unit, start afresh in a new one."""
        if self.run.plan and self.run.span and not 1 / 30 < self.run.span / self.unit < 30:
            for name in ("unit", "_reduction", "session"):
                vars(self).pop(name, None)
            self._pending = list(self._entered.values())
        for row in self.take_pending():
            self.session.add_row(row)

    def solve(self) -> np.ndarray | None:
        """Raise the run's bound, and return the next point, or None if no pattern is worth trying."""
        run = self.run
        if self._reduction.ray is not None or (self.program.lower > self.program.upper).any():
            run.raise_bound(inf)
            return None
        while True:
            self.update_session()
            answer = self.session.solve(run.limits(gap=0.0, abs_gap=0.0))
            if answer.status == "interrupted":
                raise KeyboardInterrupt
            if answer.status in ("failed", "unbounded"):
                run.note(f"The master solver ended as {answer.status}, so the search stopped early.")
                return None
            run.raise_bound(self.bound_of(inf if answer.status == "infeasible" else answer.bound))
            if answer.status != "optimal" or answer.x is None or run.is_closed or run.remaining <= 0:
                return None
            point = self.point_of(answer.x)
            if not self.is_promising(point):
                return None  # only patterns that were tried and left unsettled keep the gap open
            if not self.separate(point):
                return point


def _twin(master: Any, variable: Any) -> Any:
    """The master's copy of a subproblem's integer."""
    twin = master.find_component(variable)
    if twin is None:
        raise Refusal(f"The integer '{variable.name}' is not in the master: declare it in the full model.")
    return twin
