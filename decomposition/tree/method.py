"""The tree search as a method: only for a model that was shown to be the kernel's problem."""

from __future__ import annotations

import sys
import time
from dataclasses import replace
from math import inf

import numpy as np

from hetbeam.decomposition.oracles.oracle import kernel_plan
from hetbeam.errors import Refusal
from hetbeam.kernel.pattern import is_compiled
from hetbeam.kernel.problem import KernelProblem
from hetbeam.proof.verification import Plan
from hetbeam.run.run import Run


def tree(run: Run) -> None:
    from hetbeam.decomposition.tree.threads import search  # numba takes a while to import

    run.options()
    structure = run.structure
    if structure.tree_obstacle:
        raise Refusal(f"The tree cannot take this model: {structure.tree_obstacle}. Use --method auto.")
    assert structure.relaxation is not None
    compile_once(run)
    run.solvers["subproblem"] = "kernel"
    settings, program, active = run.settings, structure.program, structure.layout.active
    rows = [cone.rows.start for cone in structure.added]
    ceilings = np.where([cone.kind == "zero" for cone in structure.added], -program.b[rows], inf)

    def report(nodes: int, bound: float, objective: float) -> None:
        if run.history and run.history[-1].iteration == nodes:
            run.history.pop()
        run.iterations = nodes
        run.raise_bound(bound + program.offset)
        run.record(claimed=objective + program.offset)

    # The search measures its gap without the objective's constant. That is safe while it is the stricter one.
    excess = program.offset - structure.floor
    same_scale = abs(excess) <= 1e-12 * structure.floor or (excess > 0 and (program.cost >= 0).all())
    outcome = search(
        structure.relaxation,
        lower=program.lower[active],
        upper=program.upper[active],
        rules=(program.A[rows][:, active].toarray(), -program.b[rows], ceilings) if rows else None,
        gap=0.999 * settings.gap if same_scale else 0.0,
        abs_gap=0.999 * settings.abs_gap,
        deadline=settings.deadline if settings.deadline < inf else None,
        max_nodes=settings.max_iterations,
        threads=settings.threads,
        seed=settings.seed,
        start=settings.start,
        report=report,
    )
    run.iterations = outcome.nodes
    run.raise_bound(outcome.bound + program.offset)
    if outcome.active is not None and outcome.solution is not None:
        found = kernel_plan(structure, outcome.solution, outcome.active.astype(float))
        run.offer(found) if isinstance(found, Plan) else run.doubt(found)
    if outcome.stopped == "interrupt":
        raise KeyboardInterrupt
    if outcome.stopped and not run.is_closed:
        run.note(f"Stopped at the {'time' if outcome.stopped == 'time' else 'iteration'} limit.")


def compile_once(run: Run) -> None:
    """Compile the search if this machine has yet to. That does not count against the time limit."""
    from hetbeam.decomposition.tree.compiled.dive import dive
    from hetbeam.decomposition.tree.threads import search
    from hetbeam.kernel.jit import is_cached

    if is_compiled() and is_cached(dive):  # Ctrl-C may have come between the two
        return
    print("Compiling the search for this machine. This happens once, and takes about 25 s.", file=sys.stderr)
    started, ones, cells = time.perf_counter(), np.ones(3), np.zeros(3, dtype=int)
    channel = np.array([[1, 2j], [2, 1], [1j, 3]])
    sample = KernelProblem(channel, cells + 1, 3 * ones[:2], 9 * ones, ones, ones, cells, cells[:2])
    if search(sample, lower=0 * ones, upper=ones, threads=1).stopped == "interrupt":
        raise KeyboardInterrupt
    run.settings = replace(run.settings, deadline=run.settings.deadline + time.perf_counter() - started)
