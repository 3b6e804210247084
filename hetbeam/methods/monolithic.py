"""Branch and bound on the whole model by a general solver, whose answer is then checked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from math import inf
from typing import Any, ClassVar

import numpy as np

from hetbeam.conic.reduction import Reduction
from hetbeam.decomposition.oracles.conic import ConicOracle
from hetbeam.decomposition.oracles.nonconvex import NonconvexOracle
from hetbeam.decomposition.oracles.oracle import Oracle, unbounded
from hetbeam.interrupts import postponed
from hetbeam.methods.audit import Recheck, audit, note_unchecked_bound, solve_again
from hetbeam.methods.claims import Claim
from hetbeam.problem.problem import Problem
from hetbeam.problem.scaling import WHOLE_MODEL_STRETCH, substitution
from hetbeam.problem.strengthening import strengthened
from hetbeam.proof.plain_bounds import is_plainly_infeasible
from hetbeam.proof.schedule import SchedulePlan
from hetbeam.proof.verification import Plan
from hetbeam.run.budget import Budget
from hetbeam.run.run import Run
from hetbeam.run.schedule import ScheduleRun
from hetbeam.solvers.adapters import Answer, OverLicence, Session
from hetbeam.solvers.registry import Solver

SHARE_OF_GAP = 0.9  # asked of the solver: the rest is for the polish
SAME_CONSTANT = 1e-9  # relative
EVERY_NODE_UP_TO, THEN_EVERY = 200, 50  # which nodes get a step in the history


def monolithic_obstacle(problem: Problem) -> str | None:
    component = problem.program.needs().get("psd")
    return f"'{component}' is semidefinite, which no mixed-integer solver takes" if component else None


def monolithic(run: Run) -> None:
    solve_whole(run, [run.problem], _NetworkSearch, solve_again)


def solve_whole(
    run: Run | ScheduleRun, networks: list[Problem], search: type[Search], recheck: Recheck
) -> None:
    run.options()
    solver = run.roles.choose("monolithic", run.problem.program.needs())
    if any(map(is_plainly_infeasible, networks)):  # a solver may branch for minutes on that
        del run.roles.used["monolithic"]
        run.roles.used["screen"] = "kernel"
        run.ledger.raise_bound(inf)
        return
    try:
        claim = _search(run, solver, search)
        if claim:
            audit(run, claim, recheck)
    except KeyboardInterrupt:
        note_unchecked_bound(run, solver.name)
        raise


def _search(run: Run | ScheduleRun, solver: Solver, search: type[Search]) -> Claim | None:
    """None if a limit was reached before the solver could start."""
    try:
        return search(run, solver, solver.formulation).run_to_end()
    except OverLicence:
        if solver.formulation == "plain":
            raise
    claim = search(run, solver, "plain").run_to_end()
    run.note(f"{solver.name} got the plain formulation, since the strengthened one is over its licence.")
    return claim


class Search(ABC):
    """A solver's plan may leak power through binaries of 1e-7. So round them, solve for the beams again,
    and verify: that is the polish. If it costs more than was claimed, exclude the pattern and go on.
    """

    MOST_SOLVES: ClassVar[float] = inf

    def __init__(self, run: Run | ScheduleRun, solver: Solver, formulation: str) -> None:
        self.run, self.solver, self.formulation = run, solver, formulation
        self.reduction = self.reduced()
        self.unit = self.reduction.substitution.cost_unit
        self.offset = self.reduction.program.offset * self.unit
        self.places = np.flatnonzero(self.reduction.program.integer)  # of the pattern, in the solver
        self.excluded_bound = inf  # on the patterns that the solver no longer holds
        self.earlier_nodes = self.solves = 0
        self.claim: Claim | None = None

    @abstractmethod
    def reduced(self) -> Reduction:
        """The model as the solver gets it, with every integer."""

    @abstractmethod
    def polish(self, pattern: np.ndarray) -> tuple[Plan | SchedulePlan | None, float]:
        """Enter the best plan with these integers in the ledger. Return it, and a bound on them."""

    def run_to_end(self) -> Claim | None:
        run = self.run
        if self.reduction.ray is not None:  # fixed variables alone break a row
            return Claim(self.solver.name, "infeasible")
        session = self.solver.open(self.reduction.program, "monolithic")
        session.on_node = self._on_node
        while not (run.ledger.is_closed or run.at_limit()):
            with postponed():  # the solver hears Ctrl-C, and a second one must not cut the polish short
                answer = self._solve(session)
                pattern, pattern_bound = self._take(answer)
            if answer.status == "interrupted":
                raise KeyboardInterrupt
            if pattern is None or not self._may_have_leaked(answer):
                break
            self.excluded_bound = min(self.excluded_bound, pattern_bound)
            row = np.zeros(len(self.reduction.program.cost))
            row[self.places] = 1 - 2 * pattern
            session.add_row((row, pattern.sum() - 1))
        return self.claim

    def _solve(self, session: Session) -> Answer:
        run, seconds = self.run, self.run.budget.remaining
        answer = session.solve(run.limits(**self._limits()))
        self.solves += 1
        run.budget.iterations = self.earlier_nodes = self.earlier_nodes + max(answer.nodes, 1)
        if answer.status == "unbounded":
            raise unbounded(run.problem)
        if answer.status == "stopped":
            run.stop_with_solver(seconds)
        return answer

    def _may_have_leaked(self, answer: Answer) -> bool:
        """Whether to exclude the pattern and solve again. With no bound, that would never end."""
        is_binary = self.reduction.program.binary[self.places].all()
        is_open = -inf < self._value(answer.bound) < self.run.ledger.cutoff
        return answer.status == "optimal" and is_open and bool(is_binary) and self.solves < self.MOST_SOLVES

    def _limits(self) -> dict[str, Any]:
        settings, left = self.run.settings, self.run.budget.iterations_left
        # The solver measures its gap without the objective's constant, which only the floor may stand in for.
        is_from_floor = abs(self.offset - self.run.problem.floor) <= SAME_CONSTANT * abs(self.offset)
        return {
            "gap": SHARE_OF_GAP * settings.gap if is_from_floor else 0.0,
            "abs_gap": settings.abs_gap / self.unit / 2,
            "node_limit": None if left == inf else int(left),
        }

    def _value(self, in_solver: float) -> float:
        return in_solver * self.unit + self.offset

    def _take(self, answer: Answer) -> tuple[np.ndarray | None, float]:
        """Enter the solver's polished plan and its bound. Return the plan's pattern, and a bound on that."""
        ledger = self.run.ledger
        if answer.status == "failed" or (answer.status == "infeasible" and not ledger.plan):
            ledger.drop_claims()  # what the solver said on its way to that is in doubt too
            self._keep_first(replace(answer, x=None, bound=-inf), None)
            return None, -inf
        pattern, plan = None, None
        bound = pattern_bound = inf if answer.status == "infeasible" else self._value(answer.bound)
        if answer.x is not None:
            pattern = np.round(answer.x[self.places]) + 0.0
            plan, proven = self.polish(pattern)
            pattern_bound = max(bound, proven)
        if bound < inf or self.claim:  # a solver that has only been stopped has not shown infeasibility
            ledger.claim_bound(min(bound, self.excluded_bound))
        self._keep_first(answer, plan)
        self.run.record()
        return pattern, pattern_bound

    def _keep_first(self, answer: Answer, plan: Plan | SchedulePlan | None) -> None:
        if self.claim:
            return
        objective = inf if answer.x is None else self._value(float(self.reduction.program.cost @ answer.x))
        self.claim = Claim(self.solver.name, answer.status, objective, self._value(answer.bound), plan)
        record = self.run.claim = replace(self.solver.records["monolithic"])
        record.formulation = f"{self.formulation}, {record.formulation}"
        self.claim.write_into(record)
        record.active = self.run.names(plan.active) if isinstance(plan, Plan) else None

    def _on_node(self, nodes: int, bound: float, objective: float) -> None:
        run = self.run
        if self.earlier_nodes + nodes > run.budget.iterations and bound < inf:
            run.budget.iterations = self.earlier_nodes + nodes
            run.ledger.claim_bound(min(self._value(bound), self.excluded_bound))
            if nodes < EVERY_NODE_UP_TO or nodes % THEN_EVERY == 0:
                run.record(claimed=self._value(objective))


class _NetworkSearch(Search):
    run: Run

    def reduced(self) -> Reduction:
        problem = self.run.problem
        program = strengthened(problem) if self.formulation == "strengthened" else problem.program
        free = (program.lower < program.upper) | program.integer
        return Reduction(
            program, substitution(problem.radio, program, program.lower, free, WHOLE_MODEL_STRETCH)
        )

    def polish(self, pattern: np.ndarray) -> tuple[Plan | None, float]:
        outcome = self._polisher().solve(pattern, cutoff=self.run.ledger.objective)
        self.run.ledger.enter(outcome)
        return outcome.plan, outcome.bound

    def _polisher(self) -> Oracle:
        run, problem = self.run, self.run.problem
        if problem.program.nonconic:
            return NonconvexOracle(problem, run, self.solver)
        solver = run.roles.registry.choose("subproblem", problem.program.needs()).for_our_own_use()
        run.roles.used["polish"] = solver.name
        return ConicOracle(problem, run, solver, Budget())  # a plan found just in time must still be verified
