"""Which method solves a schedule."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from hetbeam.decomposition.schedules import path
from hetbeam.decomposition.schedules.benders import benders_obstacle, solve_by_benders
from hetbeam.decomposition.schedules.branching import branch_and_price
from hetbeam.decomposition.schedules.descent import descend
from hetbeam.decomposition.schedules.draws import Periods, draw_obstacle
from hetbeam.decomposition.split_edits import find_split_edit
from hetbeam.errors import Refusal
from hetbeam.methods.schedule_monolithic import monolithic
from hetbeam.problem import model_files
from hetbeam.proof.plain_bounds import is_plainly_infeasible
from hetbeam.run.run import Settings
from hetbeam.run.schedule import ScheduleRun

METHODS = ("tree", "benders", "monolithic")


@dataclass
class ScheduleRoute:
    """`method` is `auto` until `follow` settles it."""

    method: str = "auto"

    def follow(self, run: ScheduleRun) -> None:
        _refuse_parts(run)
        if is_auto := self.method == "auto":
            self.method = _choose(run)
        if self.method not in METHODS:
            raise Refusal(
                f'{self.method} plans one network, not a schedule. Use method="auto", '
                'method="benders" or method="monolithic".'
            )
        _check(run, self.method)
        if (run.problem.program.lower > run.problem.program.upper).any():
            run.ledger.raise_bound(inf)
            return
        periods = _begin(run)
        if run.ledger.is_infeasible:
            return
        if self.method == "tree":
            _tree(run, periods)
            if is_auto and not (run.ledger.plan or run.ledger.is_closed or run.stopped):
                # Prices prove that there is no plan only where the objective has an upper limit.
                run.note("Benders, because the tree found neither a plan nor a proof that there is none.")
                self.method = "benders"
                solve_by_benders(run, fastest=True)
        elif self.method == "benders":
            solve_by_benders(run, fastest=is_auto and not run.roles.named and run.settings.cuts != "paper")
        else:
            monolithic(run)


def _tree(run: ScheduleRun, periods: Periods) -> None:
    """The fastest of our own searches that fits the links and the size."""
    if path.fits(run.problem):
        path.run_path(run, periods)
    elif not (run.ledger.is_closed or run.at_limit()):
        prices = descend(periods)
        if not (run.ledger.is_closed or run.at_limit()):
            branch_and_price(run, periods, prices)


def _choose(run: ScheduleRun) -> str:
    problem, named = run.problem, run.roles.named
    if run.settings.cuts == "paper" or run.settings.options or named.keys() - {"solver"}:
        return "benders"
    if named:
        able = run.roles.registry.able("monolithic", problem.program.needs())
        return "monolithic" if named["solver"].name in able else "benders"
    if obstacle := benders_obstacle(problem):
        run.note(f"A general solver, because {obstacle}.")
        return "monolithic"
    if obstacle := problem.obstacle or draw_obstacle(problem):
        run.note(f"Benders instead of the tree, because {obstacle}.")
        return "benders"
    return "tree"


def _check(run: ScheduleRun, method: str) -> None:
    problem, named = run.problem, run.roles.named
    if method != "monolithic" and (obstacle := benders_obstacle(problem)):
        raise Refusal(f'{method} cannot take this model: {obstacle}. Use method="monolithic".')
    if method != "benders" and run.settings.cuts == "paper":
        raise Refusal(f'cuts="paper" belongs to Benders, not to {method}. Use method="benders".')
    if method == "tree":
        run.options()
        if obstacle := problem.obstacle or draw_obstacle(problem):
            raise Refusal(f'The tree cannot take this model: {obstacle}. Use method="auto".')
        for solver in named.values():
            raise Refusal(f'The tree chooses its own solvers. For {solver.name}, use method="auto".')
    for argument in named.keys() - {"solver"} if method == "monolithic" else ():
        raise Refusal(f'monolithic has no {argument} solver. Use method="benders", or drop {argument}=.')


def _refuse_parts(run: ScheduleRun) -> None:
    """A schedule's master and subproblems are cut from its own model, not built by `models/`."""
    if run.settings.has_given_parts:
        raise Refusal("master_model and subproblem_model belong to one network: edit the schedule's model.")
    if model_files.edited_files():
        network = run.problem.draws[0].problem.as_one_network()
        if edit := find_split_edit(network, Settings()):
            raise Refusal(f"{edit}, which a schedule would ignore. Make the edit in the schedule's model.")


def _begin(run: ScheduleRun) -> Periods:
    """Wake every station that may wake. That gives a first plan, or shows which draw has none.

    A solver that was named is there to be measured, so it gets neither.
    """
    problem, periods = run.problem, Periods(run)
    if run.roles.named or problem.obstacle or draw_obstacle(problem):
        return periods
    awake = problem.program.upper[problem.active] > 0.5
    for period, pattern in enumerate(awake):
        for draw, outcome in zip(problem.draws_of(period), periods.solve(period, pattern), strict=False):
            is_standard = not (draw.problem.added or draw.problem.shortcuts.edit_obstacle)
            if outcome.bound == inf and (is_standard or is_plainly_infeasible(draw.problem)):
                run.ledger.raise_bound(inf)
                return periods
    periods.offer(awake)
    if run.settings.start is not None:
        periods.offer(np.asarray(run.settings.start))
    run.record()
    return periods
