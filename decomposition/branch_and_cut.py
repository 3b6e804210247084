"""Benders in one branch-and-bound tree: the master's solver asks for cuts at each integer point."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.decomposition.master_problem import Master
from hetbeam.decomposition.oracles.oracle import Outcome, Subproblem
from hetbeam.network import physics
from hetbeam.run.run import Run
from hetbeam.solvers.adapters import Row


class _Stop(Exception):
    """A limit was reached inside the solver's callback."""


def search_single_tree(master: Master, subproblem: Subproblem, run: Run, start: np.ndarray) -> None:
    """`start` is the point of the run's plan.

    The solver's bound is valid whatever points it accepts, since every row that it holds is.
    """
    outcomes: dict[bytes, Outcome] = {}
    given: list[Row] = []

    def visit(point: np.ndarray) -> None:
        pattern = master.pattern(point)
        if (outcome := outcomes.get(pattern.tobytes())) is not None:
            return run.offer(master.complete(point, outcome.plan))
        if run.at_limit():
            raise _Stop
        outcome = outcomes[pattern.tobytes()] = subproblem.solve(pattern, cutoff=master.room(point))
        run.offer(master.complete(point, outcome.plan))
        run.iterations += 1
        master.add_cuts(outcome.certificate, point)
        if outcome.bound == inf:
            master.exclude(point, inf)
        run.record(pattern[subproblem.maker.slot], master.last_cut)

    def lazy_rows(z: np.ndarray) -> list[Row]:
        # A solver may come back to a point before it has taken the rows that cut it off.
        if broken := [row for row in given[-50:] if row[0] @ z + row[1] < -1e-6]:
            return broken[-1:]
        point = master.point_of(z)
        if master.is_promising(point) and not master.separate(point):
            visit(point)
        rows = master.take_pending()
        given.extend(rows)
        return rows if any(row[0] @ z + row[1] < -1e-6 for row in rows) else []

    def on_node(nodes: int, bound: float, objective: float) -> None:
        run.raise_bound(master.bound_of(bound) if bound < inf else -inf)

    def thin_out(point: np.ndarray) -> None:
        """Put the weakest stations to sleep while that pays: the master's own points are rarely feasible."""
        untried = set(
            np.flatnonzero(point[subproblem.maker.slot] > master.program.lower[subproblem.maker.slot])
        )
        while untried and run.plan:
            best, radiated = run.objective, physics.radiated_w(run.structure.network, run.plan.beams)
            untried.remove(weakest := min(untried, key=lambda l: radiated[l]))
            trial = point.copy()
            trial[subproblem.maker.slot[weakest]] = 0
            visit(trial)
            point = trial if run.objective < best else point

    try:
        thin_out(start)
    except _Stop:
        return
    master.update_session()
    session = master.session
    session.lazy_rows, session.on_node = lazy_rows, on_node
    try:
        answer = session.solve(run.limits(gap=0.0, abs_gap=0.0))
    except _Stop:
        return
    finally:
        session.lazy_rows = session.on_node = None
    if answer.status == "interrupted":
        raise KeyboardInterrupt
    if answer.status in ("optimal", "stopped", "infeasible"):
        run.raise_bound(master.bound_of(inf if answer.status == "infeasible" else answer.bound))
    if not run.is_closed:  # the loop takes over, and lazy rows do not outlive a solve
        for row in given:
            session.add_row(row)
