"""The master problem of Benders: its points, the cuts that it holds, and the next pattern to try."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from hetbeam.conic.big_m import with_small_m
from hetbeam.conic.expressions import evaluate
from hetbeam.conic.program import key_of
from hetbeam.conic.reading import objective_of, read
from hetbeam.decomposition.cut_pool import CutPool
from hetbeam.decomposition.master_solver import MasterRow, MasterSolver
from hetbeam.decomposition.oracles.oracle import Oracle, unbounded
from hetbeam.errors import Refusal
from hetbeam.network.result import Stop
from hetbeam.problem.problem import Problem
from hetbeam.proof.certificates import Certificate, Cuts
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.verification import Plan, bound_faults, row_faults
from hetbeam.run.run import Run

CutRecord = dict[str, Any]  # for the history: kind, constant, and coefficients by variable name

LEVEL_GROWTH = 16  # until there is a plan, a cut need lift θ by no more than this factor
LEAST_LIFT_OF_GAP = 0.1  # a cut that lifts θ by less than this share of the gap is not worth a row,
LEAST_LIFT_OF_UNIT = 1e-9  # nor one that is lost in the solver's tolerance
TINY = 1e-8  # of a row's largest term: a solver would drop it, but not always on the safe side


class Master:
    """A point holds the master's variables: the pattern first, then θ, then any of its own."""

    def __init__(self, model: Any, subproblem: Problem, run: Run, lazy: bool = False) -> None:
        self.model, self.run = model, run
        integers = subproblem.integers
        self.linked = [_twin(model, subproblem.program.variables[j]) for j in integers]
        self.theta = count = len(self.linked)
        self.program = program = read(model, [*self.linked, model.subproblem_cost])
        self._check(subproblem)
        program.lower[:count] = np.maximum(program.lower[:count], subproblem.lower[integers])
        program.upper[:count] = np.minimum(program.upper[:count], subproblem.upper[integers])
        self.program = program = with_small_m(program, program.cones)
        self.pool = CutPool(count)
        self.solver = MasterSolver(program, count, self.pool, run, lazy)
        self.screen: Oracle | None = None  # cheap cuts, tried before a pattern is proposed
        self._is_binary = program.binary
        self._screened: set[bytes] = set()
        self._excluded_bound = inf  # on the patterns that the model no longer holds

    def _check(self, subproblem: Problem) -> None:
        program, theta = self.program, self.theta
        for variable, j in zip(self.linked, subproblem.integers, strict=True):
            if subproblem.lower[j] < 0 or subproblem.upper[j] > 1:
                raise Refusal(f"'{variable.name}' is a general integer in the subproblem: use binaries.")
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
        """Everything on, or the given stations. Its θ is −∞, since no solver chose it."""
        point = self._with_theta(np.ones(len(self.program.cost)), -inf)
        if active is not None:
            point[: len(active)] = active
        return np.clip(point, self.program.lower, self.program.upper)

    def pattern(self, point: np.ndarray) -> np.ndarray:
        return point[: self.theta]

    def room(self, point: np.ndarray) -> float:
        """The θ below which this point would beat the best plan."""
        return self.run.ledger.objective - self._own_cost(point)

    def is_promising(self, point: np.ndarray) -> bool:
        return bool(self.room(point) - point[self.theta] > self.run.ledger.tolerance)

    def _own_cost(self, point: np.ndarray) -> float:
        return float(self.program.cost @ self._with_theta(point, 0.0) + self.program.offset)

    def _with_theta(self, point: np.ndarray, theta: float) -> np.ndarray:
        return np.r_[point[: self.theta], theta, point[self.theta + 1 :]]

    def completed(self, point: np.ndarray, outcome: Outcome) -> Outcome:
        """The subproblem's outcome as one of the whole problem."""
        whole = replace(outcome, bound=self._own_cost(point) + outcome.bound, plan=None)
        if outcome.plan:
            whole.take(self._whole_plan(point, outcome.plan))
        return whole

    def _whole_plan(self, point: np.ndarray, plan: Plan) -> Plan | list[str]:
        program, point = self.program, self._with_theta(point, plan.objective)
        faults = bound_faults(program, point, program.lower, program.upper, abs(point))
        if faults or row_faults(program, point, program.cones):
            return []  # only a point that we made up breaks the master's rows, so this casts no doubt
        values = {id(v): value for v, value in zip(program.variables, point.tolist(), strict=True)}
        objective = evaluate(objective_of(self.model).expr, lambda v: values.get(id(v), v.value or 0.0))
        own = {key_of(v): values[id(v)] for v in program.variables[self.theta + 1 :]}
        return replace(plan, objective=float(objective), values=own | plan.values)

    # Cuts

    def add_implied_rows(self, A: np.ndarray, least: np.ndarray) -> None:
        """Add A·active ≥ least, which every feasible pattern meets."""
        wide = np.pad(A, ((0, 0), (0, self.theta - A.shape[1])))
        for row in range(len(wide)):
            self._add_feasibility_cut(Cuts(least, -wide)[[row]])

    def add_cuts(self, point: np.ndarray, certificate: Certificate, above: float = -inf) -> CutRecord | None:
        """Pool the optimality cuts, and add the best cut that lifts θ past `above` or removes the point."""
        pattern, had_floor = self.pattern(point), self.pool.floor > -inf
        cheapest = self.program.offset + np.minimum(self.pattern(self.program.cost), 0).sum()
        self.pool.add(certificate.optimality, pattern, self.run.ledger.objective - cheapest)
        if not had_floor and self.pool.floor > -inf:
            self._add_row(MasterRow(np.zeros(self.theta), self.pool.floor, 1.0))
        record = self._add_best(certificate.optimality, point, above)
        broken = certificate.feasibility[certificate.feasibility.at(pattern) > 0]
        if len(broken):
            deepest = int((broken.at(pattern) / broken.heights).argmax())
            record = self._add_feasibility_cut(broken[[deepest]]) or record
        return record

    def exclude(self, point: np.ndarray, bound: float) -> CutRecord | None:
        """Record a pattern's bound and remove it, so that the search ends whatever the cuts are worth."""
        if point[self.theta] == -inf and bound < inf:
            return None  # the master's own variables may have better values than we made up
        self._excluded_bound = min(self._excluded_bound, self._own_cost(point) + bound)
        pattern = self.pattern(point)
        return self._add_row(MasterRow(2 * pattern - 1, 1 - pattern.sum(), 0.0))

    def separate(self, point: np.ndarray) -> bool:
        """Add a known or cheap cut that the point breaks. Return whether there was one."""
        if self._forbid_leak(point) or self._add_best(self.pool.cuts, point, above=point[self.theta]):
            return True
        count, pattern = len(self.solver.rows), self.pattern(point)
        if self.screen and pattern.tobytes() not in self._screened:
            self._screened.add(pattern.tobytes())
            outcome = self.screen.solve(pattern, cutoff=self.room(point))
            self.add_cuts(point, outcome.certificate, above=point[self.theta])
            if outcome.bound == inf:
                self.exclude(point, inf)
        return len(self.solver.rows) > count

    def _forbid_leak(self, point: np.ndarray) -> bool:
        """A solver's tolerance may let a point break a rule. If so, forbid these values of its binaries."""
        program, x = self.program, self._with_theta(point, 0.0)
        values = program.rows_at(x)
        for cone in program.cones:
            value, columns = values[cone.rows.start], program.columns_in(cone)
            is_broken = cone.size == 1 and (value < 0 or (value > 0 and cone.kind == "zero"))
            if is_broken and self._is_binary[columns].all():
                row = np.zeros(len(x))
                row[columns] = 2 * x[columns] - 1
                if self.solver.add(MasterRow(row, 1 - x[columns].sum(), 0.0)):
                    return True
        return False

    def _add_best(self, cuts: Cuts, point: np.ndarray, above: float) -> CutRecord | None:
        """Add the one of these optimality cuts that does most at this point, if it lifts θ past `above`."""
        if self.pool.floor == -inf:
            return None  # without a floor, a cut's numbers cannot be brought into a solver's range
        unit = self.solver.unit
        least_lift = max(LEAST_LIFT_OF_GAP * self.run.ledger.tolerance, LEAST_LIFT_OF_UNIT * unit)
        cut = self.pool.best(cuts, self.pattern(point), above + least_lift, self._level(point), unit)
        if cut is None:
            return None
        return self._add_row(MasterRow(cut.coefficients[0], cut.constants[0], 1.0))

    def _level(self, point: np.ndarray) -> float:
        """How far a cut need lift θ: to where the point loses to the best plan, if there is one."""
        if self.run.ledger.plan:
            return self.room(point)
        floor = self.pool.floor
        return floor + LEVEL_GROWTH * max(self.solver.unit, point[self.theta] - floor)

    def _add_feasibility_cut(self, cut: Cuts) -> CutRecord | None:
        cut = cut.clipped(0.0)
        height = cut.heights[0]
        return self._add_row(MasterRow(cut.coefficients[0] / height, cut.constants[0] / height, 0.0))

    def _add_row(self, row: MasterRow) -> CutRecord | None:
        coefficients, constant, theta = row
        largest = max(abs(coefficients).max(initial=0), theta and self.solver.unit)
        tiny = abs(coefficients) < TINY * largest
        constant = float(constant + np.minimum(coefficients[tiny], 0).sum())
        coefficients = np.where(tiny, 0.0, coefficients)
        if not self.solver.add(MasterRow(coefficients, constant, theta)):
            return None
        terms = [(c, v) for c, v in zip(coefficients.tolist(), self.linked, strict=True) if c]
        self.model.cuts.add(theta * self.model.subproblem_cost - sum(c * v for c, v in terms) >= constant)
        kind = "optimality" if theta else "feasibility"
        return {"kind": kind, "constant": constant, "coefficients": {v.name: c for c, v in terms}}

    # Solving

    def bound_of(self, solver_bound: float) -> float:
        """The bound on the whole problem, from the solver's on the patterns that it still holds."""
        return min(self.solver.bound_of(solver_bound), self._excluded_bound)

    def solve(self) -> tuple[float, np.ndarray | None]:
        """A lower bound, and the next point, or None if no pattern is worth trying."""
        run = self.run
        if self.solver.is_plainly_infeasible:
            return inf, None
        while True:
            seconds = run.budget.remaining
            answer = run.ask(self.solver.updated_session(), gap=0.0, abs_gap=0.0)
            if answer.status in ("failed", "unbounded"):
                if self._has_open_cost():
                    raise unbounded(run.problem)
                run.stop(Stop.STALLED)
                run.note(f"The master solver ended as {answer.status}, so the search stopped early.")
                return -inf, None
            bound = self.bound_of(inf if answer.status == "infeasible" else answer.bound)
            if answer.status == "stopped":
                run.stop_with_solver(seconds)
            if answer.status != "optimal" or answer.x is None or bound >= run.ledger.cutoff:
                return bound, None
            point = self.solver.point_of(answer.x)
            if not self.is_promising(point):
                return bound, None  # only patterns that were tried and left unsettled keep the gap open
            if run.budget.remaining <= 0:
                run.stop(Stop.TIME_LIMIT)
                return bound, None
            if not self.separate(point):
                return bound, point
            run.ledger.claim_bound(bound)  # cheap cuts may go on for long, and Ctrl-C must lose nothing

    def _has_open_cost(self) -> bool:
        """Whether the cost of one of the master's own variables points to an infinite bound."""
        cost, program = self._with_theta(self.program.cost, 0.0), self.program
        return bool((((cost > 0) & (program.lower == -inf)) | ((cost < 0) & (program.upper == inf))).any())

    def next_point(self) -> np.ndarray | None:
        """Solve, and enter the bound in the ledger."""
        bound, point = self.solve()
        self.run.ledger.claim_bound(bound)
        return point


def _twin(master: Any, variable: Any) -> Any:
    """The master's copy of a subproblem's integer."""
    twin = master.find_component(variable)
    if twin is None:
        raise Refusal(f"The integer '{variable.name}' is not in the master: declare it in the full model.")
    return twin
