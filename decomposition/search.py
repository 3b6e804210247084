"""What a heuristic works with: it proposes stations, and gets verified plans back."""

from __future__ import annotations

from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetbeam.conic.program import name_of
from hetbeam.decomposition.oracles.conic import open_subproblem
from hetbeam.decomposition.oracles.oracle import Outcome, Subproblem
from hetbeam.decomposition.rules import Rules
from hetbeam.errors import InputError, Refusal
from hetbeam.proof.verification import Plan
from hetbeam.run.run import Run
from hetbeam.solvers.registry import Role


class LimitReached(Exception):
    """Time or iterations ran out. `solve` catches it, and returns the best plan so far."""


class Search:
    """The argument of a method. Its public part is `network`, `rng`, `options` and `evaluate`."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.network = run.structure.network  # with the model's present targets, caps and costs
        self.rng = np.random.default_rng(run.settings.seed)
        self.roles: tuple[Role, ...] = ("subproblem",)  # those that a named solver may fill
        self._plans: dict[bytes, Plan | None] = {}

    def options(self, **defaults: Any) -> dict[str, Any]:
        """The options given to `solve`, over these defaults. Any other option is an error."""
        return self.run.options(**defaults)

    def evaluate(self, active: ArrayLike) -> Plan | None:
        """The best verified plan with exactly these stations awake (a bool for each), or None.

        It honours every edit to the model. A new pattern counts as an iteration, unless it breaks a rule
        on `active` or has too few antennas. The best plan is the result.
        """
        awake = np.asarray(active)
        if awake.shape != self.network.antennas.shape or not np.isin(awake, (0, 1)).all():
            raise InputError(f"A pattern must be {len(self.network.antennas)} bools, one for each station.")
        awake = awake.astype(bool)
        if (key := awake.tobytes()) not in self._plans:
            self._plans[key] = self.solve(awake).plan if self.rules.allow(awake) else None
        elif self.run.remaining <= 0 and self.run.at_limit():
            raise LimitReached
        return self._plans[key]

    def first_feasible(self, order: np.ndarray, count: int = 0) -> Plan | None:
        """Wake the first `count` stations of this order, then one more at a time until there is a plan."""
        for size in range(count, len(order) + 1):
            if plan := self.evaluate(self.rules.prefix(order, size)):
                return plan
        return None

    def solve(self, awake: np.ndarray, cutoff: float = inf) -> Outcome:
        """One iteration, on a pattern that the rules allow. At or above `cutoff` it may give only cuts."""
        subproblem, run = self.subproblem, self.run
        self.begin_iteration()
        outcome = subproblem.solve(awake.astype(float), cutoff)
        run.offer(outcome.plan)
        run.doubt(outcome.faults if not outcome.plan and outcome.bound < run.objective else [])
        if self.rules.rules_out_all(outcome, awake):
            run.raise_bound(inf)
        run.record(awake)
        return outcome

    def begin_iteration(self) -> None:
        """Call this before each convex solve."""
        if self.run.bound == inf or self.run.at_limit():
            raise LimitReached
        self.run.iterations += 1

    @cached_property
    def rules(self) -> Rules:
        """Every method comes here before its first solve, so this is where it refuses."""
        structure = self.run.structure
        for j in structure.links[len(structure.capped) :]:
            name = name_of(structure.program.variables[j])
            raise Refusal(f"A heuristic chooses only 'active', not the integer '{name}'. Use --method auto.")
        self._check_named_solvers()
        return Rules(self.run)

    @cached_property
    def subproblem(self) -> Subproblem:
        structure = self.rules.structure
        return open_subproblem(structure, self.run, None if structure.kernel_obstacle else "kernel")

    def prices(self) -> tuple[np.ndarray, np.ndarray]:
        """What the objective charges for a radiated watt and for waking, for each station."""
        structure = self.rules.structure
        if not structure.objective_fits_kernel:
            raise Refusal(
                f"The objective '{structure.objective.name}' is not a positive price on each 'radiated' "
                "plus a cost on 'active', which this method needs. Use --method deflation or auto."
            )
        cost = structure.program.cost
        return cost[structure.layout.radiated], cost[structure.layout.active]

    def _check_named_solvers(self) -> None:
        settings = self.run.settings
        taken = {"master": settings.master, "subproblem": settings.subproblem}
        for role, name in taken.items():
            if name and role not in self.roles:
                raise Refusal(f"This method has no {role} solver. Use --method benders, or drop --{role}.")
        if settings.solver:
            solver = settings.registry.named(settings.solver)
            if not any(r in solver.roles and taken.get(r) in (None, settings.solver) for r in self.roles):
                raise Refusal(
                    f"{solver.name} has no role to fill in this method, which needs a "
                    f"{' and a '.join(self.roles)} solver. Use --method auto, or drop --solver."
                )
