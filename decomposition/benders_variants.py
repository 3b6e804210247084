"""Set Benders up: its two parts, their solvers, and the variants that are faster than the paper's loop."""

from __future__ import annotations

from typing import Any

import numpy as np

from hetbeam.conic.program import name_of
from hetbeam.decomposition.benders import benders
from hetbeam.decomposition.branch_and_cut import search_single_tree
from hetbeam.decomposition.master_problem import Master
from hetbeam.decomposition.oracles import choice
from hetbeam.decomposition.oracles.screen import screen_for
from hetbeam.errors import InputError, Refusal
from hetbeam.models import build_master, build_subproblem, split
from hetbeam.models.cloning import clone
from hetbeam.problem.problem import Problem
from hetbeam.run.run import Run


def benders_obstacle(problem: Problem) -> str | None:
    """Why this model cannot be split into a master and a subproblem with cuts, naming the component."""
    program = problem.program
    for row in program.nonconic:
        if not split.on_integers_alone(row.source):
            return choice.nonconic_obstacle(row.source)
    own = np.r_[problem.radio.form.radiated, problem.radio.form.columns]
    if len(whole := own[program.integer[own]]):
        return f"'{name_of(program.variables[whole[0]])}' was made an integer, so it gives no cut"
    is_general = program.integer & ((program.lower < 0) | (program.upper > 1))
    for cone in problem.added:
        columns = program.columns_in(cone)
        if is_general[columns].any() and not program.on_integers_alone(cone):
            name = name_of(program.variables[columns[is_general[columns]][0]])
            return f"'{name}' is a general integer in a row with continuous variables, so it gives no cut"
    return split.taken_name(problem.model) or choice.covariance_obstacle(problem)


def solve_by_benders(run: Run, screen: bool = False, single_tree: bool = False) -> None:
    """The arguments are defaults for the options of the same names.

    screen: try each pattern on the kernel before the subproblem's solver gets it.
    single_tree: search the master once, and add the cuts as its solver asks for them.
    """
    options = run.options(single_tree=single_tree, screen=screen)
    screen, single_tree = _switch(options, "screen"), _switch(options, "single_tree")
    settings, model = run.settings, run.problem.model
    if obstacle := benders_obstacle(run.problem):
        raise choice.refusal_of(run.problem, obstacle)

    given = settings.subproblem_model
    subproblem = Problem(build_subproblem(model) if given is None else given)
    choice.require_cuts(subproblem)
    master_model = build_master(model) if settings.master_model is None else clone(settings.master_model)
    master = Master(master_model, subproblem, run, lazy=single_tree)
    oracle = choice.open_oracle(subproblem, run, fastest=screen or subproblem.shortcuts.is_robust)
    if single_tree and not master.solver.takes_lazy_cuts:
        able = " or ".join(f'master="{name}"' for name, s in run.roles.registry.items() if s.lazy_cuts)
        raise Refusal(f"{master.solver.name} takes no lazy cuts, as single_tree needs. Use {able}.")
    if settings.cuts != "paper":
        master.add_implied_rows(subproblem.rules.antennas, subproblem.rules.least_antennas)
        if subproblem.shortcuts.relaxation:
            hearing = subproblem.shortcuts.hearing_rows()
            hearing = hearing[(hearing < 1).any(axis=1)]
            master.add_implied_rows(hearing, np.ones(len(hearing)))
    if screen:
        master.screen = screen_for(subproblem, run)

    first = master.first_point(settings.start)
    point: np.ndarray | None = first
    if master.screen and settings.start is None and subproblem.radio.is_semidefinite:
        master.separate(first)  # the SDP of all stations is the slowest of all, so only screen it
        point = master.next_point()
    # Beside lazy rows, SCIP's propagation of nonlinear ones cuts off feasible points.
    if single_tree and not master.program.needs():
        point = search_single_tree(run, master, oracle, point)
    benders(run, master, oracle, point)


def _switch(options: dict[str, Any], name: str) -> bool:
    value = options[name]
    if not (isinstance(value, bool | int | np.bool_ | np.integer) and value in (0, 1)):
        raise InputError(f"The option {name} is {value!r}: give true or false.")
    return bool(value)
