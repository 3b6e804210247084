"""One solve of a schedule."""

from __future__ import annotations

from dataclasses import replace

from hetbeam.problem.problem import Problem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.schedule import SchedulePlan
from hetbeam.run.budget import Budget
from hetbeam.run.ledger import BaseLedger
from hetbeam.run.roles import Roles
from hetbeam.run.run import BaseRun, Run, Settings


class ScheduleRun(BaseRun):
    """`settings.start`, if given, has a row for each period."""

    ledger: BaseLedger[ScheduleProblem, SchedulePlan]

    def __init__(
        self,
        problem: ScheduleProblem,
        settings: Settings | None = None,
        roles: Roles | None = None,
        budget: Budget | None = None,
    ) -> None:
        super().__init__(settings, roles, budget)
        self.problem, self.station_names = problem, problem.schedule.station_names
        self.ledger = BaseLedger(problem, self.settings.gap, self.settings.abs_gap)

    def part(self, problem: Problem, budget: Budget | None = None) -> Run:
        """A run for one draw's problem, with this run's solvers and, unless given another, its budget."""
        settings = replace(self.settings, abs_gap=0.0, start=None, options={}, progress=None)
        return Run(problem, settings, self.roles, budget or self.budget)
