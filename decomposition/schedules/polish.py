"""With every integer fixed, solve all draws and their links at once.

That is needed where a link uses `radiated`, as a battery does: then no draw is best on its own.
The solver's claims are ignored. The plan is verified, and the bound comes from cuts.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

import numpy as np

from hetbeam.conic.cones import into_dual_cones
from hetbeam.conic.parts import part_of, rows_of
from hetbeam.conic.reduction import Reduction
from hetbeam.conic.repair import ROUND_OFF, repair
from hetbeam.decomposition.oracles.conic import LEAST_GAP, SHARE_OF_GAP, SOLVER_ZERO, STRETCHES, ConicOracle
from hetbeam.decomposition.oracles.nonconvex import LEAST_SECONDS
from hetbeam.problem.scaling import diagonal_substitution
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.problem.stacking import Stack
from hetbeam.proof.certificates import Cuts
from hetbeam.proof.cuts import CutMaker
from hetbeam.proof.schedule import SchedulePlan, linked, with_draws
from hetbeam.proof.verification import Plan, verified
from hetbeam.run.budget import Budget
from hetbeam.run.ledger import PRECISION
from hetbeam.run.schedule import ScheduleRun
from hetbeam.solvers.adapters import Answer
from hetbeam.solvers.registry import Solver


class PricedDraw(NamedTuple):
    """Every point x of the draw has cost·x ≥ each cut, at its own pattern. The integers cost nothing."""

    cost: np.ndarray
    cuts: Cuts


@dataclass
class Polished:
    plan: SchedulePlan | None = None
    bound: float = -inf  # proven, on the objective with these integers; inf if they have no plan
    faults: list[str] = field(default_factory=list)  # why the solver's point failed verification
    duals: np.ndarray | None = None  # of the links' rows, in their order
    is_ray: bool = False  # if so, the duals and the draws' costs leave the objective out
    draws: list[PricedDraw] = field(default_factory=list)  # at the prices that the duals put on them


class Polish:
    """A model with nonconvex rows needs the `general` solver that takes them, and gets no bound."""

    def __init__(self, run: ScheduleRun, general: Solver | None = None) -> None:
        self.run, self.problem = run, run.problem.with_beams()
        self.stack = Stack(self.problem)
        self._general = general if self.problem.program.nonconic else None
        needs = replace(self.problem.program, nonconic=[]).needs()
        conic = run.roles.registry.choose("subproblem", needs).for_our_own_use()
        self.solver = self._general or conic
        self._oracles = [
            ConicOracle(d.problem, run.part(d.problem, Budget()), conic) for d in self.problem.draws
        ]

    def solve(self, integers: np.ndarray, budget: Budget | None = None) -> Polished:
        """`integers` holds the program's integer columns: `active` by periods, then any others."""
        run, program, polished = self.run, self.stack.program, Polished()
        budget = budget or run.budget
        if self._general:  # it may take for ever to close a nonconvex gap
            budget = run.budget.child(max(run.budget.elapsed, LEAST_SECONDS), LEAST_SECONDS)
        run.roles.used["polish"] = self.solver.name
        origin, free = self._fixing(integers)
        for stretch in STRETCHES[: 1 if self._general else None]:
            reduction = Reduction(program, self.stack.substitution(origin, free, stretch))
            answer = _solve(run, self.solver, reduction, budget)
            if answer.y is not None and not self._general:
                self._add_duals(polished, answer.y, origin, free, is_ray=answer.x is None)
            if polished.bound < inf and answer.x is not None and self._find_plan(polished, answer):
                break
            if polished.bound >= run.ledger.objective or budget.remaining <= 0:
                break
        return polished

    def enter(self, integers: np.ndarray, budget: Budget | None = None) -> Polished:
        """Solve, and offer the plan. If there is none and it might have been the best, remember why."""
        polished, ledger = self.solve(integers, budget), self.run.ledger
        ledger.offer(polished.plan)
        if not polished.plan and polished.bound < ledger.objective:
            ledger.faults = ledger.faults or polished.faults
        return polished

    def _fixing(self, integers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of the fixed columns, with 0 for the others, and which columns are free."""
        origin, free = fixing(self.problem, integers)
        for draw, oracle in zip(self.problem.draws, self._oracles, strict=True):
            columns = draw.columns
            origin[columns], free[columns] = oracle.restriction.at(origin[columns[draw.problem.integers]])
        return origin, free

    # From duals to a bound

    def _add_duals(
        self, polished: Polished, y: np.ndarray, origin: np.ndarray, free: np.ndarray, is_ray: bool
    ) -> None:
        """Price the links. Each draw is then on its own, and the links' variables go to their bounds."""
        problem, program, links = self.problem, self.stack.program, self.stack.links
        boxed = problem.link_columns[free[problem.link_columns]]
        cost = program.cost * (not is_ray)
        duals = into_dual_cones(links.cones, y[: len(links.b)])
        duals = repair(links, duals, cost, boxed, np.ones(len(duals), dtype=bool))
        rates, sizes = cost - duals @ links.A, abs(cost) + abs(duals) @ abs(links.A)
        whole = np.where(program.integer, origin, 0.0)
        terms = [program.offset * (not is_ray), cost @ whole, *(-duals * links.rows_at(whole))]
        rates[program.integer | (abs(rates) <= ROUND_OFF * sizes)] = 0
        draws = []
        for draw, oracle, rows in zip(problem.draws, self._oracles, self.stack.rows, strict=True):
            own, pattern = rates[draw.columns], origin[draw.columns[draw.problem.integers]]
            rates[draw.columns] = 0
            maker = CutMaker(draw.problem, own)
            certificate = maker.from_duals(y[rows], pattern, oracle.restriction.switches(pattern))
            draws.append(PricedDraw(own, certificate.optimality))
            terms.append(certificate.bound(pattern))
        priced = np.flatnonzero(rates)
        corners = np.where(free, np.where(rates > 0, program.lower, program.upper), origin)
        terms += list(rates[priced] * corners[priced])
        if inf in terms or -inf in terms:
            bound = max(terms) if inf in terms else -inf
        else:
            bound = sum(terms) - ROUND_OFF * sum(map(abs, terms))
        if is_ray:
            bound = inf if bound > 0 else -inf
        if bound > polished.bound or polished.duals is None:
            polished.bound, polished.duals, polished.is_ray, polished.draws = bound, duals, is_ray, draws

    # From a point to a plan

    def _find_plan(self, polished: Polished, answer: Answer) -> bool:
        """Look for a plan near the solver's point. Return whether another attempt could add nothing."""
        assert answer.x is not None
        problem, x = self.problem, answer.x
        claimed = problem.program.cost @ x + problem.program.offset
        size = abs(claimed - problem.floor)
        slack = max(SHARE_OF_GAP * self.run.settings.gap, LEAST_GAP) * size
        for found in self._verified(x):
            if not isinstance(found, SchedulePlan):
                polished.faults = polished.faults or found
            elif not polished.plan or found.objective < polished.plan.objective:
                polished.plan = found
                if found.objective <= claimed + slack:
                    break
        # Other units help only a solver that was inexact. They cannot close a gap that slack has left.
        return answer.status == "optimal" and claimed - polished.bound <= slack and bool(polished.plan)

    def _verified(self, x: np.ndarray) -> Iterator[SchedulePlan | list[str]]:
        """First the beams with their least powers. Then those as solved, since a link may need them so."""
        fitted, as_solved = [], []
        for draw, oracle in zip(self.problem.draws, self._oracles, strict=True):
            own, form = x[draw.columns], draw.problem.radio.form
            candidates, ranks = form.candidates(own, self.run.settings.seed)
            plan, faults = None, ["the solver gave no beams"]
            for found in oracle.verified_near(own, candidates, own[draw.problem.integers]):
                if isinstance(found, Plan):
                    plan = replace(found, ranks=ranks)
                    break
                faults = found
            if plan is None:
                yield [f"{draw.name}: {fault}" for fault in faults]
                return
            fitted.append(plan)
            as_solved.append((draw.problem, own, form.candidates(own, self.run.settings.seed)[0]))
        yield from completions(self.run, self.problem, x, fitted)
        for i, (problem, own, raw) in enumerate(as_solved):
            if isinstance(found := verified(problem, own, next(raw)), Plan):
                fitted[i] = replace(found, ranks=fitted[i].ranks)
        yield from completions(self.run, self.problem, x, fitted)


def fixing(problem: ScheduleProblem, integers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values of the fixed columns, and which are free. The rows on `wakes` leave it no interior."""
    program = problem.program
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = upper[program.integer] = integers
    rows, wakes = rows_of(list(problem.waking)), np.array(list(problem.waking.values()), dtype=int)
    waking, is_wakes = program.A[rows], np.isin(np.arange(len(lower)), wakes)
    rest = waking @ np.where(program.integer & ~is_wakes, lower, 0.0) + program.b[rows]
    is_least = waking @ is_wakes > 0
    np.maximum.at(lower, wakes[is_least], -rest[is_least])
    np.minimum.at(upper, wakes[~is_least], rest[~is_least])
    free = lower < upper
    return np.where(free, 0.0, np.minimum(lower, program.upper)) + 0.0, free


def completions(
    run: ScheduleRun, problem: ScheduleProblem, x: np.ndarray, plans: Sequence[Plan]
) -> Iterator[SchedulePlan | list[str]]:
    """Link the draws' plans: by the links' variables as they are in x, and then as solved again.

    `radiated` is the beams' true power by then, so that slack in it satisfies no row.
    """
    program = problem.program
    origin, free = fixing(problem, x[program.integer])
    x = with_draws(problem, np.where(free, x, origin), plans)
    yield linked(problem, x, plans)
    others = np.zeros(len(x), dtype=bool)
    others[problem.link_columns] = free[problem.link_columns]
    if not others.any():
        return
    if not program.nonconic:
        cones = [cone for cone in problem.links if others[program.columns_in(cone)].any()]
        everything = np.arange(len(x))
        links = part_of(program, cones, everything, everything)
        scaled = diagonal_substitution(links, x, others, np.ones(len(x)), others)
        solver = run.roles.registry.choose("subproblem", links.needs()).for_our_own_use()
        if (refit := _solve(run, solver, Reduction(links, scaled), Budget()).x) is None:
            return
        yield linked(problem, x := refit, plans)
    yield linked(problem, np.where(others & (abs(x) < SOLVER_ZERO), 0, x), plans)


def _solve(run: ScheduleRun, solver: Solver, reduction: Reduction, budget: Budget) -> Answer:
    """With the answer in the model's own units."""
    reduced = reduction.program
    if reduction.ray is not None:
        return Answer("infeasible", y=reduction.ray)
    if reduced.nonconic:
        answer = run.ask(solver.open(reduced, "monolithic"), budget, gap=PRECISION)
    elif reduced.cones:
        answer = run.ask(solver.open(reduced, "subproblem"), budget)
    else:
        answer = Answer("optimal", reduced.best_within_bounds(), np.zeros(0))
    x = None
    if answer.x is not None and np.isfinite(answer.x).all():
        x = reduction.primal(np.clip(answer.x, reduced.lower, reduced.upper))
    return Answer(answer.status, x, None if answer.y is None else reduction.dual(answer.y))
