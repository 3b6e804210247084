"""The tree search as a method: for a model that is a standard problem, or that one relaxes."""

from __future__ import annotations

import sys
import time
from math import inf

import numpy as np

from hetbeam.decomposition.edited.judge import EditJudge
from hetbeam.decomposition.edited.relaxation import EditedRelaxation, NotRelaxed
from hetbeam.decomposition.edited.robust_judge import RobustJudge
from hetbeam.decomposition.oracles.kernel import kernel_plan
from hetbeam.decomposition.tree.leaves import Judge, Leaf
from hetbeam.decomposition.tree.small import is_small
from hetbeam.decomposition.tree.threads import TreeOutcome, search
from hetbeam.kernel.pattern import solve_pattern
from hetbeam.kernel.problem import KernelProblem, PowerRows
from hetbeam.network.result import Stop
from hetbeam.problem.problem import Problem
from hetbeam.proof.certificates import Certificate
from hetbeam.proof.outcome import Outcome
from hetbeam.run.ledger import PRECISION
from hetbeam.run.run import Run

SHARE_OF_GAP = 0.999  # asked of the search: the verified objective may differ from its own in the last digits
LARGE_CHANNEL = 10**5  # entries: solving all stations awake after the search could overrun the time limit


def tree_obstacle(problem: Problem) -> str | None:
    return problem.shortcuts.tree_obstacle


def tree(run: Run) -> None:
    """It may raise `NotRelaxed`, before any search."""
    run.options()
    problem = run.problem
    if obstacle := tree_obstacle(problem):
        raise NotRelaxed(obstacle)
    assert problem.shortcuts.relaxation is not None
    run.roles.used["subproblem"] = "kernel"
    kernel = problem.shortcuts.relaxation
    if kernel.channel.size > LARGE_CHANNEL and not problem.shortcuts.kernel_obstacle:
        solve_pattern(kernel, np.ones(len(kernel.cap)))  # the kernel keeps this, and the result needs it
    if problem.shortcuts.standard_obstacle:
        _search_edited(run, EditedRelaxation(run))
        return
    found = search_model(run, kernel, problem.program.offset, run.settings.start)
    if found.active is not None and found.solution is not None:
        outcome = Outcome(Certificate.none(len(found.active)))
        outcome.take(kernel_plan(problem, found.solution, found.active.astype(float)))
        run.ledger.enter(outcome)
    note_stop(run, found)


def _search_edited(run: Run, relaxation: EditedRelaxation) -> None:
    """Search under one plane, and start again under a better one whenever it misjudges too many leaves."""
    ledger, rules = run.ledger, run.problem.rules
    judge = (RobustJudge if relaxation.robust else EditJudge)(run, relaxation)
    ledger.raise_bound(relaxation.floor)
    if not ledger.is_infeasible:
        judge.try_all_awake()
    if ledger.is_infeasible:
        run.record(rules.upper)
        return
    start, ceiling = run.settings.start, inf
    while True:
        found = search_model(run, *relaxation.standard(), start, judge, relaxation.rows(ceiling))
        if found.stopped != "judge" or ledger.is_closed:
            break
        judge.misjudged, judge.patience = 0, 4 * judge.patience
        if ledger.plan:
            relaxation.move_to(ledger.plan)
            start, ceiling = ledger.plan.active, ledger.objective
    if found.stopped == "iterations" and not ledger.plan and rules.allow(rules.upper):
        judge(Leaf(rules.upper, -inf, effort=1), inf)
    if found.stopped in (None, "judge"):
        judge.polish()
    note_stop(run, found)


def search_model(
    run: Run,
    kernel: KernelProblem,
    offset: float,
    start: np.ndarray | None,
    judge: Judge | None = None,
    power_rows: PowerRows | None = None,
) -> TreeOutcome:
    """Search a standard problem under the model's rules and the run's limits, and enter the bound."""
    settings, budget, ledger, rules = run.settings, run.budget, run.ledger, run.problem.rules
    small = is_small(kernel, int((rules.upper & ~rules.lower).sum()), judge is not None)
    if not small:
        compile_once(run, kernel)
    earlier = budget.iterations
    hearing = run.problem.shortcuts.hearing_rows()
    least = np.concatenate([-rules.b - rules.slack, np.ones(len(hearing))])

    def report(nodes: int, bound: float, objective: float) -> None:
        budget.iterations = earlier + nodes
        if run.history and run.history[-1].iteration == budget.iterations:
            run.history.pop()
        # The power rows may leave out what is no better than the ledger's plan.
        ledger.raise_bound(min(bound, ledger.objective))
        run.record(claimed=objective)

    return search(
        kernel,
        lower=1.0 * rules.lower,
        upper=1.0 * rules.upper,
        rules=(np.vstack([rules.A, hearing]), least, np.full(len(least), inf)),
        judge=judge,
        power_rows=power_rows,
        offset=offset,
        gap_origin=run.problem.floor,
        gap=SHARE_OF_GAP * (settings.gap if judge is None else max(settings.gap, PRECISION)),
        abs_gap=SHARE_OF_GAP * settings.abs_gap,
        deadline=budget.deadline if budget.deadline < inf else None,
        max_nodes=None if budget.max_iterations is None else budget.max_iterations - earlier,
        threads=settings.threads,
        seed=settings.seed,
        start=start,
        report=report,
        is_small=small,
    )


def note_stop(run: Run, found: TreeOutcome) -> None:
    if found.stopped == "interrupt":
        raise KeyboardInterrupt
    if found.stopped and not run.ledger.is_closed:
        run.stop(Stop.TIME_LIMIT if found.stopped == "time" else Stop.ITERATION_LIMIT)


def compile_once(run: Run, problem: KernelProblem) -> None:
    """Compile the search if this machine has yet to. That does not count against the time limit."""
    from hetbeam.decomposition.tree.worker import engine_of  # numba takes a while to import

    engine = engine_of(problem)
    if engine.is_compiled():
        return
    print("Compiling the search for this machine. This happens once, and may take a minute.", file=sys.stderr)
    started, ones, cells = time.perf_counter(), np.ones(3), np.zeros(3, dtype=int)
    channel = np.array([[1, 2j], [2, 1], [1j, 3]])
    sample = KernelProblem(
        channel, cells + 1, 3 * ones[:2], 9 * ones, ones, ones, cells, cells[:2], problem.coherent
    )
    if search(sample, lower=0 * ones, upper=ones, threads=1).stopped == "interrupt":
        raise KeyboardInterrupt
    run.budget.refund(time.perf_counter() - started)
