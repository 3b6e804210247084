"""The tree search as a method: only for a model that was shown to be the kernel's problem."""

from __future__ import annotations

import sys
import time
from math import inf

import numpy as np

from hetbeam.decomposition.oracles.kernel import kernel_plan
from hetbeam.errors import Refusal
from hetbeam.kernel.problem import KernelProblem
from hetbeam.network.result import Stop
from hetbeam.problem.problem import Problem
from hetbeam.proof.certificates import Certificate
from hetbeam.proof.outcome import Outcome
from hetbeam.run.run import Run

SHARE_OF_GAP = 0.999  # asked of the search: the verified objective may differ from its own in the last digits


def tree_obstacle(problem: Problem) -> str | None:
    return problem.shortcuts.tree_obstacle


def tree(run: Run) -> None:
    from hetbeam.decomposition.tree.threads import search  # numba takes a while to import

    run.options()
    problem, settings, budget, ledger = run.problem, run.settings, run.budget, run.ledger
    if obstacle := tree_obstacle(problem):
        raise Refusal(f'The tree cannot take this model: {obstacle}. Use method="auto".')
    assert problem.shortcuts.relaxation is not None
    compile_once(run, problem.shortcuts.relaxation)
    run.roles.used["subproblem"] = "kernel"
    rules = problem.rules

    def report(nodes: int, bound: float, objective: float) -> None:
        if run.history and run.history[-1].iteration == nodes:
            run.history.pop()
        budget.iterations = nodes
        ledger.raise_bound(bound)
        run.record(claimed=objective)

    found = search(
        problem.shortcuts.relaxation,
        lower=1.0 * rules.lower,
        upper=1.0 * rules.upper,
        rules=(rules.A, -rules.b, np.full(len(rules.b), inf)) if len(rules.b) else None,
        offset=problem.program.offset,
        gap_origin=problem.floor,
        gap=SHARE_OF_GAP * settings.gap,
        abs_gap=SHARE_OF_GAP * settings.abs_gap,
        deadline=budget.deadline if budget.deadline < inf else None,
        max_nodes=budget.max_iterations,
        threads=settings.threads,
        seed=settings.seed,
        start=settings.start,
        report=report,
    )
    budget.iterations = found.nodes
    ledger.raise_bound(found.bound)
    if found.active is not None and found.solution is not None:
        outcome = Outcome(Certificate.none(len(found.active)))
        outcome.take(kernel_plan(problem, found.solution, found.active.astype(float)))
        ledger.enter(outcome)
    if found.stopped == "interrupt":
        raise KeyboardInterrupt
    if found.stopped and not ledger.is_closed:
        run.stop(Stop.TIME_LIMIT if found.stopped == "time" else Stop.ITERATION_LIMIT)


def compile_once(run: Run, problem: KernelProblem) -> None:
    """Compile the search if this machine has yet to. That does not count against the time limit."""
    from hetbeam.decomposition.tree.threads import search
    from hetbeam.decomposition.tree.worker import engine_of

    engine = engine_of(problem)
    if engine.is_compiled():
        return
    print(
        f"Compiling the search for this machine. This happens once, and takes about {engine.compile_s} s.",
        file=sys.stderr,
    )
    started, ones, cells = time.perf_counter(), np.ones(3), np.zeros(3, dtype=int)
    channel = np.array([[1, 2j], [2, 1], [1j, 3]])
    sample = KernelProblem(
        channel, cells + 1, 3 * ones[:2], 9 * ones, ones, ones, cells, cells[:2], problem.coherent
    )
    if search(sample, lower=0 * ones, upper=ones, threads=1).stopped == "interrupt":
        raise KeyboardInterrupt
    run.budget.refund(time.perf_counter() - started)
