"""Say which period and draw make a schedule infeasible, or else which links do."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.api.explaining import explain, listed
from hetbeam.api.trials import ANY_PLAN, BUDGET_S
from hetbeam.conic.program import key_of, name_of
from hetbeam.decomposition.schedules.draws import draw_obstacle
from hetbeam.decomposition.schedules.period import PeriodSearch
from hetbeam.errors import HetbeamError
from hetbeam.methods.routing import Route
from hetbeam.methods.table import EXACT
from hetbeam.network.result import Stop
from hetbeam.problem.deferred import defer
from hetbeam.problem.draws import Draw
from hetbeam.problem.problem import Problem
from hetbeam.problem.schedule import ScheduleProblem
from hetbeam.proof.plain_bounds import is_plainly_infeasible
from hetbeam.run.budget import Budget
from hetbeam.run.schedule import ScheduleRun


def explain_schedule(run: ScheduleRun) -> list[str]:
    problem, program = run.problem, run.problem.program
    if len(crossed := np.flatnonzero(program.lower > program.upper)):
        name = name_of(program.variables[crossed[0]])
        return [f"'{name}' has no allowed value: check its bounds and fixed value."]
    budget, lines = run.budget.child(BUDGET_S), list[str]()
    try:
        hopeless = [draw for draw in problem.draws if is_plainly_infeasible(draw.problem)]
        suspects = (draw for draw in problem.draws if _has_no_plan(run, draw, budget))
        if draw := next(iter(hopeless or suspects), None):
            lines.append(f"There is no plan for {draw.name}.")
            if others := [other.name for other in hopeless[1:]]:
                names = listed([f"({name})" for name in others])
                lines.append(f"Other draws have no plan either, and may need a larger change: {names}.")
            lines[1:1] = _why(run, draw, budget)
        else:
            lines += _period_with_no_pattern(run, budget) or _links(problem)
    except KeyboardInterrupt:
        run.stop(Stop.INTERRUPTED)
    return lines


def _edits(draw: Draw) -> list[str]:
    """The draw's added rows, and its stations that are fixed."""
    problem = draw.problem
    fixed = problem.integers[problem.lower[problem.integers] == problem.upper[problem.integers]]
    sources = [cone.source for cone in problem.added] + [problem.program.variables[j] for j in fixed]
    return _names(sources)


def _names(sources: list[object]) -> list[str]:
    """A component is named whole if several of its members are meant."""
    members: dict[str, set[str]] = {}
    for source in sources:
        members.setdefault(key_of(source)[0], set()).add(name_of(source))
    return [f"'{names.pop() if len(names) == 1 else name}'" for name, names in members.items()]


def _has_no_plan(run: ScheduleRun, draw: Draw, budget: Budget) -> bool:
    """Whether that is proven for the draw alone, under its own edits and its period's rules."""
    problem: Problem = draw.problem
    is_plain = not (_edits(draw) or problem.shortcuts.kernel_obstacle)
    if is_plain or budget.remaining <= 0 or EXACT["tree"].obstacle(problem):
        return False
    trial = run.side_run(problem, budget.child(), gap=ANY_PLAN)
    try:
        EXACT["tree"].solve(trial)
    except HetbeamError:
        return False
    return trial.ledger.bound == inf


def _period_with_no_pattern(run: ScheduleRun, budget: Budget) -> list[str]:
    """Without edits, waking every station serves all draws that can be served."""
    problem = run.problem
    if problem.obstacle or draw_obstacle(problem):
        return []
    for t, period in enumerate(problem.schedule.periods):
        edits = list(dict.fromkeys(name for draw in problem.draws_of(t) for name in _edits(draw)))
        if edits and len(period.networks) > 1 and budget.remaining > 0:
            free = np.zeros(problem.active.shape[1])
            if PeriodSearch(run, t).cheapest(free, tolerance=inf, budget=budget).bound == inf:
                return [f"No one pattern serves all draws of period {period.name!r} under {listed(edits)}."]
    return []


def _why(run: ScheduleRun, draw: Draw, budget: Budget) -> list[str]:
    """Blame the network if it has no plan without the edits, and the edits if it has one."""
    trial, route = run.side_run(Problem(defer(draw.problem.network)), budget.child(), gap=ANY_PLAN), Route()
    route.follow(trial)
    if trial.ledger.is_infeasible:
        return explain(trial, route)[0]
    if trial.ledger.plan and (edits := _edits(draw)):
        return [f"Its network can be served, but not under {listed(edits)}."]
    return []


def _links(problem: ScheduleProblem) -> list[str]:
    program = problem.program
    sources = [cone.source for cone in problem.added] + [row.source for row in program.nonconic]
    sources += [cone.source for draw in problem.draws for cone in draw.problem.added]
    idle = {id(block) for blocks in problem.blocks for block in blocks if not hasattr(block, "users")}
    sources = [source for source in sources if id(source.parent_block()) not in idle]
    paying = problem.wakes if problem.schedule.cyclic else problem.wakes[1:]
    columns = np.r_[problem.active.ravel(), paying.ravel()]
    sources += [program.variables[j] for j in columns[program.lower[columns] == program.upper[columns]]]
    if not sources:
        return []
    return [
        "No draw was found to be at fault on its own. "
        f"The draws and periods together cannot meet {listed(_names(sources))}."
    ]
