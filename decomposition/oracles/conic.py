"""The subproblem on a conic solver. Its claims are ignored: plans are verified, and bounds come from cuts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from hetbeam.conic.program import Program, name_of
from hetbeam.conic.reduction import Reduction
from hetbeam.decomposition.oracles import prices
from hetbeam.decomposition.oracles.oracle import KernelSubproblem, Outcome, Subproblem
from hetbeam.decomposition.oracles.rank_one import Rounding
from hetbeam.errors import Refusal
from hetbeam.models.subproblem import build_phase_one
from hetbeam.problem.forms import BeamLayout, CovarianceLayout
from hetbeam.problem.problem import Structure
from hetbeam.problem.restriction import Restriction, transfer_duals
from hetbeam.problem.scaling import substitution
from hetbeam.proof.cuts import CutMaker
from hetbeam.proof.verification import Plan, variants_of, verified, with_beams
from hetbeam.run.run import PRECISION, Run
from hetbeam.solvers.adapters import Answer
from hetbeam.solvers.registry import Role, Solver

STRETCHES = (1.0, 100.0, 0.01)  # units to try in turn, in case the likely power was misjudged


def open_subproblem(structure: Structure, run: Run, default: str | None = None) -> Subproblem:
    """The subproblem on the solver that was named, or on `default`."""
    require_convex(structure)
    solver = run.choose("subproblem", structure.program.needs(), default)
    if solver.adapter == "kernel":
        return KernelSubproblem(structure, run)
    return ConicSubproblem(structure, run, solver)


def require_convex(structure: Structure) -> None:
    for row in structure.program.nonconic:
        cure = (
            "No method takes it with semidefinite rows"
            if structure.is_semidefinite
            else "Use --method monolithic"
        )
        raise Refusal(f"'{name_of(row.source)}' is nonconvex or no known cone, so it gives no cut. {cure}.")
    if structure.is_semidefinite:
        network = structure.network
        for name, members in (("radiation", network.station_names), ("covariance_psd", network.user_names)):
            for i in set(range(len(members))) - set(structure.standard[name]):
                raise Refusal(
                    f"No method takes a semidefinite model whose '{name}[{members[i]}]' is changed."
                )


class ConicSubproblem(Subproblem):
    def __init__(self, structure: Structure, run: Run, solver: Solver, role: Role = "subproblem") -> None:
        super().__init__(structure, run)
        self.solver, self.role = solver, role
        self.restriction = Restriction(structure)
        self.timed = True  # whether the run's time limit applies

    @cached_property
    def _phase_one(self) -> Restriction:
        return Restriction(Structure(build_phase_one(self.structure.model)))

    def solve(self, pattern: np.ndarray, cutoff: float = inf) -> Outcome:
        structure = self.structure
        outcome = Outcome(self.maker.from_duals(np.zeros(len(structure.program.b)), pattern))
        counts, least = structure.antenna_rows()
        for stretch in STRETCHES:
            answer = self._attempt(self.restriction, structure.program, pattern, stretch)
            if answer.status == "unbounded" and stretch == STRETCHES[-1] and not outcome.plan:
                name = self.run.structure.objective.name
                raise Refusal(f"The objective '{name}' seems to have no minimum: bound the variables in it.")
            self._learn(outcome, answer.y, pattern, is_ray=answer.x is None)
            if (counts @ pattern[self.maker.slot] < least).any():
                outcome.bound = inf
            settled = answer.x is not None and outcome.bound < inf and self._extract(outcome, answer, pattern)
            if not (settled or outcome.plan or outcome.bound == inf):
                self._learn(outcome, self._phase_one_duals(pattern, stretch), pattern, is_ray=True)
            if settled or outcome.bound >= cutoff or (self.timed and self.run.remaining <= 0):
                break
        return outcome

    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray | None, float]:
        structure = self.structure
        cost = np.zeros(len(structure.program.cost))
        cost[structure.layout.radiated] = weights
        caps = set(structure.standard["power_cap"].values())
        cones = [c for c in structure.program.cones if c not in caps and not structure.on_integers_alone(c)]
        pattern = structure.upper[structure.links]
        answer = self._attempt(
            self.restriction, replace(structure.program, cost=cost, cones=cones), pattern, 1.0
        )
        bound = -inf
        if answer.y is not None:
            powered = pattern[self.maker.slot] * structure.network.max_power_w > 0
            certificate = CutMaker(structure, cost, uncapped=powered).from_duals(answer.y, pattern)
            # An added row may tie the beams to `active`, so the bound must hold at every pattern.
            lower = structure.lower[structure.links]
            least, excess = (
                cuts.at(lower) + np.minimum(cuts.coefficients, 0) @ (pattern - lower)
                for cuts in (certificate.optimality, certificate.feasibility)
            )
            bound = inf if (excess > 0).any() else least.max(initial=-inf) - structure.program.offset
        return None if answer.x is None else answer.x[structure.layout.radiated], bound

    def _attempt(
        self, restriction: Restriction, program: Program, pattern: np.ndarray, stretch: float
    ) -> Answer:
        return self._solve(restriction.structure, program, *restriction.at(pattern), stretch)

    def _solve(
        self, structure: Structure, program: Program, origin: np.ndarray, free: np.ndarray, stretch: float
    ) -> Answer:
        """One solve over the free columns, with its answer in the model's own units."""
        reduction = Reduction(program, substitution(structure, program, origin, free, stretch))
        if reduction.ray is not None:
            return Answer("infeasible", y=reduction.ray)
        reduced = reduction.program
        if not reduced.cones:
            z = np.where(reduced.cost < 0, reduced.upper, reduced.lower)
            z = np.where(reduced.cost == 0, np.clip(0, reduced.lower, reduced.upper), z)
            if not np.isfinite(z).all():
                return Answer("unbounded")
            return Answer("optimal", reduction.primal(z), 0 * program.b)
        limits = self.run.limits() if self.timed else self.run.limits(time_limit=None)
        answer = self.solver.open(reduced, self.role).solve(limits)
        if answer.status == "interrupted":
            raise KeyboardInterrupt
        x = None
        if answer.x is not None and np.isfinite(answer.x).all():
            x = reduction.primal(np.clip(answer.x, reduced.lower, reduced.upper))
        return Answer(answer.status, x, None if answer.y is None else reduction.dual(answer.y))

    def _phase_one_duals(self, pattern: np.ndarray, stretch: float) -> np.ndarray | None:
        relaxed = self._phase_one.structure
        given = dict(zip((self.structure.keys[j] for j in self.structure.links), pattern, strict=True))
        same = np.array([given.get(relaxed.keys[j], relaxed.lower[j]) for j in relaxed.links])
        y = self._attempt(self._phase_one, relaxed.program, same, stretch).y
        return None if y is None else transfer_duals(relaxed.program, y, self.structure.program)

    def _learn(self, outcome: Outcome, y: np.ndarray | None, pattern: np.ndarray, is_ray: bool) -> None:
        if y is None:
            return
        program = self.structure.program
        if is_ray and (size := abs(y @ (program.A @ self.restriction.at(pattern)[0] + program.b))):
            y = y * (self.wake_cost or 1) / size
        switches = self.restriction.switches(pattern)
        certificate = self.maker.from_duals(y, pattern, switches)
        if is_ray and self.structure.added and certificate.bound(pattern) < inf:
            # Round-off on an added row with a free variable can spoil a proof that needs no such row.
            plain = y.copy()
            for cone in self.structure.added:
                plain[cone.rows] = 0
            certificate += self.maker.from_duals(plain, pattern, switches)
        every = self.restriction.switches(0 * pattern)
        if (every != switches).any():  # these cuts also price switching a link off
            certificate += self.maker.from_duals(y, pattern, every)
        bound = certificate.bound(pattern)
        if self.structure.added and bound < inf:  # an added row that left no interior has no dual to cut with
            origin, free = self.restriction.at(pattern)
            if (fixed := ~free & (origin == 0) & ~program.integer).any():
                bound = max(
                    bound, CutMaker(self.structure, fixed=fixed).from_duals(y, pattern).bound(pattern)
                )
        if bound > outcome.bound:
            outcome.bound, outcome.duals = bound, y
        outcome.certificate += (
            self.maker.from_duals(y, pattern, switches, paper=True) if self.paper else certificate
        )

    def _extract(self, outcome: Outcome, answer: Answer, pattern: np.ndarray) -> bool:
        """Look for a plan near the solver's point. Return whether another attempt could add nothing."""
        assert answer.x is not None
        structure, x = self.structure, answer.x
        claimed = structure.program.cost @ x + structure.program.offset
        size = min(abs(claimed - structure.floor) + self.wake_cost, self.run.span)
        slack = max(0.1 * self.run.settings.gap, 0.3 * PRECISION) * size
        ranks = None
        if isinstance(structure.layout, CovarianceLayout):
            rounding = Rounding(structure.network, structure.layout.covariances(x))
            ranks, candidates = rounding.ranks, rounding.candidates(self.run.settings.seed)
        else:
            assert isinstance(structure.layout, BeamLayout)
            candidates = iter([structure.layout.beams(x)])
        for found in self._plans(x, candidates, pattern):
            if isinstance(found, list):
                outcome.faults = found
            elif not outcome.plan or found.objective < outcome.plan.objective:
                priced = {} if answer.y is None else prices.from_duals(structure, x, answer.y, found.beams)
                outcome.plan = replace(found, prices=priced, ranks=ranks)
                if found.objective <= claimed + slack:
                    break
        if ranks and max(ranks) > 1 and answer.status == "optimal" and claimed - outcome.bound <= slack:
            outcome.faults = [f"the covariances have ranks {ranks}, and no rounding of them met every row"]
            return True
        return bool(outcome.plan and outcome.plan.objective - outcome.bound <= slack)

    def _plans(
        self, x: np.ndarray, candidates: Iterator[np.ndarray], pattern: np.ndarray
    ) -> Iterator[Plan | list[str]]:
        """Verify the variants of each candidate, and then one with the other variables solved again."""
        structure, program = self.structure, self.structure.program
        others = self.restriction.at(pattern)[1]
        others[structure.layout.columns] = others[structure.layout.radiated[structure.metered]] = False
        their_rows = [cone for cone in structure.added if others[program.columns_in(cone)].any()]
        for raw in candidates:
            for beams in variants_of(structure, raw):
                yield verified(structure, x, beams)
            if their_rows:
                beams = next(variants_of(structure, raw))
                origin = with_beams(structure, x, beams)
                refit = self._solve(structure, replace(program, cones=their_rows), origin, others, 1.0).x
                if refit is not None:
                    yield verified(structure, refit, beams)
                    yield verified(structure, np.where(others & (abs(refit) < 1e-8), 0, refit), beams)
