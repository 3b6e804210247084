"""A general solver on a whole schedule. Its answer is polished and audited, as for one network."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hetbeam.conic.reduction import Reduction
from hetbeam.decomposition.schedules.benders import benders_obstacle, solve_by_benders
from hetbeam.decomposition.schedules.polish import Polish
from hetbeam.methods.audit import GAP
from hetbeam.methods.monolithic import Search, solve_whole
from hetbeam.problem.stacking import Stack
from hetbeam.proof.schedule import SchedulePlan
from hetbeam.run.budget import Budget
from hetbeam.run.roles import Roles
from hetbeam.run.run import Settings
from hetbeam.run.schedule import ScheduleRun


def monolithic(run: ScheduleRun) -> None:
    run.problem = problem = run.problem.with_beams()
    solve_whole(run, [draw.problem for draw in problem.draws], _ScheduleSearch, _solve_again)


class _ScheduleSearch(Search):
    run: ScheduleRun

    MOST_SOLVES = 3  # a leak in one period comes back with every choice for the others

    def reduced(self) -> Reduction:
        stack = Stack(self.run.problem, strengthen=self.formulation == "strengthened")
        return Reduction(stack.program, stack.whole_substitution())

    @cached_property
    def _polish(self) -> Polish:
        return Polish(self.run, general=self.solver)

    def polish(self, pattern: np.ndarray) -> tuple[SchedulePlan | None, float]:
        polished = self._polish.enter(pattern, Budget())  # a plan found just in time must still be verified
        return polished.plan, polished.bound


def _solve_again(run: ScheduleRun, budget: Budget) -> ScheduleRun:
    """By Benders on the built-in solvers. If that cannot take the model, nothing is proven."""
    start = run.ledger.plan.active if run.ledger.plan else None
    settings = Settings(gap=GAP, threads=run.settings.threads, start=start)
    check = ScheduleRun(run.problem, settings, Roles(), budget)
    if not benders_obstacle(run.problem):
        solve_by_benders(check, fastest=True)
    return check
