"""A plan with every station awake, to have in hand before a general solver begins its search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hetbeam.decomposition.oracles.conic import ConicOracle
from hetbeam.decomposition.oracles.kernel import kernel_plan
from hetbeam.decomposition.oracles.nonconvex import NonconvexOracle
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.proof.verification import Plan
from hetbeam.run.run import Run


def offer_all_awake(run: Run) -> None:
    """The relaxation's beams often meet every row. If they do not, solve the pattern."""
    problem, kernel, may_wake = run.problem, run.problem.shortcuts.relaxation, run.problem.rules.upper
    pattern = np.clip(0.0, problem.lower, problem.upper)[problem.integers]
    pattern[: len(may_wake)] = may_wake
    if kernel:
        solution = solve_pattern(kernel, may_wake)
        if solution.status == "infeasible":
            return
        found = None if solution.beams is None else kernel_plan(problem, solution, pattern)
        if isinstance(found, Plan):
            run.ledger.offer(replace(found, prices={}))  # the kernel's prices are the relaxation's
            return
    if run.budget.remaining <= 0:
        return
    choose, needs = run.roles.registry.choose, problem.program.needs()
    if problem.program.nonconic:
        run.ledger.offer(NonconvexOracle(problem, run, choose("monolithic", needs)).solve(pattern).plan)
    else:
        run.ledger.offer(ConicOracle(problem, run, choose("subproblem", needs)).solve(pattern).plan)
