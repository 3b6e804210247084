"""Generalised Benders decomposition: the paper's Algorithm 1."""

from __future__ import annotations

from functools import partial
from math import inf
from typing import Any

import numpy as np

from hetbeam.decomposition.branch_and_cut import search_single_tree
from hetbeam.decomposition.master_problem import Master
from hetbeam.decomposition.oracles import screen as screening
from hetbeam.decomposition.oracles.conic import open_subproblem, require_convex
from hetbeam.decomposition.oracles.oracle import Subproblem
from hetbeam.errors import Refusal
from hetbeam.models import build_master, build_subproblem
from hetbeam.problem.problem import Structure
from hetbeam.run.run import Run


def benders(run: Run, master_model: Any = None, subproblem_model: Any = None, **defaults: Any) -> None:
    """Solve by Benders, on the given master and subproblem or on those of the run's model."""
    options = run.options(**({"single_tree": False, "screen": False} | defaults))
    master, subproblem = _set_up(run, master_model, subproblem_model, **options)
    # Beside lazy rows, SCIP's propagation of nonlinear ones cuts off feasible points.
    single_tree = options["single_tree"] and not master.program.needs()

    first = master.first_point(run.settings.start)
    point: np.ndarray | None = first
    if master.screen and run.settings.start is None and run.structure.is_semidefinite:
        master.separate(first)  # the SDP of all stations is the slowest of all, so only screen it
        point = master.solve()

    while point is not None and not run.at_limit():
        # 1. Solve the subproblem at this pattern. If it is feasible, update the upper bound.
        run.iterations += 1
        pattern = master.pattern(point)
        outcome = subproblem.solve(pattern, cutoff=master.room(point))
        run.offer(master.complete(point, outcome.plan))
        if not outcome.plan and outcome.bound < master.room(point):
            run.doubt(outcome.faults)

        # 2. Add the optimality or feasibility cut of its duals.
        master.add_cuts(outcome.certificate, point)
        if point is not first or outcome.bound == inf:  # the first point's other variables may not be best
            master.exclude(point, outcome.bound)
        cut = master.last_cut

        # 3. Solve the master for the lower bound and the next pattern. There is none once the bounds meet.
        if single_tree and run.plan:  # with a plan for scale, one tree does the rest
            single_tree = False
            run.record(pattern[subproblem.maker.slot], cut)
            search_single_tree(master, subproblem, run, point)
            point = None if run.is_closed or run.at_limit() else master.solve()
        else:
            point = master.solve()
            run.record(pattern[subproblem.maker.slot], cut)


def _set_up(
    run: Run, master_model: Any, subproblem_model: Any, screen: bool, single_tree: bool
) -> tuple[Master, Subproblem]:
    model = run.structure.model
    structure = Structure(build_subproblem(model) if subproblem_model is None else subproblem_model)
    require_convex(structure)
    master_model = build_master(model) if master_model is None else master_model.clone()
    master = Master(master_model, structure, run, lazy=single_tree)
    if single_tree and not master.solver.lazy_cuts:
        able = " or ".join(name for name, solver in run.settings.registry.items() if solver.lazy_cuts)
        raise Refusal(f"{master.solver.name} takes no lazy cuts, as single_tree needs. Use --master {able}.")
    subproblem = open_subproblem(
        structure, run, "kernel" if screen and not structure.kernel_obstacle else None
    )
    if run.settings.cuts != "paper":
        for counts, least in zip(*structure.antenna_rows(), strict=True):
            master.add_feasibility_cut(-np.pad(counts, (0, master.theta - len(counts))), least)
    if screen and structure.kernel_obstacle and structure.relaxation and structure.objective_fits_kernel:
        master.screen = partial(screening.screen, subproblem)
        run.solvers["screen"] = "kernel"
    return master, subproblem
