"""What a heuristic works with: it proposes stations, and gets verified plans back."""

from __future__ import annotations

from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetbeam.conic.program import name_of
from hetbeam.decomposition.milp import solve_milp
from hetbeam.decomposition.oracles.choice import open_oracle
from hetbeam.decomposition.oracles.oracle import Oracle
from hetbeam.errors import InputError, Refusal
from hetbeam.problem.rules import Rules
from hetbeam.proof.outcome import Outcome
from hetbeam.proof.verification import Plan
from hetbeam.run.run import Run
from hetbeam.solvers.registry import Role


class LimitReached(Exception):
    """Time or iterations ran out. `solve` catches it, and returns the best plan so far."""


class Search:
    """The argument of a method. Its public part is `network`, `rng`, `options` and `evaluate`."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem, self.ledger = run, run.problem, run.ledger
        self.network = run.problem.network  # with the model's present targets, caps and costs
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
        elif self.run.budget.remaining <= 0 and self.run.at_limit():
            raise LimitReached
        return self._plans[key]

    def prefix(self, order: np.ndarray, count: int) -> np.ndarray:
        """The first `count` stations of this order, changed as little as the model's rules allow."""
        rules, place = self.rules, np.argsort(order)
        awake = ((place < count) | rules.lower) & rules.upper
        if rules.are_met(awake) or self.run.budget.remaining <= 0:
            return awake
        cost = np.where(awake, -1, 1) + place / len(place)  # so early stations wake first and sleep last
        A, b = np.r_[rules.A, rules.antennas], np.r_[rules.b, -rules.least_antennas]
        x = solve_milp(self.run, cost, A, b, 1.0 * rules.lower, 1.0 * rules.upper, len(cost))
        return awake if x is None else x > 0.5

    def first_feasible(self, order: np.ndarray, count: int = 0) -> Plan | None:
        """Wake the first `count` stations of this order, then one more at a time until there is a plan."""
        for size in range(count, len(order) + 1):
            if plan := self.evaluate(self.prefix(order, size)):
                return plan
        return None

    def solve(self, awake: np.ndarray, cutoff: float = inf) -> Outcome:
        """One iteration, on a pattern that the rules allow. At or above `cutoff` it may give only cuts."""
        oracle = self.oracle
        self.begin_iteration()
        outcome = oracle.solve(awake.astype(float), cutoff)
        self.enter(outcome, awake)
        self.run.record(awake)
        return outcome

    def enter(self, outcome: Outcome, awake: np.ndarray) -> None:
        """Give the ledger an allowed pattern's outcome, which may prove the whole model infeasible."""
        self.ledger.enter(outcome)
        if outcome.bound < inf:
            return
        problem, rules = self.problem, self.rules
        # This pattern keeps the linear rules. Any other row, even on `active`, may favour fewer stations.
        waking_never_hurts = set(problem.added) <= set(rules.cones)
        is_best_chance = waking_never_hurts and (awake == rules.upper).all()
        if is_best_chance or outcome.certificate.bound_between(rules.lower, rules.upper) == inf:
            self.ledger.raise_bound(inf)

    def begin_iteration(self) -> None:
        """Call this before each convex solve."""
        if self.ledger.is_infeasible or self.run.at_limit():
            raise LimitReached
        self.run.budget.iterations += 1

    @cached_property
    def rules(self) -> Rules:
        """Every method comes here before its first solve, so this is where it refuses."""
        problem = self.problem
        if len(added := problem.integers[len(self.network.antennas) :]):
            name = name_of(problem.program.variables[added[0]])
            raise Refusal(
                f"A heuristic chooses only 'active', not the integer '{name}'. Use method=\"auto\"."
            )
        self._check_named_solvers()
        if not problem.rules.have_enough_antennas(problem.rules.upper):
            self.ledger.raise_bound(inf)
        return problem.rules

    @cached_property
    def oracle(self) -> Oracle:
        _ = self.rules  # for its refusals
        return open_oracle(self.problem, self.run, fastest=True)

    def prices(self) -> tuple[np.ndarray, np.ndarray]:
        """What the objective charges for a radiated watt and for waking, for each station."""
        _ = self.rules  # for its refusals
        problem = self.problem
        if not problem.shortcuts.objective_fits_kernel:
            raise Refusal(
                f"The objective '{problem.objective.name}' is not a positive price on each 'radiated' plus "
                'a cost on \'active\', which this method needs. Use method="deflation" or method="auto".'
            )
        cost, form = problem.program.cost, problem.radio.form
        return cost[form.radiated], cost[form.active]

    def _check_named_solvers(self) -> None:
        named = self.run.roles.named
        for role in ("master", "subproblem"):
            if role in named and role not in self.roles:
                raise Refusal(f'This method has no {role} solver. Use method="benders", or drop {role}=.')
        if solver := named.get("solver"):
            open_roles = [role for role in self.roles if named.get(role, solver) is solver]
            if not set(open_roles) & set(solver.roles):
                raise Refusal(
                    f"{solver.name} has no role to fill in this method, which needs a "
                    f'{" and a ".join(self.roles)} solver. Use method="auto", or drop solver=.'
                )
