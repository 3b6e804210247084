"""The master problem of a schedule: its links and integers, and one θ for each draw."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hetbeam.conic.parts import columns_by_cone, part_of
from hetbeam.conic.program import Program
from hetbeam.conic.reduction import Reduction
from hetbeam.decomposition.master_problem import LEAST_LIFT_OF_GAP, LEAST_LIFT_OF_UNIT, TINY
from hetbeam.decomposition.master_solver import UNIT_DRIFT
from hetbeam.problem.operating_point import operating_point
from hetbeam.problem.scaling import WHOLE_MODEL_STRETCH, diagonal_substitution
from hetbeam.problem.stacking import Stack
from hetbeam.proof.certificates import Cuts
from hetbeam.run.budget import Budget
from hetbeam.run.schedule import ScheduleRun
from hetbeam.solvers.adapters import Answer, Row, Session


class Terms(NamedTuple):
    """A linear function of some of the master's columns."""

    columns: np.ndarray
    weights: np.ndarray

    def at(self, point: np.ndarray) -> float:
        return float(self.weights @ point[self.columns])


NOTHING = Terms(np.zeros(0, dtype=int), np.zeros(0))


class ScheduleMaster:
    """A point has a value for each of the schedule's `columns`, and then for each draw's θ.

    θ is the cost of the draw's other columns. If a link uses a draw's `radiated`, the master holds that.
    """

    def __init__(self, run: ScheduleRun) -> None:
        self.run, problem = run, run.problem
        stack = Stack(problem)
        held = stack.program.integer.copy()
        held[problem.link_columns] = held[stack.links.A.indices] = True
        self._units = np.ones(len(held))
        for draw in problem.draws:
            if held[draw.radiated].any():
                likely = operating_point(draw.problem.network, draw.problem.radio.usable).power.sum()
                held[draw.radiated], self._units[draw.radiated] = True, WHOLE_MODEL_STRETCH * likely
        self.columns = np.flatnonzero(held)
        self.place = np.where(held, np.cumsum(held) - 1, -1)  # of each of the schedule's columns in a point
        self.thetas = len(self.columns) + np.arange(len(problem.draws))
        self.program = self._with_thetas(self._held_part(stack, held))
        self.solver = run.roles.choose("master", self.program.needs())
        self._rows: dict[bytes, tuple[Terms, float]] = {}
        self._sessions: dict[bool, tuple[Session, int]] = {}  # relaxed or not, and how many rows it has
        self._rescale(float(np.mean([draw.problem.objective_scale for draw in problem.draws])))

    def _held_part(self, stack: Stack, held: np.ndarray) -> Program:
        """The links, and those rows of the draws that a master has use for."""
        program, links = stack.program, set(stack.links.cones)
        uses = columns_by_cone(program)
        is_held = uses @ held & ~(uses @ ~held)
        cones = [
            cone
            for cone, fits in zip(program.cones, is_held, strict=True)
            if cone in links or (fits and (cone.size == 1 or program.on_integers_alone(cone)))
        ]
        lower, upper = self.run.problem.box()
        return part_of(replace(program, lower=lower, upper=upper), cones, self.columns, self.place)

    def _with_thetas(self, part: Program) -> Program:
        problem, count = self.run.problem, len(self.thetas)
        costs = [draw.problem.program.cost * (self.place[draw.columns] < 0) for draw in problem.draws]
        least = [least_in(draw.problem.box(), cost) for draw, cost in zip(problem.draws, costs, strict=True)]
        return replace(
            part,
            A=sparse.csr_array(sparse.hstack([part.A, sparse.csr_array((len(part.b), count))])),
            cost=np.r_[part.cost, np.ones(count)],
            offset=problem.program.offset,
            lower=np.r_[part.lower, least],
            upper=np.r_[part.upper, [inf if cost.any() else 0.0 for cost in costs]],
            integer=np.r_[part.integer, np.zeros(count, dtype=bool)],
            variables=[*part.variables, *(f"theta{number}" for number in range(count))],
        )

    # Units

    def _rescale(self, unit: float) -> None:
        """The solver's unit of the objective is about one draw's share. New units take new sessions."""
        program, problem, self.unit = self.program, self.run.problem, unit
        units = np.r_[self._units[self.columns], np.full(len(self.thetas), unit)]
        added = np.r_[problem.is_new[self.columns], np.zeros(len(self.thetas), dtype=bool)] & ~program.integer
        scaled = diagonal_substitution(program, 0 * units, units > 0, units, added)
        self._reduction = Reduction(program, replace(scaled, cost_unit=unit))
        self._sessions.clear()

    def follow_plan(self) -> None:
        """Take the unit from the best plan, if it is far from that."""
        ledger = self.run.ledger
        share = ledger.span / len(self.thetas) if ledger.plan else 0.0
        if share and not (self._sessions and 1 / UNIT_DRIFT < share / self.unit < UNIT_DRIFT):
            self._rescale(share)

    def size_of(self, terms: Terms) -> float:
        """The largest of these terms, with each column at its unit."""
        return float(abs(terms.weights * self._reduction.substitution.units[terms.columns]).max(initial=0))

    @property
    def least_lift(self) -> float:
        """A cut that lifts a draw's cost by less is not worth a row."""
        share = self.run.ledger.tolerance / len(self.thetas)
        return max(LEAST_LIFT_OF_GAP * share, LEAST_LIFT_OF_UNIT * self.unit)

    # Cuts

    def add(self, cost: Terms, cut: Cuts, places: np.ndarray) -> bool:
        """Add cost ≥ the cut, whose pattern lies in these places. Return whether that row is new."""
        row = Terms(np.r_[cost.columns, places], np.r_[cost.weights, -cut.coefficients[0]])
        key, constant = np.r_[row.columns, row.weights, cut.constants].tobytes(), float(cut.constants[0])
        return self._rows.setdefault(key, (row, constant))[0] is row

    def exclude(self, point: np.ndarray, places: np.ndarray) -> bool:
        """Forbid the values that the point gives these binaries."""
        pattern = point[places]
        return self.add(NOTHING, Cuts(np.ones(1), (2 * pattern - 1)[None], pattern), places)

    def _in_units(self, terms: Terms, constant: float) -> Row:
        program, row = self._reduction.program, np.zeros(len(self.program.cost))
        row[terms.columns] = terms.weights * self._reduction.substitution.units[terms.columns]
        largest, continuous = abs(row).max(initial=0) or 1.0, abs(row[~program.integer]).max(initial=0)
        size = continuous if continuous > TINY * largest else largest
        # A solver would drop a tiny term, but not always on the safe side.
        ends = np.where(row > 0, program.upper, program.lower)
        tiny = np.flatnonzero((row != 0) & (abs(row) < TINY * size) & np.isfinite(ends))
        constant -= float(row[tiny] @ ends[tiny])
        row[tiny] = 0
        return row / size, -constant / size

    # Solving

    def solve(self, budget: Budget, slack: float = 0.0, relaxed: bool = False) -> Answer:
        """A point within `slack` of the optimum, and the solver's bound, in the model's own units."""
        self.follow_plan()
        program = self._reduction.program
        if self._reduction.ray is not None:
            return Answer("infeasible", bound=inf)
        if self.solver.adapter == "pyomo":
            slack = 0.0  # some of these report their plan as their bound
        answer = self.run.ask(self._session(relaxed), budget, gap=0.0, abs_gap=slack / self.unit)
        bound, point = answer.bound, None
        if answer.x is not None:
            point = self._reduction.primal(np.clip(answer.x, program.lower, program.upper))
            point = point if relaxed else np.where(program.integer, np.round(point) + 0.0, point)
        if answer.status == "infeasible":
            bound = inf
        elif answer.status not in ("optimal", "stopped") or (relaxed and answer.status == "stopped"):
            bound = -inf
        return Answer(answer.status, point, bound=(bound + program.offset) * self.unit)

    def _session(self, relaxed: bool) -> Session:
        """With every row so far."""
        if relaxed not in self._sessions:
            program = self._reduction.program
            program = replace(program, integer=program.integer & (not relaxed))
            self._sessions[relaxed] = self.solver.open(program, "master"), 0
        session, known = self._sessions[relaxed]
        for terms, constant in list(self._rows.values())[known:]:
            session.add_row(self._in_units(terms, constant))
        self._sessions[relaxed] = session, len(self._rows)
        return session

    def whole(self, point: np.ndarray) -> np.ndarray:
        """A value for each of the schedule's columns: the point's, or 0."""
        return np.where(self.place < 0, 0.0, point[self.place])


def least_in(box: tuple[np.ndarray, np.ndarray], cost: np.ndarray) -> float:
    """The least cost·x within these bounds."""
    costed = np.flatnonzero(cost)
    return float(cost[costed] @ np.where(cost > 0, *box)[costed])
