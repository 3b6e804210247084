"""One solve: what was asked, and the ledger, budget, roles and history that its method works with."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.network.result import SolverRecord, Step, Stop
from hetbeam.problem.problem import Problem
from hetbeam.run.budget import Budget
from hetbeam.run.ledger import BaseLedger, Ledger
from hetbeam.run.roles import Roles
from hetbeam.solvers.adapters import Answer, Session
from hetbeam.solvers.registry import Limit

DEFAULT_GAP = 1e-4
LEAST_SOLVER_SECONDS = 1e-3  # some solvers read a limit of 0 as none
CLOCK_ERROR = 0.1  # of the time given: a solver that stops this near to its time limit stopped for that
STOP_NOTES = {
    Stop.TIME_LIMIT: "Stopped at the time limit.",
    Stop.ITERATION_LIMIT: "Stopped at the iteration limit.",
    Stop.SOLVER_LIMIT: "A solver stopped at a limit of its own: see its options.",
    Stop.INTERRUPTED: "Interrupted.",
}


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve` that are neither limits nor solvers."""

    gap: float = DEFAULT_GAP
    abs_gap: float = 0.0
    cuts: str = "perspective"
    threads: int | None = None
    seed: int = 0
    start: np.ndarray | None = None  # bool, for each station
    options: Mapping[str, Any] = field(default_factory=dict)  # of the method
    master_model: Any = None
    subproblem_model: Any = None
    progress: Callable[[Step], None] | None = None

    @property
    def has_given_parts(self) -> bool:
        return self.master_model is not None or self.subproblem_model is not None


class BaseRun:
    """Methods write here as they go, so that an interruption loses nothing."""

    ledger: BaseLedger[Any, Any]
    station_names: tuple[str, ...]

    def __init__(self, settings: Settings | None, roles: Roles | None, budget: Budget | None) -> None:
        self.settings, self.roles, self.budget = settings or Settings(), roles or Roles(), budget or Budget()
        self.stopped: Stop | None = None  # what cut the method short, if anything did
        self.claim: SolverRecord | None = None  # of a solver that got the whole model
        self.history: list[Step] = []
        self.notes: list[str] = []

    def side_run(self, problem: Problem, budget: Budget, **settings: Any) -> Run:
        """A run for a task of our own, such as an audit: default solvers, and none of this run's state."""
        own = Settings(threads=self.settings.threads, **settings)
        return Run(problem, own, Roles(self.roles.registry), budget)

    def options(self, **defaults: Any) -> dict[str, Any]:
        """The method's own options, with these defaults. Any other is an error."""
        if unknown := [name for name in self.settings.options if name not in defaults]:
            known = f"It takes {', '.join(defaults)}." if defaults else "It takes none."
            raise InputError(f"This method has no option {unknown[0]!r}. {known}")
        return defaults | dict(self.settings.options)

    # Stopping

    def stop(self, reason: Stop) -> None:
        """Record why the method ends early. An interruption outranks a limit, and a limit a stall."""
        if self.stopped in (None, Stop.STALLED) or reason is Stop.INTERRUPTED:
            self.stopped = reason
            if reason in STOP_NOTES:
                self.note(STOP_NOTES[reason])

    def at_limit(self) -> bool:
        """Whether time or iterations have run out. If so, that is why the run stops."""
        if reason := self.budget.limit_reached():
            self.stop(reason)
        return reason is not None

    # Solvers

    def limits(self, budget: Budget | None = None, **more: Any) -> dict[Limit, Any]:
        """What to pass to a solver now, under the run's budget or the given one."""
        remaining = (budget or self.budget).remaining
        limits: dict[Any, Any] = {
            "time_limit": max(remaining, LEAST_SOLVER_SECONDS) if isfinite(remaining) else None,
            "threads": self.settings.threads,
            "seed": self.settings.seed,
        }
        limits.update(more)
        return limits

    def ask(self, session: Session, budget: Budget | None = None, **more: Any) -> Answer:
        """Run a solver within the limits. A Ctrl-C that it caught is raised again."""
        answer = session.solve(self.limits(budget, **more))
        if answer.status == "interrupted":
            raise KeyboardInterrupt
        return answer

    def stop_with_solver(self, seconds_given: float) -> None:
        """Record that the search's solver stopped at a limit, and which one that was."""
        if self.at_limit():
            return
        is_ours = self.budget.remaining < CLOCK_ERROR * seconds_given
        self.stop(Stop.TIME_LIMIT if is_ours else Stop.SOLVER_LIMIT)

    # The account of the solve

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def note_idle(self, solvers: set[str]) -> None:
        for name in sorted(solvers - set(self.roles.used.values())):
            self.note(f"{name} had nothing to do in this solve.")

    def names(self, active: np.ndarray) -> list[str]:
        return [self.station_names[l] for l in np.flatnonzero(active)]

    def record(
        self, active: np.ndarray | None = None, cut: dict[str, Any] | None = None, claimed: float = inf
    ) -> None:
        """Add the present bounds to the history. A search passes the objective that it has yet to verify."""
        objective = min(self.ledger.objective, claimed)
        bound = min(self.ledger.bound, objective)
        step = Step(
            iteration=self.budget.iterations,
            seconds=self.budget.elapsed,
            bound=float(bound) if isfinite(bound) else None,
            objective=float(objective) if isfinite(objective) else None,
            active=None if active is None else self.names(active),
            cut=cut,
        )
        self.history.append(step)
        if self.settings.progress:
            self.settings.progress(step)


class Run(BaseRun):
    """Of one network."""

    ledger: Ledger

    def __init__(
        self,
        problem: Problem,
        settings: Settings | None = None,
        roles: Roles | None = None,
        budget: Budget | None = None,
    ) -> None:
        super().__init__(settings, roles, budget)
        self.problem, self.station_names = problem, problem.network.station_names
        self.ledger = Ledger(problem, self.settings.gap, self.settings.abs_gap)
