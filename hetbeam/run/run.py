"""What was asked of a solve, and its state: the best plan, the best bound and the way there."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.network.result import Step
from hetbeam.problem.problem import Structure
from hetbeam.proof.verification import Plan
from hetbeam.solvers.registry import Limit, Registry, Role, Solver

PRECISION = 1e-7  # a relative gap this small counts as closed, so that a gap of 0 can be asked for


@dataclass(frozen=True)
class Settings:
    registry: Registry
    solver: str | None = None  # fills every role that it can
    master: str | None = None
    subproblem: str | None = None
    cuts: str = "perspective"
    gap: float = 1e-4
    abs_gap: float = 0.0
    deadline: float = inf  # on the clock of time.perf_counter
    max_iterations: int | None = None
    threads: int | None = None
    seed: int = 0
    start: np.ndarray | None = None  # bool, for each station
    options: Mapping[str, Any] = field(default_factory=dict)  # of the method
    progress: Callable[[Step], None] | None = None


class Run:
    """Methods write here as they go, so that an interruption loses nothing."""

    def __init__(self, structure: Structure, settings: Settings, started: float | None = None) -> None:
        self.structure, self.settings = structure, settings
        self.started = time.perf_counter() if started is None else started
        self.plan: Plan | None = None
        self.bound = -inf  # inf: proven infeasible
        self.all_on: Plan | None = None
        self.iterations = 0
        self.history: list[Step] = []
        self.notes: list[str] = []
        self.faults: list[str] = []
        self.solvers: dict[str, str] = {}

    @property
    def objective(self) -> float:
        return self.plan.objective if self.plan else inf

    @property
    def span(self) -> float:
        """The size that gaps are relative to."""
        return abs(self.objective - self.structure.floor)

    @property
    def tolerance(self) -> float:
        """How far below the best plan the bound may end."""
        if not self.plan:
            return 0.0
        return max(
            self.settings.abs_gap, max(self.settings.gap, PRECISION) * self.span, 1e-13 * abs(self.objective)
        )

    @property
    def is_closed(self) -> bool:
        return self.bound >= self.objective - self.tolerance

    @property
    def remaining(self) -> float:
        return self.settings.deadline - time.perf_counter()

    def at_limit(self) -> bool:
        """Whether time or iterations have run out. It notes which."""
        if self.remaining <= 0:
            self.note("Stopped at the time limit.")
        elif self.settings.max_iterations is not None and self.iterations >= self.settings.max_iterations:
            self.note("Stopped at the iteration limit.")
        else:
            return False
        return True

    def limits(self, **more: Any) -> dict[Limit, Any]:
        """What to pass to a solver now."""
        time_limit = max(self.remaining, 1e-3) if isfinite(self.remaining) else None
        limits: dict[Any, Any] = {
            "time_limit": time_limit,
            "threads": self.settings.threads,
            "seed": self.settings.seed,
        }
        limits.update(more)
        return limits

    def choose(self, role: Role, needs: Mapping[str, str], default: str | None = None) -> Solver:
        """The solver for a role: the one named for it, the one named for all roles, or a default."""
        settings = self.settings
        name = {"master": settings.master, "subproblem": settings.subproblem}.get(role)
        if name is None and settings.solver and role in settings.registry.named(settings.solver).roles:
            general = settings.registry.named(settings.solver)
            # A solver that is busy as the master may leave a subproblem that it cannot take to the default.
            if (
                general.name in settings.registry.able(role, needs)
                or general.name not in self.solvers.values()
            ):
                name = general.name
        solver = settings.registry.choose(role, needs, name or default)
        self.solvers[role] = solver.name
        return solver

    def options(self, **defaults: Any) -> dict[str, Any]:
        """The method's own options, with these defaults. Any other is an error."""
        for name in self.settings.options.keys() - defaults.keys():
            known = f"It takes {', '.join(defaults)}." if defaults else "It takes none."
            raise InputError(f"This method has no option {name!r}. {known}")
        return defaults | dict(self.settings.options)

    def offer(self, plan: Plan | None) -> None:
        if plan and plan.active.all() and (not self.all_on or plan.objective < self.all_on.objective):
            self.all_on = plan
        if plan and plan.objective < self.objective:
            self.plan = plan

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, faults: list[str]) -> None:
        """Remember why beams that might have been the best failed verification."""
        self.faults = self.faults or faults

    def names(self, active: np.ndarray) -> list[str]:
        return [self.structure.network.station_names[l] for l in np.flatnonzero(active)]

    def record(
        self, active: np.ndarray | None = None, cut: dict[str, Any] | None = None, claimed: float = inf
    ) -> None:
        """Add the present bounds to the history. A search passes the objective that it has yet to verify."""
        objective = min(self.objective, claimed)
        bound = min(self.bound, objective)
        step = Step(
            iteration=self.iterations,
            seconds=time.perf_counter() - self.started,
            bound=float(bound) if isfinite(bound) else None,
            objective=float(objective) if isfinite(objective) else None,
            active=None if active is None else self.names(active),
            cut=cut,
        )
        self.history.append(step)
        if self.settings.progress:
            self.settings.progress(step)
