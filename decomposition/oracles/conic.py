"""A pattern on a conic solver. Its claims are ignored: plans are verified, and bounds come from cuts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from hetbeam.conic.program import Program
from hetbeam.conic.reduction import Reduction
from hetbeam.decomposition.oracles import prices
from hetbeam.decomposition.oracles.oracle import Oracle, unbounded
from hetbeam.models.subproblem import build_phase_one
from hetbeam.problem.forms.rank_one import rank_faults
from hetbeam.problem.problem import Problem
from hetbeam.problem.restriction import Restriction, transfer_duals
from hetbeam.problem.scaling import substitution
from hetbeam.proof.certificates import Certificate
from hetbeam.proof.cuts import CutMaker
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.plain_bounds import is_plainly_infeasible
from hetbeam.proof.verification import Plan, variants_of, verified, with_beams
from hetbeam.run.budget import Budget
from hetbeam.run.ledger import PRECISION
from hetbeam.run.run import Run
from hetbeam.solvers.adapters import Answer
from hetbeam.solvers.registry import Solver

STRETCHES = (1.0, 100.0, 0.01)  # units to try in turn, in case the likely power was misjudged
# A pattern is settled once its plan and its bound are this share of the run's gap apart,
SHARE_OF_GAP = 0.1
LEAST_GAP = 0.3 * PRECISION  # or this, if the gap is about 0
SOLVER_ZERO = 1e-8  # of a variable's unit: an interior-point solver ends this near to a bound of 0


class ConicOracle(Oracle):
    def __init__(self, problem: Problem, run: Run, solver: Solver, budget: Budget | None = None) -> None:
        super().__init__(problem, run)
        self.solver, self.budget = solver, budget or run.budget
        self.restriction = Restriction(problem)

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        problem, awake = self.problem, self.problem.awake(pattern)
        outcome = Outcome(self._without_duals)
        origin, free = self.restriction.at(pattern)
        for stretch in STRETCHES:
            answer = self._solve(problem, problem.program, origin, free, stretch)
            if answer.status == "unbounded" and stretch == STRETCHES[-1] and not outcome.plan:
                raise unbounded(self.run.problem)
            if answer.y is not None:
                self._add_duals(outcome, answer.y, pattern, is_ray=answer.x is None)
            if not problem.rules.have_enough_antennas(awake):
                outcome.bound = inf
            if outcome.bound < inf and answer.x is not None and self._find_plan(outcome, answer, pattern):
                break
            is_undecided = outcome.bound < inf and not outcome.plan
            if is_undecided and (ray := self._phase_one_duals(pattern, stretch)) is not None:
                self._add_duals(outcome, ray, pattern, is_ray=True)
            if outcome.bound < inf and not outcome.plan and is_plainly_infeasible(problem, awake):
                outcome.bound = inf
                outcome.certificate += Certificate.wake_another(awake, len(pattern))
            if outcome.bound >= cutoff or self.budget.remaining <= 0:
                break
        return outcome

    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray | None, float]:
        problem, program, radio = self.problem, self.problem.program, self.problem.radio
        cost = np.zeros(len(program.cost))
        cost[radio.form.radiated] = weights
        caps = set(radio.standard["power_cap"].values())
        cones = [cone for cone in program.cones if cone not in caps and not program.on_integers_alone(cone)]
        lower, upper = problem.lower[problem.integers], problem.upper[problem.integers]
        answer = self._solve(problem, replace(program, cost=cost, cones=cones), *self.restriction.at(upper))
        bound = -inf
        if answer.y is not None:
            powered = problem.awake(upper) & (problem.network.max_power_w > 0)
            certificate = CutMaker(problem, cost, uncapped=powered).from_duals(answer.y, upper)
            # An added row may tie the beams to `active`, so the bound must hold at every pattern.
            bound = certificate.bound_between(lower, upper) - program.offset
        return None if answer.x is None else answer.x[radio.form.radiated], bound

    # The solver

    def _solve(
        self, problem: Problem, program: Program, origin: np.ndarray, free: np.ndarray, stretch: float = 1.0
    ) -> Answer:
        """One solve over the free columns, with its answer in the model's own units."""
        reduction = Reduction(program, substitution(problem.radio, program, origin, free, stretch))
        if reduction.ray is not None:
            return Answer("infeasible", y=reduction.ray)
        reduced = reduction.program
        if not reduced.cones:
            if (z := reduced.best_within_bounds()) is None:
                return Answer("unbounded")
            return Answer("optimal", reduction.primal(z), 0 * program.b)
        answer = self.run.ask(self.solver.open(reduced, "subproblem"), self.budget)
        x = None
        if answer.x is not None and np.isfinite(answer.x).all():
            x = reduction.primal(np.clip(answer.x, reduced.lower, reduced.upper))
        return Answer(answer.status, x, None if answer.y is None else reduction.dual(answer.y))

    @cached_property
    def _phase_one(self) -> Restriction:
        return Restriction(Problem(build_phase_one(self.problem.as_one_network())))

    def _phase_one_duals(self, pattern: np.ndarray, stretch: float) -> np.ndarray | None:
        """A ray for a solver that gives none: the duals of the least shortfall."""
        relaxed = self._phase_one.problem
        given = dict(zip((self.problem.keys[j] for j in self.problem.integers), pattern, strict=True))
        same = np.array([given.get(relaxed.keys[j], relaxed.lower[j]) for j in relaxed.integers])
        y = self._solve(relaxed, relaxed.program, *self._phase_one.at(same), stretch).y
        return None if y is None else transfer_duals(relaxed, y, self.problem)

    # From duals to a bound

    @cached_property
    def _without_duals(self) -> Certificate:
        """What a multiplier of 0 proves. It gives the master a floor even if the solver fails."""
        problem = self.problem
        everything_on = np.clip(1.0, problem.lower, problem.upper)[problem.integers]
        return self.maker.from_duals(np.zeros(len(problem.program.b)), everything_on)

    def _add_duals(self, outcome: Outcome, y: np.ndarray, pattern: np.ndarray, is_ray: bool) -> None:
        """Add the cuts of y to the outcome, and raise its bound to what y proves."""
        if is_ray:
            y = self._sized(y, pattern)
        switches = self.restriction.switches(pattern)
        certificate = self._certificate(y, pattern, switches, is_ray)
        bound = certificate.bound(pattern)
        if bound < inf:
            bound = max(bound, self._bound_here_alone(y, pattern))
        if bound > outcome.bound:
            outcome.bound, outcome.duals = bound, y
        if self.paper:
            certificate = self.maker.from_duals(y, pattern, switches, paper=True)
        outcome.certificate += certificate

    def _sized(self, ray: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        """A ray has no size of its own. At the objective's, its multiples are useful optimality cuts too."""
        size = abs(ray @ self.problem.program.rows_at(self.restriction.at(pattern)[0]))
        return ray * self.run.problem.objective_scale / size if size else ray

    def _certificate(
        self, y: np.ndarray, pattern: np.ndarray, switches: np.ndarray, is_ray: bool
    ) -> Certificate:
        certificate = self.maker.from_duals(y, pattern, switches)
        if is_ray and self.problem.added and certificate.bound(pattern) < inf:
            # Round-off on an added row with a free variable can spoil a proof that needs no such row.
            on_standard_rows = y.copy()
            for cone in self.problem.added:
                on_standard_rows[cone.rows] = 0
            certificate += self.maker.from_duals(on_standard_rows, pattern, switches)
        every_switch = self.restriction.switches(0 * pattern)
        if (every_switch != switches).any():  # these cuts also price turning off a switch that is on
            certificate += self.maker.from_duals(y, pattern, every_switch)
        return certificate

    def _bound_here_alone(self, y: np.ndarray, pattern: np.ndarray) -> float:
        """An added row that forces columns to 0 has no dual to cut with. With them fixed, none is needed."""
        if not self.problem.added:
            return -inf
        origin, free = self.restriction.at(pattern)
        fixed = ~free & (origin == 0) & ~self.problem.program.integer
        if not fixed.any():
            return -inf
        return CutMaker(self.problem, fixed=fixed).from_duals(y, pattern).bound(pattern)

    # From a point to a plan

    def _find_plan(self, outcome: Outcome, answer: Answer, pattern: np.ndarray) -> bool:
        """Look for a plan near the solver's point. Return whether another attempt could add nothing."""
        assert answer.x is not None
        problem, x = self.problem, answer.x
        claimed = problem.program.cost @ x + problem.program.offset
        size = min(abs(claimed - problem.floor) + self.run.problem.objective_scale, self.run.ledger.span)
        slack = max(SHARE_OF_GAP * self.run.settings.gap, LEAST_GAP) * size
        candidates, ranks = problem.radio.form.candidates(x, self.run.settings.seed)
        for found in self.verified_near(x, candidates, pattern):
            if outcome.take(found) and outcome.plan:
                priced = (
                    {} if answer.y is None else prices.from_duals(problem, x, answer.y, outcome.plan.beams)
                )
                outcome.plan = replace(outcome.plan, prices=priced, ranks=ranks)
                if outcome.plan.objective <= claimed + slack:
                    break
        if ranks and max(ranks) > 1 and answer.status == "optimal" and claimed - outcome.bound <= slack:
            outcome.faults = rank_faults(ranks)
            return True
        return bool(outcome.plan and outcome.plan.objective - outcome.bound <= slack)

    def verified_near(
        self, x: np.ndarray, candidates: Iterator[np.ndarray], pattern: np.ndarray
    ) -> Iterator[Plan | list[str]]:
        """Verify the variants of each candidate, and then one with the other variables solved again."""
        problem, program, radio = self.problem, self.problem.program, self.problem.radio
        others = self.restriction.at(pattern)[1]
        others[radio.form.columns] = others[radio.form.radiated[radio.metered]] = False
        their_rows = [cone for cone in problem.added if others[program.columns_in(cone)].any()]
        for raw in candidates:
            variants = []
            for beams in variants_of(radio, raw):
                variants.append(beams)
                yield verified(problem, x, beams)
            if not their_rows:
                continue
            for beams in variants[:1] if radio.served.all() else (variants[0], variants[-1]):
                origin = with_beams(radio, x, beams)
                refit = self._solve(problem, replace(program, cones=their_rows), origin, others).x
                if refit is not None:
                    yield verified(problem, refit, beams)
                    yield verified(problem, np.where(others & (abs(refit) < SOLVER_ZERO), 0, refit), beams)
