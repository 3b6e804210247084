"""The tree search as a method, for a model with added binaries."""

from __future__ import annotations

from hetbeam.conic.program import name_of
from hetbeam.decomposition.binaries.judging import ModelJudge
from hetbeam.decomposition.binaries.reading import Reading
from hetbeam.decomposition.binaries.search import BinarySearch
from hetbeam.decomposition.edited.relaxation import NotRelaxed
from hetbeam.decomposition.oracles.choice import cut_obstacle, open_oracle
from hetbeam.decomposition.tree.method import compile_once
from hetbeam.decomposition.tree.small import is_small
from hetbeam.problem.problem import Problem
from hetbeam.run.run import Run


def has_added_integers(problem: Problem) -> bool:
    return len(problem.integers) > len(problem.radio.capped)


def binaries_obstacle(problem: Problem) -> str | None:
    """Why the search over added binaries cannot take a model, naming the component."""
    program, radio = problem.program, problem.radio
    if radio.is_semidefinite:
        name = name_of(program.variables[problem.integers[-1]])
        return f"'{name}' is a new integer in a model on covariances"
    if obstacle := cut_obstacle(problem):
        return obstacle
    for j in problem.integers:
        if program.lower[j] < 0 or program.upper[j] > 1:
            return f"'{name_of(program.variables[j])}' is an integer that is not binary"
    return radio.cap_obstacle


def search_binaries(run: Run) -> None:
    """It may raise `NotRelaxed`, before any search."""
    run.options()
    if obstacle := binaries_obstacle(run.problem):
        raise NotRelaxed(obstacle)
    if run.problem.shortcuts.kernel_obstacle:  # then a conic solver has the last word
        run.problem = run.problem.with_beams()
    reading = Reading(run.problem)
    relaxation = reading.relaxation(run)
    if not is_small(relaxation.radio, len(relaxation.radio.cap), has_judge=True):
        compile_once(run, relaxation.radio)
    judge = ModelJudge(run, reading, open_oracle(run.problem, run, fastest=True))
    BinarySearch(run, relaxation, judge).solve()
